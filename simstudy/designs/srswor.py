"""Simple random sampling without replacement, within strata or not."""

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.compiled.random import branch, choose, state_of
from simstudy.core.arrays import Array
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.designs.by_numbers import ByNumbers, smallest
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams


class Srswor(Design, ByNumbers, stream_name="Srswor"):
    """Simple random sampling without replacement."""

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        units = draw_within(streams, np.array([frame.size]), np.array([n]))
        return Batch(frame, units, n / frame.size, stages=[Stage("pooled")])

    def selected(self, frame: Frame, n: int, numbers: Array) -> Array:
        return smallest(numbers, n)

    def with_sample_last(self, pi: Array, n: int, numbers: Array) -> Array:
        """The start moves to the last unit taken, which takes the old start's place. The gaps between the N + 1
        points on the circle are exchangeable, so the numbers are uniform still."""
        last = np.partition(numbers, n - 1, axis=1)[:, n - 1 : n]
        return (np.where(numbers == last, 0, numbers) - last) % 1

    def probabilities(self, frame: Frame, n: int) -> Array:
        return np.full(frame.size, n / frame.size)

    def closed_form_variance(self, frame: Frame, n: int) -> float:
        return frame.size * (frame.size / n - 1) * float(np.var(frame.y, ddof=min(1, frame.size - 1)))


def draw_within(streams: Streams, sizes: Array, sample_sizes: Array, *, own_streams: bool = False) -> Array:
    """Positions in a list sorted by stratum, shape (replicates, n), stratum after stratum.

    With `own_streams`, stratum h has the branch h of its replicate's stream.
    """
    out = np.empty((len(streams), sample_sizes.sum()), np.int64)
    _draw(streams.states, sizes, sample_sizes, own_streams, np.zeros(sizes.max(), np.uint8), out)
    return out


@kernel
def _draw(states: Array, sizes: Array, sample_sizes: Array, own_streams: bool, taken: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        state = state_of(states, r)
        first, filled = 0, 0
        for h in range(sizes.shape[0]):
            if own_streams:
                state = branch(state_of(states, r), h)
            state = choose(state, first, sizes[h], taken, out[r, filled : filled + sample_sizes[h]])
            first += sizes[h]
            filled += sample_sizes[h]
