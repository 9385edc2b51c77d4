"""Volunteers with a reference sample, against plain NumPy on the same samples."""

import numpy as np
import pytest
from helpers import assert_near, assert_same, row
from scipy.optimize import fsolve
from scipy.special import expit

from simstudy import Estimates, Estimator, Response, SimstudyError, Step, Study
from simstudy.designs import Poisson, Srswor
from simstudy.estimands import Mean, Total
from simstudy.estimators import DoublyRobust, MassImputed, PseudoWeighted, Weighted
from simstudy.estimators.volunteer_path import VolunteerPath
from simstudy.populations import Formula
from simstudy.weighting import Calibrate, Combine, Poststratify, Propensity, Rake
from simstudy.weighting.augmenting import Augment

PEOPLE = Formula(
    size=3000,
    auxiliaries=["a", "b"],
    categories=["kind"],
    columns={
        "a": "normal()",
        "b": "exponential()",
        "kind": "choice(['old', 'young'])",
        "sex": "choice(2)",
        "y": "5 + a + b + (kind == 'old') + normal()",
        "chance": "expit(0.5 * a + 0.3 * b + 0.4 * (kind == 'old'), mean=0.05)",
        "size": "1 + b",
    },
)
TABLE = PEOPLE.frame().table
X = np.column_stack([np.ones(3000), TABLE["a"], TABLE["b"], TABLE["kind"] == "young"])
Y = TABLE["y"].to_numpy()
REFERENCE = {"design": "ppswr", "design.measure": "size", "n": 200, "observes": ["a", "b", "kind", "sex"]}
VOLUNTEERS = Poisson(measure="chance", volunteer=True)


def study(estimators, reference=None, **keys):
    keys = {"population": PEOPLE, "design": VOLUNTEERS, "n": 150, "estimand": "mean", "replicates": 1} | keys
    return Study(samples={"reference": REFERENCE | (reference or {})}, estimators=estimators, **keys)


def first_samples(**keys):
    """The volunteers, the reference sample, its design weights, and who of it responded."""
    seen = []

    class Looks(Estimator):
        def estimate(self, batch):
            other = batch.sample("reference")
            responded = np.ones(200) if other.responded is None else other.responded[0]
            seen.append((batch.units[0], other.units[0], 1 / other.pi[0], responded))
            return Estimates(np.zeros(len(batch)))

    study(Looks(), **keys).run()
    return seen[0]


def by_hand(name, v, r, times, d):
    """`times` says how often each volunteer counts."""
    beta = fsolve(lambda b: X[r].T @ (d * expit(X[r] @ b)) - times @ X[v], [-3, 0, 0, 0], xtol=1e-13)
    w, root = times / expit(X[v] @ beta), np.sqrt(times)
    m = X @ np.linalg.lstsq(X[v] * root[:, None], Y[v] * root, rcond=None)[0]
    raked = fsolve(lambda b: X[v].T @ (times * np.exp(X[v] @ b)) - d @ X[r], [3, 0, 0, 0], xtol=1e-13)
    young = X[v, 3] == 1
    return {
        "pseudo_weighted": w @ Y[v] / w.sum(),
        "mass_imputed": d @ m[r] / d.sum(),
        "doubly_robust": d @ m[r] / d.sum() + w @ (Y[v] - m[v]) / w.sum(),
        "linear": d @ m[r] / d.sum(),
        "raking": times * np.exp(X[v] @ raked) @ Y[v] / d.sum(),
        "cells": d
        @ np.where(X[r, 3], *(np.average(Y[v][each], weights=times[each]) for each in (young, ~young)))
        / d.sum(),
    }[name]


ESTIMATORS = {
    "pseudo_weighted": PseudoWeighted(),
    "mass_imputed": MassImputed(),
    "doubly_robust": DoublyRobust(),
    "linear": Weighted(steps=[Calibrate(using="reference")]),
    "raking": Weighted(steps=[Calibrate(using="reference", distance="raking")]),
    "cells": Weighted(steps=[Poststratify(using="reference")]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("reference", [{}, {"response": Response(unit=0.7)}])
def test_the_estimate_and_its_linearised_variance(name, reference):
    """Each unit's effect is taken numerically, and both samples count as drawn with replacement."""
    v, r, d, responded = first_samples(reference=reference)

    def estimate(factors):
        own = d * factors[len(v) :]
        return by_hand(name, v, r, factors[: len(v)], own * responded * own.sum() / (own @ responded))

    steps = 1e-4 * np.eye(len(v) + 200)
    effects = np.array([estimate(1 + step) - estimate(1 - step) for step in steps]) / 2e-4
    variance = sum(len(each) * each.var(ddof=1) for each in np.split(effects, [len(v)]))
    # A unit that is drawn twice responds but once.
    variance += (1 - responded.mean()) * (responded / d) @ effects[len(v) :] ** 2
    found = study(ESTIMATORS[name], reference).run().replicates().iloc[0]
    assert found["estimate"] == pytest.approx(estimate(np.ones(len(v) + 200)), rel=1e-8)
    assert found["variance_linearised"] == pytest.approx(variance, rel=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_jackknife_deletes_each_unit_of_both_samples():
    v, r, d, _ = first_samples()
    variance, whole = 0, by_hand("doubly_robust", v, r, np.ones(len(v)), d)
    for own in (slice(0, len(v)), slice(len(v), len(v) + 200)):
        m = own.stop - own.start
        for deleted in range(own.start, own.stop):
            factors = np.ones(len(v) + 200)
            factors[own], factors[deleted] = m / (m - 1), 0
            again = by_hand("doubly_robust", v, r, factors[: len(v)], d * factors[len(v) :])
            variance += (m - 1) / m * (again - whole) ** 2
    found = study("doubly_robust", variances="jackknife").run().replicates()
    assert found["variance_jackknife"][0] == pytest.approx(variance, rel=1e-5)


def test_a_users_step_that_reads_the_reference_gets_its_derivative_numerically():
    class ToSize(Step):
        def other_sample(self):
            return "reference"

        def adjust(self, sample):
            size = sample.other("reference").weights.sum(axis=-1, keepdims=True)
            return sample.weights * size / sample.weights.sum(axis=-1, keepdims=True)

    shipped = Calibrate(using="reference", columns=[], categories=[])
    estimators = [Weighted(name="mine", steps=[ToSize()]), Weighted(steps=[shipped])]
    mine, shipped = study(estimators, estimand="total").run().replicates()["variance_linearised"]
    assert mine == pytest.approx(shipped, rel=1e-4)


@pytest.mark.parametrize("estimator", [PseudoWeighted(), MassImputed(), DoublyRobust(selection_columns="a")])
@pytest.mark.parametrize("n", [150, 4])
def test_the_fast_path_gives_what_the_recipe_does(estimator, n, monkeypatch):
    """Four volunteers often lack a category."""
    calls, answers = [], VolunteerPath.answers
    monkeypatch.setattr(VolunteerPath, "answers", lambda *given: calls.append(1) or answers(*given))
    estimators = [estimator.replace(name="fast"), Weighted(name="recipe", steps=estimator.recipe())]
    whole = study(estimators, {"design": "poisson"}, n=n, estimand=["total", "mean"], replicates=30, interval="t")
    found = whole.run(batch_size=30)
    fast, recipe = (found.replicates().set_index("estimator").loc[name] for name in ("fast", "recipe"))
    columns = ["estimate", "critical_value", *(["variance_linearised", "kish_factor", "min_weight"] if n > 4 else [])]
    assert calls and np.allclose(fast[columns], recipe[columns], rtol=1e-6, equal_nan=True)
    assert_same(found, whole.run(batch_size=7))


def test_donors_and_regressors():
    v, r, d, _ = first_samples()
    nearest = Y[v][np.abs(X[r, 1, None] - X[v, 1]).argmin(axis=1)]
    estimators = [
        MassImputed(name="nearest", method="nearest", columns="a", categories=[]),
        MassImputed(name="sklearn", regressor={"_target_": "sklearn.linear_model.LinearRegression"}),
        "mass_imputed",
    ]
    found = (
        study(estimators, estimand=Total(by="sex")).run().replicates().set_index(["estimator", "domain"])["estimate"]
    )
    assert found["nearest", "1"] == pytest.approx(d * (TABLE["sex"].to_numpy()[r] == 1) @ nearest)
    assert found["sklearn", "1"] == pytest.approx(found["mass_imputed", "1"])


def test_volunteers_are_plain_and_marked_until_they_are_weighted():
    results = study(["weighted", "raked", "doubly_robust"], replicates=600).run()
    v = first_samples()[0]
    assert results.replicates().query("estimator == 'weighted'")["estimate"].iloc[0] == pytest.approx(Y[v].mean())
    assert results.summary.query("measure == 'marked_biased'")["estimator"].tolist() == ["weighted"]
    assert any("weighted goes by their plain mean" in note for note in results.notes)
    assert_near(row(results, "doubly_robust", "bias"), 0)


def test_with_no_other_sample_doubly_robust_adjusts_for_nonresponse():
    seen = []

    class Looks(Estimator):
        def estimate(self, batch):
            seen.append(batch.units[0])
            return Estimates(np.zeros(len(batch)))

    keys = {"population": PEOPLE, "design": "census", "response": Response(unit="10 * chance / (1 + 10 * chance)")}
    found = Study(**keys, estimand="mean", estimators=["doubly_robust", Looks()], replicates=1).run().replicates()
    v = seen[0]
    assert found["estimate"][0] == pytest.approx(
        by_hand("doubly_robust", v, np.arange(3000), np.ones(len(v)), np.ones(3000))
    )


def test_the_outcome_models_derivative_under_nonresponse_is_the_numerical_one():
    class Numerical(Augment):
        def adjust(self, sample):
            return super().adjust(sample)

    estimators = [
        Weighted(name=kind.__name__, steps=[Propensity(columns="a"), kind()]) for kind in (Augment, Numerical)
    ]
    keys = {
        "population": PEOPLE,
        "design": "srswr",
        "n": 300,
        "response": Response(unit="expit(1 + a)"),
        "replicates": 1,
    }
    ours, numerical = Study(**keys, estimand="total", estimators=estimators).run().replicates()["variance_linearised"]
    assert ours == pytest.approx(numerical, rel=0.02)


@pytest.mark.slow
def test_results_do_not_depend_on_the_batches_nor_on_other_samples():
    estimators = ["doubly_robust", MassImputed(method="hot_deck"), Weighted(steps=[Rake(using="reference")])]
    keys = {"replicates": 12, "variances": ["linearised", "bootstrap"], "estimand": Mean(by="sex"), "interval": "t"}
    whole = study(estimators, {"design": "poisson", "response": Response(unit=0.8)}, **keys)
    assert_same(whole.run(batch_size=12), whole.run(batch_size=5, workers=2))
    alone = Study(population=PEOPLE, design=VOLUNTEERS, n=150, estimand="mean", replicates=12).run()
    beside = study("weighted", replicates=12).run()
    assert_same(alone, beside)
    assert "Warning: no estimator uses the sample reference." in beside.notes


def test_equal_designs_give_independent_samples():
    keys = {"design": Srswor(), "n": 200, "reference": {"design": Srswor(), "design.measure": None}}
    v, r, *_ = first_samples(**keys)
    assert len(set(v) & set(r)) < 40


@pytest.mark.parametrize(
    ("estimator", "keys", "message"),
    [
        ("ht", {}, "It needs design weights, and volunteers have none"),
        ("pseudo_weighted", {"reference": {"observes": ["a", "kind"]}}, "needs b, which the sample reference does not"),
        ("mass_imputed", {"estimand": Mean(where="size > 2")}, "needs size, which the sample reference does not"),
        (PseudoWeighted(using="referee"), {}, "using=referee, and there is no such further sample. Did you mean"),
        ("pseudo_weighted", {"reference": {"design.volunteer": True}}, "is of volunteers, and so has no weights"),
        (Weighted(steps=[Rake(), Propensity(using="reference")]), {}, "must come first"),
        (Weighted(steps=[Combine()]), {}, "needs weights, and volunteers have none"),
        ("weighted", {"reference": {"observes": ["aa"]}}, "the frame has no column 'aa'"),
        ("weighted", {"reference": {"n": 0}}, "samples.reference.n=0"),
        ("weighted", {"reference": {"design.power": -1}}, "samples.reference.design.power=-1"),
    ],
)
def test_bad_studies_are_refused_before_any_work(estimator, keys, message):
    with pytest.raises(SimstudyError, match=message):
        study(estimator, **keys).run()


def test_an_estimator_says_when_it_lacks_a_sample_or_has_a_choice():
    keys = {"population": PEOPLE, "design": VOLUNTEERS, "n": 150, "estimators": "pseudo_weighted"}
    with pytest.raises(SimstudyError, match="It needs a further sample"):
        Study(**keys).run()
    with pytest.raises(SimstudyError, match="the samples one, two"):
        Study(**keys, samples={"one": {"n": 50}, "two": {"n": 50}}).run()
