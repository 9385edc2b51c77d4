"""Shorthands for the tests. A statistical check allows 4.5 standard errors, a level of about 7e-6."""

import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from simstudy import Study
from simstudy.populations import Data, Formula, Hmt
from simstudy.samples.streams import streams_for

Z = 4.5
ROOT = Path(__file__).resolve().parents[1]
SIMSTUDY = [sys.executable, "-m", "simstudy"]


def samples(design, frame, n, replicates=1):
    design.check(frame, n)
    return design.draw(frame, n, streams_for("tests", 0, replicates))


def data(gamma=None, **columns):
    return Data(data=pd.DataFrame(columns), gamma=gamma)


def row(results, estimator, measure, **keys):
    rows = results.summary
    for key, value in {"estimator": estimator, "measure": measure, **keys}.items():
        rows = rows[rows[key] == value]
    assert len(rows) == 1
    return rows.iloc[0]


def assert_near(measure, expected):
    assert abs(measure["value"] - expected) <= Z * measure["mcse"] + 1e-9 * abs(expected), (measure, expected)


def assert_frequencies(units, pi):
    from scipy.stats import binom

    counts = np.bincount(units.ravel(), minlength=len(pi))
    low, high = binom.interval(1 - 1e-4 / len(pi), len(units), np.minimum(pi, 1))
    assert ((counts >= low) & (counts <= high)).all(), (counts / len(units), pi)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.summary, second.summary, check_exact=True)
    pd.testing.assert_frame_equal(first.replicates(), second.replicates(), check_exact=True)


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def write_file(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def write_estimator(folder, name, source):
    """A plug-in for --config-dir mine. The source defines the class that is `name` capitalised."""
    write_file(folder / f"mine/estimators/{name}.yaml", f"_target_: {name}.py:{name.capitalize()}\n")
    write_file(folder / f"mine/{name}.py", source)


def code_blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def save_block(folder, block):
    """Writes a block of the manual whose first line names a file, and says whether it was one."""
    if file := re.match(r"# (mine/\S+)\n", block):
        write_file(folder / file[1], block[file.end() :])
    return bool(file)


def assert_latex_compiles(folder):
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "all.tex"]
        assert subprocess.run(command, cwd=folder / "tables", capture_output=True).returncode == 0


DESIGNS = ["srswor", "ppswor", "ppstrat", "weighted_balance", "systematic", "pareto", "cube", "stratified"]
EVERYTHING = ["henry_valliant", "practical"]
SMALL = Hmt(size=60).frame()
TOWNS = Formula(
    size=240,
    columns={
        "town": "1 + floor(16 * ((groups(240) - 0.5) / 240) ** 1.6)",
        "region": "cut(town, [3, 9], ['north', 'mid', 'south'])",
        "street": "groups(4, per=town)",
        "sex": "groups(240) % 2",
        "x": "lognormal(0, 0.6)",
        "y": "5 * x + 2 * normal(per=town) + normal()",
    },
)


def small_study(population, design="ppswor", n=20, estimators=EVERYTHING, replicates=40, **more):
    return Study(population=population, design=design, n=n, estimators=estimators, replicates=replicates, **more).run()


INPUTS = ROOT / "tests/files/inputs"


def assert_same_but_for_rounding(first, second, tolerance=1e-9):
    """Of two studies' replicates. A variance may also differ by the square of its estimate's rounding."""
    one, other = first.replicates(), second.replicates()
    assert list(one) == list(other)
    for name in one:
        if not pd.api.types.is_float_dtype(one[name]):
            pd.testing.assert_series_equal(one[name], other[name])
            continue
        floor = (1e-12 * one["estimate"].fillna(0).to_numpy()) ** 2 if name.startswith("variance") else 0
        assert np.isclose(one[name], other[name], tolerance, floor + 1e-24, equal_nan=True).all(), name


def run_now(study, **keys):
    """Results compute their replicates again when asked, and by then a test may have patched other code."""
    results = study.run(workers=1, **keys)
    table = results.replicates()
    return SimpleNamespace(summary=results.summary, replicates=lambda: table)
