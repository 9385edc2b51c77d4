"""The time and peak memory of whole commands, each in a new process and a new folder."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from bench.peers import best
from simstudy import Frame, plan_strata
from simstudy.papers.views import PAPERS
from simstudy.populations import Hmt

_IMPORTS = "import numpy, numba, pandas, pyarrow.parquet, joblib, hydra"
_SMALL = "population=hmt_gamma_2 design=ppswor n=50 replicates=100"
# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); "
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_PASS_ON = "import subprocess, sys; subprocess.run(sys.argv[1:], check=True)"


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.{1 if self.seconds > 3 else 2}f} s, {self.megabytes:,.0f} MB"


def python_cost(*words: str, cold: bool = False, measured: bool = True) -> Cost:
    """Without `measured`, the program prints its own seconds and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        command = [sys.executable, "-c", _MEASURE if measured else _PASS_ON, sys.executable, *words]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def command_cost(words: str, rounds: int = 1) -> Cost:
    return min(python_cost("-m", "simstudy", *words.split()) for _ in range(rounds))


def target_row(what: str, figure: object, target: str = "", met: bool = True) -> dict[str, str]:
    return {"what": what, "measured": str(figure), "target": target and f"{target}: {'met' if met else 'MISSED'}"}


def _workers(title: str, words: str, replicates: int, start_up: float) -> dict[str, str]:
    """Speed-ups leave out the start-up, which is not parallel."""
    one = two = apart = float("inf")
    for _ in range(3):
        start = time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(command_cost, [f"{words} replicates={replicates // 2} workers=1"] * 2))
        apart = min(apart, time.perf_counter() - start - start_up)
        one = min(one, command_cost(f"{words} replicates={replicates} workers=1").seconds - start_up)
        two = min(two, command_cost(f"{words} replicates={replicates} workers=2").seconds - start_up)
    figure = f"{one / two:.2f} × one; two separate processes {one / apart:.2f} ×"
    return target_row(f"two workers, {title}", figure, "1.7 ×" * (one / apart >= 1.7), one / two >= 1.7)


def everyday() -> list[dict[str, str]]:
    cold = python_cost("-m", "simstudy", *_SMALL.split(), cold=True)
    imports, small = map(
        min, zip(*((python_cost("-c", _IMPORTS), command_cost(_SMALL)) for _ in range(8)), strict=True)
    )
    ratio = small.seconds / imports.seconds
    few, many = (command_cost(f"replicates={count}", 2) for count in (100_000, 1_000_000))
    slower, larger = (many.seconds - small.seconds) / (few.seconds - small.seconds), many.megabytes / few.megabytes
    rows = [
        target_row("`--help`", command_cost("--help", 3)),
        target_row("a first small run, with compiling", cold, "30 s", cold.seconds <= 30),
        target_row("importing the dependencies", imports),
        target_row("a small run", f"{small}; {ratio:.2f} × the imports", "2 ×", ratio <= 2),
        _workers("strategy B", "design=ppswor", 200_000, small.seconds),
        _workers("Ash's study", "experiment=ash population=es_12", 600_000, small.seconds),
        target_row("100,000 replicates, stored", few),
        target_row(
            "1,000,000 replicates, stored",
            f"{many}; {slower:.1f} × the time past start-up, {larger:.2f} × the memory",
            "11 × and 1.2 ×",
            slower <= 11 and larger <= 1.2,
        ),
    ]
    command_cost("tables replicates=20 population_draws=2")
    for paper in PAPERS:
        cost = command_cost(f"experiment={paper}")
        rows.append(target_row(f"`experiment={paper}`", cost, "1 GB", cost.megabytes <= 1000))
    cost = command_cost("tables")
    return [*rows, target_row("`tables`", cost, "1 GB", cost.megabytes <= 1000)]


def _strata(size: int) -> dict[str, str]:
    x = Hmt(size=size).frame().x
    seconds = best(lambda: plan_strata(Frame({"x": x}), n=100, strata=6), 3)
    return target_row(f"six optimal strata of {size:,} distinct values, in Python", f"{seconds:.3f} s")


def large() -> list[dict[str, str]]:
    rows = [_strata(500), _strata(2500)]
    command_cost("experiment=compare population=engel n=20 replicates=20")
    with tempfile.TemporaryDirectory() as folder:
        files = {size: Path(folder, f"{size}.csv") for size in (100_000, 1_000_000, 10_000_000)}
        for size, path in files.items():
            Hmt(size=size).frame().table.round(8).to_csv(path, index=False)
        cost = command_cost(f"plan strata population.path={files[1_000_000]} strata=6 n=1000")
        rows.append(target_row("`plan strata`, CSV of 1,000,000 rows", cost, "1 GB", cost.megabytes <= 1000))
        for size in (100_000, 1_000_000):
            cost = command_cost(f"experiment=compare population.path={files[size]} n=100")
            rows.append(target_row(f"`experiment=compare`, CSV of {size:,} rows", cost, "2 GB", cost.megabytes <= 2000))
        rows.append(
            target_row(
                "`draw`, CSV of 10,000,000 rows", command_cost(f"draw population.path={files[10_000_000]} n=1000")
            )
        )
    return rows
