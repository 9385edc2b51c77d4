"""One random stream for each replicate."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.compiled.random import branch, state_of, uniform_for
from simstudy.core.arrays import Array, frozen
from simstudy.core.sources import digest


@dataclass(frozen=True)
class Streams:
    """The random streams of a batch. `states` has shape (replicates, 4): one SFC64 state a row."""

    states: Array

    def __len__(self) -> int:
        return len(self.states)

    def branches(self, numbers: Array | int, rows: Array | None = None) -> "Streams":
        """For each of these replicates, or for all, a further stream that its number decides."""
        states = self.states if rows is None else frozen(self.states[rows], np.uint64)
        out = np.empty(states.shape, np.uint64)
        _branch(states, frozen(np.broadcast_to(numbers, len(states)), np.int64), out)
        return Streams(frozen(out, np.uint64))

    def uniforms(self, numbers: Array) -> Array:
        """Shape (replicates, n). Within a replicate, the same number always gets the same uniform."""
        out = np.empty(numbers.shape)
        _uniforms(self.states, frozen(numbers, np.int64), out)
        return out

    def generators(self) -> list[np.random.Generator]:
        """A NumPy generator for each replicate. Draw a replicate's sample from its own generator alone."""
        generators = []
        for state in self.states:
            bits = np.random.SFC64(0)
            bits.state = {**bits.state, "state": {"state": state}}
            generators.append(np.random.Generator(bits))
        return generators


class _Spare(threading.local):
    """A generator for each thread. Giving one a new state is several times as fast as making one."""

    def __init__(self) -> None:
        self.philox: Any = np.random.Philox(0)
        self.new_state = self.philox.state


_SPARE = _Spare()


def streams_for(definition: object, start: int, stop: int) -> Streams:
    """Replicate r starts from block r of the counter-based Philox generator, keyed by `definition`."""
    philox, (high, low) = _SPARE.philox, divmod(int(digest(definition)[:32], 16), 2**64)
    philox.state = _SPARE.new_state | {"state": {"counter": (start, 0, 0, 0), "key": (low, high)}}
    return Streams(frozen(philox.random_raw(4 * (stop - start)).reshape(-1, 4), np.uint64))


@kernel
def _branch(states: Array, numbers: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        out[r, 0], out[r, 1], out[r, 2], out[r, 3] = branch(state_of(states, r), numbers[r])


@kernel
def _uniforms(states: Array, numbers: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        state = state_of(states, r)
        for i in range(out.shape[1]):
            out[r, i] = uniform_for(state, numbers[r, i])
