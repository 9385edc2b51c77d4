"""A variance estimator as a sum of squared totals of runs of units, which is the form that sparse values need.

A stage's estimator is Σ a [Σ c t² - (Σ c t)² / Σ c], over the groups of draws that it compares, where t is a draw's
total. It equals that of `variance.py` but for rounding.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Nesting, Stage, uncertain
from simstudy.samples.structure import Respondents, Stages, Structure

_SELECTIONS = ("high_entropy", "replacement", "poisson", "pooled", "neighbours", "paired")


class Runs(NamedTuple):
    """Σ coefficient (Σ weight z)², over the runs of units that have one code. Each array has shape (replicates, n).

    The units of a run have the same coefficient.
    """

    codes: Array
    weights: Array
    coefficients: Array


class Squares(NamedTuple):
    """Σ of_units z², and the sums over runs. A replicate that has no variance has NaN for all of `of_units`."""

    of_units: Array
    of_runs: tuple[Runs, ...] = ()

    def plus(self, other: "Squares") -> "Squares":
        return Squares(self.of_units + other.of_units, self.of_runs + other.of_runs)

    def rearranged(self, arrange: Callable[[Array], Array]) -> "Squares":
        return Squares(arrange(self.of_units), tuple(Runs(*map(arrange, each)) for each in self.of_runs))

    def among(self, kept: Array) -> "Squares":
        """For a z that is 0 for the other units, which then are not read."""
        return Squares(self.of_units * kept, tuple(each._replace(weights=each.weights * kept) for each in self.of_runs))


def squares_of(structure: Structure, *, residuals: bool = False) -> Squares | None:
    """The form of its `variances`, or None if they have no such form."""
    if type(structure) is Batch:
        return squares_of(structure.structure, residuals=residuals)
    if isinstance(structure, Respondents):
        return _of_respondents(structure, residuals)
    if not isinstance(structure, Stages) or not structure.stages:
        return None
    if any(stage.selection not in _SELECTIONS or stage.lonely == "adjust" for stage in structure.stages):
        return None
    by_stage = zip(structure.stages, structure.nestings, strict=True)
    return reduce(Squares.plus, (_of_stage(stage, nesting, residuals) for stage, nesting in by_stage))


def _of_respondents(structure: Respondents, residuals: bool) -> Squares | None:
    of_whole, phase = squares_of(structure.whole, residuals=residuals), structure.phase
    if of_whole is None or phase.groups is not None:
        return None
    of_response = Squares(phase.coefficients(structure.whole.uncounted(), structure.chances))
    of_kept = of_whole.plus(of_response).among(structure.kept)
    return of_kept.rearranged(lambda values: np.take_along_axis(values, structure.places, 1))


def _of_stage(stage: Stage, nesting: Nesting, residuals: bool) -> Squares:
    shape, selection = nesting.fraction.shape, stage.selection
    of_draws, of_groups = (Runs(np.full(shape, -1), np.zeros(shape), np.zeros(shape)) for _ in range(2))
    is_centred = not (selection == "poisson" or (residuals and selection == "pooled"))
    rule = _Rule(
        selection in ("pooled", "paired"), selection in ("neighbours", "paired"), is_centred, selection == "poisson"
    )
    lone, lone_with_reach = np.zeros((2, shape[0]))
    _fill(nesting, rule, of_draws, of_groups, lone, lone_with_reach)
    has_none = np.zeros(shape[0], bool) if stage.lonely in ("remove", "certainty") else lone_with_reach > 0
    if stage.lonely == "average":
        has_none = (lone > 0) & (lone == nesting.strata)
        for each in (of_draws, of_groups):
            each.coefficients[:] *= (nesting.strata / np.maximum(nesting.strata - lone, 1))[:, None]
    of_means = (of_groups,) if is_centred else ()
    if stage.cluster is None:
        squares = Squares(of_draws.coefficients, of_means)
    else:
        squares = Squares(np.zeros(shape), (of_draws, *of_means))
    squares.of_units[has_none] = np.nan
    return squares


class _Rule(NamedTuple):
    """A pooled stage has one correction for a stratum, in place of each draw's c."""

    is_pooled: bool
    in_pairs: bool
    is_centred: bool
    takes_lone_draws: bool


@kernel
def _fill(nesting: Nesting, rule: _Rule, of_draws: Runs, of_groups: Runs, lone: Array, lone_with_reach: Array) -> None:
    """The last two count each replicate's strata that have one uncertain draw."""
    for r in range(nesting.strata.shape[0]):
        edges, pi = nesting.stratum_edges[r], nesting.fraction[r]
        for h in range(nesting.strata[r]):
            first, last, scale = int(edges[h]), int(edges[h + 1]), nesting.reach[r, h]
            left, held = uncertain(pi, first, last), 0
            if left == 1 and not rule.takes_lone_draws:
                lone[r] += 1
                lone_with_reach[r] += scale > 0
                continue
            if rule.is_pooled and left:
                scale *= 1 - left / (nesting.size[r, h] - (last - first) + left)
            for d in range(first, last):
                if pi[d] < 1:
                    held, left = held + 1, left - 1
                    if left == 0 or (rule.in_pairs and held == 2 and left > 1):
                        a = scale * held / (held - 1) if rule.is_centred else scale
                        _fill_group(nesting, r, first, d + 1, a, rule.is_pooled, of_draws, of_groups)
                        first, held = d + 1, 0


@inner
def _fill_group(
    nesting: Nesting, r: int, first: int, last: int, a: float, is_pooled: bool, of_draws: Runs, of_groups: Runs
) -> None:
    pi, starts, sum_of_c = nesting.fraction[r], nesting.draw_edges[r], 0.0
    for d in range(first, last):
        if pi[d] < 1:
            sum_of_c += 1.0 if is_pooled else 1 - pi[d]
    for d in range(first, last):
        c = 0.0 if pi[d] >= 1 else 1.0 if is_pooled else 1 - pi[d]
        for i in range(np.uint64(starts[d]), np.uint64(starts[d + 1])):
            of_draws.codes[r, i], of_draws.weights[r, i], of_draws.coefficients[r, i] = d, 1.0, a * c
            of_groups.codes[r, i], of_groups.weights[r, i], of_groups.coefficients[r, i] = first, c, -a / sum_of_c
