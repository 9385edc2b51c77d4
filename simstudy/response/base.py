"""Unit and item nonresponse, with chances that formulas give."""

from collections.abc import Collection, Mapping
from typing import ClassVar, Self, cast

import numpy as np
from pydantic import model_validator

from simstudy.core.arrays import Array, frozen
from simstudy.core.columns import row_numbers
from simstudy.core.component import Component
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.formulas.evaluation import Evaluator
from simstudy.formulas.of_sample import EvaluatorOfSample
from simstudy.formulas.parsing import FormulaText, Parsed, parse
from simstudy.formulas.values import is_text
from simstudy.response.history import RESPONDED_BEFORE as RESPONDED_BEFORE
from simstudy.response.history import TIME_IN_SAMPLE as TIME_IN_SAMPLE
from simstudy.response.history import at_first_interview, check_history_is_by_unit, history_in, history_of
from simstudy.response.reporting import as_reported
from simstudy.samples.batch import Batch
from simstudy.samples.terms import sums_within


class Response(Component):
    """`unit` is each unit's chance of responding, and `items` a respondent's chance of answering each column.

    `reported` has a formula for what a respondent says, for each column in which that need not be the truth.
    With `per`, the units of each group respond together, with the mean of their chances. A new model overrides
    `unit_chances`. In a repeated survey, each formula may read `responded_before` and `time_in_sample`.
    """

    prefix: ClassVar[str] = "response."

    general_keys: ClassVar[frozenset[str]] = frozenset({"reported"})

    unit: FormulaText = 1.0
    items: dict[str, FormulaText] = {}  # noqa: RUF012 (pydantic copies a default)
    per: str | None = None
    reported: dict[str, FormulaText] = {}  # noqa: RUF012 (pydantic copies a default)

    @model_validator(mode="after")
    def _formulas_parse(self) -> Self:
        for formula in (self._parsed(None), *map(self._parsed, self.items)):
            if formula.is_random:
                raise formula.error(formula.root, "a chance cannot be random. Add a column with population.columns")
        self._reported()
        return self

    def _reported(self) -> dict[str, Parsed]:
        return {
            name: parse(f"response.reported.{name}", text) for name, text in (self.general("reported") or {}).items()
        }

    def misreported(self, frame: Frame) -> dict[str, Parsed]:
        """The formulas of `reported`, by the frame's name for their columns."""
        names = (frame.named_by("response.reported", name) for name in self._reported())
        return dict(zip(names, self._reported().values(), strict=True))

    def has_nonresponse(self) -> bool:
        return self.unit != 1 or bool(self.items) or type(self) is not Response

    def _parsed(self, item: str | None) -> Parsed:
        return parse("response.unit", self.unit) if item is None else parse(f"response.items.{item}", self.items[item])

    def with_history(self, frame: Frame) -> dict[str | None, Parsed]:
        """The formulas for chances that read a unit's earlier waves: under None the unit's, and the items' by name."""
        formulas = {item and frame.name_of(item): self._parsed(item) for item in (None, *self.items)}
        return {name: formula for name, formula in formulas.items() if history_in(formula, frame)}

    def unit_chances(self, frame: Frame) -> Array:
        """Each unit's chance of responding, shape (N,)."""
        return _chances(frame, self._parsed(None))

    def chances(self, frame: Frame) -> tuple[Array, dict[str, Array]]:
        """The chances of responding, and of answering each item, by the frame's name for it."""

        def compute() -> tuple[Array, dict[str, Array]]:
            unit = np.broadcast_to(self.unit_chances(frame), frame.size)
            if not ((unit >= 0) & (unit <= 1)).all():
                raise SimstudyError(f"{self.label}: every chance must be from 0 to 1.")
            if self.per:
                codes = frame.labels(self.per)[0]
                unit = (np.bincount(codes, unit) / np.bincount(codes))[codes]
            return frozen(unit), {frame.name_of(item): _chances(frame, self._parsed(item)) for item in self.items}

        return frame.memo(("response", type(self), self.stream_key), compute)

    def unseen(self, frame: Frame, variables: Collection[str]) -> frozenset[str]:
        """The survey's variables, with the items and the misreported columns among them."""
        named = {"items": set(self.chances(frame)[1]), "reported": set(self.misreported(frame))}
        for key, columns in named.items():
            if both := sorted(frame.declared_known() & columns):
                raise SimstudyError(
                    f"response.{key}.{both[0]}: it is x, an auxiliary or a category, and so is known for every unit."
                )
        return frame.survey_variables(variables).union(*named.values())

    def with_errors(self, batch: Batch, scopes: Mapping[str, Parsed]) -> Batch:
        """With what its units say. `scopes` are the formulas for the units that count."""
        formulas = self.misreported(cast(Frame, batch.frame))
        return as_reported(batch, formulas, scopes) if formulas else batch

    def applied(self, batch: Batch, variables: Collection[str]) -> Batch:
        """A unit's uniform depends on the replicate and the unit alone. So a higher chance keeps all who
        responded under a lower one, and a unit that is drawn twice responds twice or not at all."""
        frame = cast(Frame, batch.frame)
        unit, items = self.chances(frame)
        who = frame.labels(self.per)[0].take(batch.units) if self.per else batch.units
        later = {name: _chances_in_sample(batch, formula) for name, formula in self.with_history(frame).items()}
        chances = later[None] if None in later else unit.take(batch.units)
        if self.per and None in later:
            members = np.where(batch.present, who, -1)
            chances = sums_within(members, chances) / np.maximum(sums_within(members, batch.present), 1)
        of_items = {name: later[name] if name in later else each.take(batch.units) for name, each in items.items()}
        responded = (batch.streams("response").uniforms(who) < chances) & batch.present
        answered = {
            name: responded & (batch.streams(f"item {name}").uniforms(batch.units) < each)
            for name, each in of_items.items()
        }
        unseen = frame.memo(("unseen", self.stream_key, *variables), lambda: self.unseen(frame, variables))
        groups = np.where(responded, who, -1) if self.per else None
        answers = batch.answers.replace(answered=answered, unseen=unseen, groups=groups)
        return batch.replace(responded=responded, answers=answers)


def _chances(frame: Frame, formula: Parsed) -> Array:
    check_history_is_by_unit(formula, frame)
    return _checked(
        Evaluator(at_first_interview(frame)).columns({"": formula})[""], formula, frame, np.arange(frame.size)
    )


def _chances_in_sample(batch: Batch, formula: Parsed) -> Array:
    frame, present = cast(Frame, batch.frame), batch.present
    history = {name: values[present] for name, values in history_of(batch, history_in(formula, frame)).items()}
    chances, units = np.zeros(present.shape), batch.units[present]
    if len(units):
        values = EvaluatorOfSample(at_first_interview(frame), units, None, history).of("", formula)
        chances[present] = _checked(values, formula, frame, units)
    return chances


def _checked(values: Array, formula: Parsed, frame: Frame, units: Array) -> Array:
    if is_text(values):
        raise formula.error(formula.root, "a chance must be a number")
    if (bad := np.flatnonzero((values < 0) | (values > 1))).size:
        row = row_numbers(frame.source, units[bad[:1]])[0]
        raise formula.error(formula.root, f"a chance must be from 0 to 1, and is {values[bad[0]]:g} in row {row}")
    return frozen(values)
