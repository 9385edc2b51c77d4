"""Other versions of the libraries, other file systems and other machines, by simulation."""

import errno
import json
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT

from simstudy import load
from simstudy.cli import launching
from simstudy.core.shell import command_line

WITH_T = "population=midwest design=srswor n=20 estimand=[mean,quantile] interval=auto replicates=6 output=run"


def with_version(tmp_path, **versions):
    path = tmp_path / "run/manifest.json"
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps(manifest | {"versions": manifest["versions"] | versions}))


def with_other_quantiles(monkeypatch, factor):
    import scipy.special

    exact = scipy.special.stdtrit
    monkeypatch.setattr(scipy.special, "stdtrit", lambda *arguments: exact(*arguments) * factor)


def test_another_scipy_may_move_the_last_bits_and_no_more(cli, tmp_path, monkeypatch):
    cli(WITH_T)
    assert {"scipy", "scikit-learn"} <= set(load(tmp_path / "run").manifest["versions"])
    with_other_quantiles(monkeypatch, 1 + 4e-16)
    assert "differs" in cli("replay run replicate=2", status=1).err
    with_version(tmp_path, scipy="0.1")
    with_other_quantiles(monkeypatch, 1 + 1e-9)
    assert "matches the stored rows to eight digits" in cli("replay run replicate=2").out
    assert "another version of SciPy" in cli("rerun run output=new").out
    with_other_quantiles(monkeypatch, 1 + 1e-7)
    assert "DIFFERS" in cli("rerun run output=newer", status=1).out


def test_a_population_that_another_numpy_changed_names_the_version(cli, tmp_path):
    cli("population=hmt population.size=50 n=5 estimators=ht replicates=2 output=run")
    path = tmp_path / "run/manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"frame_hashes": {"hmt": ["another"]}}))
    assert "NumPy" not in cli("rerun run output=new", status=1).err
    with_version(tmp_path, numpy="1.99.0")
    assert "pip install numpy==1.99.0" in cli("rerun run output=new", status=1).err


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_warning(cli, tmp_path, monkeypatch, number):
    fcntl = pytest.importorskip("fcntl")

    def refuse(*arguments):
        raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert "has no locks" in cli("population=engel n=10 replicates=3 output=run").err
    assert isinstance(load(tmp_path / "run").summary, pd.DataFrame)


@pytest.mark.parametrize(
    ("statuses", "ending"), [([0], ""), ([1, 0], "Trying the others"), ([1, 1], "no build for Python")]
)
def test_pins_with_no_wheels_give_way_to_the_allowed_ranges(statuses, ending):
    code = (
        f"import environment, pathlib, subprocess; statuses = iter({statuses}); "
        "subprocess.call = lambda words: print(*words) or next(statuses); "
        "environment._install(['pip'], pathlib.Path('requirements.txt'))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "scripts", capture_output=True, text=True)
    assert ["--requirement" in line for line in done.stdout.splitlines()] == [True, False][: len(statuses)]
    assert (done.returncode, ending in done.stderr) == (statuses[-1], True)


def test_a_hint_for_windows_never_leaves_a_pipe_to_single_quotes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(["n=${a}", "x=${a} > 1"]) == "'n=${a}' \"x=${a} > 1\""


def test_a_long_sweep_goes_to_slurm_in_arrays_that_it_takes(cli, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    from simstudy.config.compose import Composer

    waves = []

    def launch(self, config, task, numbers):
        waves.append(len(numbers))
        raise RuntimeError("no Slurm here")

    assert launching._MOST_IN_A_SLURM_ARRAY <= 1001
    monkeypatch.setattr(launching, "_MOST_IN_A_SLURM_ARRAY", 3)
    monkeypatch.setattr(Composer, "launch", launch)
    cli("-m hydra/launcher=submitit_slurm population=engel n=10 replicates=2 seed=range(7)", status=1)
    assert waves == [3, 3, 1]
