"""What a worker does, and how a study reaches one in another process."""

import contextlib
import os
import pickle
import sys
import threading
import time
from typing import NamedTuple

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.plug_ins import bundle_of
from simstudy.core.targets import describe_exception, is_packaged
from simstudy.core.user_code import UserCode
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
    notes: list[str]


class Worker:
    def __init__(self, schedule: Schedule, store: bool) -> None:
        self.schedule, self.writer = schedule, RowWriter(schedule) if store else None

    def __call__(self, task: Task) -> Outcome:
        group = self.schedule.groups[task.group]
        cases = [group.cases[i] for i in task.cases]
        data = compute(group, cases, self.schedule.settings, task.start, task.stop)
        content = self.writer.parquet(cases, data, task.start) if self.writer else b""
        file_name = part_name(task.group, task.start, task.stop, content)
        return Outcome(task, data, file_name, content, group.notes_on_truth())


# In a worker process: the study that it was sent once, by the token that its tasks carry.
installed: dict[str, "Worker | bytes"] = {}
_unpacking = threading.Lock()


def install(token: str, payload: bytes, code: str) -> None:
    """The payload is unpacked by the first task, whose errors reach the user."""
    if code != package_hash():
        raise SimstudyError("A worker has a different version of simstudy. Install the same one everywhere.")
    installed[token] = payload


def run_installed(token: str, task: Task) -> Outcome:
    with _unpacking:
        worker = installed[token]
        if isinstance(worker, bytes):
            worker = installed[token] = _unpacked(worker)
    return worker(task)


def _unpacked(payload: bytes) -> Worker:
    try:
        bundles, study = pickle.loads(payload)
        for bundle in bundles:
            bundle.load()
        return pickle.loads(study)
    except Exception as error:
        raise SimstudyError(f"A worker cannot load the study: {describe_exception(error)}") from None


def payload_of(worker: Worker) -> bytes:
    """The frames and scenarios, with the users' code itself, as a worker may not see their files."""
    import cloudpickle

    parts = {id(part): part for s in worker.schedule.scenarios for part in s.parts() if not is_packaged(part)}
    names = {name for part in parts.values() for name in UserCode(part).modules | {type(part).__module__}}
    bundles = {bundle.name: bundle for bundle in map(bundle_of, names) if bundle}
    with contextlib.ExitStack() as stack:
        for name in names & sys.modules.keys():
            if name != "__main__" and not bundle_of(name):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        try:
            return pickle.dumps((list(bundles.values()), cloudpickle.dumps(worker)))
        except (TypeError, pickle.PicklingError) as error:
            raise SimstudyError(
                f"The study cannot be sent to other processes ({error}). Use backend=threads."
            ) from None


def install_and_watch(parent: int, token: str, payload: bytes, code: str) -> None:
    exit_with_parent(parent)
    install(token, payload, code)


def exit_with_parent(parent: int) -> None:
    """For a worker on this machine, which must not outlive a parent that is killed."""
    if os.getpid() != parent:
        threading.Thread(target=_exit_after, args=[parent], daemon=True).start()


def _exit_after(parent: int) -> None:
    if sys.platform == "win32":
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)
