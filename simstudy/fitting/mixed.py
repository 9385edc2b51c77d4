"""A regression with a random effect for each area, fitted by restricted maximum likelihood (REML).

Area d has the means m = (x, y), and y - x'β has the variance scale × (λ + ψ). In Fay and Herriot's model the scale
is 1, λ is the variance of the effects, and ψ that of the direct estimate. In the nested-error model the scale is the
variance of the units' errors, ψ is 1 / n, and the sums of squares within the areas count too. So one fit serves both.
"""

from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array, frozen
from simstudy.fitting.model import factorise, solve

_MOST_STEPS = 200


class MixedFit(NamedTuple):
    """Each has the replicates first. `covariance` is that of `beta`. A column that `rank` does not count gets 0."""

    ratio: Array
    scale: Array
    beta: Array
    covariance: Array
    rank: Array
    converged: Array

    @property
    def of_effects(self) -> Array:
        """Their variance, shape (replicates, 1)."""
        return (self.ratio * self.scale)[:, None]


class AreaSums(NamedTuple):
    """`means` has shape (replicates, areas, p + 1), with y last, and is 0 where `sizes` is. `within` has the upper
    half of the sums of squares and products about those."""

    sizes: Array
    means: Array
    within: Array


def area_sums(x: Array, rows: Array, y: Array, areas: Array, count: int) -> AreaSums:
    """A unit has x[rows] and y. `rows`, y and `areas` have shape (replicates, n), and the area -1 is none."""
    width = x.shape[1] + 1
    out = AreaSums(np.zeros((len(y), count)), np.zeros((len(y), count, width)), np.zeros((len(y), width, width)))
    _area_sums(frozen(x), frozen(rows, np.int64), frozen(y), frozen(areas, np.int64), out)
    return out


def fit_units(sums: AreaSums) -> MixedFit:
    with np.errstate(divide="ignore"):
        return _fitted(sums.means, 1 / sums.sizes, sums.within, sums.sizes.sum(axis=1))


def fit_areas(means: Array, variances: Array) -> MixedFit:
    """An area whose variance is infinite is left out."""
    return _fitted(means, variances, np.zeros((len(means), means.shape[2], means.shape[2])), np.zeros(len(means)))


def _fitted(means: Array, psi: Array, within: Array, units: Array) -> MixedFit:
    count, p = len(means), means.shape[2] - 1
    out = MixedFit(
        np.zeros(count),
        np.zeros(count),
        np.zeros((count, p)),
        np.zeros((count, p, p)),
        np.zeros(count, np.int64),
        np.zeros(count, np.bool_),
    )
    _fit(frozen(means), frozen(psi), frozen(within), frozen(units), out)
    return out


@kernel
def _area_sums(x: Array, rows: Array, y: Array, areas: Array, out: AreaSums) -> None:
    p, gaps = x.shape[1], np.empty(x.shape[1] + 1)
    for r in range(y.shape[0]):
        sizes, means, within = out.sizes[r], out.means[r], out.within[r]
        for i in range(y.shape[1]):
            if areas[r, i] >= 0:
                d, row = np.uint64(areas[r, i]), np.uint64(rows[r, i])
                sizes[d] += 1
                means[d, p] += y[r, i]
                for k in range(p):
                    means[d, k] += x[row, k]
        for area in range(sizes.shape[0]):
            for k in range(p + 1):
                means[area, k] /= max(sizes[area], 1)
        for i in range(y.shape[1]):
            if areas[r, i] >= 0:
                d, row = np.uint64(areas[r, i]), np.uint64(rows[r, i])
                gaps[p] = y[r, i] - means[d, p]
                for k in range(p):
                    gaps[k] = x[row, k] - means[d, k]
                for k in range(p + 1):
                    for j in range(k, p + 1):
                        within[k, j] += gaps[k] * gaps[j]


@inner
def _balance(
    ratio: float, means: Array, psi: Array, within: Array, units: float, work: Array, r: int, out: MixedFit
) -> float:
    """Fits replicate r at this λ. The result is tr P / y'PPy - 1, which rises through 0 at the REML estimate.

    With no `units` the scale is known to be 1. `work` is three matrices of scratch space.
    """
    p, beta, inverse = means.shape[1] - 1, out.beta[r], out.covariance[r]
    matrix, squared = work[0], work[1]
    matrix[:], squared[:], beta[:] = 0.0, 0.0, 0.0
    trace = 0.0
    for d in range(means.shape[0]):
        w = 1 / (ratio + psi[d])
        trace += w
        for k in range(p if w > 0 else 0):
            beta[k] += w * means[d, k] * means[d, p]
            for j in range(k, p):
                matrix[k, j] += w * means[d, k] * means[d, j]
                squared[k, j] += w * w * means[d, k] * means[d, j]
    for k in range(p):
        beta[k] += within[k, p]
        for j in range(k, p):
            matrix[k, j] += within[k, j]
    out.rank[r] = factorise(matrix, work[2, 0])
    solve(matrix, beta)
    squares, pull = within[p, p], 0.0
    for k in range(p):
        inverse[k] = 0.0
        inverse[k, k] = 1.0
        solve(matrix, inverse[k])
        squares -= 2 * beta[k] * within[k, p]
        for j in range(k, p):
            times = 1 if j == k else 2
            trace -= times * inverse[k, j] * squared[k, j]
            squares += times * beta[k] * beta[j] * within[k, j]
    for d in range(means.shape[0]):
        w, residual = 1 / (ratio + psi[d]), means[d, p]
        if w > 0:
            for k in range(p):
                residual -= beta[k] * means[d, k]
            squares, pull = squares + w * residual**2, pull + (w * residual) ** 2
    out.ratio[r], out.scale[r] = ratio, squares / (units - out.rank[r]) if units else 1.0
    return trace * out.scale[r] / pull - 1


@kernel
def _fit(means: Array, psi: Array, within: Array, units: Array, out: MixedFit) -> None:
    """The root is bracketed, and then found by the Illinois form of false position."""
    work = np.empty((3, means.shape[2] - 1, means.shape[2] - 1))
    for r in range(means.shape[0]):
        areas = precision = 0.0
        for variance in psi[r]:
            areas, precision = areas + (variance < np.inf), precision + 1 / variance
        low, high, at_low, at_high, side, ratio = 0.0, np.inf, 0.0, 0.0, 0, 0.0
        for step in range(_MOST_STEPS):
            balance = _balance(ratio, means[r], psi[r], within[r], units[r], work, r, out)
            if (step == 0 and not balance < 0) or abs(balance) < 1e-11 or high - low < 1e-11 * low:
                out.converged[r] = np.isfinite(out.scale[r])
                break
            if balance < 0:
                low, at_low, at_high, side = ratio, balance, at_high / 2 if side < 0 else at_high, -1
            else:
                high, at_high, at_low, side = ratio, balance, at_low / 2 if side > 0 else at_low, 1
            ratio = (
                (low * at_high - high * at_low) / (at_high - at_low) if high < np.inf else 4 * low + areas / precision
            )
        for k in range(work.shape[1]):
            for j in range(work.shape[1]):
                out.covariance[r, k, j] *= out.scale[r]
