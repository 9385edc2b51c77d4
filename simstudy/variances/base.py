"""What a variance method is."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar, Protocol

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Component
from simstudy.estimands.base import Estimand
from simstudy.estimands.marks import LARGE_FRACTION, Circumstances, Mark
from simstudy.samples.batch import Batch

NEEDS_NO_FPC = Mark(
    "invalid",
    "The true value is a model's, so the finite population correction leaves too little. Set design.fpc=false.",
)


def is_overcorrected(given: Circumstances) -> bool:
    """Whether a finite population correction takes much from the linearised variance about a model's value."""
    return given.for_a_model and given.has_fpc and (given.fraction > LARGE_FRACTION or given.has_certain_units)


class Analysis(Protocol):
    """A batch's estimates, shape (replicates, cells), with the means to make them again.

    `is_random` says whether they depend on a draw of the analyst's, such as a hot deck's.
    """

    estimates: Array
    is_random: bool

    @property
    def batch(self) -> Batch:
        """The one whose units a method resamples."""

    def linearised(self) -> Array:
        """Their linearised variances."""

    def missed_by_resampling(self) -> Array:
        """The part of those that resampling the primary units does not show, such as a take-all unit's response."""

    def again(self, factors: Array, first: int) -> Array:
        """The estimates with the design weights times these factors, shape (replicates, sets, cells).

        `first` is the number of the first set, which decides any random imputation.
        """


class Variance(Component):
    """A new replicate method overrides `factors`."""

    prefix: ClassVar[str] = "variances."
    # Whether it also holds for a statistic that jumps as the weights change.
    needs_smoothness: ClassVar[bool] = False
    # Whether the estimates under its sets of weights spread as the estimate does, and so give an interval.
    has_percentiles: ClassVar[bool] = False
    # Whether it is only for a recipe that imputes several times, and whether it has an answer for a change.
    needs_imputations: ClassVar[bool] = False
    allows_waves: ClassVar[bool] = True

    @abstractmethod
    def factors(self, batch: Batch) -> Iterable[tuple[Array, Array]]:
        """Blocks of factors on the weights, shape (replicates, sets, n), each with coefficients for its sets.

        The variance is the sum of coefficient × (estimate under the set - estimate)².
        """

    def sets(self, draws: int) -> int:
        """Roughly the sets of weights, for this many first-stage draws. It sets the batch size only."""
        return draws

    def applies_to(self, estimand: Estimand) -> bool:
        return True

    def degrees_of_freedom(self, analysis: Analysis, of_design: Array) -> Array | None:
        """Its own, if it has them. Both have shape (replicates, cells)."""
        return None

    def has_whole_factors(self) -> bool:
        """Whether each set is a sample of whole units, as drawing donors anew needs."""
        return False

    def marks(self, given: Circumstances) -> list[Mark]:
        """Where it is known not to hold."""
        invalid_for = []
        if self.needs_smoothness and not given.estimand.is_smooth():
            invalid_for.append(f"a {given.estimand.label}" if not given.estimand.smooth else "what depends on a median")
        if given.has_rough_step and not (given.has_random_step and self.has_whole_factors()):
            invalid_for.append(
                "imputation from donors" if given.has_random_step else "imputation from the nearest donor"
            )
        return [Mark("invalid", f"The {self.label} is known to be invalid for {what}.") for what in invalid_for]

    def variance(self, analysis: Analysis) -> Array:
        """Shape (replicates, cells). If the estimate fails under some set, the variance is NaN.

        A random estimate has a draw of its own in it, so then the gaps are taken from the mean over the sets.
        """
        totals = np.zeros((3, len(analysis.estimates), 1, analysis.estimates.shape[1]))
        for estimates, given in self._resampled(analysis):
            coefficients = np.broadcast_to(given, estimates.shape[:2])[:, :, None]
            gaps = estimates - analysis.estimates[:, None]
            terms = [coefficients * gaps * gaps]
            if analysis.is_random:
                terms += [coefficients * gaps, np.broadcast_to(coefficients, gaps.shape)]
            for total, term in zip(totals, terms, strict=False):
                # Adding in order makes the result independent of the blocks.
                total[:] = np.concatenate([total, np.where(coefficients == 0, 0, term)], axis=1).cumsum(axis=1)[:, -1:]
        squares, gaps, coefficients = totals[:, :, 0]
        return squares - np.where(coefficients != 0, gaps * gaps / coefficients, 0) if analysis.is_random else squares

    def _resampled(self, analysis: Analysis) -> Iterator[tuple[Array, Array]]:
        """The estimates under each block of `factors`, with its coefficients."""
        first = 1
        for factors, coefficients in self.factors(analysis.batch):
            yield analysis.again(factors, first), coefficients
            first += factors.shape[1]


class Linearised(Variance):
    """Over all stages, with finite population corrections, and back through every step to the response."""

    def factors(self, batch: Batch) -> Iterable[tuple[Array, Array]]:
        return ()

    def sets(self, draws: int) -> int:
        return 0

    def applies_to(self, estimand: Estimand) -> bool:
        return estimand.is_linearisable()

    def marks(self, given: Circumstances) -> list[Mark]:
        if given.imputations > 1:
            return [
                Mark("invalid", "After several imputations, the linearised variance takes them as observed. Use rubin.")
            ]
        if is_overcorrected(given):
            return [NEEDS_NO_FPC]
        return []

    def variance(self, analysis: Analysis) -> Array:
        return analysis.linearised()
