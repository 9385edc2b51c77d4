"""Stopping at a precision. It is judged only at fixed counts, so workers and batches cannot move the stop."""

from collections.abc import Iterator

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError, suggest
from simstudy.engine.schedule import Case, Schedule
from simstudy.engine.settings import Precision
from simstudy.engine.store import Progress
from simstudy.results.measures import Measure, measures
from simstudy.results.tally import COLUMNS, Tally

# An MCSE from fewer replicates, or pooled populations, is too rough to stop on.
_FIRST_CHECK = 200


def rounds(schedule: Schedule) -> Iterator[tuple[int, bool]]:
    """The count at which each round ends, and whether precision is judged there."""
    count, settings = _FIRST_CHECK, schedule.settings
    while settings.precision and count * settings.sharing <= settings.length:
        yield count * settings.sharing, True
        count += -(-count // 400) * 100
    yield settings.length, False


def _judged(case: Case, precision: Precision, tally: Tally, done: int) -> list[Measure]:
    return [
        measure
        for estimator, cells in case.estimators
        if estimator.label == precision.estimator or not (precision.estimator or estimator.diagnostic)
        for cell in cells
        for measure in measures(cell, tally, done)
    ]


def check_precision(schedule: Schedule) -> None:
    precision = schedule.settings.precision
    if precision is None:
        return
    for group in schedule.groups:
        empty = Tally(group.cells, np.zeros((1, group.series, COLUMNS)))
        for case in group.cases:
            known = [measure.measure for measure in _judged(case, precision, empty, 0)]
            if not known:
                labels = [cell.label for cell in case.cells]
                hint = suggest(precision.estimator or "", labels)
                raise SimstudyError(f"precision.estimator={precision.estimator}: not in {case.describe()}. {hint}")
            if precision.measure not in known:
                hint = suggest(precision.measure, known)
                raise SimstudyError(f"precision.measure={precision.measure}: there is no such measure. {hint}")


def precise(schedule: Schedule, progress: Progress) -> Array:
    """For each case, whether its MCSEs are small enough now. A measure with no value never is."""
    precision, out = schedule.settings.precision, np.zeros(len(progress.done), np.bool_)
    if precision:
        for group, tally in zip(schedule.groups, progress.tallies, strict=True):
            for case in group.cases:
                out[case.number] = all(
                    each.mcse <= precision.mcse * (abs(each.value) if precision.relative else 1)
                    for each in _judged(case, precision, tally, int(progress.done[case.number]))
                    if each.measure == precision.measure
                )
    return out
