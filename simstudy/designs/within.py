"""Any design, applied independently within each stratum of its `by` or its `plan`."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.designs.at_once import AtOnce, at_once
from simstudy.designs.base import Design, Stratum, check_design, checked_draw
from simstudy.designs.cluster import ClustersAtOnce
from simstudy.designs.parts import Parts, Piece, join_pieces
from simstudy.designs.sharing import notes_on_strata, scores_of, share_out, strata_in_words
from simstudy.designs.srswor import Srswor, draw_within
from simstudy.designs.wrapper import Wrapper
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams

_MOST_ROOM = 8


class Within(Wrapper, stream_name="Within"):
    draws_what: ClassVar[str] = "sampling units"

    def _strata(self, frame: Frame) -> Parts:
        if not (plan := self.inner.planned):
            return Parts.of(frame, self.inner.by or ())
        if self.inner.draws_what != "units":
            raise SimstudyError(f"design.plan counts units, and {self.label} draws {self.inner.draws_what}.")
        return frame.memo(("parts", plan.key), lambda: Parts(frame, plan.codes(frame), plan.labels))

    def _each(self, frame: Frame, n: int) -> Iterator[tuple[Design, Frame, int]]:
        """Each stratum's design, frame and n."""
        strata, sizes = self._strata(frame), self._n_by_stratum(frame, n).tolist()
        return zip(self.inner.in_strata(strata.labels), strata.frames(), sizes, strict=True)

    def _n_by_stratum(self, frame: Frame, n: int) -> Array:
        return frame.memo((self.inner.stream_key, "n_h", n), lambda: self._sample_sizes(self._strata(frame), n))

    def _sample_sizes(self, strata: Parts, n: int) -> Array:
        inner, frames = self.inner, strata.frames()
        units = [inner.sampling_units(each) for each in frames]
        counts = np.array([each.size for each in units])

        def scores() -> Array:
            return scores_of(
                inner,
                strata.labels,
                strata.sizes,
                counts,
                lambda: np.array([np.std(each.x, ddof=min(1, each.size - 1)) for each in units]),
                lambda: np.array([inner.size_of_units(each).mean() for each in frames]),
            )

        return np.array(share_out(inner, n, strata.labels, counts, scores), np.int64)

    def separate_strata(self, frame: Frame, n: int) -> list[Stratum]:
        strata = self._strata(frame)
        return [
            Stratum(design, part, strata.members(h), size, strata.labels[h])
            for h, (design, part, size) in enumerate(self._each(frame, n))
        ]

    def largest_n(self, frame: Frame) -> int:
        strata = self._strata(frame)
        return sum(self.inner.largest_n(strata.frame(h)) for h in range(len(strata)))

    def check(self, frame: Frame, n: int) -> None:
        for label, (design, part, size) in zip(self._strata(frame).labels, self._each(frame, n), strict=True):
            try:
                check_design(design, part, size)
            except SimstudyError as error:
                raise type(error)(f"In stratum {label}: {error}") from None

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        if type(self.inner) is Srswor:
            return self._simple_random(frame, n, streams)
        strata, rows = self._strata(frame), np.arange(len(streams))
        if together := self._at_once(frame, n):
            replicates, parts = np.divmod(np.arange(len(rows) * len(strata)), len(strata))
            batch = together.draw(frame, parts, streams.branches(parts, replicates))
            members = strata.order if isinstance(together, AtOnce) else None
            return join_pieces(frame, [Piece(batch, members, replicates, parts)], len(rows), len(strata))[0]
        pieces = [
            Piece(
                checked_draw(design, part, size, streams.branches(h)),
                strata.members(h),
                rows,
                np.full(len(rows), h),
            )
            for h, (design, part, size) in enumerate(self._each(frame, n))
        ]
        return join_pieces(frame, pieces, len(rows), len(strata))[0]

    def _at_once(self, frame: Frame, n: int) -> AtOnce | ClustersAtOnce | None:
        """It gives each stratum's sample the room of the largest, so very unequal ones are drawn in turn."""

        def compute() -> AtOnce | ClustersAtOnce | None:
            strata, takes = self._strata(frame), self._n_by_stratum(frame, n)
            if takes.max() > _MOST_ROOM * takes.mean():
                return None
            return at_once(self.inner, strata.frames(), takes) or ClustersAtOnce.of(self.inner, strata, takes)

        kinds = tuple(map(type, self.inner.with_inner_parts()))
        return frame.memo((kinds, self.inner.stream_key, "at once", n), compute)

    def _simple_random(self, frame: Frame, n: int, streams: Streams) -> Batch:
        """The same samples as from each stratum's own design, in one call."""
        strata, sample_sizes = self._strata(frame), self._n_by_stratum(frame, n)
        units = strata.order.take(draw_within(streams, strata.sizes, sample_sizes, own_streams=True))

        def stage() -> Stage:
            codes = frozen(np.repeat(np.arange(len(strata)), sample_sizes), np.int64)
            return Stage(
                stratum=codes, pi=frozen((sample_sizes / strata.sizes)[codes]), size=frozen(strata.sizes[codes])
            )

        selection = frame.memo((self.inner.stream_key, "stage", n), stage)
        return Batch(frame, units, selection.pi, stages=[selection])

    def probabilities(self, frame: Frame, n: int) -> Array | None:
        found = [design.probabilities(part, size) for design, part, size in self._each(frame, n)]
        known = [each for each in found if each is not None]
        if len(known) < len(found):
            return None
        pi = np.empty(frame.size)
        pi[self._strata(frame).order] = np.concatenate(known)
        return pi

    def closed_form_variance(self, frame: Frame, n: int) -> float | None:
        found = [design.closed_form_variance(part, size) for design, part, size in self._each(frame, n)]
        return None if None in found else float(sum(filter(None, found)))

    def stratum_labels(self, frame: Frame, n: int, batch: Batch) -> Array:
        strata = self._strata(frame)
        return np.array(strata.labels)[strata.codes[batch.units[0]]]

    def in_words(self, frame: Frame, n: int) -> str:
        strata = f"{len(self._strata(frame)):,} strata of {strata_in_words(self.inner)}"
        _, part, size = next(self._each(frame, n))
        return f"{self.inner.in_words(part, size)}, within the {strata}"

    def notes(self, frame: Frame, n: int) -> list[str]:
        inner = [note for design, part, size in self._each(frame, n) for note in design.notes(part, size)]
        return list(dict.fromkeys(inner)) + notes_on_strata(self.inner, frame, self._strata(frame).labels)

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return sum(design.replicate_cost(part, size) for design, part, size in self._each(frame, n))

    def sample_width(self, frame: Frame, n: int) -> int:
        return sum(design.sample_width(part, size) for design, part, size in self._each(frame, n))
