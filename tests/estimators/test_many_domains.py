"""Many domains need no array of units × domains, and get the variances that one would give."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_same, assert_same_but_for_rounding, run_now, samples

from simstudy import Estimates, Estimator, Response, Study
from simstudy.designs import Poisson, Ppswor, Srswor, Srswr, Stratified, Systematic, TwoStage
from simstudy.estimands import Mean, Quantile, Ratio, Total
from simstudy.estimands.base import Questions
from simstudy.estimators import Greg, HorvitzThompson, Weighted, fast_path, linearisation, many_domains
from simstudy.populations import Formula
from simstudy.weighting import Rake

DISTRICTS = Formula(
    size=900,
    categories=("sex", "band"),
    columns={
        "town": "1 + floor(40 * ((groups(900) - 0.5) / 900) ** 1.4)",
        "region": "cut(town, [1, 12, 25], ['capital', 'north', 'mid', 'south'])",
        "district": "where(uniform() < 0.5, 1 + town % 34, 1 + floor(34 * uniform() ** 2))",
        "sex": "choice(['f', 'm'])",
        "band": "choice(3)",
        "x": "lognormal(0, 0.9)",
        "y": "5 * x + 2 * normal(per=town) + normal() + band",
        "z": "bernoulli(0.4)",
        "large": "1e7 + normal()",
    },
)
RECIPES = {
    "plain": {},
    "raked": {"rake": {}},
    "classes": {"classes": {"categories": ["sex"]}, "calibrate": {}},
    "propensity": {"propensity": {}, "poststratify": {}},
}
ESTIMATORS = ["ht", "ratio", "greg", *(Weighted(name=name, steps=steps) for name, steps in RECIPES.items())]
ESTIMANDS = [Total(by="district"), Mean(of=["y", "z"], by="district", where="x > 0.3"), Ratio(by="district")]
TWO_STAGE = TwoStage(cluster="town", take=8, by="region", first="ppswor")
DESIGNS = {
    "srswor": (Srswor(), 200),
    "pps with certain units": (Ppswor(power=1.0), 300),
    "systematic": (Systematic(power=1.0), 301),
    "one from a stratum": (Stratified(by="town", allocation="equal", minimum=1, lonely="average"), 60),
    "no variance": (Srswor(by="town", allocation="equal", minimum=1), 60),
    "pairs of strata": ("ppstrat", 151),
    "poisson": (Poisson(), 200),
    "with replacement": (Srswr(), 200),
    "two stages": (TWO_STAGE, 22),
    "lone draws removed": (TwoStage(cluster="town", take=1, lonely="remove"), 30),
}
RESPONSES = {"everyone": None, "nonresponse": Response(unit="expit(1 + band / 2)", items={"z": 0.8})}


def study(design, n, estimators=ESTIMATORS, estimand=ESTIMANDS, **more):
    keys = {"estimators": estimators, "estimand": estimand, "replicates": 3} | more
    return Study(population=DISTRICTS, design=design, n=n, **keys)


def run_with_arrays(monkeypatch, study):
    with monkeypatch.context() as patch:
        for module in (fast_path, linearisation):
            patch.setattr(module, "MANY_DOMAINS", 10**6)
        return run_now(study)


@pytest.fixture
def precise(monkeypatch):
    """For each variance of the fast path, whether it was kept."""
    kept, compute = [], many_domains.sparse_variances

    def recording(*arguments):
        variances = compute(*arguments)
        kept.extend((variances != many_domains.IMPRECISE).ravel())
        return variances

    for name in ("ht", "ratio", "greg", "sparse_effects"):
        monkeypatch.setattr(f"simstudy.estimators.{name}.sparse_variances", recording)
    return kept


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("response", RESPONSES)
def test_the_fast_path_equals_the_arrays(monkeypatch, precise, design, response):
    given = study(*DESIGNS[design], response=RESPONSES[response])
    assert_same_but_for_rounding(run_now(given), run_with_arrays(monkeypatch, given))
    assert np.mean(precise) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "response",
    [Response(unit=0.8, items={"district": 0.9}), Response(unit=0.8, per="town")],
    ids=["unknown domains", "in groups"],
)
def test_other_kinds_of_nonresponse(monkeypatch, response):
    given = study(TWO_STAGE, 22, response=response, variances="linearised")
    assert_same_but_for_rounding(run_now(given), run_with_arrays(monkeypatch, given))


def test_totals_against_the_textbook():
    frame, n = DISTRICTS.frame(), 200
    batch = samples(Srswor(), frame, n)
    in_domain = batch.y[0][:, None] * (frame.classes("district")[0][batch.units[0], None] == np.arange(34))
    for estimator in (HorvitzThompson(), Weighted()):
        _, *cells = estimator.estimate_all(batch, Questions((Total(by="district"),)))
        np.testing.assert_allclose([each.estimate[0] for each in cells], 900 * in_domain.mean(axis=0))
        variances = [next(iter(each.variances.values()))[0] for each in cells]
        np.testing.assert_allclose(variances, 900 * (900 / n - 1) * in_domain.var(axis=0, ddof=1))


def test_terms_that_cancel_cost_no_digits(monkeypatch, precise):
    """Each domain is a stratum whose values differ in their eighth digit, or is calibrated to its own total."""
    calibrated = Weighted(name="by_town", steps={"calibrate": {"categories": [], "by": "town"}})
    estimators, totals = ["ht", "ratio", "weighted", calibrated], Total(of=["large", "x"], by="town")
    given = study(Srswor(by="town", allocation="equal"), 200, estimators, totals)
    results = run_now(given)
    assert_same_but_for_rounding(results, run_with_arrays(monkeypatch, given))
    assert 0 < np.mean(precise) < 0.9
    assert_same(results, run_now(given, batch_size=1))


def test_the_batch_changes_no_bit():
    given = study(TWO_STAGE, 22, response=RESPONSES["nonresponse"], replicates=5)
    assert_same(run_now(given, batch_size=5), run_now(given, batch_size=2))


def test_a_few_domains_at_a_time_give_the_bits_of_all_together(monkeypatch):
    estimators = [Weighted(name="imputed", steps={"impute": {}, "trim": {"upper": 3}}), "raked"]
    estimands = [Mean(of=["y", "z"], by="district"), Quantile(p=[0.3, 0.5], by="region")]
    keys = {"response": RESPONSES["nonresponse"], "variances": ["linearised", "bootstrap", "model"]}
    given = study(Poisson(), 200, estimators, estimands, **keys)
    together = run_now(given)
    monkeypatch.setattr(linearisation, "_MOST_EFFECTS", 3000)
    assert_same(together, run_now(given))


class Expansion(Estimator):
    def estimate(self, batch):
        return Estimates((batch.y / batch.pi).sum(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [Greg(), Weighted(steps={"rake": {}}), Weighted(steps={"trim": {"upper": 3}}), Expansion()],
    ids=["a formula", "a regression", "another step", "a plug-in"],
)
def test_memory_is_far_below_units_times_domains(monkeypatch, estimator):
    monkeypatch.setattr(linearisation, "_MOST_EFFECTS", 100_000)
    monkeypatch.setattr("simstudy.core.frame._MOST_KEPT", 100_000)
    columns = {"d": "groups(400)", "a": "choice(3)", "x": "gamma(2, 1)", "y": "x + normal()"}
    keys = {"design": "srswor", "n": 15_000, "estimators": estimator, "estimand": Total(by="d"), "replicates": 1}
    given = Study(population=Formula(size=20_000, categories=("a",), columns=columns), **keys)
    given.run(workers=1)
    tracemalloc.start()
    given.run(workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 15_000 * 400 / 3


class Doubled(HorvitzThompson):
    def estimate(self, batch):
        return super().estimate(batch.with_y(2 * batch.y))


class TakenAsGiven(Rake):
    def pass_back(self, sample, weights, influence):
        pass


@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        (Srswor(by="town", allocation="equal", minimum=1, lonely="adjust"), HorvitzThompson()),
        (Srswor(), Doubled()),
        (Srswor(), Weighted(steps=[TakenAsGiven()])),
    ],
    ids=["lone draws adjusted", "a subclass of a formula", "a subclass of a step"],
)
def test_what_has_no_fast_path_gets_the_arrays(monkeypatch, design, estimator):
    given = study(design, 60, estimator, Total(by="district"))
    assert_same(run_now(given), run_with_arrays(monkeypatch, given))
