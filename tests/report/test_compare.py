"""The ranking of designs and estimators, and the recommendation."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGNS, INPUTS, data, row

from simstudy import Frame, Study, load
from simstudy.advice.named_columns import Roles
from simstudy.advice.ranking import is_mild, recommend, warnings
from simstudy.advice.redrawing import redrawn
from simstudy.papers.views import page_of
from simstudy.populations import File
from simstudy.report.compare import size_needed


def compare(population, **keys):
    return Study.from_config(experiment="compare", population=population, **keys).run()


@pytest.mark.slow
def test_compare_against_theory():
    """Two fifths of the frame are sampled, so the finite population correction matters."""
    ranking = compare("engel", n=94, design=["srswor", "ppstrat"], redraw=False, replicates=6000).tables["ranking"]
    baseline = ranking.query("design == 'srswor' and estimator == 'ht'").iloc[0]
    assert abs(baseline["gain"] - 1) < 4.5 * baseline["gain_mcse"] < 0.15
    assert abs(baseline["equivalent_n"] - 94) < 4.5 * baseline["equivalent_n_mcse"] < 9
    assert not baseline["tied"]
    assert ranking["rmse"].is_monotonic_increasing
    assert list(ranking["ratio_to_best"]) == pytest.approx(list(ranking["rmse"] / ranking["rmse"][0]))
    assert list(ranking["rmse"]) == pytest.approx(list(ranking["rmse_as_given"]))
    assert list(ranking["coverage"]) == pytest.approx(list(ranking["coverage_as_given"]))


def test_compare_warns_of_bias_and_of_poor_coverage():
    x = np.arange(1.0, 400)
    ranking = (
        compare(data(x=x, y=x**3), design="ppswor", n=20).tables["ranking"].set_index(["design.power", "estimator"])
    )
    assert "biased" in ranking["warning"][1.0, "blup_linear_estimated"]
    assert "biased" not in ranking["warning"][1.0, "ht"]
    assert "poor coverage" in compare("midwest", design="srswor", estimators="ht", n=40).tables["ranking"]["warning"][0]


def test_the_luck_of_the_stand_in_does_not_decide():
    """Residuals that alternate along x all but cancel in a systematic sample with an odd step."""
    x = np.linspace(100, 101, 500)
    population = data(x=x, y=x + np.tile([-9.0, 9.0], 250))
    keys = {"design": ["srswor", "systematic"], "design.power": 0.5, "estimators": "ht", "n": 100, "replicates": 8000}
    ranking = compare(population, **keys).tables["ranking"].set_index("design")
    assert ranking["cv_as_given"]["systematic"] < 0.3 * ranking["cv"]["systematic"]
    assert ranking["cv"]["systematic"] > 0.7 * ranking["cv"]["srswor"]
    assert "CV varies with y" in ranking["warning"]["systematic"]
    assert ranking["recommended"].to_dict() == {"srswor": True, "systematic": False}


def test_a_version_swaps_residuals_among_neighbours_of_one_class():
    rng = np.random.default_rng(1)
    x, side = rng.uniform(1, 100, 2000), rng.integers(2, size=2000)
    frame = Frame({"x": x, "side": side, "y": 50 * x + x * (3 * side + rng.normal(size=2000)), "yes": 1 * (x > 50)})
    version = redrawn(frame, Roles(("y", "yes"), ("side",), ()), [1])
    before, after = frame.y / x - 50 - 3 * side, version.y / x - 50 - 3 * side
    assert after.std() == pytest.approx(before.std(), rel=0.03)
    assert 0.1 < np.corrcoef(before, after)[0, 1] < 0.35
    assert (version.column("yes") != frame.column("yes")).sum() <= 8
    assert set(version.column("yes")) == {0, 1}


def test_a_redrawn_error_is_against_the_total_of_its_own_version():
    """A version has another total, and a census finds that exactly."""
    rows = Study(population="engel", design="census", estimators="ht", redraw=True, replicates=300).run().replicates()
    assert (rows["redrawn_error"].abs() < 1e-9 * rows["estimate"]).all()


def test_redrawing_depends_on_no_batch():
    study = Study.from_config(experiment="compare", population="engel", design="pareto", n=20, replicates=230)
    first, second = study.run(workers=1), study.run(workers=2, batch_size=70)
    pd.testing.assert_frame_equal(first.tables["ranking"], second.tables["ranking"], check_exact=True)


SOUND = {
    "design": "pareto", "size": 1000, "n": 50, "exact": False, "keeps_pi": True, "failed": 0, "used": 2000,
    "rmse": 1, "rmse_mcse": 0.016, "bias": 0, "bias_mcse": 0.02, "no_interval": 0, "variance_ratio": 1,
    "variance_ratio_mcse": 0.05, "coverage": 95, "coverage_mcse": 0.5, "cv_between_versions": 0, "saw_truth": False,
    "coverage_as_given": 95, "coverage_as_given_mcse": 0.5, "rmse_as_given": 1, "rmse_as_given_mcse": 0.012,
}  # fmt: skip


@pytest.mark.parametrize(
    ("just_sound", "just_not", "warning"),
    [
        ({"coverage": 94.01}, {"coverage": 93.99}, "coverage in doubt"),
        ({"coverage_as_given": 92.01}, {"coverage_as_given": 91.99}, "poor coverage"),
        ({}, {"coverage": 91.99}, "poor coverage"),
        ({}, {"coverage": 92.01}, "coverage in doubt"),
        ({"bias": -0.239}, {"bias": -0.241}, "biased"),
        ({"variance_ratio": 1.59}, {"variance_ratio": 1.61}, "variance too large"),
        ({"cv_between_versions": 0.049}, {"cv_between_versions": 0.051}, "CV varies with y"),
        ({"rmse_as_given": 0.911}, {"rmse_as_given": 0.909}, "CV varies with y"),
        ({"rmse_mcse": 0.11}, {"rmse_mcse": 0.112}, "heavy tails"),
        ({"no_interval": 0.009}, {"no_interval": 0.011}, "no interval"),
        ({}, {"keeps_pi": False}, "π not kept"),
        (
            {"cv_limit": 0.02, "cv": 0.019, "misses_as_given": False},
            {"cv_limit": 0.02, "cv": 0.021, "misses_as_given": False},
            "misses a target",
        ),
        ({}, {"failed": 1}, "failed replicates"),
        ({"design": "systematic", "n": 10}, {"design": "systematic", "n": 11}, "few possible samples"),
    ],
)
def test_each_warning_begins_at_its_threshold(just_sound, just_not, warning):
    assert warnings(pd.DataFrame([SOUND | just_sound, SOUND | just_not]), 0.95) == ["", warning]


def choices(*rows):
    table = pd.DataFrame(rows, columns=["design", "estimator", "ratio_to_best", "warning"])
    return recommend(table.assign(ratio_to_best_mcse=0.01, rmse=table["ratio_to_best"], unreliable=False))


def test_the_recommendation_is_the_simplest_near_the_best_that_qualifies():
    found = choices(
        ("weighted_balance", "ht", 1.0, "π not kept"),
        ("cube", "greg", 1.019, ""),
        ("srswor", "ht", 1.021, "variance too large"),
        ("ppstrat", "ratio", 1.049, ""),
        ("srswor", "ratio", 1.051, ""),
    )
    assert found["recommended"].tolist() == [False, False, False, True, False]
    assert found["tied"].tolist() == [True, True, False, False, False]
    assert choices(("cube", "ht", 1, "variance too large"), ("srswor", "ht", 2, ""))["recommended"].tolist() == [
        True,
        False,
    ]
    assert not choices(("cube", "ht", 1, "coverage in doubt"))["recommended"].any()


@pytest.mark.slow
def test_the_advice_comes_first_and_ends_with_a_draw_that_runs(cli):
    out = cli("experiment=compare population=engel population.min_size=500 n=60 output=run").out
    chosen = load("run").tables["ranking"].query("recommended")
    assert len(chosen) == 1
    assert f"At n=60, use {chosen['design'].item()}" in out
    table = out.partition("Each design with its best estimator")[2]
    assert sorted(re.findall("|".join(DESIGNS), table)[:8]) == sorted(DESIGNS)
    assert out.endswith(chosen["draw"].item())
    assert "population.min_size=500" in chosen["draw"].item()
    assert "Drew 60 of 235" in cli(*shlex.split(chosen["draw"].item())[1:]).out
    assert "nothing qualifies" in cli("experiment=compare population=midwest design=srswor estimators=ht n=20").out


def test_with_several_variables_the_worst_loss_decides():
    rng = np.random.default_rng(1)
    x = rng.lognormal(0, 0.8, 1500)
    population = data(x=x, a=x * rng.gamma(30, size=1500), b=rng.gamma(30, size=1500), g=rng.integers(2, size=1500))
    keys = {"design": ["srswor", "pareto"], "estimators": "ht", "estimand.of": ["a", "b"], "estimand.by": "g"}
    results = compare(population, n=200, redraw=False, **keys)
    rmse = (
        results.wide()
        .fillna({"domain": "", "design.power": 0})
        .pivot(index="design.power", columns=["variable", "domain"], values="rmse")
    )
    worst = (rmse / rmse.min()).max(axis=1).sort_values()
    ranking = results.tables["ranking"]
    assert ranking["ratio_to_best"].tolist() == pytest.approx(worst.tolist())
    assert ranking["design.power"][0] == 0.5


def test_clusters_are_compared_for_the_same_money():
    keys = {"design.cluster": "village", "design.cluster_cost": 300, "design.unit_cost": 20, "population.size": 20_000}
    ranking = compare("households", n=20, replicates=300, estimators="greg", **keys).tables["ranking"]
    priced = ranking["rmse"] * np.sqrt(ranking["cost"])
    assert ranking["ratio_to_best"].tolist() == pytest.approx((priced / priced[0]).tolist())
    assert 2 < ranking["design.take"][0] < 50


def test_compare_measures_the_frequencies_of_a_design_that_does_not_keep_its_pi():
    population = File(path=str(INPUTS / "small_units.csv"), x="size", y="small")
    results = compare(population, n=20, design="weighted_balance", replicates=20)
    assert re.search(r"at n=20 design.power=1.0, weighted_balance selects \d+ of \d+ units", " ".join(results.notes))


@pytest.mark.slow
def test_a_sweep_of_compare_finds_the_size_that_theory_gives(cli, tmp_path):
    y = np.random.default_rng(1).normal(10, 3, 2000)
    pd.DataFrame({"y": y}).to_csv(tmp_path / "f.csv", index=False)
    words = "design=srswor n=50,200 target_cv=0.03 replicates=6000 output=run"
    out = cli(f"-m experiment=compare population.path=f.csv {words}").out
    exact = 1 / ((0.03 * y.mean() / y.std(ddof=1)) ** 2 + 1 / len(y))
    # The CV has an MCSE of 0.7%, and n twice that.
    assert int(re.search(r"at about n=(\d+)", out)[1]) == pytest.approx(exact, rel=4.5 * 0.014)
    assert set(load(tmp_path / "run").tables["ranking"]["n"]) == {50, 200}


def test_the_size_needed_ignores_choices_that_do_not_qualify(cli):
    out = cli("experiment=compare population=midwest design=srswor estimators=ht n=20 target_cv=0.9").out
    assert "is not reached at any size tried" in out
    sizes = pd.DataFrame({"n": [100, 400], "worst_cv": [0.04, 0.02], "design": "srswor", "estimator": "ht"})
    sizes = sizes.assign(worst_cv_of="", unfit=False)
    assert size_needed(sizes, 0.025).endswith(("at about n=256.", "at about n=257."))


@pytest.mark.long
def test_the_size_needed_takes_the_best_job_of_a_sweep(cli):
    words = "-m experiment=compare population=engel design=stratified estimators=ht n=40 target_cv=0.5"
    found = [
        re.search(r"choice RMSE % warning(.*?\))", cli(f"{words} strata={order}").out)[1] for order in ("2,6", "6,2")
    ]
    assert found[0] == found[1]


@pytest.mark.slow
def test_a_total_near_zero_gets_no_cv(cli, tmp_path):
    y = np.random.default_rng(1).normal(size=80)
    pd.DataFrame({"x": np.arange(1, 81), "y": y - y.mean() + 1e-9}).to_csv(tmp_path / "f.csv", index=False)
    out = cli("experiment=compare population.path=f.csv n=20 replicates=50 design=srswor").out
    assert "total of y is near zero" in out
    assert "relative RMSE of" not in out


REAL = {
    "hospital": ("hospital.csv", "beds", "discharges", 80),
    "expenses": ("smho98.csv", "BEDS", "EXPTOTAL", 80),
    "patients": ("smho98.csv", "BEDS", "SEENCNT", 80),
    "farms": ("agpop.csv", "acres87", "acres92", 100),
    "schools": ("apipop.csv", "api99", "api00", 100),
    "pupils": ("apipop.csv", "enroll", "api.stu", 100),
    "poppies": ("kandahar.csv", "size", "poppy", 100),
}


@pytest.mark.long
@pytest.mark.parametrize("name", REAL)
def test_the_recommendation_holds_on_a_y_that_is_redrawn_in_another_way(outside, name):
    file, x, y, n = REAL[name]
    frame = File(path=str(outside(f"data/{file}")), x=x, y=y, missing=["-99"], drop=True).frame()
    chosen = compare(data(x=frame.x, y=frame.y), n=n).tables["ranking"].query("recommended")
    print(name, chosen[["design", "design.power", "estimator", "cv", "coverage", "warning"]].to_numpy().tolist())
    for choice in chosen[chosen["warning"] == ""].to_dict("records"):
        order, rng = np.argsort(frame.x, kind="stable"), np.random.default_rng(7)
        ratios = np.empty(frame.size)
        ratios[order] = (frame.y / frame.x)[order[np.argsort(np.arange(frame.size) // 5 + rng.random(frame.size))]]
        power = {} if pd.isna(choice["design.power"]) else {"design.power": choice["design.power"]}
        keys = {"design": choice["design"], "estimators": choice["estimator"], "n": n, "interval": "t", **power}
        anew = Study.from_config(
            population=data(x=frame.x, y=frame.x * ratios), seed=77, replicates=10_000, **keys
        ).run()
        rmse, target, coverage = (
            row(anew, choice["estimator"], each)["value"]
            for each in ("rmse", "target", f"coverage_{choice['variance_estimator']}")
        )
        print("   anew", rmse / target, coverage)
        assert rmse / target == pytest.approx(choice["cv"], rel=0.1)
        assert coverage >= 93
    assert len(chosen) <= 1


def test_a_tie_is_with_the_recommended_choice():
    results = Study.from_config(experiment="compare", population="midwest", n=50, estimators="ratio").run()
    ranking, table = results.tables["ranking"], page_of(results).tables[0].cells.droplevel(0, axis=1)
    chosen = ranking.query("recommended").iloc[0]
    qualifying = ranking[ranking["warning"].map(is_mild) & (ranking["design"] != chosen["design"])]
    fit = qualifying.sort_values("rmse").drop_duplicates("design")
    apart = (fit["rmse"] - chosen["rmse"]).abs() / np.hypot(fit["rmse_mcse"], chosen["rmse_mcse"])
    ties = set(table.query("verdict == 'tie'")["design"].str.split().str[0])
    assert set(fit["design"][apart < 1.8]) <= ties
    assert (apart > 2.2).any()
    assert not ties & set(fit["design"][apart > 2.2])


def test_a_designs_far_better_choice_that_is_ruled_out_is_named():
    results = Study.from_config(experiment="compare", population="engel", design="srswor", n=60, replicates=50).run()
    ranking = results.tables["ranking"]
    ranking["warning"] = np.where(ranking["estimator"] == "ht", "", "coverage in doubt")
    ranking["recommended"] = ranking["estimator"] == "ht"
    assert f"srswor with {ranking['estimator'].iloc[0]} is more accurate" in page_of(results).tables[0].caption
