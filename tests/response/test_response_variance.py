"""Response as a phase of sampling: against every sample and every response pattern of a tiny population."""

import itertools
from typing import ClassVar

import numpy as np
import pytest
from helpers import Z, data, row

from simstudy import Batch, Estimand, Estimates, Estimator, Frame, Response, Stage, Step, Study
from simstudy import designs as d
from simstudy.estimands import Mean, Total
from simstudy.estimands.base import Questions
from simstudy.estimators import Weighted
from simstudy.samples.response_phase import ResponsePhase
from simstudy.samples.streams import streams_for
from simstudy.variances import Bootstrap, Brr, Jackknife, Linearised
from simstudy.weighting import Calibrate, Classes

Y = np.array([3.0, 8, 1, 20, 5, 13])
HOME = np.array([0, 0, 1, 1, 1, 2])
CHANCES = np.array([0.5, 0.5, 0.8, 0.8, 0.8, 0.8])
FRAME = Frame({"y": Y, "p": CHANCES})


class ByChances(Step):
    adjusts_for_nonresponse: ClassVar[bool] = True

    def adjust(self, sample):
        return sample.weights / sample.column("p")

    def pass_back(self, sample, weights, influence):
        pass


def srswor():
    return [(units, 0.5, [Stage()], 1 / 20) for units in itertools.combinations(range(6), 3)]


def census():
    return [(range(6), 1.0, [Stage()], 1.0)]


def take_all():
    stage = Stage(stratum=[0, 0, 1, 1])
    return [((*pair, 4, 5), [0.5, 0.5, 1, 1], [stage], 1 / 6) for pair in itertools.combinations(range(4), 2)]


def with_replacement():
    p = np.arange(1, 7) / 21
    draws = map(list, itertools.product(range(6), repeat=2))
    return [(units, 2 * p[units], [Stage("replacement")], p[units].prod()) for units in draws]


def clusters():
    """Pairs of units, which cut across the homes."""
    stage = Stage(cluster=[0, 0, 1, 1], pi=2 / 3)
    pairs = itertools.combinations(range(3), 2)
    return [((2 * a, 2 * a + 1, 2 * b, 2 * b + 1), 2 / 3, [stage], 1 / 3) for a, b in pairs]


def certain_clusters():
    stages = [Stage(cluster=[0, 0, 1, 1], pi=1.0), Stage(pi=2 / 3)]
    halves = itertools.product(itertools.combinations(range(3), 2), itertools.combinations(range(3, 6), 2))
    return [((*first, *second), 2 / 3, stages, 1 / 9) for first, second in halves]


def poisson():
    pi, rows = np.array([0.3, 0.9, 0.5, 1.0, 1.0, 0.6]), []
    for taken in map(np.array, itertools.product([True, False], repeat=6)):
        if chance := np.where(taken, pi, 1 - pi).prod():
            rows.append((np.flatnonzero(taken), pi[taken], [Stage("poisson")], chance))
    return rows


def expectations(samples, method, groups):
    """The true variance of the total with known chances, and the expectation of its estimate."""
    firsts = np.unique(groups, return_index=True)[1]
    patterns = np.array(list(itertools.product([True, False], repeat=len(firsts))))
    of_patterns = np.where(patterns, CHANCES[firsts], 1 - CHANCES[firsts]).prod(axis=1)
    variance = estimated = 0.0
    for units, pi, stages, chance in samples:
        places = np.tile(list(units), (len(patterns), 1))
        responded = patterns[:, groups[places[0]]]
        batch = Batch(FRAME, places, pi, stages=stages, responded=responded)
        if len(firsts) < len(Y):
            batch = batch.replace(answers=batch.answers.replace(groups=np.where(responded, groups[places], -1)))
        (found,) = Weighted(steps=[ByChances()]).estimate_all(batch, Questions((Total(),), (method,)))
        variance += chance * of_patterns @ (found.estimate - Y.sum()) ** 2
        estimated += chance * of_patterns @ found.variances[method.label]
    return variance, estimated


@pytest.mark.parametrize("samples", [srswor, census, take_all, with_replacement, clusters, certain_clusters, poisson])
def test_the_linearised_variance_is_unbiased(samples):
    variance, estimated = expectations(samples(), Linearised(), np.arange(6))
    assert estimated == pytest.approx(variance, rel=1e-12)


@pytest.mark.parametrize("samples", [census, poisson])
def test_it_is_unbiased_where_homes_respond_together_and_draws_are_independent(samples):
    variance, estimated = expectations(samples(), Linearised(), HOME)
    assert estimated == pytest.approx(variance, rel=1e-12)


def test_it_is_unbiased_where_the_clusters_respond_as_wholes():
    variance, estimated = expectations(clusters(), Linearised(), np.array([0, 0, 1, 1, 2, 2]))
    assert estimated == pytest.approx(variance, rel=1e-12)


@pytest.mark.parametrize("groups", [np.arange(6), HOME])
def test_the_jackknife_of_a_census_is_unbiased(groups):
    variance, estimated = expectations(census(), Jackknife(), groups)
    assert estimated == pytest.approx(variance, rel=1e-12)


@pytest.mark.parametrize("method", [Jackknife(), Brr(), Brr(rho=0.3)])
def test_replicate_methods_lack_only_the_correction_of_the_sampled_stratum(method):
    variance, estimated = expectations(take_all(), method, np.arange(6))
    assert estimated == pytest.approx(variance + 4 * np.var(Y[:4], ddof=1), rel=1e-12)


def test_the_jackknife_counts_a_unit_that_is_drawn_twice_as_responding_once():
    variance, estimated = expectations(with_replacement(), Jackknife(), np.arange(6))
    assert estimated == pytest.approx(variance, rel=1e-12)


KNOWN = Weighted(steps={"propensity": {"known": True}}, name="known")


def assert_unbiased(results, estimator, variance, allowance=0.0, **keys):
    found = row(results, estimator, f"variance_bias_{variance}", **keys)
    assert abs(found["value"]) <= Z * found["mcse"] + allowance, found


@pytest.mark.slow
@pytest.mark.parametrize("design", ["stratified", "ppswr", "census"])
def test_a_business_survey_with_nonresponse(design):
    keys = {"n": 100} if design != "census" else {}
    results = Study(
        population="midwest",
        design=design,
        response=Response(unit=0.8),
        estimand="total",
        estimators=[KNOWN, "ht"],
        variances=["linearised", "jackknife"],
        replicates=3000,
        **keys,
    ).run()
    for estimator, variance in itertools.product(["known", "ht"], ["linearised", "jackknife"]):
        assert_unbiased(results, estimator, variance)


RNG = np.random.default_rng(8)
KIND, X = RNG.integers(2, size=600), RNG.lognormal(0, 0.4, 600)
VOLUNTEERS = data(x=X, kind=KIND, y=3 * X + KIND + (3 - 2 * KIND) * RNG.normal(size=600), home=np.arange(600) // 3)
VOLUNTEERS = VOLUNTEERS.replace(categories=["kind"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "steps", [["classes"], ["propensity"], ["rake"], ["calibrate"], ["impute"], {"impute": {"method": "hot_deck"}}]
)
def test_a_self_selected_sample_has_its_variance_and_covers(steps):
    """The kind that responds less is the one that varies more, so one response rate for all would not do."""
    results = Study(
        population=VOLUNTEERS,
        design="census",
        response=Response(unit="where(kind == 0, 0.3, 0.9)"),
        estimand=Mean(),
        estimators=Weighted(steps=steps),
        variances=["linearised", Bootstrap(resamples=20)],
        interval="t",
        replicates=3000,
    ).run()
    for variance in ("linearised", "bootstrap"):
        assert_unbiased(results, "weighted", variance, 0.02)
        assert 92.5 < row(results, "weighted", f"coverage_{variance}")["value"] < 97


def test_a_census_has_the_degrees_of_freedom_of_those_who_responded():
    whole = d.Census().draw_in_full(VOLUNTEERS.frame(), 600, streams_for("tests", 0, 2))
    for response, members in ((Response(unit=0.5), 1), (Response(unit=0.5, per="home"), 3)):
        batch = response.applied(whole, ())
        assert batch.degrees_of_freedom().tolist() == (batch.responded.sum(axis=1) / members - 1).tolist()
    batch = Response(unit=0.5).applied(whole, ())
    of_kinds = batch.domain_degrees_of_freedom(np.where(batch.responded, KIND, -1), 2)
    assert of_kinds[:, 1].tolist() == (batch.responded @ KIND - 1).tolist()
    assert np.isinf(Response(unit=1).applied(whole, ()).domain_degrees_of_freedom(np.tile(KIND, (2, 1)), 2)).all()


class OwnTotal(Estimand):
    def statistic(self, data):
        return (data.weights * data.y).sum(axis=-1)


class OwnFormula(Estimator):
    takes_padding = True

    def estimate(self, batch):
        return Estimates((batch.y / batch.pi).cumsum(axis=1)[:, -1])


@pytest.mark.parametrize("design", ["stratified", "poisson"])
def test_parts_with_no_derivative_get_what_resampling_misses_too(design):
    keys = {"population": "midwest", "design": design, "n": 60, "response": Response(unit=0.8), "replicates": 4}
    shipped, own_estimand, own_formula = (
        Study(estimand=estimand, estimators=estimator, variances="jackknife", **keys).run().replicates()
        for estimand, estimator in (("total", "weighted"), (OwnTotal(), "weighted"), ("total", OwnFormula()))
    )
    for own in (own_estimand, own_formula):
        np.testing.assert_allclose(own["variance_jackknife"], shipped["variance_jackknife"], rtol=1e-9)


def census_of_volunteers(response, estimand, estimators, replicates=3000, **keys):
    keys = {"population": VOLUNTEERS, "design": "census", "replicates": replicates} | keys
    return Study(response=response, estimand=estimand, estimators=estimators, **keys).run()


def test_a_later_calibration_refines_the_chances():
    response, steps = Response(unit="1 / (1 + x ** 2)"), [Classes(), Calibrate(distance="raking")]
    one, both = (
        row(
            census_of_volunteers(response, Mean(), Weighted(steps=[step, steps[1]])),
            "weighted",
            "variance_bias_linearised",
        )
        for step in (ClassesWhoseChancesStand(), steps[0])
    )
    assert abs(both["value"]) < abs(one["value"]) - 0.02


class ClassesWhoseChancesStand(Classes):
    def asks_truth(self):
        return ("response_chances",)


def test_the_odds_of_a_calibration_are_scaled_to_the_weight_that_is_missing():
    phase = ResponsePhase(np.full((1, 4), 0.5), np.array([[True, True, True, False]]))
    chances = phase.chances_from(np.array([[1.2, 1.6, 0.9, 1]]))
    assert chances[0, :3] == pytest.approx([1 / 1.25, 1 / 1.75, 1])


@pytest.mark.slow
@pytest.mark.parametrize("estimand", [Total(by="kind"), Total(where="kind == 1")])
def test_an_unanswered_domain_is_a_phase_for_recipes_and_formulas(estimand):
    keys = {"population": VOLUNTEERS.replace(categories=[]), "variances": ["linearised", "jackknife"]}
    results = census_of_volunteers(Response(items={"kind": 0.6}), estimand, ["weighted", "ht", "ratio"], **keys)
    for estimator, variance in itertools.product(["weighted", "ht", "ratio"], keys["variances"]):
        assert_unbiased(results, estimator, variance, **({"domain": "1"} if estimand.by else {}))


def test_homes_respond_together_while_items_go_unanswered_one_by_one():
    results = census_of_volunteers(Response(unit=0.9, per="home", items={"y": 0.6}), Total(), ["ht", "weighted"])
    assert_unbiased(results, "ht", "design", 0.1)
    assert_unbiased(results, "weighted", "linearised")


def test_a_census_has_woodruffs_variance_by_any_method():
    rows = census_of_volunteers(Response(unit=0.5), "quantile", "weighted", 5, variances=["linearised", "bootstrap"])
    np.testing.assert_allclose(rows.replicates()["variance_bootstrap"], rows.replicates()["variance_linearised"])


def test_resampling_clusters_that_may_come_twice_misses_only_their_chance_of_that():
    stages = [Stage("replacement", cluster=[0, 0, 1, 1], pi=0.4), Stage(pi=0.5)]
    assert Batch(FRAME, [[0, 1, 2, 3]], 0.2, stages=stages).uncounted(resampling=True).of_units == pytest.approx(0.2)
