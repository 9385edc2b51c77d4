"""The coefficients of a regression on the whole frame."""

from typing import Any, Literal

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Names
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.estimands.base import Estimand, Observed
from simstudy.fitting.model import Model, additive
from simstudy.fitting.regression import Fit, coefficient_influence, fit


class Regression(Estimand):
    """On an intercept and `terms`, by default x and the auxiliaries.

    A term that is text, or one of the population's categories, has a coefficient for each level but the first.
    """

    terms: Names | None = None
    family: Literal["linear", "logistic"] = "linear"

    def _terms(self, frame: Frame) -> tuple[str, ...]:
        return ("x", *frame.auxiliaries) if self.terms is None else self.terms

    def _model(self, frame: Frame) -> tuple[Model, list[str]]:
        def compute() -> tuple[Model, list[str]]:
            terms = [(name, name in frame.categories or not frame.is_numeric(name)) for name in self._terms(frame)]
            return additive(frame, terms, centred=False)

        return frame.memo(("regression", self.terms), compute)

    def parts(self, frame: Frame) -> list[dict[str, Any]]:
        for name in self.of if self.family == "logistic" else ():
            if ((frame.column(name) < 0) | (frame.column(name) > 1)).any():
                raise SimstudyError(f"estimand.family=logistic needs values from 0 to 1, and {name} has others.")
        return [{"term": name} for name in self._model(frame)[1]]

    def uses(self, frame: Frame) -> tuple[str, ...]:
        return self._terms(frame)

    def _fit(self, data: Observed) -> Fit:
        model = self._model(data.batch.frame)[0]
        return fit(model, data.batch.units, data.y, data.weights, logistic=self.family == "logistic")

    def statistic(self, data: Observed) -> Array:
        found = self._fit(data)
        return np.where((found.singular | found.separated)[..., None], np.nan, found.beta)

    def failures(self, data: Observed) -> dict[str, Array]:
        found = self._fit(data)
        return {"singular": found.singular[:, 0]} | (
            {"separated": found.separated[:, 0]} if self.family == "logistic" else {}
        )

    def influence(self, data: Observed, estimate: Array) -> Array:
        model = self._model(data.batch.frame)[0]
        return coefficient_influence(model, data.batch.units, data.y, data.weights, estimate, self.family == "logistic")
