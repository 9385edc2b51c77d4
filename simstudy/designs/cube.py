"""Deville and Tillé's cube method, with Chauvet and Tillé's fast flight."""

from functools import partial

import numpy as np

from simstudy.arrays import Array, frozen
from simstudy.batch import Batch
from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.orthogonal import dot, independent, orthonormalise
from simstudy.compiled.random import State, shuffle, state_of, uniform
from simstudy.component import Names
from simstudy.designs.pps import PpsDesign
from simstudy.frame import Frame
from simstudy.streams import Streams

_DECIDED = 1e-11


class Cube(PpsDesign):
    """A pps sample balanced on its own size, on `columns` and on the number of units.

    `columns` defaults to x and the population's auxiliaries. The landing gives up the constraints from
    the last to the first. `power=0` gives equal probabilities.
    """

    columns: Names | None = None

    def check(self, frame: Frame, n: int) -> None:
        super().check(frame, n)
        self._balancing(frame)

    def _microseconds(self, frame: Frame, n: int) -> float:
        return 0.2 * n + 0.15 * frame.size

    def _balancing(self, frame: Frame) -> Array:
        names = ("x", *frame.auxiliaries) if self.columns is None else self.columns
        return frame._memo(
            ("cube", names), lambda: frozen([*(frame.column(name) for name in names), np.ones(frame.size)])
        )

    def _draw_with(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        order, columns = self._sorted(frame, powers)[0], self._balancing(frame)
        positions = np.tile(np.arange(frame.size - n, frame.size), (len(streams), 1))
        probabilities = np.empty(positions.shape)
        for power in np.unique(powers).tolist():
            rows = np.flatnonzero(powers == power)
            pi, rest = self._probabilities(frame, n, power)
            if n > frame.size - rest:
                expanded = independent(np.vstack([np.ones(rest), columns[:, order[:rest]] / pi[:rest]]))
                expanded /= np.abs(expanded).mean(axis=1, keepdims=True)
                _draw(streams.states, rows, pi[:rest], np.ascontiguousarray(expanded.T), positions)
            probabilities[rows] = pi[positions[rows]]
        batch = Batch(frame, order.take(positions), probabilities)
        return batch._with_rule(partial(_variance, columns=columns))


@inner
def _null_vector(matrix: Array, rows: int, direction: Array) -> None:
    """A non-zero solution of A u = 0, for A the first `rows` rows and rows + 1 columns of `matrix`."""
    free = rows
    for c in range(rows):
        best = c
        for i in range(c + 1, rows):
            if abs(matrix[i, c]) > abs(matrix[best, c]):
                best = i
        if abs(matrix[best, c]) < 1e-11:
            free = c
            break
        for j in range(c, rows + 1):
            matrix[c, j], matrix[best, j] = matrix[best, j], matrix[c, j]
        for i in range(c + 1, rows):
            factor = matrix[i, c] / matrix[c, c]
            for j in range(c + 1, rows + 1):
                matrix[i, j] -= factor * matrix[c, j]
    for j in range(rows + 1):
        direction[j] = j == free
    for c in range(free - 1, -1, -1):
        rest = 0.0
        for j in range(c + 1, free + 1):
            rest += matrix[c, j] * direction[j]
        direction[c] = -rest / matrix[c, c]


@inner
def _step(state: State, chance: Array, direction: Array, count: int) -> State:
    """Move along ±direction to a face of the cube, with odds that keep each unit's expectation."""
    up = down = np.inf
    for j in range(count):
        u = direction[j]
        if u != 0:
            up = min(up, (1 - chance[j] if u > 0 else chance[j]) / abs(u))
            down = min(down, (chance[j] if u > 0 else 1 - chance[j]) / abs(u))
    draw, state = uniform(state)
    move = up if draw * (up + down) < down else -down
    for j in range(count):
        chance[j] += move * direction[j]
    return state


@kernel
def _draw(states: Array, rows: Array, pi: Array, expanded: Array, positions: Array) -> None:
    size, p = expanded.shape
    order = np.empty(size, np.uint32)
    units = np.empty(p + 1, np.int64)
    chance, direction, matrix = np.empty(p + 1), np.empty(p + 1), np.empty((p, p + 1))
    for r in rows:
        state = shuffle(state_of(states, r), order)
        seen = held = found = 0
        while True:
            while held <= p and seen < size:
                units[held], chance[held] = order[seen], pi[order[seen]]
                held += 1
                seen += 1
            if held < 2:
                break
            # With fewer than p + 1 units left this is the landing: only held - 1 constraints are kept.
            for j in range(held):
                for i in range(held - 1):
                    matrix[i, j] = expanded[units[j], i]
            _null_vector(matrix, held - 1, direction)
            state = _step(state, chance, direction, held)
            for j in range(held - 1, -1, -1):
                if not _DECIDED < chance[j] < 1 - _DECIDED:
                    if chance[j] > 0.5:
                        positions[r, found] = units[j]
                        found += 1
                    held -= 1
                    units[j], chance[j] = units[held], chance[held]
        if held and chance[0] > 0.5:
            positions[r, found] = units[0]


def _variance(batch: Batch, z: Array, residuals: bool, *, columns: Array) -> Array:
    """Deville and Tillé's m / (m - p) Σ (1 - π) e², e being z's residual from the balancing variables."""
    out = np.empty(len(z))
    _residual_variance(z, batch.pi, batch.units, columns, out)
    return out


@kernel
def _residual_variance(z: Array, pi: Array, units: Array, columns: Array, out: Array) -> None:
    p, n = columns.shape[0] + 1, z.shape[1]
    rows, unused = np.empty((p + 1, n)), np.zeros(p + 1)
    for r in range(z.shape[0]):
        m = 0
        for i in range(n):
            m += pi[r, i] < 1
            rows[0, i] = np.sqrt(1 - pi[r, i])
            for j in range(1, p):
                rows[j, i] = rows[0, i] * columns[j - 1, units[r, i]] / pi[r, i]
            rows[p, i] = rows[0, i] * z[r, i] if pi[r, i] < 1 else 0.0
        rank = orthonormalise(rows, p, unused)
        out[r] = dot(rows[p], rows[p]) * m / (m - rank) if m > rank else (np.nan if m else 0.0)
