"""`draw` from a large CSV, beside pyarrow's own reading of it."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bench.commands import python_cost, target_row

_ROWS, _ROUNDS = 1_000_000, 4
# Each side has all cores, and first does a small file, which leaves start-up out of both the time and the memory.
_TIMED = """
import os, resource, sys, time
os.environ.pop("OMP_NUM_THREADS", None)
{set_up}
def work(path): {work}
sys.stdout = open(os.devnull, "w")
work(sys.argv[1])
start = time.perf_counter()
work(sys.argv[1])
before, middle = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
work(sys.argv[2])
grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
print(time.perf_counter() - 2 * middle + start, grown, file=sys.__stdout__)
"""
_ARROW = _TIMED.format(set_up="import pyarrow.csv", work="pyarrow.csv.read_csv(path)")
_DRAW = _TIMED.format(
    set_up="from simstudy.cli.main import main", work="main(['draw', 'population.path=' + path, 'design={}', 'n=100'])"
)


def _frame(columns: int) -> pd.DataFrame:
    """x, and then decimals, whole numbers and labels in turn."""
    rng = np.random.default_rng(1)
    makers = [
        lambda: rng.gamma(2, 5, _ROWS).round(8),
        lambda: rng.integers(0, 100_000, _ROWS),
        lambda: rng.choice(["north", "south", "east", "west"], _ROWS),
    ]
    return pd.DataFrame({"x": makers[0]() + 0.01} | {f"v{j}": makers[j % 3]() for j in range(columns - 1)})


def measure() -> list[dict[str, str]]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for columns in (2, 50):
            frame = _frame(columns)
            frame.head(500).to_csv(small, index=False)
            frame.to_csv(large, index=False)
            arrow, *draws = (
                min(python_cost("-c", code, str(small), str(large), measured=False) for _ in range(_ROUNDS))
                for code in (_ARROW, _DRAW.format("srswor"), _DRAW.format("ppswor"))
            )
            for design, cost in zip(("srswor", "ppswor"), draws, strict=True):
                time, memory = cost.seconds / arrow.seconds, cost.megabytes / arrow.megabytes
                what = f"`draw design={design}`, CSV of a million rows and {columns} columns, past start-up"
                figure = f"{cost}; {time:.1f} × the time of pyarrow's read_csv, {memory:.1f} × its memory"
                rows.append(target_row(what, figure, "4 × and 2 ×", time <= 4 and memory <= 2))
    return rows
