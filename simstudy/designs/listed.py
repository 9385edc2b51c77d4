"""Any design, drawn from a list that leaves some units out."""

from typing import ClassVar

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.designs.base import Stratum, check_design, checked_draw
from simstudy.designs.wrapper import Wrapper
from simstudy.samples.batch import Batch
from simstudy.samples.streams import Streams


class OnList(Wrapper, stream_name="OnList"):
    draws_what: ClassVar[str] = "listed sampling units"

    def _list(self, frame: Frame) -> tuple[Frame, Array]:
        """It as a frame, and the places of its units."""

        def compute() -> tuple[Frame, Array]:
            if not len(members := np.flatnonzero(np.asarray(self.inner.list_of(frame)))):
                raise SimstudyError(f"design.listed={self.inner.listed}: it holds for no unit.")
            return frame.take(members), members

        return frame.memo(("list", self.inner.listed), compute)

    def separate_strata(self, frame: Frame, n: int) -> list[Stratum]:
        listed, members = self._list(frame)
        strata = self.inner.stratified.separate_strata(listed, n)
        return [stratum._replace(members=members[stratum.members]) for stratum in strata]

    def largest_n(self, frame: Frame) -> int:
        return self.inner.stratified.largest_n(self._list(frame)[0])

    def check(self, frame: Frame, n: int) -> None:
        check_design(self.inner.stratified, self._list(frame)[0], n)

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        listed, members = self._list(frame)
        batch = checked_draw(self.inner.stratified, listed, n, streams)
        return batch.moved_to(frame, members.take(batch.units))

    def probabilities(self, frame: Frame, n: int) -> Array | None:
        listed, members = self._list(frame)
        pi = self.inner.stratified.probabilities(listed, n)
        return None if pi is None else np.bincount(members, pi, frame.size)

    def stratum_labels(self, frame: Frame, n: int, batch: Batch) -> Array | None:
        listed, members = self._list(frame)
        return self.inner.stratified.stratum_labels(
            listed, n, batch.moved_to(listed, np.searchsorted(members, batch.units))
        )

    def in_words(self, frame: Frame, n: int) -> str:
        listed = self._list(frame)[0]
        return f"{self.inner.stratified.in_words(listed, n)}, from a list of {listed.size / frame.size:.0%} of them"

    def notes(self, frame: Frame, n: int) -> list[str]:
        return self.inner.stratified.notes(self._list(frame)[0], n)

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return self.inner.stratified.replicate_cost(self._list(frame)[0], n)

    def sample_width(self, frame: Frame, n: int) -> int:
        return self.inner.stratified.sample_width(self._list(frame)[0], n)
