"""What a design is."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import Component, Count, LabelColumns, Names, NonNegative, as_list
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.limits import MOST_WAVES
from simstudy.core.markers import Marker
from simstudy.core.targets import is_packaged
from simstudy.designs.checks import check_design as check_design
from simstudy.designs.checks import check_size as check_size
from simstudy.designs.checks import checked as checked
from simstudy.designs.checks import checked_draw as checked_draw
from simstudy.designs.plan import Plan
from simstudy.formulas.evaluation import condition
from simstudy.formulas.parsing import FormulaText, parse
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Lonely, Stage
from simstudy.samples.streams import Streams
from simstudy.theory.allocation import Allocation

if TYPE_CHECKING:
    from simstudy.designs.over_waves import OverWaves as OverWaves

_ALLOCATING = ("allocation", "sizes", "minimum", "costs")
_OF_VARIANCES = frozenset({"lonely", "fpc"})
_OF_WAVES = frozenset({"overlap", "rotation"})
_OF_NUMBERS = frozenset({"id", "prn", "shift"})


def _costs(value: Any) -> Any:
    costs = value if isinstance(value, dict) else tuple(as_list(value))
    if any(
        isinstance(cost, int | float) and cost <= 0 for cost in (costs.values() if isinstance(costs, dict) else costs)
    ):
        raise ValueError("each must be above zero")
    return costs


# By label, or in the natural order of the labels.
Costs = Annotated[tuple[float, ...] | dict[str, float], BeforeValidator(_costs)]


def _spells(spells: tuple[int, ...]) -> tuple[int, ...]:
    if spells and len(spells) % 2 == 0:
        raise ValueError("should begin and end with waves in the sample, as [4,8,4] and [6] do")
    if sum(spells) > MOST_WAVES:
        raise ValueError(f"should span at most {MOST_WAVES:,} waves")
    return spells


Spells = Annotated[
    tuple[Count, ...],
    BeforeValidator(lambda value: as_list(() if value is None else value)),
    AfterValidator(_spells),
    Marker.ONE_LIST,
]


class Stratum(NamedTuple):
    """A part of a frame that is sampled on its own. `members` are its units' places in the whole."""

    design: "Design"
    frame: Frame
    members: Array
    n: int
    label: str = ""


class Design(Component):
    """A way to draw samples. A new one overrides `draw`. The other hooks are optional.

    With `by`, it is applied within each stratum of those columns. `allocation`, `sizes`, `minimum` and `costs`
    share out n. Or `plan` is the folder of a plan, which gives the strata and their sizes.

    `lonely` is the remedy for a stratum with one draw, and `unit_cost` what a sampled unit costs.
    With `volunteer`, the analyst knows nothing of how it was drawn. `parent` names a sample from whose respondents it
    is drawn, and `listed` is a formula for the units on its list.
    Without `fpc` its variances have no finite population correction, as suits a model's parameter.
    `spread` names columns of coordinates, over which a study measures how well the sample is spread.

    In a repeated survey, `overlap` says how the waves' samples are related, or `rotation` gives the waves in, out and
    in again. A unit's permanent random number comes from the seed and its `id`, or from the column `prn`, less `shift`.
    """

    prefix: ClassVar[str] = "design."
    # False if what is found in the field decides the rest of the sample. See `drawn_in_advance`.
    single_phase: ClassVar[bool] = True
    # Whether resampling its first-stage units can stand for its selection.
    can_be_resampled: ClassVar[bool] = True
    # Whether every unit is selected with the probability that the batch reports.
    exact_probabilities: ClassVar[bool] = True
    # What it does for precision that its stages do not tell a variance method, to follow "The design".
    unseen_gain: ClassVar[str] = ""
    # Whether its sample depends on `spread`.
    spreads_sample: ClassVar[bool] = False
    usual_estimators: ClassVar[str] = "henry_valliant"
    # Whether n is only the expected number of draws, and what is drawn.
    random_n: ClassVar[bool] = False
    draws_what: ClassVar[str] = "units"
    # Arguments that change no sample.
    analysis_only: ClassVar[frozenset[str]] = frozenset()
    general_keys: ClassVar[frozenset[str]] = frozenset(
        {"by", *_ALLOCATING, "plan", "lonely", "fpc", "unit_cost", "volunteer", "parent", "listed", "spread"}
        | _OF_WAVES
        | _OF_NUMBERS
    )

    by: Annotated[LabelColumns, Marker.OUTER_BRACKETED_NAME] = None
    allocation: Allocation = "proportional"
    sizes: dict[str, Count] = {}  # noqa: RUF012 (pydantic copies a default)
    minimum: Count = 2
    costs: Costs = ()
    plan: Annotated[str | None, Marker.PATH] = None
    lonely: Lonely = "flag"
    fpc: bool = True
    unit_cost: NonNegative | None = None
    volunteer: bool = False
    parent: str | None = None
    listed: FormulaText | None = None
    spread: Annotated[Names, Marker.ONE_LIST] = ()
    overlap: Literal["panel", "independent", "positive", "negative"] = "panel"
    rotation: Spells = ()
    id: str | None = None
    prn: str | None = None
    shift: Annotated[float, Field(ge=0, lt=1)] = 0.0

    @model_validator(mode="after")
    def _one_way_to_overlap(self) -> Self:
        if self.general("id") and self.general("prn"):
            raise ValueError("Give design.id or design.prn. Either gives each unit its random number.")
        if self.general("rotation") and self.general("overlap") not in (None, "panel"):
            raise ValueError(f"design.overlap={self.overlap} has no effect with design.rotation. Give one of them.")
        return self

    def has_permanent_numbers(self) -> bool:
        """Whether its units' random numbers outlive the design, its n and the list."""
        return bool(self.general("id") or self.general("prn"))

    def check_permanent_numbers(self, frame: Frame, n: int) -> None:
        from simstudy.designs.permanent import check_numbers

        if self.has_permanent_numbers():
            check_numbers(self, frame, n)

    def key_of_overlap(self) -> str | None:
        """Its key, if it has one, that only a repeated survey heeds."""
        if self.general("rotation"):
            return f"rotation=[{','.join(map(str, self.rotation))}]"
        return None if self.general("overlap") in (None, "panel") else f"overlap={self.overlap}"

    def over_waves(self, frames: Sequence[Frame], n: int) -> "OverWaves":
        from simstudy.designs.over_waves import OverWaves

        key = ("over waves", type(self), self.stream_key, n)
        return frames[0].memo(key, lambda: OverWaves(self, frames, n))

    @property
    def drawn_in_advance(self) -> bool:
        """Whether its whole sample can be listed before fieldwork, with n as all of its effort.

        Only then can it be handed over by `draw`, be a stratum or a stage of another design, follow a
        strategy, or be set against an srswor of n.
        """
        return self.single_phase

    @cached_property
    def whole(self) -> "Design":
        """The design with its list and its strata. Its hooks describe the whole sample, and this one's a stratum's."""
        from simstudy.designs.listed import OnList

        if not self.drawn_in_advance and (key := next(filter(self.general, ("listed", "parent", "volunteer")), None)):
            raise SimstudyError(f"design.{key}={self.general(key)}: {self.label} is not a single-phase design.")
        return self.stratified if self.general("listed") is None else OnList(inner=self, name=self.label)

    def list_of(self, frame: Frame) -> Array | None:
        """Which units are on its list, or None if it has no `listed`."""
        if (formula := self.general("listed")) is None:
            return None
        return frame.memo(("listed", formula), lambda: condition(frame, parse("design.listed", formula)) != 0)

    @cached_property
    def stratified(self) -> "Design":
        """The design with its strata, on a frame of the listed units."""
        from simstudy.designs.within import Within

        key = next(filter(self.general, ("plan", "by")), None)
        if key and not self.drawn_in_advance:
            raise SimstudyError(f"design.{key}={self.general(key)}: {self.label} is not a single-phase design.")
        return Within(inner=self, name=self.label) if key else self

    @cached_property
    def planned(self) -> Plan | None:
        """The plan in the folder `plan`."""
        return Plan.read(str(self.plan)) if self.general("plan") else None

    def in_strata(self, labels: Sequence[str]) -> list["Design"]:
        """The design within each of the strata that have these labels."""
        return [self] * len(labels)

    @cached_property
    def sample_key(self) -> str:
        """What its samples depend on."""
        left_out = {*(self.general_keys & {*_OF_VARIANCES, *_OF_WAVES, "unit_cost", "volunteer"}), *self.analysis_only}
        left_out |= set() if self.spreads_sample else self.general_keys & {"spread"}
        if self.planned:
            return self.key_without({*left_out, "plan"}, self.inner_keys_that_move_no_sample()) + self.planned.key
        return self.key_without(left_out, self.inner_keys_that_move_no_sample())

    def inner_keys_that_move_no_sample(self) -> frozenset[str]:
        return _OF_VARIANCES | {"neighbours"}

    def spatial_balance(self, frame: Frame, n: int, batch: Batch) -> Array | None:
        """The index for each sample, if it has `spread` and knows every unit's chance."""
        from simstudy.designs.spatial.balance import Balance

        if not self.general("spread") or self.general("parent") or not self.drawn_in_advance:
            return None
        balance = frame.memo(("balance", type(self), self.stream_key, n), lambda: Balance.of(self, frame, n))
        return balance.index(batch) if balance else None

    def notes_on_spread(self, frame: Frame) -> list[str]:
        from simstudy.designs.spatial.space import notes_on_coordinates

        return notes_on_coordinates(frame, self.spread) if self.general("spread") else []

    def draw_in_full(self, frame: Frame, n: int, streams: Streams) -> Batch:
        """`draw`, with all that the general keys add."""
        if self.has_permanent_numbers():
            from simstudy.designs.permanent import draw_by_numbers, numbers_of

            return self.finished(draw_by_numbers(self, frame, n, numbers_of(self, frame, streams)))
        return self.finished(checked_draw(self.whole, frame, n, streams))

    def finished(self, batch: Batch) -> Batch:
        if self.general("lonely") not in (None, "flag"):
            batch = batch.replace(stages=tuple(stage.replace(lonely=self.lonely) for stage in batch.stages))
        if self.general("fpc") is False and self.drawn_in_advance and batch.stages:
            batch = batch.replace(stages=(batch.stages[0].replace(fpc=False), *batch.stages[1:]))
        if (each := self.general("unit_cost")) is not None:
            batch = batch.replace(cost=each * batch.sizes + (0 if batch.cost is None else batch.cost))
        return as_volunteers(batch, batch.frame.size) if self.general("volunteer") else batch

    def draw_from(self, parent: Batch, n: int, streams: Streams) -> Batch:
        """`draw_in_full`, from each replicate's respondents to the parent."""
        from simstudy.designs.from_parent import draw_from

        return draw_from(parent, self, n, streams)

    def why_not_from(self, parent: Batch, n: int, streams: Streams) -> str:
        """The reason that it gives for the first replicate."""
        from simstudy.designs.from_parent import piece_of

        try:
            piece_of(parent, 0, self, n, streams)
        except SimstudyError as error:
            return str(error)
        return "It gave up."

    def idle_keys(self) -> set[str]:
        idle = set() if self.drawn_in_advance else set(self.general_keys)
        if self.general("plan"):
            idle |= {"by", *_ALLOCATING}
        elif "by" in self.general_keys and not self.by:
            idle |= set(_ALLOCATING)
        elif self.general("sizes"):
            idle |= {"allocation", "minimum", "costs"}
        elif self.general("allocation") != "cost":
            idle.add("costs")
        if self.general("volunteer"):
            idle |= _OF_VARIANCES
        if not self.has_permanent_numbers():
            idle.add("shift")
        return (idle & self.general_keys) | self.idle_arguments()

    def fixed_n(self) -> int | None:
        """The n that its own keys imply, or 0 if it takes none."""
        if self.planned:
            return int(self.planned.sample_sizes.sum())
        return sum(self.sizes.values()) if self.general("sizes") and "sizes" not in self.idle_keys() else None

    def with_replacement(self) -> bool:
        return False

    def repeats_units(self) -> bool:
        """Whether it, or any of its stages, draws with replacement."""
        return any(part.with_replacement() for part in self.with_inner_parts() if isinstance(part, Design))

    def misses_units(self) -> bool:
        """Whether some units of the frame can never be drawn."""
        return False

    def further_samples(self) -> tuple[str, ...]:
        """The names of the other samples that its batches hold."""
        return ()

    def earlier_phase(self) -> str | None:
        """The name of the sample that it is drawn from."""
        return self.general("parent")

    def sampling_units(self, frame: Frame) -> Frame:
        """A frame of what n counts."""
        return frame

    def first_stage(self, frame: Frame) -> tuple["Design", Frame, Array]:
        """The design that draws the sampling units, their frame, and each unit's place in that."""
        return self, frame, np.arange(frame.size)

    def separate_strata(self, frame: Frame, n: int) -> list[Stratum]:
        """The parts that it samples independently."""
        return [Stratum(self, frame, np.arange(frame.size), n)]

    def largest_n(self, frame: Frame) -> int:
        """The number of sampling units."""
        return self.sampling_units(frame).size

    def size_of_units(self, frame: Frame) -> Array:
        """The size measure of each sampling unit, for `allocation=size`."""
        return self.sampling_units(frame).size_measure()

    def check(self, frame: Frame, n: int) -> None:
        """Raise `SimstudyError` if no sample of n can be drawn. Called once, before any work."""

    @abstractmethod
    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        """One sample for each stream."""

    def probabilities(self, frame: Frame, n: int) -> Array | None:
        """Each unit's π, if it is known before the draw."""
        return None

    def closed_form_variance(self, frame: Frame, n: int) -> float | None:
        """The variance of the Horvitz-Thompson total of y, where it has a closed form."""
        return None

    def stratum_labels(self, frame: Frame, n: int, batch: Batch) -> Array | None:
        """The stratum of each unit in the batch's first sample, for a stratified design."""
        return None

    def in_words(self, frame: Frame, n: int) -> str:
        """How it selects, to follow "drew by"."""
        return self.label

    def notes(self, frame: Frame, n: int) -> list[str]:
        """What the user should know of how it was set up on this frame."""
        return []

    def scenario_keys(self, n: int) -> dict[str, Any]:
        """Further columns that name its scenarios in the results."""
        return {}

    def replicate_cost(self, frame: Frame, n: int) -> float:
        """Roughly the microseconds of one replicate. It sets the batch size and nothing else."""
        return 1 + 0.1 * n if is_packaged(self) else 100 + 0.01 * frame.size

    def sample_width(self, frame: Frame, n: int) -> int:
        """Roughly the units that a batch holds for one replicate. It bounds the batch size too."""
        return n


def as_volunteers(batch: Batch, population_size: float) -> Batch:
    """With equal weights, and the variance of independent draws."""
    pi, sizes = batch.sizes[:, None] / population_size, batch.sizes if batch.varies else None
    known = Batch(
        batch.frame, batch.units, pi, failed=batch.failed, cost=batch.cost, sizes=sizes, stages=[Stage("replacement")]
    )
    return known.replace(origin=batch.origin._replace(is_volunteer=True))
