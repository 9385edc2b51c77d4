"""Times R, NumPy and svy, and checks that each does the same work as simstudy."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bench import numpy_peer
from simstudy import Batch, Frame, Study
from simstudy.core.arrays import Array
from simstudy.designs import Cube, Design, Ppswor, TwoPhase
from simstudy.populations import Population
from simstudy.samples.streams import streams_for

ASH_ESTIMATORS = ["calibration_cases", "half_centred_cases", "optimal_cases"]
_CHECKED = 200


def best(work: Callable[[], object], rounds: int = 7) -> float:
    """The least of several timings, as noise only ever adds. The first call is not timed."""
    work()
    seconds = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def _best_batch(work: Callable[[int], object], *counts: int) -> float:
    """Seconds for one replicate, at the batch size that suits the peer best."""
    return min(best(partial(work, count)) / count for count in counts)


def first_samples(design: Design, frame: Frame, n: int, count: int) -> Batch:
    """The samples of a study's first replicates."""
    return design.draw(frame, n, streams_for([1, 0, design.stream_key, n, "main"], 0, count))


def _check_estimates(peer: str, theirs: dict[str, list[Array]], ours: pd.DataFrame) -> None:
    """On the same samples. Where γ̂ does not settle it amplifies rounding, so those are left out."""
    for name, values in theirs.items():
        rows = ours[ours["estimator"] == name].filter(regex="^(estimate|variance(_basic|_design|_leverage)?)$")
        mine = rows.dropna(axis=1, how="all").sort_index(axis=1).to_numpy()
        kept = np.ones(len(mine), bool)
        if name.endswith("estimated"):
            kept = ~ours.loc[ours["estimator"] == f"gamma_{name.split('_')[1]}", "not_settled"].to_numpy(bool)
        agree = np.isclose(np.transpose(values), mine, rtol=1e-6, atol=0).all(axis=1)[kept]
        # A path can wander for long before it settles, and then it amplifies rounding too.
        if agree.mean() < (0.9 if name.endswith("estimated") else 1):
            raise SystemExit(f"{peer} disagrees with simstudy on {name} in {(~agree).sum()} of {len(agree)} samples.")


def _check_draws(peer: str, theirs: Array, design: Design, frame: Frame, n: int) -> None:
    """The Horvitz-Thompson totals have the same mean and spread, within 4.5 standard errors."""
    batch = first_samples(design, frame, n, 2000)
    ours, error = (batch.y / batch.pi).sum(1), np.sqrt(1 / 2000 + 1 / len(theirs))
    scores = (theirs.mean() - ours.mean()) / ours.std() / error, np.log(theirs.std() / ours.std()) * 2**0.5 / error
    if not np.abs(scores).max() < 4.5:
        raise SystemExit(f"{peer}'s {design.label} samples differ from simstudy's: z = {np.round(scores, 1)}.")


def single_phase(population: Population, n: int) -> dict[tuple[str, str], float]:
    """Seconds by (work, peer). A peer that is not installed is left out."""
    frame, rng = population.frame(), np.random.default_rng(1)
    ours = Study(population=population, design=Ppswor(), n=n, replicates=_CHECKED).run().replicates()
    units, pi = first_samples(Ppswor(), frame, n, _CHECKED).units, n * frame.x**0.5 / (frame.x**0.5).sum()

    def estimates(samples: Array) -> dict[str, list[Array]]:
        return numpy_peer.strategy_b(frame.x, frame.y, pi, frame.gamma or 0, samples)

    _check_estimates("NumPy", estimates(units), ours)
    _check_draws("NumPy", (frame.y / pi)[numpy_peer.hartley_rao(rng, pi, 2000)].sum(1), Ppswor(), frame, n)
    seconds = {
        ("hartley_rao", "NumPy"): _best_batch(lambda count: numpy_peer.hartley_rao(rng, pi, count), 20, 200),
        ("strategy_b", "NumPy"): _best_batch(lambda count: estimates(numpy_peer.hartley_rao(rng, pi, count)), 100, 400),
    }
    if shutil.which("Rscript"):
        seconds |= _in_r(frame, units, list(estimates(units[:1]).items()), ours)
    else:
        print("R is left out: it needs Rscript and the sampling package.", file=sys.stderr)
    if importlib.util.find_spec("svy"):
        seconds["hartley_rao", "svy"] = _in_svy(frame, pi, n)
    return seconds


def _in_r(
    frame: Frame, units: Array, layout: list[tuple[str, list[Array]]], ours: pd.DataFrame
) -> dict[tuple[str, str], float]:
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), {}
        frame.table.to_csv(folder / "frame.csv", index=False)
        np.savetxt(folder / "units.csv", units, "%d", ",")
        subprocess.run(["Rscript", Path(__file__).with_name("peer.R"), str(frame.gamma)], cwd=folder, check=True)
        columns = iter(np.loadtxt(folder / "estimates.txt").T)
        _check_estimates("R", {label: [next(columns) for _ in values] for label, values in layout}, ours)
        for work, design in (("strategy_b", Ppswor()), ("hartley_rao", Ppswor()), ("cube", Cube())):
            found = np.loadtxt(folder / f"{work}.txt")
            _check_draws("R", found[1:], design, frame, units.shape[1])
            seconds[work, "R"] = found[0]
    return seconds


def _in_svy(frame: Frame, pi: Array, n: int) -> float:
    polars, svy = map(importlib.import_module, ("polars", "svy"))
    table, rng = polars.DataFrame({"size": pi, "z": frame.y / pi}), np.random.default_rng(1)
    totals, seconds = [], []
    for _ in range(200):
        # Selection cuts a Sample down in place, so each draw needs a new one.
        sample = svy.Sample(table, svy.Design(mos="size"))
        start = time.perf_counter()
        drawn = sample.sampling.pps_sys(n, order_type="random", rstate=rng)
        seconds.append(time.perf_counter() - start)
        totals.append(drawn.data["z"].sum())
    _check_draws("svy", np.array(totals), Ppswor(), frame, n)
    return min(seconds)


def two_phase(population: Population, n1: int, n2: int) -> float:
    """NumPy's seconds for one replicate of Ash's study."""
    frame, design, rng = population.frame(), TwoPhase(n1=n1), np.random.default_rng(1)
    values = np.column_stack([frame.column(name) for name in ("x1", "x2", "y")])
    study = Study(population=population, design=design, n=n2, estimators=ASH_ESTIMATORS, replicates=_CHECKED)
    batch = first_samples(design, frame, n2, _CHECKED)
    _check_estimates("NumPy", numpy_peer.ash(values, batch.first_units, batch.units), study.run().replicates())
    second = numpy_peer.two_phases(rng, frame.size, n1, n2, 2000)[1]
    _check_draws("NumPy", frame.y[second].mean(1) * frame.size, design, frame, n2)

    return _best_batch(
        lambda count: numpy_peer.ash(values, *numpy_peer.two_phases(rng, frame.size, n1, n2, count)), 500, 2000, 5000
    )
