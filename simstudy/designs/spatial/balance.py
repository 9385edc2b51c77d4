"""Stevens and Olsen's index of spatial balance: the mean of (v - 1)² over a sample's draws.

v sums π over the units to which a draw is the nearest, and ties share equally. The index is 0 for a perfect spread.
"""

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array, frozen
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.designs.spatial.space import coordinates_of
from simstudy.designs.spatial.tree import Tree
from simstudy.samples.batch import Batch
from simstudy.samples.local_mean import TIED, squared_distance

# More levels than any tree has
_DEEPEST = 40


class Balance:
    """It is that of the first stage, where a cluster lies at the mean of its units."""

    def __init__(self, points: Array, pi: Array, draw_of_unit: Array) -> None:
        self._points, self._draw_of_unit, self._tree = points, draw_of_unit, Tree.of(points)
        self._cumulated = np.append(0, np.cumsum(pi[self._tree.order]))

    @staticmethod
    def of(design: Design, frame: Frame, n: int) -> "Balance | None":
        """None for a design that does not know every unit's chance."""
        draws, chances = np.full(frame.size, -1), list[Array]()
        for stratum in design.whole.separate_strata(frame, n):
            first_stage, units, draw_of_unit = stratum.design.first_stage(stratum.frame)
            if (pi := first_stage.probabilities(units, stratum.n)) is None:
                return None
            draws[stratum.members] = sum(map(len, chances)) + draw_of_unit
            chances.append(pi)
        listed = draws >= 0
        sums = [np.bincount(draws[listed], each[listed]) for each in coordinates_of(frame, design.spread).T]
        return Balance(np.column_stack(sums) / np.bincount(draws[listed])[:, None], np.concatenate(chances), draws)

    def index(self, batch: Batch) -> Array:
        nesting, rows = batch.nestings()[0], np.arange(len(batch))
        counts = nesting.stratum_edges[rows, nesting.strata].astype(np.int64)
        is_draw = np.arange(max(counts.max(), 1)) < counts[:, None]
        firsts = np.where(is_draw, nesting.draw_edges[:, : is_draw.shape[1]], 0)
        drawn, sums = self._points[self._draw_of_unit[batch.units[rows[:, None], firsts]]], np.zeros(is_draw.shape)
        _share_out(self._tree, self._cumulated, frozen(drawn), counts, sums)
        return np.where(is_draw, (sums - 1) ** 2, 0).cumsum(axis=1)[:, -1] / np.where(counts > 0, counts, np.nan)


@inner
def _contenders(tree: Tree, node: int, drawn: Array, given: Array, out: Array) -> int:
    """Those that are not beaten, even in the corner that favours them most, by the one nearest the box's centre."""
    best, least, count = 0, np.inf, 0
    for draw in given:
        square = 0.0
        for k in range(drawn.shape[1]):
            square += (drawn[draw, k] - (tree.low[node, k] + tree.high[node, k]) / 2) ** 2
        if square < least:
            best, least = draw, square
    for draw in given:
        own = of_best = 0.0
        for k in range(drawn.shape[1]):
            corner = tree.high[node, k] if drawn[draw, k] > drawn[best, k] else tree.low[node, k]
            own, of_best = own + (drawn[draw, k] - corner) ** 2, of_best + (drawn[best, k] - corner) ** 2
        if own <= of_best * TIED:
            out[count], count = draw, count + 1
    return count


@kernel
def _share_out(tree: Tree, cumulated: Array, drawn: Array, counts: Array, sums: Array) -> None:
    """Down the tree, until a whole node has one nearest draw. That is the filtering of Kanungo and others, "An
    Efficient k-Means Clustering Algorithm"."""
    contenders, held, squares = (
        np.empty((_DEEPEST, drawn.shape[1]), np.int64),
        np.empty(_DEEPEST, np.int64),
        np.empty(drawn.shape[1]),
    )
    for r in range(drawn.shape[0]):
        contenders[0], held[0], node, depth = np.arange(drawn.shape[1]), counts[r], 1, 1
        while depth and counts[r]:
            held[depth] = _contenders(tree, node, drawn[r], contenders[depth - 1, : held[depth - 1]], contenders[depth])
            own = contenders[depth, : held[depth]]
            if len(own) > 1 and 2 * node < len(tree.first):
                node, depth = 2 * node, depth + 1
                continue
            if len(own) == 1:
                sums[r, own[0]] += cumulated[tree.last[node]] - cumulated[tree.first[node]]
            for i in range(tree.first[node], tree.last[node] if len(own) > 1 else 0):
                least, ties = np.inf, 0
                for j in range(len(own)):
                    squares[j] = squared_distance(tree.points, i, drawn[r], own[j])
                    least = min(least, squares[j])
                for j in range(len(own)):
                    ties += squares[j] <= least * TIED
                for j in range(len(own)):
                    if squares[j] <= least * TIED:
                        sums[r, own[j]] += (cumulated[i + 1] - cumulated[i]) / ties
            # On to the next node: up past every right child, and then over to the right.
            while node & 1:
                node, depth = node >> 1, depth - 1
            node += 1
