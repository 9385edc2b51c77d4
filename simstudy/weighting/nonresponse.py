"""Steps that let the respondents stand for the whole sample."""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from simstudy.core.arrays import Array
from simstudy.fitting.model import MOST_PARAMETERS, indicators
from simstudy.fitting.regression import LOGIT, fit, predictions
from simstudy.fitting.sums import by_unit, counts, own_class_sums
from simstudy.samples.listing import RESPONSE_CHANCES, Listing
from simstudy.weighting.base import Nonresponse, OnCategories, OnColumns, WeightedSample
from simstudy.weighting.influence import Influence, Projection, by_column
from simstudy.weighting.other_sample import Using
from simstudy.weighting.pseudo_weights import pass_back_pseudo_weights, pseudo_weights

# A fit that is on its way to a chance of 0 stops well below this.
_NO_CHANCE = 1e-6


class Classes(OnCategories):
    """In each cell of the categories, the respondents' weights are raised to the sum of the design weights.

    With `strata` the cells are the design's strata, crossed with any categories that are named.
    """

    adjusts_for_nonresponse: ClassVar[bool] = True

    strata: bool = False

    def labels(self, frame: Listing) -> tuple[str, ...]:
        return self.categories or () if self.strata else super().labels(frame)

    def check(self, frame: Listing) -> None:
        if self.categories or not (self.strata or self.categories == ()):
            super().check(frame)

    def cells(self, sample: WeightedSample) -> tuple[Array, int]:
        codes, count = super().cells(sample)
        if not self.strata:
            return codes, count
        strata, joined = sample.batch.strata(), sample.batch.origin.classes_of_strata
        strata = strata if joined is None else joined.take(strata, mode="clip")
        return strata * count + codes, count * (int(strata.max()) + 1)

    def adjust(self, sample: WeightedSample) -> Array:
        cells = self.cells(sample)
        sampled, responding = (counts(each, *cells)[..., 1:] for each in (sample.design_weights, sample.weights))
        sample.fail("empty_class", ((sampled > 0) & ~(responding > 0)).any(axis=2))
        return sample.weights * by_unit(np.where(responding > 0, sampled / responding, 0), cells[0])

    def pass_back(self, sample: WeightedSample, weights: Array, influence: Influence) -> None:
        """Each class's mean passes from its respondents to all its sampled units."""
        cells, after = self.cells(sample), by_column(weights)
        class_weight = own_class_sums(after, *cells)
        class_mean = np.where(class_weight != 0, own_class_sums(influence.weights, *cells) / class_weight, 0)
        influence.weights -= after * class_mean
        influence.sampled += by_column(sample.design_weights) * class_mean

    def _projections(self, sample: WeightedSample, weights: Array) -> list[Projection] | None:
        """`pass_back` needs no matrix, and so takes any number of classes."""
        (codes, count), after = self.cells(sample), weights[:, 0]
        if count > MOST_PARAMETERS:
            return None
        adds = {"weights": -after, "sampled": sample.design_weights[:, 0]}
        return [Projection(indicators(count), codes.clip(min=0), after, np.ones(codes.shape), adds)]

    def _cells_of_totals(self, sample: WeightedSample) -> Array:
        return self.cells(sample)[0]


class Propensity(Using, OnColumns):
    """Divides by each chance of responding: the true one if `known`, or that of a design-weighted logistic fit.

    With `using` it is the chance of being among the respondents at all, as fitted against that sample.
    """

    adjusts_for_nonresponse: ClassVar[bool] = True

    known: bool = False

    @model_validator(mode="after")
    def _known_or_fitted(self) -> Self:
        if self.known and self.using:
            raise ValueError("using has no effect with known=true.")
        return self

    def margins(self, frame: Listing) -> list[tuple[str, ...]]:
        return [(name,) for name in self.labels(frame)]

    def tells_of_response(self, imputes_units: bool) -> bool:
        return not self.using

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return () if self.known else super().auxiliary_columns(frame)

    def asks_truth(self) -> tuple[str, ...]:
        return (RESPONSE_CHANCES,) if self.known else ()

    def makes_up_for(self) -> tuple[Nonresponse, ...]:
        return ("units",) if self.known else ("units", "items")

    def check(self, frame: Listing) -> None:
        if not self.known:
            super().check(frame)
            self.model(frame)

    def adjust(self, sample: WeightedSample) -> Array:
        batch = sample.batch
        if self.using:
            model, other = self.model(sample.frame), self.other(sample)
            self.fail_where_empty(sample, other.weights)
            key = (self.using, self.numbers(sample.frame), self.labels(sample.frame))
            return pseudo_weights(sample, other, model, self.typical_sizes(model, sample.frame), key)
        if batch.responded is None:
            return sample.weights
        if self.known:
            true_chances = batch.chances
            chances = np.ones(1) if true_chances is None else true_chances[:, None]
        else:
            chances = sample.memo["chances"] = self._fitted_chances(sample, batch.responded[:, None])
        return np.where(sample.weights != 0, sample.weights / chances, 0)

    def pass_back(self, sample: WeightedSample, weights: Array, influence: Influence) -> None:
        if (projections := self._projections(sample, weights)) is None:
            pass_back_pseudo_weights(sample, self.other(sample), self.model(sample.frame), influence)
        else:
            influence.project(projections)

    def _projections(self, sample: WeightedSample, weights: Array) -> list[Projection] | None:
        """Every sampled unit moves the coefficients by its score d (r - p) x, and they move each weight by 1 - p."""
        if self.using:
            return None
        if self.known or sample.batch.responded is None:
            return []
        chances, design_weights = sample.memo["chances"][:, 0], sample.design_weights[:, 0]
        adds = {"sampled": design_weights * (chances - sample.batch.responded), "responding": -design_weights}
        curvature = design_weights * chances * (1 - chances)
        return [Projection(self.model(sample.frame), sample.batch.units, curvature, 1 - chances, adds)]

    def _fitted_chances(self, sample: WeightedSample, responded: Array) -> Array:
        """A fit never settles if it can pick out units that all responded, or that all did not.

        The chance of the former tends to 1, and does no harm. The latter have no respondent to stand for them.
        """
        model, units = self.model(sample.frame), sample.batch.units
        fitted = fit(model, units, responded, sample.design_weights, link=LOGIT)
        chances = predictions(model, units, fitted.beta, logistic=True)
        missing = (sample.design_weights != 0) & ~responded
        sample.fail("separated", fitted.separated & (missing & ~(chances > _NO_CHANCE)).any(axis=2))
        return np.where(missing.any(axis=2, keepdims=True), chances, 1)
