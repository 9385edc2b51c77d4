"""What a population is."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

from simstudy.core.columns import Extended, Repeated
from simstudy.core.component import Component, Count, Names
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame, find_column
from simstudy.core.limits import MOST_UNITS, MOST_WAVES, at_most
from simstudy.core.markers import Marker
from simstudy.formulas.evaluation import Evaluator
from simstudy.formulas.parsing import FormulaText, Parsed, parse
from simstudy.populations.waves import Next, with_waves


class Population(Component):
    """A source of a frame. A new one overrides `build`.

    `columns` adds columns by formulas, in the order written. `categories` names the columns to weight on. With
    `count`, each row stands for as many units as that column says, and the formulas are then for the units.
    `eligible` is a formula for the units that count. The columns that it reads are among the survey's variables.

    A repeated survey has several `waves`. For each column that changes, `next` has a formula for its value in the next
    wave, or lists the columns that hold waves 2 and on.
    """

    prefix: ClassVar[str] = "population."
    general_keys: ClassVar[frozenset[str]] = frozenset({"columns", "categories", "count", "eligible", "waves", "next"})

    columns: dict[str, FormulaText] = {}  # noqa: RUF012 (pydantic copies a default)
    categories: Annotated[Names, Marker.ONE_LIST] = ()
    count: str | None = None
    eligible: FormulaText | None = None
    waves: Annotated[Count, at_most(MOST_WAVES)] | None = None
    next: dict[str, Next] = {}  # noqa: RUF012 (pydantic copies a default)

    @model_validator(mode="after")
    def _formulas_parse(self) -> Self:
        self.parsed_columns, self.parsed_eligible, self._next_formulas  # noqa: B018
        return self

    @model_validator(mode="after")
    def _every_wave_is_given(self) -> Self:
        if self._next_formulas and not (self.general("waves") or self._next_columns):
            raise ValueError("population.next needs the number of waves, as in population.waves=12.")
        for name, columns in self._next_columns.items():
            if len(columns) < self.number_of_waves - 1:
                raise ValueError(
                    f"population.next.{name}: {self.number_of_waves} waves need {self.number_of_waves - 1} columns, "
                    f"for waves 2 and on, and it lists {len(columns)}."
                )
        return self

    @cached_property
    def _next_columns(self) -> dict[str, tuple[str, ...]]:
        return {name: each for name, each in (self.general("next") or {}).items() if isinstance(each, tuple)}

    @cached_property
    def _next_formulas(self) -> dict[str, Parsed]:
        given = (self.general("next") or {}).items()
        return {name: parse(f"population.next.{name}", each) for name, each in given if not isinstance(each, tuple)}

    @property
    def number_of_waves(self) -> int:
        """Unless `waves` is given, the longest list in `next` tells."""
        return self.general("waves") or 1 + max(map(len, self._next_columns.values()), default=0)

    def idle_keys(self) -> set[str]:
        is_single = self.number_of_waves == 1 and "next" in self.general_keys
        return super().idle_keys() | ({"next"} if is_single else set())

    @cached_property
    def parsed_columns(self) -> dict[str, Parsed]:
        return {
            name: parse(f"population.columns.{name}", text) for name, text in (self.general("columns") or {}).items()
        }

    @cached_property
    def parsed_eligible(self) -> Parsed | None:
        return None if self.general("eligible") is None else parse("population.eligible", self.general("eligible"))

    @abstractmethod
    def build(self, rng: np.random.Generator) -> Frame:
        """The frame. Take every random number from `rng`."""

    def build_for_selection(self, rng: np.random.Generator) -> Frame:
        """The frame for work that uses no study variable, such as drawing a sample."""
        return self.build(rng)

    def frame(self, seed: int = 1, draw: int = 0, *, selection_only: bool = False) -> Frame:
        """The frame that a study with this `population_seed` uses, or a further draw of it."""
        return self.with_columns(self.bare_frame(seed, draw, selection_only=selection_only), seed, draw)

    def bare_frame(self, seed: int, draw: int, *, selection_only: bool = False) -> Frame:
        rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[draw])))
        frame = self.build_for_selection(rng) if selection_only else self.build(rng)
        if not isinstance(frame, Frame):
            raise SimstudyError(f"{self.label}: build must return a Frame.")
        return frame

    def with_columns(self, frame: Frame, seed: int, draw: int) -> Frame:
        """A new column that is called after a role takes that role, unless another new column has it."""
        formulas, count = list(self.parsed_columns.items()), self.general("count")
        # A count may come from a formula. That one and those above it are for the rows.
        for_rows = list(self.parsed_columns).index(count) + 1 if count in self.parsed_columns else 0
        frame = _extended(frame, dict(formulas[:for_rows]), (seed, draw))
        frame = _extended(_by_unit(frame, count) if count else frame, dict(formulas[for_rows:]), (seed, draw))
        if formulas:
            for role, name in frame.roles.items():
                find_column(name, frame.names, self.prefix + role)
        for name in self.general("categories") or ():
            find_column(name, [*frame.names, *frame.roles.keys() - set(frame.names)], "population.categories")
        frame = frame.replace(categories=self.categories) if self.general("categories") else frame
        if self.number_of_waves == 1:
            return frame
        return with_waves(frame, self.number_of_waves, self._next_formulas, self._next_columns, (seed, draw))

    def is_generated(self) -> bool:
        """Whether `build` uses random numbers."""
        return True

    def changes_with_seed(self) -> bool:
        formulas = (*self.parsed_columns.values(), *self._next_formulas.values())
        return self.is_generated() or any(formula.is_random for formula in formulas)

    def usual_estimators(self) -> str | None:
        """The set of estimators that suits it under a single-phase design, if not the usual one."""
        return None


def _extended(frame: Frame, formulas: dict[str, Parsed], seed: object) -> Frame:
    if not formulas:
        return frame
    new = Evaluator(frame, seed).columns(formulas)
    roles = {role: name for role, name in frame.roles.items() if role not in new or name in new}
    return frame.replace(columns=Extended(frame.source, new), roles=roles)


def _by_unit(frame: Frame, count: str) -> Frame:
    name = frame.named_by("population.count", count)
    counts = frame.numbers(name)
    if (bad := ~((counts >= 0) & (counts == np.floor(counts)) & np.isfinite(counts))).any():
        problem = frame.describe_rows(name, bad, "negative, blank or a fraction", counts)
        raise SimstudyError(f"population.count={count}: a count must be a whole number. {problem}")
    if not 0 < counts.sum() <= MOST_UNITS:
        raise SimstudyError(
            f"population.count={count}: it adds up to {counts.sum():,.0f}, and must be from 1 to {MOST_UNITS:,}."
        )
    empty = f", and {(counts == 0).sum():,} of them for none" if not counts.all() else ""
    frame.add_note(f"By '{name}', the {frame.size:,} rows stand for {counts.sum():,.0f} units{empty}.")
    return frame.replace(columns=Repeated(frame.source, counts.astype(np.int64)))
