"""Any design, applied independently within each stratum of its `by`."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.designs.base import Design, check_design, checked_draw
from simstudy.designs.parts import Parts, Piece, join_pieces
from simstudy.designs.sharing import cost_notes, scores_of, share_out, strata_in_words
from simstudy.samples.batch import Batch
from simstudy.samples.streams import Streams


class Within(Design, stream_name="Within"):
    inner_keys: ClassVar[tuple[str, ...]] = ("inner",)
    draws_what: ClassVar[str] = "sampling units"

    inner: Design

    def _strata(self, frame: Frame) -> Parts:
        return Parts.of(frame, self.inner.by or ())

    def _each(self, frame: Frame, n: int) -> Iterator[tuple[Frame, int]]:
        strata = self._strata(frame)
        sizes = frame.memo((self.inner.stream_key, "n_h", n), lambda: self._sample_sizes(strata, n))
        return ((strata.frame(h), size) for h, size in enumerate(sizes))

    def _sample_sizes(self, strata: Parts, n: int) -> list[int]:
        inner, frames = self.inner, [strata.frame(h) for h in range(len(strata))]
        units = [inner.sampling_units(each) for each in frames]

        def scores() -> Array:
            return scores_of(
                inner,
                strata.labels,
                lambda: np.array([np.std(each.x, ddof=min(1, each.size - 1)) for each in units]),
                lambda: np.array([inner.size_of_units(each).mean() for each in frames]),
            )

        return share_out(inner, n, strata.labels, np.array([each.size for each in units]), scores).tolist()

    def fixed_n(self) -> int | None:
        return self.inner.fixed_n()

    def with_replacement(self) -> bool:
        return self.inner.with_replacement()

    def largest_n(self, frame: Frame) -> int:
        strata = self._strata(frame)
        return sum(self.inner.largest_n(strata.frame(h)) for h in range(len(strata)))

    def check(self, frame: Frame, n: int) -> None:
        for label, (part, size) in zip(self._strata(frame).labels, self._each(frame, n), strict=True):
            try:
                check_design(self.inner, part, size)
            except SimstudyError as error:
                raise type(error)(f"In stratum {label}: {error}") from None

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        strata, rows = self._strata(frame), np.arange(len(streams))
        pieces = [
            Piece(
                checked_draw(self.inner, part, size, streams.branches(h)),
                strata.members(h),
                rows,
                np.full(len(rows), h),
            )
            for h, (part, size) in enumerate(self._each(frame, n))
        ]
        return join_pieces(frame, pieces, len(rows), len(strata))[0]

    def probabilities(self, frame: Frame, n: int) -> Array | None:
        found = [self.inner.probabilities(*each) for each in self._each(frame, n)]
        known = [each for each in found if each is not None]
        if len(known) < len(found):
            return None
        pi = np.empty(frame.size)
        pi[self._strata(frame).order] = np.concatenate(known)
        return pi

    def closed_form_variance(self, frame: Frame, n: int) -> float | None:
        found = [self.inner.closed_form_variance(*each) for each in self._each(frame, n)]
        return None if None in found else float(sum(filter(None, found)))

    def stratum_labels(self, frame: Frame, n: int, batch: Batch) -> Array:
        strata = self._strata(frame)
        return np.array(strata.labels)[strata.codes[batch.units[0]]]

    def in_words(self, frame: Frame, n: int) -> str:
        strata = f"{len(self._strata(frame)):,} strata of {strata_in_words(self.inner)}"
        return f"{self.inner.in_words(*next(self._each(frame, n)))}, within the {strata}"

    def notes(self, frame: Frame, n: int) -> list[str]:
        inner = [note for each in self._each(frame, n) for note in self.inner.notes(*each)]
        return list(dict.fromkeys(inner)) + cost_notes(self.inner, self._strata(frame).labels)

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return sum(self.inner.replicate_cost(*each) for each in self._each(frame, n))

    def sample_width(self, frame: Frame, n: int) -> int:
        return sum(self.inner.sample_width(*each) for each in self._each(frame, n))
