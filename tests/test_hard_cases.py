"""Small frames that are easy to get wrong."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, data, row, samples

import simstudy
from simstudy import Frame, SimstudyError, Strategy, Study
from simstudy.designs import Ppstrat, Ppswor, Stratified, WeightedBalance
from simstudy.estimators import Greg, HorvitzThompson
from simstudy.populations import File, Hmt

DESIGNS = ["srswor", "ppswor", "ppstrat", "weighted_balance", "systematic", "pareto", "cube", "stratified"]
EVERYTHING = ["henry_valliant", "practical"]
SMALL = Hmt(size=60).frame()


def run(population, design="ppswor", n=20, estimators=EVERYTHING, replicates=40, **more):
    return Study(population=population, design=design, n=n, estimators=estimators, replicates=replicates, **more).run()


def test_a_certainty_unit_is_in_every_sample_and_adds_no_variance():
    variances = []
    for large in (5, 5000):
        results = run(data(x=[10, 20, 100], y=[1, 5, large]), Ppswor(power=1), 2, "ht", 5000)
        variances.append(row(results, "ht", "variance"))
    assert variances[0]["value"] == pytest.approx(variances[1]["value"])
    assert_near(variances[0], (3 - 6) ** 2 / 3 + 2 * (7.5 - 6) ** 2 / 3)


@pytest.mark.parametrize("bad", ["0", "-99", ""])
def test_a_bad_size_is_counted_and_the_options_work(cli, bad):
    Path("f.csv").write_text("size,y\n" + "".join(f"{bad if i in (2, 5) else i},{i * i}\n" for i in range(1, 21)))
    base = "population=file population.path=f.csv population.x=size n=5 replicates=10"
    error = cli(base, status=1).err
    assert "2 of 20 rows: row 3" in error
    assert all(option in error for option in ("population.missing", "population.drop", "population.min_size"))
    assert "Skipped blup_linear_true" in cli(f"{base} design=srswor").out
    assert "Dropped 2 of 20 rows" in cli(f"{base} population.drop=true").out
    assert "minimum size 1 in 2 rows" in cli(f"{base} population.min_size=1").out
    if bad == "-99":
        assert "Dropped 2 of 20 rows" in cli(f"{base} population.missing=-99").out
        assert "population.missing=-99" in cli(f"{base} design=srswor estimators=ht").out


@pytest.mark.parametrize(
    ("name", "x", "y", "count", "fix"),
    [
        ("smho98", "BEDS", "EXPTOTAL", "204 of 875", []),
        ("agpop", "acres87", "acres92", "25 of 3,078", ["population.missing=-99"]),
    ],
)
def test_real_frames_with_bad_sizes(cli, outside, name, x, y, count, fix):
    frame = [
        f"population.path={outside(f'data/{name}.csv')}",
        f"population.x={x}",
        f"population.y={y}",
        "n=60",
        "replicates=100",
    ]
    assert count in cli(*frame, status=1).err
    assert "Skipped" in cli(*frame, "experiment=compare", "design=[srswor,ppswor]").out
    assert (
        "Skipped" not in cli(*frame, "experiment=compare", "design=[srswor,ppswor]", "population.min_size=1", *fix).out
    )


def test_ppstrat_with_odd_n_has_a_last_group_of_three():
    batch = samples(Ppstrat(), SMALL, 7)
    z = batch.y[0] / batch.pi[0]
    expected = (1 - 7 / 60) * ((z[0] - z[1]) ** 2 + (z[2] - z[3]) ** 2 + 3 * z[4:].var(ddof=1))
    assert HorvitzThompson().estimate(batch).variances["design"][0] == pytest.approx(expected)


def test_ppstrat_with_a_unit_larger_than_a_stratum():
    batch = samples(Ppstrat(power=1), Frame({"x": [*range(1, 20), 1000]}), 5, 20)
    assert (batch.units[:, -1] == 19).all()
    assert (1 / batch.pi).sum(1) == pytest.approx(20)


def test_a_census_is_exact():
    results = run(Hmt(size=60), DESIGNS, 60)
    totals = results.replicates().query("not estimator.str.startswith('gamma')")
    np.testing.assert_allclose(totals["estimate"], SMALL.y.sum(), rtol=1e-12)
    assert totals.filter(like="variance").max().max() == 0
    assert (results.summary.query("measure.str.startswith('coverage')")["value"] == 100).all()


def test_sizes_beyond_the_frame_are_errors():
    with pytest.raises(SimstudyError, match="n=61: must not exceed the frame's 60"):
        run(Hmt(size=60), n=61)
    with pytest.raises(SimstudyError, match="pilot_size=61: must not exceed"):
        run(Hmt(size=60), strategy=Strategy(pilot=True, pilot_size=61))


@pytest.mark.parametrize("design", ["srswor", "ppswor", "ppstrat", "systematic", "pareto", "cube"])
def test_one_unit_gives_an_estimate_with_its_variance_flagged(design):
    flags = (
        run(Hmt(size=60), design, 1).replicates().groupby("estimator")["flag"].agg(lambda f: set(f.astype(str)).pop())
    )
    assert flags["ht"] == "no_variance"
    assert flags["greg_linear_true"] == "no_estimate"


def test_a_stratum_of_one_unit_adds_no_variance():
    frame = Frame({"y": [100, 1, 2, 4, 8], "h": ["a", "b", "b", "b", "b"]})
    batch = samples(Stratified(by="h", allocation="proportional"), frame, 3)
    assert HorvitzThompson().estimate(batch).variances["design"][0] == pytest.approx(4 * batch.y[0, 1:].var(ddof=1))


def test_one_uncertain_unit_is_flagged_not_divided_by_zero():
    results = run(data(x=[10, 20, 100], y=[1, 5, 9]), Ppswor(power=1), 2, "ht")
    assert row(results, "ht", "no_variance_design")["value"] == 40


def test_constant_and_collinear_columns():
    results = run(data(gamma=1, x=np.full(60, 3.0), y=SMALL.y))
    assert row(results, "greg_linear_true", "failed")["value"] == 40
    assert row(results, "gamma_linear", "fell_back")["value"] == 40
    assert row(results, "greg", "rmse")["value"] == pytest.approx(row(results, "ht", "rmse")["value"])
    estimators = [Greg(name="both", columns=["x", "twice"]), Greg(name="one")]
    results = run(data(x=SMALL.x, twice=2 * SMALL.x, y=SMALL.y), estimators=estimators)
    assert row(results, "both", "rmse")["value"] == row(results, "one", "rmse")["value"]


def test_a_column_that_is_constant_only_in_a_sample_is_flagged():
    results = run(data(x=[0] * 9 + [1], y=range(10)), "srswor", 4, ["ht", "greg"], 2000)
    assert_near(row(results, "greg", "failed"), 1200)
    assert row(results, "ht", "failed")["value"] == 0


@pytest.mark.parametrize("intercept", [False, True])
def test_an_auxiliary_with_total_zero_calibrates(intercept):
    x = np.array([-2, -1, 1, 2.0])
    results = run(data(x=x, y=3 * x + 5 * intercept), "srswor", 3, Greg(intercept=intercept))
    np.testing.assert_allclose(results.replicates()["estimate"], 20 * intercept, atol=1e-12)


@pytest.mark.parametrize("strategy", ["A", "B"])
@pytest.mark.parametrize("slope", [2, 0])
def test_an_exact_line_and_all_zeros(strategy, slope):
    results = run(data(x=SMALL.x, y=slope * (1 + SMALL.x)), strategy=strategy, estimators=[*EVERYTHING, "reml"])
    for name in ("gamma_linear", "gamma_reml"):
        assert row(results, name, "fell_back")["value"] == 40
        assert row(results, name, "mean")["value"] == 1
    assert row(results, "greg_linear_estimated", "rmse")["value"] < 1e-9
    assert np.isnan(row(results, "ht", "relative_bias")["value"]) == (slope == 0)


@pytest.mark.parametrize("unit", [1e9, 1e-6])
def test_the_units_of_x_do_not_matter(unit):
    frame = Hmt(size=400).frame()
    # An iteration that does not settle amplifies rounding error, so it is cut short here.
    first, second = (
        run(data(gamma=1.5, x=frame.x * scale, y=frame.y), DESIGNS, 40, strategy=Strategy(max_steps=2)).replicates()
        for scale in (1, unit)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_a_design_that_gives_up_is_counted_and_shown(cli):
    results = run(Hmt(size=500), WeightedBalance(max_tries=10), estimators="ht", replicates=200)
    gave_up = row(results, "ht", "no_sample")["value"]
    assert 0 < gave_up < 200
    assert row(results, "ht", "rmse")["replicates"] == 200 - gave_up
    assert (results.replicates()["flag"] == "no_sample").sum() == gave_up
    assert "no_sample" in cli("design=weighted_balance design.max_tries=2 estimators=ht replicates=50").out


def test_stratum_labels_that_look_alike(tmp_path):
    (tmp_path / "f.csv").write_text("h,y\n" + "NA,1\n01,2\n1,3\n" * 4)
    sample = simstudy.draw(File(path=str(tmp_path / "f.csv")), Stratified(by="h", allocation="equal"), 6)
    assert sample["stratum"].value_counts().to_dict() == {"NA": 2, "01": 2, "1": 2}
