"""What a weighting step is, and the sample that it works on."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Component, Names
from simstudy.core.errors import NotApplicableError
from simstudy.fitting.model import Model, additive
from simstudy.fitting.regression import take_residuals
from simstudy.samples.batch import Batch
from simstudy.samples.listing import Listing


class WeightedSample:
    """A batch under one or many sets of weights. Weights have shape (replicates, sets, n).

    `design_weights` are those of the whole sample. `weights` are those so far, and 0 for a nonrespondent.
    `variables` are the study variables, and `first_set` is 0 for the sample itself and otherwise a resample's number.
    """

    def __init__(
        self, batch: Batch, variables: Sequence[str], factors: Array | None = None, first_set: int = 0
    ) -> None:
        self.batch, self.frame, self.variables, self.first_set = batch, batch.frame, variables, first_set
        inverse_pi = batch.memo("weights", lambda: 1 / batch.pi[:, None])
        self.design_weights = inverse_pi if factors is None else inverse_pi * factors
        self.weights = (
            self.design_weights if batch.responded is None else self.design_weights * batch.responded[:, None]
        )
        # Whether a step that imputes is also to fill in for the units that did not respond at all.
        self.imputes_units = False
        self.failures: dict[str, Array] = {}
        self.imputed: dict[str, Array] = {}
        # For each calibration, what turns weighted values of shape (replicates, n, k) into its residuals, in place.
        self.calibrations: list[Callable[[Array], None]] = []

    def record_calibration(self, model: Model, fit_weights: Array, new_weights: Array) -> None:
        """The linearised variance then takes residuals from a regression on this model, with `fit_weights`."""
        self.calibrations.append(partial(take_residuals, model, self.batch.units, fit_weights[:, 0], new_weights[:, 0]))

    def replicate_factors(self) -> Array:
        """What a replicate method has multiplied the design weights by, or 1; and 0 for a unit with no weight."""
        pi = np.where(self.batch.present, self.batch.pi, 0)[:, None]
        return np.where(self.weights != 0, self.design_weights * pi, 0)

    def column(self, name: str) -> Array:
        """Shape (replicates, 1 or sets, n), as observed or imputed, and 0 where it is neither."""
        if self.frame.name_of(name) in self.imputed:
            return self.imputed[self.frame.name_of(name)]

        def observed() -> Array:
            seen, values = self.batch.observed(name), self.batch.column(name)
            hidden = seen is not None and self.frame.name_of(name) in self.batch.unseen
            return (np.where(np.asarray(seen), values, 0) if hidden else values)[:, None]

        return self.batch.memo(("zero filled", name), observed)

    def weights_for(self, variables: Sequence[str], as_answered: Sequence[str] = ()) -> Array:
        """The weights, with 0 for a unit that lacks one of these columns."""
        weights = self.weights
        for name in (*(name for name in variables if self.frame.name_of(name) not in self.imputed), *as_answered):
            if self.frame.name_of(name) in self.batch.unseen:
                weights = weights * np.asarray(self.batch.observed(name))[:, None]
        return weights

    def fail(self, cause: str, failed: Any) -> None:
        """Flag sets of weights, shape (replicates, sets). Call it in every batch, also where none failed."""
        self.failures[cause] = self.failures.get(cause, False) | failed


class Step(Component):
    """One step of a recipe. A new one overrides `adjust`. It is run again on each set of replicate weights."""

    prefix: ClassVar[str] = "steps."
    adjusts_for_nonresponse: ClassVar[bool] = False

    @abstractmethod
    def adjust(self, sample: WeightedSample) -> Array:
        """The new weights. Each row must depend on its own replicate and set alone."""

    def check(self, frame: Listing) -> None:
        """Raise `SimstudyError` if it cannot run on this frame."""

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        """The columns that it must know for units that did not respond."""
        return ()

    def asks_truth(self) -> tuple[str, ...]:
        """What it reads by `sample.frame.truth(name)`: `gamma`, `response_chances`, or the name of a column."""
        return ()

    def is_smooth(self) -> bool:
        return True


class OnCategories(Step):
    """`categories` are columns of labels, by default the population's."""

    categories: Names | None = None

    def labels(self, frame: Listing) -> tuple[str, ...]:
        return frame.categories if self.categories is None else self.categories

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return self.labels(frame)

    def check(self, frame: Listing) -> None:
        if not self.auxiliary_columns(frame):
            raise NotApplicableError(f"The step {self.label} needs population.categories, or columns of its own.")
        frame.classes(self.labels(frame))

    def cells(self, sample: WeightedSample) -> tuple[Array, int]:
        """Each sampled unit's cell of the categories, and the number of cells."""
        codes, labels = sample.batch.classes(self.labels(sample.frame))
        return codes, len(labels)


class OnColumns(OnCategories):
    """`columns` are columns of numbers, by default x, if there is one, and the population's auxiliaries."""

    columns: Names | None = None

    def numbers(self, frame: Listing) -> tuple[str, ...]:
        usual = ("x", *frame.auxiliaries) if frame.has("x") else frame.auxiliaries
        return usual if self.columns is None else self.columns

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return (*self.numbers(frame), *self.labels(frame))

    def model(self, frame: Listing) -> Model:
        terms = [*((name, False) for name in self.numbers(frame)), *((name, True) for name in self.labels(frame))]
        return frame.memo(("additive", *terms), lambda: additive(frame, terms)[0])

    def check(self, frame: Listing) -> None:
        super().check(frame)
        for name in self.numbers(frame):
            frame.column(name)
