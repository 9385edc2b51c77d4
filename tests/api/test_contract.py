"""Every shipped part keeps the contract, and a part that breaks it is caught."""

import itertools

import numpy as np
import pytest

from simstudy import Batch, Design, Estimates, Estimator, Frame, Population, SimstudyError, Study, check_part
from simstudy.config.catalog import Catalog
from simstudy.config.resolve import Resolver
from simstudy.populations import Consumers, EstevaoSarndal, Hmt, Telephone

CATALOG = Catalog()
GROUPED = Hmt(size=60, columns={"c": "groups(14)", "side": "x > 8"}, categories=["side"])
BANKS = Telephone(shares=[0.4, 0.6], hit_rates=[0.5, 0.1], empty=[0.1, 0.5], banks=40)


def scenario(**keys):
    return Resolver(CATALOG).resolve(keys, strict=False)[0][0]


@pytest.mark.parametrize("name", CATALOG.files["design"])
@pytest.mark.long
def test_each_shipped_design(name):
    if name.startswith("two_phase"):
        check_part(scenario(design=name, n1=60).design, population=EstevaoSarndal(size=100), n=40)
    elif name.endswith(("dialling", "waksberg")):
        check_part(scenario(design=name).design, population=BANKS, n=100)
    elif name in ("cluster", "two_stage"):
        keys = {"design.cluster": "c"} | ({"design.take": 2} if name == "two_stage" else {})
        check_part(scenario(design=name, **keys).design, population=GROUPED, n=5)
    elif name in ("local_pivotal", "local_cube", "grts"):
        check_part(scenario(design=name, **{"design.spread": ["x"]}).design)
    else:
        check_part(scenario(design=name).design)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    sorted(
        {*CATALOG.select("estimators", list(CATALOG.files["estimators"]))[0]}
        - {"composite", "synthetic", "fay_herriot", "nested_error"}
    ),
)
def test_each_shipped_estimator(name):
    study = {"population": GROUPED}
    if name.startswith(("optimal", "half_centred", "calibration_")):
        study = {"population": EstevaoSarndal(size=600), "design": "two_phase"}
    elif name in ("combined", "mass_imputed", "pseudo_weighted"):
        study |= {"samples": {"other": {"n": 40}}}
    elif name.startswith("brand"):
        study = {"population": Consumers(size=100, periods=2)}
    keys = {f"estimators.{name}.regressor.n_estimators": 2} if name == "model_assisted" else {}
    check_part(scenario(estimators=name, **keys).estimators[0], **study)


@pytest.mark.parametrize("name", CATALOG.files["strategy"])
def test_each_shipped_strategy(name):
    check_part(scenario(strategy=name).strategy, estimators="henry_valliant")


@pytest.mark.parametrize("name", sorted(CATALOG.files["population"].keys() - {"file", "formula"}))
@pytest.mark.long
def test_each_shipped_population(name):
    check_part(scenario(population=name).population)


class Lopsided(Design):
    def draw(self, frame, n, streams):
        units = [rng.choice(frame.size - 1, n, replace=False) for rng in streams.generators()]
        return Batch(frame, units, n / (frame.size - 1))


class Misreported(Design):
    def draw(self, frame, n, streams):
        return Batch(frame, [rng.choice(frame.size, n, replace=False) for rng in streams.generators()], 0.3)


class OneGenerator(Design):
    def draw(self, frame, n, streams):
        rng = streams.generators()[0]
        return Batch(frame, [rng.choice(frame.size, n, replace=False) for _ in range(len(streams))], n / frame.size)


class AcrossRows(Estimator):
    def estimate(self, batch):
        return Estimates(batch.y.sum(axis=1) - batch.y.mean())


class Scribbling(Estimator):
    def estimate(self, batch):
        batch.frame.table["mine"] = 1
        return Estimates(batch.y.sum(axis=1))


class Unseeded(Population):
    def build(self, rng):
        return Frame({"y": np.arange(30.0) + next(COUNTER)})


COUNTER = itertools.count()


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (Lopsided(), r"1 of 60 units .* unit 59 \(0.00"),
        (Misreported(), "with the probability that it reports"),
        (OneGenerator(), "another batch size"),
        (AcrossRows(), "another batch size"),
        (Scribbling(), "writes to the frame"),
        (Unseeded(), "another frame from the same seed"),
    ],
)
def test_a_breach_is_named(part, message):
    with pytest.raises(SimstudyError, match=message):
        check_part(part)


def test_names_objects_and_overrides_give_one_study():
    keys = {"design": ["srswor", "pareto"], "n": [10, 20], "estimators": "practical", "replicates": 9}
    by_name = Study(population="hmt", **keys).run().summary
    assert by_name.equals(Study.from_config(population="hmt", **keys).run().summary)
    assert by_name.equals(Study(population=Hmt(), **keys).run().summary)
