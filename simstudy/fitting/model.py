"""The model matrix of a frame, in sparse rows, and the normal equations on it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from simstudy.compiled.jit import inner
from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError

MOST_PARAMETERS = 2_000


def check_parameters(count: int) -> None:
    if count > MOST_PARAMETERS:
        raise SimstudyError(
            f"The model has {count:,} parameters, and may have {MOST_PARAMETERS:,}. Use fewer categories."
        )


class Units(Protocol):
    """The units that a model has rows for: those of a list, or of a sample."""

    @property
    def size(self) -> int: ...

    def name_of(self, name: str) -> Any: ...

    def column(self, name: str) -> Array: ...

    def classes(self, names: str | Sequence[str]) -> tuple[Array, list[str]]: ...


class Model(NamedTuple):
    """Unit u has values[u, k] in column places[u, k] of `width` columns, and zero elsewhere.

    The places of a unit's nonzero values rise.
    """

    places: Array
    values: Array
    width: int

    @staticmethod
    def of(places: Sequence[Array], values: Sequence[Array], width: int) -> "Model":
        check_parameters(width)
        return Model(frozen(np.stack(places, 1), np.uint32), frozen(np.stack(values, 1)), width)

    def rows(self, units: Array) -> "Model":
        return Model(frozen(self.places[units], np.uint32), frozen(self.values[units]), self.width)

    def dense(self, units: Array) -> Array:
        """The rows of these units, shape (units, width)."""
        rows = np.zeros((len(units), self.width))
        np.add.at(rows, (np.arange(len(units))[:, None], self.places[units]), self.values[units])
        return rows

    def totals(self, absolute: bool = False) -> Array:
        return np.bincount(self.places.ravel(), (np.abs(self.values) if absolute else self.values).ravel(), self.width)


def additive(
    frame: Units, terms: Sequence[tuple[str, bool]], *, centred: bool = True, references: Mapping[str, str] = {}
) -> tuple[Model, list[str]]:
    """An intercept and each term, which is a name and whether it is a category, with R's names for the columns.

    A category is set against its level in `references`, or its first. If that level does not occur, the columns
    whose meaning then changes get other names.
    """
    places: list[Array] = [np.zeros(frame.size)]
    values: list[Array] = [np.ones(frame.size)]
    names = ["(Intercept)"]
    for name, is_category in terms:
        if is_category:
            codes, labels = frame.classes(name)
            reference, ending = references.get(name, labels[0]), ""
            if reference not in labels:
                ending = f" against {frame.name_of(name)}{labels[0]}"
                names[0] += ending
            elif place := labels.index(reference):
                codes = np.where(codes == place, 0, codes + ((codes >= 0) & (codes < place)))
                labels = [reference, *labels[:place], *labels[place + 1 :]]
            places.append(np.where(codes > 0, len(names) - 1 + codes, 0))
            values.append(1.0 * (codes > 0))
            names += [f"{frame.name_of(name)}{label}{ending}" for label in labels[1:]]
        else:
            places.append(np.full(frame.size, len(names)))
            values.append(frame.column(name) - (frame.column(name).mean() if centred else 0))
            names.append(str(frame.name_of(name)))
    return Model.of(places, values, len(names)), names


def indicators(count: int) -> Model:
    """Row k has a 1 in column k."""
    return Model.of([np.arange(count)], [np.ones(count)], count)


def within_classes(frame: Units, columns: Sequence[str], categories: Sequence[str]) -> Model:
    """A separate intercept, and a slope on each column, in each cell of the categories."""
    codes, labels = frame.classes(categories)
    values = [np.ones(frame.size), *(frame.column(name) - frame.column(name).mean() for name in columns)]
    return Model.of([codes * len(values) + k for k in range(len(values))], values, len(labels) * len(values))


def within_groups(model: Model, codes: Array, groups: int) -> Model:
    """The same columns anew for each group."""
    return Model.of(list(model.places.T + codes * model.width), list(model.values.T), groups * model.width)


@inner
def predicted(model: Model, unit: int, beta: Array) -> float:
    result, row = 0.0, np.uint64(unit)
    for k in range(model.places.shape[1]):
        result += model.values[row, k] * beta[model.places[row, k]]
    return result


@inner
def add_unit(model: Model, unit: int, curvature: float, pull: float, matrix: Array, vector: Array) -> None:
    """Add curvature x x' to the upper half of the matrix, and pull x to the vector."""
    row = np.uint64(unit)
    for k in range(model.places.shape[1]):
        place, value = model.places[row, k], model.values[row, k]
        vector[place] += pull * value
        for j in range(k, model.places.shape[1]):
            matrix[place, model.places[row, j]] += curvature * value * model.values[row, j]


@inner
def factorise(matrix: Array, scratch: Array) -> int:
    """Gaussian elimination in place. A column that depends on earlier ones gets the pivot 0. Returns the rank."""
    width, rank = matrix.shape[0], 0
    for k in range(width):
        scratch[k] = matrix[k, k]
    for k in range(width):
        if not abs(matrix[k, k]) > 1e-11 * abs(scratch[k]):
            matrix[k, k] = 0.0
            continue
        rank += 1
        for i in range(k + 1, width):
            if matrix[k, i] != 0:
                share = matrix[k, i] / matrix[k, k]
                for j in range(i, width):
                    matrix[i, j] -= share * matrix[k, j]
    return rank


@inner
def solve(matrix: Array, vector: Array) -> None:
    """In place, after `factorise`. A dependent column gets 0."""
    width = matrix.shape[0]
    for k in range(width):
        if matrix[k, k] != 0 and vector[k] != 0:
            for i in range(k + 1, width):
                vector[i] -= matrix[k, i] / matrix[k, k] * vector[k]
    for k in range(width - 1, -1, -1):
        for i in range(k + 1, width):
            vector[k] -= matrix[k, i] * vector[i]
        vector[k] = vector[k] / matrix[k, k] if matrix[k, k] != 0 else 0.0


@inner
def solve_columns(matrix: Array, columns: Array, scratch: Array) -> None:
    """Factorise the matrix, and `solve` for all columns side by side."""
    factorise(matrix, scratch)
    width = matrix.shape[0]
    for k in range(width):
        for i in range(k + 1, width if matrix[k, k] != 0 else 0):
            _subtract_row(columns, i, matrix[k, i] / matrix[k, k], k)
    for k in range(width - 1, -1, -1):
        for i in range(k + 1, width):
            _subtract_row(columns, k, matrix[k, i], i)
        for j in range(columns.shape[1]):
            columns[k, j] = columns[k, j] / matrix[k, k] if matrix[k, k] != 0 else 0.0


@inner
def _subtract_row(columns: Array, to: int, factor: float, row: int) -> None:
    for j in range(columns.shape[1] if factor != 0 else 0):
        columns[np.uint64(to), j] -= factor * columns[np.uint64(row), j]
