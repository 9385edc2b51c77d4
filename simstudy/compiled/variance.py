"""Design-based variance estimators for a sum of expanded values z.

Certainty units add nothing, and count in neither n nor N. A lone unit that is not certain gives NaN.
Each public function takes (batch, z, residuals).
"""

from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.compiled.jit import inner, kernel


@inner
def _spread(z: Array, pi: Array, first: int, last: int, own_correction: bool, centred: bool) -> float:
    """m / (m - 1) Σ c (z - mean)² over the m uncertain units in a range, with c = 1 - π or 1."""
    m, weight, mean = 0, 0.0, 0.0
    for i in range(first, last):
        if pi[i] < 1:
            c = 1 - pi[i] if own_correction else 1.0
            m += 1
            weight += c
            mean += c * z[i]
    if m < 2:
        return np.nan if m else 0.0
    mean = mean / weight if centred else 0.0
    squares = 0.0
    for i in range(first, last):
        if pi[i] < 1:
            squares += (1 - pi[i] if own_correction else 1.0) * (z[i] - mean) * (z[i] - mean)
    return squares * m / (m - 1) if centred else squares


@inner
def _uncertain(pi: Array) -> int:
    m = 0
    for i in range(pi.shape[0]):
        m += pi[i] < 1
    return m


@inner
def _correction(m: int, n: int, size: int) -> float:
    return 1 - m / (size - n + m) if m else 0.0


@kernel
def _pooled(z: Array, pi: Array, size: int, centred: bool, out: Array) -> None:
    n = z.shape[1]
    for r in range(z.shape[0]):
        out[r] = _correction(_uncertain(pi[r]), n, size) * _spread(z[r], pi[r], 0, n, False, centred)


@kernel
def _paired(z: Array, pi: Array, size: int, own_correction: bool, out: Array) -> None:
    n = z.shape[1]
    for r in range(z.shape[0]):
        m = left = _uncertain(pi[r])
        result, first, held = 0.0, 0, 0
        for i in range(n):
            if pi[r, i] < 1:
                held += 1
                left -= 1
                if left == 0 or (held == 2 and left > 1):
                    result += _spread(z[r], pi[r], first, i + 1, own_correction, True)
                    first, held = i + 1, 0
        out[r] = result if own_correction else result * _correction(m, n, size)


@kernel
def _by_stratum(z: Array, pi: Array, edges: Array, out: Array) -> None:
    for r in range(z.shape[0]):
        out[r] = 0.0
        for h in range(edges.shape[0] - 1):
            out[r] += _spread(z[r], pi[r], edges[h], edges[h + 1], True, True)


def pooled(batch: Any, z: Array, residuals: bool) -> Array:
    """Henry and Valliant's var0, or var3 for residuals: with replacement, times 1 - n/N."""
    out = np.empty(len(z))
    _pooled(z, batch.pi, batch.frame.size, not residuals, out)
    return out


def paired(batch: Any, z: Array, residuals: bool, *, own_correction: bool = False) -> Array:
    """(1 - n/N) Σ (z_1 - z_2)² over successive pairs; with an odd count the last group has three."""
    out = np.empty(len(z))
    _paired(z, batch.pi, batch.frame.size, own_correction, out)
    return out


def by_stratum(batch: Any, z: Array, residuals: bool, *, edges: Array) -> Array:
    """Σ_h (1 - f_h) n_h s²(z), where stratum h fills columns edges[h] to edges[h + 1]."""
    out = np.empty(len(z))
    _by_stratum(z, batch.pi, edges, out)
    return out


def hajek(batch: Any, z: Array, residuals: bool) -> Array:
    """Hájek's approximation for a high-entropy design: n / (n - 1) Σ (1 - π)(z - mean)²."""
    return by_stratum(batch, z, residuals, edges=np.array([0, z.shape[1]]))
