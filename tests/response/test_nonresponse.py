"""Response, its adjustments and imputation, against plain NumPy and R on fixed samples."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, row

from simstudy import Response, SimstudyError, Study, Variance, check_part
from simstudy import designs as d
from simstudy.engine.scenario import Scenario
from simstudy.estimands import Mean, Ratio, Regression
from simstudy.estimators import ModelAssisted, Weighted
from simstudy.populations import Data
from simstudy.strategies import Strategy
from simstudy.variances import Jackknife
from simstudy.weighting import Impute
from simstudy.weighting.base import WeightedSample

RNG = np.random.default_rng(3)
TABLE = pd.DataFrame({"x": RNG.lognormal(0, 0.5, 400), "z": RNG.normal(size=400), "g": RNG.choice(list("ab"), 400)})
TABLE = TABLE.assign(
    y=4 * TABLE["x"] + TABLE["z"] + RNG.gamma(2, size=400), home=np.arange(400) // 4, coarse=TABLE["x"].round()
)
UNITS, BOTH = Response(unit="expit(1.5 - x)"), Response(unit="expit(1.5 - x)", items={"y": "expit(1 + z)"})
DESIGN = d.Ppswr(power=0.5)


def population(table=TABLE):
    return Data(data=table, auxiliaries=["z"], categories=["g"])


def batch_of(response, design=DESIGN, n=120, replicates=1):
    scenario = Scenario(population(), design, Strategy(), n, (), response=response)
    return scenario.sample(scenario.draws(population().frame(), 1, 0, range(replicates)), Weighted())[1]


def sample_of(response):
    batch = batch_of(response)
    rows = TABLE.iloc[batch.units[0]].reset_index(drop=True)
    return rows.assign(w=1 / batch.pi[0], responded=batch.responded[0], seen=batch.observed("y")[0])


def run(estimators, response, table=TABLE, design=DESIGN, n=120, replicates=1, **keys):
    keys = {"estimand": "mean"} | keys
    return Study(
        population=population(table),
        design=design,
        n=n,
        estimators=estimators,
        response=response,
        replicates=replicates,
        **keys,
    ).run()


def test_units_respond_with_their_chances_and_independently():
    batch = batch_of(BOTH, d.Census(), 0, 4000)
    chances = 1 / (1 + np.exp(TABLE["x"].to_numpy() - 1.5))
    answering = chances / (1 + np.exp(-1 - TABLE["z"].to_numpy()))
    for seen, expected in ((batch.responded, chances), (batch.observed("y"), answering)):
        assert np.abs((seen.mean(axis=0) - expected) / np.sqrt(expected * (1 - expected) / 4000)).max() < 5
        assert seen.sum(axis=1).var() == pytest.approx(np.sum(expected * (1 - expected)), rel=0.1)


def test_response_moves_no_sample_and_a_higher_chance_keeps_all_who_responded():
    none, low, high = (batch_of(each, replicates=30) for each in (None, Response(unit=0.4), Response(unit=0.6)))
    assert (none.units == low.units).all()
    assert (high.responded >= low.responded).all()
    assert high.responded.sum() > low.responded.sum()


def test_a_household_responds_together():
    homes = batch_of(UNITS.replace(per="home"), d.Census(), 0, 20).responded.reshape(20, 100, 4)
    assert (homes.all(axis=2) == homes.any(axis=2)).all()
    assert 0.4 < homes.mean() < 0.8


METHODS = ["mean", "ratio", "regression", "hot_deck", "nearest", "predictive_mean"]
LINEAR = {"_target_": "sklearn.linear_model.LinearRegression"}


def test_no_step_or_estimator_sees_a_value_that_was_not_observed():
    recipes = [{"classes": {}}, {"propensity": {}, "rake": {}}, *({"impute": {"method": each}} for each in METHODS)]
    estimators = ["basic", "weighted", "unweighted", "calibrated", ModelAssisted(regressor=LINEAR, folds=2)]
    estimators += [Weighted(steps=steps, name=f"recipe {i}") for i, steps in enumerate(recipes)]
    batch = batch_of(BOTH)
    seen = TABLE.index.isin(batch.units[batch.observed("y")])
    changed = TABLE.assign(y=TABLE["y"].where(seen, -1e6 * TABLE["y"]))
    keys = {
        "estimand": [Mean(by="g"), "total", "quantile", "gini", Regression()],
        "variances": ["linearised", "bootstrap"],
    }
    first, second = (run(estimators, BOTH, table, **keys).replicates() for table in (TABLE, changed))
    assert first["estimate"].notna().all()
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert np.isnan(batch.y[~batch.observed("y")]).all()


def by_classes(rows):
    factor = rows.groupby("g")["w"].transform("sum") / (rows["w"] * rows["responded"]).groupby(rows["g"]).transform(
        "sum"
    )
    return np.average(rows["y"], weights=rows["w"] * factor * rows["responded"])


def imputed(rows, method):
    filled = rows["y"].copy()
    for _, own in rows.groupby("g"):
        donors, needy = own[own["seen"] & (own["w"] > 0)], own[~own["seen"]]
        matrix = np.column_stack([np.ones(len(own)), own["x"], own["z"]])
        root = np.sqrt(own["w"] * own["seen"]).to_numpy()
        fitted = pd.Series(matrix @ np.linalg.lstsq(matrix * root[:, None], own["y"] * root, rcond=None)[0], own.index)
        if method in ("mean", "ratio"):
            size = own["x"] if method == "ratio" else 1 + 0 * own["x"]
            filled[needy.index] = size[needy.index] * (donors["w"] @ donors["y"]) / (donors["w"] @ size[donors.index])
        elif method == "regression":
            filled[needy.index] = fitted[needy.index]
        else:
            points = fitted.to_frame() if method == "predictive_mean" else own[["x", "z"]] / TABLE[["x", "z"]].std()
            gaps = points.loc[needy.index].to_numpy()[:, None] - points.loc[donors.index].to_numpy()
            filled[needy.index] = donors["y"].to_numpy()[(gaps**2).sum(axis=2).argmin(axis=1)]
    return np.average(filled, weights=rows["w"])


def jackknife(statistic, rows):
    n = len(rows)
    again = [statistic(rows.assign(w=rows["w"] * n / (n - 1) * (rows.index != i))) for i in range(n)]
    return [statistic(rows), (n - 1) / n * np.sum((np.array(again) - statistic(rows)) ** 2)]


class DeleteOne(Variance):
    """The jackknife's sets of weights, with nothing added for the response of a unit that is drawn twice."""

    def factors(self, batch):
        return Jackknife().factors(batch)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["classes", *(each for each in METHODS if each != "hot_deck")])
def test_adjustments_and_their_jackknife_equal_numpy(method):
    response, steps = (UNITS, {"classes": {}}) if method == "classes" else (BOTH, {"impute": {"method": method}})
    ours = run(Weighted(steps=steps), response, variances=DeleteOne()).replicates().iloc[0]
    statistic = by_classes if method == "classes" else lambda rows: imputed(rows, method)
    assert [ours["estimate"], ours["variance_delete_one"]] == pytest.approx(jackknife(statistic, sample_of(response)))


def test_with_a_weighting_step_imputation_fills_in_items_only():
    rows = sample_of(BOTH)
    means = rows[rows["seen"]].groupby("g").apply(lambda own: np.average(own["y"], weights=own["w"]))
    expected = by_classes(rows.assign(y=rows["y"].where(rows["seen"], rows["g"].map(means))))
    assert run(Weighted(steps=["impute", "classes"]), BOTH).replicates()["estimate"][0] == pytest.approx(expected)


def test_the_propensity_equals_rs(cli, rscript):
    sample_of(UNITS).to_csv("rows.csv", index=False)
    theirs = rscript(
        'd <- read.csv("rows.csv"); r <- d$responded == "True"; '
        "p <- fitted(glm(r ~ x + z + g, quasibinomial(), d, weights = w, epsilon = 1e-14)); "
        "cat(weighted.mean(d$y, r * d$w / p))"
    )
    assert run(Weighted(steps=["propensity"]), UNITS).replicates()["estimate"][0] == pytest.approx(theirs[0], rel=1e-8)


def test_true_chances_remove_the_bias_that_shows_without_them():
    known = Weighted(steps={"propensity": {"known": True}}, name="known")
    results = run(["ht", known], UNITS, replicates=4000, estimand="total")
    chances = 1 / (1 + np.exp(TABLE["x"] - 1.5))
    assert_near(row(results, "known", "bias"), 0)
    assert_near(row(results, "ht", "mean"), (chances * TABLE["y"]).sum())
    assert_near(row(results, "ht", "mean_respondents"), 120 * np.average(chances, weights=np.sqrt(TABLE["x"])))


@pytest.mark.parametrize(
    ("keys", "pool"),
    [
        ({"method": "hot_deck"}, ["g"]),
        ({"method": "nearest", "columns": ["coarse"]}, ["g", "coarse"]),
        ({"method": "nearest", "columns": ["coarse", "coarse"]}, ["g", "coarse"]),
    ],
)
def test_random_donors_have_the_right_chances(keys, pool):
    one = batch_of(BOTH)
    many = one.take(np.zeros(1500, int)).replace(stream_source=batch_of(BOTH, replicates=1500).stream_source)
    sample = WeightedSample(many, ["y"])
    Impute(**keys).adjust(sample)
    rows = sample_of(BOTH).assign(mean=sample.column("y")[:, 0].mean(axis=0), sd=sample.column("y")[:, 0].std(axis=0))
    checked = 0
    for _, own in rows.groupby(pool):
        donors, needy = own[own["seen"]], own[own["responded"] & ~own["seen"]]
        if len(donors) > 1:
            expected = np.average(donors["y"], weights=donors["w"] if keys["method"] == "hot_deck" else None)
            assert (np.abs(needy["mean"] - expected) <= 4.5 * needy["sd"] / np.sqrt(1500) + 1e-9).all()
            checked += len(needy)
    assert checked > 10


def test_linearisation_and_the_jackknife_both_count_the_imputation():
    results = run(
        Weighted(steps=["impute"]),
        Response(unit=0.6),
        design=d.Srswr(),
        n=40,
        replicates=3000,
        variances=["linearised", "jackknife"],
    )
    assert abs(row(results, "weighted", "variance_bias_linearised")["value"]) < 0.15
    assert abs(row(results, "weighted", "variance_bias_jackknife")["value"]) < 0.15


@pytest.mark.parametrize(
    ("step", "cause"), [("classes", "empty_class"), ("impute", "no_donors"), ("propensity", "separated")]
)
def test_too_few_respondents_are_flagged_and_counted(step, cause):
    results = run(["ht", Weighted(steps=[step])], Response(unit=0.3), n=6, replicates=300)
    assert 0 < row(results, "weighted", cause)["value"] <= row(results, "weighted", "failed")["value"] < 300
    assert 0 < row(results, "ht", "no_respondents")["value"] == row(results, "ht", "failed")["value"]


@pytest.mark.parametrize(
    ("response", "steps", "message"),
    [
        ({"unit": "x"}, [], "a chance must be from 0 to 1, and is"),
        ({"unit": "uniform()"}, [], "cannot be random"),
        ({"items": {"z": 0.5}}, [], "known for every unit"),
        ({"items": {"yy": 0.5}}, [], "no column 'yy'"),
        ({"unit": 0.5}, {"propensity": {"columns": ["y"]}}, "not known for nonrespondents"),
    ],
)
def test_bad_input(response, steps, message):
    with pytest.raises(SimstudyError, match=message):
        run(Weighted(steps=steps), Response(**response))


def test_a_linear_regressor_gives_greg():
    rows = run(["greg", ModelAssisted(regressor=LINEAR, categories=[])], None, replicates=5).replicates()
    assert rows["estimate"][::2].tolist() == pytest.approx(rows["estimate"][1::2].tolist())


def test_cross_fitting_mends_the_variance_of_an_overfitted_tree():
    from sklearn.tree import DecisionTreeRegressor

    trees = [ModelAssisted(regressor=DecisionTreeRegressor(max_features=1), folds=k, name=f"in {k}") for k in (1, 3)]
    results = run(trees, None, design=d.Srswor(), n=60, replicates=150)
    assert row(results, "in 1", "coverage_design")["value"] < 10
    assert row(results, "in 3", "coverage_design")["value"] > 85
    assert_near(row(results, "in 3", "bias"), 0)
    check_part(trees[1])


def test_items_are_answered_independently_of_each_other():
    batch = batch_of(Response(items={"y": 0.5, "coarse": 0.5}), d.Census(), 0, 50)
    both = batch.observed("y") & batch.observed("coarse")
    assert abs(both.mean() - 0.25) < 4.5 * np.sqrt(0.25 * 0.75 / both.size)


def test_each_resample_draws_its_own_donors():
    batch = batch_of(BOTH)
    needy = (batch.responded & ~batch.observed("y"))[0]

    def donations(first_set, sets):
        sample = WeightedSample(batch, ["y"], np.ones((1, sets, 120)), first_set)
        Impute(method="hot_deck").adjust(sample)
        return sample.column("y")[0][:, needy]

    together = donations(0, 4)
    assert len(np.unique(together, axis=0)) == 4
    assert np.array_equal(donations(2, 2), together[2:])


def test_a_unit_that_lacks_a_denominator_or_a_term_is_left_out():
    response = Response(items={"coarse": 0.6})
    batch = batch_of(response)
    seen = batch.observed("coarse")[0]
    y, coarse, w = TABLE["y"].to_numpy()[batch.units[0]][seen], batch.column("coarse")[0, seen], 1 / batch.pi[0, seen]
    estimands = [Ratio(over="coarse"), Regression(terms=["coarse"])]
    slope, intercept = np.polyfit(coarse, y, 1, w=np.sqrt(w))
    ours = run("weighted", response, estimand=estimands).replicates()["estimate"]
    assert ours.tolist() == pytest.approx([w @ y / (w @ coarse), intercept, slope])


def test_the_propensity_is_fitted_with_the_design_weights():
    rows = sample_of(UNITS)
    matrix = np.column_stack([np.ones(len(rows)), rows["x"], rows["z"], rows["g"] == "b"])
    w, responded, beta = rows["w"].to_numpy(), rows["responded"].to_numpy(), np.zeros(4)
    for _ in range(30):
        p = 1 / (1 + np.exp(-matrix @ beta))
        beta += np.linalg.solve(matrix.T @ (matrix * (w * p * (1 - p))[:, None]), matrix.T @ (w * (responded - p)))
    expected = np.average(rows["y"], weights=responded * w / p)
    assert run(Weighted(steps=["propensity"]), UNITS).replicates()["estimate"][0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("certain", ["a", "b"])
def test_a_class_in_which_all_respond_has_a_chance_of_one(certain):
    """With the classes as its only terms, the fit gives each class's response rate."""
    response = Response(unit=f"where(g == '{certain}', 1, 0.6)")
    fitted, rates = (
        run(Weighted(steps=steps), response, replicates=20, variances="jackknife").replicates()
        for steps in ({"propensity": {"columns": []}}, ["classes"])
    )
    for column in ("estimate", "variance_jackknife"):
        np.testing.assert_allclose(fitted[column], rates[column], rtol=1e-7, equal_nan=False)


def test_a_class_in_which_all_respond_equals_rs_fit(cli, rscript):
    response = Response(unit="where(g == 'a', 1, expit(1.5 - x))")
    sample_of(response).to_csv("rows.csv", index=False)
    theirs = rscript(
        'd <- read.csv("rows.csv"); r <- d$responded == "True"; '
        "p <- fitted(glm(r ~ x + z + g, quasibinomial(), d, weights = w, epsilon = 1e-14, maxit = 99)); "
        "cat(weighted.mean(d$y, r * d$w / p))"
    )
    ours = run(Weighted(steps=["propensity"]), response).replicates()["estimate"][0]
    assert ours == pytest.approx(theirs[0], rel=1e-8)


@pytest.mark.parametrize("silent", ["a", "b"])
def test_a_class_in_which_none_respond_is_still_flagged(silent):
    results = run(Weighted(steps=["propensity"]), Response(unit=f"where(g == '{silent}', 0, 0.6)"), replicates=20)
    assert row(results, "weighted", "separated")["value"] == 20
