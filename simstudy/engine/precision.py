"""Stopping at a precision. It is judged only at fixed counts, so workers and batches cannot move the stop."""

from collections.abc import Iterator

import numpy as np

from simstudy.analysis.measures import Measure, measures
from simstudy.analysis.tally import COLUMNS
from simstudy.arrays import Array
from simstudy.engine.cells import Plan, Run
from simstudy.engine.settings import Precision
from simstudy.engine.store import Progress
from simstudy.errors import SimstudyError, suggest
from simstudy.estimators.gamma import Gamma

# An MCSE from fewer replicates is too rough to stop on.
_FIRST_CHECK = 200


def rounds(plan: Plan) -> Iterator[tuple[int, bool]]:
    """The count at which each round ends, and whether precision is judged there."""
    count = _FIRST_CHECK
    while plan.settings.precision and count <= plan.settings.replicates:
        yield count, True
        count += -(-count // 400) * 100
    yield plan.settings.replicates, False


def _judged(run: Run, precision: Precision, sums: Array, done: int) -> list[Measure]:
    return [
        measure
        for cell in run.cells
        if cell.estimator.label == precision.estimator or not (precision.estimator or isinstance(cell.estimator, Gamma))
        for measure in measures(cell, sums, done)
    ]


def check_precision(plan: Plan) -> None:
    precision = plan.settings.precision
    if precision is None:
        return
    for group in plan.groups:
        empty = np.zeros((group.series, COLUMNS))
        for run in group.runs:
            known = [measure.measure for measure in _judged(run, precision, empty, 0)]
            if not known:
                labels = [cell.estimator.label for cell in run.cells]
                hint = suggest(precision.estimator or "", labels)
                raise SimstudyError(f"precision.estimator={precision.estimator}: not in {run.describe()}. {hint}")
            if precision.measure not in known:
                hint = suggest(precision.measure, known)
                raise SimstudyError(f"precision.measure={precision.measure}: there is no such measure. {hint}")


def precise(plan: Plan, progress: Progress) -> Array:
    """For each run, whether its MCSEs are small enough now. A measure with no value never is."""
    precision, out = plan.settings.precision, np.zeros(len(progress.done), np.bool_)
    if precision:
        for group, tally in zip(plan.groups, progress.tallies, strict=True):
            for run in group.runs:
                out[run.number] = all(
                    each.mcse <= precision.mcse * (abs(each.value) if precision.relative else 1)
                    for each in _judged(run, precision, tally.sums, int(progress.done[run.number]))
                    if each.measure == precision.measure
                )
    return out
