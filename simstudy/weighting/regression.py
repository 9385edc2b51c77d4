"""The weights behind the ratio and the regression estimators of a total."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.fitting.calibration import regression_weights
from simstudy.fitting.model import Model
from simstudy.fitting.sums import sums
from simstudy.samples.listing import Listing
from simstudy.weighting.base import Step, WeightedSample


class RatioWeights(Step):
    """Multiplies every weight by the known total of x over its estimate."""

    def adjust(self, sample: WeightedSample) -> Array:
        x, known = sample.column("x"), sample.frame.total("x")
        estimated = sums(sample.weights, x)[0]
        weights = sample.weights * np.where(estimated != 0, known / estimated, np.nan)
        sample.calibrations.append(partial(_take_ratio_residuals, weights[:, 0] * x[:, 0] / known))
        return weights


def _take_ratio_residuals(share_of_x: Array, z: Array) -> None:
    """w u becomes w (u - x Σ w u / Σ w x). The sum is taken in order, so that padding changes no bit."""
    z -= share_of_x[:, :, None] * z.cumsum(axis=1)[:, -1:]


class WorkingModel(NamedTuple):
    """A regression on the list: its columns, their totals, and each unit's 1 / var(y), up to a constant."""

    model: Model
    totals: Array
    precision: Array

    @staticmethod
    def on(columns: Array, precision: Array) -> "WorkingModel":
        """`columns` has shape (p, N)."""
        places = [np.full(columns.shape[1], k) for k in range(len(columns))]
        model = Model.of(places, list(columns), len(columns))
        return WorkingModel(model, model.totals(), precision)


class RegressionWeights(Step):
    """w = d (1 + q x' λ) for the precisions q, where λ makes Σ w x equal to the totals.

    d is the weight so far, which gives the GREG. With `ignores_design` it is 1, which gives the BLUP.
    """

    working_model: Callable[[Listing], WorkingModel]
    ignores_design: bool = False

    def adjust(self, sample: WeightedSample) -> Array:
        units = sample.batch.units
        model, totals, precision = self.working_model(sample.frame)
        base = sample.replicate_factors() if self.ignores_design else sample.weights
        fit_weights = base * precision.take(units)[:, None]
        weights, singular = regression_weights(model, totals, units, base, fit_weights)
        sample.fail("singular", singular)
        sample.record_calibration(model, fit_weights, weights)
        return weights
