"""Replicate methods. None has a finite population correction."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.random import below, branch, state_of
from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.samples.batch import Batch
from simstudy.samples.primary_units import PrimaryUnits
from simstudy.variances.base import Variance

_MOST_WEIGHTS = 1_000_000


def _blocks(batch: Batch, sets: int) -> Iterator[tuple[int, Array, Array]]:
    """The first set's number, factors of 1 and coefficients of 0, in blocks that bound the memory."""
    step = max(1, _MOST_WEIGHTS // batch.units.size)
    for first in range(0, max(sets, 1), step):
        count = min(step, max(sets, 1) - first)
        yield first, np.ones((len(batch), count, batch.units.shape[1])), np.zeros((len(batch), count))


class Jackknife(Variance):
    """Deletes one first-stage unit within its stratum: R's JK1 or JKn with `mse=TRUE`."""

    needs_smoothness: ClassVar[bool] = True

    def factors(self, batch: Batch) -> Iterator[tuple[Array, Array]]:
        units, scale = batch.primary_units()
        for first, factors, coefficients in _blocks(batch, units.number.max()):
            _delete_one(units, first, factors, coefficients)
            yield factors, coefficients * scale[:, None]


class Bootstrap(Variance):
    """Rao and Wu's rescaled bootstrap: m - 1 of a stratum's m first-stage units, with replacement."""

    has_percentiles: ClassVar[bool] = True

    resamples: Annotated[int, Field(ge=2, le=100_000)] = 200

    def sets(self, draws: int) -> int:
        return self.resamples

    def factors(self, batch: Batch) -> Iterator[tuple[Array, Array]]:
        units, scale = batch.primary_units()
        for first, factors, _ in _blocks(batch, self.resamples):
            _resample(batch.streams("bootstrap").states, units, first, factors)
            yield factors, scale[:, None] / self.resamples


class Brr(Variance):
    """Balanced half samples from Sylvester's Hadamard matrix. Fay's `rho` is the factor on the other half."""

    rho: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def factors(self, batch: Batch) -> Iterator[tuple[Array, Array]]:
        units, scale = batch.primary_units()
        if (units.number != 2 * units.strata).any() or np.isnan(scale).any():
            raise SimstudyError(
                "variances=brr needs two first-stage units in every stratum, as with design.by=COLUMN "
                "design.allocation=equal and n twice the strata."
            )
        orders = 2 ** np.frexp(units.strata)[1].astype(np.int64)
        for first, factors, coefficients in _blocks(batch, orders.max()):
            _halve(units, orders, self.rho, first, factors, coefficients)
            yield factors, coefficients * scale[:, None]


@inner
def _set(units: PrimaryUnits, r: int, p: int, factor: float, out: Array) -> None:
    for i in range(np.uint64(units.first[r, p]), np.uint64(units.last[r, p])):
        out[i] = factor


@kernel
def _delete_one(units: PrimaryUnits, first: int, factors: Array, coefficients: Array) -> None:
    raised = np.empty(factors.shape[2])
    for r in range(factors.shape[0]):
        for b in range(min(factors.shape[1], units.number[r] - first)):
            h = units.stratum[r, first + b]
            low, high = units.edges[r, h], units.edges[r, h + 1]
            if b == 0 or first + b == low:
                raised[:] = 1.0
                for p in range(low, high):
                    _set(units, r, p, (high - low) / (high - low - 1), raised)
            for i in range(raised.shape[0]):
                factors[r, b, i] = raised[i]
            _set(units, r, first + b, 0.0, factors[r, b])
            coefficients[r, b] = (high - low - 1) / (high - low)


@kernel
def _resample(states: Array, units: PrimaryUnits, first: int, factors: Array) -> None:
    times = np.zeros(factors.shape[2])
    for r in range(factors.shape[0]):
        for b in range(factors.shape[1]):
            state = branch(state_of(states, r), first + b)
            for h in range(units.strata[r]):
                low, m = units.edges[r, h], units.edges[r, h + 1] - units.edges[r, h]
                for _ in range(m - 1):
                    pick, state = below(state, m)
                    times[pick] += 1
                for p in range(m):
                    _set(units, r, low + p, times[p] * (m / (m - 1)), factors[r, b])
                    times[p] = 0.0


@kernel
def _halve(units: PrimaryUnits, orders: Array, rho: float, first: int, factors: Array, coefficients: Array) -> None:
    """The sign in row b and column h + 1 is the parity of the bits that the two numbers share."""
    for r in range(factors.shape[0]):
        for b in range(min(factors.shape[1], orders[r] - first)):
            coefficients[r, b] = 1 / (orders[r] * (1 - rho) ** 2)
            for h in range(units.strata[r]):
                shared, odd = (first + b) & (h + 1), 0
                while shared:
                    shared, odd = shared & (shared - 1), 1 - odd
                _set(units, r, 2 * h + odd, 2 - rho, factors[r, b])
                _set(units, r, 2 * h + 1 - odd, rho, factors[r, b])
