"""Cuts a plan into batches, and folds their results in order."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstudy.atomic import write_atomically
from simstudy.engine.backends import Task, Worker, open_backend
from simstudy.engine.cells import Group, Plan
from simstudy.engine.precision import precise, rounds
from simstudy.engine.settings import Execution
from simstudy.engine.store import Progress

_CHECKPOINT_SECONDS = 0.25
# Batch sizes that divide the usual counts of replicates evenly.
_SIZES = (4000, 2000, 1000, 500, 250, 125, 50, 25, 10, 5)


def batch_size(group: Group) -> int:
    """Long enough to hide Python's share, and short enough for the memory and for a prompt Ctrl-C."""
    scenarios = [run.scenario for run in group.runs]
    cells = sum(len(run.cells) for run in group.runs)
    microseconds = sum(
        each.design._microseconds(group.frame, each.n) * (4 if each.strategy.pilot else 1) for each in scenarios
    )
    widest = max(max(run.scenario.n, (run.keys.get("n1") or 0) // 4) for run in group.runs)
    most = min(max(100_000, 3000 * cells) / microseconds, 1_000_000 / widest, 800_000 / group.series)
    return next((size for size in _SIZES if size <= most), 1)


def cut(plan: Plan, size: int | None, index: int, runs: tuple[int, ...], start: int, stop: int) -> Iterator[Task]:
    step = size or batch_size(plan.groups[index])
    for first in range(start, stop, step):
        yield Task(index, runs, first, min(first + step, stop))


def finished_tasks(plan: Plan, done: Any, size: int | None, index: int, start: int, stop: int) -> Iterator[Task]:
    """Batches that give finished replicates again. They break where a scenario stopped."""
    counts = [int(done[run.number]) for run in plan.groups[index].runs]
    for end in sorted({stop, *(count for count in counts if start < count < stop)}):
        runs = tuple(i for i, count in enumerate(counts) if count >= end)
        yield from (task._replace(repair=True) for task in cut(plan, size, index, runs, start, end))
        start = end


def _new_tasks(plan: Plan, progress: Progress, size: int | None, stop: int) -> Iterator[Task]:
    for index, group in enumerate(plan.groups):
        runs = tuple(i for i, run in enumerate(group.runs) if not progress.stopped[run.number])
        if runs:
            yield from cut(plan, size, index, runs, int(progress.done[group.runs[runs[0]].number]), stop)


def remaining(plan: Plan, progress: Progress) -> int:
    """The replicates still to run, counted over scenarios, if none stops early."""
    return int((plan.settings.replicates - progress.done)[~progress.stopped].sum())


def run_plan(
    plan: Plan,
    progress: Progress,
    execution: Execution,
    folder: Path | None,
    repairs: list[tuple[int, int, int]],
) -> None:
    size, saved = execution.batch_size, time.monotonic()
    bar = _progress_bar(remaining(plan, progress))
    try:
        with open_backend(Worker(plan, bool(folder and execution.save_replicates)), execution) as run:
            mending = (task for gap in repairs for task in finished_tasks(plan, progress.done, size, *gap))
            for outcome in run(mending):
                _store(folder, outcome.file_name, outcome.content)
            for stop, judged in rounds(plan):
                for task, data, file_name, content in run(_new_tasks(plan, progress, size, stop)):
                    _store(folder, file_name, content)
                    progress.tallies[task.group].add(data)
                    progress.done[[plan.groups[task.group].runs[i].number for i in task.runs]] = task.stop
                    if folder and time.monotonic() - saved > _CHECKPOINT_SECONDS:
                        progress.save(folder)
                        saved = time.monotonic()
                    if bar is not None:
                        bar.update(len(task.runs) * (task.stop - task.start))
                if judged:
                    progress.stopped |= (progress.done == stop) & precise(plan, progress)
    finally:
        if bar is not None:
            bar.close()
    if folder:
        progress.save(folder)


def _store(folder: Path | None, file_name: str, content: bytes) -> None:
    if folder and content:
        write_atomically(folder / "replicates" / file_name, content)


def _progress_bar(total: int) -> Any:
    if not sys.stderr.isatty():
        return None
    from tqdm import tqdm

    layout = "{percentage:3.0f}% |{bar}| {n_fmt} of {total_fmt} replicates, {remaining} left"
    return tqdm(total=total, bar_format=layout, unit_scale=True, leave=False, delay=0.3, smoothing=0.05)
