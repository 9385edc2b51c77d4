"""The coefficients of a regression on the whole frame."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.component import Names
from simstudy.core.errors import SimstudyError, suggest
from simstudy.estimands.base import Estimand, Observed
from simstudy.fitting.model import Model, Units, additive
from simstudy.fitting.regression import IDENTITY, LOG, LOGIT, Fit, coefficient_influence, fit, model_variances
from simstudy.samples.batch import Batch
from simstudy.samples.listing import Listing

_LINKS = {"linear": IDENTITY, "logistic": LOGIT, "poisson": LOG}


class _Places:
    """The places of a batch as one run of units, replicate after replicate."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self.size = batch, batch.units.size

    def name_of(self, name: str) -> Any:
        return self._batch.frame.name_of(name)

    def column(self, name: str) -> Array:
        return self._batch.column(name).ravel()

    def classes(self, names: str | Sequence[str]) -> tuple[Array, list[str]]:
        codes, labels = self._batch.classes(names)
        return codes.ravel(), labels


class Regression(Estimand):
    """On an intercept and `terms`, by default x and the auxiliaries.

    A term that is text, or one of the population's categories, has a coefficient for each level but the first.
    `reference_levels` gives another, by the term's name.
    """

    terms: Names | None = None
    family: Literal["linear", "logistic", "poisson"] = "linear"
    reference_levels: dict[str, str] = {}  # noqa: RUF012 (pydantic copies a default)

    def _terms(self, frame: Listing) -> tuple[str, ...]:
        return ("x", *frame.auxiliaries) if self.terms is None else self.terms

    def _categories(self, frame: Listing) -> list[str]:
        return [name for name in self._terms(frame) if name in frame.categories or not frame.is_numeric(name)]

    def coded_as_in(self, frame: Listing) -> Self:
        levels = {name: frame.classes(name)[1] for name in self._categories(frame)}
        for name, level in self.reference_levels.items():
            key = f"estimand.reference_levels.{name}={level}"
            if name not in levels:
                raise SimstudyError(f"{key}: no term of labels has that name. {suggest(name, levels)}")
            if level not in levels[name]:
                raise SimstudyError(f"{key}: there is no such level. {suggest(level, levels[name])}")
        references = {name: labels[0] for name, labels in levels.items()} | self.reference_levels
        return self.replace(reference_levels=references) if references else self

    def _model(self, frame: Listing, units: Units) -> tuple[Model, list[str]]:
        categories = self._categories(frame)
        terms = [(name, name in categories) for name in self._terms(frame)]
        return additive(units, terms, centred=False, references=self.reference_levels)

    def _sample_model(self, batch: Batch) -> tuple[Model, Array]:
        """A term may be known for the sample alone. So the model has a row for each place, and these are the rows."""

        def compute() -> tuple[Model, Array]:
            rows = frozen(np.arange(batch.units.size).reshape(batch.units.shape), np.int64)
            return self._model(batch.frame, _Places(batch))[0], rows

        return batch.memo(("regression", self.terms, *self.reference_levels.items()), compute)

    def parts(self, frame: Listing) -> list[dict[str, Any]]:
        for name in self.of if self.family == "logistic" else ():
            if ((frame.column(name) < 0) | (frame.column(name) > 1)).any():
                raise SimstudyError(f"estimand.family=logistic needs values from 0 to 1, and {name} has others.")
        for name in self.of if self.family == "poisson" else ():
            if (frame.column(name) < 0).any():
                raise SimstudyError(f"estimand.family=poisson needs values from 0 up, and {name} has negative ones.")
        return [{"term": name} for name in self._model(frame, frame)[1]]

    def uses(self, frame: Listing) -> tuple[str, ...]:
        return self._terms(frame)

    def is_linear_in_values(self) -> bool:
        return True

    def _fit(self, data: Observed) -> Fit:
        return fit(*self._sample_model(data.batch), data.y, data.weights, link=_LINKS[self.family])

    def statistic(self, data: Observed) -> Array:
        found = self._fit(data)
        return np.where((found.singular | found.separated)[..., None], np.nan, found.beta)

    def failures(self, data: Observed) -> dict[str, Array]:
        found = self._fit(data)
        return {"singular": found.singular[:, 0]} | (
            {"separated": found.separated[:, 0]} if self.family != "linear" else {}
        )

    def influence(self, data: Observed, estimate: Array) -> Array:
        model, rows = self._sample_model(data.batch)
        return coefficient_influence(model, rows, data.y, data.weights, estimate, _LINKS[self.family])

    def model_variances(self, data: Observed, estimates: Array) -> Array:
        (model, rows), link = self._sample_model(data.batch), _LINKS[self.family]
        by_domain = [
            model_variances(model, rows, data.y, domain().weights, estimates[:, d], link)
            for d, domain in enumerate(data.each_domain())
        ]
        return np.stack(by_domain, axis=1)
