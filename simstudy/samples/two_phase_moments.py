"""The moments of a two-phase sample, from which every estimator and variance follows.

For columns v, the first being 1 and the last y, and weights a1 = 1 / π1 and a = 1 / (π1 π2):

    C1, C2   the estimated first- and second-phase covariances of the totals (Ash's equations 1 and 2)
    D1, D2   the terms of those double sums in which a unit is paired with itself
    M1, M2   Σ a1 v v' over the first phase (without y), and Σ a v v' over the second

Under stratified srswor a joint probability depends only on the two units' strata, so the double sums
reduce to Σ v and Σ v v' within each cell of first-phase by second-phase strata.

C1 is in Sen, Yates and Grundy's form, a sum over pairs of (v_k - v_l)(v_k - v_l)' / π2_kl. It is unbiased,
and equals equation 1 unless second-phase strata cut across first-phase ones. There equation 1 changes with
the origin of v and is often negative, which would wreck the optimal coefficients.
"""

from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.lanes import WIDTH, load, padded, splat, total
from simstudy.core.arrays import Array

C1, C2, D1, D2, M1, M2, KINDS = range(7)


class Layout(NamedTuple):
    """N_h and n_h of the first phase; then by replicate, its count in each g and the second's in (g, h)."""

    sizes: Array
    first_sizes: Array
    found: Array
    cells: Array


def moments(columns: Array, y: Array, first_units: Array, units: Array, layout: Layout) -> Array:
    """Shape (KINDS, p, p, replicates padded to whole lanes).

    `columns` has shape (p - 1, N), and its first row stands for the constant. y has the shape of `units`.
    """
    p = len(columns) + 1
    out = np.zeros((KINDS, p, p, -(-len(units) // WIDTH) * WIDTH))
    _moments(columns, y, first_units, units, *layout, out)
    return out


@inner
def _gather(columns: Array, units: Array, work: Array) -> None:
    """Copy these units' values into the rows of `work`, but for the constant."""
    for j in range(1, columns.shape[0]):
        source, row = columns[j], work[j]
        for i in range(units.shape[0]):
            row[i] = source[np.uint64(units[i])]


@inner
def _products(work: Array, p: int, n: int, out: Array) -> None:
    """out[j, k] = Σ v_j v_k over the first n places of `work`, for k <= j < p. Row 0 is the constant."""
    out[0, 0] = n
    for j in range(1, p):
        for i in range(n, padded(n)):
            work[j, i] = 0.0
    for j in range(1, p):
        for k in range(1, j + 1):
            plain = product = splat(0.0)
            for i in range(0, n, WIDTH):
                plain += load(work, j, i)
                product += load(work, j, i) * load(work, k, i)
            out[j, 0], out[j, k] = total(plain), total(product)


@kernel
def _moments(
    columns: Array,
    y: Array,
    first_units: Array,
    units: Array,
    sizes: Array,
    first_sizes: Array,
    found: Array,
    cells: Array,
    out: Array,
) -> None:
    p, strata = columns.shape[0] + 1, sizes.shape[0]
    work, products = np.empty((p, padded(first_units.shape[1]))), np.empty((p, p))
    sums, by_stratum, by_group = np.zeros((KINDS, p, p)), np.zeros((strata, p)), np.zeros(p)
    # The second phase's count in each g, and its Σ 1 / π2 in each h
    taken, reach = np.empty(found.shape[1], np.int64), np.empty(strata)
    for r in range(units.shape[0]):
        at = 0
        for h in range(strata):
            _gather(columns, first_units[r, at : at + first_sizes[h]], work)
            _products(work, p - 1, first_sizes[h], products)
            at += first_sizes[h]
            for j in range(p - 1):
                for k in range(j + 1):
                    sums[M1, j, k] += sizes[h] / first_sizes[h] * products[j, k]
        for h in range(strata):
            reach[h] = 0.0
        for g in range(found.shape[1]):
            taken[g] = 0
            for h in range(strata):
                taken[g] += cells[r, g, h]
            for h in range(strata):
                reach[h] += cells[r, g, h] * found[r, g] / max(taken[g], 1)
        at = 0
        for g in range(found.shape[1]):
            m1, m2 = found[r, g], taken[g]
            if m2 == 0:
                continue
            # 1 / π2, 1 / π2 for a pair, and the factors of the second-phase variance
            single = m1 / m2
            pair = single * (m1 - 1) / (m2 - 1) if m1 > m2 else 1.0
            own = single * (single - 1)
            cross = own / (m2 - 1) if m1 > m2 else 0.0
            for h in range(strata):
                if cells[r, g, h] == 0:
                    continue
                _gather(columns, units[r, at : at + cells[r, g, h]], work)
                own_y, last_row = y[r, at:], work[p - 1]
                for i in range(cells[r, g, h]):
                    last_row[i] = own_y[i]
                _products(work, p, cells[r, g, h], products)
                at += cells[r, g, h]
                a1 = sizes[h] / first_sizes[h]
                first_own = a1 * (a1 - 1)
                first_cross = first_own / (first_sizes[h] - 1) if a1 > 1 else 0.0
                # Σ 1 / π2_kl over a unit's partners in its first-phase stratum
                partners = single * (reach[h] - cells[r, g, h] * single) + pair * (cells[r, g, h] - 1)
                for j in range(p):
                    by_stratum[h, j] += single * products[j, 0]
                    by_group[j] += a1 * products[j, 0]
                    for k in range(j + 1):
                        q, ss = products[j, k], products[j, 0] * products[k, 0]
                        sums[M2, j, k] += a1 * single * q
                        sums[D1, j, k] += first_own * single * q
                        sums[D2, j, k] += own * a1 * a1 * q
                        sums[C1, j, k] += first_cross * (partners * q + single * single * ss - pair * (ss - q))
                        sums[C2, j, k] += cross * a1 * a1 * q
            for j in range(p - 1, -1, -1):
                for k in range(j + 1):
                    sums[C2, j, k] -= cross * by_group[j] * by_group[k]
                by_group[j] = 0.0
        for h in range(strata):
            a1 = sizes[h] / first_sizes[h]
            first_cross = a1 * (a1 - 1) / (first_sizes[h] - 1) if a1 > 1 else 0.0
            for j in range(p - 1, -1, -1):
                for k in range(j + 1):
                    sums[C1, j, k] -= first_cross * by_stratum[h, j] * by_stratum[h, k]
                by_stratum[h, j] = 0.0
        for j in range(p):
            for k in range(j + 1):
                sums[C2, j, k] += sums[D2, j, k]
                for kind in range(KINDS):
                    out[kind, j, k, r] = out[kind, k, j, r] = sums[kind, j, k]
                    sums[kind, j, k] = 0.0
