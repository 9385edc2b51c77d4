"""Real clusters on 127.0.0.1."""

import logging
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import assert_same, wait_for, write_estimator

from simstudy import Study, load
from simstudy.populations import Hmt

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local) as running:
        yield running


@pytest.mark.long
def test_the_default_cluster_gives_the_same_bits_and_listens_on_loopback_only(tmp_path):
    import psutil

    study = Study(population="engel", design=["ppswor", "cube"], strategy=["A", "B"], n=20, replicates=300)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(study.run, tmp_path, backend="dask", workers=2, batch_size=5)
        wait_for(lambda: list(tmp_path.glob("replicates/*")) or running.done())
        ours = [psutil.Process(), *psutil.Process().children(recursive=True)]
        addresses = {each.laddr.ip for one in ours for each in one.net_connections() if each.status == "LISTEN"}
        assert_same(running.result(), study.run(workers=1))
    assert addresses == {"127.0.0.1"}


@pytest.mark.long
def test_a_worker_killed_mid_run_costs_nothing(tmp_path, cluster):
    study = Study(population=Hmt(size=2000), design="ppswor", n=30, replicates=3000)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(study.run, tmp_path, backend="dask", scheduler=cluster.scheduler_address, batch_size=10)
        wait_for(lambda: len(list(tmp_path.glob("replicates/*"))) > 30 or running.done())
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert not running.done()
        assert_same(running.result(), study.run(workers=1))


@pytest.mark.slow
def test_the_frame_and_a_plug_in_are_sent_once_and_need_no_shared_disk(tmp_path, cli, cluster):
    """The workers' folder is not the run's, and the plug-in notes each copy of the frame that it meets."""
    write_estimator(
        tmp_path,
        "marker",
        "import numpy as np\nfrom simstudy import Estimates, Estimator\n"
        "class Marker(Estimator):\n"
        "    def estimate(self, batch):\n"
        "        mark = vars(batch.frame).setdefault(f'mark{__import__(\"os\").getpid()}', np.random.random())\n"
        "        return Estimates(np.full(len(batch), mark))\n",
    )
    (tmp_path / "f.csv").write_text("x,y\n1,2\n2,5\n3,5\n4,9\n")
    cli(
        "--config-dir mine population.path=f.csv design=srswor n=2 estimators=marker replicates=200 batch_size=5 "
        f"output=run backend=dask scheduler={cluster.scheduler_address}"
    )
    assert load(tmp_path / "run").replicates()["estimate"].nunique() <= 2
