"""The commands that people wait for, beside the first release in the same run."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from environment import ROOT

from bench.commands import target_row
from simstudy.populations import Hmt

_RELEASE = "20e4b52"


def unpack(commit: str, folder: Path) -> Path:
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", commit], cwd=ROOT))) as archive:
        archive.extractall(folder)
    return folder


def _seconds(package: Path, folder: Path, words: str) -> float:
    """Each side has a kernel cache of its own, and as many threads as it likes."""
    folder.mkdir(exist_ok=True)
    environment = {key: value for key, value in os.environ.items() if not key.endswith("_THREADS")}
    environment |= {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": str(folder.parent / f"kernels of {package.name}")}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "simstudy", *words.split()], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


def measure() -> list[dict[str, str]]:
    with tempfile.TemporaryDirectory() as name:
        scratch, rows = Path(name), []
        sides = (unpack(_RELEASE, scratch / "release"), ROOT)
        for size in (393, 1_000_000):
            Hmt(size=size).frame().table.round(8).to_csv(scratch / f"{size}.csv", index=False)
        small, large = (
            f"experiment=compare population.path=../{size}.csv n={n}" for size, n in ((393, 50), (1_000_000, 100))
        )
        for side in sides:
            for words in (
                "tables replicates=20 population_draws=2",
                small,
                "population.size=60000 design=[ppswor,cube] replicates=2",
            ):
                _seconds(side, scratch / f"warming {side.name}", words)
        for what, words, folders, target in (
            ("`tables`", "tables", "a", 2),
            ("`tables`, with nothing left to compute", "tables", "aa", 4),
            ("`experiment=compare`, 393 rows", small, "bcd", 1),
            ("`experiment=compare`, a million rows", large, "e", 2),
        ):
            rounds = [
                [_seconds(side, scratch / f"{folder} {side.name}", words) for side in sides] for folder in folders
            ]
            then, now = map(min, zip(*rounds, strict=True))
            figure = f"{now:.1f} s, and {then:.1f} s in the release: {then / now:.2f} times as fast"
            rows.append(target_row(what, figure, f"{target} times", then >= target * now))
    return rows
