"""A design's samples in the waves of a repeated survey."""

from collections.abc import Callable, Sequence

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError, in_wave
from simstudy.core.frame import Frame
from simstudy.designs import permanent
from simstudy.designs.base import Design, check_design
from simstudy.designs.rotation import Rotation
from simstudy.samples.batch import Batch
from simstudy.samples.overlap import Overlap
from simstudy.samples.streams import Streams


class OverWaves:
    """It checks the design on every wave's frame. Each batch's origin says which units its wave can hold."""

    def __init__(self, design: Design, frames: Sequence[Frame], n: int) -> None:
        self._design, self._frames, self._n = design, frames, n
        self._kind = "rotation" if design.general("rotation") else design.general("overlap") or "panel"
        if design.general("volunteer") and self._kind not in ("panel", "independent"):
            raise SimstudyError("design.volunteer=true: volunteers are a panel, or come anew with overlap=independent.")
        if design.general("id") and self._kind in ("rotation", "independent"):
            raise SimstudyError(f"design.id={design.id} has no effect on samples that rotate or are independent.")
        self._rotation = Rotation(design, frames, self._size(frames[0])) if self._kind == "rotation" else None
        for number, frame in enumerate(frames if self._kind not in ("panel", "rotation") else (), 1):
            with in_wave(number):
                check_design(design.whole, frame, self._size(frame))
        if self._kind in ("positive", "negative"):
            self._pi = [permanent.chances_of(design, frame, self._size(frame)) for frame in frames]
        if self._kind == "negative":
            self._starts = [np.zeros(frames[0].size)]
            for frame in frames[:-1]:
                self._starts.append(self._starts[-1] + permanent.steps_of(design, frame, self._size(frame)))

    def _size(self, frame: Frame) -> int:
        return self._n or self._design.whole.largest_n(frame)

    def notes(self) -> list[str]:
        return self._rotation.notes() if self._rotation else []

    def keeps_places(self) -> bool:
        """Whether it is a rotation in which each new draw takes the place of one that leaves."""
        return self._rotation is not None and self._rotation.kind == "rotation"

    def numbers_held(self) -> int:
        """For each replicate, beyond its samples."""
        return self._frames[0].size if self._kind in ("positive", "negative") else 0

    def draw(self, first: Callable[[], Batch], streams: Streams) -> tuple[list[Batch], Overlap]:
        """`first` makes the sample that a survey of one wave would have, from these streams."""
        design, frames = self._design, self._frames
        if self._kind == "panel":
            return self._while_listed([first()] * len(frames), design.list_of(frames[0])), Overlap("panel")
        if self._rotation:
            batches, overlap = self._rotation.draw(streams)
            return self._while_listed(list(map(design.finished, batches)), None), overlap
        if self._kind == "independent":
            later = (
                design.draw_in_full(frame, self._size(frame), streams.branches(-wave))
                for wave, frame in enumerate(frames[1:], 2)
            )
            batches, overlap = [first(), *later], Overlap("independent")
        else:
            batches, overlap = self._coordinated(streams)
        return [_covering(batch, design.list_of(frame)) for batch, frame in zip(batches, frames, strict=True)], overlap

    def _coordinated(self, streams: Streams) -> tuple[list[Batch], Overlap]:
        design, batches = self._design, []
        numbers = permanent.numbers_of(design, self._frames[0], streams)
        for frame in self._frames:
            batches.append(design.finished(permanent.draw_by_numbers(design, frame, self._size(frame), numbers)))
            if self._kind == "negative":
                numbers = permanent.with_sample_last(design, frame, self._size(frame), numbers)

        def dependence(wave: int, other: int) -> Array:
            units = batches[wave].units
            start = 0.0 if self._kind == "positive" else self._starts[other][units] - self._starts[wave][units]
            return permanent.dependence_of(self._pi[wave][units], self._pi[other][units], start)

        return batches, Overlap("coordinated", [batch.units for batch in batches], dependence)

    def _while_listed(self, batches: list[Batch], drawn_from: Array | None) -> list[Batch]:
        """A unit that is off a wave's list is not asked. It keeps its place with no weight, as variances need."""
        lists = [self._design.list_of(frame) for frame in self._frames]
        changes = any(not np.array_equal(np.asarray(each), np.asarray(lists[0])) for each in lists)
        waves = []
        for batch, frame, is_listed in zip(batches, self._frames, lists, strict=True):
            if changes and is_listed is not None:
                stages = tuple(stage.replace(pi=batch.pi) if stage.pi is None else stage for stage in batch.stages)
                pi = frozen(np.where(is_listed[batch.units], batch.pi, np.inf))
                batch = batch.replace(pi=pi, stages=stages, varies=True)
                is_listed = is_listed if drawn_from is None else is_listed & drawn_from
            waves.append(_covering(batch.replace(frame=frame), is_listed))
        return waves


def _covering(batch: Batch, is_listed: Array | None) -> Batch:
    return batch.replace(origin=batch.origin._replace(is_listed=is_listed))
