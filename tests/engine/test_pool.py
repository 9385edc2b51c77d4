"""Pooled populations, intervals and the measures of a variance estimator, against normal theory."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, assert_same, row
from scipy import stats

from simstudy import SimstudyError, Study, load
from simstudy.populations import Formula

NORMAL = Formula(size=40, columns={"y": "normal(10, 2)"})


def study(population=NORMAL, draws=60, replicates=3, **more):
    keys = {"design": "srswor", "n": 5, "estimators": "ht", "pool": True} | more
    return Study(population=population, population_draws=draws, replicates=replicates, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(("interval", "confidence"), [("normal", 0.95), ("t", 0.9)])
def test_pooled_measures_match_normal_theory(interval, confidence):
    results = study(draws=3000, replicates=4, interval=interval, confidence=confidence).run(workers=1)
    # The error is normal and independent of the sample's variance, so their ratio is t on 4 degrees of freedom.
    sd, critical = 40 * 2 * np.sqrt(1 / 5 - 1 / 40), 1.96 if interval == "normal" else stats.t(4).ppf(0.95)
    miss = 100 * stats.t(4).sf(critical)
    expected = {
        "target": 400,
        "bias": 0,
        "rmse": sd,
        "median_absolute_error": stats.norm.ppf(0.75) * sd,
        "coverage_design": 100 - 2 * miss,
        "too_low_design": miss,
        "too_high_design": miss,
        "interval_length_design": 2 * critical * sd * stats.chi(4).mean() / 2,
        "variance_bias_design": 0,
        "variance_cv_design": np.sqrt(2 / 4),
    }
    for measure, value in expected.items():
        assert_near(row(results, "ht", measure), value)


@pytest.mark.parametrize("stored", [False, True])
def test_the_new_measures_equal_numpy_on_the_replicates(tmp_path, stored):
    results = Study(population="midwest", design="srswor", n=12, estimators="ht", interval="t", replicates=300).run(
        tmp_path if stored else None, batch_size=70
    )
    rows, target = results.replicates(), row(results, "ht", "target")["value"]
    errors, v = rows["estimate"] - target, rows["variance_design"]
    half = stats.t(11).ppf(0.975) * np.sqrt(v)
    expected = {
        "too_low_design": 100 * (errors < -half).mean(),
        "too_high_design": 100 * (errors > half).mean(),
        "variance_bias_design": v.mean() / errors.var() - 1,
        "variance_cv_design": v.std() / v.mean(),
        "median_absolute_error": errors.abs().median(),
        "design_effect": errors.var() / row(results, "ht", "exact_variance")["value"],
    }
    assert expected["too_low_design"] > expected["too_high_design"]
    assert {name: row(results, "ht", name)["value"] for name in expected} == pytest.approx(expected)


SHARED = Formula(size=60, columns={"level": "lognormal(0, 0.3, per=1)", "y": "level * gamma(4)"})


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [{"draws": 60, "replicates": 20}, {"draws": 1, "replicates": 1500, "pool": False}],
    ids=["pooled", "one population"],
)
def test_each_mcse_matches_the_spread_over_seeds(keys):
    """With 200 seeds the spread itself has a standard error of 5%."""
    runs = [
        study(SHARED, n=10, seed=seed, population_seed=seed if keys["draws"] > 1 else 1, **keys).run(workers=1).summary
        for seed in range(200)
    ]
    by_measure = pd.concat(runs).groupby("measure")
    spread, claimed = by_measure["value"].std(), by_measure["mcse"].apply(lambda mcse: np.sqrt((mcse**2).mean()))
    ratios = (claimed / spread)[claimed > 0]
    assert len(ratios) >= 14
    assert ratios.between(0.8, 1.2).all(), ratios


def test_batches_and_a_resume_change_no_bit(tmp_path):
    whole = study().run(workers=1)
    assert_same(whole, study().run(workers=2, batch_size=7))
    study(draws=25).run(tmp_path)
    resumed = study().run(tmp_path)
    assert resumed.manifest["resumed_from"] == 75
    assert_same(whole, resumed)
    with pytest.raises(SimstudyError, match="population_draws=10"):
        study(draws=10).run(tmp_path)


def test_a_pooled_replicate_is_that_of_the_unpooled_study():
    pooled, apart = study(draws=4).run().replicates(), study(draws=4, pool=False).run().replicates()
    assert pooled["estimate"].tolist() == apart["estimate"].tolist()
    assert pooled["target"].unique() == pytest.approx([NORMAL.frame(1, draw).total("y") for draw in range(4)])


POOLED = "population=hmt population.size=50 design=srswor n=5 estimators=ht pool=true replicates=2"


@pytest.mark.slow
def test_replay_rerun_report_and_precision(cli):
    cli(f"{POOLED} population_draws=9 output=a")
    assert "matches the stored rows" in cli("replay a replicate=1 population_draw=7").out
    assert "equals, to the last bit" in cli("rerun a output=b").out
    cli("report a")
    cli(f"{POOLED} population_draws=1000000 precision.mcse=0.05 precision.relative=true output=c")
    stopped = row(load("c"), "ht", "rmse")
    assert stopped["mcse"] <= 0.05 * stopped["value"]
    assert stopped["replicates"] < 5000


@pytest.mark.long
@pytest.mark.parametrize("backend", ["processes", "dask"])
def test_other_backends(backend):
    assert_same(study().run(workers=1), study().run(workers=2, backend=backend, batch_size=20))


def test_a_later_population_that_does_not_suit_is_named():
    population = Formula(size=20, columns={"x": "uniform() - 0.01", "y": "x"})
    with pytest.raises(SimstudyError, match=r"population_draw=\d+: A size measure must be above zero"):
        study(population, design="ppswor").run()


def test_a_constant_can_be_swept(cli):
    cli(
        "-m",
        "population=formula",
        "population.columns.k=1,3",
        "population.columns.y=k * normal(5, 1)",
        "design=srswor",
        "replicates=5",
        "output=s",
    )
    targets = load("s").summary.query("measure == 'target'").set_index("population.columns.k")["value"]
    assert targets[3] == pytest.approx(3 * targets[1])
