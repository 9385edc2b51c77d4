"""The estimators that fit a model to the units: the nested-error predictor, and the synthetic one."""

from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import NonNegative, Whole
from simstudy.core.errors import NotApplicableError, SimstudyError
from simstudy.core.limits import at_most
from simstudy.estimands import Poverty
from simstudy.estimands.base import Block, Questions
from simstudy.estimators.areas.base import AreaEstimator, Predicted, flags_of
from simstudy.estimators.areas.census import Census
from simstudy.estimators.areas.lognormal import LogNormal, Prediction
from simstudy.estimators.areas.respondents import Respondents
from simstudy.fitting.matrices import inverse, product, quadratic, times_vector, total
from simstudy.fitting.mixed import AreaSums, MixedFit, fit_units
from simstudy.fitting.sums import class_sums
from simstudy.samples.batch import Batch
from simstudy.samples.listing import Listing


class _UnitLevel(AreaEstimator):
    """y = x'β + an effect of the area + an error. With `transform`, that holds for log(y + `shift`), and the MSE is
    by a parametric bootstrap with so many `resamples`, or none for 0."""

    transform: Literal["log"] | None = None
    shift: NonNegative = 0.0
    resamples: Annotated[Whole, at_most(100_000)] = 50

    @model_validator(mode="after")
    def _log_has_its_keys(self) -> Self:
        if not self.transform and (self.shift or self.resamples != type(self).model_fields["resamples"].default):
            raise ValueError("shift and resamples have no effect without transform=log.")
        return self

    @abstractmethod
    def linear(self, sample: Respondents, sums: AreaSums, fit: MixedFit) -> tuple[Array, Array]:
        """The means and their MSEs, each of shape (replicates, 1 + areas)."""

    @abstractmethod
    def distribution(self, sample: Respondents, sums: AreaSums, fit: MixedFit) -> Prediction:
        """What it takes a unit's log to be."""

    def area_level_parameters(self, census: Census) -> int:
        return census.constant_columns

    def check_block(self, frame: Listing, block: Block) -> None:
        if isinstance(block.estimand, Poverty) and not self.transform:
            raise NotApplicableError(f"For poverty it needs estimators.{self.label}.transform=log.")
        scope, y = block.estimand.scope(), frame.column(block.variable)
        if self.transform and (least := y[frame.column(scope) != 0].min() if scope else y.min()) + self.shift <= 0:
            raise SimstudyError(
                f"estimators.{self.label}.transform=log: {frame.name_of(block.variable)} has the value {least:g}, "
                f"which has no log. Set estimators.{self.label}.shift above {abs(least):g}, which is added first."
            )

    def microseconds(self, frame: Listing, width: int, draws: int, questions: Questions) -> float:
        return 0.02 * width + (0.1 * (frame.size + width) * (1 + self.resamples) if self.transform else 0)

    def predict(self, batch: Batch, block: Block, census: Census) -> Predicted:
        sample = Respondents.of(batch, block, census)
        on_scale = sample.with_y(np.log(sample.y + self.shift)) if self.transform else sample
        sums = on_scale.sums()
        fit = fit_units(sums)
        has_enough = ((sums.sizes > 0).sum(axis=1) > census.constant_columns) & (sums.sizes.max(axis=1) > 1)
        failures, counts = flags_of(fit, has_enough)
        if not self.transform:
            means, mse = self.linear(sample, sums, fit)
            return Predicted(means[:, :, None], mse[:, :, None], sums.sizes, failures, counts)
        if census.has_only_means:
            raise SimstudyError(f"{self.label}: transform=log needs each unit's columns, and the frame has only means.")
        model = LogNormal(batch, block, sample, self.shift, self.distribution)
        failures["not_positive"] = np.asarray(((sample.areas >= 0) & ~np.isfinite(on_scale.y)).any(axis=1))
        failures["not_converged"] &= ~failures["not_positive"]
        bootstrapped = model.mse(fit, self.resamples) if self.resamples else None
        return Predicted(model.means(on_scale, sums, fit), bootstrapped, sums.sizes, failures, counts, self.resamples)


class NestedError(_UnitLevel):
    """The EBLUP of Battese, Harter and Fuller, "An Error-Components Model for Prediction of County Crop Areas Using
    Survey and Satellite Data", with Prasad and Rao's MSE. It does not use the design's weights.

    It is of the area's own mean, or without `finite` of the model's. With `transform: log` it is the best predictor of
    Molina and Rao, "Small Area Estimation of Poverty Indicators".
    """

    finite: bool = True

    @model_validator(mode="after")
    def _log_is_finite(self) -> Self:
        if self.transform and not self.finite:
            raise ValueError("With transform=log it predicts the area's own mean, so finite must be true.")
        return self

    def linear(self, sample: Respondents, sums: AreaSums, fit: MixedFit) -> tuple[Array, Array]:
        census, gamma = sample.census, _gamma(sums, fit)
        sizes = np.maximum(census.sizes, 1) if self.finite else np.inf
        left = 1 - sums.sizes / sizes
        own_share = 1 - left * (1 - gamma)
        means = times_vector(census.means, fit.beta) + own_share * _residuals(sums, fit)
        g1 = left**2 * fit.of_effects * (1 - gamma) + left * fit.scale[:, None] / sizes
        g2 = quadratic(census.with_whole(census.means - own_share[:, :, None] * sums.means[:, :, :-1]), fit.covariance)
        return census.with_whole(means), census.with_variance_of_whole(g1 + 2 * left**2 * _g3(sums.sizes, fit)) + g2

    def distribution(self, sample: Respondents, sums: AreaSums, fit: MixedFit) -> Prediction:
        gamma = _gamma(sums, fit)
        variances = fit.of_effects * (1 - gamma) + fit.scale[:, None]
        return Prediction(fit.beta, gamma * _residuals(sums, fit), variances, keeps_sample=True)


def _gamma(sums: AreaSums, fit: MixedFit) -> Array:
    return sums.sizes * fit.ratio[:, None] / (1 + sums.sizes * fit.ratio[:, None])


def _residuals(sums: AreaSums, fit: MixedFit) -> Array:
    return sums.means[:, :, -1] - times_vector(sums.means[:, :, :-1], fit.beta)


def _g3(n: Array, fit: MixedFit) -> Array:
    """What estimating the two variances adds, from the inverse of their information."""
    effects, errors = fit.of_effects, fit.scale[:, None]
    alpha = errors + n * effects
    terms = (n**2 / alpha**2, n / alpha**2, (n > 0) * ((n - 1) / errors**2 + 1 / alpha**2))
    uu, ue, ee = (total(each)[:, None] / 2 for each in terms)
    return n / alpha**3 * (errors**2 * ee + effects**2 * uu + 2 * errors * effects * ue) / (uu * ee - ue**2)


class Synthetic(_UnitLevel):
    """The mean prediction of a design-weighted regression. Its MSE is that under the nested-error model.

    With `transform: log` it is the limit of the method of Elbers, Lanjouw and Lanjouw, "Micro-Level Estimation of
    Poverty and Inequality", as the imputed censuses grow many.
    """

    def linear(self, sample: Respondents, sums: AreaSums, fit: MixedFit) -> tuple[Array, Array]:
        """The prediction is Σ c' x w y, where c = A⁻¹ X̄ is `carried`, and A = Σ w x x'. With t = Σ w x in each area,

        the effects add σu² (c' (Σ t t') c - 2 c' t + 1), and the errors σe² (c' (Σ w² x x') c - 2 c' t / N + 1 / N).
        """
        census, weighted = sample.census, sample.weighted_x()
        solving, beta = _regression(sample)
        means = census.with_whole(census.means)
        carried, by_area = product(means, solving), class_sums(weighted, sample.areas, len(census.sizes))
        shared, own = total(carried * census.with_whole(by_area)), np.maximum(census.sizes, 1)
        of_effects = (
            quadratic(carried, _squares(by_area)) - 2 * shared + census.with_variance_of_whole(np.ones((1, len(own))))
        )
        of_errors = quadratic(carried, _squares(weighted)) + census.with_variance_of_whole(1 / own[None])
        of_errors -= 2 * total(carried * census.with_whole(by_area / own[:, None]))
        return times_vector(means, beta), fit.of_effects * of_effects + fit.scale[:, None] * of_errors

    def distribution(self, sample: Respondents, sums: AreaSums, fit: MixedFit) -> Prediction:
        variances = np.broadcast_to(fit.of_effects + fit.scale[:, None], sums.sizes.shape)
        return Prediction(_regression(sample)[1], np.zeros(sums.sizes.shape), variances, keeps_sample=False)


def _squares(rows: Array) -> Array:
    return product(rows.transpose(0, 2, 1), rows)


def _regression(sample: Respondents) -> tuple[Array, Array]:
    """(Σ w x x')⁻¹ and the coefficients."""
    weighted = sample.weighted_x().transpose(0, 2, 1)
    solving = inverse(product(weighted, sample.census.x[sample.kinds]))
    return solving, times_vector(solving, times_vector(weighted, np.where(sample.areas >= 0, sample.y, 0)))
