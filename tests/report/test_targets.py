"""Breakdowns, and the targets that a study is judged by."""

import numpy as np
import pandas as pd
import pytest
from helpers import TOWNS, row

from simstudy import Estimates, Estimator, Response, SimstudyError, Study, load
from simstudy.designs import Cluster
from simstudy.estimands import Mean, Quantile, Total
from simstudy.papers.views import page_of

PEOPLE = TOWNS.replace(columns=TOWNS.columns | {"high": "y > 6", "side": "groups(240) % 3"})


def run(**keys):
    return Study(**{"population": PEOPLE, "design": "srswor", "n": 90, "replicates": 200} | keys).run()


@pytest.mark.parametrize("kind", [Mean, Quantile])
def test_each_gives_what_separate_studies_give_and_the_whole_once(kind):
    keys = {"estimators": ["greg", "weighted"], "interval": "auto", "replicates": 5}
    together = run(estimand=kind(each=["sex", "side"]), **keys).replicates()
    assert len(together) == 5 * 2 * (1 + 2 + 3)
    assert together["breakdown"].isna().equals(together["domain"].isna())
    figures = ["estimate", "critical_value"]
    for name in ("sex", "side"):
        alone = run(estimand=kind(by=name), **keys).replicates()
        ours = together[together["breakdown"].isna() | (together["breakdown"] == name)]
        np.testing.assert_array_equal(ours[figures], alone[figures])


def test_each_is_crossed_with_by():
    rows = run(estimand=Total(by="sex", each=["side"]), replicates=1).replicates()
    assert rows["breakdown"][1] == "sex/side"
    assert rows["domain"][1:].tolist() == ["0/0", "0/1", "0/2", "1/0", "1/1", "1/2"]


def test_a_plug_in_keeps_a_field_of_its_own_called_each():
    class Mine(Mean):
        each: int = 3

    assert "breakdown" not in run(estimand=Mine(), replicates=2).summary


TARGETS = [{"of": ["y", "x"], "cv": 0.05}, {"of": "high", "by": "side", "margin": 0.145}, {"by": "sex", "cv": 0.12}]


def test_the_targets_table_against_the_replicates():
    results = run(targets=TARGETS, estimators=["ht", "greg"], interval="auto")
    table, replicates, frame = results.tables["targets"], results.replicates(), PEOPLE.frame().table
    assert len(table) == 2 * (2 + 3 + 2)
    for each in table.to_dict("records"):
        in_domain = replicates["domain"].isna() if pd.isna(each["domain"]) else replicates["domain"] == each["domain"]
        same = (replicates[key] == each[key] for key in ("estimator", "estimand", "variable"))
        rows = replicates[np.logical_and.reduce([in_domain, *same])]
        assert len(rows) == 200
        if each["bound"] == "cv":
            units = frame if pd.isna(each["domain"]) else frame[frame["sex"] == int(each["domain"])]
            expected = np.sqrt(((rows["estimate"] / units[each["variable"]].sum() - 1) ** 2).mean())
            assert (each["estimand"], each["limit"]) == ("total", 0.05 if pd.isna(each["domain"]) else 0.12)
        else:
            variance = "leverage" if each["estimator"] == "greg" else "design"
            halves = (rows[f"high_{variance}"] - rows[f"low_{variance}"]) / 2
            expected = halves.mean()
            assert (each["estimand"], each["limit"]) == ("mean", 0.145)
            assert each["mcse"] == pytest.approx(halves.sem())
        assert each["value"] == pytest.approx(expected, abs=1e-12)
        assert each["met"] == (expected <= each["limit"])
    assert 0 < table["met"].sum() < len(table)


def test_a_target_holds_for_its_own_breakdown_and_the_tightest_of_two_counts():
    targets = [{"by": "sex", "cv": 0.2}, {"by": "sex", "cv": 0.1}, {"by": "side", "cv": 0.3}, {"cv": 0.4}]
    results = run(targets=targets, estimand=Mean(by="sex"))
    table = results.tables["targets"]
    assert table["limit"].tolist() == [0.4, 0.1, 0.1, 0.3, 0.3, 0.3]
    assert set(results.summary["estimand"]) == {"mean"}
    assert row(results, "weighted", "relative_rmse", breakdown="side", domain="1")["value"] == table["value"][4]


@pytest.mark.slow
def test_a_study_opens_with_the_worst_target(cli, tmp_path):
    targets = "targets=[{of:college_adults,cv:0.5},{by:state,cv:0.1}]"
    out = cli(f"population=midwest design=pareto n=[60,400] estimators=[ht,ratio] {targets} output=run").out
    table = load("run").tables["targets"].query("n == 60")
    assert (table.groupby("estimator")["met"].sum() == 1).all()
    worst = table.loc[table.groupby("estimator")["value"].idxmax()].sort_values("value").iloc[0]
    assert "ht and ratio. The least size tried that meets every target is n=400. At n=60, no choice meets all 6" in out
    assert f"The best, {worst['estimator']}, meets 1 of 6" in out
    assert (
        f"total of college_adults in the domain {worst['domain']}: a relative RMSE of {100 * worst['value']:.2f}%"
        in out
    )
    assert f"{worst['value'] / 0.1:.2f} times the limit of 10%" in out
    assert "meets all 6 targets, as does 1 more of the 2 choices" in out
    cli("report run")
    assert "no choice meets all 6 targets" in (tmp_path / "run/report.html").read_text("utf-8")
    assert "equals, to the last bit" in cli("rerun run output=again").out
    assert load("again").tables["targets"].equals(load("run").tables["targets"])


def test_a_sweep_is_judged_job_by_job(cli):
    out = cli("-m population=engel design=srswor n=20,200 targets=[{cv:0.03}] replicates=100 output=run").out
    assert "At n=20, weighted meets 0 of 1" in out
    assert "At n=200, weighted meets the target" in out


def test_a_figure_that_cannot_be_trusted_says_so():
    failing = run(targets=[{"by": "town", "margin": 99}], n=40)
    assert (failing.tables["targets"]["value"] < 99).all()
    assert "does not count as met" in page_of(failing).findings[0]
    biased = run(targets=[{"margin": 99}], response=Response(unit="expit(6 - y)"))
    assert not failing.tables["targets"].query("left_out > 0.01")["met"].any()
    assert not biased.tables["targets"]["met"].any()
    assert "do not meet the target at any width" in page_of(biased).findings[0]
    assert "Most of that is bias" in page_of(run(targets=[{"cv": 0.01}], response=Response(unit=0.5))).findings[0]
    assert "in the variable's units" in page_of(run(targets=[{"margin": 99}])).findings[0]
    clusters = run(targets=[{"cv": 0.01}], design=Cluster(cluster="town"), n=6)
    assert "units on average" in page_of(clusters).findings[0]
    limit = row(run(estimand="total"), "weighted", "relative_rmse")["value"] * 1.01
    assert "within Monte Carlo error" in page_of(run(targets=[{"cv": limit}])).findings[0]
    assert "within Monte Carlo error" not in page_of(run(targets=[{"cv": 2 * limit}])).findings[0]


def test_compare_recommends_only_a_choice_that_meets_the_targets():
    keys = {"experiment": "compare", "population": "engel", "design": "srswor", "n": 120}
    ranking = Study.from_config(targets=[{"cv": 0.02}], **keys).run().tables["ranking"].set_index("estimator")
    assert ranking["warning"].str.contains("misses a target").equals(ranking["cv_as_given"] > 0.02)
    assert "misses a target" in ranking["warning"]["weighted"]
    assert "misses a target" not in ranking["warning"]["greg"]
    strict = Study.from_config(targets=[{"cv": 0.5}, {"margin": 1}], **keys).run()
    assert not strict.tables["ranking"]["recommended"].any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"targets": [{"of": "y"}]}, "each needs cv or margin"),
        ({"targets": [{"cv": 2}]}, "targets.cv=2"),
        ({"targets": [{"cv": 0.1, "bye": "sex"}]}, "Did you mean 'targets.by'"),
        ({"targets": 0.02}, "should be a list such as"),
        ({"targets": [{"cv": 0.1, "of": "hihg"}]}, "Did you mean 'high'"),
        ({"targets": [{"cv": 0.1}], "estimand": Mean(truth=3)}, "the population's own mean"),
    ],
)
def test_bad_targets(keys, message):
    with pytest.raises(SimstudyError, match=message):
        run(**keys)


def test_a_sweep_over_the_targets_answers_each(cli):
    out = cli("-m population=engel design=srswor n=100 replicates=50 targets=[{cv:0.5}],[{cv:0.001}] output=run").out
    assert "weighted meets the target" in out
    assert "weighted meets 0 of 1" in out


def test_replicates_with_no_interval_count_against_a_margin():
    population = PEOPLE.replace(columns=PEOPLE.columns | {"part": "groups(16) == 1"})
    results = run(population=population, targets=[{"by": "part", "margin": 999}], n=60, interval="t", replicates=400)
    lacking = sum(row(results, "weighted", name, domain="1")["value"] for name in ("failed", "no_variance_linearised"))
    assert results.tables["targets"]["left_out"][1] == lacking / 400 > 0.05
    assert not results.tables["targets"]["met"][1]


def test_an_estimator_that_saw_the_truth_is_not_the_answer():
    class Knowing(Estimator):
        def estimate(self, batch):
            return Estimates(np.full(len(batch), batch.frame.total("y")))

    opening = page_of(run(targets=[{"cv": 0.5}], estimators=[Knowing(), "ht"])).findings[0]
    assert opening.startswith("ht meets the target")
