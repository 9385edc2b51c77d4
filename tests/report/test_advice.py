"""Advice that holds for every estimate, and for the study as it was described."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z, row

from simstudy import Response, Study, load
from simstudy.advice.sizes import best_at_each_size
from simstudy.estimands import Mean, Ratio
from simstudy.estimators import Greg
from simstudy.populations import Formula

COLUMNS = {"x": "gamma(4, 5)", "z": "normal(0, 1)", "kind": "choice(['a', 'b'])"}


def compare(population, **keys):
    keys = {"design": "srswor", "replicates": 1000} | keys
    return Study.from_config(experiment="compare", population=population, **keys).run()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "chance"),
    [
        ("15 * z", "expit(1 + z)"),
        ("10 * z ** 2", "expit(2 - column('z') ** 2)"),
        ("30 * (kind == 'a')", "where(kind == 'a', 0.9, 0.4)"),
    ],
)
def test_a_version_keeps_ys_tie_to_what_response_depends_on(effect, chance):
    population = Formula(size=5000, columns=COLUMNS | {"y": f"50 + 2 * x + {effect} + normal(0, 5)"})
    results = compare(population, n=30, estimators="greg", response=Response(unit=chance))
    shown, given = results.tables["ranking"].iloc[0], row(results, "greg", "relative_bias")
    assert abs(given["value"]) > 0.03
    assert abs(shown["relative_bias"] - given["value"]) < Z * np.hypot(shown["relative_bias_mcse"], given["mcse"])


def test_a_version_keeps_ys_tie_to_an_estimators_columns_and_to_a_denominator():
    columns = COLUMNS | {"y": "50 + 2 * x + 15 * z + normal(0, 5)", "part": "y * uniform(0.4, 0.5)"}
    population = Formula(size=5000, columns=columns)
    for keys in (
        {"estimators": Greg(columns=["x", "z"])},
        {"estimand": Ratio(of="part", over="y"), "estimators": "weighted"},
    ):
        shown = compare(population, n=100, **keys).tables["ranking"].iloc[0]
        assert shown["rmse"] == pytest.approx(shown["rmse_as_given"], rel=0.1)
        assert shown["rmse"] != shown["rmse_as_given"]


HOUSEHOLDS = "experiment=compare population=households population.size=20000 n=400 design=srswor estimand=mean"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "worst"),
    [
        ("estimand.of=[income,poor]", "variable=poor"),
        ("estimand.of=[poor,income]", "variable=poor"),
        ("estimand.by=region", "variable=income domain="),
    ],
)
def test_every_estimate_must_meet_the_target_and_the_worst_is_named(cli, keys, worst):
    command = f"{HOUSEHOLDS} {keys} estimators=weighted redraw=false"
    out = cli(f"{command} target_cv=0.05 output=missed").out
    results = load("missed")
    errors = results.summary.query("measure == 'relative_rmse'")["value"]
    assert errors.min() < 0.05 < errors.max() == pytest.approx(results.tables["ranking"]["worst_cv"].item())
    assert "is not reached" in out
    assert f"{100 * errors.max():.2f}% for its least precise estimate, estimand=mean {worst}" in out


def test_a_choice_that_meets_the_target_goes_before_a_recommended_one_that_does_not():
    choices = {"worst_cv": [0.032, 0.029, 0.02], "recommended": [True, False, False], "warning": ["", "", "biased"]}
    ranking = pd.DataFrame(choices).assign(n=50, rank=[1, 2, 3])
    assert [best_at_each_size(ranking, target)["rank"].item() for target in (None, 0.04, 0.03, 0.025)] == [1, 1, 2, 2]


def test_an_estimator_that_lacks_an_estimand_meets_no_target():
    class Own(Greg):
        def estimate(self, batch):
            return super().estimate(batch)

    keys = {"estimators": ["weighted", Own()], "estimand": ["total", "gini"], "replicates": 50}
    worst = compare("engel", n=40, **keys).tables["ranking"].set_index("estimator")["worst_cv"]
    assert worst.isna().to_dict() == {"weighted": False, "own": True}


def test_hajeks_mean_is_among_the_choices_for_domains_and_the_coverage_gets_one_warning():
    population = Formula(size=3000, columns=COLUMNS | {"y": "50 + x * lognormal(0, 1)", "area": "groups(8)"})
    ranking = compare(population, n=120, estimand=Mean(by="area")).tables["ranking"]
    assert ranking["estimator"][0] == "weighted"
    assert ranking["warning"].str.contains("poor coverage").any()
    assert (ranking["warning"].str.count("coverage") <= 1).all()
    assert "weighted" not in set(compare(population, n=120, replicates=5).tables["ranking"]["estimator"])


def test_a_design_that_is_not_run_on_the_versions_is_not_ranked():
    results = compare("es_12", design=["srswor", "two_phase"], n=50, estimators="ht", replicates=20)
    assert set(results.summary["design"]) == {"srswor", "two_phase"}
    assert set(results.tables["ranking"]["design"]) == {"srswor"}


def test_a_replicate_with_no_interval_is_no_miss_in_the_ranking():
    population = Formula(size=600, columns={"y": "normal(50, 1)", "part": "groups(15) == 1"})
    results = compare(population, n=30, estimators="weighted", estimand=Mean(by="part"), redraw=False)
    least = results.summary.query("measure == 'coverage_linearised'")["value"].min()
    assert row(results, "weighted", "no_variance_linearised", domain="1")["value"] > 100
    assert results.tables["ranking"]["coverage"][0] == pytest.approx(least)
