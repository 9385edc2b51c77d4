"""The step that fills in what was not observed."""

from typing import Literal

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError, SimstudyError
from simstudy.fitting.model import Model, within_classes
from simstudy.fitting.regression import fit, predictions
from simstudy.fitting.sums import by_unit, counts, sums
from simstudy.samples.listing import Listing
from simstudy.weighting.base import OnColumns, WeightedSample
from simstudy.weighting.donors import Donation, at_random, nearest_in_space, nearest_on_line

Method = Literal["mean", "ratio", "regression", "hot_deck", "nearest", "predictive_mean"]


class Impute(OnColumns):
    """Fills in each study variable within the cells of the categories, from weighted donors.

    `ratio` takes one column. `nearest` measures distance on the columns over their standard deviations, and
    `predictive_mean` on the predictions of `regression`. Ties are broken at random.
    """

    method: Method = "mean"

    def numbers(self, frame: Listing) -> tuple[str, ...]:
        if self.method in ("mean", "hot_deck"):
            return ()
        return super().numbers(frame)[: 1 if self.method == "ratio" and self.columns is None else None]

    def is_smooth(self) -> bool:
        return self.method in ("mean", "ratio", "regression")

    def _model(self, frame: Listing) -> Model:
        return frame.memo(
            ("within", self.stream_key), lambda: within_classes(frame, self.numbers(frame), self.labels(frame))
        )

    def check(self, frame: Listing) -> None:
        count = len([frame.column(name) for name in self.numbers(frame)])
        frame.classes(self.labels(frame))
        if self.method in ("mean", "hot_deck"):
            if self.columns:
                raise SimstudyError(f"impute: columns has no effect with method={self.method}.")
        elif count == 0 or (count > 1 and self.method == "ratio"):
            raise NotApplicableError(f"impute: method={self.method} needs {'one column' if count else 'columns'}.")

    def adjust(self, sample: WeightedSample) -> Array:
        batch = sample.batch
        weights = sample.design_weights if sample.imputes_units else sample.weights
        for name in sample.variables:
            column = sample.frame.name_of(name)
            if column in batch.unseen and column not in sample.imputed:
                seen = np.asarray(batch.observed(name))[:, None]
                y, donors, needy = sample.column(name), weights * seen, (weights != 0) & ~seen
                values = self._values(sample, str(column), y, donors, needy)
                sample.fail("no_donors", (needy & ~np.isfinite(values)).any(axis=2))
                sample.imputed[column] = np.where(needy, values, y)
        return weights

    def _values(self, sample: WeightedSample, column: str, y: Array, donors: Array, needy: Array) -> Array:
        batch, (cells, count) = sample.batch, self.cells(sample)
        x = [batch.column(name)[:, None] for name in self.numbers(sample.frame)]
        if self.method in ("mean", "ratio"):
            top, bottom = sums(donors, y, x[0] if x else None, cells, count)[..., 1:]
            return by_unit(top / bottom, cells) * (x[0] if x else 1)
        if self.method in ("regression", "predictive_mean"):
            model = self._model(sample.frame)
            x = [predictions(model, batch.units, fit(model, batch.units, y, donors).beta)]
            if self.method == "regression":
                return np.where(by_unit(counts(donors, cells, count)[..., 1:], cells) > 0, x[0], np.nan)
        donation = Donation.of(y, donors, needy, cells, count, batch.streams(f"impute {column}"), sample.first_set)
        if self.method == "hot_deck":
            return at_random(donation)
        if len(x) == 1:
            return nearest_on_line(donation, x[0])
        spreads = [sample.frame.column(name).std() or 1 for name in self.numbers(sample.frame)]
        return nearest_in_space(donation, np.stack(x, axis=-1)[:, 0] / spreads)
