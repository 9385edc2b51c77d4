"""Means and poverty measures of units whose log is normal, in closed form, and the bootstrap of their MSE.

What a unit adds is a polynomial in s = (y + shift) / (line + shift), for s below 1. So its mean needs only
E[s^k; s < 1] = exp(k m + k² v / 2) Φ(-m / √v - k √v), where log s has the mean m and the variance v.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polypow

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.estimands import Poverty
from simstudy.estimands.base import Block
from simstudy.estimators.analysis import observed
from simstudy.estimators.areas.respondents import Respondents
from simstudy.fitting.matrices import times_vector
from simstudy.fitting.mixed import AreaSums, MixedFit, fit_units
from simstudy.fitting.sums import class_sums
from simstudy.samples.batch import Batch
from simstudy.samples.streams import Streams
from simstudy.weighting.base import WeightedSample


class Prediction(NamedTuple):
    """A unit's log has the mean x'β + its area's effect, and its area's variance. Those have shape (replicates, areas).

    With `keeps_sample`, the respondents count as they were observed.
    """

    beta: Array
    effects: Array
    variances: Array
    keeps_sample: bool


class LogNormal:
    """`distribution` is the estimator's. Results have shape (replicates, 1 + areas, parts)."""

    def __init__(
        self,
        batch: Batch,
        block: Block,
        sample: Respondents,
        shift: float,
        distribution: Callable[[Respondents, AreaSums, MixedFit], Prediction],
    ) -> None:
        self._batch, self._sample, self._census = batch, sample, sample.census
        self._shift, self._distribution = shift, distribution
        self._poverty = block.estimand if isinstance(block.estimand, Poverty) else None
        self._lines, self._factors, self._polynomials = np.ones((len(batch), 1)), np.ones(1), [np.array([-shift, 1])]
        if self._poverty:
            self._lines = self._poverty.lines(observed(WeightedSample(batch, [block.variable]), block))[:, 0]
            self._factors = np.stack(
                [((self._lines + shift) / self._lines) ** alpha for alpha in self._poverty.alpha], -1
            )
            self._polynomials = [polypow([1, -1], alpha) for alpha in self._poverty.alpha]
        of_kinds = np.where(sample.areas >= 0, sample.kinds, -1)
        self._unobserved = (
            self._census.count - class_sums(np.ones((*of_kinds.shape, 1)), of_kinds, len(self._census.count))[:, :, 0]
        )

    def means(self, logs: Respondents, sums: AreaSums, fit: MixedFit) -> Array:
        return self._as_means(self._predicted(logs, sums, fit, self._observed(self._sample.y)))

    def mse(self, fit: MixedFit, resamples: int) -> Array:
        """Each resample draws the areas' effects and the sample from the fitted model, and fits it again. The other
        units are not drawn: their mean given the effects is the truth, and their variance is added."""
        census, sample, streams = self._census, self._sample, self._batch.streams("parametric bootstrap")
        (count, n), areas, squares = sample.y.shape, len(census.sizes), np.zeros(1)
        fixed = times_vector(census.x[sample.kinds], fit.beta)
        of_errors = np.broadcast_to(fit.scale[:, None], (count, areas))
        for number in range(resamples):
            normals = _normals(streams.branches(number), areas + n)
            effects = np.sqrt(fit.of_effects) * normals[:, :areas]
            errors = np.sqrt(fit.scale)[:, None] * normals[:, areas:]
            logs = sample.with_y(fixed + np.take_along_axis(effects, sample.areas, 1) + errors)
            sums, seen = logs.sums(), self._observed(np.exp(logs.y) - self._shift)
            unseen, variances = self._expected(Prediction(fit.beta, effects, of_errors, True), with_variances=True)
            gaps = self._as_means(self._predicted(logs, sums, fit_units(sums), seen) - seen - unseen)
            squares = squares + gaps**2 + self._as_means(np.maximum(variances, 0), power=2)
        return squares / resamples

    def _as_means(self, totals: Array, power: int = 1) -> Array:
        sizes = np.maximum(np.append(self._census.sizes.sum(), self._census.sizes), 1)
        return np.concatenate([totals.cumsum(axis=1)[:, -1:], totals], axis=1) / sizes[:, None] ** power

    def _predicted(self, logs: Respondents, sums: AreaSums, fit: MixedFit, seen: Array) -> Array:
        """The areas' totals. `seen` are those of their respondents."""
        prediction = self._distribution(logs, sums, fit)
        return self._expected(prediction, with_variances=False)[0] + (seen if prediction.keeps_sample else 0)

    def _observed(self, y: Array) -> Array:
        values = self._poverty.of_units(y, self._lines) if self._poverty else [y]
        return class_sums(np.stack(values, -1), self._sample.areas, len(self._census.sizes))

    def _expected(self, prediction: Prediction, *, with_variances: bool) -> tuple[Array, Array]:
        """The means and variances of the areas' totals, over the units that are not kept as observed."""
        census, powers = self._census, (1, 2) if with_variances else (1,)
        polynomials = [[polypow(each, power) for each in self._polynomials] for power in powers]
        width = max(map(len, polynomials[-1]))
        padded = np.array([[np.pad(each, (0, width - len(each))) for each in own] for own in polynomials])
        centres = prediction.effects - (np.log(self._lines + self._shift) if self._poverty else 0)
        means = times_vector(census.x[None], prediction.beta) + centres[:, census.area]
        counts = self._unobserved if prediction.keeps_sample else np.broadcast_to(census.count, means.shape)
        out = np.zeros((2, *centres.shape, len(self._polynomials)))
        arrays = map(frozen, (means, prediction.variances, counts, padded))
        _moments(*arrays, frozen(census.area, np.int64), self._poverty is not None, out)
        return out[0] * self._factors, out[1] * self._factors**2


def _normals(streams: Streams, count: int) -> Array:
    from scipy.special import ndtri

    return ndtri(np.maximum(streams.uniforms(np.broadcast_to(np.arange(count), (len(streams), count))), 2.0**-54))


@kernel
def _moments(
    means: Array, variances: Array, counts: Array, polynomials: Array, areas: Array, is_cut: bool, out: Array
) -> None:
    """`polynomials` has the coefficients of each part, and perhaps after them those of its square."""
    moments = np.empty(polynomials.shape[2])
    for r in range(means.shape[0]):
        for i in range(means.shape[1]):
            if areas[i] < 0 or counts[r, i] == 0:
                continue
            m, v = means[r, i], variances[r, areas[i]]
            for k in range(moments.shape[0]):
                below = math.erfc((m + k * v) / math.sqrt(2 * v)) / 2 if is_cut else 1.0
                moments[k] = below * math.exp(k * m + k * k * v / 2) if k and below else below
            for part in range(polynomials.shape[1]):
                mean = square = 0.0
                for k in range(moments.shape[0]):
                    mean += polynomials[0, part, k] * moments[k]
                    square += polynomials[-1, part, k] * moments[k]
                out[0, r, areas[i], part] += counts[r, i] * mean
                out[1, r, areas[i], part] += counts[r, i] * (square - mean * mean)
