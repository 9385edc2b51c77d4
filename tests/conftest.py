import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import hypothesis
import numpy as np
import pandas as pd
import pytest
from helpers import INPUTS

from simstudy.cli.main import main
from simstudy.populations import File

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
hypothesis.settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that take seconds")
    parser.addoption("--long", action="store_true", help="run every test, with the statistical, cluster and R tests")


def is_long(item):
    """R takes seconds to start, so every test that calls it counts as long."""
    return item.get_closest_marker("long") or "rscript" in item.fixturenames


def pytest_collection_modifyitems(config, items):
    def is_left_out(item):
        return is_long(item) or (item.get_closest_marker("slow") and not config.getoption("--slow"))

    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[item for item in items if is_left_out(item)])
        items[:] = [item for item in items if not is_left_out(item)]


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def no_terminal_width(monkeypatch):
    """The runner's own terminal must not fold the tables."""
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        capsys.readouterr()
        words = words[0].split() if len(words) == 1 else list(map(str, words))
        code = main(words)
        out, err = (" ".join(text.split()) for text in capsys.readouterr())
        assert code == status, err
        return Finished(code, out, err)

    return run


@pytest.fixture
def outside():
    """A file of other people's data, which the repository does not hold."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is not here")
        return SHARED / name

    return find


@pytest.fixture
def rscript(tmp_path):
    """Runs R with the survey package in the scratch folder, and returns the numbers that it prints."""
    command = ["Rscript", "-e", "suppressMessages(library(survey)); options(digits = 15)"]
    if not shutil.which("Rscript") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("R with the survey package is not installed")

    def run(code):
        done = subprocess.run([*command, "-e", code], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return np.array(done.stdout.split(), float)

    return run


@pytest.fixture
def drawn(cli, tmp_path):
    """Draws from a file, by default every unit, and gives what was printed and the sample's CSV as text."""

    def run(path, *keys, n=None, status=0):
        path = path if isinstance(path, Path) else INPUTS / path
        shutil.rmtree(tmp_path / "sample", ignore_errors=True)
        keys = keys if any(key.startswith("design=") for key in keys) else (*keys, "design=srswor")
        n = n or (1 if status else File(path=str(path)).frame(selection_only=True).size)
        done = cli("draw", f"population.path={path}", *keys, f"n={n}", "output=sample", status=status)
        if status:
            return done.err
        return done.out, pd.read_csv(tmp_path / "sample/sample.csv", dtype=str, keep_default_na=False)

    return run
