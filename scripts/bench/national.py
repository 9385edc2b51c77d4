"""Studies at the sizes of a national survey, beside the last release in the same run, and beside svy and R."""

import importlib
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from environment import ROOT

from bench.commands import command_cost, target_row
from bench.release import unpack
from bench.replicates import RELEASE
from bench.surveys import Rows, run_in_r
from simstudy import draw, estimate
from simstudy.designs import TwoStage
from simstudy.estimands import Mean
from simstudy.populations import Formula

_ROUNDS = 3
_SKEWED = {"x": "gamma(2,1)+0.1", "y": "x*lognormal(0,0.5)"}
_HOUSEHOLDS = {
    "h": "groups(100)",
    "c": "groups(5000)",
    "d": "groups(50)",
    "a": "1+floor(uniform()*8)",
    "b": "choice([1,2,3,4,5])",
    "x": "gamma(2,1)+0.1",
    "y": "x*lognormal(0,0.5)+a+normal(0,1,per=c)",
}


def _formula(size: int, **columns: str) -> dict[str, Any]:
    formulas = {f"population.columns.{name}": text for name, text in columns.items()}
    return {"population": "formula", "population.size": size, **formulas}


def _strata(count: int) -> dict[str, Any]:
    keys = {"design": "srswor", "design.by": "h", "n": 4 * count, "estimators": "ht"}
    return _formula(40 * count, h=f"groups({count})", **_SKEWED) | keys


def _jackknife(n: int, estimator: str, estimand: str) -> dict[str, Any]:
    keys = {"design": "srswor", "n": n, "estimators": estimator, "estimand": estimand, "variances": "jackknife"}
    return _formula(10 * n, **_SKEWED) | keys


def _domains(n: int, count: int, estimators: str) -> dict[str, Any]:
    keys = {"design": "srswor", "n": n, "estimators": estimators, "estimand": "mean", "estimand.by": "d"}
    columns = {"d": f"choice({count})", "a": "choice(8)", "b": "choice(5)", **_SKEWED}
    return _formula(1_000_000, **columns) | {"population.categories": ["a", "b"]} | keys


_SURVEY = _formula(1_000_000, **_HOUSEHOLDS) | {
    "population.categories": ["a", "b", "d"],
    "design": "two_stage",
    "design.by": "h",
    "design.cluster": "c",
    "design.take": 25,
    "n": 800,
    "response.unit": "expit(a/4)",
    "estimand": "mean",
    "estimand.by": "d",
    "estimators": "raked",
}
_CLUSTERS = _formula(400_000, c="groups(10000)", **_SKEWED) | {
    "design": "two_stage",
    "design.cluster": "c",
    "design.take": 4,
    "n": 5000,
    "estimators": "ht",
}
_NEW_POPULATIONS = _formula(
    200, a="normal()", b="normal()", x="gamma(2,5)", g="bernoulli(expit(a))", m="10+x+a", y="m+b*g+normal(0,2)"
) | {"design": "srswor", "n": 20, "estimators": "ht", "pool": True, "replicates": 1}
_JACKKNIVES = {"total": "ht", "mean": "weighted", "ratio": "weighted"}
# Each study's keys, and its replicates now and in the release. The release runs none that has 0.
_STUDIES: dict[str, tuple[dict[str, Any], int, int]] = {
    "linearised": (_SURVEY, 100, 50),
    "jackknife": (_SURVEY | {"variances": "jackknife"}, 20, 4),
    "strata": (_strata(5000), 2000, 20),
    "a tenth of the strata": (_strata(500), 20_000, 0),
    **{name: (_jackknife(20_000, by, name), 100, 1) for name, by in _JACKKNIVES.items()},
    **{f"a tenth for a {name}": (_jackknife(2000, by, name), 1000, 0) for name, by in _JACKKNIVES.items()},
    **{f"domains, {by}": (_domains(300_000, 3000, by), 3, 0) for by in ("raked", "basic")},
    **{f"a tenth of n, {by}": (_domains(30_000, 3000, by), 10, 0) for by in ("raked", "basic")},
    "srswor within": (_CLUSTERS, 300, 0),
    "pps within": (_CLUSTERS | {"design.second": "ppswor"}, 200, 10),
    "new populations": (_NEW_POPULATIONS, 1000, 1000),
}
# Setting up a million rows would drown the replicates, so only the engine's loop over batches is timed.
_TIMING = """
import json, sys, time
from simstudy import Study
from simstudy.engine import job

def timed(*arguments, run=job.run_schedule):
    start = time.perf_counter()
    run(*arguments)
    times.append(time.perf_counter() - start)

job.run_schedule, (keys, count), times = timed, json.loads(sys.argv[1]), []
study = Study.from_config(**keys | {"population_draws" if keys.get("pool") else "replicates": count})
for _ in range(2):
    study.run(workers=1, save_replicates=False)
print(min(times) / count)
"""


def _python(package: Path, folder: Path, kernels: Path, *words: str) -> str:
    environment = os.environ | {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": str(kernels)}
    done = subprocess.run([sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def _first_run(package: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start, words = time.perf_counter(), "-m simstudy population=hmt_gamma_2 design=ppswor n=50 replicates=100"
        _python(package, Path(folder), Path(folder), *words.split())
        return time.perf_counter() - start


def _seconds() -> tuple[dict[str, float], dict[str, float]]:
    """Of a replicate, now and in the release. The two take turns."""
    now, then = dict[str, float](), dict[str, float]()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        sides = ((now, ROOT), (then, unpack(RELEASE, scratch / "release")))
        for _ in range(_ROUNDS):
            for title, (keys, *counts) in _STUDIES.items():
                for (least, package), count in zip(sides, counts, strict=True):
                    if count:
                        words = ("-c", _TIMING, json.dumps([keys, count]))
                        seconds = float(_python(package, scratch, scratch / f"of {package.name}", *words))
                        least[title] = min(seconds, least.get(title, np.inf))
            for least, package in sides:
                least["first run"] = min(_first_run(package), least.get("first run", np.inf))
    return now, then


def measure() -> Rows:
    now, then = _seconds()

    def faster(what: str, title: str, least: float = 0) -> dict[str, str]:
        gain = then[title] / now[title]
        figure = f"{1e3 * now[title]:,.2f} ms, and {1e3 * then[title]:,.2f} in {RELEASE}: {gain:,.1f} times as fast"
        return target_row(what, figure, f"{least:g} times" if least else "", gain >= least)

    def dearer(what: str, title: str, other: str, most: float) -> dict[str, str]:
        cost = now[title] / now[other]
        return target_row(what, f"{1e3 * now[title]:,.2f} ms, {cost:.1f} ×", f"{most:g} ×", cost <= most)

    rows = [
        faster("the national survey, linearised", "linearised", 4),
        faster("the same with the jackknife", "jackknife", 5),
        faster("`srswor` in 5,000 strata", "strata", 10),
        dearer("the same, against a tenth", "strata", "a tenth of the strata", 12),
    ]
    for name in _JACKKNIVES:
        rows.append(faster(f"the jackknife of a {name}, n = 20,000", name))
        rows.append(dearer("the same, against a tenth", name, f"a tenth for a {name}", 12))
    for by in ("raked", "basic"):
        what = f"`{by}` in 3,000 domains, n = 300,000"
        rows.append(dearer(f"{what}, against a tenth of n", f"domains, {by}", f"a tenth of n, {by}", 12))
        keys = _domains(300_000, 3000, by) | {"population.categories": "[a,b]", "replicates": 10}
        cost = command_cost(" ".join(f"{key}={value}" for key, value in keys.items()))
        rows.append(target_row("ten replicates of it, as a command", cost, "1 GB", cost.megabytes <= 1000))
    return [
        *rows,
        faster("a `ppswor` second stage in 5,000 clusters", "pps within"),
        dearer("the same, against `srswor`", "pps within", "srswor within", 3),
        faster("a new population from formulas, with its sample", "new populations", 3),
        faster("a first small run, with compiling", "first run", 2),
        *_beside_peers(now),
    ]


def _in_svy(sample: pd.DataFrame, totals: dict[str, Any]) -> dict[str, float]:
    if not importlib.util.find_spec("svy"):
        return {}
    polars, svy = map(importlib.import_module, ("polars", "svy"))
    data, figures = polars.from_pandas(sample), dict[str, float]()
    for name in ("linearised", "jackknife") * 2:
        begun = time.perf_counter()
        start = svy.Sample(data, svy.Design(stratum="h", psu="c", wgt="weight"))
        start = start.weighting.create_jk_wgts() if name == "jackknife" else start
        method = "replication" if name == "jackknife" else None
        means = start.weighting.rake(controls=totals).estimation.mean("y", by="d", method=method).estimates
        figures[name] = min(time.perf_counter() - begun, figures.get(name, np.inf))
    return figures | {"estimates": sum(each.est for each in means), "variances": sum(each.se**2 for each in means)}


def _beside_peers(ours: dict[str, float]) -> Rows:
    """They are handed one sample's respondents. Their domains' means and jackknife must add up as ours do."""
    population = Formula(size=1_000_000, columns={**_HOUSEHOLDS})
    sample = draw(population, TwoStage(by="h", cluster="c", take=25), 800)
    sample = sample[np.random.default_rng(1).random(len(sample)) < 1 / (1 + np.exp(-sample["a"] / 4))]
    sample = sample[["h", "c", "d", "a", "b", "y", "weight"]].astype(dict.fromkeys("abd", str))
    frame = population.frame().table[["a", "b", "d"]].astype(str)
    totals = {name: frame[name].value_counts().to_dict() for name in frame}
    keys: dict[str, Any] = {"weight": "weight", "strata": "h", "clusters": "c", "totals": totals}
    found = estimate(sample, estimand=Mean(by="d"), estimators="raked", variances="jackknife", **keys).estimates
    found = found[found["domain"].notna()]
    sums = [found["estimate"].sum(), (found["standard_error_jackknife"] ** 2).sum()]
    files = {"frame.csv": frame.to_csv(index=False), "sample.csv": sample.to_csv(index=False)}
    rows = []
    for peer, theirs in (("svy", _in_svy(sample, totals)), ("R survey", run_in_r("national", files))):
        if theirs and not np.allclose([theirs["estimates"], theirs["variances"]], sums, 1e-3):
            raise SystemExit(f"{peer}'s national survey differs from simstudy's: {theirs} against {sums}.")
        for name in ("linearised", "jackknife"):
            figure = f"{theirs[name]:,.2f} s, {theirs[name] / ours[name]:,.0f} × ours" if theirs else "not installed"
            rows.append(target_row(f"the national survey in {peer}, {name}", figure))
    return rows
