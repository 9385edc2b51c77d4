"""Certainty units, lone units, censuses and designs that give up."""

import numpy as np
import pytest
from helpers import DESIGNS, SMALL, assert_near, data, row, samples, small_study

import simstudy
from simstudy import Frame, SimstudyError, Strategy
from simstudy.designs import Ppstrat, Ppswor, Stratified, WeightedBalance
from simstudy.estimators import HorvitzThompson
from simstudy.populations import File, Hmt


def test_a_certainty_unit_is_in_every_sample_and_adds_no_variance():
    variances = []
    for large in (5, 5000):
        results = small_study(data(x=[10, 20, 100], y=[1, 5, large]), Ppswor(power=1), 2, "ht", 5000)
        variances.append(row(results, "ht", "variance"))
    assert variances[0]["value"] == pytest.approx(variances[1]["value"])
    assert_near(variances[0], (3 - 6) ** 2 / 3 + 2 * (7.5 - 6) ** 2 / 3)


def test_ppstrat_with_odd_n_has_a_last_group_of_three():
    batch = samples(Ppstrat(), SMALL, 7)
    z = batch.y[0] / batch.pi[0]
    expected = (1 - 7 / 60) * ((z[0] - z[1]) ** 2 + (z[2] - z[3]) ** 2 + 3 * z[4:].var(ddof=1))
    assert HorvitzThompson().estimate(batch).variances["design"][0] == pytest.approx(expected)


def test_ppstrat_with_a_unit_larger_than_a_stratum():
    batch = samples(Ppstrat(power=1), Frame({"x": [*range(1, 20), 1000]}), 5, 20)
    assert (batch.units[:, -1] == 19).all()
    assert (1 / batch.pi).sum(1) == pytest.approx(20)


@pytest.mark.slow
def test_a_census_is_exact():
    results = small_study(Hmt(size=60), DESIGNS, 60)
    totals = results.replicates().query("not estimator.str.startswith('gamma')")
    np.testing.assert_allclose(totals["estimate"], SMALL.y.sum(), rtol=1e-12)
    assert totals.filter(like="variance").max().max() == 0
    assert (results.summary.query("measure.str.startswith('coverage')")["value"] == 100).all()


def test_sizes_beyond_the_frame_are_errors():
    with pytest.raises(SimstudyError, match="n=61: must not exceed the frame's 60"):
        small_study(Hmt(size=60), n=61)
    with pytest.raises(SimstudyError, match="pilot_size=61: must not exceed"):
        small_study(Hmt(size=60), strategy=Strategy(pilot=True, pilot_size=61))


@pytest.mark.slow
@pytest.mark.parametrize("design", ["srswor", "ppswor", "ppstrat", "systematic", "pareto", "cube"])
def test_one_unit_gives_an_estimate_with_its_variance_flagged(design):
    flags = (
        small_study(Hmt(size=60), design, 1)
        .replicates()
        .groupby("estimator")["flag"]
        .agg(lambda f: set(f.astype(str)).pop())
    )
    assert flags["ht"] == "no_variance"
    assert flags["greg_linear_true"] == "no_estimate"


def test_a_stratum_of_one_unit_adds_no_variance():
    frame = Frame({"y": [100, 1, 2, 4, 8], "h": ["a", "b", "b", "b", "b"]})
    batch = samples(Stratified(by="h", allocation="proportional"), frame, 3)
    assert HorvitzThompson().estimate(batch).variances["design"][0] == pytest.approx(4 * batch.y[0, 1:].var(ddof=1))


def test_one_uncertain_unit_is_flagged_not_divided_by_zero():
    results = small_study(data(x=[10, 20, 100], y=[1, 5, 9]), Ppswor(power=1), 2, "ht")
    assert row(results, "ht", "no_variance_design")["value"] == 40


def test_a_design_that_gives_up_is_counted_and_shown(cli):
    results = small_study(Hmt(size=500), WeightedBalance(max_tries=10), estimators="ht", replicates=200)
    gave_up = row(results, "ht", "no_sample")["value"]
    assert 0 < gave_up < 200
    assert row(results, "ht", "rmse")["replicates"] == 200 - gave_up
    assert (results.replicates()["flag"] == "no_sample").sum() == gave_up
    assert "no_sample" in cli("design=weighted_balance design.max_tries=2 estimators=ht replicates=50").out


def test_stratum_labels_that_look_alike(tmp_path):
    (tmp_path / "f.csv").write_text("h,y\n" + "NA,1\n01,2\n1,3\n" * 4)
    sample = simstudy.draw(File(path=str(tmp_path / "f.csv")), Stratified(by="h", allocation="equal"), 6)
    assert sample["stratum"].value_counts().to_dict() == {"NA": 2, "01": 2, "1": 2}
