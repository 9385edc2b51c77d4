"""The weights behind the ratio and the regression estimators of a total."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.fitting.calibration import regression_weights
from simstudy.fitting.model import Model, indicators
from simstudy.fitting.sums import sums
from simstudy.samples.listing import Listing
from simstudy.weighting.base import Step, WeightedSample
from simstudy.weighting.influence import Influence, Projection


class RatioWeights(Step):
    """Multiplies every weight by the known total of x over its estimate."""

    _totalled: ClassVar[tuple[str, ...]] = ("x",)

    def adjust(self, sample: WeightedSample) -> Array:
        x, known = sample.column("x"), sample.frame.total("x")
        estimated = sums(sample.weights, x)[0]
        return sample.weights * np.where(estimated != 0, known / estimated, np.nan)

    def pass_back(self, sample: WeightedSample, weights: Array, influence: Influence) -> None:
        influence.project(self._projections(sample, weights))

    def _projections(self, sample: WeightedSample, weights: Array) -> list[Projection]:
        """w u becomes w (u - x Σ w u / Σ w x)."""
        weighted_x = (weights * sample.column("x"))[:, 0]
        rows = self._cells_of_totals(sample)
        return [Projection(indicators(1), rows, weighted_x, np.ones(rows.shape), {"weights": -weighted_x})]

    def _cells_of_totals(self, sample: WeightedSample) -> Array:
        return np.zeros(sample.batch.units.shape, np.int64)

    def tells_of_response(self, imputes_units: bool) -> bool:
        return False


class WorkingModel(NamedTuple):
    """A regression on the list: its columns, their totals, and each unit's 1 / var(y), up to a constant."""

    model: Model
    totals: Array
    precision: Array

    @staticmethod
    def on(columns: Array, precision: Array, totals: Array | None = None) -> "WorkingModel":
        """`columns` has shape (p, N). The totals are theirs, unless others are given."""
        places = [np.full(columns.shape[1], k) for k in range(len(columns))]
        model = Model.of(places, list(columns), len(columns))
        return WorkingModel(model, model.totals() if totals is None else totals, precision)


class RegressionWeights(Step):
    """w = d (1 + q x' λ) for the precisions q, where λ makes Σ w x equal to the totals.

    d is the weight so far, which gives the GREG. With `ignores_design` it is 1, which gives the BLUP.
    """

    working_model: Callable[[Listing], WorkingModel]
    ignores_design: bool = False
    # Whether the estimator's own formula takes the chances of responding from these weights, as the two must agree.
    gives_chances: bool = False

    def adjust(self, sample: WeightedSample) -> Array:
        units = sample.batch.units
        model, totals, precision = self.working_model(sample.frame)
        base = sample.replicate_factors() if self.ignores_design else sample.weights
        fit_weights = sample.memo["fit weights"] = base * precision.take(units)[:, None]
        weights, singular = regression_weights(model, totals, units, base, fit_weights)
        sample.fail("singular", singular)
        return weights

    def pass_back(self, sample: WeightedSample, weights: Array, influence: Influence) -> None:
        influence.project([self._regression(sample, weights)])
        if self.ignores_design:
            influence.forget_weights()

    def _regression(self, sample: WeightedSample, weights: Array) -> Projection:
        model = self.working_model(sample.frame).model
        return Projection.of_calibration(model, sample.batch.units, sample.memo["fit weights"], weights)

    def _projections(self, sample: WeightedSample, weights: Array) -> list[Projection] | None:
        return None if self.ignores_design else [self._regression(sample, weights)]

    def tells_of_response(self, imputes_units: bool) -> bool:
        return self.gives_chances
