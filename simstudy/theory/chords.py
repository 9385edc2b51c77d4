"""Limits on variances as a linear program, for HiGHS."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.theory.variance_limits import ROUNDING, VarianceLimits

# HiGHS's tolerances are absolute, so the linear program has each limit as this number.
_LIMIT = 1e4


@contextlib.contextmanager
def _no_printing() -> Iterator[None]:
    """Some versions of HiGHS print a line of their own from C++, whatever their options say."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), 1)
        yield


class Chords(NamedTuple):
    """Each takes its stratum from `upper` units down to `lower`, starting from the sample sizes `top`.

    The program has a variable from 0 to 1 for each. As 1 / n is convex, it takes a stratum's chords in order.
    """

    problem: VarianceLimits
    stratum: Array
    lower: Array
    upper: Array
    top: Array

    @staticmethod
    def between(problem: VarianceLimits, corners: Array) -> "Chords":
        """`corners` has a column of sample sizes for each stratum, in any order."""
        corners = np.sort(corners.T)
        stratum, place = np.nonzero(np.diff(corners))
        return Chords(problem, stratum, corners[stratum, place], corners[stratum, place + 1], corners[:, -1])

    def fractional_optimum(self) -> tuple[Array, Array]:
        """The sample sizes, and the price of each limit."""
        savings, losses, room = self._program()
        if not len(savings):
            return self.top, np.zeros(len(room))
        result = linprog(-savings, _LIMIT * losses, _LIMIT * room, bounds=(0, 1))
        if result.status:
            raise SimstudyError(f"The solver found no allocation: {result.message}")
        return self._sample_sizes(result.x), _LIMIT * np.maximum(-result.ineqlin.marginals, 0)

    def whole_optimum(self, nodes: int) -> tuple[Array, float]:
        """The best sample sizes that a search of so many nodes finds, and a bound on the cost of any."""
        savings, losses, room = self._program()
        at_risk = np.flatnonzero(losses.sum(axis=1) > room)
        if not len(at_risk):
            best = self._sample_sizes(savings > 0)
            return best, self.problem.cost(best)
        scales = 1 / losses[at_risk].max(axis=1).toarray().ravel()
        scaled = sparse.csc_array(losses[at_risk].multiply(scales[:, None]))
        # SciPy 1.13's `milp` refuses indices of 64 bits.
        scaled.indices, scaled.indptr = scaled.indices.astype(np.int32), scaled.indptr.astype(np.int32)
        limits = LinearConstraint(scaled, ub=scales * room[at_risk])
        options = {"mip_rel_gap": 0, "node_limit": nodes}
        with _no_printing():
            result = milp(-savings, integrality=1, bounds=Bounds(0, 1), constraints=limits, options=options)
        if result.x is None:
            return self.top.copy(), -np.inf
        return self._sample_sizes(result.x > 0.5), self.problem.cost(self.top) + result.mip_dual_bound

    def _program(self) -> tuple[Array, Any, Array]:
        """What each chord saves in cost and adds to the shares, and the room that the shares have at the top."""
        problem, rise = self.problem, 1 / self.lower - 1 / self.upper
        pull = np.broadcast_to(problem.outside_pull, len(self.top))[self.stratum]
        savings = problem.costs[self.stratum] * (self.upper - self.lower) - pull * rise
        room = np.maximum(1 + ROUNDING / 2 - problem.shares(self.top), 0)
        return savings, sparse.csr_array(problem.slopes[:, self.stratum].multiply(rise)), room

    def _sample_sizes(self, taken: Array) -> Array:
        fewer = np.bincount(self.stratum, taken * (self.upper - self.lower), len(self.top))
        return self.top - (fewer.astype(np.int64) if taken.dtype == bool else fewer)
