"""A run that is cut short, damaged or extended ends as an unbroken one does; other work is never touched."""

import errno
import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import SIMSTUDY, assert_same, snapshot, wait_for

from simstudy import SimstudyError, Study, load
from simstudy.engine import runner, worker

WORDS = ["population=engel", "design=[ppswor,ppstrat]", "n=20", "replicates=6000", "batch_size=10"]


def study(**changes):
    return Study(**{"population": "engel", "design": ["ppswor", "ppstrat"], "n": 20, "replicates": 100, **changes})


def parts(folder):
    return sorted(folder.glob("replicates/*.parquet"))


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the replicates that workers compute."""
    numbers, compute = [], worker.compute

    def counting(group, runs, seed, start, stop):
        numbers.extend(range(start, stop))
        return compute(group, runs, seed, start, stop)

    monkeypatch.setattr(worker, "compute", counting)
    return numbers


@pytest.mark.long
def test_a_run_killed_at_random_moments(tmp_path, cli):
    whole, rng = study(replicates=6000).run(), np.random.default_rng(1)
    for count, how in ((20, signal.SIGKILL), (150, signal.SIGINT), (280, signal.SIGKILL), (400, signal.SIGKILL)):
        with subprocess.Popen(
            [*SIMSTUDY, *WORDS, "output=run"],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        ) as process:
            wait_for(lambda count=count: len(parts(tmp_path / "run")) >= count or process.poll() is not None)
            time.sleep(rng.uniform(0, 0.02))
            process.send_signal(how)
            error = process.communicate()[1]
        assert process.returncode == (130 if how == signal.SIGINT else -how)
        assert "Traceback" not in error
        assert not (tmp_path / "run/summary.parquet").exists()
        assert "is unfinished" in cli("report run", status=1).err
    assert "they were kept" in cli(*WORDS, "output=run").out
    assert_same(load(tmp_path / "run"), whole)


def test_a_full_disk(tmp_path, monkeypatch, computed):
    write = Path.write_bytes

    def filling(path, content):
        if len(parts(tmp_path)) >= 6:
            write(path, bytes(content)[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        patch.setattr(runner, "_CHECKPOINT_SECONDS", -1)
        with pytest.raises(SimstudyError, match=r"No space left.*the same command continues"):
            study().run(tmp_path, batch_size=10, workers=1)
    computed.clear()
    assert_same(study().run(tmp_path), study().run())
    assert computed[0] == 50
    assert not list(tmp_path.rglob("*.tmp"))


@pytest.mark.parametrize("save", [True, False])
def test_raising_replicates_computes_only_the_new_ones(tmp_path, computed, save):
    study(replicates=37).run(tmp_path, save_replicates=save)
    computed.clear()
    more = study().run(tmp_path, save_replicates=save)
    assert computed == list(range(37, 100))
    assert_same(more, study().run(save_replicates=save))
    with pytest.raises(SimstudyError, match="holds a run of 100"):
        study(replicates=50).run(tmp_path, save_replicates=save)


@pytest.mark.parametrize("damage", ["cut", "flip", "delete"])
def test_a_damaged_batch_is_found_and_recomputed_alone(tmp_path, computed, damage):
    study().run(tmp_path, batch_size=20)
    path = parts(tmp_path)[2]
    content = path.read_bytes()
    path.write_bytes(content[:100] if damage == "cut" else content[:900] + bytes([content[900] ^ 1]) + content[901:])
    if damage == "delete":
        path.unlink()
    with pytest.raises(SimstudyError, match=r"damaged|missing"):
        load(tmp_path).replicates()
    computed.clear()
    mended = study().run(tmp_path)
    assert computed == list(range(40, 60))
    assert_same(mended, study().run())


@pytest.mark.parametrize("name", ["checkpoint.npz", "summary.parquet"])
def test_other_damage_is_mended(tmp_path, name):
    study().run(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:200])
    study().run(tmp_path)
    assert_same(load(tmp_path), study().run())


@pytest.mark.slow
@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 21}, "n: 20 there, 21 here"),
        ({"seed": 2}, "seed: 1 there, 2 here"),
        ({"design": "ppswor"}, "scenarios: 2 there, 1 here"),
        ({"estimators": "ht"}, "estimators"),
    ],
)
def test_another_config_is_refused_and_named(tmp_path, finished, change, message):
    manifest = study().run(tmp_path).manifest
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"complete": finished}))
    before = snapshot(tmp_path)
    with pytest.raises(SimstudyError, match=message):
        study(**change).run(tmp_path)
    assert snapshot(tmp_path) == before


def test_another_frame_or_version_of_the_package_is_refused(tmp_path, cli, monkeypatch):
    words, frame = "population.path=f.csv design=srswor n=3 estimators=ht output=run", tmp_path / "f.csv"
    frame.write_text("x,y\n1,2\n2,5\n3,5\n4,9\n")
    cli(words)
    with monkeypatch.context() as patch:
        patch.setattr("simstudy.engine.manifest.package_hash", lambda: "another")
        assert "the code of simstudy differs" in cli(words, status=1).err
    frame.write_text("x,y\n1,2\n2,5\n3,5\n4,10\n")
    assert "the frame of population file differs" in cli(words, status=1).err
    assert "differs" in cli("replay run replicate=0", status=1).err


@pytest.mark.slow
def test_two_processes_cannot_write_one_folder(tmp_path, cli):
    words = [*WORDS[:3], "replicates=10000000", "save_replicates=false", "workers=1", "output=run"]
    with subprocess.Popen([*SIMSTUDY, *words], cwd=tmp_path) as first:
        try:
            wait_for((tmp_path / "run/checkpoint.npz").exists)
            assert "another process is writing" in cli(*words, status=1).err
            assert first.poll() is None
        finally:
            first.kill()


def test_other_peoples_files_are_safe(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    study().run(tmp_path)
    (tmp_path / "replicates/part-of-mine.txt").write_text("mine")
    study(replicates=120).run(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == (tmp_path / "replicates/part-of-mine.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["summary.parquet", "manifest.json", "report.html"])
def test_a_foreign_file_with_one_of_our_names_is_refused(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(SimstudyError, match="Choose another folder"):
        study().run(tmp_path)
    assert snapshot(tmp_path) == {name: b"{}"}
