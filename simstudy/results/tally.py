"""Running sums over replicates, in constant memory.

Replicates are added one at a time and in order, so the sums do not depend on how they were batched.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array
from simstudy.results.cells import CRITICAL, ROUNDING, TARGET, Cell

Z95 = 1.96
# The columns of a tally, which has a row for each series. S1 to S4 are sums of powers of value - SHIFT, where
# SHIFT is the first value.
COUNT, SHIFT, S1, S2, S3, S4 = range(6)
# For a variance v: its intervals, and sums of d, d², v d and v d², where d is the estimate less its shift.
# An estimator's own interval has the first five in the row of its low end.
INTERVALS, COVERED, TOO_LOW, ROOTS, SQUARES, D, DD, VD, VDD = range(6, 15)
# For an estimate with a reference: sums of the two squared errors a and b.
PAIRS, A, B, AA, BB, AB, COLUMNS = range(15, 22)
# Where populations are pooled and each has several replicates, they are also dealt into this many tallies.
FOLDS = 100


def normal_critical(confidence: float) -> float:
    return Z95 if confidence == 0.95 else NormalDist().inv_cdf(0.5 + confidence / 2)


class Tally:
    """`layers[0]` sums every replicate, and any further layers are folds of `sharing` replicates at a time."""

    def __init__(self, cells: Sequence[Cell], layers: Array, confidence: float = 0.95, sharing: int = 1) -> None:
        self.layers, self.sums, self.critical, self.sharing = layers, layers[0], normal_critical(confidence), sharing
        self._centres, self._sizes = np.zeros((2, len(self.sums)))
        for cell in cells:
            self._centres[cell.error_row], self._sizes[cell.error_row] = cell.centre, abs(cell.target)
        intervals = [
            (cell.error_row, row, cell.rows.get(CRITICAL, -1))
            for cell in cells
            for row in cell.of_kind("variance").values()
        ]
        own_intervals = [
            (cell.error_row, cell.rows.get(TARGET, -1), row, cell.rows["high", name])
            for cell in cells
            for name, row in cell.of_kind("low").items()
        ]
        pairs = [(cell.error_row, cell.reference.error_row) for cell in cells if cell.reference]
        self._intervals = np.array(intervals, np.int64).reshape(-1, 3)
        self._own_intervals = np.array(own_intervals, np.int64).reshape(-1, 4)
        self._pairs = np.array(pairs, np.int64).reshape(-1, 2)

    def add(self, data: Array, start: int = 0) -> None:
        self._add(data, self.sums, True)
        at = 0
        while len(self.layers) > 1 and at < data.shape[1]:
            population, done = divmod(start + at, self.sharing)
            self.layers[1 + population % FOLDS, :, SHIFT] = self.sums[:, SHIFT]
            self._add(data[:, at : at + self.sharing - done], self.layers[1 + population % FOLDS], False)
            at += self.sharing - done

    def _add(self, data: Array, sums: Array, own_shift: bool) -> None:
        data = np.require(data, requirements=["C", "W"])
        _add_moments(data, own_shift, sums)
        _add_intervals(data, self._centres, self._sizes, self._intervals, self.critical, sums)
        if len(self._own_intervals):
            _add_own_intervals(data, self._centres, self._own_intervals, self.critical, sums)
        _add_pairs(data, self._centres, self._pairs, sums)

    def without_each_fold(self, done: int, rows: list[int]) -> tuple[Array, list[int]]:
        """The sums and the count of replicates that are left when each fold in turn is taken out."""
        populations = done // self.sharing
        rests = self.sums[rows] - self.layers[1 : 1 + populations, rows]
        rests[:, :, SHIFT] = self.sums[rows, SHIFT]
        return rests, [done - self.sharing * len(range(fold, populations, FOLDS)) for fold in range(len(rests))]


@kernel
def _add_moments(data: Array, own_shift: bool, sums: Array) -> None:
    for row in range(data.shape[0]):
        t = sums[row]
        count, shift, s1, s2, s3, s4 = t[COUNT], t[SHIFT], t[S1], t[S2], t[S3], t[S4]
        for r in range(data.shape[1]):
            if abs(data[row, r]) < np.inf:
                if count == 0 and own_shift:
                    shift = data[row, r]
                d = data[row, r] - shift
                count, s1, s2, s3, s4 = count + 1, s1 + d, s2 + d * d, s3 + d * d * d, s4 + (d * d) * (d * d)
        t[COUNT], t[SHIFT], t[S1], t[S2], t[S3], t[S4] = count, shift, s1, s2, s3, s4


@kernel
def _add_intervals(data: Array, centres: Array, sizes: Array, intervals: Array, normal: float, sums: Array) -> None:
    """ROOTS and SQUARES are of half the interval over `normal`: the standard error, unless t is used."""
    for i in range(intervals.shape[0]):
        row, variance_row, critical_row = intervals[i, 0], intervals[i, 1], intervals[i, 2]
        t, shift = sums[variance_row], sums[row, SHIFT]
        count, covered, low, roots, squares = t[INTERVALS], t[COVERED], t[TOO_LOW], t[ROOTS], t[SQUARES]
        d1, d2, vd, vdd = t[D], t[DD], t[VD], t[VDD]
        for r in range(data.shape[1]):
            variance, error, d = data[variance_row, r], data[row, r] - centres[row], data[row, r] - shift
            if abs(variance) < np.inf:
                d1, d2, vd, vdd = d1 + d, d2 + d * d, vd + variance * d, vdd + variance * d * d
            stretch = data[critical_row, r] / normal if critical_row >= 0 else 1.0
            if 0 <= variance < np.inf and stretch > 0:
                root = stretch * np.sqrt(variance)
                half = normal * root + ROUNDING * sizes[row]
                covered, low = covered + (abs(error) <= half), low + (error < -half)
                count, roots, squares = count + 1, roots + root, squares + stretch * stretch * variance
        t[INTERVALS], t[COVERED], t[TOO_LOW], t[ROOTS], t[SQUARES] = count, covered, low, roots, squares
        t[D], t[DD], t[VD], t[VDD] = d1, d2, vd, vdd


@kernel
def _add_own_intervals(data: Array, centres: Array, intervals: Array, normal: float, sums: Array) -> None:
    for i in range(intervals.shape[0]):
        row, target_row, low_row, high_row = intervals[i, 0], intervals[i, 1], intervals[i, 2], intervals[i, 3]
        t = sums[low_row]
        for r in range(data.shape[1]):
            low, high = data[low_row, r], data[high_row, r]
            if low <= high:
                target = data[target_row, r] if target_row >= 0 else centres[row]
                allowance, root = ROUNDING * abs(target), (high - low) / (2 * normal)
                t[INTERVALS] += 1
                t[COVERED] += low - allowance <= target <= high + allowance
                t[TOO_LOW] += high + allowance < target
                t[ROOTS] += root
                t[SQUARES] += root * root


@kernel
def _add_pairs(data: Array, centres: Array, pairs: Array, sums: Array) -> None:
    for i in range(pairs.shape[0]):
        row, other = pairs[i, 0], pairs[i, 1]
        t = sums[row]
        for r in range(data.shape[1]):
            a, b = data[row, r] - centres[row], data[other, r] - centres[other]
            a, b = a * a, b * b
            if a + b < np.inf:
                t[PAIRS] += 1
                t[A] += a
                t[B] += b
                t[AA] += a * a
                t[BB] += b * b
                t[AB] += a * b
