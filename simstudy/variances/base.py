"""What a variance method is."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Protocol

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Component
from simstudy.estimands.base import Estimand
from simstudy.samples.batch import Batch


class Analysis(Protocol):
    """A batch's estimates, shape (replicates, cells), with the means to make them again."""

    batch: Batch
    estimates: Array

    def linearised(self) -> Array:
        """Their linearised variances."""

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

    def variance(self, analysis: Analysis) -> Array:
        """Shape (replicates, cells). If the estimate fails under some set, the variance is NaN."""
        result, first = np.zeros(analysis.estimates.shape)[:, None], 1
        for factors, given in self.factors(analysis.batch):
            coefficients = np.broadcast_to(given, factors.shape[:2])[:, :, None]
            gaps = analysis.again(factors, first) - analysis.estimates[:, None]
            terms = np.where(coefficients == 0, 0, coefficients * gaps * gaps)
            # Adding in order makes the result independent of the blocks.
            result, first = np.concatenate([result, terms], axis=1).cumsum(axis=1)[:, -1:], first + factors.shape[1]
        return result[:, 0]


class Linearised(Variance):
    """Over all stages, with finite population corrections and the residuals of each calibration."""

    def factors(self, batch: Batch) -> Iterable[tuple[Array, Array]]:
        return ()

    def sets(self, draws: int) -> int:
        return 0

    def applies_to(self, estimand: Estimand) -> bool:
        return estimand.is_linearisable()

    def variance(self, analysis: Analysis) -> Array:
        return analysis.linearised()
