"""The functions of a formula that look at the whole frame, or at each group of `per`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from simstudy.formulas.values import Rows, Value, constant, finite, number, require


def _sum(rows: Rows, x: Value) -> Value:
    return rows.sums(finite(x, "each value"))[rows.codes]


def _count(rows: Rows, condition: Value = 1.0) -> Value:
    return _sum(rows, 1.0 * (finite(condition, "the condition") != 0))


def _mean(rows: Rows, x: Value) -> Value:
    return _sum(rows, x) / _count(rows)


def _sd(rows: Rows, x: Value) -> Value:
    return np.sqrt(_sum(rows, (number(x) - _mean(rows, x)) ** 2) / (_count(rows) - 1))


def _cor(rows: Rows, x: Value, y: Value) -> Value:
    products = (number(x) - _mean(rows, x)) * (number(y) - _mean(rows, y))
    return _sum(rows, products) / (_count(rows) - 1) / (_sd(rows, x) * _sd(rows, y))


def _cumsum(rows: Rows, x: Value) -> Value:
    """In the order of the rows."""
    return pd.Series(rows.column(finite(x, "each value"))).groupby(rows.codes).cumsum().to_numpy()


def _quantile(rows: Rows, x: Value, p: Value) -> Value:
    """The least value whose share of the rows reaches p."""
    x, p = rows.column(finite(x, "each value")), constant(p, "p")
    require(p, 0 <= p <= 1, "p must be from 0 to 1")
    places = np.maximum(np.ceil(p * rows.sizes() * (1 - 1e-12)).astype(np.int64) - 1, 0)
    return x[np.lexsort((x, rows.codes))][rows.starts() + places][rows.codes]


def _rank(rows: Rows, x: Value) -> Value:
    """From 1. Ties share their mean rank."""
    ties = Rows(rows.size, [rows.codes, finite(x, "each value")])
    return (ties.starts() + (ties.sizes() + 1) / 2)[ties.codes] - rows.starts()[rows.codes]


def _groups(rows: Rows, k: Value) -> Value:
    """1 to k, in runs that are as equal as they can be."""
    require(k, (finite(k, "k") >= 1) & (k % 1 == 0), "k must be a whole number from 1")
    if not rows.grouped:
        require(k, k <= rows.size, f"k may be at most the {rows.size:,} rows")
    place = np.empty(rows.size)
    place[np.argsort(rows.codes, kind="stable")] = np.arange(rows.size)
    return (place - rows.starts()[rows.codes]) * k // rows.sizes()[rows.codes] + 1


def _expit(rows: Rows, z: Value, mean: Value = None) -> Value:
    """With `mean`, z is first shifted by the amount, found by bisection, that gives that mean."""
    if mean is None:
        return 1 / (1 + np.exp(-number(z)))
    require(mean, (finite(mean, "mean") > 0) & (mean < 1), "mean must lie between 0 and 1")
    wanted, reach = rows.sums(mean), np.abs(finite(z, "z")).max() + np.abs(np.log(mean / (1 - mean))).max()
    shift, step = np.zeros(rows.count), reach / 2
    while step > 1e-13:
        shift += np.where(rows.sums(_expit(rows, z + shift[rows.codes])) < wanted, step, -step)
        step /= 2
    return _expit(rows, z + shift[rows.codes])


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "sum": _sum,
    "count": _count,
    "mean": _mean,
    "sd": _sd,
    "cor": _cor,
    "cumsum": _cumsum,
    "min": lambda rows, x: _quantile(rows, x, 0.0),
    "max": lambda rows, x: _quantile(rows, x, 1.0),
    "quantile": _quantile,
    "rank": _rank,
    "groups": _groups,
    "expit": _expit,
}
