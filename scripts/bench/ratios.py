"""The time of one replicate on one core, beside the peers' and at larger sizes."""

from collections.abc import Callable
from typing import Any

from bench import peers
from bench.peers import ASH_ESTIMATORS, best, first_samples
from simstudy import Study
from simstudy.designs import Cube, Design, Ppswor, TwoPhase, WeightedBalance
from simstudy.estimators import Optimal
from simstudy.populations import EstevaoSarndal, Hmt

TITLES = {
    "strategy_b": "strategy B, ppswor, nine estimators",
    "strategy_a": "strategy A, the same",
    "hartley_rao": "Hartley-Rao draw",
    "weighted_balance": "weighted-balance draw",
    "cube": "cube draw, three variables",
    "ash": "Ash's study, 32 estimators",
    "moments": "its draw and moments",
}
# (work, the work that it is held against, the most that it may cost in units of that)
_WITHIN = {"strategy_a": ("strategy_b", 4), "weighted_balance": ("hartley_rao", 4), "ash": ("moments", 5)}
_TARGETS = {
    ("strategy_b", "R"): 65,
    ("strategy_b", "NumPy"): 5,
    ("hartley_rao", "R"): 40,
    ("ash", "NumPy"): 5,
    ("cube", "R"): 200,
}
_ROUNDS = 5


def _study(replicates: int, **arguments: Any) -> Callable[[], float]:
    """The whole engine, from streams to summary, less a run of one replicate."""
    many, one = (Study(replicates=count, **arguments) for count in (replicates + 1, 1))
    return lambda: (best(lambda: many.run(workers=1), 1) - best(lambda: one.run(workers=1), 2)) / replicates


def _works(frames: int, samples: int) -> dict[str, Callable[[], float]]:
    """A timer for each work, with N times `frames` and n times `samples`."""
    hmt, es = Hmt(gamma=0.75, scale=0.25, size=10_000 * frames), EstevaoSarndal(size=1000 * frames)
    hmt_frame, es_frame, n = hmt.frame(), es.frame(), 100 * samples
    phases, n2 = TwoPhase(n1=500 * samples), 200 * samples

    def draws(design: Design, count: int) -> Callable[[], float]:
        return lambda: best(lambda: first_samples(design, hmt_frame, n, count), 3) / count

    def moments() -> None:
        Optimal(first=("x1", "x2"))._shared(first_samples(phases, es_frame, n2, 2000 // samples))

    return {
        "strategy_b": _study(8000 // frames, population=hmt, design="ppswor", n=n),
        "strategy_a": _study(3000 // frames, population=hmt, design="ppswor", strategy="A", n=n),
        "hartley_rao": draws(Ppswor(), 1000 // frames),
        "weighted_balance": draws(WeightedBalance(), 1000 // frames),
        "cube": draws(Cube(), 100 // frames),
        "ash": _study(60_000 // samples, population=es, design=phases, n=n2, estimators=ASH_ESTIMATORS),
        "moments": lambda: best(moments) * samples / 2000,
    }


def _time(frames: int, samples: int) -> dict[str, float]:
    """Works take turns, so that a slow spell of the machine falls on all alike."""
    works = _works(frames, samples)
    rounds = [{name: timer() for name, timer in works.items()} for _ in range(_ROUNDS)]
    return {name: min(each[name] for each in rounds) for name in works}


def measure() -> list[dict[str, str]]:
    ours = _time(1, 1)
    theirs = peers.single_phase(Hmt(gamma=0.75, scale=0.25), 100)
    theirs["ash", "NumPy"] = peers.two_phase(EstevaoSarndal(), 500, 200)
    larger = {"10 N": _time(10, 1), "10 N and 10 n": _time(10, 10)}
    rows = []
    for work, title in TITLES.items():
        row, targets = {"one replicate of": title, "µs": f"{1e6 * ours[work]:,.1f}"}, []
        for peer in ("R", "NumPy", "svy"):
            ratio = theirs.get((work, peer), 0) / ours[work]
            row[f"times {peer}"] = f"{ratio:.1f}" if ratio else ""
            if ratio and (target := _TARGETS.get((work, peer))):
                targets.append(f"{target} times {peer}: {'met' if ratio >= target else 'MISSED'}")
        if work in _WITHIN:
            other, most = _WITHIN[work]
            cost = ours[work] / ours[other]
            against = TITLES[other].partition(",")[0]
            targets.append(f"{cost:.1f} × {against}, at most {most}: {'met' if cost <= most else 'MISSED'}")
        row |= {f"time at {name}": f"{times[work] / ours[work]:.1f} ×" for name, times in larger.items()}
        rows.append(row | {"target": "; ".join(targets)})
    return rows
