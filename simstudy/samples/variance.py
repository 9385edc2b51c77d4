"""The estimated variance of a sum of expanded values z, over all the stages of a sample.

Each stratum of each stage adds the spread of its draws' totals, times its reach (Särndal, Swensson and
Wretman, "Model Assisted Survey Sampling", section 4.4). A certain draw adds nothing at its own stage, and
counts in neither n nor N there.
"""

from collections.abc import Sequence

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.orthogonal import dot, orthonormalise
from simstudy.core.arrays import Array, frozen
from simstudy.samples.local_mean import local_mean_variance
from simstudy.samples.stages import Nesting, Stage, uncertain

_HAJEK, _POISSON, _NEIGHBOURS, _BALANCED, _POOLED, _PAIRED, _INVERSE, _LOCAL = range(8)
_FORMULAS = {
    "high_entropy": _HAJEK,
    "replacement": _HAJEK,
    "poisson": _POISSON,
    "neighbours": _NEIGHBOURS,
    "balanced": _BALANCED,
    "pooled": _POOLED,
    "paired": _PAIRED,
    "inverse": _INVERSE,
    "local": _LOCAL,
}
_FLAG, _REMOVE, _ADJUST, _AVERAGE = range(4)
_REMEDIES = {"remove": _REMOVE, "certainty": _REMOVE, "adjust": _ADJUST, "average": _AVERAGE}


def variance_of_sums(
    stages: Sequence[Stage], nestings: Sequence[Nesting], pi: Array, z: Array, residuals: bool
) -> Array:
    """Shape (replicates, k), for z of shape (replicates, k, n)."""
    out = np.zeros(z.shape[:2])
    for stage, nesting in zip(stages, nestings, strict=True):
        if stage.selection == "balanced":
            expanded = stage.balancing / np.atleast_2d(pi if stage.pi is None else stage.pi)[:, :, None]
            imbalance = np.broadcast_to(0.0 if stage.imbalance is None else stage.imbalance, expanded.shape)
            _balanced(z, nesting, frozen(expanded), frozen(imbalance), _REMEDIES.get(stage.lonely, _FLAG), out)
        else:
            _add_stage(z, nesting, _FORMULAS[stage.selection], not residuals, _REMEDIES.get(stage.lonely, _FLAG), out)
        if stage.selection == "local":
            out += local_mean_variance(stage, nesting, z)
    return out


@inner
def _spread(t: Array, pi: Array, first: int, last: int, own_correction: bool, centred: bool) -> float:
    """m / (m - 1) Σ c (t - mean)² over the m uncertain draws in a range, with c = 1 - π or 1."""
    m, weight, mean = 0, 0.0, 0.0
    for d in range(np.uint64(first), np.uint64(last)):
        if pi[d] < 1:
            c = 1 - pi[d] if own_correction else 1.0
            m += 1
            weight += c
            mean += c * t[d]
    if m < 2:
        return np.nan if m else 0.0
    mean = mean / weight if centred else 0.0
    squares = 0.0
    for d in range(np.uint64(first), np.uint64(last)):
        if pi[d] < 1:
            squares += (1 - pi[d] if own_correction else 1.0) * (t[d] - mean) * (t[d] - mean)
    return squares * m / (m - 1) if centred else squares


@inner
def _end_of_pair(pi: Array, first: int, left: int) -> int:
    """The place after the next two uncertain draws, of the `left` that remain. With an odd count the last has three."""
    wanted = 2 if left > 3 else left
    while wanted:
        wanted -= pi[first] < 1
        first += 1
    return first


@inner
def _of_spreads(t: Array, pi: Array, first: int, last: int, size: float, formula: int, centred: bool) -> float:
    """The spread of the whole stratum, or the sum of those of its successive pairs."""
    in_pairs, is_pooled = formula in (_NEIGHBOURS, _PAIRED), formula in (_POOLED, _PAIRED)
    left = uncertain(pi, first, last) if in_pairs or is_pooled else 0
    correction = 1 - left / (size - (last - first) + left) if is_pooled and left else 1.0
    result = 0.0
    while first < last:
        end = _end_of_pair(pi, first, left) if in_pairs and left else last
        result += _spread(t, pi, first, end, not is_pooled, centred or formula != _POOLED)
        first, left = end, left - 2 if left > 3 else 0
    return result * correction


@inner
def _one_stratum(t: Array, pi: Array, first: int, last: int, size: float, formula: int, centred: bool) -> float:
    if formula == _LOCAL:
        # Only a lone draw is dealt with here.
        return np.nan if uncertain(pi, first, last) == 1 else 0.0
    if formula not in (_POISSON, _INVERSE):
        return _of_spreads(t, pi, first, last, size, formula, centred)
    result = squares = 0.0
    for d in range(first, last):
        result += t[d]
        squares += t[d] * t[d] * (1 - pi[d] if formula == _POISSON else 1.0)
    if formula == _POISSON:
        return squares
    # Inverse sampling: `size` tries gave these draws, and each of the other tries has a total of zero.
    m = last - first
    return (1 - pi[first]) * m / (m - 1) * max(squares - result * result / size, 0.0)


@inner
def _fill_totals(z: Array, edges: Array, draws: int, totals: Array) -> None:
    if edges[draws] == draws:
        for d in range(draws):
            totals[d] = z[d]
        return
    for d in range(draws):
        total = 0.0
        for i in range(np.uint64(edges[d]), np.uint64(edges[d + 1])):
            total += z[i]
        totals[d] = total


@inner
def _about_the_mean(t: Array, pi: Array, first: int, last: int, draws: int) -> float:
    """A lone draw's squared distance from the mean of all the stage's draws."""
    mean = result = 0.0
    for d in range(draws):
        mean += t[d] / draws
    for d in range(first, last):
        result += (1 - pi[d]) * (t[d] - mean) * (t[d] - mean)
    return result


@kernel
def _add_stage(z: Array, nesting: Nesting, formula: int, centred: bool, remedy: int, out: Array) -> None:
    t = np.empty(z.shape[2])
    for r in range(z.shape[0]):
        strata, edges, pi = nesting.strata[r], nesting.stratum_edges[r], nesting.fraction[r]
        draws = edges[strata]
        for k in range(z.shape[1]):
            _fill_totals(z[r, k], nesting.draw_edges[r], draws, t)
            result, lone = 0.0, 0
            for h in range(strata):
                first, last, reach = np.int64(edges[h]), np.int64(edges[h + 1]), nesting.reach[r, h]
                if remedy != _FLAG and formula != _POISSON and uncertain(pi, first, last) == 1:
                    lone += 1
                    if remedy == _ADJUST:
                        result += reach * _about_the_mean(t, pi, first, last, draws)
                elif reach > 0:
                    result += reach * _one_stratum(t, pi, first, last, nesting.size[r, h], formula, centred)
            out[r, k] += result * strata / (strata - lone) if remedy == _AVERAGE and lone else result


@kernel
def _balanced(z: Array, nesting: Nesting, expanded: Array, imbalance: Array, remedy: int, out: Array) -> None:
    """Deville and Tillé's m / (m - p) Σ (1 - π) e², e being the residual from the balancing variables.

    That is for exact balance. The regression also says how far the sample's imbalance moves the sum, and the square
    of that estimates what the landing adds.
    """
    p, t = expanded.shape[2] + 1, np.empty(z.shape[2])
    for r in range(z.shape[0]):
        edges, pi, starts = nesting.stratum_edges[r], nesting.fraction[r], nesting.draw_edges[r]
        for k in range(z.shape[1]):
            _fill_totals(z[r, k], starts, edges[nesting.strata[r]], t)
            for h in range(nesting.strata[r]):
                rows, gaps = np.empty((p + 1, edges[h + 1] - edges[h])), np.zeros(p + 1)
                for i, d in enumerate(range(edges[h], edges[h + 1])):
                    rows[0, i] = np.sqrt(1 - pi[d])
                    for j in range(1, p):
                        rows[j, i], gaps[j] = rows[0, i] * expanded[r, starts[d], j - 1], imbalance[r, starts[d], j - 1]
                    rows[p, i] = rows[0, i] * t[d] if pi[d] < 1 else 0.0
                m, rank = uncertain(pi, edges[h], edges[h + 1]), orthonormalise(rows, p, gaps)
                if m > rank:
                    out[r, k] += nesting.reach[r, h] * (dot(rows[p], rows[p]) * m / (m - rank) + gaps[p] * gaps[p])
                elif m and remedy != _REMOVE and nesting.reach[r, h] > 0:
                    out[r, k] = np.nan
