"""The random functions of a formula, with NumPy's arguments. Each gives one draw for each row or group."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from simstudy.formulas.values import ArgumentError, Rows, Value, constant, finite, listed, require

_Rule = tuple[str, Callable[[Value], Value]]
_ANY: _Rule = ("", lambda value: True)
_NOT_NEGATIVE: _Rule = ("must not be negative", lambda value: value >= 0)
_POSITIVE: _Rule = ("must be above zero", lambda value: value > 0)
_CHANCE: _Rule = ("must be from 0 to 1", lambda value: (value >= 0) & (value <= 1))
_WHOLE: _Rule = ("must be a whole number from 0", lambda value: (value >= 0) & (value % 1 == 0) & (value < 2**62))
_REQUIRED = inspect.Parameter.empty
_WAVES = 500


class Draw:
    def __init__(self, rng: np.random.Generator, rows: Rows) -> None:
        self.rng, self.rows, self.count = rng, rows, rows.count if rows.grouped else rows.size

    def argument(self, value: Value, name: str, rule: _Rule) -> Value:
        """Checked, with one value for each draw."""
        if isinstance(value, float) and abs(value) < np.inf and rule[1](value):
            return value
        require(value, rule[1](finite(value, name)), f"{name} {rule[0]}")
        if not (self.rows.grouped and np.ndim(value)):
            return value
        by_group = np.empty(self.count)
        by_group[self.rows.codes] = value
        if (by_group[self.rows.codes] != value).any():
            raise ArgumentError(f"with per=, {name} must be the same within each group")
        return by_group

    def by_row(self, values: Value) -> Value:
        return values[self.rows.codes] if self.rows.grouped else values


def _distribution(method: str | Callable[..., Value], **arguments: tuple[Any, _Rule]) -> Callable[..., Value]:
    """`arguments` has each one's default and rule."""

    def function(draw: Draw, /, **given: Value) -> Value:
        values = [draw.argument(given.get(name, default), name, rule) for name, (default, rule) in arguments.items()]
        sampler = getattr(np.random.Generator, method) if isinstance(method, str) else method
        try:
            return draw.by_row(sampler(draw.rng, *values, draw.count).astype(np.float64, copy=False))
        except (ValueError, OverflowError) as error:
            raise ArgumentError(f"NumPy refuses these arguments ({error})") from None

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    named = [inspect.Parameter(name, kind, default=default) for name, (default, _) in arguments.items()]
    vars(function)["__signature__"] = inspect.Signature([inspect.Parameter("draw", kind), *named])
    return function


def _choice(draw: Draw, a: Value, p: Value = None) -> Value:
    if not isinstance(a, list):
        count = constant(a, "a")
        require(count, 1 <= count <= 1e6 and count % 1 == 0, "a must be a list, or a whole number up to a million")
        if p is None:
            return draw.by_row(np.floor(draw.rng.random(draw.count) * count))
        a = list(np.arange(count))
    chances = [1 / len(listed(a, "a"))] * len(a) if p is None else listed(p, "p")
    if len(chances) != len(listed(a, "a")) or any(map(np.ndim, a)):
        raise ArgumentError("a must list fixed values, and p a chance for each")
    u, reached, picks = draw.rng.random(draw.count), np.float64(0), np.zeros(draw.count, np.int64)
    for chance in chances:
        reached = reached + draw.argument(chance, "p", _CHANCE)
        picks += u >= reached
    require(reached, np.abs(reached - 1) < 1e-8, "the sum of p must be 1")
    return draw.by_row(np.array(a)[np.minimum(picks, len(a) - 1)])


def _field(draw: Draw, s1: Value, s2: Value, range: Value) -> Value:
    """A sum of waves whose frequencies come from the spectrum of the covariance exp(-distance / range).

    Each value is exactly standard normal, and over many fields the covariance is exact.
    """
    scale, rng = constant(range, "range"), draw.rng
    require(scale, scale > 0, "range must be above zero")
    across, up = (np.broadcast_to(draw.argument(*each, _ANY), draw.count) for each in ((s1, "s1"), (s2, "s2")))
    shares = (np.arange(1, _WAVES + 1) - rng.random(_WAVES)) / _WAVES
    frequencies, (angles, phases) = np.sqrt(1 / shares**2 - 1) / scale, 2 * np.pi * rng.random((2, _WAVES))
    waves = zip(
        frequencies * np.cos(angles), frequencies * np.sin(angles), phases, rng.rayleigh(size=_WAVES), strict=True
    )
    values = np.zeros(draw.count)
    for first, second, phase, height in waves:
        values += height * np.cos(first * across + second * up + phase)
    return draw.by_row(values / np.sqrt(_WAVES))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "normal": _distribution("normal", loc=(0.0, _ANY), scale=(1.0, _NOT_NEGATIVE)),
    "uniform": _distribution("uniform", low=(0.0, _ANY), high=(1.0, _ANY)),
    "gamma": _distribution("gamma", shape=(_REQUIRED, _NOT_NEGATIVE), scale=(1.0, _NOT_NEGATIVE)),
    "exponential": _distribution("exponential", scale=(1.0, _NOT_NEGATIVE)),
    "lognormal": _distribution("lognormal", mean=(0.0, _ANY), sigma=(1.0, _NOT_NEGATIVE)),
    "chisquare": _distribution("chisquare", df=(_REQUIRED, _POSITIVE)),
    "beta": _distribution("beta", a=(_REQUIRED, _POSITIVE), b=(_REQUIRED, _POSITIVE)),
    "t": _distribution("standard_t", df=(_REQUIRED, _POSITIVE)),
    "pareto": _distribution("pareto", a=(_REQUIRED, _POSITIVE)),
    "weibull": _distribution("weibull", a=(_REQUIRED, _POSITIVE)),
    "bernoulli": _distribution(lambda rng, p, count: rng.random(count) < p, p=(_REQUIRED, _CHANCE)),
    "binomial": _distribution(
        lambda rng, n, p, count: rng.binomial(np.int64(n), p, count), n=(_REQUIRED, _WHOLE), p=(_REQUIRED, _CHANCE)
    ),
    "poisson": _distribution("poisson", lam=(1.0, _NOT_NEGATIVE)),
    "choice": _choice,
    "field": _field,
}
