"""The local pivotal draw, beside a plain compiled version that builds its k-d tree for each draw."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from bench.commands import command_cost, target_row
from bench.peers import best, first_samples
from bench.surveys import Rows, against
from simstudy import Frame
from simstudy.designs import Grts, LocalCube, LocalPivotal
from simstudy.populations import Formula

Array = NDArray[Any]
_SPREAD, _BUCKET = ("s1", "s2"), 16
_COLUMNS: dict[str, Any] = {"s1": "uniform()", "s2": "uniform()", "x": "gamma(2, 1) + 0.1", "y": "x * (1 + s1 + s2)"}


@numba.njit
def _split(points: Array, order: Array, first: int, last: int, node: int, cuts: Array, ends: Array) -> None:
    """At the median, on each axis in turn. A leaf's live points are those up to its entry in `ends`."""
    ends[node] = last
    if last - first > _BUCKET:
        values, middle = points[:, int(np.log2(node)) % 2][order[first:last]], (last - first) // 2
        places = np.argpartition(values, middle)
        order[first:last], cuts[node] = order[first:last][places], values[places[middle]]
        _split(points, order, first, first + middle, 2 * node, cuts, ends)
        _split(points, order, first + middle, last, 2 * node + 1, cuts, ends)


@numba.njit
def _plain_draw(points: Array, pi: Array) -> Array:
    size, chances = len(pi), pi.copy()
    order, cuts, ends = np.arange(size), np.zeros(size), np.zeros(size, np.int64)
    _split(points, order, 0, size, 1, cuts, ends)
    waiting, place, stack, gaps = np.arange(size), np.arange(size), np.empty((64, 4), np.int64), np.empty(64)
    while size > 1:
        unit, other, least, held = waiting[np.random.randint(size)], -1, np.inf, 1
        stack[0], gaps[0] = (1, 0, len(pi), 0), 0.0
        while held:
            held -= 1
            node, first, last, axis = stack[held]
            if gaps[held] >= least:
                continue
            while last - first > _BUCKET:
                middle, gap = first + (last - first) // 2, points[unit, axis] - cuts[node]
                below, above = (2 * node, first, middle, 1 - axis), (2 * node + 1, middle, last, 1 - axis)
                stack[held], gaps[held], held = above if gap < 0 else below, gap * gap, held + 1
                node, first, last, axis = below if gap < 0 else above
            i = first
            while i < ends[node]:
                j = order[i]
                if place[j] < 0:
                    ends[node] -= 1
                    order[i] = order[ends[node]]
                    continue
                square, i = (points[j, 0] - points[unit, 0]) ** 2 + (points[j, 1] - points[unit, 1]) ** 2, i + 1
                if square < least and j != unit:
                    other, least = j, square
        high, low = min(chances[unit] + chances[other], 1.0), max(chances[unit] + chances[other] - 1, 0.0)
        wins = np.random.random() * (high - low) < chances[unit] - low
        chances[unit], chances[other] = (high, low) if wins else (low, high)
        for j in (unit, other):
            if not 1e-11 < chances[j] < 1 - 1e-11:
                size -= 1
                waiting[place[j]], place[waiting[size]] = waiting[size], place[j]
                place[j] = -1
    return np.flatnonzero(chances > 0.5)


def _draw_time(design: Any, frame: Frame, count: int) -> float:
    first_samples(design, frame, 100, 1)
    return best(lambda: first_samples(design, frame, 100, count)) / count


def measure() -> Rows:
    small, large = (Formula(size=size, columns=_COLUMNS).frame() for size in (10_000, 100_000))
    design = LocalPivotal(spread=_SPREAD)
    points, pi = small.table[list(_SPREAD)].to_numpy().copy(), design.probabilities(small, 100)
    totals = [
        (small.y / pi)[each].sum(axis=1)
        for each in (
            first_samples(design, small, 100, 400).units,
            np.array([_plain_draw(points, pi) for _ in range(400)]),
        )
    ]
    if not 0.8 < totals[0].std() / totals[1].std() < 1.25:
        raise SystemExit("The baseline's totals do not spread as ours do.")
    ours, plain = _draw_time(design, small, 50), best(lambda: [_plain_draw(points, pi) for _ in range(10)]) / 10
    growth = _draw_time(design, large, 10) / ours
    formulas = "population=formula population.columns.s1=uniform() population.columns.s2=uniform()"
    study = "design=local_pivotal design.power=0 design.spread=[s1,s2] estimators=ht replicates=4"
    million = command_cost(f"{formulas} population.size=1000000 population.columns.y=s1 {study}", 2)
    field = command_cost(f"{formulas} population.size=100000 population.columns.y=field(s1,s2,0.1) {study}")
    return [
        against("local pivotal draw, N = 10,000 and n = 100", ours, "the baseline", plain, 5),
        target_row("ten times N", f"{growth:.1f} × the time", "15 ×", growth <= 15),
        target_row("local cube draw", f"{1e6 * _draw_time(LocalCube(spread=_SPREAD), small, 10):,.0f} µs"),
        target_row("GRTS draw", f"{1e6 * _draw_time(Grts(spread=_SPREAD), small, 50):,.0f} µs"),
        target_row("a study of a million points", million, "1 GB", million.megabytes <= 1000),
        target_row("a study of a random field on 100,000 points", field),
    ]
