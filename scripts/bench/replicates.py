"""The time of a replicate of each kind of study, beside the last release in the same run."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from environment import ROOT

from bench.release import unpack

RELEASE, _ROUNDS = "8fe73ab", 5
_HMT = {"population": "hmt_gamma_3_4", "n": 100}
_HOUSEHOLDS = {"population": "households", "design": "srswor", "n": 500, "estimand": "mean"}
_VILLAGES = _HOUSEHOLDS | {"design": "two_stage", "design.cluster": "village", "design.take": 10, "n": 60}
_RESPONSE = {"response.unit": "expit(age / 15 - 1)"}
_STUDIES: dict[str, dict[str, Any]] = {
    "`ht` under `srswor`": _HMT | {"design": "srswor", "estimators": "ht", "replicates": 300_000},
    "Strategy B, nine estimators": _HMT | {"design": "ppswor", "replicates": 10_000},
    "Strategy A, nine estimators": _HMT | {"design": "ppswor", "strategy": "A", "replicates": 4000},
    "Ash's estimators": {"population": "es_12", "design": "two_phase", "n": 200, "replicates": 60_000},
    "Dialling": {"population": "two_stratum", "design": "mitofsky_waksberg", "n": 500, "replicates": 30_000},
    "`basic` by region, with nonresponse": (
        _HOUSEHOLDS | _RESPONSE | {"estimators": "basic", "estimand.by": "region", "replicates": 1000}
    ),
    "Raked mean, two stages, with nonresponse": _VILLAGES | _RESPONSE | {"estimators": "raked", "replicates": 10_000},
    "The same by the jackknife, with full response": _VILLAGES
    | {"estimators": "raked", "variances": "jackknife", "replicates": 2000},
    "`greg` by the jackknife": _VILLAGES | {"estimators": "greg", "variances": "jackknife", "replicates": 250},
    "A regression": _HOUSEHOLDS | {"estimand": "regression", "estimand.terms": ["age", "region"], "replicates": 2000},
    "A new population for each sample": (
        {"population": "kang_schafer", "design": "srswor", "n": 50, "estimand": "mean"}
        | {"estimators": ["ht", "weighted"], "pool": True, "replicates": 1, "population_draws": 500}
    ),
}
_TIMING = """
import json, sys, time
from simstudy import Study

seconds = {}
for title, keys in json.loads(sys.argv[1]).items():
    study, times = Study.from_config(**keys), []
    for _ in range(2):
        start = time.perf_counter()
        study.run(workers=1, save_replicates=False)
        times.append(time.perf_counter() - start)
    seconds[title] = min(times) / keys["replicates"] / keys.get("population_draws", 1)
print(json.dumps(seconds))
"""


def _seconds(package: Path, scratch: Path) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": str(scratch / f"of {package.name}")}
    command = [sys.executable, "-c", _TIMING, json.dumps(_STUDIES)]
    return json.loads(subprocess.check_output(command, cwd=scratch, env=environment))


def measure() -> list[dict[str, str]]:
    """The sides take turns. `noise` is how far a side's median round is above its best, for the noisier side."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        sides = (unpack(RELEASE, scratch / "release"), ROOT)
        rounds = [[_seconds(side, scratch) for side in sides] for _ in range(_ROUNDS)]
    rows = []
    for title in _STUDIES:
        then, now = (sorted(each[side][title] for each in rounds) for side in range(2))
        noise = max(times[_ROUNDS // 2] / times[0] - 1 for times in (then, now))
        rows.append(
            {
                "one replicate of": title,
                "µs": f"{1e6 * now[0]:,.1f}",
                f"µs in {RELEASE}": f"{1e6 * then[0]:,.1f}",
                "ratio": f"{now[0] / then[0]:.2f}",
                "noise": f"{noise:.0%}",
            }
        )
    return rows
