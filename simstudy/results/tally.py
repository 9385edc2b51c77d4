"""Running sums over replicates, in constant memory.

Replicates are added one at a time and in order, so the sums do not depend on how they were batched.
"""

from collections.abc import Sequence

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array
from simstudy.results.cells import Cell

Z95 = 1.96
# Columns of a tally, which has a row for each series. S1 to S4 are sums of powers of value - SHIFT, where
# SHIFT is the first value. The next four belong to a variance's intervals. The last six belong to an
# estimate with a reference: sums of the two squared errors a and b.
(COUNT, SHIFT, S1, S2, S3, S4, INTERVALS, COVERED, ROOTS, SQUARES, PAIRS, A, B, AA, BB, AB, COLUMNS) = range(17)


class Tally:
    def __init__(self, cells: Sequence[Cell], sums: Array) -> None:
        self.sums = sums
        self._targets = np.zeros(len(sums))
        for cell in cells:
            self._targets[cell.row] = cell.target
        intervals = [(cell.row, row) for cell in cells for row in cell.of_kind("variance").values()]
        pairs = [(cell.row, cell.reference.row) for cell in cells if cell.reference]
        self._intervals, self._pairs = (np.array(rows, np.int64).reshape(-1, 2) for rows in (intervals, pairs))

    def add(self, data: Array) -> None:
        _add(np.require(data, requirements=["C", "W"]), self._targets, self._intervals, self._pairs, self.sums)


@kernel
def _add(data: Array, targets: Array, intervals: Array, pairs: Array, sums: Array) -> None:
    for row in range(data.shape[0]):
        t = sums[row]
        count, shift, s1, s2, s3, s4 = t[COUNT], t[SHIFT], t[S1], t[S2], t[S3], t[S4]
        for r in range(data.shape[1]):
            if abs(data[row, r]) < np.inf:
                if count == 0:
                    shift = data[row, r]
                d = data[row, r] - shift
                count, s1, s2, s3, s4 = count + 1, s1 + d, s2 + d * d, s3 + d * d * d, s4 + (d * d) * (d * d)
        t[COUNT], t[SHIFT], t[S1], t[S2], t[S3], t[S4] = count, shift, s1, s2, s3, s4
    for i in range(intervals.shape[0]):
        row, variance_row = intervals[i, 0], intervals[i, 1]
        t, target = sums[variance_row], targets[row]
        count, covered, roots, squares = t[INTERVALS], t[COVERED], t[ROOTS], t[SQUARES]
        for r in range(data.shape[1]):
            variance = data[variance_row, r]
            if 0 <= variance < np.inf:
                root = np.sqrt(variance)
                # The allowance lets an exact estimate with zero variance cover, despite rounding.
                covered += abs(data[row, r] - target) <= Z95 * root + 1e-12 * abs(target)
                count, roots, squares = count + 1, roots + root, squares + variance
        t[INTERVALS], t[COVERED], t[ROOTS], t[SQUARES] = count, covered, roots, squares
    for i in range(pairs.shape[0]):
        row, other = pairs[i, 0], pairs[i, 1]
        t = sums[row]
        for r in range(data.shape[1]):
            a, b = data[row, r] - targets[row], data[other, r] - targets[other]
            a, b = a * a, b * b
            if a + b < np.inf:
                t[PAIRS] += 1
                t[A] += a
                t[B] += b
                t[AA] += a * a
                t[BB] += b * b
                t[AB] += a * b
