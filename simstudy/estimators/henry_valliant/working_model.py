"""The weighted fit of Henry and Valliant's two working models to one sample.

Both are a straight line t = b0 + b1 v with weights w, where y = s t:

    linear:   s = 1,        v = x,        w = x^-γ
    minimal:  s = x^(γ/2),  v = x^(γ/2),  w = 1

Centring v keeps the minimal fit accurate as γ nears 0 and its two columns become collinear.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner
from simstudy.compiled.lanes import WIDTH, load, log, pad, splat, store, total, vexp
from simstudy.core.arrays import Array, frozen
from simstudy.samples.listing import Listing

# Rows of the work matrix. LIVE is 1 for a unit and 0 for padding; BASE is 1 or 1 / π.
LOG, X, Y, LIVE, BASE, W, V, T, SPARE, ROWS = range(10)
MOST_GAMMA = 10.0
_BIN, _TERMS = 0.25, 22


class ModelData(NamedTuple):
    """`values` has a row (log x, x) for each unit of the list, with x in units of its median.

    `bins` gives Σ x^γ over the frame with no pass over it. Row 0 holds the centres c of narrow bins of
    log x, and row k + 1 each bin's Σ (log x - c)^k / k!: a Taylor series that is exact to rounding
    for γ up to MOST_GAMMA.
    """

    values: Array
    bins: Array
    x_total: float


def model_data(frame: Listing) -> ModelData:
    def compute() -> ModelData:
        x = frame.size_measure() / np.median(frame.size_measure())
        logs = log(x)
        steps, which = np.unique(np.round(logs / _BIN), return_inverse=True)
        offset, term = logs - _BIN * steps[which], np.ones(frame.size)
        rows: list[Array] = [_BIN * steps]
        for k in range(_TERMS):
            rows.append(np.bincount(which, term))
            term = term * offset / (k + 1)
        values = frozen(np.column_stack([logs, x]))
        return ModelData(values, frozen(pad(np.array(rows))), math.fsum(x.tolist()))

    return frame.memo("model data", compute)


@inner
def power_total(bins: Array, gamma: float) -> float:
    """Σ x^γ over the frame."""
    result = splat(0.0)
    for i in range(0, bins.shape[1], WIDTH):
        series = splat(0.0)
        for k in range(_TERMS, 0, -1):
            series = series * gamma + load(bins, k, i)
        result += series * vexp(gamma * load(bins, 0, i))
    return total(result)


@inner
def gather(values: Array, units: Array, y: Array, work: Array) -> None:
    """Copy one sample into the work matrix, whose padding stays zero."""
    for i in range(units.shape[0]):
        unit = np.uint64(units[i])
        work[LOG, i], work[X, i], work[Y, i] = values[unit, 0], values[unit, 1], y[i]
        work[LIVE, i] = work[BASE, i] = 1.0


@inner
def fit(work: Array, minimal: bool, gamma: float) -> tuple[float, float, float, float, float]:
    """Fill rows W, V and T. Returns Σ w, the means of v and t, Σ w (v - mean)² and the slope.

    The slope is NaN when the fit is singular.
    """
    weight = v_sum = t_sum = splat(0.0)
    for i in range(0, work.shape[1], WIDTH):
        w, t = load(work, BASE, i), load(work, Y, i)
        power = vexp((gamma / 2 if minimal else -gamma) * load(work, LOG, i))
        if minimal:
            v, t = power, t / power
        else:
            v, w = load(work, X, i), w * power
        store(work, W, i, w)
        store(work, V, i, v)
        store(work, T, i, t)
        weight += w
        v_sum += w * v
        t_sum += w * t
    w_total = total(weight)
    v_mean, t_mean = total(v_sum) / w_total, total(t_sum) / w_total
    squares = products = splat(0.0)
    for i in range(0, work.shape[1], WIDTH):
        v = load(work, V, i) - v_mean
        wv = load(work, W, i) * v
        squares += wv * v
        products += wv * (load(work, T, i) - t_mean)
    spread = total(squares)
    slope = total(products) / spread if spread > 1e-22 * w_total * v_mean * v_mean else np.nan
    return w_total, v_mean, t_mean, spread, slope
