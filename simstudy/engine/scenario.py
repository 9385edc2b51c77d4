"""One scenario: the parts of a survey, and how they are joined."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

from simstudy.core.component import Component
from simstudy.core.errors import NotApplicableError, SimstudyError, in_wave
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded, is_packaged
from simstudy.designs.base import Design
from simstudy.engine.fieldwork import Fieldwork, Source, check_parents, key_of
from simstudy.engine.sample_checks import (
    check_columns_are_true,
    check_design_of,
    check_keys_of_waves,
    check_sources,
    check_steps,
    check_use_of_parent,
)
from simstudy.engine.wave_frames import Wave, waves_of
from simstudy.estimands.base import Questions
from simstudy.estimators.base import Estimator
from simstudy.populations.base import Population
from simstudy.response.base import Response
from simstudy.samples.batch import Batch
from simstudy.samples.listing import RESPONSE_CHANCES
from simstudy.samples.origin import MAIN
from simstudy.strategies.base import BaseStrategy, Draws
from simstudy.weighting.base import imputes_units

if TYPE_CHECKING:
    from simstudy.designs.base import OverWaves


@dataclass(frozen=True)
class Scenario:
    """`n` is 0 for a design that takes none.

    `required` names the estimators that are an error, not a note, where they do not apply. With
    `diagnostics_only`, a main sample that no estimator reads is not drawn. `label` is that of its block in a grid.
    `samples` are the further ones. `main` gives the main sample, where it is not simply drawn by the design.
    """

    population: Population
    design: Design
    strategy: BaseStrategy
    n: int
    estimators: tuple[Estimator, ...]
    required: frozenset[str] = frozenset()
    response: Response | None = None
    questions: Questions = field(default_factory=Questions)
    diagnostics_only: bool = False
    label: str | None = None
    samples: Mapping[str, Source] = field(default_factory=dict)
    main: Source | None = None

    def __post_init__(self) -> None:
        if taken := self.samples.keys() & {MAIN, *self.design.further_samples()}:
            raise SimstudyError(f"samples.{min(taken)}: the design's own sample has that name. Give this one another.")
        check_parents(self.sources)

    @cached_property
    def sources(self) -> dict[str, Source]:
        return {MAIN: self.main or Source(self.design, self.n, self.response), **self.samples}

    def axes(self) -> dict[str, Component]:
        """The parts whose arguments tell scenarios apart."""
        parts: dict[str, Component] = {"population": self.population, "design": self.design, "strategy": self.strategy}
        for name, source in self.sources.items():
            parts[f"{key_of(name)}design"] = source.design
            parts |= {f"{key_of(name)}response": source.response} if source.response else {}
        return parts

    def parts(self) -> list[Component]:
        outer = (*self.axes().values(), *self.estimators, *self.questions.estimands, *self.questions.variances)
        return [part for each in outer for part in each.with_inner_parts()]

    def size(self, frame: Frame) -> int:
        return self.n or self.design.whole.largest_n(frame)

    def variables(self, frame: Frame) -> tuple[str, ...]:
        """Those of the estimands, and those that tell whether a unit is eligible."""
        eligible = self.population.parsed_eligible
        return (*self.questions.variables(frame), *(eligible.names() if eligible else ()))

    def fieldwork(self, frame: Frame) -> Fieldwork:
        return Fieldwork(self.sources, self.variables(frame), self.questions.scopes())

    def further_samples(self) -> tuple[str, ...]:
        return (*self.design.further_samples(), *self.samples)

    def is_plain(self) -> bool:
        """Whether the design alone says what the estimators get."""
        return not (self.response or self.design.general("volunteer") or self.design.general("parent"))

    def has_map(self) -> bool:
        """Whether its design has coordinates, and alone decides the sample."""
        is_plain = self.design.drawn_in_advance and not (
            self.design.general("parent") or self.strategy.design_arguments_replaced()
        )
        return bool(self.design.general("spread")) and is_plain

    def waves(self, frame: Frame) -> list[Wave]:
        """A survey that is not repeated has one."""
        return waves_of(frame, self.design, self.population.parsed_eligible)

    def over_waves(self, frame: Frame) -> "OverWaves":
        return self.design.over_waves((frame, *frame.later_waves), self.n)

    def check(self, frame: Frame) -> None:
        check_keys_of_waves(self.sources, self.strategy, self.questions, 1 + len(frame.later_waves))
        if frame.later_waves:
            self._check_waves(frame)
            return
        check_sources(self.fieldwork(frame), frame, self.questions, partial(self.survey_variables, frame))
        self.strategy.check(frame, self.design.whole)
        if self.strategy.design_arguments_replaced() and any(each.parent for each in self.sources.values()):
            raise NotApplicableError(f"strategy={self.strategy.label} has a pilot, and so is not for several phases.")

    def _check_waves(self, frame: Frame) -> None:
        check_design_of(self.sources[MAIN], frame, self.questions)
        self.over_waves(frame)
        for number, wave in enumerate(self.waves(frame), 1):
            with in_wave(number):
                self.survey_variables(wave.frame)

    def check_estimator(self, estimator: Estimator, frame: Frame) -> None:
        if estimator.needs_rotation and not (frame.later_waves and self.over_waves(frame).keeps_places()):
            raise NotApplicableError(
                "It needs all the waves of a design.rotation whose spells in the sample are equal, and fit a whole "
                "number of times into those out of it, as in [4,8,4] or [6]."
            )
        for number, wave in enumerate(self.waves(frame), 1):
            with in_wave(number):
                self._check_estimator_on(estimator, wave.frame)

    def _check_estimator_on(self, estimator: Estimator, frame: Frame) -> None:
        route = estimator.route_to_estimands()
        steps = route.among(self.further_samples()).steps or ()
        check_steps(steps, self.sources, frame, self.questions, self.survey_variables(frame))
        if estimator.needs_design_weights and self.design.general("volunteer"):
            raise NotApplicableError("It needs design weights, and volunteers have none. Use raked or pseudo_weighted.")
        guarded(estimator, estimator.check, frame, self.design.whole)
        if parent := self.samples.get(str(self.sources[MAIN].parent)):
            check_use_of_parent(estimator, parent, frame)
        check_columns_are_true(estimator, self.sources, frame)
        if not self.response:
            return
        if estimator.asks_strategy():
            raise NotApplicableError("It needs a strategy's findings, which are not made under nonresponse.")
        if RESPONSE_CHANCES in estimator.asks_truth() and None in self.response.with_history(frame):
            raise NotApplicableError("It needs each unit's true chance of responding, which here depends on its past.")
        if not estimator.takes_nonresponse:
            raise NotApplicableError("It needs every sampled unit to respond.")
        if self.population.parsed_eligible and self.response.chances(frame)[0].min() < 1 and imputes_units(steps):
            raise NotApplicableError(
                "It imputes for nonrespondents, who may not be eligible. Put the step classes first."
            )
        unseen = self.survey_variables(frame)
        # A formula for a total runs no steps, and so may read a column that its steps could not.
        runs_steps = not all(map(route.has_fast_path, self.questions.estimands))
        of_steps = [name for step in steps if runs_steps for name in step.auxiliary_columns(frame)]
        for name in (*estimator.auxiliary_columns(frame), *of_steps):
            if frame.name_of(name) in unseen:
                raise SimstudyError(
                    f"{estimator.label} uses {name}, a study variable that is not known for nonrespondents. If the "
                    "frame has it for everyone, list it in population.auxiliaries."
                )

    def survey_variables(self, frame: Frame) -> frozenset[str]:
        """The columns that are known only for the sampled units that report them."""
        named = self.variables(frame)
        responses = (each.response for each in self.sources.values() if each.response)
        return frame.survey_variables(named).union(*(response.unseen(frame, named) for response in responses))

    def notes(self, frame: Frame, estimators: list[Estimator]) -> list[str]:
        notes = [note for each in self.sources.values() for note in each.design.whole.notes(frame, each.size(frame))]
        notes += [note for each in self.sources.values() for note in each.design.notes_on_spread(frame)]
        notes += self.over_waves(frame).notes() if frame.later_waves else []
        if frame.later_waves and not self.population.general("next"):
            notes.append("Every wave has the same population, as no column has a population.next.")
        routes = (each.route_to_estimands().among(self.further_samples()) for each in estimators)
        used = {
            *(name for route in routes for name in route.other_samples()),
            *(each.parent for each in self.sources.values()),
        }
        if all(is_packaged(part) for each in estimators for part in each.with_inner_parts()):
            notes += [f"Warning: no estimator uses the sample {name}." for name in self.samples if name not in used]
        return notes + [note for each in estimators for note in each.study_notes(frame, self.questions)]

    def draws(self, frame: Frame, seed: int, population_draw: int, replicates: range) -> Draws:
        return self.fieldwork(frame).main_draws(frame, seed, population_draw, replicates)

    def sample(self, draws: Draws, estimator: Estimator) -> tuple[Hashable, Batch]:
        """The batch for an estimator, with who responded, and a key that is equal for equal batches."""
        take = self.strategy.diagnose if self.diagnostics_only else self.strategy.sample
        key, batch = take(draws, estimator.asks_strategy())
        return self.fieldwork(draws.frame).completed(draws, key, batch)

    def replicate_cost(self, frame: Frame) -> float:
        return (1 + len(frame.later_waves)) * self._cost_of_one_wave(frame)

    def _cost_of_one_wave(self, frame: Frame) -> float:
        n, width = self.size(frame), self.sample_width(frame)
        drawing = sum(each.replicate_cost(frame) for each in self.sources.values()) * (
            1 if self.diagnostics_only else self.strategy.samples_for_each_replicate()
        )
        return drawing + sum(each.microseconds(frame, width, n, self.questions) for each in self.estimators)

    def units_in_all_waves(self, frame: Frame) -> float:
        """A batch holds all its waves at once. Each cell of an estimand takes a third of a unit's memory more."""
        if not frame.later_waves:
            return 1
        cells = sum(block.cells for block in self.questions.blocks(frame))
        units = self.sample_width(frame) * (1 + len(frame.later_waves))
        return units * (2 + cells) / 3 + self.over_waves(frame).numbers_held() / 8

    def sample_width(self, frame: Frame) -> int:
        return sum(each.design.whole.sample_width(frame, each.size(frame)) for each in self.sources.values())
