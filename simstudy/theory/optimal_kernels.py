"""The searches behind the optimal strata.

`sums` has shape (3, K + 1): the count, Σ x and Σ x² of the units below each possible cut. A path is
L + 1 cuts from 0 to K. Variances are those of the total, Σ N_h² S_h² (1 / n_h - 1 / N_h).
"""

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array
from simstudy.theory.allocation import fill_allocation

_MOST_STATES = 10_000_000
_MOST_STEPS = 300_000_000


@inner
def _stratum(sums: Array, i: int, j: int) -> tuple[float, float]:
    """N_h and N_h² S_h² for the units between two cuts."""
    size, first = sums[0, j] - sums[0, i], sums[1, j] - sums[1, i]
    spread = size * (sums[2, j] - sums[2, i]) - first * first
    return size, (spread * size / (size - 1) if spread > 0 and size > 1 else 0.0)


@inner
def _best_take(size: float, weight: float, price: float) -> float:
    """The n_h that minimises weight / n_h + price n_h."""
    return min(size, max(2.0, np.floor(0.5 + np.sqrt(0.25 + weight / price))))


@kernel
def priced_paths(sums: Array, price: float, best: Array, path: Array) -> float:
    """Minimise variance + price n. A price of 0 minimises Σ N_h S_h² instead.

    best[l, j] gets the least cost of l strata below cut j, and `path` the best path. Returns its n.
    """
    strata, last = best.shape[0] - 1, best.shape[1] - 1
    cost = np.empty(last)
    came_from = np.zeros(best.shape, np.int64)
    for level in range(strata + 1):
        for j in range(last + 1):
            best[level, j] = np.inf if level or j else 0.0
    for j in range(1, last + 1):
        for i in range(j):
            size, weight = _stratum(sums, i, j)
            take = _best_take(size, weight, price)
            cost[i] = weight * (size - take) / (take * size) + price * take if price else weight / size
        for level in range(1, strata + 1):
            least, where = np.inf, 0
            for i in range(j if level > 1 else 1):
                if best[level - 1, i] + cost[i] < least:
                    least, where = best[level - 1, i] + cost[i], i
            best[level, j], came_from[level, j] = least, where
    path[strata], n = last, 0.0
    for level in range(strata, 0, -1):
        path[level - 1] = came_from[level, path[level]]
        size, weight = _stratum(sums, path[level - 1], path[level])
        n += _best_take(size, weight, price)
    return n


@inner
def _variance(sums: Array, path: Array, n: int, proportional: bool, whole: Array, real: Array) -> float:
    sizes, takes, weights, scores = whole[0], whole[1], real[0], real[1]
    for h in range(sizes.shape[0]):
        if path[h] >= path[h + 1]:
            return np.inf
    for h in range(sizes.shape[0]):
        size, weights[h] = _stratum(sums, path[h], path[h + 1])
        sizes[h] = np.int64(size)
        scores[h] = size if proportional else np.sqrt(weights[h])
    if not fill_allocation(sizes, scores, n, 2, takes):
        return np.inf
    result = 0.0
    for h in range(sizes.shape[0]):
        result += weights[h] * (1 / takes[h] - 1 / sizes[h])
    return result


@kernel
def local_search(sums: Array, path: Array, n: int, proportional: bool) -> float:
    """Move runs of neighbouring cuts while that lowers the variance, and return it (inf if n is short)."""
    strata = path.shape[0] - 1
    whole, real = np.empty((2, strata), np.int64), np.empty((2, strata))
    least, improved = _variance(sums, path, n, proportional, whole, real), True
    while improved:
        improved = False
        for first in range(1, strata):
            for last in range(first, min(strata, first + 3)):
                move = 1
                while abs(move) < sums.shape[1]:
                    for h in range(first, last + 1):
                        path[h] += move
                    variance = _variance(sums, path, n, proportional, whole, real)
                    if variance < least * (1 - 1e-13):
                        least, improved = variance, True
                    else:
                        for h in range(first, last + 1):
                            path[h] -= move
                    move = -move if move > 0 else -2 * move
    return least


@kernel
def close_gap(sums: Array, n: int, price: float, below: Array, above: Array, limit: float, path: Array) -> bool:
    """Search every path and allocation whose priced cost is within `limit`, and put the best in `path`.

    below[l, j] and above[l, j] are the least priced costs on either side of cut l at j. Any plan that
    beats the best known one is within the limit, so a finished search is a proof. Returns False if there
    are too many to search.
    """
    strata, last = below.shape[0] - 1, below.shape[1] - 1
    cuts, starts = np.empty(below.size, np.int64), np.zeros(strata + 2, np.int64)
    nodes = 0
    for level in range(strata + 1):
        for j in range(last + 1):
            if below[level, j] + above[level, j] <= limit:
                cuts[nodes] = j
                nodes += 1
        starts[level + 1] = nodes
    if nodes * (n + 1) > _MOST_STATES or starts[1] == 0 or starts[strata] == nodes:
        return False
    least = np.full((nodes, n + 1), np.inf)
    back = np.zeros((nodes, n + 1, 2), np.int32)
    low, high = np.full(nodes, n), np.zeros(nodes, np.int64)
    least[0, 0], low[0], steps = 0.0, 0, 0
    for level in range(1, strata + 1):
        for b in range(starts[level], starts[level + 1]):
            for a in range(starts[level - 1], starts[level]):
                if cuts[a] >= cuts[b]:
                    break
                size, weight = _stratum(sums, cuts[a], cuts[b])
                room = limit - below[level - 1, cuts[a]] - above[level, cuts[b]]
                # The priced cost is convex in n_h, so walk each way from its minimum.
                for way in (1, -1):
                    take = np.int64(_best_take(size, weight, price)) + min(way, 0)
                    while min(2.0, size) <= take <= size:
                        variance = weight * (1 / take - 1 / size)
                        if variance + price * take > room:
                            break
                        for used in range(low[a], min(high[a], n - take) + 1):
                            if least[a, used] + variance < least[b, used + take]:
                                least[b, used + take] = least[a, used] + variance
                                back[b, used + take, 0], back[b, used + take, 1] = a, used
                                low[b], high[b] = min(low[b], used + take), max(high[b], used + take)
                        steps += 1 + max(0, high[a] - low[a])
                        take += way
                if steps > _MOST_STEPS:
                    return False
    node, used = nodes - 1, n
    if least[node, used] == np.inf:
        return False
    for level in range(strata, -1, -1):
        path[level] = cuts[node]
        node, used = back[node, used, 0], back[node, used, 1]
    return True
