"""The Dask backend: a local cluster, or the user's."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import Any

import distributed
import joblib
from joblib._dask import DaskDistributedBackend

from simstudy.core.errors import SimstudyError
from simstudy.engine.manifest import package_hash
from simstudy.engine.worker import install, installed

_WAIT_SECONDS = 600


class _Study(distributed.WorkerPlugin):
    """Dask sends a plug-in to each worker once, also to one that joins or restarts later."""

    def __init__(self, token: str, payload: bytes) -> None:
        self.token, self.payload, self.code = token, payload, package_hash()

    def setup(self, worker: Any) -> None:
        install(self.token, self.payload, self.code)

    def teardown(self, worker: Any) -> None:
        installed.pop(self.token, None)


class _Backend(DaskDistributedBackend):
    def effective_n_jobs(self, n_jobs: int) -> int:
        """joblib counts the live workers, and would compute in this process if it found only one."""
        return n_jobs


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned process runs the user's script again, unless it cannot see where that is. It needs none of it."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)


@contextlib.contextmanager
def cluster(scheduler: str | None, workers: int, token: str, payload: bytes) -> Iterator[int]:
    """Make Dask joblib's backend, and give the number of threads in the cluster."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(_main_hidden())
        address = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(distributed.Client(address))
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except (OSError, ValueError) as error:
            raise SimstudyError(f"scheduler={scheduler}: no cluster with a worker answers there ({error}).") from None
        client.register_plugin(_Study(token, payload), name=token)
        stack.callback(client.unregister_worker_plugin, token)
        stack.enter_context(joblib.parallel_config(_Backend(client=client)))
        try:
            yield sum(client.nthreads().values())
        except distributed.KilledWorker as error:
            raise SimstudyError(f"Workers keep dying on one batch. The same command continues. {error}") from None
