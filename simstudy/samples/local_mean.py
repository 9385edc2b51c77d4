"""The local-mean variance of Grafström and Schelin, "How to Select Representative Samples".

It is Σ m / (m - 1) (t - t̄)² over a stratum's draws that were left to chance. t̄ is the mean of the m totals of a draw
and of its nearest others, with all that tie with the last of those. It has no finite population correction.
"""

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array, frozen
from simstudy.samples.stages import Nesting, Stage

# Squared distances within this factor are equal. On a grid of decimal fractions they differ by rounding.
TIED = 1 + 1e-9


def local_mean_variance(stage: Stage, nesting: Nesting, z: Array) -> Array:
    """Shape (replicates, k), for z of shape (replicates, k, n). A stratum with one draw adds nothing."""
    out, coordinates = np.zeros(z.shape[:2]), np.broadcast_to(stage.coordinates, (len(z), *stage.coordinates.shape[1:]))
    _add_strata(z, nesting, frozen(coordinates), stage.neighbours, stage.lonely == "average", out)
    return out


@inner
def squared_distance(points: Array, i: int, others: Array, j: int) -> float:
    square = 0.0
    for k in range(points.shape[1]):
        square += (points[i, k] - others[j, k]) ** 2
    return square


@inner
def _nearest(points: Array, i: int, least: Array, found: Array, squares: Array) -> int:
    """Fills `found` with as many as `least` has places, and their ties. The points rise in their first coordinate."""
    least[:], count = np.inf, 0
    for step in (-1, 1):
        j = i + step
        while 0 <= j < points.shape[0] and (points[j, 0] - points[i, 0]) ** 2 <= least[-1] * TIED:
            square = squared_distance(points, i, points, j)
            if square <= least[-1] * TIED:
                found[count], squares[count], count = j, square, count + 1
                for k in range(least.shape[0]):
                    least[k], square = min(least[k], square), max(least[k], square)
            j += step
    kept = 0
    for k in range(count):
        if squares[k] <= least[-1] * TIED:
            found[kept], kept = found[k], kept + 1
    return kept


@kernel
def _add_strata(z: Array, nesting: Nesting, coordinates: Array, neighbours: int, averages: bool, out: Array) -> None:
    found, squares = np.empty(z.shape[2], np.int64), np.empty(z.shape[2])
    for r in range(z.shape[0]):
        edges, starts, lone = nesting.stratum_edges[r], nesting.draw_edges[r], 0
        for h in range(nesting.strata[r]):
            draws = edges[h] + np.flatnonzero(nesting.fraction[r, edges[h] : edges[h + 1]] < 1)
            lone += len(draws) == 1
            if len(draws) < 2 or nesting.reach[r, h] == 0:
                continue
            draws = draws[np.argsort(coordinates[r, :, 0][starts[draws]], kind="mergesort")]
            points, totals = coordinates[r][starts[draws]], np.zeros((len(draws), z.shape[1]))
            for i in range(len(draws)):
                for k in range(z.shape[1]):
                    for unit in range(starts[draws[i]], starts[draws[i] + 1]):
                        totals[i, k] += z[r, k, unit]
            least = np.empty(min(neighbours, len(draws) - 1))
            for i in range(len(draws)):
                others = _nearest(points, i, least, found, squares)
                for k in range(z.shape[1]):
                    gaps = 0.0
                    for j in found[:others]:
                        gaps += totals[i, k] - totals[j, k]
                    out[r, k] += nesting.reach[r, h] * gaps * gaps / (others * (others + 1))
        for k in range(z.shape[1] if averages else 0):
            out[r, k] *= nesting.strata[r] / (nesting.strata[r] - lone)
