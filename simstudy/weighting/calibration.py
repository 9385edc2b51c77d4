"""Steps that bring the weights to what is known of the frame, or to another sample's estimates of it."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import LabelColumns, as_list
from simstudy.fitting.calibration import calibrate, rake
from simstudy.fitting.model import Model, additive, within_classes, within_groups
from simstudy.fitting.regression import projections, weighted_totals
from simstudy.fitting.sums import counts
from simstudy.samples.listing import Listing
from simstudy.weighting.base import OnCategories, OnColumns, WeightedSample
from simstudy.weighting.influence import Influence, Projection, by_column
from simstudy.weighting.other_sample import OtherSample, Using


def _estimated_totals(
    step: OnCategories, model: Model, sample: WeightedSample, other: OtherSample
) -> tuple[Array, Array]:
    """With the scale on which each is to be met."""
    scales = step.typical_sizes(model, sample.frame) * counts(other.weights) + 1e-300
    return weighted_totals(model, sample.batch.units, other.weights), scales


def _pass_back_to_both(
    model: Model, sample: WeightedSample, other: OtherSample, weights: Array, fit_weights: Array, influence: Influence
) -> None:
    """This sample keeps the residuals of a regression, and the other gets its predictions."""
    after = by_column(weights)
    weighted = influence.weights * np.where(after != 0, by_column(fit_weights) / after, 0)
    predicted = projections(model, sample.batch.units, fit_weights[:, 0], weighted)
    influence.weights -= after * predicted
    other.pass_back(by_column(other.weights) * predicted, influence)


class Rake(Using, OnCategories):
    """To the frame's counts in the margins of the categories, or to those that the sample `using` estimates."""

    def margins(self, frame: Listing) -> list[tuple[str, ...]]:
        return [(name,) for name in self.labels(frame)]

    def _new_model(self, frame: Listing) -> Model:
        return additive(frame.unit_rows(), [(name, True) for name in self.labels(frame)])[0]

    def _model(self, frame: Listing) -> Model:
        return frame.memo(("model", self.stream_key), lambda: self._new_model(frame))

    def _table(self, frame: Listing) -> tuple[Array, Array, Array]:
        def compute() -> tuple[Array, Array, Array]:
            cells, labels = frame.unit_rows().classes(self.labels(frame))
            margins = [frame.unit_rows().classes(names)[0] for names in self.margins(frame)]
            known = [frame.counts(names) for names in self.margins(frame)]
            starts, levels = np.cumsum([0, *map(len, known)]), np.empty((len(labels), len(margins)), np.int64)
            for m, codes in enumerate(margins):
                levels[cells, m] = starts[m] + codes
            return levels, starts, np.concatenate(known).astype(float)

        return frame.memo(("table", self.stream_key), compute)

    def check(self, frame: Listing) -> None:
        super().check(frame)
        if self.using:
            self._model(frame)
        else:
            self._model_of_cells(frame)
            self._table(frame)

    def adjust(self, sample: WeightedSample) -> Array:
        if self.using:
            return self._to_estimates(sample)
        levels, starts, known = self._table(sample.frame)
        weights, empty, stuck = rake(self.cells(sample)[0], levels, starts, known, sample.weights)
        sample.fail("empty_cell", empty)
        if levels.shape[1] > 1:
            sample.fail("not_converged", stuck)
        return weights

    def _to_estimates(self, sample: WeightedSample) -> Array:
        model, other = self._model(sample.frame), self.other(sample)
        totals, scales = _estimated_totals(self, model, sample, other)
        weights, missed = calibrate(
            model, totals, scales, sample.batch.units, sample.weights, "raking", -np.inf, np.inf
        )
        sample.fail("not_converged", missed & ~self.fail_where_empty(sample, other.weights))
        return weights

    def pass_back(self, sample: WeightedSample, weights: Array, influence: Influence) -> None:
        if (projections := self._projections(sample, weights)) is not None:
            influence.project(projections)
        else:
            _pass_back_to_both(self._model(sample.frame), sample, self.other(sample), weights, weights, influence)

    def _projections(self, sample: WeightedSample, weights: Array) -> list[Projection] | None:
        if self.using:
            return None
        cells = np.maximum(self.cells(sample)[0], 0)
        return [Projection.of_calibration(self._model_of_cells(sample.frame), cells, sample.weights, weights)]

    def _model_of_cells(self, frame: Listing) -> Model:
        """With a row for each of the cells, which stays in the processor's cache as a large frame's would not."""

        def compute() -> Model:
            cells, labels = frame.unit_rows().classes(self.labels(frame))
            examples = np.empty(len(labels), np.int64)
            examples[cells] = np.arange(len(cells))
            return self._new_model(frame).rows(examples)

        return frame.memo(("model of cells", self.stream_key), compute)

    def _cells_of_totals(self, sample: WeightedSample) -> Array | None:
        return None if self.using else self.cells(sample)[0]


class Poststratify(Rake):
    """To the frame's counts in the cells of the categories, or to those that the sample `using` estimates."""

    def margins(self, frame: Listing) -> list[tuple[str, ...]]:
        return [self.labels(frame)]

    def _new_model(self, frame: Listing) -> Model:
        return within_classes(frame.unit_rows(), (), self.labels(frame))


class Calibrate(Using, OnColumns):
    """To N, the totals of the columns and the margins of the categories: in each group of `by`, if there is one.

    They are the frame's, or those that the sample `using` estimates. `bounds` hold the ratio of weights.
    """

    general_keys: ClassVar[frozenset[str]] = frozenset({"by"})

    distance: Literal["linear", "raking", "logit"] = "linear"
    bounds: tuple[float, float] | None = None
    by: LabelColumns = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.bounds and not self.bounds[0] < 1 < self.bounds[1]:
            raise ValueError(f"bounds={list(self.bounds)}: the first must be below 1, and the second above it.")
        if self.distance == "logit" and not self.bounds:
            raise ValueError("distance=logit needs bounds, such as [0.3, 3].")
        return self

    def _groups(self) -> tuple[str, ...]:
        return tuple(as_list(self.general("by") or ()))

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return (*super().auxiliary_columns(frame), *self._groups())

    def model(self, frame: Listing) -> Model:
        model = super().model(frame)
        if not self._groups():
            return model
        codes, labels = frame.unit_rows().classes(self._groups())
        return frame.memo(("model", self.stream_key), lambda: within_groups(model, codes, len(labels)))

    def check(self, frame: Listing) -> None:
        self.model(frame)

    def margins(self, frame: Listing) -> list[tuple[str, ...]]:
        groups = self._groups()
        if groups and not self.labels(frame):
            return [groups]
        return [(*groups, name) for name in self.labels(frame)]

    def _known(self, frame: Listing) -> tuple[Array, Array]:
        """The totals of the model's columns, whose numbers are centred, and the scale on which each is to be met."""
        rows, model = frame.unit_rows(), self.model(frame)
        scales = model.totals(True) * (frame.size / rows.size) + 1e-300
        if self._groups():
            # A survey that knows only some totals refuses this.
            frame.classes(self._groups())
            return model.totals(), np.maximum(scales, 1)
        centred = [frame.total(name) - frame.size * rows.column(name).mean() for name in self.numbers(frame)]
        return np.concatenate([[frame.size], centred, *(frame.counts(name)[1:] for name in self.labels(frame))]), scales

    def adjust(self, sample: WeightedSample) -> Array:
        frame, model, reference = sample.frame, self.model(sample.frame), None
        if self.using:
            totals, scales = _estimated_totals(self, model, sample, self.other(sample))
            reference = self.other(sample).weights
        else:
            totals, scales = frame.memo(("known", self.stream_key), lambda: self._known(frame))
        low, high = self.bounds or (-np.inf, np.inf)
        weights, missed = calibrate(model, totals, scales, sample.batch.units, sample.weights, self.distance, low, high)
        empty = self.fail_where_empty(sample, reference, among=missed)
        sample.fail("bounds_not_met" if self.bounds else "not_converged", missed & ~empty)
        return weights

    def pass_back(self, sample: WeightedSample, weights: Array, influence: Influence) -> None:
        """Volunteers' first weights are far from the last, so with `using` raking has its exact derivative."""
        if (projections := self._projections(sample, weights)) is not None:
            influence.project(projections)
        else:
            fit_weights = weights if self.distance == "raking" else sample.weights
            _pass_back_to_both(self.model(sample.frame), sample, self.other(sample), weights, fit_weights, influence)

    def _projections(self, sample: WeightedSample, weights: Array) -> list[Projection] | None:
        if self.using:
            return None
        return [Projection.of_calibration(self.model(sample.frame), sample.batch.units, sample.weights, weights)]

    def _cells_of_totals(self, sample: WeightedSample) -> Array | None:
        if self.using or self.numbers(sample.frame):
            return None
        return sample.batch.classes(tuple(dict.fromkeys(self.auxiliary_columns(sample.frame))))[0]
