"""Finds a donor in its own class for each unit that needs a value, in n log n steps.

Each function gives the donor's place in the sample, shape (replicates, sets, n).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.lanes import log
from simstudy.compiled.random import branch, first_above, state_of, uniform_for
from simstudy.core.arrays import Array, frozen
from simstudy.samples.streams import Streams

NO_DONOR = -1


class Donation(NamedTuple):
    """`weights` are the donors', and 0 for the others. They and `needy` have shape (replicates, sets, n)."""

    weights: Array
    needy: Array
    cells: Array
    classes: int
    states: Array
    first_set: int

    @staticmethod
    def of(weights: Array, needy: Array, cells: Array, classes: int, streams: Streams, first: int) -> "Donation":
        return Donation(
            frozen(weights), frozen(needy, np.bool_), frozen(cells, np.int64), classes, streams.states, first
        )


def at_random(donation: Donation) -> Array:
    """With replacement, in proportion to the donors' weights."""
    out = np.full(donation.weights.shape, NO_DONOR)
    _at_random(donation, out)
    return out


def bayesian_bootstrap(streams: Streams, n: int) -> Array:
    """Exponential factors, shape (replicates, 1, n)."""
    uniforms = streams.uniforms(np.broadcast_to(np.arange(n), (len(streams), n)))
    return -log(1 - uniforms.ravel()).reshape(len(streams), 1, n)


def nearest(donation: Donation, columns: list[Array], spreads: Iterable[Array | float]) -> Array:
    """On columns of shape (replicates, 1 or sets, n), over their spreads. Donors at one point are equally likely."""
    out = np.full(donation.weights.shape, NO_DONOR)
    if len(columns) == 1:
        _on_line(donation, frozen(columns[0]), np.argsort(columns[0], axis=2), out)
        return out
    scaled = [values / np.where(spread > 0, spread, 1) for values, spread in zip(columns, spreads, strict=True)]
    _in_space(donation, np.broadcast_to(np.stack(scaled, axis=-1), (*out.shape, len(columns))), out)
    return out


def _in_space(donation: Donation, all_points: Array, out: Array) -> None:
    from scipy.spatial import KDTree

    for r, b in np.ndindex(*out.shape[:2]):
        own, points = Streams(donation.states).branches(donation.first_set + b, np.array([r])), all_points[r, b]
        chance = own.uniforms(np.arange(len(points))[None])[0]
        for cell in np.unique(donation.cells[r, donation.needy[r, b]]):
            inside = donation.cells[r] == cell
            donors, needy = np.flatnonzero(inside & (donation.weights[r, b] > 0)), inside & donation.needy[r, b]
            if len(donors):
                distinct, which, counts = np.unique(points[donors], axis=0, return_inverse=True, return_counts=True)
                found = KDTree(distinct).query(points[needy])[1]
                places = (np.cumsum(counts) - counts)[found] + (chance[needy] * counts[found]).astype(np.int64)
                out[r, b, needy] = donors[np.argsort(which.ravel(), kind="stable")[places]]


@inner
def _list_donors(cells: Array, weights: Array, order: Array, starts: Array, at: Array, donors: Array) -> None:
    """Class c's donors go to donors[starts[c] : starts[c + 1]], in the given order."""
    starts[:] = 0
    for i in range(cells.shape[0]):
        starts[cells[i] + 1] += weights[i] > 0
    for c in range(at.shape[0]):
        starts[c + 1] += starts[c]
        at[c] = starts[c]
    for i in order:
        if weights[i] > 0:
            donors[at[cells[i]]] = i
            at[cells[i]] += 1


@kernel
def _at_random(given: Donation, out: Array) -> None:
    n = out.shape[2]
    starts, at = np.empty(given.classes + 1, np.int64), np.empty(given.classes, np.int64)
    order, donors, cumulated = np.arange(n), np.empty(n, np.int64), np.empty(n)
    for r in range(out.shape[0]):
        for b in range(out.shape[1]):
            state, cells = branch(state_of(given.states, r), given.first_set + b), given.cells[r]
            _list_donors(cells, given.weights[r, b], order, starts, at, donors)
            for c in range(given.classes):
                for k in range(starts[c], starts[c + 1]):
                    cumulated[k] = given.weights[r, b, donors[k]] + (cumulated[k - 1] if k > starts[c] else 0.0)
            for i in range(n):
                first, end = starts[cells[i]], starts[cells[i] + 1]
                if given.needy[r, b, i] and end > first:
                    pick = first_above(cumulated[first:end], uniform_for(state, i) * cumulated[end - 1])
                    out[r, b, i] = donors[first + pick]


@kernel
def _on_line(given: Donation, scores: Array, orders: Array, out: Array) -> None:
    """One sweep in order of score. `low` and `high` bound each donor's run of equal scores."""
    n = out.shape[2]
    starts, at = np.empty(given.classes + 1, np.int64), np.empty(given.classes, np.int64)
    donors, low, high, line = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n)
    for r in range(out.shape[0]):
        for b in range(out.shape[1]):
            score, order = scores[r, min(b, scores.shape[1] - 1)], orders[r, min(b, scores.shape[1] - 1)]
            state, cells = branch(state_of(given.states, r), given.first_set + b), given.cells[r]
            _list_donors(cells, given.weights[r, b], order, starts, at, donors)
            for k in range(starts[-1]):
                line[k] = score[donors[k]]
            for c in range(given.classes):
                k = at[c] = starts[c]
                while k < starts[c + 1]:
                    end = k + 1
                    while end < starts[c + 1] and line[end] == line[k]:
                        end += 1
                    if end > k + 1:
                        # NumPy's fast sort leaves ties in an order that depends on the processor.
                        donors[k:end].sort()
                    for j in range(k, end):
                        low[j], high[j] = k, end
                    k = end
            for i in order:
                c = cells[i]
                if given.needy[r, b, i] and starts[c + 1] > starts[c]:
                    while at[c] < starts[c + 1] and line[at[c]] < score[i]:
                        at[c] += 1
                    left, right = max(at[c] - 1, starts[c]), min(at[c], starts[c + 1] - 1)
                    lead = abs(score[i] - line[left]) - abs(line[right] - score[i])
                    first, end = low[right if lead > 0 else left], high[left if lead < 0 else right]
                    pick = first + np.int64(uniform_for(state, i) * (end - first))
                    out[r, b, i] = donors[pick]
