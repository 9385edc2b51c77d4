"""`experiment=validation`: that every pair of parts meets in it, that it can fail, and that it passes."""

import itertools
from typing import get_args

import pytest
from helpers import ROOT

from simstudy import Estimates, Estimator, Study, weighting
from simstudy.config.catalog import Catalog
from simstudy.config.resolve import Resolver
from simstudy.estimands.marks import Mark
from simstudy.weighting.imputation import Method

PATTERNS = {"full", "even", "uneven", "in groups", "items"}
UNDER_A_MODEL = {"model", "rubin"}
NOT_RESAMPLED = ("dialling", "mitofsky_waksberg")
NEVER_IN_TWOS = (
    "bernoulli",
    "poisson",
    "stratified",
    "census",
    "two_phase",
    "two_phase_stratified",
    "two_phase_doubly_stratified",
)


def options(group):
    return {path.stem for path in (ROOT / "configs" / group).glob("*.yaml")}


def pattern(response):
    if response.items or response.per:
        return "items" if response.items else "in groups"
    return "uneven" if isinstance(response.unit, str) else "full" if response.unit == 1 else "even"


def step_name(step):
    return f"impute {step.method}" if isinstance(step, weighting.Impute) else type(step).__name__


def parts(scenario):
    return {
        "design": {scenario.design.label},
        "response": {pattern(scenario.response)},
        "step": {step_name(step) for estimator in scenario.estimators for step in estimator.steps},
        "estimand": {each.label for each in scenario.questions.estimands},
        "variances": {each.label for each in scenario.questions.variances} or {"linearised"},
    }


def can_meet(first, second, frame):
    if first[0] != "design":
        return True
    design = first[1]
    needs_banks, is_resampled = (
        "dialling" in design or "mitofsky" in design,
        second[0] == "variances" and second[1] != "linearised",
    )
    if (needs_banks and frame == "real") or (is_resampled and any(name in design for name in NOT_RESAMPLED)):
        return False
    return second[1] != "brr" or not (design in NEVER_IN_TWOS or (design, frame) == ("weighted_balance", "real"))


@pytest.mark.slow
@pytest.mark.parametrize("frame", ["generated", "real"])
def test_every_pair_of_shipped_parts_meets(frame):
    steps = set(weighting.__all__) - {"Step", "Impute", "Combine", "MassImpute"} | {
        f"impute {method}" for method in get_args(Method)
    }
    shipped = {"design": options("design"), "response": PATTERNS, "step": steps}
    shipped |= {"estimand": options("estimand"), "variances": options("variances") - UNDER_A_MODEL}
    met = set()
    for scenario in Resolver(Catalog()).resolve({"experiment": "validation"})[0]:
        if (scenario.population.label == "midwest") == (frame == "real") and not scenario.label:
            met |= set(pairs(parts(scenario)))
    assert {pair for pair in pairs(shipped) if pair not in met and can_meet(*pair, frame)} == set()


def test_every_step_that_can_read_another_sample_does():
    scenarios = Resolver(Catalog()).resolve({"experiment": "validation"})[0]
    steps = [step for each in scenarios if each.samples for estimator in each.estimators for step in estimator.recipe()]
    can = {name for name in weighting.__all__ if "using" in getattr(weighting, name).model_fields}
    assert can <= {type(step).__name__ for step in steps if step.other_sample()}


def pairs(by_kind):
    named = [[(kind, name) for name in names] for kind, names in by_kind.items()]
    return [pair for first, second in itertools.combinations(named, 2) for pair in itertools.product(first, second)]


class Scaled(Estimator):
    factor: float = 1
    shift: float = 0
    mark: str = ""

    def estimate(self, batch):
        z = batch.y / batch.pi
        return Estimates(z.sum(axis=1) * (1 + self.shift), {"design": self.factor * batch.variance(z)})

    def marks(self, given, questions, names):
        return [("design", Mark(self.mark, "It says so."))] if self.mark else []


@pytest.mark.parametrize(
    ("keys", "verdict", "fault"),
    [
        ({}, "holds", ""),
        ({"factor": 0.5}, "fails", "variance too small, covers too seldom"),
        ({"factor": 2.5}, "fails", "variance too large, covers too often"),
        ({"factor": 2.5, "mark": "conservative"}, "marked", ""),
        ({"factor": 0.5, "mark": "conservative"}, "fails", "variance too small, covers too seldom"),
        ({"factor": 0.5, "mark": "invalid"}, "marked", ""),
        ({"factor": 0.5, "mark": "approximate"}, "marked", ""),
        ({"factor": 0.78, "mark": "biased"}, "fails", "variance too small"),
        ({"shift": 0.05}, "fails", "covers too seldom"),
        ({"shift": 0.05, "mark": "biased"}, "marked", ""),
        ({"factor": 0.5, "mark": "biased"}, "fails", "variance too small"),
        ({"factor": -1}, "fails", "often has no variance, variance too small"),
    ],
)
def test_a_mark_excuses_only_what_it_speaks_of(keys, verdict, fault):
    study = Study(
        population="engel", design="srswor", n=100, estimators=Scaled(**keys), view="validation", replicates=2000
    )
    assert study.run().tables["validation"][["verdict", "fault"]].to_numpy().tolist() == [[verdict, fault]]


def test_a_failure_is_named(cli):
    printed = cli("population=midwest design=srswor n=[30,400] estimand=total view=validation output=run").out
    assert "The validation FAILS" in printed
    assert "covers too seldom" in printed


@pytest.mark.long
def test_the_validation_passes():
    rows = Study.from_config(experiment="validation").run().tables["validation"]
    assert rows.query("verdict == 'fails'").to_dict("records") == []
    # One result may be 10% and three MCSEs off, which would hide a small error that many have in common.
    unmarked = rows[(rows["mark"] == "") & ~rows["by_coverage"]]
    for part in ("design", "estimator", "estimand", "variance"):
        assert unmarked.groupby(part)["variance_bias"].median().abs().max() < 0.1


@pytest.mark.long
def test_the_methods_that_rest_on_a_model_pass_under_it():
    rows = Study.from_config(experiment="validation_of_models").run().tables["validation"]
    assert rows.query("verdict == 'fails'").to_dict("records") == []
    unmarked = rows[rows["mark"] == ""]
    assert set(unmarked["variance"]) >= UNDER_A_MODEL and set(unmarked["estimator"]) == set(rows["estimator"])
    assert unmarked.groupby("estimator")["variance_bias"].median().abs().max() < 0.1
