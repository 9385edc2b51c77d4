"""The sample within each selected cluster."""

from functools import cached_property

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.compiled.random import below, choose, state_of
from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError
from simstudy.designs.at_once import AtOnce, at_once, is_plain
from simstudy.designs.base import Design, check_design
from simstudy.designs.parts import Parts, Piece, join_pieces
from simstudy.designs.srswor import Srswor
from simstudy.designs.unrestricted import Census, Srswr
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams
from simstudy.theory.allocation import stratum_sds


class Subsampling:
    """Any design, run on each cluster's own frame. `takes` has its n in each cluster."""

    def __init__(self, design: Design, take: int, clusters: Parts) -> None:
        self.design, self.clusters = design, clusters
        counts = self._counts()
        self.takes = np.full(len(counts), take) if design.with_replacement() else np.minimum(counts, take)
        if design.fixed_n() == 0:
            self.takes = counts
        # Roughly the units and the microseconds of one draw, where larger clusters are likelier.
        self.width = 1 + int(np.average(self.takes / counts * clusters.sizes, weights=clusters.sizes))
        self.cost = 0.05 * self.width + self._check()

    def _counts(self) -> Array:
        return np.array([self.design.whole.largest_n(self.clusters.frame(k)) for k in range(len(self.clusters))])

    def _check(self) -> float:
        """Returns the microseconds that a draw spends outside kernels."""
        for k, label in enumerate(self.clusters.labels):
            try:
                check_design(self.design.whole, self.clusters.frame(k), int(self.takes[k]))
            except SimstudyError as error:
                raise type(error)(f"In cluster {label}: {error}") from None
        return 2.0 if self._at_once is None else 0.003 * float(self.clusters.sizes.mean())

    @cached_property
    def _at_once(self) -> AtOnce | None:
        return at_once(self.design, self.clusters.frames(), self.takes) if is_plain(self.design) else None

    def draw(self, chosen: Batch, streams: Streams) -> tuple[Batch, Array]:
        """The units, with their chances within their clusters, and the number of the draw that each belongs to."""
        rows, slots = np.nonzero(chosen.present)
        picks, whole = chosen.units[rows, slots], self.clusters.whole
        if self._at_once and len(picks):
            batch = self.design.finished(self._at_once.draw(whole, picks, streams.branches(slots, rows)))
            return join_pieces(whole, [Piece(batch, self.clusters.order, rows, slots)], *chosen.units.shape)
        order, pieces = np.argsort(picks, kind="stable"), []
        # Where no replicate has a cluster, a piece for no replicate still shows the stages.
        for same in np.split(order, np.flatnonzero(np.diff(picks[order])) + 1):
            k = int(picks[same[0]]) if len(same) else 0
            own = streams.branches(slots[same], rows[same]) if len(same) else streams
            batch = self.design.draw_in_full(self.clusters.frame(k), int(self.takes[k]), own)
            if not len(same):
                batch = batch.replace(sizes=np.zeros(len(batch), np.int64))
                pieces.append(Piece(batch, self.clusters.members(k), np.arange(len(batch)), batch.sizes))
            elif batch.sizes.min() == 0:
                raise SimstudyError(f"design.second drew no unit from cluster {self.clusters.labels[k]}.")
            else:
                pieces.append(Piece(batch, self.clusters.members(k), rows[same], slots[same]))
        return join_pieces(whole, pieces, *chosen.units.shape)

    def variances(self) -> Array | None:
        """That of each cluster's estimated total of y."""
        found = []
        for k, take in enumerate(self.takes.tolist()):
            found.append(self.design.whole.closed_form_variance(self.clusters.frame(k), take))
            if found[-1] is None:
                return None
        return np.array(found)


class _EqualChances(Subsampling):
    """srswor, srswr or all: one kernel serves every cluster."""

    def _counts(self) -> Array:
        return self.clusters.sizes

    def _check(self) -> float:
        return 0.0

    def draw(self, chosen: Batch, streams: Streams) -> tuple[Batch, Array]:
        clusters, replacing = self.clusters, self.design.with_replacement()
        sizes = (self.takes[chosen.units] * chosen.present).sum(axis=1)
        shape = (len(chosen), max(int(sizes.max()), 1))
        units, slots, pi = np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.ones(shape)
        taken = np.zeros(clusters.sizes[chosen.units].max(), np.uint8)
        plan = (clusters.order, clusters.edges, frozen(self.takes, np.int64), replacing, taken)
        _draw(streams.states, chosen.units, chosen.sizes, *plan, units, slots, pi)
        stages = (
            [] if isinstance(self.design, Census) else [Stage("replacement" if replacing else "high_entropy", pi=pi)]
        )
        batch = Batch(clusters.whole, units, pi, stages=stages).replace(sizes=sizes)
        return self.design.finished(batch), slots

    def variances(self) -> Array:
        sizes = self.clusters.sizes
        spread = stratum_sds(self.clusters.whole.y, self.clusters.codes, sizes) ** 2
        return spread * sizes * (sizes - (1 if self.design.with_replacement() else self.takes)) / self.takes


def has_equal_chances(design: Design) -> bool:
    return type(design) in (Srswor, Srswr) and design.whole is design


def subsampling(design: Design, take: int, clusters: Parts) -> Subsampling:
    equal = has_equal_chances(design) or type(design) is Census
    return (_EqualChances if equal else Subsampling)(design, take, clusters)


@kernel
def _draw(
    states: Array,
    picks: Array,
    counts: Array,
    order: Array,
    edges: Array,
    takes: Array,
    replacing: bool,
    taken: Array,
    units: Array,
    slots: Array,
    pi: Array,
) -> None:
    for r in range(units.shape[0]):
        state, at = state_of(states, r), 0
        for slot in range(counts[r]):
            first, take = edges[picks[r, slot]], takes[picks[r, slot]]
            size = edges[picks[r, slot] + 1] - first
            if take < size and not replacing:
                state = choose(state, 0, size, taken, units[r, at : at + take])
            for i in range(at, at + take):
                place = units[r, i] if take < size else i - at
                if replacing:
                    place, state = below(state, size)
                units[r, i], slots[r, i], pi[r, i] = first + place, slot, take / size
            at += take
        # On a large frame each look-up waits for memory. In a loop of their own, they wait together.
        for i in range(at):
            units[r, i] = order[units[r, i]]
