"""The spatial designs select with their chances, and as their methods say."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from helpers import Z, assert_frequencies, samples

from simstudy import Frame, check_part
from simstudy.designs import Grts, LocalCube, LocalPivotal
from simstudy.designs.spatial import tree
from simstudy.populations import Formula

KINDS = [LocalPivotal, LocalCube, Grts]
GRID = Formula(
    size=144,
    columns={
        "s1": "0.1 * groups(12)",
        "s2": "0.1 * groups(12, per=s1)",
        "x": "1 + 30 * (s1 * s2) ** 3",
        "y": "s1 + normal()",
    },
)


def exact_design(points, pi):
    """Each sample's chance under the local pivotal method, by following every branch."""
    chances = Counter()

    def follow(pi, chance):
        undecided = [i for i, each in enumerate(pi) if 1e-9 < each < 1 - 1e-9]
        if not undecided:
            chances[tuple(np.flatnonzero(np.array(pi) > 0.5))] += chance
        for i in undecided:
            distances = {j: np.hypot(*(points[i] - points[j])) for j in undecided if j != i}
            nearest = [j for j in distances if distances[j] < min(distances.values()) + 1e-9]
            for j in nearest:
                high, low = min(pi[i] + pi[j], 1), max(pi[i] + pi[j] - 1, 0)
                wins = (pi[i] - low) / (high - low)
                for own, other, odds in ((high, low, wins), (low, high, 1 - wins)):
                    changed = [own if k == i else other if k == j else each for k, each in enumerate(pi)]
                    follow(changed, chance * odds / len(undecided) / len(nearest))

    follow(pi, 1)
    return chances


def assert_has_design(points, pi, chances):
    frame, count = Frame({"s1": points[:, 0], "s2": points[:, 1], "x": np.array(pi)}), 400_000
    units = np.sort(samples(LocalPivotal(spread=["s1", "s2"], power=1), frame, 2, count).units)
    for pair in combinations(range(len(pi)), 2):
        expected = chances[pair]
        assert abs((units == pair).all(axis=1).mean() - expected) <= Z * np.sqrt(expected * (1 - expected) / count)


def test_the_exact_design_of_five_points():
    points, pi = np.array([[0, 1, 3, 7, 12], [0] * 5], float).T, [0.2, 0.5, 0.4, 0.6, 0.3]
    known = [0.013889, 0.049302, 0.103503, 0.033307, 0.092143, 0.292646, 0.101323, 0.148519, 0.110037, 0.055333]
    chances = exact_design(points, pi)
    assert [chances[pair] for pair in combinations(range(5), 2)] == pytest.approx(known, abs=1e-6)
    assert_has_design(points, pi, chances)


@pytest.mark.parametrize(("listed", "leaf"), [(31, 8), (1, 2), (0, 2)], ids=["by lists", "by both", "by the tree"])
def test_ties_and_repeated_points_are_broken_evenly(monkeypatch, listed, leaf):
    monkeypatch.setattr(tree, "_LEAF", leaf)
    whole = tree.nearest_lists

    def shortened(built):
        lists = whole(built)
        lists[:, 0] &= (1 << listed) - 1
        return lists

    monkeypatch.setattr("simstudy.designs.spatial.local.nearest_lists", shortened)
    points, pi = np.array([[0.1, 0.1], [0.1, 0.1], [0.2, 0.1], [0.3, 0.1], [0.2, 0.2]]), [0.2, 0.5, 0.4, 0.6, 0.3]
    assert_has_design(points, pi, exact_design(points, pi))


@pytest.mark.slow
@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_frequencies_on_a_grid_with_ties(kind, power):
    design, frame = kind(spread=["s1", "s2"], power=power), GRID.frame()
    units = samples(design, frame, 20, 20_000).units
    assert (np.diff(np.sort(units)) > 0).all()
    assert_frequencies(units, design.probabilities(frame, 20))


@pytest.mark.parametrize("kind", KINDS)
def test_each_of_four_far_places_gets_its_share_however_many_points_repeat(kind):
    corner = np.arange(400) % 4
    frame = Frame({"s1": 1.0 * (corner % 2), "s2": 1.0 * (corner // 2)})
    units = samples(
        kind(spread=["s1", "s2"], power=0, **{"columns": []} if kind is LocalCube else {}), frame, 8, 2000
    ).units
    assert (np.sort(corner[units]) == [0, 0, 1, 1, 2, 2, 3, 3]).all()
    assert_frequencies(units, np.full(400, 0.02))


def test_grts_puts_the_quarters_in_any_order():
    """Two of four cells: the line's first and third, or second and fourth. So all six pairs are as likely."""
    frame = Frame({"s1": np.array([0, 0, 1, 1.0]), "s2": np.array([0, 1, 0, 1.0])})
    units = np.sort(samples(Grts(spread=["s1", "s2"], power=0), frame, 2, 6000).units)
    assert_frequencies(np.unique(units @ [4, 1], return_inverse=True)[1][:, None], np.full(6, 1 / 6))


def test_the_local_cube_balances_its_columns():
    frame = Formula(size=1000, columns={"s1": "uniform()", "s2": "uniform()", "z": "normal(5)"}).frame()
    spreads = [
        frame.column("z")[samples(design, frame, 50, 300).units].mean(axis=1).std()
        for design in (
            LocalCube(spread=["s1", "s2"], columns=["z"], power=0),
            LocalPivotal(spread=["s1", "s2"], power=0),
        )
    ]
    assert spreads[0] < 0.25 * spreads[1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_contract(kind):
    check_part(kind(spread=["s1", "s2"]), population=GRID, n=12)
    assert samples(kind(spread=["s1"]), GRID.frame(), 144).pi.min() == 1
