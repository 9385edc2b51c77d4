"""The jackknife works on the totals of cells where it can, and gives what weighting each resample's units gives."""

import numpy as np
import pytest
from helpers import TOWNS, assert_same, assert_same_but_for_rounding, run_now, samples

from simstudy import Response, Study
from simstudy.designs import Poisson, Ppswor, Srswor, Systematic, TwoStage
from simstudy.estimands import Mean, Ratio, Total
from simstudy.estimands.base import Questions
from simstudy.estimators import Weighted
from simstudy.estimators.analysis import RecipeAnalysis
from simstudy.estimators.fast_path import _FormulaAnalysis
from simstudy.variances import Jackknife, from_totals
from simstudy.weighting import Rake


class UnitByUnit(Jackknife):
    """With factors of its own, it has no fast path."""

    name: str = "jackknife"

    def factors(self, batch):
        return super().factors(batch)


POPULATION = TOWNS.replace(categories=("sex", "street"))
RECIPES = {
    "plain": {},
    "raked": {"rake": {}},
    "classes": {"classes": {"categories": ["sex"], "strata": True}, "poststratify": {}},
    "calibrated": {"calibrate": {"columns": [], "categories": ["sex"], "by": "region"}},
}
ESTIMATORS = ["ht", "ratio", *(Weighted(name=name, steps=steps) for name, steps in RECIPES.items())]
ESTIMANDS = [Total(by="region"), Mean(of=["y", "x"], each=["town", "sex"], where="street > 1"), Ratio()]
DESIGNS = {
    "so few that cells empty": (Srswor(), 18),
    "certain units": (Ppswor(power=1.5, by="region"), 90),
    "pairs": (Systematic(), 61),
    "random size": (Poisson(), 60),
    "two stages": (TwoStage(cluster="town", take=6, by="region", first="ppswor", lonely="average"), 9),
}


def study(design, response, method):
    keys = {"estimators": ESTIMATORS, "estimand": ESTIMANDS, "response": response, "variances": method}
    return Study(population=POPULATION, design=DESIGNS[design][0], n=DESIGNS[design][1], replicates=6, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("response", [None, Response(unit=0.85, items={"y": 0.9})], ids=["everyone", "nonresponse"])
def test_it_equals_weighting_the_units_again(monkeypatch, design, response):
    by_units = run_now(study(design, response, UnitByUnit()))
    for analysis in (RecipeAnalysis, _FormulaAnalysis):
        monkeypatch.delattr(analysis, "again")
    assert_same_but_for_rounding(run_now(study(design, response, Jackknife())), by_units, 1e-8)
    assert by_units.replicates()["variance_jackknife"].notna().mean() > 0.2


def test_neither_the_batch_nor_the_blocks_of_resamples_change_a_bit(monkeypatch):
    given = study("two stages", Response(unit=0.85), Jackknife())
    whole = run_now(given)
    monkeypatch.setattr(from_totals, "_MOST_TOTALS", 300)
    assert_same(whole, run_now(given, batch_size=2))


def test_a_ratio_against_deleting_each_unit_in_numpy():
    batch = samples(Srswor(), TOWNS.frame(), 30)
    y, x = batch.y[0], batch.x[0]
    gaps = np.array([np.delete(y, i).sum() / np.delete(x, i).sum() for i in range(30)]) - y.sum() / x.sum()
    (found,) = Weighted().estimate_all(batch, Questions((Ratio(),), (Jackknife(),)))
    assert found.variances["jackknife"][0] == pytest.approx(29 / 30 * (gaps**2).sum(), rel=1e-12)


class Capped(Rake):
    def adjust(self, sample):
        return np.minimum(super().adjust(sample), 8)


class Squared(Total):
    def statistic(self, data):
        return super().statistic(data) ** 2


@pytest.mark.parametrize(
    ("steps", "estimand"),
    [({"calibrate": {}}, Total()), ([Capped()], Total()), ({}, Squared())],
    ids=["a column of numbers", "a subclass of a step", "a subclass of an estimand"],
)
def test_what_needs_more_than_totals_is_weighted_unit_by_unit(steps, estimand):
    keys = {"design": "ppswor", "n": 40, "estimators": Weighted(steps=steps), "estimand": estimand, "replicates": 2}
    assert_same(*(run_now(Study(population=POPULATION, variances=kind(), **keys)) for kind in (Jackknife, UnitByUnit)))
