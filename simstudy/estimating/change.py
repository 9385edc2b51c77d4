"""The change between two waves of a real survey."""

import dataclasses
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import SimstudyError
from simstudy.core.targets import guarded
from simstudy.engine.marks import facts_of_change, mark_cells
from simstudy.engine.schedule import Case
from simstudy.engine.series import critical, of_estimates
from simstudy.estimands.base import Questions
from simstudy.estimating.analysis import Analysis, Outcome
from simstudy.estimating.overlap import overlap_of
from simstudy.estimating.table import row_of_estimate
from simstudy.estimators.base import Layout, Waves
from simstudy.results.cells import CELL_KEYS, Cell
from simstudy.samples.overlap import Overlap

# One wave's analysis, with the outcomes of its estimators.
Analysed = tuple[Analysis, list[Outcome]]


@contextmanager
def said_of_earlier_wave() -> Iterator[None]:
    try:
        yield
    except SimstudyError as error:
        text = re.sub(r"(?<![\w.])(?=data\.[a-z]|population\.(path|totals|size))", "earlier.", str(error))
        raise type(error)(f"In the earlier wave: {text}") from None


def with_changes(
    tables: tuple[pd.DataFrame, pd.DataFrame], waves: tuple[Analysed, Analysed]
) -> tuple[pd.DataFrame, list[str]]:
    """The two waves' tables of estimates as one, with the changes after them. Also the notes on those."""
    (earlier, earlier_outcomes), (later, later_outcomes) = waves
    overlap, notes = overlap_of(earlier.survey, later.survey)
    by_label = {each.estimator.label: each for each in earlier_outcomes}
    rows: list[dict[str, Any]] = []
    for outcome in (each for each in later_outcomes if each.estimator.label in by_label):
        own_rows, own_notes = _changes(overlap, (earlier, later), (by_label[outcome.estimator.label], outcome))
        rows, notes = rows + own_rows, notes + own_notes
    if not rows:
        raise SimstudyError("No estimator has an estimate in both waves, so there is no change.")
    levels = [table.assign(wave=number, change=0) for number, table in enumerate(tables, 1)]
    table = pd.concat([*levels, pd.DataFrame(rows)], ignore_index=True)
    keys = [key for key in CELL_KEYS if key in table]
    return table[[*keys, *(key for key in table if key not in keys)]], notes


def _changes(
    overlap: Overlap, analyses: tuple[Analysis, Analysis], outcomes: tuple[Outcome, Outcome]
) -> tuple[list[dict[str, Any]], list[str]]:
    later, estimator, settings = analyses[1], outcomes[1].estimator, analyses[1].survey.settings
    questions = [_of_changes(each) for each in analyses]
    targets = [
        guarded(estimator, estimator.list_targets, each.frame, own)
        for each, own in zip(analyses, questions, strict=True)
    ]
    layout = Layout.of(targets, questions[1])
    batches = [
        each.survey_data.replace(confidence=settings.confidence, interval=settings.interval) for each in outcomes
    ]
    changes = estimator.estimate_waves(Waves(batches, questions, overlap, layout))
    series = [of_estimates(each, settings.confidence) | critical(batches[1], each) for each in changes]
    figures = [{key: float(np.ravel(values)[0]) for key, values in each.items()} for each in series]
    cells = [
        Cell(estimator.label, np.nan, None, dict.fromkeys(own, 0), keys=target.keys)
        for target, own in zip(layout.targets, figures, strict=True)
    ]
    notes = estimator.study_notes(later.frame, questions[1])
    for analysis, asked in zip(analyses, questions, strict=True):
        case = Case(dataclasses.replace(analysis.scenario, questions=asked), {}, [(estimator, cells)], {})
        notes += mark_cells(case, analysis.frame, 0, settings, facts_of_change(overlap, 1, 1, estimator))
    return [row_of_estimate(cell, own, settings.confidence) for cell, own in zip(cells, figures, strict=True)], notes


def _of_changes(analysis: Analysis) -> Questions:
    questions = analysis.scenario.questions
    estimands = tuple(each.replace(change=1) for each in questions.estimands)
    return Questions(estimands, questions.variances).laid_out(
        analysis.frame, analysis.scenario.survey_variables(analysis.frame)
    )
