"""The difference estimator around any scikit-learn regressor (Breidt and Opsomer, "Model-Assisted Survey Estimation
with Modern Prediction Techniques")."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from simstudy.core.arrays import Array
from simstudy.core.component import Names
from simstudy.core.errors import NotApplicableError, SimstudyError
from simstudy.estimands.base import Questions
from simstudy.estimands.marks import Circumstances, Mark
from simstudy.estimators.base import Estimator
from simstudy.fitting.model import check_parameters
from simstudy.fitting.regressors import as_config, fitted, regressor_of, weight_argument
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.listing import DesignFacts, Listing, usual_columns

_MOST_VALUES = 500_000_000


class ModelAssisted(Estimator):
    """The frame's total of the predictions, plus the Horvitz-Thompson total of the residuals.

    `regressor` is fitted on `columns` and `categories`, with the design weights if it takes weights. With
    `folds` above 1 the frame is split at random, and each part is predicted by a fit on the others.
    """

    regressor: Annotated[dict[str, Any], BeforeValidator(as_config)] = {  # noqa: RUF012 (pydantic copies a default)
        "_target_": "sklearn.ensemble.RandomForestRegressor"
    }
    columns: Names | None = None
    categories: Names | None = None
    folds: Annotated[int, Field(ge=1, le=100)] = 1

    @cached_property
    def _unfitted(self) -> Any:
        return regressor_of(self.regressor, self.label)

    def _names(self, frame: Listing) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return (
            usual_columns(frame) if self.columns is None else self.columns,
            frame.categories if self.categories is None else self.categories,
        )

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return sum(self._names(frame), ())

    def _features(self, frame: Listing) -> Array:
        def compute() -> Array:
            columns, categories = self._names(frame)
            width = len(columns) + sum(len(frame.classes(name)[1]) - 1 for name in categories)
            check_parameters(1 + width)
            if width * frame.size > _MOST_VALUES:
                raise SimstudyError(
                    f"{self.label}: {width:,} columns of {frame.size:,} units are more than the {_MOST_VALUES:,} "
                    "values that it may hold. Use fewer categories."
                )
            dummies = [
                codes == level for codes, labels in map(frame.classes, categories) for level in range(1, len(labels))
            ]
            return np.column_stack([*map(frame.column, columns), *dummies]).astype(float)

        return frame.memo(("features", self.columns, self.categories), compute)

    def check(self, frame: Listing, design: DesignFacts) -> None:
        if not self.auxiliary_columns(frame):
            raise NotApplicableError(f"{self.label} needs x, auxiliaries or categories.")
        self._features(frame)
        self._unfitted  # noqa: B018

    def study_notes(self, frame: Listing, questions: Questions) -> list[str]:
        notes = super().study_notes(frame, questions)
        if weight_argument(self._unfitted) is None:
            name = type(self._unfitted).__name__
            notes.append(f"{self.label}: this {name} takes no weights, so only its residuals have the design weights.")
        return notes

    def marks(self, given: Circumstances, questions: Questions, names: Sequence[str]) -> list[tuple[str, Mark]]:
        marks = super().marks(given, questions, names)
        if self.folds == 1 and not type(self._unfitted).__module__.startswith("sklearn.linear_model"):
            reason = f"{self.label} takes residuals from the units that it was fitted to. Set its folds to 5, say."
            marks.append(("design", Mark("invalid", reason)))
        return marks

    def microseconds(self, frame: Listing, width: int, draws: int, questions: Questions) -> float:
        return 20_000.0 * self.folds

    def estimate(self, batch: Batch) -> Estimates:
        features, size = self._features(batch.frame), batch.frame.size
        totals, z = np.empty(len(batch)), np.empty(batch.units.shape)
        for r, rng in enumerate(batch.streams("model").generators()):
            units, weights, seed = batch.units[r], 1 / batch.pi[r], int(rng.integers(2**31))
            fold, predicted = rng.integers(self.folds, size=size), np.full(size, np.nan)
            for k in np.unique(fold):
                used = (fold[units] != k) | (self.folds == 1)
                if used.any():
                    model = fitted(self._unfitted, features[units[used]], batch.y[r, used], weights[used], seed)
                    predicted[fold == k] = np.ravel(model.predict(features[fold == k]))
            z[r] = weights * (batch.y[r] - predicted[units])
            totals[r] = predicted.sum() + z[r].sum()
        return Estimates(totals, {"design": batch.variance(z)})
