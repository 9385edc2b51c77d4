"""How the samples of a repeated survey's waves overlap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen

Kind = Literal["panel", "independent", "rotation", "coordinated"]
# A draw whose dependence is below this is so seldom in both waves that it counts as never being so.
APART = 0.5


def _unknown(wave: int, other: int) -> Array:
    raise ValueError("only rotating and coordinated samples say how they depend on each other")


@dataclass(frozen=True)
class Overlap:
    """Waves count from 0. A `panel` has the same units in the same places, and `independent` ones meet by luck.

    In the other kinds, a unit that stays has the same number in each wave's `keys`, of shape (replicates, n).
    `cluster_keys` do that for the first-stage draws, where those can stay while their units change.
    `dependence(wave, other)` has for each unit of `wave` its first-stage draw's chance of being in both, over that
    chance under independence. It is NaN for one that cannot be in the other.

    In a `rotation`, a new draw also takes the very place of one that leaves. Any other overlap is `coordinated`: by
    permanent random numbers, by a rotation with unequal spells, or as two real files have it.
    """

    kind: Kind
    keys: Sequence[Array] = ()
    dependence: Callable[[int, int], Array] = _unknown
    cluster_keys: Sequence[Array] = ()


def places_among(keys: Array, others: Array) -> Array:
    """Where each key stands in its replicate's row of the others, or -1. A negative key is none."""
    out, table = np.empty(keys.shape, np.int64), np.zeros(max(keys.max(), others.max(), 0) + 1, np.int32)
    _find(frozen(keys, np.int64), frozen(others, np.int64), table, out)
    return out


@kernel
def _find(keys: Array, others: Array, table: Array, out: Array) -> None:
    """`table` is zeros, and is left so."""
    for r in range(keys.shape[0]):
        for i in range(others.shape[1]):
            if others[r, i] >= 0:
                table[others[r, i]] = i + 1
        for i in range(keys.shape[1]):
            out[r, i] = table[keys[r, i]] - 1 if keys[r, i] >= 0 else -1
        for i in range(others.shape[1]):
            table[max(others[r, i], 0)] = 0
