"""Small areas in simulations: under their own model, and what is counted, refused and shown."""

import numpy as np
import pytest
from helpers import assert_near, row

from simstudy import SimstudyError, Study, check_part, load
from simstudy.estimands import Mean, Poverty
from simstudy.estimators import FayHerriot, NestedError, Synthetic
from simstudy.populations import Formula

COLUMNS = {"area": "groups(30)", "x": "1 + gamma(4, 0.25) + uniform(per=area)", "u": "normal(0, 0.4, per=area)"}
LINEAR = Formula(size=1500, columns=COLUMNS | {"y": "5 + x + u + normal(0, 0.6)"})
LOGNORMAL = Formula(size=1500, columns=COLUMNS | {"y": "exp(0.3 * x + u + normal(0, 0.6))"})
BY_AREA = Mean(by="area")


def study(estimators, population=LINEAR, estimand=BY_AREA, **keys):
    keys = {"design": "srswor", "n": 300, "replicates": 50} | keys
    return Study(population=population, estimand=estimand, estimators=estimators, **keys).run()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimators", "population", "estimand"),
    [
        (["synthetic", "fay_herriot", "nested_error"], LINEAR, BY_AREA),
        ([NestedError(transform="log", resamples=5)], LOGNORMAL, BY_AREA),
        (
            [each(transform="log", resamples=5) for each in (NestedError, Synthetic)],
            LOGNORMAL,
            Poverty(by="area", line=2, alpha=[0, 2]),
        ),
    ],
    ids=["linear", "log", "poverty"],
)
def test_under_the_model_the_mse_estimate_is_near_the_truth(estimators, population, estimand):
    results = study(estimators, population, estimand, pool=True, population_draws=300, replicates=1)
    rows = results.tables["areas"].query("sample == 'all'")
    assert len(rows) >= len(estimators) and rows["mse_ratio"].between(0.88, 1.12).all(), rows
    assert not results.wide().filter(like="marked_").size


def test_smoothing_is_right_for_areas_that_cut_across_the_design():
    """Where the areas differ vastly, each keeps its own mean, and its MSE is the smoothed variance."""
    population = Formula(size=4000, columns={"area": "groups(100)", "y": "normal(0, 1000, per=area) + normal()"})
    results = study(["fay_herriot"], population, n=500, replicates=100)
    rows = results.replicates().query("area_size > 0")
    spread = population.frame().table.groupby("area")["y"].var().mean()
    assert (rows["variance_model"] / (1 / rows["area_size"] - 1 / 40)).mean() == pytest.approx(spread, rel=0.02)


def test_causes_are_counted():
    flat = Formula(size=1500, columns=COLUMNS | {"z": "normal()", "y": "x + z - mean(z, per=area)"})
    results = study([FayHerriot(smooth=False), "nested_error"], flat, n=60, replicates=400)
    none = np.prod(1 - 50 / (1500 - np.arange(60)))
    for name in ("fay_herriot", "nested_error"):
        assert_near(row(results, name, "area_not_sampled", domain="7"), 400 * none)
    assert_near(row(results, "fay_herriot", "no_direct_variance", domain="7"), 400 * none * 60 * 50 / 1391)
    rows = results.replicates().query("estimator == 'nested_error' and domain == '7'")
    assert (
        100
        < rows["zero_area_variance"].sum()
        == row(results, "nested_error", "zero_area_variance", domain="7")["value"]
        < 400
    )
    assert row(study("nested_error", n=3), "nested_error", "too_few_areas", domain="7")["value"] > 40


def test_a_census_has_no_error():
    wide = study(["fay_herriot", "nested_error"], design="census", n=None, replicates=2).wide()
    assert wide["rmse"].max() < 1e-9 and wide["mean_variance_model"].max() < 1e-9


def test_a_unit_that_is_drawn_twice_counts_once():
    rows = study("nested_error", design="srswr", n=3000, replicates=20).replicates()
    assert rows["area_size"].mean() == pytest.approx(50 * (1 - np.exp(-2)), rel=0.02)


def test_only_the_units_in_scope_count():
    population = Formula(size=1500, columns=COLUMNS | {"y": "where(x > 2.3, 3 * x + u, -50) + normal(0, 0.001)"})
    wide = study("nested_error", population, Mean(by="area", where="x > 2.3"), n=1200).wide()
    assert wide["rmse"].max() < 0.01


@pytest.mark.parametrize(
    "part", [Synthetic(), FayHerriot(), NestedError(), NestedError(transform="log", resamples=2)], ids=str
)
def test_the_contract(part):
    check_part(part, population=LOGNORMAL, design="poisson", n=200, estimand=BY_AREA, response={"unit": 0.8})


@pytest.mark.parametrize(
    ("estimator", "estimand", "message"),
    [
        (NestedError(transform="log", columns=[]), Mean(of="u", by="area"), "which has no log"),
        (FayHerriot(categories=["area"]), BY_AREA, "31 parameters for the 30 areas"),
        (NestedError(categories=["area"]), BY_AREA, "30 parameters for the 30 areas"),
        (NestedError(), Mean(), "It needs areas"),
        (NestedError(), Poverty(by="area"), "transform=log"),
        (FayHerriot(standard_error="x"), BY_AREA, "one row for each area"),
    ],
)
def test_what_cannot_be_fitted_is_refused(estimator, estimand, message):
    with pytest.raises(SimstudyError, match=message):
        study(estimator, estimand=estimand)


@pytest.mark.slow
def test_the_areas_are_summed_up_and_drawn(cli):
    keys = "population=midwest design=srswor n=60 estimand=mean estimand.by=state replicates=40"
    printed = cli(f"{keys} estimators=[weighted,nested_error] output=run").out
    assert "Over the 5 areas, nested_error has the least mean RMSE" in printed and "Marked approximate" in printed
    results = load("run")
    own, table = results.wide().dropna(subset="domain").query("estimator == 'weighted'"), results.tables["areas"]
    direct = table.query("estimator == 'weighted'").set_index("sample")
    expected = [own["bias"].abs().mean(), own["rmse"].mean(), own["coverage_linearised"].mean()]
    assert direct.loc["all", ["absolute_bias", "rmse", "coverage"]].tolist() == pytest.approx(expected)
    assert direct["areas"].to_dict() == {"all": 5, "5 to 10": 1, "10 to 30": 4}
    cli("report run")
    assert (results.folder / "figures/areas_1.png").exists()


@pytest.mark.long
def test_molina_and_raos_study():
    """The figures are from an independent computation of the closed form, on 4,000 populations."""
    rows = Study.from_config(experiment="molina_rao", population_draws=300).run().tables["areas"]
    expected = {"incidence": [20.43, 10.18, 54.84], "gap": [1.616, 0.795, 4.107]}
    for term, figures in expected.items():
        for each, figure in zip(rows[rows["term"] == term].to_dict("records"), figures, strict=True):
            # Each area has its own draws here, which makes the MCSE of their mean about 1.1%.
            assert 1e4 * each["mse"] == pytest.approx(figure, rel=0.05)
