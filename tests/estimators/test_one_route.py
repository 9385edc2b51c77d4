"""Each tuned kernel is a fast path: it gives what the general route gives with that estimator's weights."""

import numpy as np
import pytest
from helpers import TOWNS, assert_near, assert_same, row, samples

from simstudy import Batch, Estimates, Response, SimstudyError, Step, Study
from simstudy.designs import Poisson, Ppswor, Srswor, Stratified, TwoPhase, TwoStage
from simstudy.estimands import Quantile, Ratio, Total
from simstudy.estimands.base import Questions
from simstudy.estimators import Calibration, Greg, HorvitzThompson, Optimal, Weighted, WorkingModelTotal
from simstudy.estimators import Ratio as RatioEstimator
from simstudy.estimators.route import Route
from simstudy.populations import EstevaoSarndal, Hmt
from simstudy.samples.structure import Stages
from simstudy.variances import Bootstrap, Jackknife, Linearised

FRAME = TOWNS.frame().replace(gamma=1.5)
DESIGNS = {
    "pps": (Ppswor(), 60),
    "stratified": (Stratified(), 60),
    "random size": (Poisson(), 60),
    "two stages": (TwoStage(cluster="town", take=5), 9),
    "two phases": (TwoPhase(n1=120, second=Stratified(by="region")), 60),
}
KERNELS = [
    HorvitzThompson(),
    RatioEstimator(),
    Greg(columns=["x", "sex"]),
    Greg(intercept=False, gamma=1.0),
    *(
        WorkingModelTotal(kind=kind, model=model, gamma="true")
        for kind in ("blup", "greg")
        for model in ("linear", "minimal")
    ),
]


@pytest.mark.parametrize("estimator", KERNELS, ids=lambda estimator: estimator.label)
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("response", [None, Response(unit=0.8)], ids=["everyone", "nonresponse"])
def test_a_kernel_equals_its_steps(monkeypatch, estimator, design, response):
    # Under srswor and ppswor the GREG's own variance is Henry and Valliant's, which does not centre the residuals.
    variances = Stages.variances
    monkeypatch.setattr(Stages, "variances", lambda self, z, residuals=False: variances(self, z))
    batch = samples(DESIGNS[design][0], FRAME, DESIGNS[design][1], 6)
    batch = response.applied(batch, ()) if response else batch
    methods = (Linearised(),) if design == "two phases" else (Linearised(), Jackknife(), Bootstrap(resamples=5))
    questions = Questions((Total(of=["y", "street"], by="region"),), methods)
    fast = estimator.estimate_all(batch, questions)
    general = Route(estimator.weighting_steps(), formula=None).answers(batch, questions)
    assert len(fast) == len(general) == 8
    for one, other in zip(fast, general, strict=True):
        assert np.isfinite(one.estimate).all()
        np.testing.assert_allclose(one.estimate, other.estimate, rtol=1e-9)
        if estimator.takes_padding:
            for method in methods:
                np.testing.assert_allclose(one.variances[method.label], other.variances[method.label], rtol=1e-8)
        elif estimator.kind == "greg":
            np.testing.assert_allclose(one.variances["design"], other.variances["linearised"], rtol=1e-8)


@pytest.mark.parametrize("model", ["linear", "minimal"])
def test_an_estimated_gamma_gives_what_that_gamma_would_as_the_true_one(model):
    batch, gammas = samples(Ppswor(), FRAME, 40, 3), np.array([0.5, 1.25, 2.0])
    fast = WorkingModelTotal(model=model).estimate(batch.replace(given={"gamma": gammas})).estimate
    steps = WorkingModelTotal(model=model, gamma="true").weighting_steps()
    for r, gamma in enumerate(gammas):
        alone = Batch(FRAME.replace(gamma=gamma), batch.units[[r]], batch.pi[[r]])
        assert Route(steps, None).answers(alone, Questions((Total(),)))[0].estimate == pytest.approx(fast[r])


TABLE = EstevaoSarndal(size=300).frame().table
PHASES = TwoPhase(n1=120, first=Stratified(by="a"), second=Stratified(by="b"))
PHASE_FRAME = FRAME.replace(columns=TABLE.assign(a=TABLE["x1"] > 90, b=np.digitize(TABLE["x2"], [70, 100])))


def values(batch, names):
    return np.stack([batch.column(name)[0] for name in names], axis=1)


def calibrated(weights, x, totals):
    return weights * (1 + x @ np.linalg.solve(x.T @ (weights[:, None] * x), totals - weights @ x))


class ToEarlierPhase(Step):
    """Estevao and Särndal's cases as a step of a user's, on the survey data's two samples."""

    x1: str | None
    x2: str | None

    def adjust(self, sample):
        batch, first = sample.batch, sample.batch.sample("first")
        a1 = 1 / first.pi[0]
        by = {"a1": a1, "w1": calibrated(a1, values(first, ["x1"]), np.array([sample.frame.total("x1")]))}
        totals = {
            name: sample.frame.total(name) if goal == "frame" else by[goal] @ first.column(name)[0]
            for name, goal in (("x1", self.x1), ("x2", self.x2))
            if goal
        }
        if not totals:
            place = {unit: i for i, unit in enumerate(first.units[0])}
            return sample.weights * (by["w1"] / a1)[[place[unit] for unit in batch.units[0]]]
        return calibrated(sample.weights[0, 0], values(batch, totals), np.array([*totals.values()]))[None, None]


@pytest.mark.parametrize(
    ("case", "x1", "x2"),
    [
        ("A1", "frame", "w1"),
        ("A2", "frame", None),
        ("A3", None, "w1"),
        ("A4", None, None),
        ("B1", "frame", "a1"),
        ("B2", "frame", None),
        ("C1", "a1", "a1"),
        ("C2", "a1", None),
        ("C3", None, "a1"),
    ],
)
def test_a_two_phase_calibration_equals_a_step_on_both_samples(case, x1, x2):
    batch = samples(PHASES, PHASE_FRAME, 45)
    general = Weighted(steps=[ToEarlierPhase(x1=x1, x2=x2)]).estimate(batch)
    np.testing.assert_allclose(Calibration(case=case).estimate(batch).estimate, general.estimate, rtol=1e-9)


class LeastVariance(Step):
    """The weights of the regression on x1 whose coefficient makes the structure's own variance least."""

    def adjust(self, sample):
        batch, a = sample.batch, sample.weights[0, 0]
        x, each_unit = (a * batch.column("x1")[0])[None], np.diag(a)
        covariances = (batch.variances((x + each_unit)[None]) - batch.variances((x - each_unit)[None])) / 4
        return sample.weights + covariances * (sample.frame.total("x1") - x.sum()) / batch.variance(x)


def test_an_optimal_estimator_equals_a_step_on_the_structure():
    batch = samples(PHASES, PHASE_FRAME, 45)
    general = Weighted(steps=[LeastVariance()]).estimate(batch)
    np.testing.assert_allclose(Optimal(overall="x1").estimate(batch).estimate, general.estimate, rtol=1e-9)


def test_a_kernel_estimator_answers_any_estimand_with_its_weights():
    estimands = [Total(), Quantile(p=[0.5, 0.9]), Ratio(over="x")]
    keys = {"design": "pareto", "n": 60, "estimand": estimands, "replicates": 20}
    rows = Study(population="midwest", estimators=["ht", "weighted", "greg", "calibrated"], **keys).run().replicates()
    for kernel, recipe in (("ht", "weighted"), ("greg", "calibrated")):
        one, other = (rows[(rows["estimator"] == name) & (rows["estimand"] != "total")] for name in (kernel, recipe))
        assert len(one) == 60
        for column in ("estimate", "variance_linearised"):
            np.testing.assert_allclose(one[column], other[column], rtol=1e-6)


def test_a_kernel_estimators_steps_depend_on_no_batch():
    estimators = ["ratio", "greg", "blup_minimal_true"]
    keys = {"estimand": Quantile(), "variances": ["linearised", Bootstrap(resamples=4)], "replicates": 12}
    study = Study(population=Hmt(size=200), design="poisson", n=40, estimators=estimators, **keys)
    assert_same(study.run(batch_size=12), study.run(batch_size=1))


def test_a_subclass_with_another_formula_does_not_get_its_parents_weights():
    class Halved(Greg):
        def estimate(self, batch):
            return Estimates(super().estimate(batch).estimate / 2)

    with pytest.raises(SimstudyError, match="only totals and means"):
        Study(population=TOWNS, design=Srswor(), n=20, estimators=Halved(), estimand="quantile").run()


def test_two_phases_combine_with_domains_nonresponse_and_any_step():
    design, estimand = TwoPhase(n1=160, second=Stratified(by="region")), Total(by="sex")
    population = TOWNS.replace(columns=TOWNS.columns | {"x1": "x", "x2": "street"})
    keys = {"population": population, "design": design, "n": 60, "estimand": estimand, "replicates": 4000}
    results = Study(estimators=["ht", "weighted", Optimal(all="x")], variances="linearised", **keys).run()
    for domain in ("0", "1"):
        for estimator in ("ht", "weighted"):
            assert_near(row(results, estimator, "bias", domain=domain), 0)
            assert_near(row(results, estimator, "variance_bias_linearised", domain=domain), 0)
        assert row(results, "optimal", "rmse", domain=domain)["value"] > 0
    known = Weighted(name="known", steps={"propensity": {"known": True}})
    results = Study(estimators=[known, "calibration_cases"], response=Response(unit=0.7), **keys).run()
    assert_near(row(results, "known", "bias", domain="0"), 0)
    assert any("needs every sampled unit to respond" in note for note in results.notes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("population=two_stratum design=mitofsky_waksberg n=200 variances=bootstrap", "Use linearised"),
        ("population=hmt design=two_phase n=50 estimators=greg_linear_estimated", "estimated by a strategy"),
    ],
)
def test_what_a_selection_cannot_serve_is_refused_before_any_work(cli, tmp_path, keys, message):
    assert message in cli(keys, status=1).err
    assert not (tmp_path / "outputs").exists()


def test_a_formula_from_a_mixin_does_not_get_the_parents_weights_either():
    class Capping:
        def estimate(self, batch):
            return Estimates(np.minimum(batch.y / batch.pi, 50).sum(axis=1))

    class Capped(Capping, HorvitzThompson):
        pass

    class Renamed(HorvitzThompson):
        pass

    assert (Capped().weighting_steps(), Renamed().weighting_steps()) == (None, ())


def test_a_singular_fit_fails_every_estimand_and_is_counted():
    population = TOWNS.replace(columns=TOWNS.columns | {"rare": "groups(240) > 234"})
    keys = {"design": "srswor", "n": 20, "estimand": [Total(), Quantile()], "replicates": 50}
    results = Study(population=population, estimators=Greg(columns=["rare"]), **keys).run()
    failed = row(results, "greg", "failed", estimand="total")["value"]
    assert 0 < failed == row(results, "greg", "singular")["value"] < 50


def test_a_design_that_cannot_be_resampled_can_be_skipped():
    keys = {"design": ["srswor", "simple_dialling"], "n": 100, "variances": "jackknife", "replicates": 2}
    results = Study(population="two_stratum", skip_inapplicable=True, **keys).run()
    assert set(results.summary["design"]) == {"srswor"}


def test_a_plug_ins_steps_cannot_read_what_a_nonrespondent_did_not_tell():
    class Mine(HorvitzThompson):
        def weighting_steps(self):
            return Weighted(steps={"rake": {"categories": ["sex"]}}).steps

    keys = {"design": "srswor", "n": 60, "estimand": Ratio(), "response": Response(unit=0.8, items={"sex": 0.9})}
    with pytest.raises(SimstudyError, match="uses sex, a study variable that is not known for nonrespondents"):
        Study(population=TOWNS, estimators=Mine(), **keys).run()
