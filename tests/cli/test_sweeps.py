import subprocess

import pandas as pd
import pytest
from helpers import SIMSTUDY, write_estimator

from simstudy import Study, load

BASE = "population=engel replicates=30 output=sweep"
KEYS = ["design", "n", "estimator", "measure"]


def assert_equals_one_study(folder):
    one = Study(population="engel", design=["ppswor", "ppstrat"], n=[20, 30], replicates=30).run().summary
    swept = load(folder).summary
    pd.testing.assert_frame_equal(*(each.set_index(KEYS).sort_index() for each in (swept, one)), check_exact=True)


def test_a_sweep_equals_one_study_wherever_the_flag_is(cli, tmp_path):
    cli(f"design=ppswor,ppstrat -m n=range(20,40,10) {BASE}")
    assert_equals_one_study(tmp_path / "sweep")


def test_swept_keys_become_columns(cli, tmp_path):
    cli(f"-m seed=1,2 design.power=0.5,1 strategy.upper=2,3 n=20 {BASE}")
    results = load(tmp_path / "sweep")
    for table in (results.summary, results.replicates()):
        assert len(table[["seed", "design.power", "strategy.upper"]].drop_duplicates()) == 8


def test_every_bad_value_is_named_and_the_good_job_is_kept(cli, tmp_path):
    error = cli(f"-m n=10,0,-1 {BASE}", status=1).err
    assert "n=0: should be greater than or equal to 1" in error
    assert "n=-1: should be greater than or equal to 1" in error
    results = load(tmp_path / "sweep")
    assert set(results.summary["n"]) == {10}
    assert not results.manifest["complete"]


def test_a_sweep_can_grow_but_never_loses_a_job(cli, tmp_path):
    cli(f"-m n=10,20 {BASE}")
    cli(f"-m n=10,20,30 {BASE}")
    assert "holds other jobs (n-10)" in cli(f"-m n=20,30 {BASE}", status=1).err
    assert "seed: 1 there, 2 here" in cli(f"-m n=10,20,30 seed=2 {BASE}", status=1).err
    assert set(load(tmp_path / "sweep").summary["n"]) == {10, 20, 30}


@pytest.fixture(params=["joblib", "submitit_local"])
def launched(request, tmp_path):
    pytest.importorskip(f"hydra_plugins.hydra_{request.param.removesuffix('_local')}_launcher")

    def run(words):
        command = [*SIMSTUDY, "-m", f"hydra/launcher={request.param}", *words.split(), *BASE.split()]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


@pytest.mark.long
def test_launchers_give_the_same_bits(launched, tmp_path):
    done = launched("design=ppswor,ppstrat n=20,30")
    assert done.returncode == 0, done.stderr
    assert_equals_one_study(tmp_path / "sweep")


@pytest.mark.long
def test_a_job_that_fails_under_a_launcher_costs_the_others_nothing(launched, tmp_path):
    write_estimator(
        tmp_path,
        "fussy",
        "from simstudy import Estimates, Estimator\n"
        "class Fussy(Estimator):\n"
        "    def estimate(self, batch):\n"
        "        assert len(batch) == 1 or batch.y.shape[1] == 30, 'not this size'\n"
        "        return Estimates((batch.y / batch.pi).sum(1))\n",
    )
    done = launched("--config-dir mine estimators=fussy n=20,30")
    assert done.returncode == 1
    assert "job n=20" in done.stderr
    assert "not this size" in done.stderr
    assert set(load(tmp_path / "sweep").summary["n"]) == {30}
