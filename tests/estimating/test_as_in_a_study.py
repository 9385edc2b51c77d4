"""`estimate` on the data of a study's replicate gives that replicate's numbers."""

import numpy as np
import pytest
from helpers import TOWNS

from simstudy import Estimand, Estimates, Estimator, Response, SimstudyError, Step, Study, Variance, draw, estimate
from simstudy.config.catalog import Catalog
from simstudy.designs import Cube, Poisson, Ppswr, Stratified, Systematic, TwoPhase, TwoStage
from simstudy.estimands import Gini, Mean, Quantile, Ratio, Regression, Total
from simstudy.estimators import Weighted
from simstudy.populations import Data
from simstudy.results.cells import CELL_KEYS
from simstudy.weighting import Calibrate, Classes, Impute, Propensity, Trim

RNG = np.random.default_rng(4)
TABLE = TOWNS.frame().table.assign(id=range(1000, 1240), y=lambda t: t["y"].abs(), owns=RNG.integers(2, size=240))
TABLE = TABLE.assign(**{name: TABLE["x"] + RNG.gamma(2, size=240) for name in ("x1", "x2", "x3", "y2")})
TABLE["tenure"] = np.where(TABLE["owns"], "owner", "tenant")
POPULATION = Data(data=TABLE, categories=["region", "sex"], gamma=1)
# What the office has: the stand-ins are far from what the survey will find.
LISTED = Data(data=TABLE.drop(columns=["owns", "tenure"]).assign(y=1.0, y2=2.0), categories=["region", "sex"], gamma=1)
ANSWERS = ["y", "y2", "owns", "tenure"]
SETS = sorted(Catalog().files["estimators"])
OF_AREAS = ("synthetic", "fay_herriot", "nested_error")
OF_TWO_PHASES = [name for name in SETS if "cases" in name or name in ("two_phase", "optimal_3")]
# test_several_samples.py has these.
WITH_A_SAMPLE = ["pseudo_weighted", "mass_imputed", "combined"]


def first_replicate(design, n, seed, **parts):
    """Its results, and its batch with who responded."""
    study = Study(population=POPULATION, design=design, n=n, seed=seed, replicates=1, interval="auto", **parts)
    scenario = study._scenarios[0]
    batch = scenario.sample(scenario.draws(POPULATION.frame(), seed, 0, range(1)), Weighted())[1]
    return study.run().replicates(), batch


def returned(batch):
    units = batch.units[0, : batch.sizes[0]]
    rows = TABLE.iloc[units][["id", *ANSWERS]].reset_index(drop=True)
    for name, answered in batch.answered.items():
        rows[name] = rows[name].where(answered[0, : len(units)])
    return rows[batch.responded[0, : len(units)]] if batch.responded is not None else rows


def assert_same(found, expected):
    keys = [key for key in (*CELL_KEYS, "estimator") if key in expected]
    both = (
        expected.astype(dict.fromkeys(keys, object))
        .fillna(dict.fromkeys(keys, ""))
        .merge(
            found.astype(dict.fromkeys(keys, object)).fillna(dict.fromkeys(keys, "")), on=keys, suffixes=("", " found")
        )
    )
    assert len(both) == len(expected) == len(found) and both["estimate"].notna().any()
    pairs = {"estimate": both["estimate found"]}
    pairs |= {name.replace("standard_error", "variance"): both[name] ** 2 for name in found if "standard_error" in name}
    for name, values in pairs.items():
        np.testing.assert_allclose(
            values,
            both[name].where(both[name] >= 0) if name != "estimate" else both[name],
            rtol=1e-9,
            atol=1e-12,
            err_msg=name,
        )
    for name in (name for name in expected if name.startswith(("low", "high"))):
        np.testing.assert_allclose(both[f"{name} found"].where(both[name].notna()), both[name], rtol=1e-9)


def check(folder, design, n, seed=3, response=None, **parts):
    expected, batch = first_replicate(design, n, seed, response=response, **parts)
    draw(LISTED, design, n, seed=seed, output=folder)
    per = {"response.per": response.per} if response and response.per else {}
    data = returned(batch).sample(frac=1, random_state=0)
    assert_same(estimate(data, drawn=folder, id="id", population=LISTED, **parts, **per).estimates, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in SETS if name not in (*OF_TWO_PHASES, *WITH_A_SAMPLE, *OF_AREAS, "composite")]
)
def test_every_shipped_estimator_of_one_phase(tmp_path, name):
    if name == "model_assisted":
        pytest.importorskip("sklearn")
    check(tmp_path, "ppswor", 60, estimators=name)


@pytest.mark.slow
@pytest.mark.parametrize("name", OF_AREAS)
def test_every_shipped_estimator_of_areas(tmp_path, name):
    check(tmp_path, "ppswor", 60, estimators=name, estimand=Mean(by="town"))


@pytest.mark.parametrize("name", OF_TWO_PHASES)
@pytest.mark.parametrize("listed", ["frame", "totals"])
def test_every_shipped_estimator_of_two_phases(name, listed):
    design = TwoPhase(n1=120, first=Stratified(by="region", allocation="equal"), second=Stratified(by="sex"))
    expected, batch = first_replicate(design, 50, 3, estimators=name)
    first = batch.sample("first")
    data = TABLE.iloc[first.units[0]].assign(w=1 / first.pi[0], again=np.isin(first.units[0], batch.units[0]))
    data["y"] = data["y"].where(data["again"])
    known = {"population": LISTED, "id": "id"}
    if listed == "totals":
        known = {"totals": TABLE[["x", "x1", "x2", "x3"]].sum().to_dict(), "population.size": 240}
    keys = {"weight": "w", "strata": "region", "second_phase": "again", "second_strata": "sex"}
    assert_same(estimate(data, **keys, **known, estimators=name).estimates, expected)


RECIPES = [
    "weighted", "reweighted", "raked",
    Weighted(name="long", steps=[Propensity(), Calibrate(distance="raking"), Trim(upper=3)]),
    Weighted(name="filled", steps=[Classes(categories="sex"), Impute(method="regression", categories="sex")]),
    Weighted(name="donors", steps=[Classes(strata=True), Impute(method="hot_deck", categories="sex")]),
]  # fmt: skip
ESTIMANDS = [
    Total(of=["y", "owns"], by="tenure"), Mean(of="owns", by="region"), Ratio(of="y", over="y2"),
    Quantile(p=[0.25, 0.5]), Gini(), Regression(terms=["x", "tenure"]),
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "n", "per"),
    [
        (Stratified(by="region", minimum=12), 90, None),
        (TwoStage(cluster="town", take=10, first="sampford"), 10, "town"),
        (Systematic(), 90, None),
        (Poisson(), 90, None),
        (Ppswr(), 90, None),
        (Cube(), 90, None),
    ],
)
def test_recipes_estimands_and_variances_under_nonresponse(tmp_path, design, n, per):
    response = Response(unit="expit(1 + x / 2)", items={"y": 0.85, "tenure": 0.9}, per=per)
    parts = {"estimators": RECIPES, "variances": ["linearised", "bootstrap"]}
    check(tmp_path, design, n, response=response, estimand=ESTIMANDS, **parts)


def test_formulas_for_a_total_under_nonresponse(tmp_path):
    response, estimands = Response(unit=0.8, items={"y": 0.9}), [Total(by="tenure"), Mean(by="region")]
    check(tmp_path, "srswor", 90, response=response, estimand=estimands, estimators="basic", variances="jackknife")


class Largest(Estimand):
    def statistic(self, data):
        return np.where(data.weights > 0, data.y, -np.inf).max(axis=2)


class Shrunk(Step):
    def adjust(self, sample):
        return sample.weights**0.9


class Halves(Variance):
    def factors(self, batch):
        odd = np.arange(batch.units.shape[1]) % 2
        yield np.broadcast_to([2.0 * odd, 2.0 - 2 * odd], (len(batch), 2, len(odd))), np.array(0.5)


class ReadsItsUnits(Estimator):
    def estimate(self, batch):
        return Estimates((batch.frame.y[batch.units] / batch.pi).sum(axis=1))


class Cheats(Estimator):
    def estimate(self, batch):
        return Estimates(np.full(len(batch), batch.frame.y.sum()))


def test_a_users_own_parts(tmp_path):
    own = {"estimand": [Largest(), Total()], "variances": Halves(), "estimators": Weighted(steps=[Shrunk()])}
    check(tmp_path / "a", "pareto", 40, **own)
    check(tmp_path / "b", "pareto", 40, estimators=ReadsItsUnits())
    data = draw(POPULATION, "pareto", 40)
    found = estimate(data, weight="weight", **own).estimates
    assert found["estimate"].tolist() == pytest.approx([data["y"].max(), data["weight"] ** 0.9 @ data["y"]])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"estimators": Cheats()}, "only a simulation knows.*whole population's y"),
        ({"estimators": "ht", "estimand": Mean(by="tenure")}, "only a simulation knows.*size of each domain"),
        ({"estimators": Weighted(steps=[Propensity(known=True)])}, "true chances"),
        ({"estimators": Weighted(steps=[Calibrate(columns="owns")])}, "uses owns, which is an answer"),
        ({"estimators": Weighted(steps=[Calibrate(columns="y")])}, "called y_frame here"),
    ],
)
def test_what_needs_the_truth_is_refused(tmp_path, parts, message):
    sample = draw(LISTED, "srswor", 40, output=tmp_path)[["id"]].merge(TABLE[["id", *ANSWERS]])
    with pytest.raises(SimstudyError, match=message):
        estimate(sample, drawn=tmp_path, id="id", population=LISTED, **parts)
