"""Matrices with a row for each sampled unit, in which only a few entries are not 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.fitting.model import Model


class Sparse(NamedTuple):
    """Unit i of replicate r has values[j, r, i] in the column places[j, r, i], of `width` columns."""

    places: Array
    values: Array
    width: int

    @staticmethod
    def of(places: Array, values: Array, width: int) -> "Sparse":
        return Sparse(frozen(np.broadcast_to(places, np.shape(values)), np.uint32), frozen(values), width)

    @staticmethod
    def in_classes(codes: Array, values: Array, classes: int) -> "Sparse":
        """Each unit's value stands in its class's column. The code -1 is no class."""
        return Sparse.of(np.maximum(codes, 0), np.where(codes >= 0, values, 0)[None], classes)

    @staticmethod
    def full(columns: Array) -> "Sparse":
        """From all its columns, shape (width, replicates, n)."""
        return Sparse.of(np.arange(len(columns))[:, None, None], columns, len(columns))

    @staticmethod
    def from_model(model: Model, rows: Array) -> "Sparse":
        shape = (model.places.shape[1], *rows.shape)
        places, values = np.empty(shape, np.uint32), np.empty(shape)
        _gather(model, frozen(rows, np.int64), places, values)
        return Sparse.of(places, values, model.width)

    def times(self, factors: Array | float) -> "Sparse":
        """Each unit's row times its factor."""
        return self._replace(values=frozen(self.values * factors))

    def take(self, replicates: slice) -> "Sparse":
        return Sparse.of(self.places[:, replicates], self.values[:, replicates], self.width)


def side_by_side(matrices: Sequence[Sparse], shape: tuple[int, ...]) -> Sparse:
    """One matrix with the columns of each in turn. `shape` is (replicates, n)."""
    if len(matrices) == 1:
        return matrices[0]
    starts, none = np.cumsum([0, *(each.width for each in matrices)]).tolist(), np.empty((0, *shape), np.uint32)
    places = [each.places + np.uint32(start) for each, start in zip(matrices, starts, strict=False)]
    return Sparse.of(
        np.concatenate([none, *places]), np.concatenate([none, *(each.values for each in matrices)]), starts[-1]
    )


def cross(left: Sparse, factors: Array, right: Sparse) -> Array:
    """Σ factor l r' over the units, shape (replicates, left's width, right's). A unit whose factor is 0 is not read."""
    out = np.zeros((len(factors), left.width, right.width))
    _cross(left, frozen(factors), right, out)
    return out


@kernel
def _gather(model: Model, rows: Array, places: Array, values: Array) -> None:
    for r in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            for j in range(places.shape[0]):
                places[j, r, i], values[j, r, i] = model.places[rows[r, i], j], model.values[rows[r, i], j]


@kernel
def _cross(left: Sparse, factors: Array, right: Sparse, out: Array) -> None:
    for r in range(out.shape[0]):
        own = out[r]
        for i in range(factors.shape[1]):
            for j in range(left.places.shape[0] if factors[r, i] != 0 else 0):
                place, value = left.places[j, r, i], factors[r, i] * left.values[j, r, i]
                for k in range(right.places.shape[0]):
                    own[place, right.places[k, r, i]] += value * right.values[k, r, i]
