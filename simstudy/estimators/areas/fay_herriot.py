"""Fay and Herriot's model, from "Estimates of Income for Small Places"."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.estimands import Mean
from simstudy.estimands.base import Block
from simstudy.estimators.analysis import RecipeAnalysis, observed
from simstudy.estimators.areas.base import AreaEstimator, Predicted, flags_of
from simstudy.estimators.areas.census import Census
from simstudy.estimators.areas.respondents import Respondents
from simstudy.fitting.matrices import quadratic, times_vector, total
from simstudy.fitting.mixed import fit_areas
from simstudy.fitting.sums import class_sums, column_sums
from simstudy.samples.batch import Batch
from simstudy.samples.listing import Listing


class _Direct(NamedTuple):
    """Shape (replicates, areas, parts), but for the number of units `sampled`. A variance that is not known is NaN."""

    estimates: Array
    variances: Array
    sampled: Array


class FayHerriot(AreaEstimator):
    """The EBLUP from each area's weighted mean and the list's means of the columns, with Prasad and Rao's MSE.

    With `smooth`, the direct variances are one pooled variance over each area's effective sample size.
    `standard_error` is for data that has a row for each area, and names the column with its direct estimate's.
    """

    smooth: bool = True
    standard_error: str | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.standard_error and not self.smooth:
            raise ValueError("smooth has no effect with standard_error, whose values are taken as they are.")
        return self

    def gives_whole(self) -> bool:
        return self.standard_error is None

    def list_of(self, frame: Listing) -> Listing:
        return frame.unit_rows() if self.standard_error else frame.whole_list()

    def area_level_parameters(self, census: Census) -> int:
        return census.x.shape[1]

    def check_block(self, frame: Listing, block: Block) -> None:
        if not self.standard_error:
            return
        key = f"estimators.{self.label}.standard_error={self.standard_error}"
        if type(block.estimand) is not Mean or frame.counts(block.estimand.by or ()).max() > 1:
            raise SimstudyError(f"{key} needs estimand=mean, and one row for each area.")
        if (frame.numbers(self.standard_error) < 0).any():
            raise SimstudyError(f"{key}: a standard error cannot be negative.")

    def predict(self, batch: Batch, block: Block, census: Census) -> Predicted:
        direct = self._as_given(batch, block, census) if self.standard_error else self._direct(batch, block, census)
        by_part = [_eblup(census, direct, part) for part in range(len(block.parts))]
        return Predicted(
            np.stack([each.means for each in by_part], -1),
            np.stack([np.asarray(each.mse) for each in by_part], -1),
            direct.sampled,
            {name: np.any([each.failures[name] for each in by_part], 0) for name in by_part[0].failures},
            {name: np.any([each.counts[name] for each in by_part], 0) for name in by_part[0].counts},
        )

    def _as_given(self, batch: Batch, block: Block, census: Census) -> _Direct:
        areas = np.where(batch.reported(block.variable), census.area[census.kind[batch.units]], -1)
        errors = batch.frame.unit_rows().numbers(str(self.standard_error))[batch.units]
        columns = [batch.column(block.variable), errors**2, np.ones(areas.shape)]
        estimates, variances, sampled = np.split(class_sums(np.stack(columns, -1), areas, len(census.sizes)), 3, -1)
        return _Direct(estimates, variances, sampled[:, :, 0])

    def _direct(self, batch: Batch, block: Block, census: Census) -> _Direct:
        if block.estimand.is_total():
            block = block._replace(
                estimand=Mean(of=(block.variable,), by=block.estimand.by, where=block.estimand.where)
            )
        analysis = RecipeAnalysis(batch, (), [block])
        estimates, variances = (_by_area(each, block, census) for each in (analysis.estimates, analysis.linearised()))
        sampled = Respondents.of(batch, block, census).sums().sizes
        unsampled_share = (1 - sampled / census.sizes)[:, :, None]
        if self.smooth:
            weights = observed(analysis.sample, block).weights[:, 0]
            variances = _smoothed(batch, census, weights, variances) * unsampled_share
        else:
            # Equal values show no variance but for rounding.
            variances = np.where(variances > 1e-20 * estimates**2, variances, np.nan)
        return _Direct(estimates, np.where(unsampled_share == 0, 0, variances), sampled)


def _by_area(values: Array, block: Block, census: Census) -> Array:
    """From the block's cells. A real sample's own domains may be fewer than the list's areas."""
    places = pd.Index(census.labels).get_indexer(pd.Index(block.domains))
    by_area = np.full((len(values), len(census.labels), len(block.parts)), np.nan)
    by_area[:, places] = values.reshape(len(values), *block.shape)[:, 1:]
    return by_area


def _smoothed(batch: Batch, census: Census, weights: Array, variances: Array) -> Array:
    """S² Σ w² / (Σ w)² for each area, where S² is pooled from all the areas' own variance estimates.

    Such an estimate has about the mean S² Σ w² / (Σ w)² × (the correction - the relative variance of Σ w). That
    last part is lost by estimating the area's mean too: all for a single draw, and nothing for a stratum.
    """
    areas, count = np.where(weights != 0, census.area[census.kind[batch.units]], -1), len(census.sizes)
    powers = np.stack([np.ones(weights.shape), weights, weights**2], -1)
    draws, sums, squares = class_sums(powers, areas, count).transpose(2, 0, 1)
    weights_by_area = np.zeros((*weights.shape, count))
    np.put_along_axis(weights_by_area, np.maximum(areas, 0)[:, :, None], weights[:, :, None], 2)
    lost, concentration = batch.variances_by_column(weights_by_area) / sums**2, squares / sums**2
    expected = (concentration * np.maximum(_corrections(batch, areas, draws) - lost, 0))[:, :, None]
    is_known = np.isfinite(variances + expected)
    top, bottom = (column_sums(np.where(is_known, each * draws[:, :, None] ** 2, 0)) for each in (variances, expected))
    return np.where((top > 0) & (bottom > 1e-9), top / bottom, np.nan) * concentration[:, :, None]


def _corrections(batch: Batch, areas: Array, sampled: Array) -> Array:
    """The finite population correction that the design's variance has in each area."""
    if batch.stages[0].selection == "replacement" or not batch.stages[0].fpc:
        return np.ones(sampled.shape)
    return 1 - class_sums(batch.pi[:, :, None], areas, sampled.shape[1])[:, :, 0] / sampled


def _eblup(census: Census, direct: _Direct, part: int) -> Predicted:
    """An area with no direct estimate or variance has an infinite one, and so gets its synthetic value."""
    y, psi = direct.estimates[:, :, part], direct.variances[:, :, part]
    is_used = (direct.sampled > 0) & np.isfinite(y + psi)
    y, x = np.where(is_used, y, 0), np.broadcast_to(census.means, (*y.shape, census.means.shape[2]))
    # An area that was counted in full would have an infinite weight if the effects had no variance.
    least = 1e-8 * np.where(is_used, psi, 0).max(axis=1, keepdims=True)
    psi = np.where(is_used, np.maximum(psi, np.where(least > 0, least, 1e-100)), np.inf)
    fit = fit_areas(np.concatenate([x, y[:, :, None]], axis=2), psi)
    weights = 1 / (fit.of_effects + psi)
    shrinkage = 1 - fit.of_effects * weights
    means = y - shrinkage * (y - times_vector(x, fit.beta))
    g1, g3 = fit.of_effects * shrinkage, 2 * shrinkage**2 * weights / total(weights**2)[:, None]
    g2 = quadratic(census.with_whole(shrinkage[:, :, None] * x), fit.covariance)
    failures, counts = flags_of(fit, is_used.sum(axis=1) > fit.rank)
    counts["no_direct_variance"] = (direct.sampled > 0) & ~is_used
    return Predicted(
        census.with_whole(means), census.with_variance_of_whole(g1 + 2 * g3) + g2, direct.sampled, failures, counts
    )
