"""Performance measures and their Monte Carlo standard errors, from a tally."""

from collections.abc import Iterator, Sequence
from math import isnan, nan, sqrt
from typing import NamedTuple

from simstudy.core.arrays import Array
from simstudy.results import tally as t
from simstudy.results.cells import Cell, suffixed


class Measure(NamedTuple):
    measure: str
    value: float
    mcse: float
    replicates: int


def _divide(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else nan


def _root(value: float) -> float:
    return sqrt(max(value, 0.0))


def _central(sums: Sequence[float]) -> tuple[int, float, float, float, float]:
    """The count, the mean, and the second to fourth central moments with divisor count."""
    count = int(sums[t.COUNT])
    m, r2, r3, r4 = (_divide(sums[column], count) for column in (t.S1, t.S2, t.S3, t.S4))
    m2 = max(r2 - m * m, 0.0)
    return (
        count,
        sums[t.SHIFT] + m,
        m2,
        r3 - 3 * m * r2 + 2 * m**3,
        r4 - 4 * m * r3 + 6 * m * m * r2 - 3 * m**4,
    )


def _mean(name: str, sums: Sequence[float]) -> Measure:
    count, mean, m2, _, _ = _central(sums)
    return Measure(name, mean, _root(_divide(m2, count - 1)), count)


def _count(name: str, hits: float, count: int) -> Measure:
    return Measure(name, hits, _root(_divide(hits * (count - hits), count)), count)


def rmse_ratio(count: float, a: float, b: float, aa: float, bb: float, ab: float) -> tuple[float, float]:
    """√(Σ a / Σ b) for paired squared errors, and its MCSE by the delta method."""
    ratio = _divide(a, b)
    spread = _divide((aa - 2 * ratio * ab + ratio * ratio * bb) * count, count - 1)
    return _root(ratio), _divide(_root(spread), 2 * b * _root(ratio)) if ratio else 0.0


def measures(cell: Cell, tally: Array, done: int) -> Iterator[Measure]:
    sums = {row: tally[row].tolist() for row in cell.rows.values()}
    own = sums[cell.row]
    count, mean, m2, m3, m4 = _central(own)
    average = _mean("mean", own)
    yield average
    if not isnan(cell.target):
        bias, size = mean - cell.target, abs(cell.target)
        rmse = _root(m2 + bias * bias)
        # The variance of a squared error, from the central moments.
        mse_mcse = _root(_divide(m4 - m2 * m2 + 4 * bias * m3 + 4 * bias * bias * m2, count - 1))
        yield Measure("target", cell.target, 0.0, count)
        yield Measure("bias", bias, average.mcse, count)
        yield Measure("relative_bias", bias / cell.target if size else nan, _divide(average.mcse, size), count)
        yield Measure("rmse", rmse, mse_mcse / (2 * rmse) if rmse else mse_mcse, count)
    variance = _divide(m2 * count, count - 1)
    spread = m4 - variance * variance * _divide(count - 3, count - 1)
    yield Measure("variance", variance, _root(_divide(spread, count)), count)
    if cell.exact_variance is not None:
        yield Measure("exact_variance", cell.exact_variance, 0.0, count)
    if cell.reference:
        yield Measure("rmse_ratio", *rmse_ratio(*own[t.PAIRS : t.AB + 1]), int(own[t.PAIRS]))
    for name, row in cell.of_kind("variance").items():
        yield _mean(suffixed("mean_variance", name), sums[row])
        yield from _intervals(name, sums[row], count)
    for name, row in cell.of_kind("mean").items():
        yield _mean(f"mean_{name}", sums[row])
    for name, row in (cell.of_kind("count") | cell.of_kind("failure")).items():
        seen = int(sums[row][t.COUNT])
        yield _count(name, sums[row][t.S1] + seen * sums[row][t.SHIFT], seen)
    yield _count("failed", done - count, done)


def _intervals(name: str, sums: Sequence[float], estimates: int) -> Iterator[Measure]:
    count = int(sums[t.INTERVALS])
    share, root = _divide(sums[t.COVERED], count), _divide(sums[t.ROOTS], count)
    root_mcse = _root(_divide(_divide(sums[t.SQUARES], count) - root * root, count - 1))
    yield Measure(suffixed("coverage", name), 100 * share, 100 * _root(_divide(share * (1 - share), count)), count)
    yield Measure(suffixed("interval_length", name), 2 * t.Z95 * root, 2 * t.Z95 * root_mcse, count)
    yield _count(suffixed("no_variance", name), estimates - count, estimates)
