"""A real survey as a scenario: one whose sample has been drawn, and whose response is known."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError, SimstudyError
from simstudy.core.frame import Frame
from simstudy.engine.fieldwork import Source
from simstudy.engine.scenario import Scenario
from simstudy.engine.scopes import with_scopes
from simstudy.engine.settings import StudySettings
from simstudy.estimating.joining import Join
from simstudy.estimating.keys import DataKeys
from simstudy.estimating.selection import Selection
from simstudy.estimating.several import Several
from simstudy.estimating.totals import Known, Totals
from simstudy.estimators.base import Estimator
from simstudy.response import Response
from simstudy.samples.batch import Batch
from simstudy.samples.listing import RESPONSE_CHANCES
from simstudy.samples.origin import Origin


class _AsObserved(Response):
    """Every chance is 0 or 1."""

    responded: Annotated[Any, Field(exclude=True)]
    answered: Annotated[dict[Any, Any], Field(exclude=True)]
    answers: Annotated[frozenset[Any], Field(exclude=True)]

    def chances(self, frame: Frame) -> tuple[Array, dict[str, Array]]:
        return self.responded, self.answered

    def unseen(self, frame: Frame, variables: Collection[str]) -> frozenset[str]:
        return self.answers


@dataclass(frozen=True, kw_only=True)
class _AsDrawn(Source):
    batch: Batch

    def given(self, frame: Frame) -> Batch:
        return self.batch.replace(frame=frame)

    def size(self, frame: Frame) -> int:
        return self.n

    def list_of(self, frame: Frame) -> Array | None:
        return self.batch.origin.is_listed

    def origin(self, frame: Frame, batch: Batch, is_listed: Array | None) -> Origin:
        return batch.origin._replace(is_listed=is_listed)


@dataclass(frozen=True, kw_only=True)
class _RealScenario(Scenario):
    """`answers` are the columns that only the data has."""

    answers: frozenset[Any]

    def survey_variables(self, frame: Frame) -> frozenset[str]:
        return self.answers

    def check_estimator(self, estimator: Estimator, frame: Frame) -> None:
        if RESPONSE_CHANCES in estimator.asks_truth():
            raise NotApplicableError("It needs the true chances of responding, which no real survey has.")
        if estimator.needs_rotation:
            raise NotApplicableError("It needs all the waves of a rotation, and so can only be simulated.")
        for name in filter(frame.has, (*estimator.auxiliary_columns(frame), *estimator.shared_columns())):
            if (column := frame.name_of(name)) in self.answers:
                hint = f"The frame's own is called {column}_frame here." if frame.has(f"{column}_frame") else ""
                raise SimstudyError(
                    f"{estimator.label} uses {column}, which is an answer, and so is not known for every unit. {hint}"
                )
        super().check_estimator(estimator, frame)


@dataclass
class Survey:
    """`asked` has the estimators and the questions. With no list of units, `known` is what stands in for it.

    With further samples, `data` has the rows of them all, and `several` says whose each is.
    `earlier` is the wave from which a change is wanted.
    """

    asked: Scenario
    settings: StudySettings
    selection: Selection
    data: Frame
    data_keys: DataKeys
    join: Join
    known: Known | None
    further: Mapping[str, Selection] = field(default_factory=dict)
    several: Several | None = None
    earlier: "Survey | None" = None

    def prepared(self, *, other_filler: bool = False) -> tuple[Scenario, Frame, Totals | None]:
        asked, selection = self.asked, self.selection
        frame = with_scopes(self.join.joined(other_filler=other_filler), [asked])
        unanswered, per = self.join.unanswered(frame, asked.questions), asked.response.per if asked.response else None
        main = self._source(selection, frame, unanswered, per)
        scenario = _RealScenario(
            asked.population,
            selection.design,
            asked.strategy,
            selection.n,
            asked.estimators,
            asked.required,
            main.response,
            asked.questions.coded_as_in(frame),
            samples={name: self._source(each, frame, unanswered, None) for name, each in self.further.items()},
            main=main,
            answers=frozenset(self.join.answers),
        )
        return scenario, frame, Totals(frame, self.known, asked.questions.scopes()) if self.known else None

    def _source(self, selection: Selection, frame: Frame, unanswered: Mapping[Any, Array], per: str | None) -> Source:
        batch, is_drawn, response = selection.batch, np.zeros(frame.size, bool), None
        is_drawn[batch.units[0]] = True
        silent = is_drawn & (self.join.rows < 0)
        answered = {name: 1.0 - (is_drawn & each) for name, each in unanswered.items() if (is_drawn & each).any()}
        if answered or silent.any():
            response = _AsObserved(
                responded=1.0 - silent, answered=answered, answers=frozenset(self.join.answers), per=per
            )
        if not self.further:
            batch = batch.replace(origin=batch.origin._replace(is_listed=selection.design.list_of(selection.frame)))
        observes = batch.origin.observes and tuple(batch.origin.observes)
        return _AsDrawn(selection.design, selection.n, response, observes or None, batch=batch)
