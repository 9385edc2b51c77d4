"""The jackknife's fast path: deleting a primary unit changes a total by that unit's own share."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array
from simstudy.samples.batch import Batch
from simstudy.samples.primary_units import PrimaryUnits

_MOST_TOTALS = 500_000


class FromTotals(Protocol):
    """Estimates as a function of the totals of `values`, shape (k, replicates, n), within each unit's `cells`."""

    batch: Batch
    values: Array
    cells: Array
    cell_count: int

    def estimates(self, totals: Array) -> Array:
        """Shape (replicates, sets, estimates), for totals of shape (k, replicates, sets, cell_count)."""


@runtime_checkable
class OffersTotals(Protocol):
    """An `Analysis` that may have such a form."""

    def from_totals(self) -> FromTotals | None: ...


def deleting_each(given: FromTotals) -> Iterator[tuple[Array, Array]]:
    """Blocks of the estimates without each primary unit, with the jackknife's coefficients."""
    units, scale = given.batch.primary_units()
    values, replicates, cells = given.values, len(given.batch), given.cell_count
    of_sample, of_stratum = np.zeros((2, len(values), replicates, cells))
    sets, step = max(int(units.number.max()), 1), max(1, _MOST_TOTALS // of_sample.size)
    for first in range(0, sets, step):
        count = min(step, sets - first)
        totals, coefficients = np.zeros((len(values), replicates, count, cells)), np.zeros((replicates, count))
        _delete(units, given.batch.sizes, given.cells, values, first, of_sample, of_stratum, totals, coefficients)
        yield given.estimates(totals), coefficients * scale[:, None]


@inner
def _add(cells: Array, values: Array, first: int, last: int, out: Array) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        out[np.uint64(cells[i])] += values[i]


@kernel
def _delete(
    units: PrimaryUnits,
    sizes: Array,
    cells: Array,
    values: Array,
    first: int,
    of_sample: Array,
    of_stratum: Array,
    out: Array,
    coefficients: Array,
) -> None:
    """The totals of the sample and of the current stratum are kept from one block to the next.

    All three totals add their units in one order. So a cell that loses its only unit has a total of exactly 0.
    """
    for k in range(out.shape[0]):
        for r in range(out.shape[1]):
            if first == 0:
                _add(cells[r], values[k, r], 0, sizes[r], of_sample[k, r])
            _delete_in_one(
                units, r, cells[r], values[k, r], first, of_sample[k, r], of_stratum[k, r], out[k, r], coefficients[r]
            )


@inner
def _delete_in_one(
    units: PrimaryUnits,
    r: int,
    cells: Array,
    values: Array,
    first: int,
    of_sample: Array,
    of_stratum: Array,
    out: Array,
    coefficients: Array,
) -> None:
    for b in range(min(out.shape[0], units.number[r] - first)):
        h, own = units.stratum[r, first + b], out[b]
        low, high = units.edges[r, h], units.edges[r, h + 1]
        if first + b == low:
            for c in range(own.shape[0]):
                of_stratum[c] = 0.0
            for p in range(low, high):
                _add(cells, values, units.first[r, p], units.last[r, p], of_stratum)
        _add(cells, values, units.first[r, first + b], units.last[r, first + b], own)
        raised, coefficients[b] = (high - low) / (high - low - 1), (high - low - 1) / (high - low)
        for c in range(own.shape[0]):
            own[c] = (of_sample[c] - of_stratum[c]) + raised * (of_stratum[c] - own[c])
