"""pps designs whose set-up for a size measure costs far more than a draw."""

from abc import abstractmethod
from typing import Any

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.frame import Frame
from simstudy.designs.pps import PpsDesign
from simstudy.samples.batch import Batch
from simstudy.samples.streams import Streams


class PreparedPps(PpsDesign):
    """The set-up for the design's own power is kept. A pilot's powers seldom recur, so theirs is not."""

    @abstractmethod
    def _prepare(self, frame: Frame, n: int, power: float) -> tuple[Array, Any]:
        """π in order of x, and what `_select` needs."""

    @abstractmethod
    def _select(self, states: Array, rows: Array, pi: Array, prepared: Any, positions: Array) -> None:
        """Fill these rows of `positions`, which already end with the certainty units."""

    def check(self, frame: Frame, n: int) -> None:
        self._own(frame, n)

    def _own(self, frame: Frame, n: int) -> tuple[Array, Any]:
        return frame.memo((self.stream_key, n, self.power), lambda: self._prepare(frame, n, self.power))

    def draw_with_powers(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        positions = np.tile(np.arange(frame.size - n, frame.size), (len(streams), 1))
        probabilities = np.empty(positions.shape)
        for power in np.unique(powers).tolist():
            rows = np.flatnonzero(powers == power)
            pi, prepared = self._own(frame, n) if power == self.power else self._prepare(frame, n, power)
            self._select(streams.states, rows, pi, prepared, positions)
            probabilities[rows] = pi[positions[rows]]
        return Batch(frame, self._sorted(frame, powers)[0].take(positions), probabilities)
