"""A k-d tree that is built once for a frame. A draw takes units out of it as they are decided."""

from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.random import State, below
from simstudy.core.arrays import Array, frozen
from simstudy.samples.local_mean import TIED, squared_distance

_LEAF, _LISTED, _CHUNK = 8, 31, 50_000


class Tree(NamedTuple):
    """`points` are the given ones in the tree's `order`. Node 1 is the root, and node j has the children 2j and 2j + 1.

    It holds the points from `first[j]` up to `last[j]`, in the box from `low[j]` to `high[j]`. The latter half of the
    nodes are the leaves, and `leaf` has each point's.
    """

    points: Array
    order: Array
    first: Array
    last: Array
    low: Array
    high: Array
    leaf: Array

    @staticmethod
    def of(points: Array) -> "Tree":
        count, nodes = len(points), 2 << max((len(points) - 1) // _LEAF, 0).bit_length()
        edges, boxes = np.zeros((2, nodes), np.int64), np.zeros((2, nodes, points.shape[1]))
        tree = Tree(
            np.array(points, order="C"),
            np.arange(count),
            edges[0],
            edges[1],
            boxes[0],
            boxes[1],
            np.empty(count, np.int32),
        )
        _build(tree)
        return tree


def nearest_lists(tree: Tree) -> Array:
    """A row for each point: a word, and then its nearest others in order.

    Bit k of the word is set if the k-th of them is the last at its distance. A tie that the row cuts short has no bit.
    """
    from scipy.spatial import KDTree

    search, count = KDTree(tree.points), min(_LISTED + 2, len(tree.points))
    lists = np.zeros((len(tree.points), 1 + _LISTED), np.int32)
    for start in range(0, len(lists) if count > 1 else 0, _CHUNK):
        distances, others = search.query(tree.points[start : start + _CHUNK], count)
        _fill_lists(start, frozen(distances**2), frozen(others, np.int64), lists)
    return lists


@kernel
def _fill_lists(start: int, squares: Array, others: Array, lists: Array) -> None:
    """Ties are put in the points' order, so that no sample depends on how they were found."""
    for i in range(squares.shape[0]):
        row, held, tie_start, tie_square = lists[start + i], 0, 0, -1.0
        for j in range(squares.shape[1]):
            if others[i, j] == start + i:
                continue
            if squares[i, j] > tie_square * TIED:
                row[0] |= (1 << held) >> 1
                tie_start, tie_square = held, squares[i, j]
            if held == _LISTED:
                break
            place = held
            while place > tie_start and row[place] > others[i, j]:
                row[place + 1] = row[place]
                place -= 1
            row[place + 1], held = others[i, j], held + 1
        else:
            # The row holds every other point, so its last tie is whole.
            row[0] |= (1 << held) >> 1


@inner
def _select(points: Array, order: Array, first: int, last: int, middle: int, axis: int) -> None:
    """Hoare's selection: no point before `middle` is then above any from there on."""
    low, high = first, last - 1
    while low < high:
        pivot, i, j = points[middle, axis], low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for k in range(points.shape[1]):
                    points[i, k], points[j, k] = points[j, k], points[i, k]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high


@kernel
def _build(tree: Tree) -> None:
    tree.last[1], leaves = tree.points.shape[0], tree.first.shape[0] // 2
    for node in range(1, 2 * leaves):
        first, last, axis = tree.first[node], tree.last[node], 0
        for k in range(tree.points.shape[1]):
            low, high = np.inf, -np.inf
            for i in range(first, last):
                low, high = min(low, tree.points[i, k]), max(high, tree.points[i, k])
            tree.low[node, k], tree.high[node, k] = low, high
            axis = k if high - low > tree.high[node, axis] - tree.low[node, axis] else axis
        if node >= leaves:
            tree.leaf[first:last] = node
            continue
        middle = (first + last) // 2
        _select(tree.points, tree.order, first, last, middle, axis)
        tree.first[2 * node], tree.last[2 * node] = first, middle
        tree.first[2 * node + 1], tree.last[2 * node + 1] = middle, last


@inner
def set_present(tree: Tree, counts: Array, is_present: Array, point: int, change: int) -> None:
    """Take a point out for a `change` of -1, or put it back for 1. `counts` are those of each node."""
    is_present[point] = change > 0
    node = np.uint64(tree.leaf[point])
    while node:
        counts[node] += change
        node >>= np.uint64(1)


@inner
def nearest(
    state: State, tree: Tree, lists: Array, counts: Array, is_present: Array, point: int, stack: Array
) -> tuple[int, State]:
    """One of the nearest points that are present, at random. The point itself must have been taken out."""
    ends, found, ties, place = lists[point, 0], 0, 0, 1
    while ends:
        other = lists[point, place]
        if is_present[other]:
            stack[ties], ties = other, ties + 1
        if ties and ends & 1:
            if ties > 1:
                found, state = below(state, ties)
            return stack[found], state
        ends, place = ends >> 1, place + 1
    return _search(state, tree, counts, is_present, point, stack)


@inner
def _search(state: State, tree: Tree, counts: Array, is_present: Array, point: int, stack: Array) -> tuple[int, State]:
    """From the point's own leaf outwards. A node whose points all coincide counts as that many ties."""
    leaves, above, held = counts.shape[0] // 2, np.int64(tree.leaf[point]), 1
    stack[0], least, ties, found = above, np.inf, 0, 0
    while held or above > 1:
        if not held:
            stack[0], held, above = above ^ 1, 1, above >> 1
        held -= 1
        node, square, extent = stack[held], 0.0, 0.0
        if not counts[node]:
            continue
        for k in range(tree.points.shape[1]):
            gap = max(tree.low[node, k] - tree.points[point, k], tree.points[point, k] - tree.high[node, k], 0.0)
            square, extent = square + gap * gap, extent + tree.high[node, k] - tree.low[node, k]
        if square > least * TIED:
            continue
        if node < leaves and extent > 0:
            is_after = point >= tree.last[2 * node]
            stack[held], stack[held + 1], held = 2 * node + (not is_after), 2 * node + is_after, held + 2
            continue
        for other in range(tree.first[node], tree.last[node] if extent > 0 else tree.first[node] + 1):
            if extent > 0 and not is_present[other]:
                continue
            square = squared_distance(tree.points, point, tree.points, other)
            if square > least * TIED:
                continue
            if square * TIED < least:
                least, ties = square, 0
            weight, pick = 1 if extent > 0 else counts[node], 0
            ties += weight
            if ties > 1:
                pick, state = below(state, ties)
            if pick < weight:
                found = other if extent > 0 else _present_within(tree, counts, is_present, node, pick)
    return found, state


@inner
def _present_within(tree: Tree, counts: Array, is_present: Array, node: int, number: int) -> int:
    """The node's point that has so many present ones before it."""
    while node < counts.shape[0] // 2:
        node *= 2
        if number >= counts[node]:
            node, number = node + 1, number - counts[node]
    point = tree.first[node]
    while number or not is_present[point]:
        number, point = number - is_present[point], point + 1
    return point
