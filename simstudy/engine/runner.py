"""Cuts a schedule into batches, and folds their results in order."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstudy.core.atomic import write_atomically
from simstudy.core.frame import Frame
from simstudy.engine.backends import open_backend
from simstudy.engine.precision import precise, rounds
from simstudy.engine.scenario import Scenario
from simstudy.engine.schedule import Group, Schedule
from simstudy.engine.settings import Execution, StudySettings
from simstudy.engine.store import Progress
from simstudy.engine.worker import Task, Worker

_CHECKPOINT_SECONDS = 0.25
# Batch sizes that divide the usual counts of replicates evenly.
_SIZES = (4000, 2000, 1000, 500, 250, 125, 50, 25, 10, 5, 2)


def batch_size(group: Group, settings: StudySettings) -> int:
    """Long enough to hide Python's share, and short enough for the memory and for a prompt Ctrl-C."""
    scenarios = [case.scenario for case in group.cases]
    cells = sum(len(case.cells) for case in group.cases)
    microseconds = sum(each.replicate_cost(group.frame) for each in scenarios)
    room = min(_room(each, group.frame) for each in scenarios)
    # A pps kernel passes over the frame once for each batch, so a large frame gets longer ones.
    most = min(max(250_000, 10_000 * cells, 3 * group.frame.size) / microseconds, room, 800_000 / group.series)
    most = min(most, 650_000 / max(each.units_in_all_waves(group.frame) for each in scenarios))
    if settings.pool and most >= settings.replicates:
        # Whole populations, so that none is made twice.
        populations = min(most / settings.replicates, 200_000 / (300 * len(scenarios) + 0.3 * group.frame.size))
        return settings.replicates * max(1, int(populations))
    return next((size for size in _SIZES if size <= most), 1)


def _room(scenario: Scenario, frame: Frame) -> float:
    """The replicates that fit in a batch. Very wide samples go in small ones, whose arrays stay in the cache."""
    width = scenario.sample_width(frame)
    if width < 10_000:
        return 1_000_000 / width
    # Clusters, further samples and nonresponse each add arrays.
    has_few_arrays = width == scenario.size(frame) and scenario.is_plain()
    return (500_000 if has_few_arrays else 200_000) / width


def cut(
    schedule: Schedule, size: int | None, index: int, cases: tuple[int, ...], start: int, stop: int
) -> Iterator[Task]:
    step = size or batch_size(schedule.groups[index], schedule.settings)
    for first in range(start, stop, step):
        yield Task(index, cases, first, min(first + step, stop))


def finished_tasks(
    schedule: Schedule, done: Any, size: int | None, index: int, start: int, stop: int
) -> Iterator[Task]:
    """Batches that give finished replicates again. They break where a scenario stopped."""
    counts = [int(done[case.number]) for case in schedule.groups[index].cases]
    for end in sorted({stop, *(count for count in counts if start < count < stop)}):
        cases = tuple(i for i, count in enumerate(counts) if count >= end)
        yield from (task._replace(repair=True) for task in cut(schedule, size, index, cases, start, end))
        start = end


def _new_tasks(schedule: Schedule, progress: Progress, size: int | None, stop: int) -> Iterator[Task]:
    for index, group in enumerate(schedule.groups):
        cases = tuple(i for i, case in enumerate(group.cases) if not progress.stopped[case.number])
        if cases:
            yield from cut(schedule, size, index, cases, int(progress.done[group.cases[cases[0]].number]), stop)


def remaining(schedule: Schedule, progress: Progress) -> int:
    """The replicates still to run, counted over scenarios, if none stops early."""
    return int((schedule.settings.length - progress.done)[~progress.stopped].sum())


def run_schedule(
    schedule: Schedule,
    progress: Progress,
    execution: Execution,
    folder: Path | None,
    repairs: list[tuple[int, int, int]],
) -> None:
    size, saved = execution.batch_size, time.monotonic()
    bar = _progress_bar(remaining(schedule, progress))
    try:
        with open_backend(Worker(schedule, bool(folder and execution.save_replicates)), execution) as run:
            mending = (task for gap in repairs for task in finished_tasks(schedule, progress.done, size, *gap))
            for outcome in run(mending):
                _store(folder, outcome.file_name, outcome.content)
            for stop, judged in rounds(schedule):
                for task, data, file_name, content, notes in run(_new_tasks(schedule, progress, size, stop)):
                    _store(folder, file_name, content)
                    schedule.add_notes(notes)
                    progress.tallies[task.group].add(data, task.start)
                    if progress.errors:
                        progress.errors.add(task.group, data, task.start)
                    progress.done[[schedule.groups[task.group].cases[i].number for i in task.cases]] = task.stop
                    if folder and time.monotonic() - saved > _CHECKPOINT_SECONDS:
                        progress.save(folder)
                        saved = time.monotonic()
                    if bar is not None:
                        bar.update(len(task.cases) * (task.stop - task.start))
                if judged:
                    progress.stopped |= (progress.done == stop) & precise(schedule, progress)
    finally:
        if bar is not None:
            bar.close()
    if folder:
        progress.save(folder)


def _store(folder: Path | None, file_name: str, content: bytes) -> None:
    if folder and content:
        # Readers of a Parquet dataset would stumble on a leftover among the parts.
        write_atomically(folder / "replicates" / file_name, content, scratch=folder)


def _progress_bar(total: int) -> Any:
    in_notebook = "ipykernel" in sys.modules
    if not (sys.stderr.isatty() or in_notebook):
        return None
    from tqdm import tqdm

    layout = "{percentage:3.0f}% |{bar}| {n_fmt} of {total_fmt} replicates, {remaining} left"
    # A notebook shows stderr as an error, and cannot clear a line.
    where = {"file": sys.stdout, "ncols": 80, "delay": 2} if in_notebook else {"leave": False, "delay": 0.3}
    return tqdm(total=total, bar_format=layout, unit_scale=True, smoothing=0.05, **where)
