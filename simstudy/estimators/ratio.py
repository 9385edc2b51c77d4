"""Ratios of two estimated totals, with linearised variances (Cochran, "Sampling Techniques", chapter 6)."""

from typing import ClassVar

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError
from simstudy.estimators.base import Estimator
from simstudy.estimators.ht import expand
from simstudy.estimators.many_domains import sparse_variances
from simstudy.fitting.sparse import Sparse
from simstudy.fitting.sums import class_sums
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.listing import DesignFacts, Listing
from simstudy.samples.squares import squares_of
from simstudy.weighting.base import Step
from simstudy.weighting.regression import RatioWeights


class Share(Estimator):
    """Σ y / Σ x: a brand's share of purchases, or a mean per household.

    `binomial` adds the shortcut R (1 - R) / n as a second variance estimator.
    """

    binomial: bool = False

    def target(self, frame: Listing) -> float:
        return _true_ratio(frame, "y", "x")

    def estimate(self, batch: Batch) -> Estimates:
        ratio, z = _linearise(batch, "y", "x")
        variances = {"design": batch.variance(z)}
        if self.binomial:
            variances["binomial"] = ratio * (1 - ratio) / z.shape[1]
        return Estimates(ratio, variances)


class ShareChange(Estimator):
    """Σ y2 / Σ x2 - Σ y / Σ x, from the same units in two periods."""

    def target(self, frame: Listing) -> float:
        return _true_ratio(frame, "y2", "x2") - _true_ratio(frame, "y", "x")

    def estimate(self, batch: Batch) -> Estimates:
        before, z_before = _linearise(batch, "y", "x")
        after, z_after = _linearise(batch, "y2", "x2")
        return Estimates(after - before, {"design": batch.variance(z_after - z_before)})


class Ratio(Estimator):
    """The ratio estimator of a total: the known total of x times the estimated ratio of y to x."""

    takes_padding: ClassVar[bool] = True

    def check(self, frame: Listing, design: DesignFacts) -> None:
        if frame.total("x") == 0:
            raise NotApplicableError("A ratio needs a total of x that is not zero.")

    def weighting_steps(self) -> tuple[Step, ...]:
        return (RatioWeights(),)

    def estimate(self, batch: Batch) -> Estimates:
        ratio, z = _linearise(batch, "y", "x")
        known = batch.frame.total("x")
        return Estimates(known * ratio, {"design": known * known * batch.variance(z)})

    def _in_domains(self, batch: Batch, codes: Array, domains: int) -> tuple[Array, dict[str, Array]] | None:
        if (squares := squares_of(batch)) is None:
            return None
        (y, _), (x, x_totals) = expand(batch, "y"), expand(batch, "x")
        known, x_totals = batch.frame.total("x"), np.where(x_totals != 0, x_totals, np.nan)[:, None]
        ratios = class_sums(y[:, :, None], codes, domains)[:, :, 0] / x_totals
        variances = sparse_variances(
            squares, Sparse.in_classes(codes, y, domains), Sparse.full(-x[None]), ratios[:, None]
        )
        return known * ratios, {"design": (known / x_totals) ** 2 * variances}


def _true_ratio(frame: Listing, y: str, x: str) -> float:
    if frame.total(x) == 0:
        raise NotApplicableError(f"A ratio needs a total of {x} that is not zero.")
    return frame.total(y) / frame.total(x)


def _linearise(batch: Batch, y: str, x: str) -> tuple[Array, Array]:
    """The ratio R, NaN where the sample has no x, and (y - R x) / (π Σ x / π)."""

    def compute() -> tuple[Array, Array]:
        ratio, z = np.empty(len(batch)), np.empty(batch.units.shape)
        _residuals(*expand(batch, y), *expand(batch, x), ratio, z)
        return ratio, z

    return batch.memo(("ratio", y, x), compute)


@kernel
def _residuals(y: Array, y_totals: Array, x: Array, x_totals: Array, ratio: Array, z: Array) -> None:
    for r in range(z.shape[0]):
        ratio[r] = y_totals[r] / x_totals[r] if x_totals[r] != 0 else np.nan
        scale = 1 / x_totals[r]
        for i in range(z.shape[1]):
            z[r, i] = (y[r, i] - ratio[r] * x[r, i]) * scale
