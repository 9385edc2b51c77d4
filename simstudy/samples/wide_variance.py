"""The variances of many sums at once, with the sums side by side so that the processor takes several a step.

It gives the bits of `variance.py`, for the formulas that most designs use.
"""

from collections.abc import Sequence

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.samples.stages import Nesting, Stage, uncertain


def suits_wide(stages: Sequence[Stage], sums: int) -> bool:
    usual = ("high_entropy", "replacement", "pooled")
    return sums > 3 and all(stage.selection in usual and stage.lonely in ("flag", "collapse") for stage in stages)


def wide_variance(stages: Sequence[Stage], nestings: Sequence[Nesting], z: Array) -> Array:
    """Shape (replicates, k), for z of shape (replicates, n, k)."""
    out = np.zeros((len(z), z.shape[2]))
    for stage, nesting in zip(stages, nestings, strict=True):
        _add_stage(frozen(z), nesting, stage.selection == "pooled", out)
    return out


@kernel
def _add_stage(z: Array, nesting: Nesting, pooled: bool, out: Array) -> None:
    sums = z.shape[2]
    totals, mean, squares, result = np.empty(z.shape[1:]), np.empty(sums), np.empty(sums), np.empty(sums)
    for r in range(z.shape[0]):
        edges, starts, pi = nesting.stratum_edges[r], nesting.draw_edges[r], nesting.fraction[r]
        draws = edges[nesting.strata[r]]
        for d in range(draws if starts[draws] > draws else 0):
            for k in range(sums):
                totals[d, k] = 0.0
            for i in range(starts[d], starts[d + 1]):
                for k in range(sums):
                    totals[d, k] += z[r, i, k]
        t = totals if starts[draws] > draws else z[r]
        result[:] = 0.0
        for h in range(nesting.strata[r]):
            first, last, reach = edges[h], edges[h + 1], nesting.reach[r, h]
            m, weight = uncertain(pi, first, last), 0.0
            if m == 0 or reach <= 0:
                continue
            for k in range(sums):
                mean[k] = squares[k] = 0.0
            for d in range(first, last):
                if pi[d] < 1:
                    c = 1.0 if pooled else 1 - pi[d]
                    weight += c
                    for k in range(sums):
                        mean[k] += c * t[d, k]
            for k in range(sums):
                mean[k] /= weight
            for d in range(first, last):
                if pi[d] < 1:
                    c = 1.0 if pooled else 1 - pi[d]
                    for k in range(sums):
                        squares[k] += c * (t[d, k] - mean[k]) * (t[d, k] - mean[k])
            correction = np.nan if m < 2 else 1 - m / (nesting.size[r, h] - (last - first) + m) if pooled else 1.0
            for k in range(sums):
                result[k] += reach * (correction * (squares[k] * m / (m - 1)))
        for k in range(sums):
            out[r, k] += result[k]
