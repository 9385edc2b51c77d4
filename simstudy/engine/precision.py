"""Stopping at a precision. It is judged only at fixed counts, so workers and batches cannot move the stop."""

from collections.abc import Iterator

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.frame import Frame
from simstudy.engine.schedule import Case, Schedule
from simstudy.engine.settings import Precision
from simstudy.engine.store import Progress
from simstudy.results.measures import Measure, measures, rests_on_few
from simstudy.results.tally import COLUMNS, Tally

# An MCSE from fewer replicates, or pooled populations, is too rough to stop on.
_FIRST_CHECK = 200
# All but this share of the variance must come from units that are expected in this many samples.
_UNSEEN, _SIGHTINGS = 0.02, 10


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
    """For each case, whether its MCSEs are small enough now, and can be believed."""
    precision, out = schedule.settings.precision, np.zeros(len(progress.done), np.bool_)
    if precision:
        for group, tally in zip(schedule.groups, progress.tallies, strict=True):
            for case in group.cases:
                done = int(progress.done[case.number])
                found = [each for each in _judged(case, precision, tally, done) if each.measure == precision.measure]
                exposure = _exposure(case, group.frame, weighted=all(each.mcse > 0 for each in found))
                out[case.number] = (schedule.settings.pool or done >= exposure) and all(
                    _is_precise(each, precision) for each in found
                )
    return out


def _is_precise(found: Measure, precision: Precision) -> bool:
    """A measure with no value never is. A share gets Agresti and Coull's two more hits and two more misses."""
    mcse, count = found.mcse, found.replicates
    scale = count if found.is_count else 100 if found.measure.startswith(("coverage", "too_low", "too_high")) else 0
    if scale and count:
        share = (count * found.value / scale + 2) / (count + 4)
        mcse = max(mcse, scale * np.sqrt(share * (1 - share) / (count + 4)))
    if found.measure == "rmse" and found.value > 0 and rests_on_few(found.value, mcse, count):
        return False
    return bool(mcse <= precision.mcse * (abs(found.value) if precision.relative else 1))


def _exposure(case: Case, frame: Frame, *, weighted: bool) -> float:
    """The replicates that it takes to have seen the units that matter several times. No MCSE knows of the others.

    Units matter by their share of the variance of the Horvitz-Thompson total. An MCSE of zero may be luck, and so
    waits for all of them.
    """
    scenario = case.scenario

    def compute() -> float:
        n = scenario.size(frame)
        pi = scenario.design.whole.probabilities(frame, n)
        pi = np.full(frame.size, min(1.0, n / frame.size)) if pi is None else np.minimum(pi, 1)
        order, rarest = np.argsort(pi), []
        for name in scenario.questions.variables(frame) or (("y",) if frame.has("y") else ()):
            y = frame.column(name)
            shares = ((1 / pi - 1) * (y - pi * y.sum() / pi.sum()) ** 2)[order].cumsum()
            rarest.append(pi[order[np.searchsorted(shares, _UNSEEN * shares[-1] if weighted else 0)]])
        return _SIGHTINGS / min(rarest, default=pi.min())

    return frame.memo(("exposure", case.number, weighted), compute)
