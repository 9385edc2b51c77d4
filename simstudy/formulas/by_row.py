"""The functions of a formula that take one row at a time. A blank stays blank."""

import functools
from collections.abc import Callable

import numpy as np

from simstudy.formulas.values import ArgumentError, Value, constant, is_text, listed, number


def _plain(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
    return lambda x: function(number(x))


def _extreme(function: Callable[[Value, Value], Value]) -> Callable[..., Value]:
    return lambda a, b, *more: functools.reduce(function, map(number, (a, b, *more)))


def _where(condition: Value, x: Value, y: Value) -> Value:
    listed([x, y], "the choice of values")
    chosen, blank = np.where(number(condition) != 0, x, y), np.isnan(condition)
    if is_text(x) and blank.any():
        raise ArgumentError("the condition is blank in some rows")
    return chosen if is_text(x) else np.where(blank, np.nan, chosen)


def _normal_cdf(x: Value) -> Value:
    from scipy.special import ndtr

    return ndtr(number(x))


def _normal_quantile(p: Value) -> Value:
    from scipy.special import ndtri

    return ndtri(number(p))


def _round(x: Value, decimals: Value = 0.0) -> Value:
    return np.round(number(x), int(np.clip(constant(decimals, "decimals"), -300, 300)))


def _cut(x: Value, breaks: Value, labels: Value = None) -> Value:
    """Class 1 is up to and including the first break, and so on."""
    edges = [constant(each, "a break") for each in listed(breaks, "breaks")]
    if (np.diff(edges) <= 0).any():
        raise ArgumentError("the breaks must rise")
    classes = np.searchsorted(edges, number(x))
    if labels is None:
        return np.where(np.isnan(x), np.nan, classes + 1.0)
    if len(listed(labels, "labels")) != len(edges) + 1 or any(map(np.ndim, labels)) or np.isnan(x).any():
        raise ArgumentError(f"{len(edges)} breaks need {len(edges) + 1} fixed labels, and x may have no blanks")
    return np.array(labels)[classes]


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _plain(getattr(np, name)) for name in ("exp", "log", "sqrt", "abs", "floor", "sin", "cos")},
    "normal_cdf": _normal_cdf,
    "normal_quantile": _normal_quantile,
    "logit": _plain(lambda p: np.log(p / (1 - p))),
    "where": _where,
    "minimum": _extreme(np.minimum),
    "maximum": _extreme(np.maximum),
    "clip": lambda x, low, high: np.clip(number(x), number(low), number(high)),
    "round": _round,
    "cut": _cut,
}
