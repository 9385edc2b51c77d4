"""Replicate methods. None has a finite population correction."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.random import below, branch, state_of
from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.estimands.marks import LARGE_FRACTION, Circumstances, Mark
from simstudy.samples.batch import Batch
from simstudy.samples.primary_units import PrimaryUnits, width_of
from simstudy.variances.base import NEEDS_NO_FPC, Analysis, Variance
from simstudy.variances.from_totals import OffersTotals, deleting_each

_MOST_WEIGHTS = 1_000_000


def _blocks(batch: Batch, units: PrimaryUnits, sets: int) -> Iterator[tuple[int, Array, Array]]:
    """The first set's number, factors of 1 and coefficients of 0, in blocks that bound the memory."""
    places = batch.primary_places()
    width = batch.units.shape[1] if places is None else width_of(units, places)
    step = max(1, _MOST_WEIGHTS // (len(batch) * width))
    for first in range(0, max(sets, 1), step):
        count = min(step, max(sets, 1) - first)
        yield first, np.ones((len(batch), count, width)), np.zeros((len(batch), count))


def _by_unit(batch: Batch, factors: Array) -> Array:
    """A unit of a later phase gets the factor that it has in the first."""
    places = batch.primary_places()
    return factors if places is None else np.take_along_axis(factors, places[:, None], 2)


class OfPrimaryUnits(Variance):
    """A method that resamples the first draws that were left to chance.

    It adds in linearised form what that cannot show: the response of units that are certain or may be drawn twice,
    the variance from a random sample size, and how a later phase differs from Poisson sampling.
    """

    def variance(self, analysis: Analysis) -> Array:
        shown, missed = super().variance(analysis), analysis.missed_by_resampling()
        if analysis.batch.primary_places() is None or not (missed < 0).any():
            return shown + missed
        # A later phase of fixed size may take off most of what is shown. In proportion, that leaves less noise.
        linearised = analysis.linearised()
        return np.where((missed < 0) & (linearised > 0), shown * (linearised / (linearised - missed)), shown + missed)

    def marks(self, given: Circumstances) -> list[Mark]:
        marks = super().marks(given)
        if given.for_a_model and given.has_fpc and given.has_certain_units:
            marks.append(NEEDS_NO_FPC)
        if not given.for_a_model and given.fraction > LARGE_FRACTION:
            reason = f"Replicate methods have no finite population correction, and over {LARGE_FRACTION:.0%} is drawn."
            marks.append(Mark("conservative", reason))
        if given.selection == "balanced":
            marks.append(Mark("conservative", "Replicate methods do not see what balancing the sample gains."))
        return marks


class Jackknife(OfPrimaryUnits):
    """Deletes one first-stage unit within its stratum: R's JK1 or JKn with `mse=TRUE`."""

    needs_smoothness: ClassVar[bool] = True

    def factors(self, batch: Batch) -> Iterator[tuple[Array, Array]]:
        units, scale = batch.primary_units()
        for first, factors, coefficients in _blocks(batch, units, units.number.max()):
            _delete_one(units, first, factors, coefficients)
            yield _by_unit(batch, factors), coefficients * scale[:, None]

    def _resampled(self, analysis: Analysis) -> Iterator[tuple[Array, Array]]:
        is_usual = type(self).factors is Jackknife.factors and analysis.batch.primary_places() is None
        totals = analysis.from_totals() if is_usual and isinstance(analysis, OffersTotals) else None
        return deleting_each(totals) if totals else super()._resampled(analysis)


class Bootstrap(OfPrimaryUnits):
    """Rao and Wu's rescaled bootstrap: m - 1 of a stratum's m first-stage units, with replacement."""

    has_percentiles: ClassVar[bool] = True

    resamples: Annotated[int, Field(ge=2, le=100_000)] = 200

    def sets(self, draws: int) -> int:
        return self.resamples

    def has_whole_factors(self) -> bool:
        return True

    def marks(self, given: Circumstances) -> list[Mark]:
        if not given.has_pseudo_weights:
            return super().marks(given)
        reason = "A resample's chances carry the fit's error twice, and one over a small chance magnifies that."
        return [*super().marks(given), Mark("conservative", reason)]

    def factors(self, batch: Batch) -> Iterator[tuple[Array, Array]]:
        units, scale = batch.primary_units()
        for first, factors, _ in _blocks(batch, units, self.resamples):
            _resample(batch.streams("bootstrap").states, units, first, factors)
            yield _by_unit(batch, factors), scale[:, None] / self.resamples


class Brr(OfPrimaryUnits):
    """Balanced half samples from Sylvester's Hadamard matrix. Fay's `rho` is the factor on the other half."""

    rho: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def has_whole_factors(self) -> bool:
        return self.rho == 0

    def factors(self, batch: Batch) -> Iterator[tuple[Array, Array]]:
        units, scale = batch.primary_units()
        if (units.number != 2 * units.strata).any() or np.isnan(scale).any():
            raise SimstudyError(
                "variances=brr needs two first-stage units in every stratum, as with design.by=COLUMN "
                "design.allocation=equal and n twice the strata."
            )
        orders = 2 ** np.frexp(units.strata)[1].astype(np.int64)
        for first, factors, coefficients in _blocks(batch, units, orders.max()):
            _halve(units, orders, self.rho, first, factors, coefficients)
            yield _by_unit(batch, factors), coefficients * scale[:, None]


class SuccessiveDifferences(OfPrimaryUnits):
    """Fay and Train's replication, for a sample in the order of a systematic draw.

    For a total it is half the sum of the squared differences between neighbours, a stratum's last and first among
    them. That is exact while there are fewer draws than `rows`, the order of its Hadamard matrix. Unless it is
    `circular`, that last difference is left out, and the others are scaled up for it.
    """

    rows: Annotated[int, Field(ge=4, le=65_536)] = 128
    circular: bool = True

    @field_validator("rows")
    @classmethod
    def _is_a_power_of_two(cls, rows: int) -> int:
        if rows & (rows - 1):
            raise ValueError("should be a power of 2, such as 64 or 128")
        return rows

    def sets(self, draws: int) -> int:
        return self.rows

    def marks(self, given: Circumstances) -> list[Mark]:
        marks = super().marks(given)
        if given.selection not in ("neighbours", "paired") and not given.has_strata_of_two:
            reason = f"{self.label} is for a systematic sample. In another, it takes the list's order for a gain."
            marks.append(Mark("invalid", reason))
        return marks

    def factors(self, batch: Batch) -> Iterator[tuple[Array, Array]]:
        units, scale = batch.primary_units(in_pairs=False)
        for first, factors, _ in _blocks(batch, units, self.rows):
            _differences(units, self.rows, self.circular, first, factors)
            yield _by_unit(batch, factors), 4 * scale[:, None] / self.rows


@inner
def _is_odd(row: int, column: int) -> int:
    """The sign in Sylvester's matrix is the parity of the bits that the two numbers share."""
    shared, odd = row & column, 0
    while shared:
        shared, odd = shared & (shared - 1), 1 - odd
    return odd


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
    for r in range(factors.shape[0]):
        for b in range(min(factors.shape[1], orders[r] - first)):
            coefficients[r, b] = 1 / (orders[r] * (1 - rho) ** 2)
            for h in range(units.strata[r]):
                odd = _is_odd(first + b, h + 1)
                _set(units, r, 2 * h + odd, 2 - rho, factors[r, b])
                _set(units, r, 2 * h + 1 - odd, rho, factors[r, b])


@kernel
def _differences(units: PrimaryUnits, rows: int, circular: bool, first: int, factors: Array) -> None:
    """The difference between draw p and the next gets the signs of row 1 + p, and the rows are used in a cycle."""
    for r in range(factors.shape[0]):
        for b in range(factors.shape[1]):
            for h in range(units.strata[r]):
                low, high = units.edges[r, h], units.edges[r, h + 1]
                size = np.sqrt((1.0 if circular else (high - low) / (high - low - 1)) / 8)
                last = (2 * _is_odd(1 + (high - 1) % (rows - 1), first + b) - 1) if circular else 0
                before = last
                for p in range(low, high):
                    after = last if p == high - 1 else 2 * _is_odd(1 + p % (rows - 1), first + b) - 1
                    _set(units, r, p, 1 + (after - before) * size, factors[r, b])
                    before = after
