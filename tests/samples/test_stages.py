"""The variance of a described sample, against enumeration and plain NumPy."""

import itertools

import numpy as np
import pytest
from helpers import assert_near, data, row

from simstudy import Batch, Design, Estimates, Estimator, Frame, Stage, Study

FRAME = Frame({"y": np.array([3, 8, 1, 9, 4, 20, 7, 7, 2, 15, 0, 6.0])})


def test_two_stages_are_unbiased_over_every_sample():
    """Two of four clusters, then two of each one's three units."""
    pairs = list(itertools.combinations(range(3), 2))
    units = np.array(
        [
            [*(3 * a + np.array(first)), *(3 * b + np.array(second))]
            for a, b in itertools.combinations(range(4), 2)
            for first, second in itertools.product(pairs, pairs)
        ]
    )
    batch = Batch(FRAME, units, 1 / 3, stages=[Stage(cluster=units // 3, pi=1 / 2), Stage(pi=2 / 3)])
    z = batch.y / batch.pi
    assert batch.variance(z).mean() == pytest.approx(z.sum(1).var())


def test_with_replacement_over_every_sample():
    p = np.arange(1, 13) / 78
    units = np.array(list(itertools.product(range(12), repeat=2)))
    batch, chances = Batch(FRAME, units, 2 * p[units], stages=[Stage("replacement")]), p[units].prod(1)
    z = batch.y / batch.pi
    assert chances @ batch.variance(z) == pytest.approx(chances @ (z.sum(1) - FRAME.y.sum()) ** 2)


@pytest.mark.parametrize("lonely", ["flag", "remove", "certainty", "adjust", "average", "collapse"])
def test_each_remedy_for_a_lone_unit(lonely):
    batch = Batch(FRAME, [[0, 1, 2, 3, 5]], 0.25, stages=[Stage(stratum=[0, 0, 1, 1, 2], lonely=lonely)])
    z = batch.y[0] * 4
    first, second = (0.75 * 2 * part.var(ddof=1) for part in (z[:2], z[2:4]))
    expected = {
        "flag": np.nan,
        "adjust": first + second + 0.75 * (z[4] - z.mean()) ** 2,
        "average": 1.5 * (first + second),
        "collapse": first + 0.75 * 3 * z[2:].var(ddof=1),
    }
    assert batch.variance(z[None])[0] == pytest.approx(expected.get(lonely, first + second), nan_ok=True)


def test_respondents_count_as_a_domain_and_add_the_variance_of_responding():
    responded = np.array([[True, False, True, True], [False, True, False, False]])
    batch = Batch(FRAME, [[0, 1, 2, 3], [4, 5, 6, 7]], 1 / 3, responded=responded)
    for rows, part in batch.respondents().by_size():
        assert part.y.tolist() == [batch.y[rows][responded[rows]].tolist()]
        z = 3 * batch.y * responded
        of_response = (1 - responded.mean(axis=1)) * np.sum(z**2, axis=1) / 3
        assert part.variance(3 * part.y) == pytest.approx((batch.variance(z) + of_response)[rows])


class Coins(Design):
    def draw(self, frame, n, streams):
        chosen = np.array([rng.random(frame.size) < n / frame.size for rng in streams.generators()])
        units = np.argsort(~chosen, axis=1)
        return Batch(frame, units, n / frame.size, sizes=chosen.sum(1), stages=[Stage("poisson")])


class SampleMean(Estimator):
    def estimate(self, batch):
        return Estimates(batch.y.mean(axis=1) * batch.frame.size)


@pytest.mark.slow
def test_a_plug_in_never_sees_padding_when_sizes_vary():
    study = Study(population=data(y=FRAME.y), design=Coins(), n=2, estimators=["ht", SampleMean()], replicates=8000)
    results = study.run()
    assert_near(row(results, "sample_mean", "bias"), 0)
    assert_near(row(results, "sample_mean", "empty_sample"), 8000 * (5 / 6) ** 12)
    assert_near(row(results, "ht", "mean_size"), 2)
    for measure in ("variance", "mean_variance_design"):
        assert_near(row(results, "ht", measure), 5 * (FRAME.y**2).sum())
    assert row(results, "ht", "failed")["value"] == 0
    assert results.summary.equals(study.run(batch_size=13).summary)


@pytest.mark.parametrize(
    ("stages", "freedom"),
    [
        ([Stage()], 6),
        ([Stage(stratum=[0, 0, 0, 1, 1, 2, 2])], 4),
        ([Stage("paired")], 4),
        ([Stage("neighbours")], 4),
        ([Stage(cluster=[0, 0, 1, 1, 2, 2, 2], pi=0.5), Stage(pi=0.5)], 2),
        ([Stage(cluster=[0, 0, 1, 1, 2, 2, 2], pi=[0.5] * 4 + [1] * 3), Stage(pi=0.5)], 1 + 2),
    ],
    ids=["plain", "strata", "three pairs", "neighbours", "clusters", "a certain cluster"],
)
def test_degrees_of_freedom_are_draws_less_strata(stages, freedom):
    assert Batch(FRAME, [range(7)], 0.25, stages=stages).degrees_of_freedom().tolist() == [freedom]
