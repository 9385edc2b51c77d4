"""Runs tasks on threads, processes or a Dask cluster through joblib, and returns results in order."""

import contextlib
import itertools
import pickle
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import joblib

from simstudy.arrays import Array
from simstudy.config.targets import user_modules
from simstudy.engine.cells import Plan
from simstudy.engine.compute import compute
from simstudy.engine.manifest import package_hash
from simstudy.engine.rows import RowWriter
from simstudy.engine.settings import Execution
from simstudy.engine.store import part_name
from simstudy.errors import SimstudyError

# joblib does not wait for its consumer, so tasks go out in waves to bound the results held in memory.
_WAVE = 12


class Task(NamedTuple):
    """`runs` are places within the group. A repair is stored but not added to the sums again."""

    group: int
    runs: tuple[int, ...]
    start: int
    stop: int
    repair: bool = False


class Outcome(NamedTuple):
    task: Task
    data: Array
    file_name: str
    content: bytes


class Worker:
    def __init__(self, plan: Plan, store: bool) -> None:
        self.plan, self.writer = plan, RowWriter(plan) if store else None

    def __call__(self, task: Task) -> Outcome:
        group = self.plan.groups[task.group]
        runs = [group.runs[i] for i in task.runs]
        data = compute(group, runs, self.plan.settings.seed, task.start, task.stop)
        content = self.writer.parquet(runs, data, task.start) if self.writer else b""
        return Outcome(task, data, part_name(task.group, task.start, task.stop, content), content)


# In a worker process: the study that it was sent once, by the token that its tasks carry.
installed: dict[str, Worker] = {}


def install(token: str, payload: bytes, code: str) -> None:
    if code != package_hash():
        raise SimstudyError("A worker has a different version of simstudy. Install the same one everywhere.")
    installed[token] = pickle.loads(payload)


def _run_installed(token: str, task: Task) -> Outcome:
    return installed[token](task)


def _payload(worker: Worker) -> bytes:
    """The frames and scenarios, with the users' code itself, as a worker may not see their files."""
    import cloudpickle

    components = [part for s in worker.plan.scenarios for part in (s.population, s.design, *s.estimators)]
    modules = {module for component in components for module in user_modules(component)}
    with contextlib.ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(worker)


@contextlib.contextmanager
def open_backend(worker: Worker, execution: Execution) -> Iterator[Callable[[Iterable[Task]], Iterator[Outcome]]]:
    count = execution.workers or joblib.cpu_count()
    if count == 1 and execution.backend != "dask":
        yield lambda tasks: map(worker, tasks)
        return
    token = uuid.uuid4().hex
    options: dict[str, Any] = {"n_jobs": count, "backend": "threading"}
    with contextlib.ExitStack() as stack:
        if execution.backend == "processes":
            # Inside a daemon process, joblib cannot start others and computes here.
            installed[token] = worker
            stack.callback(installed.pop, token)
            options |= {
                "backend": "loky",
                "initializer": install,
                "initargs": (token, _payload(worker), package_hash()),
            }
        elif execution.backend == "dask":
            from simstudy.engine.cluster import cluster

            count = stack.enter_context(cluster(execution.scheduler, count, token, _payload(worker)))
            options = {"n_jobs": max(count, 2)}
        parallel = stack.enter_context(joblib.Parallel(**options, return_as="generator", batch_size=1))
        threads = execution.backend == "threads"
        waves: list[Any] = []

        def run(tasks: Iterable[Task]) -> Iterator[Outcome]:
            remaining = iter(tasks)
            while wave := list(itertools.islice(remaining, _WAVE * count)):
                calls: list[Any] = [
                    (worker, (task,), {}) if threads else (_run_installed, (token, task), {}) for task in wave
                ]
                waves[:] = [parallel(calls)]
                # Not `yield from`, which would close the wave before `_abandon` can.
                for outcome in waves[0]:  # noqa: UP028
                    yield outcome

        try:
            yield run
        finally:
            _abandon(waves)


def _abandon(waves: list[Any]) -> None:
    """Cancel what is left of a wave after an error, which joblib would otherwise warn about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for wave in waves:
            wave.close()
