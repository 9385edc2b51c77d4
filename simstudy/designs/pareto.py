"""Rosén's Pareto pps: the n smallest of U / (1 - U) divided by the unit's odds."""

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.lanes import exp
from simstudy.compiled.random import state_of, uniform
from simstudy.core.arrays import Array
from simstudy.core.frame import Frame
from simstudy.designs.by_numbers import ByNumbers, smallest
from simstudy.designs.prepared_pps import PreparedPps

# With odds π / (1 - π), a unit's log odds of selection are off by about π (1 - π)(π - ½) / d², where
# d = Σ π (1 - π). Below this error the first-order correction is enough.
_SMALL_ERROR = 2e-4
# The most N n for which the true probabilities are integrated.
_MOST_WORK = 100_000
# Larger odds would put a key below the grid of the integral, and change a probability by under 1e-9.
_MOST_ODDS = 1e9


class Pareto(PreparedPps, ByNumbers, stream_name="Pareto"):
    """Pareto pps, with the odds adjusted so that units are selected with probability π."""

    def _prepare(self, frame: Frame, n: int, power: float) -> tuple[Array, Array]:
        pi, rest = self._probabilities(frame, n, power)
        return pi, _odds(pi[:rest], n - frame.size + rest)

    def selected(self, frame: Frame, n: int, numbers: Array) -> Array:
        order, odds = self._sorted(frame, np.array([self.power]))[0], self._own(frame, n)[1]
        uncertain, keys = order[: len(odds)], np.full(numbers.shape, -1.0)
        keys[:, uncertain] = numbers[:, uncertain] / ((1 - numbers[:, uncertain]) * odds)
        return smallest(keys, n)

    def steps(self, pi: Array, n: int) -> Array:
        """The sample ends at π only on average, give or take π / √n. Half the circle is as far away as one can get."""
        return np.clip(pi * (1 + 4 / np.sqrt(n)), pi, np.maximum(pi, 0.5))

    def _select(self, states: Array, rows: Array, pi: Array, prepared: Array, positions: Array) -> None:
        _draw(states, rows, prepared, positions.shape[1] - len(pi) + len(prepared), positions)


def _odds(pi: Array, m: int) -> Array:
    target = pi / (1 - pi)
    if m == 0:
        return target
    d = np.sum(pi * (1 - pi))
    error = pi * (1 - pi) * (pi - 0.5) / (d * d)
    odds = target * exp(-np.clip(error, -0.5, 0.5))
    if np.abs(error).max() < _SMALL_ERROR or len(pi) * m > _MOST_WORK:
        return odds
    spacing = min(0.4, 0.7 / np.sqrt(d))
    grid = exp(np.arange(-45, 30, spacing))
    for _ in range(200):
        odds = np.minimum(odds, _MOST_ODDS)
        actual = np.clip(spacing * _selection_density(odds, m, grid), 1e-300, 1 - 1e-15)
        if np.abs(actual / pi - 1).max() < 1e-6:
            break
        # A half step: raising one unit's odds also lowers the others' chances.
        odds = odds * np.sqrt(np.clip(target * (1 - actual) / actual, 0.01, 100))
    return odds


@kernel
def _selection_density(odds: Array, m: int, grid: Array) -> Array:
    """Σ over t in the grid of (density of log Q_i at log t) P(under m other keys are below t)."""
    size = odds.shape[0]
    before = np.zeros((size + 1, m))
    after = np.empty(m)
    out = np.zeros(size)
    before[0, 0] = 1.0
    for t in grid:
        # before[i, k] = P(k keys of units 0 to i - 1 are below t)
        for i in range(size):
            p = odds[i] * t / (1 + odds[i] * t)
            before[i + 1, 0] = before[i, 0] * (1 - p)
            for k in range(1, m):
                mass = before[i, k] * (1 - p) + before[i, k - 1] * p
                before[i + 1, k] = mass if mass > 1e-200 else 0.0
        # after[k] = P(at most k keys of the later units are below t)
        for k in range(m):
            after[k] = 1.0
        for i in range(size - 1, -1, -1):
            p = odds[i] * t / (1 + odds[i] * t)
            chance = 0.0
            for k in range(m - 1, -1, -1):
                chance += before[i, m - 1 - k] * after[k]
                mass = after[k] * (1 - p) + (after[k - 1] * p if k else 0.0)
                after[k] = mass if mass > 1e-100 else 0.0
            out[i] += p * (1 - p) * chance
    return out


@inner
def _replace_largest(keys: Array, units: Array, key: float, unit: int) -> None:
    """Put a key in place of the root of a max-heap."""
    at, m = 0, keys.shape[0]
    while 2 * at + 1 < m:
        child = 2 * at + 1
        child += child + 1 < m and keys[child + 1] > keys[child]
        if keys[child] <= key:
            break
        keys[at], units[at] = keys[child], units[child]
        at = child
    keys[at], units[at] = key, unit


@kernel
def _draw(states: Array, rows: Array, odds: Array, m: int, positions: Array) -> None:
    if m == 0:
        return
    keys = np.empty(m)
    for r in rows:
        state = state_of(states, r)
        for k in range(m):
            keys[k] = np.inf
        # Large units first: they tend to have small keys, so the heap changes less often.
        for i in range(odds.shape[0] - 1, -1, -1):
            u, state = uniform(state)
            divisor = (1 - u) * odds[i]
            if u < keys[0] * divisor:
                _replace_largest(keys, positions[r], u / divisor, i)
