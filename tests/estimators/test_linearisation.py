"""The derivative through each step, against differences of plain NumPy versions and of the recipe itself."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z, row

from simstudy import Response, SimstudyError, Step, Study, check_part
from simstudy import designs as d
from simstudy.engine.scenario import Scenario
from simstudy.estimands import Gini, Mean, Quantile, Ratio, Regression, Total
from simstudy.estimands.base import Questions
from simstudy.estimators import Weighted
from simstudy.estimators.analysis import RecipeAnalysis
from simstudy.populations import Data
from simstudy.strategies import Strategy
from simstudy.variances import Bootstrap, Brr
from simstudy.weighting import Classes, Impute, Propensity, Rake, Trim
from simstudy.weighting.peers import near_in_score

RNG = np.random.default_rng(5)
TABLE = pd.DataFrame(
    {"x": RNG.lognormal(0, 0.6, 500), "g": RNG.choice(list("ab"), 500), "h": RNG.integers(2, size=500)}
)
TABLE = TABLE.assign(y=4 * TABLE["x"] + RNG.gamma(2, size=500), one=1, v=1 + TABLE["x"] + RNG.gamma(3, size=500))
POPULATION, N = Data(data=TABLE, categories=["g"]), 90
UNITS, ITEMS = Response(unit="expit(2 - x)"), Response(unit=0.85, items={"y": 0.7, "v": 0.8})
ESTIMANDS = (Total(by="h"), Mean(by="h"), Ratio(over="v"), Regression(terms=["x"]))


def survey(response, questions):
    scenario = Scenario(POPULATION, d.Pareto(power=1), Strategy(), N, (), response=response, questions=questions)
    return scenario.sample(scenario.draws(POPULATION.frame(), 1, 0, range(1)), Weighted())[1]


def analysis(steps, response, estimands=ESTIMANDS):
    questions = Questions(estimands)
    batch = survey(response, questions)
    with np.errstate(all="ignore"):
        found = RecipeAnalysis(batch, Weighted(steps=steps).steps, questions.blocks(batch.frame))
        found.linearised()
    return found


def rerun_with_each_unit_nudged(found):
    with np.errstate(all="ignore"):
        up, down = (found.again(1 + side * 1e-5 * np.eye(N)[None], 1)[0] for side in (1, -1))
    return (up - down) / 2e-5


def assert_close(ours, theirs, share=1e-5):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=share * np.abs(theirs).max())


RECIPES = [
    ["classes"],
    ["propensity"],
    ["propensity", "classes", "calibrate"],
    ["equalise"],
    {"trim": {"upper": 1.4}},
    {"classes": {}, "trim": {"upper": 1.4}, "poststratify": {}},
    {"calibrate": {}, "trim": {"upper": 1.4}, "equalise": {}},
    *({"impute": {"method": method}} for method in ("mean", "ratio", "regression")),
    {"impute": {"method": "regression"}, "trim": {"upper": 1.4}, "calibrate": {}},
    {"classes": {}, "impute": {"method": "ratio"}, "equalise": {}},
]


@pytest.mark.parametrize("response", [UNITS, ITEMS], ids=["units", "items"])
@pytest.mark.parametrize("steps", RECIPES, ids=str)
def test_the_effect_of_selection_is_the_derivative_by_a_units_factor(steps, response):
    found = analysis(steps, response)
    ours, theirs = found._linearisation._all_effects.of_selection()[0], rerun_with_each_unit_nudged(found)
    for cell in range(ours.shape[1]):
        assert_close(ours[:, cell], theirs[:, cell])


def by_classes(rows, r):
    rates = (rows["d"] * r).groupby(rows["g"]).transform("sum") / rows["d"].groupby(rows["g"]).transform("sum")
    return np.sum(rows["d"] * r * rows["y"] / rates), rates


def by_propensity(rows, r):
    matrix, weights, beta = (
        np.column_stack([np.ones(N), rows["x"], rows["g"] == "b"]),
        rows["d"].to_numpy(),
        np.zeros(3),
    )
    for _ in range(30):
        p = 1 / (1 + np.exp(-matrix @ beta))
        beta += np.linalg.solve(matrix.T @ (matrix * (weights * p * (1 - p))[:, None]), matrix.T @ (weights * (r - p)))
    return np.sum(weights * r * rows["y"] / p), p


def by_ratio(rows, r):
    def in_class(values):
        return (rows["d"] * values).groupby(rows["g"]).transform("sum")

    filled = r * rows["y"] + (1 - r) * rows["x"] * in_class(r * rows["y"]) / in_class(r * rows["x"])
    return np.sum(rows["d"] * filled), in_class(r * rows["x"]) / in_class(rows["x"])


@pytest.mark.parametrize(
    ("step", "oracle"), [(Classes(), by_classes), (Propensity(), by_propensity), (Impute(method="ratio"), by_ratio)]
)
def test_the_variance_adds_the_derivative_by_each_response(step, oracle):
    found = analysis([step], UNITS, (Total(),))
    batch, r = found.batch, 1.0 * found.batch.responded[0]
    rows = TABLE.iloc[batch.units[0]].reset_index(drop=True).assign(d=1 / batch.pi[0])
    gains = np.array([oracle(rows, r + nudge)[0] - oracle(rows, r - nudge)[0] for nudge in 1e-5 * np.eye(N)]) / 2e-5
    chances = oracle(rows, r)[1]
    of_design = batch.variance(rerun_with_each_unit_nudged(found).T)[0]
    assert found.linearised()[0, 0] == pytest.approx(of_design + np.sum(r * batch.pi[0] * (1 - chances) * gains**2))


def test_an_item_that_is_left_out_is_a_phase_too():
    found = analysis([], Response(items={"y": 0.7}), (Total(),))
    batch, seen = found.batch, found.batch.observed("y")[0]
    z = np.nan_to_num(batch.y / batch.pi)
    assert found.linearised()[0] == pytest.approx(batch.variance(z) + (1 - seen.mean()) * np.sum(batch.pi * z**2))


def test_the_hot_decks_variance_is_that_of_a_donors_residual_for_all_who_take_it():
    found = analysis([Impute(method="hot_deck", categories=[])], Response(items={"y": 0.6}), (Total(),))
    batch, seen, filled = found.batch, found.batch.observed("y")[0], found.sample.column("y")[0, 0]
    w, y = 1 / batch.pi[0], np.nan_to_num(batch.y[0])
    mean, rate = np.average(y, weights=w * seen), np.average(seen, weights=w)
    takers = (filled[None] == y[:, None]) & ~seen
    gains, drawn = seen * (w + takers @ w) * (y - mean), (takers @ w**2) * (y - mean) ** 2
    expected = batch.variance((w * mean + gains)[None])[0] + np.sum(((1 - rate) * gains**2 + rate * drawn) / w)
    assert found.linearised()[0, 0] == pytest.approx(expected, rel=1e-6)


class ToSize(Step):
    def adjust(self, sample):
        return sample.weights * sample.frame.size / sample.weights.sum(axis=-1, keepdims=True)


class ToSizeWithHook(ToSize):
    def pass_back(self, sample, weights, influence):
        influence.weights -= weights[:, 0, :, None] / sample.frame.size * influence.weights.sum(axis=1, keepdims=True)


class InPlace(Step):
    def adjust(self, sample):
        sample.weights *= sample.frame.size / sample.weights.sum(axis=-1, keepdims=True)
        return sample.weights


class OwnClasses(Classes):
    def adjust(self, sample):
        return super().adjust(sample)


class ByRate(Step):
    """It reads who responded, and not the weights so far."""

    adjusts_for_nonresponse = True

    def adjust(self, sample):
        responding = sample.design_weights * sample.batch.responded[:, None]
        return responding * sample.design_weights.sum(axis=-1, keepdims=True) / responding.sum(axis=-1, keepdims=True)


class Cap(Step):
    def adjust(self, sample):
        return np.minimum(sample.weights, 6.0)


def variances(steps, response=UNITS, design="srswor", **keys):
    study = Study(
        population=POPULATION,
        design=design,
        n=N,
        response=response,
        estimand=ESTIMANDS,
        estimators=Weighted(steps=steps),
        **{"replicates": 3} | keys,
    )
    return study.run().replicates()["variance_linearised"]


@pytest.mark.parametrize("step", [ToSize(), ToSizeWithHook(), InPlace()])
@pytest.mark.parametrize("before", [[], ["propensity"], ["impute"]])
def test_a_users_step_has_the_variance_of_the_shipped_one(step, before):
    expected = variances([*before, Rake(categories=["one"])])
    np.testing.assert_allclose(variances([*before, step]), expected, rtol=1e-5)


def test_a_subclass_with_another_adjust_loses_the_derivative_and_gets_it_numerically():
    assert not OwnClasses().has_own_derivative()
    assert ToSizeWithHook().has_own_derivative()
    np.testing.assert_allclose(variances([OwnClasses()]), variances([Classes()]), rtol=1e-5)


def test_a_step_that_reads_the_response_itself():
    """A unit's response is changed whole, as a jackknife would, so the two agree up to about 1 / n."""
    keys = {"design": "census", "response": Response(unit=0.6)}
    np.testing.assert_allclose(variances([ByRate()], **keys), variances([Classes(categories=[])], **keys), rtol=0.02)


def test_a_capped_unit_keeps_its_part_in_the_variance():
    found = analysis([Cap()], None, (Total(),))
    z = np.minimum(1 / found.batch.pi, 6) * found.batch.y
    assert 0.1 < np.mean(found.batch.pi < 1 / 6) < 0.9
    assert found.linearised()[0] == pytest.approx(found.batch.variance(z), rel=1e-3)


def test_a_numerical_derivative_has_the_same_bits_in_any_batch():
    check_part(Weighted(steps=[ByRate(), Cap()]), response=Response(unit=0.7), design="poisson")


def test_a_hook_that_returns_another_shape_is_named():
    class Flat(ToSize):
        def pass_back(self, sample, weights, influence):
            influence.weights = influence.weights.sum(axis=2)

    with pytest.raises(SimstudyError, match="pass_back of the step flat must keep the shape"):
        variances([Flat()])


def test_a_wrong_hook_is_caught():
    class Halving(ToSize):
        def pass_back(self, sample, weights, influence):
            influence.weights *= 0.5

    class Returning(ToSize):
        def pass_back(self, sample, weights, influence):
            return influence.weights * 0.5

    check_part(ToSizeWithHook(), design="pareto")
    with pytest.raises(SimstudyError, match="times the variance that its adjust gives"):
        check_part(Halving())
    with pytest.raises(SimstudyError, match="must change influence, and return nothing"):
        check_part(Returning())


def test_a_unit_that_a_resample_holds_twice_is_trimmed_as_two_units():
    found = analysis([Trim(upper=1.4)], None, (Total(),))
    times = RNG.integers(3, size=N)
    weights, y = np.repeat(1 / found.batch.pi[0], times), np.repeat(found.batch.y[0], times)
    cap = 1.4 * weights.mean()
    for _ in range(200):
        cut = np.maximum(weights - cap, 0).sum()
        weights = np.where(weights >= cap, cap, weights + cut / np.sum(weights < cap))
    assert found.again(1.0 * times[None, None], 1)[0, 0, 0] == pytest.approx(weights @ y)


def assert_unbiased(results, variance, allowance=0.0, **keys):
    found = row(results, "weighted", f"variance_bias_{variance}", **keys)
    assert abs(found["value"]) <= Z * found["mcse"] + allowance, found


def test_trimmed_weights_on_a_skewed_frame():
    trimmed = Weighted(steps={"trim": {"upper": 3}})
    results = Study(population="midwest", design=d.Pareto(power=1), n=60, estimators=trimmed, replicates=4000).run()
    assert_unbiased(results, "linearised", 0.1)


HALF_MISSING = {
    "population": Data(data=pd.DataFrame({"x": (x := RNG.uniform(1, 3, 20_000)), "y": x * RNG.gamma(9, size=20_000)})),
    "n": 200,
    "response": Response(items={"y": 0.5}),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hot_deck", "nearest", "predictive_mean"])
def test_donors_are_linearised_for_any_estimand(method):
    estimands = [Mean(), Quantile(), Gini()]
    steps = Weighted(steps=[Impute(method=method)])
    results = Study(design="srswor", estimand=estimands, estimators=steps, replicates=3000, **HALF_MISSING).run()
    for estimand in estimands:
        assert_unbiased(results, "linearised", 0.03, estimand=estimand.label)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "method"), [(d.Srswor(), Bootstrap(resamples=40)), (d.Ppstrat(power=0, per_stratum=2), Brr())]
)
def test_reimputation_gives_each_copy_its_own_donor(design, method):
    steps = Weighted(steps=[Impute(method="hot_deck")])
    study = Study(design=design, estimand="mean", estimators=steps, variances=method, replicates=3000, **HALF_MISSING)
    assert_unbiased(study.run(), method.label)


def test_reimputation_has_the_same_bits_in_any_batch():
    keys = {"response": Response(unit=0.7), "design": "poisson", "variances": Bootstrap(resamples=5)}
    for steps in ([Impute(method="hot_deck")], [Impute(method="hot_deck"), ToSize()], [Impute(method="nearest")]):
        check_part(Weighted(steps=steps), **keys)


def test_a_resamples_donors_do_not_depend_on_the_block_that_it_is_in():
    found, factors = analysis([Impute(method="hot_deck")], ITEMS), np.ones((1, 4, N))
    with np.errstate(all="ignore"):
        together, later = found.again(factors, 1), found.again(factors[:, 2:], 3)
    assert np.array_equal(together[:, 2:], later)
    assert not np.array_equal(together[:, :2], later)


def test_a_donors_own_value_has_half_the_share_of_each_neighbours():
    y, everyone = 10.0 ** np.arange(12)[None], np.ones((1, 12), bool)
    alternatives = near_in_score(y, np.zeros((1, 12)), everyone, np.zeros((1, 12), int), np.arange(12)[None])
    mean = sum(values * share for values, share in alternatives)[0]
    for unit, neighbours in ((0, range(1, 9)), (6, [2, 3, 4, 5, 7, 8, 9, 10]), (11, range(3, 11))):
        assert mean[unit] == pytest.approx(y[0, unit] / 16 + y[0, list(neighbours)].mean() * 15 / 16)
