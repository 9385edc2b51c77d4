"""The local pivotal and the local cube methods, in which near units settle their chances among themselves."""

from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.orthogonal import independent
from simstudy.compiled.prefetch import prefetch
from simstudy.compiled.random import State, below, state_of, uniform
from simstudy.core.arrays import Array, frozen
from simstudy.core.component import Names
from simstudy.core.frame import Frame
from simstudy.designs.cube_kernels import DECIDED, null_vector, step_along, walk
from simstudy.designs.spatial.base import SpatialDesign
from simstudy.designs.spatial.space import coordinates_of
from simstudy.designs.spatial.tree import Tree, nearest, nearest_lists, set_present

# A queue has this many picks, and after them whose turn it is, and how many units are waiting to be picked.
_AHEAD = 8
_TURN, _WAITING = _AHEAD, _AHEAD + 1


class _Neighbourhood(NamedTuple):
    """Of the units that are left to chance. `expanded` has their balancing variables over π, in the tree's order."""

    tree: Tree
    lists: Array
    expanded: Array


class LocalPivotal(SpatialDesign, stream_name="LocalPivotal"):
    """The second method of Grafström, Lundström and Schelin, "Spatially Balanced Sampling through the Pivotal Method".

    A random undecided unit and its nearest undecided neighbour share out their chances, so that one of them is decided.
    """

    def _prepare(self, frame: Frame, n: int, power: float) -> tuple[Array, _Neighbourhood | None]:
        pi, units = self._uncertain(frame, n, power)
        if n == frame.size - len(units):
            return pi, None

        def search() -> tuple[Tree, Array]:
            tree = Tree.of(coordinates_of(frame, self.spread)[units])
            return tree, nearest_lists(tree)

        tree, lists = frame.memo(("neighbourhood", self.spread, self.measure, bool(power), len(units)), search)
        return pi, _Neighbourhood(tree, lists, self._expanded(frame, units[tree.order], pi[tree.order]))

    def _expanded(self, frame: Frame, units: Array, pi: Array) -> Array:
        return np.empty((0, 1))

    def _select(self, states: Array, rows: Array, pi: Array, prepared: _Neighbourhood | None, positions: Array) -> None:
        if prepared and prepared.expanded.shape[1] == 1:
            _pivotal(states, rows, frozen(pi[prepared.tree.order]), prepared.tree, prepared.lists, positions)
        elif prepared:
            _cube(states, rows, frozen(pi[prepared.tree.order]), *prepared, positions)

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return 0.3 * n + 0.1 * frame.size


class LocalCube(LocalPivotal, stream_name="LocalCube"):
    """Grafström and Tillé's method, from "Doubly Balanced Spatial Sampling with Spreading and Restitution of Auxiliary
    Totals". The cube's steps are among neighbours, and keep the sample's size and its weighted means of `columns`.

    Those are by default the coordinates.
    """

    columns: Names | None = None

    def _expanded(self, frame: Frame, units: Array, pi: Array) -> Array:
        columns = (frame.column(name)[units] for name in (self.spread if self.columns is None else self.columns))
        expanded = independent(np.vstack([np.ones(len(units)), *((each - each.mean()) / pi for each in columns)]))
        return np.ascontiguousarray(expanded.T / np.abs(expanded).mean(axis=1))

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return 0.3 * n + 0.6 * frame.size


@inner
def _start(
    tree: Tree, pi: Array, chances: Array, counts: Array, is_present: Array, waiting: Array, queue: Array
) -> None:
    queue[:], queue[_WAITING] = -1, pi.shape[0]
    for i in range(pi.shape[0]):
        chances[i], is_present[i], waiting[i] = pi[i], True, i
    for node in range(counts.shape[0]):
        counts[node] = tree.last[node] - tree.first[node]


@inner
def _undecided(state: State, queue: Array, waiting: Array, is_present: Array, count: int) -> tuple[int, int, State]:
    """A random one of the `count`, and the unit that has just joined the queue.

    Units are picked some turns ahead, so that their memory can be fetched. One that is decided by then is passed over,
    which leaves the others equally likely.
    """
    if queue[_WAITING] > 1.5 * count:
        kept = 0
        for i in range(queue[_WAITING]):
            waiting[kept], kept = waiting[i], kept + is_present[waiting[i]]
        queue[_WAITING] = kept
    while True:
        place, state = below(state, queue[_WAITING])
        if is_present[waiting[place]]:
            turn = queue[_TURN] = (queue[_TURN] + 1) & (_AHEAD - 1)
            unit, queue[turn] = queue[turn], waiting[place]
            if unit >= 0 and is_present[unit]:
                return unit, queue[turn], state


@inner
def _collect(tree: Tree, chances: Array, out: Array) -> None:
    found = 0
    for i in range(chances.shape[0]):
        if chances[i] > 0.5:
            out[found], found = tree.order[i], found + 1


@kernel
def _pivotal(states: Array, rows: Array, pi: Array, tree: Tree, lists: Array, positions: Array) -> None:
    chances, is_present, waiting = np.empty(len(pi)), np.empty(len(pi), np.bool_), np.empty(len(pi), np.int32)
    counts, stack = np.empty(len(tree.first), np.int32), np.empty(64, np.int64)
    queue = np.empty(_AHEAD + 2, np.int64)
    for r in rows:
        _start(tree, pi, chances, counts, is_present, waiting, queue)
        state = state_of(states, r)
        while counts[1] > 1:
            unit, coming, state = _undecided(state, queue, waiting, is_present, counts[1])
            prefetch(lists, coming * lists.shape[1])
            prefetch(chances, coming)
            prefetch(tree.leaf, coming)
            set_present(tree, counts, is_present, unit, -1)
            other, state = nearest(state, tree, lists, counts, is_present, unit, stack)
            draw, state = uniform(state)
            both = chances[unit] + chances[other]
            high, low = min(both, 1.0), max(both - 1, 0.0)
            wins = draw * (high - low) < chances[unit] - low
            chances[unit], chances[other] = (high, low) if wins else (low, high)
            if DECIDED < chances[unit] < 1 - DECIDED:
                set_present(tree, counts, is_present, unit, 1)
            if not DECIDED < chances[other] < 1 - DECIDED:
                set_present(tree, counts, is_present, other, -1)
        _collect(tree, chances, positions[r])


@kernel
def _cube(states: Array, rows: Array, pi: Array, tree: Tree, lists: Array, expanded: Array, positions: Array) -> None:
    chances, is_present, waiting = np.empty(len(pi)), np.empty(len(pi), np.bool_), np.empty(len(pi), np.int32)
    counts, stack, p = np.empty(len(tree.first), np.int32), np.empty(64, np.int64), expanded.shape[1]
    units, own, direction, matrix = np.empty(p + 1, np.int64), np.empty(p + 1), np.empty(p + 1), np.empty((p, p + 1))
    queue = np.empty(_AHEAD + 2, np.int64)
    for r in rows:
        _start(tree, pi, chances, counts, is_present, waiting, queue)
        state = state_of(states, r)
        while counts[1] > p:
            units[0], _, state = _undecided(state, queue, waiting, is_present, counts[1])
            for j in range(p + 1):
                if j:
                    units[j], state = nearest(state, tree, lists, counts, is_present, units[0], stack)
                set_present(tree, counts, is_present, units[j], -1)
                own[j] = chances[units[j]]
                for k in range(p):
                    matrix[k, j] = expanded[units[j], k]
            null_vector(matrix, p, direction)
            state = step_along(state, own, direction, p + 1)
            for j in range(p + 1):
                chances[units[j]] = own[j]
                if DECIDED < own[j] < 1 - DECIDED:
                    set_present(tree, counts, is_present, units[j], 1)
        walk(state, np.flatnonzero(is_present).astype(np.uint32), chances, expanded, True)
        _collect(tree, chances, positions[r])
