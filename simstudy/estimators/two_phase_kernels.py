"""Two-phase estimators from a sample's moments, eight replicates at a time.

`m` holds the moments with a row for each (kind, j, k) and a column for each replicate; column 0 of the
data is the constant and column p - 1 is y. `out` gets the rows ESTIMATE, FIRST, SECOND and DROPPED.
"""

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.lanes import WIDTH, if_above, load, splat, store
from simstudy.core.arrays import Array
from simstudy.samples.two_phase_moments import C1, C2, D1, D2, M1, M2

ESTIMATE, FIRST, SECOND, DROPPED, ROWS = range(5)
# What a calibration constraint equals: the frame's total, or the first phase's by w1 or by a1.
FRAME, CALIBRATED, FIRST_PHASE = range(3)


@inner
def _row(p: int, kind: int, j: int, k: int) -> int:
    return (kind * p + j) * p + k


@inner
def _solve(system: Array, q: int, scale: Array, beta: Array, out: Array, r: int) -> None:
    """Solve q symmetric equations, held as rows (q + 1) j + k with the right side at k = q.

    A pivot that is negligible beside `scale` marks a redundant column. Its coefficient is zero.
    """
    width = q + 1
    for j in range(q):
        pivot, least = load(system, j * width + j, 0), 1e-11 * load(scale, j, 0)
        inverse = if_above(pivot, least, 1.0 / pivot, 0.0)
        store(out, DROPPED, r, if_above(pivot, least, load(out, DROPPED, r), 1.0))
        store(system, j * width + j, 0, inverse)
        for i in range(j + 1, q):
            factor = load(system, j * width + i, 0) * inverse
            for k in range(i, width):
                reduced = load(system, i * width + k, 0) - factor * load(system, j * width + k, 0)
                store(system, i * width + k, 0, reduced)
    for j in range(q - 1, -1, -1):
        rest, inverse = load(system, j * width + q, 0), load(system, j * width + j, 0)
        for k in range(j + 1, q):
            rest -= load(system, j * width + k, 0) * load(beta, k, 0)
        store(beta, j, 0, if_above(inverse, 0.0, rest * inverse, 0.0))


@inner
def _reset(residual: Array, p: int) -> None:
    """Rows 0 to p - 1 are the first-phase residual's coefficients, and the next p the second's: both y."""
    for j in range(2 * p):
        store(residual, j, 0, splat(1.0 if j % p == p - 1 else 0.0))


@inner
def _variances(m: Array, p: int, residual: Array, out: Array, r: int) -> None:
    for phase in range(2):
        result = splat(0.0)
        for j in range(p):
            inside = splat(0.0)
            for k in range(p):
                inside += load(m, _row(p, C1 + phase, j, k), r) * load(residual, phase * p + k, 0)
            result += inside * load(residual, phase * p + j, 0)
        # An exact fit leaves rounding error of either sign.
        noise = -1e-12 * load(m, _row(p, D1 + phase, p - 1, p - 1), r)
        store(out, FIRST + phase, r, if_above(result, noise, if_above(result, 0.0, result, 0.0), result))


@kernel
def optimal_totals(m: Array, known: Array, terms: Array, own_share: float, out: Array) -> None:
    """A row of `terms` is (column, in the first-phase residual, in the second-phase residual).

    The coefficients minimise the two estimated variances together, using C + own_share D for each C.
    """
    p, q = known.shape[0], terms.shape[0]
    system, scale = np.empty((q * (q + 1), WIDTH)), np.empty((q, WIDTH))
    beta, residual = np.empty((q, WIDTH)), np.empty((2 * p, WIDTH))
    for r in range(0, m.shape[1], WIDTH):
        for j in range(q):
            for k in range(j, q + 1):
                entry = raw = splat(0.0)
                for phase in range(2):
                    if terms[j, 1 + phase] and (k == q or terms[k, 1 + phase]):
                        other = p - 1 if k == q else terms[k, 0]
                        own = load(m, _row(p, D2 if phase else D1, terms[j, 0], other), r)
                        entry += load(m, _row(p, C2 if phase else C1, terms[j, 0], other), r) + own_share * own
                        raw += own
                store(system, j * (q + 1) + k, 0, entry)
                if k == j:
                    store(scale, j, 0, raw)
        _solve(system, q, scale, beta, out, r)
        _reset(residual, p)
        estimate = load(m, _row(p, M2, 0, p - 1), r)
        for j in range(q):
            column, b = terms[j, 0], load(beta, j, 0)
            middle = load(m, _row(p, M1, 0, column), r)
            if terms[j, 1]:
                estimate += b * (known[column] - middle)
                store(residual, column, 0, load(residual, column, 0) - b)
            if terms[j, 2]:
                estimate += b * (middle - load(m, _row(p, M2, 0, column), r))
                store(residual, p + column, 0, load(residual, p + column, 0) - b)
        store(out, ESTIMATE, r, estimate)
        _variances(m, p, residual, out, r)


@inner
def _regress(
    m: Array, p: int, r: int, kind: int, columns: Array, right_kind: int, right: int, work: Array, out: Array
) -> None:
    """work[0] gets the coefficients of column `right` on `columns`; the rest of `work` is scratch."""
    q = columns.shape[0]
    for j in range(q):
        for k in range(j, q):
            store(work[1], j * (q + 1) + k, 0, load(m, _row(p, kind, columns[j], columns[k]), r))
        store(work[1], j * (q + 1) + q, 0, load(m, _row(p, right_kind, columns[j], right), r))
        store(work[2], j, 0, load(work[1], j * (q + 1) + j, 0))
    _solve(work[1], q, work[2], work[0], out, r)


@kernel
def calibrated_totals(
    m: Array, known: Array, first_columns: Array, columns: Array, targets: Array, w1_only: bool, out: Array
) -> None:
    """Linear calibration of a on `columns` to `targets`, where w1 is a1 calibrated on `first_columns`.

    With `w1_only` the weight is w1 / π2.
    """
    p = known.shape[0]
    most = max(first_columns.shape[0], columns.shape[0])
    work, nested = np.empty((3, most * (most + 1), WIDTH)), np.empty((3, most * (most + 1), WIDTH))
    residual = np.empty((2 * p, WIDTH))
    for r in range(0, m.shape[1], WIDTH):
        _reset(residual, p)
        estimate = load(m, _row(p, M2, 0, p - 1), r)
        _regress(m, p, r, M2, columns, M2, p - 1, work, out)
        # The last pass, for w1_only, is y's own adjustment by w1.
        for j in range(columns.shape[0] + w1_only):
            column, target, b = p - 1, CALIBRATED, splat(1.0)
            if j < columns.shape[0]:
                column, target, b = columns[j], targets[j], load(work[0], j, 0)
                goal = splat(known[column]) if target == FRAME else load(m, _row(p, M1, 0, column), r)
                estimate += b * (goal - load(m, _row(p, M2, 0, column), r))
                store(residual, p + column, 0, load(residual, p + column, 0) - b)
            if target == FRAME:
                store(residual, column, 0, load(residual, column, 0) - b)
            elif target == CALIBRATED:
                _regress(m, p, r, M1, first_columns, M2 if column == p - 1 else M1, column, nested, out)
                for k in range(first_columns.shape[0]):
                    first, through = first_columns[k], b * load(nested[0], k, 0)
                    estimate += through * (known[first] - load(m, _row(p, M1, 0, first), r))
                    store(residual, first, 0, load(residual, first, 0) - through)
        store(out, ESTIMATE, r, estimate)
        _variances(m, p, residual, out, r)
