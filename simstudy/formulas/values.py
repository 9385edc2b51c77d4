"""The values within a formula, and the checks that its functions share."""

from typing import Any

import numpy as np

from simstudy.core.arrays import Array

# One number or text, an array of either with a value for each row, or a list of those.
Value = Any


class ArgumentError(Exception):
    """A function cannot take what it was given. The evaluator adds the place."""


def is_text(value: Value) -> bool:
    return isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind == "U")


def number(value: Value) -> Value:
    if is_text(value) or isinstance(value, list):
        raise ArgumentError(f"this needs numbers, and got {'text' if is_text(value) else 'a list'}")
    return value


def require(value: Value, holds: Value, rule: str) -> None:
    if not np.asarray(holds).all():
        raise ArgumentError(f"{rule}, and is {np.broadcast_to(value, np.shape(holds))[~np.asarray(holds)].flat[0]:g}")


def finite(value: Value, name: str) -> Value:
    require(value, np.isfinite(number(value)), f"{name} must be a number")
    return value


def constant(value: Value, name: str) -> float:
    values = np.ravel(finite(value, name))
    if (values != values[0]).any():
        raise ArgumentError(f"{name} must be the same in every row")
    return float(values[0])


def listed(value: Value, name: str) -> list[Value]:
    if not isinstance(value, list) or not value or any(isinstance(each, list) for each in value):
        raise ArgumentError(f"{name} must be a list, as in [1, 2]")
    if len(set(map(is_text, value))) > 1:
        raise ArgumentError(f"{name} mixes text and numbers")
    return value


class Rows:
    """The frame's rows in groups: those of `per`, or one for them all."""

    def __init__(self, size: int, per: Value = None) -> None:
        self.size, self.grouped = size, per is not None
        self.codes, self.count = np.zeros(size, np.int64), 1
        for key in [] if per is None else per if isinstance(per, list) else [per]:
            found, codes = np.unique(self.column(key if is_text(key) else finite(key, "per")), return_inverse=True)
            if self.count > 1:
                found, codes = np.unique(self.codes * len(found) + codes, return_inverse=True)
            self.codes, self.count = codes, len(found)

    def column(self, value: Value) -> Array:
        return np.broadcast_to(value, self.size)

    def sizes(self) -> Array:
        return np.bincount(self.codes)

    def sums(self, value: Value) -> Array:
        return np.bincount(self.codes, self.column(value))

    def starts(self) -> Array:
        """Where each group begins, once the rows are sorted by group."""
        return np.cumsum(self.sizes()) - self.sizes()
