"""What a worker does, and how a study reaches one in another process."""

import contextlib
import pickle
from typing import NamedTuple

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.targets import user_modules
from simstudy.engine.compute import compute
from simstudy.engine.manifest import package_hash
from simstudy.engine.rows import RowWriter
from simstudy.engine.schedule import Schedule
from simstudy.results.parts import part_name


class Task(NamedTuple):
    """`cases` are places within the group. A repair is stored but not added to the sums again."""

    group: int
    cases: tuple[int, ...]
    start: int
    stop: int
    repair: bool = False


class Outcome(NamedTuple):
    task: Task
    data: Array
    file_name: str
    content: bytes


class Worker:
    def __init__(self, schedule: Schedule, store: bool) -> None:
        self.schedule, self.writer = schedule, RowWriter(schedule) if store else None

    def __call__(self, task: Task) -> Outcome:
        group = self.schedule.groups[task.group]
        cases = [group.cases[i] for i in task.cases]
        data = compute(group, cases, self.schedule.settings.seed, task.start, task.stop)
        content = self.writer.parquet(cases, data, task.start) if self.writer else b""
        return Outcome(task, data, part_name(task.group, task.start, task.stop, content), content)


# In a worker process: the study that it was sent once, by the token that its tasks carry.
installed: dict[str, Worker] = {}


def install(token: str, payload: bytes, code: str) -> None:
    if code != package_hash():
        raise SimstudyError("A worker has a different version of simstudy. Install the same one everywhere.")
    installed[token] = pickle.loads(payload)


def run_installed(token: str, task: Task) -> Outcome:
    return installed[token](task)


def payload_of(worker: Worker) -> bytes:
    """The frames and scenarios, with the users' code itself, as a worker may not see their files."""
    import cloudpickle

    components = [part for s in worker.schedule.scenarios for part in s.parts()]
    modules = {module for component in components for module in user_modules(component)}
    with contextlib.ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(worker)
