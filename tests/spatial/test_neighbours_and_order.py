"""Which units count as near, what the local cube keeps, and the order of GRTS reserves."""

from collections import Counter

import numpy as np
from helpers import Z, assert_frequencies, samples
from scipy.spatial.distance import cdist

from simstudy import Frame
from simstudy.designs import Grts, LocalCube
from simstudy.designs.spatial.tree import Tree, nearest_lists
from simstudy.planning.reserves import reserves_of
from simstudy.strategies.base import Draws


def test_a_list_marks_the_end_of_a_tie_only_if_it_holds_all_of_it():
    tree = Tree.of(np.indices((9, 9), float).reshape(2, -1).T)
    for row, distances in zip(nearest_lists(tree), cdist(tree.points, tree.points), strict=True):
        ordered = np.sort(distances)[1:33]
        np.testing.assert_allclose(distances[row[1:]], ordered[:31])
        np.testing.assert_array_equal(row[0] >> np.arange(31) & 1, np.diff(ordered) > 1e-9)


def test_the_local_cube_keeps_a_weighted_mean_with_unequal_chances():
    """The landing rounds at most two units, so the total of (z - its mean) / π misses by less than two terms."""
    rng = np.random.default_rng(0)
    z, x = rng.choice([-1.0, 1.0], 1000), rng.choice([1.0, 3.0], 1000)
    frame = Frame({"s1": rng.random(1000), "s2": rng.random(1000), "x": x, "z": z})
    units = samples(LocalCube(spread=["s1", "s2"], columns=["z"], power=1), frame, 200, 200).units
    terms = (z - z.mean()) / (200 * x / x.sum())
    assert np.abs(terms[units].sum(axis=1)).max() < 2 * np.abs(terms).max()


def test_the_first_half_of_a_grts_reserve_reaches_every_quarter():
    east, north = np.indices((8, 8), float).reshape(2, -1)
    frame, quarter = Frame({"s1": east, "s2": north}), 2 * (east > 3) + (north > 3)
    for seed in range(20):
        draws = Draws(frame, Grts(spread=["s1", "s2"], power=0), 8, seed, 0, range(1))
        assert sorted(quarter[reserves_of(draws, 1).units[:4]]) == [0, 1, 2, 3]


def test_the_first_grts_reserve_is_any_unit_in_lopsided_quarters():
    """The lone unit's quarter is at an end of the line, where a fixed place of release would favour it or miss it."""
    frame = Frame({"s1": np.append(np.arange(11.0), 100), "s2": np.zeros(12)})
    design = Grts(spread=["s1", "s2"], power=0)
    firsts = [reserves_of(Draws(frame, design, 6, seed, 0, range(1)), 1).units[:1] for seed in range(800)]
    assert_frequencies(np.array(firsts), np.full(12, 1 / 12))


def test_the_exact_local_cube_of_six_points():
    """A step moves a random unit and its own two nearest. The last two units keep only the sample's size."""
    s, z = np.array([0, 4, 7, 9, 12.5, 17.7]), np.array([3, 1, 4, 1.5, 9, 2.6])
    pi, chances = np.array([0.2, 0.5, 0.4, 0.6, 0.7, 0.6]), Counter()

    def follow(now, chance):
        undecided = np.flatnonzero((now > 1e-9) & (now < 1 - 1e-9))
        if not len(undecided):
            chances[(now > 0.5) @ 2 ** np.arange(6)] += chance
        for unit in undecided:
            near = undecided[np.argsort(np.abs(s[undecided] - s[unit]))[:3]]
            u = np.cross(np.ones(3), ((z - z.mean()) / pi)[near]) if len(near) == 3 else np.array([1, -1])
            up, down = (((each > 0) - now[near]) / each for each in (u, -u))
            for step, odds in ((up.min(), down.min()), (-down.min(), up.min())):
                moved = now.copy()
                moved[near] += step * u
                follow(moved, chance * odds / (up.min() + down.min()) / len(undecided))

    follow(pi, 1)
    design, count = LocalCube(spread=["s"], columns=["z"], power=1), 100_000
    codes = (2 ** samples(design, Frame({"s": s, "z": z, "x": pi}), 3, count).units).sum(axis=1)
    expected = np.array([chances[code] for code in range(64)])
    assert (np.abs(np.bincount(codes, minlength=64) / count - expected) <= Z * np.sqrt(expected / count)).all()
