"""Some designs are drawn in all strata or clusters by one call. That gives the bits of a loop over them."""

import numpy as np
import pytest
from helpers import TOWNS, assert_frequencies, assert_same, run_now, samples, small_study

from simstudy import Study
from simstudy.designs import Cluster, Ppswor, Srswor, Systematic, TwoStage, at_once, subsampling, within
from simstudy.populations import Formula


class OneByOne(Srswor, stream_name="Srswor"):
    """A subclass is drawn stratum by stratum."""


def test_simple_random_samples_in_strata():
    keys = {"by": "town", "allocation": "equal", "name": "srswor"}
    study = {"n": 112, "estimators": ["ht", "greg", "weighted"], "variances": ["linearised", "jackknife"]}
    assert_same(*(small_study(TOWNS, kind(**keys), **study) for kind in (Srswor, OneByOne)))


# The power makes some units certain, and a take of 9 is all of a small town.
DESIGNS = {
    "pps in strata": (Ppswor(by="region", power=2.0), 90),
    "systematic in strata": (Systematic(by="region", power=2.0), 90),
    "in a list's order": (Systematic(by="region", order=["street", "sex"], power=2.0), 90),
    "pps in clusters": (TwoStage(cluster="town", take=9, second=Ppswor(power=2.0, unit_cost=2)), 7),
    "a list's order in clusters": (TwoStage(cluster="town", take=4, second=Systematic(order="street")), 7),
    "clusters in strata": (Cluster(cluster="town", by="region", cluster_cost=3, lonely="average"), 8),
    "two stages in strata": (TwoStage(cluster=("town", "street"), by="region", take=2), 21),
    "with replacement within": (TwoStage(cluster="town", by="region", take=3, second="srswr"), 8),
    "pps at both stages": (TwoStage(cluster="town", by="region", take=3, first="ppswor", second="ppswor"), 8),
    "strata within": (TwoStage(cluster="town", by="region", take=4, second=Srswor(by="sex", minimum=1)), 8),
    "no correction": (TwoStage(cluster="town", by="region", take=3, first=Systematic(fpc=False), second="pareto"), 8),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_one_call_gives_the_bits_of_the_loop(monkeypatch, name):
    def run():
        keys = {"estimators": ["ht", "weighted"], "variances": ["linearised", "jackknife"], "replicates": 12}
        return run_now(Study(population=TOWNS, design=DESIGNS[name][0], n=DESIGNS[name][1], **keys))

    calls, draw = [], at_once.AtOnce.draw
    monkeypatch.setattr(at_once.AtOnce, "draw", lambda *arguments: calls.append(1) or draw(*arguments))
    together = run()
    assert calls
    calls.clear()
    monkeypatch.setattr(within.Within, "_at_once", lambda *_: None)
    monkeypatch.setattr(subsampling.Subsampling, "_at_once", property(lambda _: None))
    assert_same(together, run())
    assert not calls


def test_a_pps_second_stage_takes_each_unit_in_proportion_to_its_size():
    frame = TOWNS.frame()
    towns = frame.classes("town")[0]
    batch = samples(TwoStage(cluster="town", take=1, second=Ppswor(power=1.0)), frame, 16, 4000)
    pi = frame.x / np.bincount(towns, frame.x)[towns]
    np.testing.assert_allclose(batch.pi, pi[batch.units])
    assert_frequencies(batch.units, pi)


def test_each_n_has_its_own_sample_sizes_on_one_frame():
    frame, design = TOWNS.frame(), Ppswor(by="region").whole
    assert [samples(design, frame, n).units.shape[1] for n in (20, 40)] == [20, 40]


def test_a_stratum_too_large_to_shuffle_is_drawn_as_on_its_own(monkeypatch):
    frame = Formula(size=52_000, columns={"all": "1", "x": "gamma(2, 1)", "y": "x"}).frame()
    found = samples(Ppswor(by="all").whole, frame, 10)
    monkeypatch.setattr(within.Within, "_at_once", lambda *_: None)
    np.testing.assert_array_equal(found.units, samples(Ppswor(by="all").whole, frame, 10).units)


class Costly(Cluster):
    def draw(self, frame, n, streams):
        return super().draw(frame, n, streams).replace(cost=np.full(len(streams), 5.0))


def test_a_subclass_of_a_cluster_design_draws_in_each_stratum():
    assert samples(Costly(cluster="town", by="region").whole, TOWNS.frame(), 8).cost == [3 * 5]


def test_a_first_stage_of_ones_own_is_not_taken_for_the_shipped_one_on_the_same_frame():
    class Counting(Srswor, stream_name="Srswor"):
        def draw(self, frame, n, streams):
            calls.append(n)
            return super().draw(frame, n, streams)

    frame, calls = TOWNS.frame(), []
    for first in (Srswor(), Counting()):
        samples(TwoStage(cluster="town", by="region", take=2, first=first).whole, frame, 8)
    assert len(calls) == 3
