"""The boundaries and allocation of least variance, with a lower bound.

Put a price on each sampled unit and a stratum's cost no longer depends on the others, so dynamic
programming finds the cheapest strata. Each price gives a lower bound (the Lagrangian dual) and a plan.
"""

from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.theory.optimal_kernels import close_gap, local_search, priced_paths

# Time grows as the square of the possible cuts. With more than this, the search starts on a grid.
MOST_CUTS = 3000
_FAR = 1e3


class Optimum(NamedTuple):
    """`bound` is on the variance of the mean. With `coarse`, it holds only for cuts on a grid."""

    cuts: Array
    bound: float | None
    coarse: bool


def optimal(x: Array, strata: int, n: int, *, proportional: bool = False) -> Optimum:
    """The best cuts of sorted x.

    For proportional allocation they minimise Σ N_h S_h² and are then improved by local search, with
    no bound.
    """
    ends = np.concatenate([[0], np.flatnonzero(np.diff(x)) + 1, [len(x)]])
    scale = float(x.std()) or 1.0
    z = (x - np.median(x)) / scale
    # Sums that began at a far outlier would lose the other units to rounding, so those begin at the median.
    bulk = np.median(np.abs(z[z != 0])) if z.any() else 0.0
    start = len(z) // 2 if -z[0] > _FAR * bulk else 0
    sums = np.array([ends, _running(z, start)[ends], _running(z * z, start)[ends]], dtype=np.float64)
    coarse = len(ends) > MOST_CUTS
    grid = _grid(x[ends[:-1]], ends) if coarse else np.arange(len(ends))
    on_grid = np.ascontiguousarray(sums[:, grid])
    if proportional:
        path, bound = np.empty(strata + 1, np.int64), None
        priced_paths(on_grid, 0.0, np.empty((strata + 1, len(grid))), path)
    else:
        path, bound = _joint_optimum(on_grid, strata, n)
        bound *= (scale / len(x)) ** 2
    path = grid[path]
    local_search(sums, path, n, proportional)
    return Optimum(ends[path[1:-1]], bound, coarse)


def _running(values: Array, start: int) -> Array:
    """The sum of the values below each position, less that below `start`."""
    return np.concatenate([-np.cumsum(values[:start][::-1])[::-1], [0.0], np.cumsum(values[start:])])


def _grid(values: Array, ends: Array) -> Array:
    """Cuts even in rank, cuts even in value, and ever closer cuts towards both ends."""
    last = len(values)
    by_rank = np.searchsorted(ends, np.linspace(0, ends[-1], 700))
    by_value = np.searchsorted(values, np.linspace(values[0], values[-1], 500))
    near_end = np.geomspace(1, last, 400).astype(np.int64)
    return np.unique(np.concatenate([by_rank, by_value, near_end, last - near_end, [0, last]]))


def _joint_optimum(sums: Array, strata: int, n: int) -> tuple[Array, float]:
    size = sums[0, -1]
    table, path = np.empty((strata + 1, sums.shape[1])), np.empty(strata + 1, np.int64)
    best_path, upper = path, np.inf
    lower, best_price, below = -np.inf, 0.0, table
    # The (n, variance) of the nearest priced plans with too many units and with too few.
    sides: dict[bool, tuple[float, float]] = {}
    price, stride = (size / (n * strata)) ** 2, 1.2
    for _ in range(60):
        used = priced_paths(sums, price, table, path)
        cost = table[-1, -1]
        if cost - price * n > lower:
            lower, best_price, below = cost - price * n, price, table.copy()
        variance = local_search(sums, path, n, False)
        if variance <= upper:
            best_path, upper = path.copy(), variance
        if upper - max(lower, 0) <= 1e-10 * upper < np.inf:
            return best_path, upper
        if used == n or (len(sides) == 2 and sides[used > n][0] == used):
            break
        sides[used > n] = (used, cost - price * used)
        if len(sides) == 2:
            (many, small), (few, large) = sides[True], sides[False]
            price = max((large - small) / (many - few), 1e-300)
        else:
            price *= (used / n) ** 2 * (stride if used > n else 1 / stride)
            stride *= 1.5
            if not 1e-30 < price < 1e30:
                break
    if upper == np.inf:
        return best_path, 0.0
    mirrored = np.ascontiguousarray(-sums[:, ::-1])
    priced_paths(mirrored, best_price, table, path)
    above = np.ascontiguousarray(table[::-1, ::-1])
    if close_gap(sums, n, best_price, below, above, (upper + best_price * n) * (1 + 1e-9), path):
        return path, local_search(sums, path, n, False)
    return best_path, max(lower, 0.0)
