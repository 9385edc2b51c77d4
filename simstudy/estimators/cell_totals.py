"""Estimates that depend on a sample only through its totals in some cells, which makes a jackknife cheap.

The steps run as they are, on a sample that has one unit for each cell, with the cell's total weight.
"""

from collections.abc import Sequence

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.core.targets import is_packaged
from simstudy.estimands.base import Quotient
from simstudy.fitting.sums import sums
from simstudy.samples.batch import Batch
from simstudy.weighting.base import Step, WeightedSample
from simstudy.weighting.recipe import Weighting


class CellTotals:
    """The `FromTotals` of a recipe's quotients. A cell lies within one of each step, and within one domain."""

    def __init__(
        self, sample: WeightedSample, steps: Sequence[Step], codes: list[Array], quotients: Sequence[Quotient]
    ) -> None:
        self.batch, self._steps, self._quotients = sample.batch, steps, quotients
        domains = [each.domains for each in quotients if each.domains is not None]
        self.cells, examples = _crossed([*codes, *domains], self.batch)
        self.cell_count = examples.shape[1]
        self._domains = [
            None if each.domains is None else np.take_along_axis(each.domains, examples, 1) for each in quotients
        ]
        self._columns = list(dict.fromkeys(name for step in steps for name in step._totalled))
        values = [each.weights * values for each in quotients for values in (each.y, each.x) if values is not None]
        if steps:
            self._examples = self.batch.gathered(np.arange(len(examples)), examples)
            values += [
                sample.design_weights,
                sample.weights,
                *(sample.weights * sample.column(name) for name in self._columns),
            ]
        # Each quotient's w y and w x; then the design weights, the weights, and those times each of the steps' columns.
        self.values = frozen([each[:, 0] for each in values])

    @staticmethod
    def of(batch: Batch, steps: Sequence[Step], quotients: Sequence[Quotient]) -> "CellTotals | None":
        """The quotients have the weights that the first step gets. None if some step needs more than totals."""
        if batch.answers.membership or not all(map(is_packaged, steps)):
            return None
        sample = WeightedSample(batch, ())
        codes = [cells for step in steps if (cells := step._cells_of_totals(sample)) is not None]
        return CellTotals(sample, steps, codes, quotients) if len(codes) == len(steps) else None

    def estimates(self, totals: Array) -> Array:
        of_quotients = iter(totals)
        factors, failed = self._factors(totals) if self._steps else (np.ones(totals.shape[1:]), False)
        estimates = []
        for quotient, domains in zip(self._quotients, self._domains, strict=True):
            y, x = next(of_quotients), None if quotient.x is None else next(of_quotients)
            top, bottom = sums(factors, y, x, domains, quotient.domain_count)
            estimates.append(top if x is None else top / bottom)
        return np.where(np.asarray(failed)[..., None], np.nan, np.concatenate(estimates, axis=2))

    def _factors(self, totals: Array) -> tuple[Array, Array]:
        """What the steps multiply each cell's weights by, and the sets in which they fail."""
        design_weights, weights, *of_columns = totals[-2 - len(self._columns) :]
        sample, divisors = WeightedSample(self._examples, (), first_set=1), np.where(weights != 0, weights, 1)
        sample.design_weights, sample.weights, sample.is_as_drawn = design_weights, weights, False
        # A cell's weighted means take the place of its example's own values, as capped values would.
        sample.capped = {
            sample.frame.name_of(name): each / divisors for name, each in zip(self._columns, of_columns, strict=True)
        }
        weighted, failed = Weighting(self._steps, sample).sample, np.zeros(weights.shape[:2], bool)
        for of_cause in weighted.failures.values():
            failed |= of_cause
        return weighted.weights / divisors, failed


def _crossed(codes: Sequence[Array], batch: Batch) -> tuple[Array, Array]:
    """Each unit's cell, in the order in which its replicate meets them, and the place of each cell's first unit."""
    cells = np.zeros(batch.units.shape, np.int64)
    examples: Array = np.zeros((len(batch), 1), np.int64)
    for each in codes:
        keys: Array = cells * (int(each.max()) + 2) + each + 1
        if keys.max() > 8 * keys.size:
            keys = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        examples = np.zeros(keys.shape, np.int64)
        count = _number(keys, batch.sizes, np.full(keys.max() + 1, -1), cells, examples)
        examples = examples[:, : max(count, 1)]
    return cells, examples


@kernel
def _number(keys: Array, sizes: Array, numbers: Array, cells: Array, examples: Array) -> int:
    """Returns the most cells that a replicate has. One with fewer repeats its last example."""
    most = 0
    for r in range(keys.shape[0]):
        count = 0
        for i in range(sizes[r]):
            if numbers[keys[r, i]] < 0:
                numbers[keys[r, i]], examples[r, count] = count, i
                count += 1
            cells[r, i] = numbers[keys[r, i]]
        for c in range(count):
            numbers[keys[r, examples[r, c]]] = -1
        for c in range(max(count, 1), keys.shape[1]):
            examples[r, c] = examples[r, c - 1]
        most = max(most, count)
    return most
