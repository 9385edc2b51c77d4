"""How a sample was selected, stage by stage."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array, frozen

# docs/python.md gives the variance estimator of each.
Selection = Literal[
    "high_entropy", "replacement", "poisson", "neighbours", "balanced", "pooled", "paired", "inverse", "local"
]
# What becomes of a stratum that has one uncertain draw.
Lonely = Literal["flag", "remove", "certainty", "adjust", "average", "collapse"]
_BY_UNIT = ("stratum", "cluster", "pi", "size", "balancing", "imbalance", "coordinates")


@dataclass(frozen=True)
class Stage:
    """One stage of selection. Each array broadcasts to the batch's shape (replicates, n).

    The units of a stratum stand together, and so do those of a cluster, within the cluster of the stage
    above. `stratum` and `cluster` are codes that change where a new one begins; a cluster that is drawn
    twice has two codes. With no `cluster`, each unit was drawn on its own.

    `pi` is the chance of selection at this stage, or the expected number of draws: by default the batch's.
    `size` is the number of units that the stratum was drawn from: by default the frame's. `balancing` has
    shape (replicates, n, variables), and `imbalance` is by how much the stratum's estimate of each misses its
    total. Without `fpc`, the variance is that of draws from an endless population.

    A `local` stage has `coordinates`, with a last axis like `balancing`, and compares each draw with its `neighbours`.
    """

    selection: Selection = "high_entropy"
    stratum: Any = None
    cluster: Any = None
    pi: Any = None
    size: Any = None
    balancing: Any = None
    lonely: Lonely = "flag"
    imbalance: Any = None
    fpc: bool = True
    coordinates: Any = None
    neighbours: int = 3

    def arrays(self) -> dict[str, Array]:
        """The arrays that are given, each with two axes or more."""
        return {name: np.atleast_2d(getattr(self, name)) for name in _BY_UNIT if getattr(self, name) is not None}

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def take(self, rows: Array, width: int) -> Self:
        """For these replicates, and their first `width` places. An array with one row serves them all."""
        arrays = {name: values[rows] if len(values) > 1 else values for name, values in self.arrays().items()}
        return self.replace(**{name: values[:, :width] for name, values in arrays.items()})


class Nesting(NamedTuple):
    """A stage as runs, with a row for each replicate.

    Of the `strata[r]` strata, h holds the draws from stratum_edges[r, h], and draw d the units from
    draw_edges[r, d], each up to the next edge. `fraction` is a draw's π, or 0 with replacement. `reach` is
    the product of the fractions above a stratum: the share of its variance that no earlier stage counts.
    """

    strata: Array
    stratum_edges: Array
    draw_edges: Array
    fraction: Array
    size: Array
    reach: Array


def nest(stages: tuple[Stage, ...], sizes: Array, pi: Array, frame_size: int) -> list[Nesting]:
    replicates, width = pi.shape
    nestings: list[Nesting] = []
    for stage in stages:
        edges, values = np.empty((2, replicates, width + 1), np.int32), np.empty((3, replicates, width))
        nesting = Nesting(np.empty(replicates, np.int64), *edges, *values)
        codes = [
            frozen(np.atleast_2d(0 if each is None else each), np.int64) for each in (stage.stratum, stage.cluster)
        ]
        fraction = pi if stage.pi is None else stage.pi
        if stage.selection == "replacement" or not stage.fpc:
            fraction = 0.0
        elif stage.selection == "local":
            # Its variance has no correction, and so counts all that happens within a draw that is left to chance.
            fraction = np.asarray(fraction) >= 1
        size = frame_size if stage.size is None else stage.size
        numbers = [frozen(np.atleast_2d(each)) for each in (fraction, size if stage.fpc else np.inf)]
        above = nestings[-1] if nestings else nesting
        _nest(sizes, not nestings, above, *codes, stage.cluster is None, *numbers, nesting)
        if stage.lonely == "collapse" and not nestings:
            _collapse(nesting)
        nestings.append(nesting)
    return nestings


def use_ultimate_clusters(stages: Sequence[Stage], nestings: Sequence[Nesting]) -> Array:
    """A later stage with one draw in a cluster shows no spread. The clusters' totals hold it all the same.

    So in such a replicate, the first draws that were left to chance count as made with replacement, and later
    stages add nothing. A certain cluster with one draw in it counts among them. It changes the nestings, and returns
    which replicates those are.
    """
    lone = np.zeros(len(nestings[0].strata), np.bool_)
    for number in range(len(stages) - 1, 0, -1):
        if stages[number].lonely in ("flag", "collapse"):
            _pass_lone_draws_up(nestings[number], nestings[number - 1], lone)
    for nesting in nestings if lone.any() else ():
        nesting.fraction[lone] = nesting.fraction[lone] >= 1
    for above, nesting in itertools.pairwise(nestings if lone.any() else ()):
        _reach_again(above, nesting, lone)
    return lone


def lonely_remedies(stages: Sequence[Stage], nestings: Sequence[Nesting]) -> set[str]:
    """The `lonely` of each stage that has a stratum with one draw, in the first replicate."""
    found: set[str] = set()
    for stage, nesting in zip(stages, nestings, strict=True):
        strata = nesting.strata[0]
        edges = nesting.stratum_edges[0, : strata + 1]
        by_chance = np.diff(np.append(0, np.cumsum(nesting.fraction[0, : edges[-1]] < 1))[edges])
        if stage.selection != "poisson" and ((by_chance == 1) & (nesting.reach[0, :strata] > 0)).any():
            found.add(stage.lonely)
    return found


@inner
def _mask(values: Array) -> Any:
    """What keeps a place in a row of an array that is broadcast: 0 if the row has one value."""
    return np.uint64(-1 if values.shape[1] > 1 else 0)


@kernel
def _nest(
    sizes: Array,
    first: bool,
    above: Nesting,
    stratum: Array,
    cluster: Array,
    by_unit: bool,
    fraction: Array,
    size: Array,
    out: Nesting,
) -> None:
    s, c, f, z = _mask(stratum), _mask(cluster), _mask(fraction), _mask(size)
    for r in range(sizes.shape[0]):
        strata, clusters = stratum[min(r, stratum.shape[0] - 1)], cluster[min(r, cluster.shape[0] - 1)]
        fractions, stratum_sizes = fraction[min(r, fraction.shape[0] - 1)], size[min(r, size.shape[0] - 1)]
        draw_edges, own_fractions = out.draw_edges[r], out.fraction[r]
        h = d = 0
        for outer in range(1 if first else above.strata[r]):
            low, high = (0, 1) if first else (above.stratum_edges[r, outer], above.stratum_edges[r, outer + 1])
            for parent in range(low, high):
                start, stop = (0, sizes[r]) if first else (above.draw_edges[r, parent], above.draw_edges[r, parent + 1])
                reach = 1.0 if first else above.reach[r, outer] * above.fraction[r, parent]
                while start < stop:
                    end = start + 1 if s else stop
                    while end < stop and strata[np.uint64(end)] == strata[np.uint64(start)]:
                        end += 1
                    out.stratum_edges[r, h], out.size[r, h], out.reach[r, h] = (
                        d,
                        stratum_sizes[np.uint64(start) & z],
                        reach,
                    )
                    if by_unit and end - start > 16:
                        _one_draw_each(start, end, fractions, draw_edges[d:], own_fractions[d:])
                        d += end - start
                    else:
                        before = clusters[np.uint64(start) & c] - 1
                        for i in range(np.uint64(start), np.uint64(end)):
                            if by_unit or clusters[i & c] != before:
                                draw_edges[np.uint64(d)], own_fractions[np.uint64(d)] = i, fractions[i & f]
                                before, d = clusters[i & c], d + 1
                    h, start = h + 1, end
        out.strata[r], out.stratum_edges[r, h], draw_edges[d] = h, d, sizes[r]


@inner
def _one_draw_each(start: int, end: int, given: Array, edges: Array, fractions: Array) -> None:
    for i in range(end - start):
        edges[i] = start + i
    if given.shape[0] == 1:
        for i in range(end - start):
            fractions[i] = given[0]
    else:
        own = given[start:end]
        for i in range(end - start):
            fractions[i] = own[i]


@inner
def uncertain(fraction: Array, first: int, last: int) -> int:
    """The number of draws in a range that were left to chance."""
    count = 0
    for d in range(first, last):
        count += fraction[d] < 1
    return count


@inner
def _parent(above: Nesting, nesting: Nesting, r: int, h: int) -> int:
    """The draw of the stage above in which stratum h lies."""
    starts = above.draw_edges[r, : above.stratum_edges[r, above.strata[r]]]
    return int(np.searchsorted(starts, nesting.draw_edges[r, nesting.stratum_edges[r, h]], side="right")) - 1


@kernel
def _pass_lone_draws_up(nesting: Nesting, above: Nesting, out: Array) -> None:
    for r in range(out.shape[0]):
        edges = nesting.stratum_edges[r]
        for h in range(nesting.strata[r]):
            if nesting.reach[r, h] > 0 and uncertain(nesting.fraction[r], edges[h], edges[h + 1]) == 1:
                out[r] = True
                above.fraction[r, _parent(above, nesting, r, h)] = 0.0


@kernel
def _reach_again(above: Nesting, nesting: Nesting, rows: Array) -> None:
    for r in range(rows.shape[0]):
        for h in range(nesting.strata[r] if rows[r] else 0):
            parent = _parent(above, nesting, r, h)
            outer = np.searchsorted(above.stratum_edges[r, : above.strata[r]], parent, side="right") - 1
            nesting.reach[r, h] = above.reach[r, outer] * above.fraction[r, parent]


@kernel
def _collapse(nesting: Nesting) -> None:
    """Join a stratum that has one uncertain draw to the next, or the last such to the one before."""
    for r in range(nesting.strata.shape[0]):
        edges, fraction, kept = nesting.stratum_edges[r], nesting.fraction[r], 0
        for h in range(1, nesting.strata[r] + 1):
            if h == nesting.strata[r] or uncertain(fraction, edges[kept], edges[h]) != 1:
                kept += 1
                edges[kept] = edges[h]
        while kept > 1 and uncertain(fraction, edges[kept - 1], edges[kept]) == 1:
            kept -= 1
            edges[kept] = edges[kept + 1]
        nesting.strata[r] = kept


def degrees_of_freedom(stages: Sequence[Stage], nestings: Sequence[Nesting]) -> Array:
    """First-stage draws less strata, where a certainty cluster is a stratum and a pair of neighbours is one."""
    out = np.zeros(len(nestings[0].strata))
    for stage, nesting in zip(stages, nestings, strict=True):
        _add_freedom(nesting, stage.selection in ("neighbours", "paired"), out)
    return out


@kernel
def _add_freedom(nesting: Nesting, in_pairs: bool, out: Array) -> None:
    for r in range(out.shape[0]):
        for h in range(nesting.strata[r]):
            m = uncertain(nesting.fraction[r], nesting.stratum_edges[r, h], nesting.stratum_edges[r, h + 1])
            if m and nesting.reach[r, h] >= 1:
                out[r] += m - max(m // 2, 1) if in_pairs else m - 1
