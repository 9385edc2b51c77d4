"""The variances of many domains' estimates, in time and memory that go with n and not with n × domains.

A domain's values are z = s + X β. Each unit has an s in its own domain alone, and a few entries in X. So for a variance
estimator Q, the variance is Q(s, s) + 2 Q(s, X) β + β' Q(X, X) β, and one pass over the units gives all three.
"""

from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array, frozen
from simstudy.fitting.sparse import Sparse, side_by_side
from simstudy.samples.squares import Runs, Squares

# With fewer, an array of units × domains is faster.
MANY_DOMAINS = 32
# It stands for a variance that the caller must compute from the z themselves, as its terms cancel in over four digits.
# It stays as it is when it is scaled, or when another variance is added to it.
IMPRECISE = -np.inf
_LEAST_SHARE = 1e-4


def sparse_variances(squares: Squares, s: Sparse, x: Sparse | None = None, beta: Array | None = None) -> Array:
    """Shape (replicates, s's width). `beta` has shape (replicates, x's width, s's width)."""
    shape = s.values.shape[1:]
    if x is None or beta is None:
        x, beta = side_by_side([], shape), np.empty((shape[0], 0, s.width))
    variances, sizes = np.zeros((2, shape[0], s.width))
    _add_units(frozen(squares.of_units), s, x, frozen(beta), variances, sizes)
    for codes, weights, coefficients in squares.of_runs:
        _add_runs(
            Runs(frozen(codes, np.int64), frozen(weights), frozen(coefficients)), s, x, frozen(beta), variances, sizes
        )
    variances[np.isnan(squares.of_units[:, 0])] = np.nan
    return np.where(variances < _LEAST_SHARE * sizes, IMPRECISE, variances)


class _Totals(NamedTuple):
    """A run's totals in the columns of a matrix. `places` begins with the columns that `is_listed` marks."""

    values: Array
    places: Array
    is_listed: Array


@kernel
def _add_units(coefficients: Array, s: Sparse, x: Sparse, beta: Array, variances: Array, sizes: Array) -> None:
    """`sizes` gains the squares that went into each variance, with no regard to their signs."""
    ss, sx, xx = np.empty(s.width), np.empty((s.width, x.width)), np.empty((x.width, x.width))
    places, values = np.empty(x.places.shape[0], np.uint64), np.empty(x.places.shape[0])
    scratch = np.zeros(s.width)
    for r in range(variances.shape[0]):
        ss[:], sx[:], xx[:] = 0.0, 0.0, 0.0
        for i in range(coefficients.shape[1]):
            if coefficients[r, i] != 0:
                for k in range(places.shape[0]):
                    places[k], values[k] = x.places[k, r, i], x.values[k, r, i]
                _add_unit(coefficients[r, i], s, r, i, places, values, ss, sx, xx)
        _add_form(ss, sx, xx, beta[r], scratch, variances[r], sizes[r])


@inner
def _add_unit(
    coefficient: float, s: Sparse, r: int, i: int, places: Array, values: Array, ss: Array, sx: Array, xx: Array
) -> None:
    """The unit's row of X has these values in these places. Only β' xx β counts, so a pair is added on one side."""
    for j in range(s.places.shape[0]):
        place, value = s.places[j, r, i], coefficient * s.values[j, r, i]
        ss[place] += value * s.values[j, r, i]
        for k in range(places.shape[0]):
            sx[place, places[k]] += value * values[k]
    for j in range(places.shape[0]):
        place, value = places[j], coefficient * values[j]
        for k in range(j):
            xx[place, places[k]] += 2 * value * values[k]
        xx[place, place] += value * values[j]


@kernel
def _add_runs(runs: Runs, s: Sparse, x: Sparse, beta: Array, variances: Array, sizes: Array) -> None:
    ss, sx, xx = np.empty(s.width), np.empty((s.width, x.width)), np.empty((x.width, x.width))
    of_s = _Totals(np.zeros(s.width), np.zeros(s.width + 1, np.uint32), np.zeros(s.width, np.bool_))
    of_x = _Totals(np.zeros(x.width), np.zeros(x.width + 1, np.uint32), np.zeros(x.width, np.bool_))
    for r in range(variances.shape[0]):
        ss[:], sx[:], xx[:] = 0.0, 0.0, 0.0
        codes, weights, first = runs.codes[r], runs.weights[r], 0
        for last in range(1, codes.shape[0] + 1):
            if last == codes.shape[0] or codes[last] != codes[last - 1]:
                if runs.coefficients[r, first] != 0:
                    in_s, in_x = _total(s, r, weights, first, last, of_s), _total(x, r, weights, first, last, of_x)
                    _add_run(runs.coefficients[r, first], of_s, in_s, of_x, in_x, ss, sx, xx)
                first = last
        _add_form(ss, sx, xx, beta[r], of_s.values, variances[r], sizes[r])


@inner
def _total(matrix: Sparse, r: int, weights: Array, first: int, last: int, out: _Totals) -> int:
    """Returns the number of columns that it listed."""
    count = 0
    for i in range(np.uint64(first), np.uint64(last)):
        for j in range(matrix.places.shape[0] if weights[i] != 0 else 0):
            place = matrix.places[j, r, i]
            out.values[place] += weights[i] * matrix.values[j, r, i]
            # It is written in any case, as a branch here would often be mispredicted.
            out.places[np.uint64(count)] = place
            count += not out.is_listed[place]
            out.is_listed[place] = True
    return count


@inner
def _add_run(
    coefficient: float, of_s: _Totals, in_s: int, of_x: _Totals, in_x: int, ss: Array, sx: Array, xx: Array
) -> None:
    """It leaves the totals empty."""
    for j in range(in_s):
        place = of_s.places[j]
        value = coefficient * of_s.values[place]
        ss[place] += value * of_s.values[place]
        _add_to_row(sx, place, value, of_x, in_x)
        of_s.values[place], of_s.is_listed[place] = 0.0, False
    for j in range(in_x):
        _add_to_row(xx, of_x.places[j], coefficient * of_x.values[of_x.places[j]], of_x, in_x)
    for j in range(in_x):
        of_x.values[of_x.places[j]], of_x.is_listed[of_x.places[j]] = 0.0, False


@inner
def _add_to_row(out: Array, row: int, factor: float, totals: _Totals, count: int) -> None:
    """The processor takes a whole row several columns a step, which is faster unless most of it is 0."""
    if 6 * count > out.shape[1]:
        for k in range(out.shape[1]):
            out[row, k] += factor * totals.values[k]
    else:
        for k in range(count):
            out[row, totals.places[k]] += factor * totals.values[totals.places[k]]


@inner
def _add_form(ss: Array, sx: Array, xx: Array, beta: Array, scratch: Array, variances: Array, sizes: Array) -> None:
    """`scratch` is zeros, and is left so."""
    for k in range(ss.shape[0]):
        variances[k] += ss[k]
        sizes[k] += abs(ss[k])
    for j in range(xx.shape[0]):
        for i in range(xx.shape[0]):
            for k in range(ss.shape[0] if xx[j, i] != 0 else 0):
                scratch[k] += xx[j, i] * beta[i, k]
        for k in range(ss.shape[0]):
            variances[k] += beta[j, k] * (2 * sx[k, j] + scratch[k])
            sizes[k] += abs(xx[j, j]) * beta[j, k] * beta[j, k]
            scratch[k] = 0.0
