"""One design in many strata or clusters, by one call to a kernel. It draws the samples that a loop over them would."""

from collections.abc import Sequence
from typing import Protocol, cast

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.compiled.random import choose, state_of
from simstudy.core.arrays import Array
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.designs.pps import PpsDesign
from simstudy.designs.ppswor import MOST_SHUFFLED, Ppswor, Systematic, SystematicInParts
from simstudy.designs.srswor import Srswor
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Selection, Stage
from simstudy.samples.streams import Streams


class _Selector(Protocol):
    selection: Selection

    def select(self, states: Array, parts: Array, places: Array, pi: Array) -> None:
        """Fill the start of row j with a sample from the part parts[j]: its places in that part, and their π."""


class AtOnce:
    """Part k is `frames[k]`, and has a sample of `takes[k]`."""

    def __init__(self, selector: _Selector, frames: Sequence[Frame], takes: Array) -> None:
        self._selector, self._takes = selector, takes
        self._sizes = np.array([each.size for each in frames])
        self._starts = np.cumsum(self._sizes) - self._sizes

    def draw(self, whole: Frame, parts: Array, streams: Streams) -> Batch:
        """Row j is drawn from the part parts[j] by stream j. Its units are places in the parts laid end to end."""
        takes = self._takes[parts]
        shape = (len(parts), int(takes.max()))
        places, pi = np.zeros(shape, np.int64), np.ones(shape)
        self._selector.select(streams.states, parts, places, pi)
        places += self._starts[parts, None]
        stage = Stage(self._selector.selection, pi=pi, size=self._sizes[parts, None])
        return Batch(whole, places, pi, stages=[stage]).replace(sizes=takes)


def at_once(design: Design, frames: Sequence[Frame], takes: Array) -> AtOnce | None:
    """None if the design has no kernel for it. It is the design's `draw`, without what the general keys add."""
    if type(design) is Srswor:
        return AtOnce(_SimpleRandom(frames, takes), frames, takes)
    if type(design) in (Ppswor, Systematic) and max(each.size for each in frames) <= MOST_SHUFFLED:
        return AtOnce(SystematicInParts(cast(PpsDesign, design), frames, takes), frames, takes)
    return None


def is_plain(design: Design) -> bool:
    """Whether its general keys leave the selection to `draw`."""
    return design.whole is design and not design.has_permanent_numbers() and not design.general("volunteer")


class _SimpleRandom:
    selection: Selection = "high_entropy"

    def __init__(self, frames: Sequence[Frame], takes: Array) -> None:
        self._sizes, self._takes = np.array([each.size for each in frames]), takes

    def select(self, states: Array, parts: Array, places: Array, pi: Array) -> None:
        sizes, takes = self._sizes[parts], self._takes[parts]
        _choose(states, sizes, takes, np.zeros(sizes.max(), np.uint8), places)
        pi[:] = (takes / sizes)[:, None]


@kernel
def _choose(states: Array, sizes: Array, takes: Array, taken: Array, out: Array) -> None:
    for j in range(out.shape[0]):
        choose(state_of(states, j), 0, sizes[j], taken, out[j, : takes[j]])
