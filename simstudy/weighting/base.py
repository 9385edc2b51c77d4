"""What a weighting step is, and the sample that it works on."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Component, Names
from simstudy.core.errors import NotApplicableError
from simstudy.core.memo import Memo
from simstudy.estimands.base import Block
from simstudy.estimands.marks import Circumstances, Mark
from simstudy.fitting.model import Model, additive
from simstudy.fitting.sums import counts
from simstudy.samples.batch import Batch
from simstudy.samples.listing import Listing, usual_columns
from simstudy.samples.origin import MAIN
from simstudy.weighting.influence import Influence, Projection

if TYPE_CHECKING:
    from simstudy.weighting.other_sample import OtherSample

Nonresponse = Literal["units", "items"]


class WeightedSample:
    """A batch under one or many sets of weights. Weights have shape (replicates, sets, n).

    `design_weights` are those of the whole sample. `weights` are those so far, and 0 for a nonrespondent.
    `variables` are the study variables, and `first_set` is 0 for the sample itself and otherwise a resample's number.
    `scopes` mark the units of which a variable is wanted, if that is not all.
    `factors` say how many times each unit counts in a set, and both kinds of weight include them.

    If a step uses a further sample, the batch holds its units too, and they have neither kind of weight at first.
    """

    def __init__(
        self, batch: Batch, variables: Sequence[str], factors: Array | None = None, first_set: int = 0
    ) -> None:
        self.batch, self.frame, self.variables, self.first_set = batch, batch.frame, variables, first_set
        membership = batch.answers.membership
        inverse_pi = batch.memo("weights", lambda: ((membership.of(MAIN) if membership else 1) / batch.pi)[:, None])
        # Whether the weights are the design's own, so that estimators can share what they make of them.
        self.is_resampled, self.is_as_drawn = factors is not None, factors is None
        self.factors = np.broadcast_to(1.0, inverse_pi.shape) if factors is None else factors
        self.design_weights = inverse_pi if factors is None else inverse_pi * factors
        self.weights = (
            self.design_weights if batch.responded is None else self.design_weights * batch.responded[:, None]
        )
        # Whether a step that imputes is also to fill in for the units that did not respond at all.
        self.imputes_units = False
        self.failures: dict[str, Array] = {}
        self.imputed: dict[str, Array] = {}
        self.capped: dict[str, Array] = {}
        self.scopes: dict[str, Array] = {}
        # What a step's `adjust` keeps for its `pass_back`.
        self.memo = Memo()

    def with_weights(self, weights: Array) -> Self:
        """The sample as the next step gets it. The two share their failures."""
        changed = copy.copy(self)
        changed.weights, changed.memo, changed.is_as_drawn = weights, Memo(), False
        changed.imputed, changed.capped = dict(self.imputed), dict(self.capped)
        return changed

    def replicate_factors(self) -> Array:
        """What a replicate method has multiplied the design weights by, or 1; and 0 for a unit with no weight."""
        if self.batch.answers.membership:
            return self.factors * (self.weights != 0)
        pi = np.where(self.batch.present, self.batch.pi, 0)[:, None]
        return np.where(self.weights != 0, self.design_weights * pi, 0)

    def column(self, name: str) -> Array:
        """Shape (replicates, 1 or sets, n), as observed, capped or imputed, and 0 where it is none of those."""
        if (changed := (self.capped | self.imputed).get(self.frame.name_of(name))) is not None:
            return changed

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

    def weights_of_answerers(self, block: Block) -> Array:
        """The weights, with 0 for a unit that lacks a column which the block's estimand reads."""
        estimand = block.estimand
        variables = (block.variable, *estimand.other_variables(self.frame))
        return self.weights_for(variables, (*estimand.uses(self.frame), *estimand.columns_of_where()))

    def other(self, name: str) -> "OtherSample":
        """The further sample that the step names in `other_sample`."""
        from simstudy.weighting.other_sample import OtherSample

        return self.memo(("other", name), lambda: OtherSample(self, name))

    def fail(self, cause: str, failed: Any) -> None:
        """Flag sets of weights, shape (replicates, sets). Call it in every batch, also where none failed."""
        self.failures[cause] = self.failures.get(cause, False) | failed


class Step(Component):
    """One step of a recipe. A new one overrides `adjust`. It is run again on each set of replicate weights."""

    prefix: ClassVar[str] = "steps."
    # Whether its change to a weight is one over the unit's chance of responding.
    adjusts_for_nonresponse: ClassVar[bool] = False
    # Whether it fills in unanswered items.
    imputes: ClassVar[bool] = False
    # Whether the units of its other sample get weights, and so count in the estimates.
    weights_other_sample: ClassVar[bool] = False
    _totalled: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        """The derivative of one `adjust` is not that of another."""
        super().__init_subclass__(**options)
        has_derivative = next(kind for kind in cls.__mro__ if "pass_back" in vars(kind))
        if cls.adjust is not getattr(has_derivative, "adjust", cls.adjust):
            cls.pass_back = Step.pass_back  # type: ignore[method-assign]

    @abstractmethod
    def adjust(self, sample: WeightedSample) -> Array:
        """The new weights. Each row must depend on its own replicate and set alone."""

    def pass_back(self, sample: WeightedSample, weights: Array, influence: Influence) -> None:
        """Turn the estimates' derivatives by the new `weights` into those by what `adjust` was given, in place.

        `sample` is what it was given, with one set of weights. This default differentiates `adjust` numerically,
        in a time that grows with the square of the sample.
        """
        from simstudy.weighting.numerical import pass_back_numerically

        pass_back_numerically(self, sample, weights, influence)

    def _projections(self, sample: WeightedSample, weights: Array) -> list[Projection] | None:
        """What `pass_back` does, if it is no more than these. Many domains then need no array of units × domains."""
        return None

    def _cells_of_totals(self, sample: WeightedSample) -> Array | None:
        """Each unit's cell, if `adjust` gives a cell's units one factor, which depends on the cells' totals alone.

        They are the totals of the weights, and of those times the columns `_totalled`. A jackknife then works on them.
        """
        return None

    def has_own_derivative(self) -> bool:
        return type(self).pass_back is not Step.pass_back

    def tells_of_response(self, imputes_units: bool) -> bool:
        """Whether it has `response_chances`. The variance takes them from the steps that do.

        With none, they are the response rate. `imputes_units` is as for a `WeightedSample`.
        """
        return True

    def response_chances(self, sample: WeightedSample, weights: Array) -> Array:
        """Each respondent's chance of responding, shape (replicates, n)."""
        factors = np.where(sample.weights != 0, weights / sample.weights, 1)[:, 0]
        if self.adjusts_for_nonresponse:
            return 1 / factors
        return sample.batch.response_phase(np.asarray(sample.batch.responded)).chances_from(factors)

    def makes_up_for(self) -> tuple[Nonresponse, ...]:
        """The kinds of nonresponse for which it can raise the weights of the others."""
        return ("units", "items")

    def can_weight_volunteers(self) -> bool:
        """Whether it brings a sample with no design to what is known of the population."""
        return "units" in self.makes_up_for() and (
            bool(self.other_sample()) or not (self.adjusts_for_nonresponse or self.imputes)
        )

    def combines_samples(self) -> bool:
        """Whether the units of both its samples count, each with its own answers."""
        return self.weights_other_sample and not self.imputes

    def other_sample(self) -> str | None:
        """The name of the further sample that it reads. That must have observed its `auxiliary_columns`."""
        return None

    def among(self, samples: tuple[str, ...]) -> Self:
        """The step as it runs in a study with these further samples."""
        return self

    def marks(self, given: Circumstances) -> list[Mark]:
        """Where it is known to spoil an estimate or its variances."""
        return []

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

    def imputations(self) -> int:
        """How many times the recipe is to be run, each with other random numbers."""
        return 1

    def draws_at_random(self) -> bool:
        """Then each time that a resample holds a unit, the step sees a unit of its own."""
        return False


def imputes_units(steps: Sequence[Step]) -> bool:
    """Whether the first fills in for the units that did not respond at all."""
    is_first = bool(steps) and steps[0].imputes and not steps[0].other_sample()
    return is_first and not any(step.adjusts_for_nonresponse for step in steps)


class OnCategories(Step):
    """`categories` are columns of labels, by default the population's."""

    _usual_columns: ClassVar[str] = "population.categories"

    categories: Names | None = None

    def labels(self, frame: Listing) -> tuple[str, ...]:
        return frame.categories if self.categories is None else self.categories

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return self.labels(frame)

    def check(self, frame: Listing) -> None:
        if not self.auxiliary_columns(frame):
            raise NotApplicableError(f"The step {self.label} needs {self._usual_columns}, or columns of its own.")
        frame.classes(self.labels(frame))

    def margins(self, frame: Listing) -> list[tuple[str, ...]]:
        """The sets of categories in whose every cell it needs a respondent."""
        return [self.labels(frame)]

    def cells(self, sample: WeightedSample) -> tuple[Array, int]:
        """Each sampled unit's cell of the categories, and the number of cells."""
        codes, labels = sample.batch.classes(self.labels(sample.frame))
        return codes, len(labels)

    def typical_sizes(self, model: Model, frame: Listing) -> Array:
        """The mean absolute value of each column of its model."""
        return frame.memo(("typical sizes", self.stream_key), lambda: model.totals(True) / len(model.values))

    def fail_where_empty(
        self, sample: WeightedSample, reference: Array | None, cause: str = "empty_cell", among: Array | None = None
    ) -> Array:
        """Flags and returns the sets in which a cell of some margin has no weight. With `reference` weights, a cell
        that has none of those either does no harm. Only the sets `among` can fail, if they are given."""
        empty = np.zeros(sample.weights.shape[:2], bool)
        for names in self.margins(sample.frame):
            if among is None or among.any():
                codes, labels = sample.batch.classes(names)
                lacks = counts(np.abs(sample.weights), codes, len(labels)) == 0
                lacks = lacks if reference is None else lacks & (counts(reference, codes, len(labels)) != 0)
                empty |= lacks.any(axis=2) & (True if among is None else among)
            sample.fail(cause, empty)
        return empty


class OnColumns(OnCategories):
    """`columns` are columns of numbers, by default x, if there is one, and the population's auxiliaries."""

    _usual_columns: ClassVar[str] = "population.categories or population.auxiliaries"

    columns: Names | None = None

    def numbers(self, frame: Listing) -> tuple[str, ...]:
        return usual_columns(frame) if self.columns is None else self.columns

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        return (*self.numbers(frame), *self.labels(frame))

    def model(self, frame: Listing) -> Model:
        terms = [*((name, False) for name in self.numbers(frame)), *((name, True) for name in self.labels(frame))]
        return frame.memo(("additive", *terms), lambda: additive(frame.unit_rows(), terms)[0])

    def check(self, frame: Listing) -> None:
        super().check(frame)
        for name in self.numbers(frame):
            frame.column(name)
