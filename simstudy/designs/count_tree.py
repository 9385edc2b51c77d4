"""Poisson sampling given its size, by a binary tree over the units.

Each node holds the distribution of the number selected below it, cut off beyond ten standard deviations. A
draw hands the sample size down the tree, so nothing is rejected, and no sum involves a subtraction.
Nodes 0 to N - 1 are the units, and node k above them joins the nodes 2 (k - N) and 2 (k - N) + 1.
"""

from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.random import state_of, uniform
from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError


class Tree(NamedTuple):
    """Node k's chances of the counts from low[k] are at start[k] to start[k + 1] of an array of values."""

    low: Array
    start: Array


def _grow(p: Array, q: Array) -> tuple[Tree, Array]:
    """q is 1 - p, given apart so that it keeps its digits near zero."""
    tree = Tree(np.empty(2 * len(p) - 1, np.int32), np.empty(2 * len(p), np.int64))
    _lay_out(p, tree)
    chances = np.zeros(tree.start[-1])
    chances[0 : 2 * len(p) : 2], chances[1 : 2 * len(p) : 2] = q, p
    _upwards(tree, chances, chances, False)
    return tree, chances


def for_sampford(pi: Array) -> tuple[Tree, Array, Array]:
    """`marked` weighs each set by its Σ (1 - π), as if one of its units were marked."""
    tree, chances = _grow(pi, 1 - pi)
    marked = np.zeros(len(chances))
    marked[1 : 2 * len(pi) : 2] = pi * (1 - pi)
    _upwards(tree, chances, marked, True)
    return tree, chances, marked


def for_conditional_poisson(pi: Array, m: int) -> tuple[Tree, Array, Array]:
    wanted = odds = pi / (1 - pi)
    # One unit's odds move the others' chances the more, the less the size of a Poisson sample would vary.
    damped = np.sum(pi * (1 - pi)) < 4
    for _ in range(1000):
        tree, chances = _grow(odds / (1 + odds), 1 / (1 + odds))
        others = np.zeros(len(chances))
        others[tree.start[-2] + m - tree.low[-1]] = 1.0
        _downwards(tree, chances, others)
        miss = wanted * others[0 : 2 * len(pi) : 2] / (odds * others[1 : 2 * len(pi) : 2])
        # An error in the odds changes π by this share of itself.
        if (np.abs(miss - 1) * (1 - pi)).max() < 1e-10:
            return tree, chances, np.empty(0)
        odds = odds * (np.sqrt(miss) if damped else miss)
    raise SimstudyError("No odds of conditional Poisson sampling give these π. Use design=sampford.")


@kernel
def _lay_out(p: Array, tree: Tree) -> None:
    size = p.shape[0]
    mean, variance = np.empty(2 * size - 1), np.empty(2 * size - 1)
    tree.start[0] = 0
    for k in range(2 * size - 1):
        if k < size:
            mean[k], variance[k], low, high = p[k], p[k] * (1 - p[k]), 0, 1
        else:
            a, b = 2 * (k - size), 2 * (k - size) + 1
            mean[k], variance[k] = mean[a] + mean[b], variance[a] + variance[b]
            reach = 10 * np.sqrt(variance[k]) + 12
            low = max(tree.low[a] + tree.low[b], int(mean[k] - reach))
            high = min(_high(tree, a) + _high(tree, b), int(mean[k] + reach))
        tree.low[k], tree.start[k + 1] = low, tree.start[k] + high - low + 1


@inner
def _high(tree: Tree, k: int) -> int:
    return tree.low[k] + tree.start[k + 1] - tree.start[k] - 1


@inner
def _splits(tree: Tree, a: int, count: int) -> tuple[int, int, int, int]:
    """The range of what node a can have of a count, where i of them are at `left` + i and the rest at `right` - i."""
    first, last = max(tree.low[a], count - _high(tree, a + 1)), min(_high(tree, a), count - tree.low[a + 1])
    return first, last + 1, tree.start[a] - tree.low[a], tree.start[a + 1] - tree.low[a + 1] + count


@kernel
def _upwards(tree: Tree, chances: Array, out: Array, marking: bool) -> None:
    size = (tree.low.shape[0] + 1) // 2
    for k in range(size, 2 * size - 1):
        for count in range(tree.low[k], _high(tree, k) + 1):
            first, end, left, right = _splits(tree, 2 * (k - size), count)
            total = 0.0
            for i in range(first, end):
                total += out[left + i] * chances[right - i]
                if marking:
                    total += chances[left + i] * out[right - i]
            out[tree.start[k] + count - tree.low[k]] = total if total > 1e-150 else 0.0


@kernel
def _downwards(tree: Tree, chances: Array, others: Array) -> None:
    """`others` gets the chance that the units outside a node bring each of its counts up to the sample size."""
    size = (tree.low.shape[0] + 1) // 2
    for k in range(2 * size - 2, size - 1, -1):
        for count in range(tree.low[k], _high(tree, k) + 1):
            above = others[tree.start[k] + count - tree.low[k]]
            first, end, left, right = _splits(tree, 2 * (k - size), count)
            for i in range(first, end if above > 1e-150 else first):
                others[left + i] += above * chances[right - i]
                others[right - i] += above * chances[left + i]


@kernel
def draw(states: Array, rows: Array, m: int, out: Array, tree: Tree, chances: Array, marked: Array) -> None:
    """With `marked`, the mark goes down the tree too, to one side at each node."""
    size = (tree.low.shape[0] + 1) // 2
    stack = np.empty((130, 3), np.int64)
    for r in rows:
        state, depth, found = state_of(states, r), 1, 0
        stack[0, 0], stack[0, 1], stack[0, 2] = 2 * size - 2, m, marked.shape[0] > 0
        while depth:
            depth -= 1
            k, count, mark = stack[depth, 0], stack[depth, 1], stack[depth, 2]
            if k < size:
                out[r, found] = k
                found += 1
                continue
            a, at = 2 * (k - size), tree.start[k] + count - tree.low[k]
            first, end, left, right = _splits(tree, a, count)
            u, state = uniform(state)
            ahead, share, goes_right = u * (marked[at] if mark else chances[at]), first, 0
            for option in range(first << mark, end << mark):
                i, side = option >> mark, option & mark
                weight = (marked if mark and not side else chances)[left + i] * (marked if side else chances)[right - i]
                if weight > 0:
                    ahead, share, goes_right = ahead - weight, i, side
                    if ahead < 0:
                        break
            for child, part, has_mark in ((a, share, mark - goes_right), (a + 1, count - share, goes_right)):
                if part:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = child, part, has_mark
                    depth += 1
