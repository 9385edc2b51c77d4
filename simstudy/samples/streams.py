"""One random stream for each replicate."""

from dataclasses import dataclass

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.sources import digest


@dataclass(frozen=True)
class Streams:
    """The random streams of a batch. `states` has shape (replicates, 4): one SFC64 state a row."""

    states: Array

    def __len__(self) -> int:
        return len(self.states)

    def generators(self) -> list[np.random.Generator]:
        """A NumPy generator for each replicate. Draw a replicate's sample from its own generator alone."""
        generators = []
        for state in self.states:
            bits = np.random.SFC64(0)
            bits.state = {**bits.state, "state": {"state": state}}
            generators.append(np.random.Generator(bits))
        return generators


def streams_for(definition: object, start: int, stop: int) -> Streams:
    """Replicate r starts from block r of the counter-based Philox generator, keyed by `definition`."""
    philox = np.random.Philox(key=int(digest(definition)[:32], 16), counter=start)
    return Streams(frozen(philox.random_raw(4 * (stop - start)).reshape(-1, 4), np.uint64))
