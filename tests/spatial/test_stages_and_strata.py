"""The local-mean variance at a second stage, with lone draws, for a file's clusters, and with released reserves."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from simstudy import Batch, Frame, estimate
from simstudy.designs import Grts
from simstudy.planning.reserves import reserves_of
from simstudy.samples.stages import Stage
from simstudy.strategies.base import Draws

RNG = np.random.default_rng(1)
POINTS, Z = RNG.random((200, 2)), RNG.normal(10, 3, 200)
FRAME = Frame({"s1": POINTS[:, 0], "s2": POINTS[:, 1], "y": Z, "side": np.arange(200) % 2})


def local_mean(z, points):
    return 4 / 3 * np.sum((z - z[np.argsort(cdist(points, points))[:, :4]].mean(axis=1)) ** 2)


def variance(pi, *stages):
    return Batch(FRAME, np.arange(13)[None], pi, stages=stages).variance(Z[None, :13])[0]


def test_a_second_stage_counts_by_the_first_stages_fraction():
    cluster = np.repeat([0, 1], [6, 7])
    first, second = Stage(cluster=cluster, pi=0.25), Stage("local", pi=0.1, coordinates=POINTS[None, :13])
    between = 0.75 * (Z[:6].sum() - Z[6:13].sum()) ** 2
    within = local_mean(Z[:6], POINTS[:6]) + local_mean(Z[6:13], POINTS[6:13])
    assert variance(0.025, first, second) == pytest.approx(between + 0.25 * within)


@pytest.mark.parametrize(("lonely", "factor"), [("flag", np.nan), ("remove", 1), ("average", 3 / 2)])
def test_a_stratum_with_one_draw(lonely, factor):
    stage = Stage("local", stratum=np.repeat([0, 1, 2], [6, 6, 1]), coordinates=POINTS[None, :13], lonely=lonely)
    others = local_mean(Z[:6], POINTS[:6]) + local_mean(Z[6:12], POINTS[6:12])
    assert variance(0.1, stage) == pytest.approx(factor * others, nan_ok=True)


def test_a_files_clusters_of_unequal_sizes_lie_at_their_means():
    sample = pd.DataFrame({"s1": POINTS[:36, 0], "s2": POINTS[:36, 1], "y": Z[:36], "weight": 5.0})
    sample["block"] = np.random.default_rng(2).permutation(np.repeat(np.arange(8), np.arange(1, 9)))
    rows = estimate(
        sample, weight="weight", clusters="block", estimand="total", **{"design.spread": ["s1", "s2"]}
    ).estimates
    blocks = sample.groupby("block")
    expected = local_mean(5 * blocks["y"].sum().to_numpy(), blocks[["s1", "s2"]].mean())
    assert rows["standard_error_linearised"][0] ** 2 == pytest.approx(expected)


def test_released_reserves_are_compared_within_their_strata():
    draws = Draws(FRAME, Grts(spread=["s1", "s2"], power=0, by="side"), 12, 0, 0, range(1))
    batch = reserves_of(draws, 1).released(draws.main(), np.array([2, 5]))
    units = batch.units[0]
    expected = sum(local_mean(Z[own], POINTS[own]) for own in (units[units % 2 == 0], units[units % 2 == 1]))
    assert batch.variance(Z[batch.units])[0] == pytest.approx(expected)
