"""Products of small matrices, one for each replicate. Terms are added in order, so a batch's size changes no bit."""

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.fitting.model import factorise, solve, solve_columns


def product(left: Array, right: Array) -> Array:
    """Shape (replicates, a, c), from (replicates or 1, a, b) and (replicates or 1, b, c)."""
    out = np.zeros((max(len(left), len(right)), left.shape[1], right.shape[2]))
    _product(frozen(left), frozen(right), out)
    return out


def total(values: Array) -> Array:
    """Over the last axis."""
    return values.cumsum(axis=-1)[..., -1]


def times_vector(rows: Array, vector: Array) -> Array:
    return product(rows, vector[:, :, None])[:, :, 0]


def quadratic(rows: Array, matrix: Array) -> Array:
    """a' M a for each row a."""
    return total(product(rows, matrix) * rows)


def inverse(symmetric: Array) -> Array:
    """A column that depends on earlier ones gets zeros."""
    out = np.zeros(symmetric.shape)
    _inverse(np.array(symmetric), out)
    return out


def solved(symmetric: Array, columns: Array) -> Array:
    """M⁻¹ times the columns. A column of M that depends on earlier ones gets zeros."""
    out = np.array(columns)
    _solve(np.array(symmetric), out)
    return out


@kernel
def _solve(matrices: Array, columns: Array) -> None:
    scratch = np.empty(columns.shape[1])
    for r in range(columns.shape[0]):
        solve_columns(matrices[r], columns[r], scratch)


@kernel
def _product(left: Array, right: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        a, b = left[min(r, left.shape[0] - 1)], right[min(r, right.shape[0] - 1)]
        for i in range(a.shape[0]):
            for k in range(a.shape[1]):
                for j in range(b.shape[1]):
                    out[r, i, j] += a[i, k] * b[k, j]


@kernel
def _inverse(matrices: Array, out: Array) -> None:
    scratch = np.empty(out.shape[1])
    for r in range(out.shape[0]):
        factorise(matrices[r], scratch)
        for k in range(out.shape[1]):
            out[r, k, k] = 1.0
            solve(matrices[r], out[r, k])
