"""Variances that rest on a model: the one that ignores the design, and Rubin's for several imputations."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, Protocol, cast

import numpy as np

from simstudy.core.arrays import Array
from simstudy.estimands import Regression
from simstudy.estimands.marks import LARGE_FRACTION, Circumstances, Mark
from simstudy.fitting.sums import column_sums
from simstudy.samples.batch import Batch
from simstudy.variances.base import NEEDS_NO_FPC, Analysis, Linearised, Variance, is_overcorrected


class _OfOneWave(Analysis, Protocol):
    def ignoring_design(self) -> Array: ...


class _OfImputations(Analysis, Protocol):
    """`completed` has an analysis for each imputation, and the estimates are their mean."""

    completed: Sequence[Analysis]


def as_if_simple(z: Array, weights: Array) -> Array:
    """The variances of the sums of z, of shape (replicates, n, k), had as many units been drawn independently and
    with equal chances. The weights, of shape (replicates, n), serve only to estimate the population's spread."""
    w, count = weights[:, :, None], (weights != 0).sum(axis=1, keepdims=True)
    size = column_sums(w)
    squares = np.where(w != 0, (z - w * column_sums(z) / size) ** 2 / w, 0)
    return (size * column_sums(squares))[:, 0] / (count - 1)


class Model(Variance):
    """What a program prints that knows only the weights: a regression's classical variance, and s² / n for a mean."""

    allows_waves: ClassVar[bool] = False

    def factors(self, batch: Batch) -> Iterable[tuple[Array, Array]]:
        return ()

    def sets(self, draws: int) -> int:
        return 0

    def marks(self, given: Circumstances) -> list[Mark]:
        if given.has_steps or not given.is_simple:
            return [
                Mark("invalid", "The variance model ignores strata, clusters, unequal chances and weighting steps.")
            ]
        if given.for_a_model:
            return []
        if isinstance(given.estimand, Regression):
            return [
                Mark("approximate", "The variance model holds only if the errors spread as the regression assumes.")
            ]
        if given.fraction > LARGE_FRACTION or given.has_certain_units:
            return [Mark("conservative", "The variance model has no finite population correction, and many are drawn.")]
        return []

    def variance(self, analysis: Analysis) -> Array:
        return cast(_OfOneWave, analysis).ignoring_design()


class Rubin(Variance):
    """The mean of m completed samples' linearised variances, plus (1 + 1 / m) times the variance of their estimates."""

    needs_imputations: ClassVar[bool] = True
    allows_waves: ClassVar[bool] = False

    factors, sets, applies_to = Linearised.factors, Linearised.sets, Linearised.applies_to

    def marks(self, given: Circumstances) -> list[Mark]:
        if is_overcorrected(given):
            return [NEEDS_NO_FPC]
        if given.imputations > 1 and not given.is_simple:
            reason = "Rubin's rules hold only if the imputation has the strata, clusters and chances that bear on y."
            return [Mark("approximate", reason)]
        return []

    def _between(self, analysis: Analysis) -> tuple[Array, int]:
        completed = cast(_OfImputations, analysis).completed
        squares = sum(((each.estimates - analysis.estimates) ** 2 for each in completed), np.zeros(1))
        return (1 + 1 / len(completed)) * squares / (len(completed) - 1), len(completed)

    def variance(self, analysis: Analysis) -> Array:
        return analysis.linearised() + self._between(analysis)[0]

    def degrees_of_freedom(self, analysis: Analysis, of_design: Array) -> Array:
        """From Barnard and Rubin, "Small-Sample Degrees of Freedom with Multiple Imputation"."""
        between, count = self._between(analysis)
        share = np.where(between > 0, between / self.variance(analysis), 0)
        of_observed = (1 - 2 / (of_design + 3)) * of_design * (1 - share)
        # In a census all the variance is between the imputations.
        return 1 / (share**2 / (count - 1) + np.where(share < 1, 1 / of_observed, 0))
