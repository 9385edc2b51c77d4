"""A rotating sample of any design: one master sample in each stratum, split at random into the groups of all waves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError, first_few
from simstudy.core.frame import Frame
from simstudy.designs.base import Design, Stratum, check_design, checked_draw
from simstudy.designs.parts import Piece, join_pieces
from simstudy.designs.rotation_pattern import Pattern
from simstudy.samples.batch import Batch
from simstudy.samples.overlap import Kind, Overlap
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams


class _Plan(NamedTuple):
    """One stratum's. Its master sample has `size` draws, and the first `staying` of them are in every wave.

    `positions` has shape (waves, n), and says which of the draws fills each place. `is_certain` marks the
    units of the `certain` draws, which a sample of one wave would always hold.
    """

    stratum: Stratum
    size: int
    staying: int
    positions: Array
    is_certain: Array
    certain: int
    is_used_up: bool = False

    @property
    def shares(self) -> Array:
        """For each place, a draw's chance of being in any one wave, given that it is in the master sample."""
        n = self.stratum.n
        return np.where(np.arange(n) < self.staying, 1, (n - self.staying) / max(self.size - self.staying, 1))

    def shares_in_both(self, wave: int, other: int) -> Array:
        """For each place, the chance that its draw is in the other wave too."""
        is_in_both = np.isin(self.positions[wave], self.positions[other])[self.staying :]
        return np.append(np.ones(self.staying), np.full(len(is_in_both), is_in_both.sum() / max(len(is_in_both), 1)))


class Rotation:
    """The master sample is drawn from every unit that is on the list in some wave."""

    def __init__(self, design: Design, frames: Sequence[Frame], n: int) -> None:
        self._frame, self._waves, self._pattern = frames[0], len(frames), Pattern(design.rotation)
        if n % self._pattern.groups:
            lower = n - n % self._pattern.groups
            raise SimstudyError(
                f"n={n}: {self._pattern} has {self._pattern.groups} equal groups in each wave, so n must be a multiple "
                f"of that, such as {lower or self._pattern.groups}."
            )
        strata, self._plans, dealt = _strata_ever_listed(design, frames, n), list[_Plan](), 0
        for stratum in strata:
            self._plans.append(self._plan(stratum, dealt))
            dealt += stratum.n - self._plans[-1].certain
        if all(plan.staying == plan.size for plan in self._plans):
            raise SimstudyError(
                f"{self._pattern}: the frame has too few {design.draws_what} to replace any of the {n:,} in the sample."
            )
        self._draws_what = design.draws_what
        self.kind: Kind = "rotation" if self._pattern.keeps_places else "coordinated"
        firsts = np.cumsum([0, *(plan.size for plan in self._plans)])
        self._positions = np.hstack([first + plan.positions for first, plan in zip(firsts, self._plans, strict=False)])
        self._strata = np.repeat(np.arange(len(strata)), [stratum.n for stratum in strata])
        self._shares = np.concatenate([plan.shares for plan in self._plans])
        self._is_certain = np.zeros(self._frame.size, bool)
        for plan in self._plans:
            self._is_certain[plan.stratum.members] = plan.is_certain

    def _plan(self, stratum: Stratum, dealt: int) -> _Plan:
        design, n = stratum.design, stratum.n
        first_stage, draws, draw_of_unit = design.first_stage(stratum.frame)
        if any(isinstance(part, Design) and part.random_n for part in first_stage.with_inner_parts()):
            raise SimstudyError(
                f"{self._pattern} needs a design of fixed size. For Poisson samples, use design.overlap=negative."
            )
        pi = None if design.with_replacement() else first_stage.probabilities(draws, n)
        is_certain = np.zeros(draws.size, bool) if pi is None else pi >= 1
        certain = int(is_certain.sum())
        if (n - certain) % self._pattern.groups and not self._pattern.keeps_places:
            raise SimstudyError(
                f"{self._pattern}: with this pattern, what rotates in each stratum must be a multiple of its "
                f"{self._pattern.groups} groups, and one has {n - certain}. Set design.sizes."
            )
        positions = self._pattern.positions(self._waves, n - certain, dealt)
        needed = int(positions.max(initial=-1)) + 1
        available = needed if design.with_replacement() else draws.size - certain
        if is_used_up := needed > available:
            positions = self._pattern.within(positions, available)
        staying, rotating = certain, int(positions.max(initial=-1)) + 1
        if rotating == n - certain or (np.diff(np.sort(positions)) == 0).any():
            staying, rotating, positions = n, 0, positions[:, :0]
        else:
            check_design(design, stratum.frame, staying + rotating)
        return _Plan(
            stratum,
            size=staying + rotating,
            staying=staying,
            positions=np.hstack([np.tile(np.arange(staying), (self._waves, 1)), staying + positions]),
            is_certain=is_certain[draw_of_unit],
            certain=certain,
            is_used_up=is_used_up,
        )

    def notes(self) -> list[str]:
        def where(plans: list[_Plan]) -> str:
            labels = first_few(plan.stratum.label for plan in plans)
            return f"in the strat{'a' if plans[1:] else 'um'} {labels}" if labels else "in the frame"

        notes, used_up = [], [plan for plan in self._plans if plan.is_used_up]
        if fixed := [plan for plan in used_up if plan.staying == plan.size]:
            notes.append(
                f"Warning: there are too few {self._draws_what} {where(fixed)} to rotate, so the sample stays."
            )
        if reused := [plan for plan in used_up if plan.staying < plan.size]:
            notes.append(f"The rotation uses up the {self._draws_what} {where(reused)}, so they come round again.")
        if flattened := sum(map(_too_large_for_the_master, self._plans)):
            notes.append(
                f"Warning: all the rotation's groups are drawn together, and {flattened:,} {self._draws_what} are so "
                "large that they are certain to be in one. Their chance in a wave is less than in proportion to size."
            )
        return notes

    def draw(self, streams: Streams) -> tuple[list[Batch], Overlap]:
        rows = np.arange(len(streams))
        pieces = [
            Piece(
                checked_draw(plan.stratum.design, plan.stratum.frame, plan.size, streams.branches(h)),
                plan.stratum.members,
                rows,
                np.full(len(rows), h),
            )
            for h, plan in enumerate(self._plans)
        ]
        master = join_pieces(self._frame, pieces, len(rows), len(pieces))[0]
        edges = master.nestings()[0].draw_edges[:, : sum(plan.size for plan in self._plans) + 1].astype(np.int64)
        order = self._shuffled(master, edges, streams.branches(len(pieces)))
        waves = [_units_of_draws(edges, order[:, positions]) for positions in self._positions]
        batches = [self._wave(master, *each) for each in waves]

        def dependence(wave: int, other: int) -> Array:
            in_both = np.concatenate([plan.shares_in_both(wave, other) for plan in self._plans])
            return in_both[waves[wave].places] / batches[wave].stages[0].pi

        return batches, Overlap(self.kind, [each.units for each in waves], dependence)

    def _shuffled(self, master: Batch, edges: Array, streams: Streams) -> Array:
        """The master's draws in a random order within each stratum, after those that are certain."""
        strata = np.repeat(np.arange(len(self._plans)), [plan.size for plan in self._plans])
        is_certain = self._is_certain[np.take_along_axis(master.units, edges[:, :-1], 1)]
        uniforms = streams.uniforms(np.broadcast_to(np.arange(len(strata)), is_certain.shape))
        return np.argsort(2 * strata + np.where(is_certain, 0, 0.5 + uniforms), axis=1, kind="stable")

    def _wave(self, master: Batch, units: Array, places: Array, sizes: Array) -> Batch:
        def from_master(values: Array) -> Array:
            return np.take_along_axis(values, units, 1)

        first, *later = (
            _as_if_unordered(stage.replace(balancing=None, imbalance=None, coordinates=None), from_master)
            for stage in master.stages
        )
        shares = self._shares[places]
        first = first.replace(stratum=self._strata[places], pi=first.pi * shares)
        return Batch(
            self._frame,
            from_master(master.units),
            from_master(master.pi) * shares,
            sizes=sizes if master.varies or first.cluster is not None else None,
            stages=[first if first.cluster is None else first.replace(cluster=places), *later],
            failed=master.failed,
            cost=None if master.cost is None else master.cost * len(self._strata) / (self._positions.max() + 1),
        )


def _strata_ever_listed(design: Design, frames: Sequence[Frame], n: int) -> list[Stratum]:
    if design.general("listed") is None:
        return design.whole.separate_strata(frames[0], n)
    members = np.flatnonzero(np.any([np.asarray(design.list_of(frame)) for frame in frames], axis=0))
    strata = design.stratified.separate_strata(frames[0].take(members), n)
    return [stratum._replace(members=members[stratum.members]) for stratum in strata]


def _too_large_for_the_master(plan: _Plan) -> int:
    """The draws whose chance of being in the master sample would exceed 1."""
    first_stage, draws, _ = plan.stratum.design.first_stage(plan.stratum.frame)
    pi = first_stage.probabilities(draws, plan.stratum.n)
    if pi is None or plan.staying == plan.size or plan.stratum.design.with_replacement():
        return 0
    return int(np.sum((pi < 1) & (pi > plan.shares[-1] * (1 + 1e-9))))


class _Wave(NamedTuple):
    """Each unit's place in the master sample, and its draw's place in the wave. `sizes` count the units."""

    units: Array
    places: Array
    sizes: Array


def _units_of_draws(edges: Array, draws: Array) -> _Wave:
    starts = np.take_along_axis(edges, draws, 1)
    counts = np.take_along_axis(edges, draws + 1, 1) - starts
    sizes = counts.sum(axis=1)
    units, places = np.zeros((2, len(draws), sizes.max()), np.int64)
    present, counts = np.arange(sizes.max()) < sizes[:, None], counts.ravel()
    units[present] = np.repeat(starts.ravel() - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
    places[present] = np.repeat(np.tile(np.arange(draws.shape[1]), len(draws)), counts)
    return _Wave(units, places, sizes)


def _as_if_unordered(stage: Stage, from_master: Callable[[Array], Array]) -> Stage:
    """A random part of an ordered or a balanced sample is neither, so it gets Hájek's variance."""
    selection = "replacement" if stage.selection == "replacement" else "high_entropy"
    return stage.replace(selection=selection, **{name: from_master(values) for name, values in stage.arrays().items()})
