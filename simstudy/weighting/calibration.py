"""Steps that bring the weights to what is known of the frame, and those that even them out."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.fitting.calibration import calibrate, rake
from simstudy.fitting.model import Model, additive, within_classes
from simstudy.fitting.sums import counts
from simstudy.samples.listing import Listing
from simstudy.weighting.base import OnCategories, OnColumns, Step, WeightedSample


class Rake(OnCategories):
    """To the frame's counts in the margins of the categories, by iterative proportional fitting."""

    def _margins(self, frame: Listing) -> list[tuple[str, ...]]:
        return [(name,) for name in self.labels(frame)]

    def _model(self, frame: Listing) -> Model:
        return additive(frame, [(name, True) for name in self.labels(frame)])[0]

    def _table(self, frame: Listing) -> tuple[Array, Array, Array, Model]:
        def compute() -> tuple[Array, Array, Array, Model]:
            cells, labels = frame.classes(self.labels(frame))
            margins = [frame.classes(names)[0] for names in self._margins(frame)]
            known = [np.bincount(codes) for codes in margins]
            starts, levels = np.cumsum([0, *map(len, known)]), np.empty((len(labels), len(margins)), np.int64)
            for m, codes in enumerate(margins):
                levels[cells, m] = starts[m] + codes
            return levels, starts, np.concatenate(known).astype(float), self._model(frame)

        return frame.memo(("table", self.stream_key), compute)

    def check(self, frame: Listing) -> None:
        super().check(frame)
        self._table(frame)

    def adjust(self, sample: WeightedSample) -> Array:
        levels, starts, known, model = self._table(sample.frame)
        weights, empty, stuck = rake(self.cells(sample)[0], levels, starts, known, sample.weights)
        sample.fail("empty_cell", empty)
        if levels.shape[1] > 1:
            sample.fail("not_converged", stuck)
        sample.record_calibration(model, sample.weights, weights)
        return weights


class Poststratify(Rake):
    """To the frame's counts in the cells of the categories."""

    def _margins(self, frame: Listing) -> list[tuple[str, ...]]:
        return [self.labels(frame)]

    def _model(self, frame: Listing) -> Model:
        return within_classes(frame, (), self.labels(frame))


class Calibrate(OnColumns):
    """To N, the totals of the columns and the margins of the categories. `bounds` hold the ratio of weights."""

    distance: Literal["linear", "raking", "logit"] = "linear"
    bounds: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.bounds and not self.bounds[0] < 1 < self.bounds[1]:
            raise ValueError(f"bounds={list(self.bounds)}: the first must be below 1, and the second above it.")
        if self.distance == "logit" and not self.bounds:
            raise ValueError("distance=logit needs bounds, such as [0.3, 3].")
        return self

    def check(self, frame: Listing) -> None:
        self.model(frame)

    def adjust(self, sample: WeightedSample) -> Array:
        frame, model = sample.frame, self.model(sample.frame)
        totals, scales = frame.memo(("known", self.stream_key), lambda: (model.totals(), model.totals(True) + 1e-300))
        low, high = self.bounds or (-np.inf, np.inf)
        weights, missed = calibrate(model, totals, scales, sample.batch.units, sample.weights, self.distance, low, high)
        empty = np.zeros(missed.shape, bool)
        for name in self.labels(frame):
            codes, labels = frame.classes(name)
            if missed.any():
                empty |= (counts(sample.weights, codes.take(sample.batch.units), len(labels)) == 0).any(axis=2)
            sample.fail("empty_cell", empty)
        sample.fail("bounds_not_met" if self.bounds else "not_converged", missed & ~empty)
        sample.record_calibration(model, sample.weights, weights)
        return weights


class Trim(Step):
    """Caps the weights at `upper` times their mean. What is cut off goes to the others in equal parts, as in R."""

    upper: Annotated[float, Field(gt=1)]

    def adjust(self, sample: WeightedSample) -> Array:
        out, n = np.empty(sample.weights.shape), sample.weights.shape[2]
        _trim(frozen(sample.weights).reshape(-1, n), self.upper, out.reshape(-1, n))
        return out


class Equalise(Step):
    """Throws the design weights away: every respondent counts for N over their number."""

    def adjust(self, sample: WeightedSample) -> Array:
        frame, factors = sample.frame, sample.replicate_factors()
        weights = factors * (frame.size / counts(factors))
        sample.calibrations.clear()
        sample.record_calibration(frame.memo("intercept", lambda: additive(frame, [])[0]), factors, weights)
        return weights


@kernel
def _trim(weights: Array, upper: float, out: Array) -> None:
    for r in range(weights.shape[0]):
        w, whole, count = weights[r], 0.0, 0
        for weight in w:
            whole, count = whole + weight, count + (weight != 0)
        cap, added, capped = upper * whole / count, 0.0, 0
        while True:
            rest, now = 0.0, 0
            for weight in w:
                over = weight != 0 and weight + added > cap
                rest, now = rest + (0.0 if over else weight), now + over
            if now <= capped:
                break
            capped, added = now, (whole - now * cap - rest) / (count - now)
        for i in range(w.shape[0]):
            out[r, i] = min(w[i] + added, cap) if w[i] != 0 else 0.0
