"""What an estimator is."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from simstudy.core.arrays import Array
from simstudy.core.component import Component
from simstudy.core.errors import SimstudyError
from simstudy.estimands import Total
from simstudy.estimands.base import Questions, Target
from simstudy.estimands.marks import Circumstances, Mark
from simstudy.estimators.fast_path import own_estimate
from simstudy.estimators.route import Route
from simstudy.estimators.waves.change import levels_and_changes
from simstudy.estimators.waves.survey import Layout as Layout
from simstudy.estimators.waves.survey import Waves
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.listing import DesignFacts, Listing
from simstudy.weighting.base import Step


class Estimator(Component):
    """Turns survey data into estimates. A new one overrides `estimate`. The other hooks are optional.

    The hooks that take a `frame` set the study up, and get the whole population. Those that take a batch do not.
    """

    prefix: ClassVar[str] = "estimators."
    # Whether it shows how a strategy behaves, and estimates nothing of the survey's own.
    diagnostic: ClassVar[bool] = False
    # Whether `estimate` has an answer for a sample of no units. Otherwise such a replicate fails.
    takes_empty_samples: ClassVar[bool] = False
    # Whether it reads y from the batch alone, and gives no weight to a place whose `pi` is infinite. Then it is
    # handed samples of different sizes together, and can have replicate variances.
    takes_padding: ClassVar[bool] = False
    # Whether it has an answer for the respondents alone.
    takes_nonresponse: ClassVar[bool] = True
    # Whether it has nothing but the design's weights to go by, and so no answer for volunteers.
    needs_design_weights: ClassVar[bool] = False
    # Whether it has an answer only for the waves of a rotating survey.
    needs_rotation: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """What a class says of its `estimate` does not hold for a subclass that has another."""
        super().__init_subclass__(**options)
        if "estimate" in vars(cls) and "takes_padding" not in vars(cls):
            cls.takes_padding = False
        has_steps = next(kind for kind in cls.__mro__ if "weighting_steps" in vars(kind))
        if cls.estimate is not getattr(has_steps, "estimate", cls.estimate):
            cls.weighting_steps = Estimator.weighting_steps  # type: ignore[method-assign]

    def check(self, frame: Listing, design: DesignFacts) -> None:
        """Raise `SimstudyError` if it cannot run on this frame and design. Called once, before any work."""

    @abstractmethod
    def estimate(self, batch: Batch) -> Estimates:
        """One estimate for each replicate. Each must depend on its own row of the batch alone."""

    def weighting_steps(self) -> Sequence[Step] | None:
        """Steps whose weights w make Σ w y equal to `estimate`. With them it answers any estimand."""
        return None

    def _in_domains(self, batch: Batch, codes: Array, domains: int) -> tuple[Array, dict[str, Array]] | None:
        """What `estimate` gives when y is 0 outside each domain in turn: the totals and their variances, by name.

        Each has shape (replicates, domains). `codes` has each unit's domain, or -1. None asks for one at a time.
        """
        return None

    def target(self, frame: Listing) -> float:
        """The true value, against which bias and coverage are measured: by default the total of y."""
        return frame.total("y")

    def asks_truth(self) -> tuple[str, ...]:
        """What it reads by `batch.frame.truth(name)`: `gamma`, `response_chances`, or the name of a column."""
        return ()

    def asks_strategy(self) -> str | None:
        """The name of what the strategy must put in `batch.given`."""
        return None

    def shared_columns(self) -> tuple[str, ...]:
        """Columns to list in `batch.shared_columns`, so that estimators can share one pass over them."""
        return ()

    def closed_form_variance(self, frame: Listing, design: DesignFacts, n: int) -> float | None:
        return None

    def auxiliary_columns(self, frame: Listing) -> tuple[str, ...]:
        """The columns that it must know for units that were not sampled or did not respond."""
        return ()

    def estimates_total(self) -> bool:
        """Whether `estimate` gives a total of any y. Then it also gives those of other variables and of domains."""
        return type(self).target is Estimator.target and not self.diagnostic and self.asks_strategy() is None

    def route_to_estimands(self) -> Route:
        return Route(self.weighting_steps(), self) if self.estimates_total() else Route(None, None)

    def list_targets(self, frame: Listing, questions: Questions) -> list[Target]:
        """What `estimate_all` estimates."""
        if not questions.estimands:
            return [_own_target(frame, self.target(frame))]
        return self.route_to_estimands().targets(frame, questions)

    def keys_of_estimates(self, sample: Listing, known: Listing, questions: Questions) -> list[dict[str, Any]]:
        """What `estimate_all` estimates from a real sample, given what is `known` of the population."""
        return [target.keys for target in self.list_targets(sample, questions)]

    def estimate_all(self, batch: Batch, questions: Questions) -> list[Estimates]:
        """The answers to a scenario's questions. Override this and `list_targets` to give several at once."""
        if not questions.estimands:
            return [own_estimate(self, batch, questions.variances)]
        return self.route_to_estimands().answers(batch, questions)

    def estimate_waves(self, waves: Waves) -> list[Estimates]:
        """A repeated survey's, in the order of `waves.layout`. Override it to let one wave draw on others."""
        return levels_and_changes(self.route_to_estimands(), self.estimate_all, waves)

    def study_notes(self, frame: Listing, questions: Questions) -> list[str]:
        route = self.route_to_estimands()
        notes = route.notes(self.label, questions)
        uses_estimate = not questions.estimands or any(map(route.has_fast_path, questions.estimands))
        if questions.variances and uses_estimate and not (self.takes_padding and self.estimates_total()):
            scope = "" if route.steps is None or not questions.estimands else " for totals and means"
            notes.append(f"{self.label} has only its own variance estimators{scope}, whatever variances says.")
        if route.steps is None and any(any(each.lags()) for each in questions.estimands):
            notes.append(f"{self.label} has no weighting steps, and so no variance for a change.")
        return notes

    def circumstances(
        self, frame: Listing, questions: Questions, keys: Mapping[str, Any], facts: Mapping[str, Any]
    ) -> Circumstances:
        """Those of the estimate that has these keys. `facts` are the design's and the response's."""
        block = questions.block_of(frame, keys)
        estimand, variable = (block.estimand, block.variable) if block else (Total(), "y")
        return Circumstances(frame, self.label, estimand, variable, keys.get("domain") is not None, **facts)

    def marks(self, given: Circumstances, questions: Questions, names: Sequence[str]) -> list[tuple[str, Mark]]:
        """The caveats of an estimate whose variances have these names, each with the name that it is on."""
        return self.route_to_estimands().marks(given, questions.variances, names)

    def microseconds(self, frame: Listing, width: int, draws: int, questions: Questions) -> float:
        """Roughly its time for one replicate beyond the usual. It sets the batch size only."""
        cells = sum(block.cells for block in questions.blocks(frame))
        return 0.005 * width * cells * (1 + sum(method.sets(draws) for method in questions.variances))


def _own_target(frame: Listing, value: float) -> Target:
    """A true value that is the total or the mean of y is named as such, and so gets a design effect."""
    try:
        total = frame.total("y")
    except SimstudyError:
        return Target({}, value)
    if total and value == total:
        return Target({}, value, "y")
    if total and value == total / frame.size:
        return Target({}, value, "y", 1 / frame.size)
    return Target({}, value)
