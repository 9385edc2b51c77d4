"""What a strategy is, and the draws that it works with."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import ClassVar

import numpy as np

from simstudy.core.component import Component
from simstudy.core.frame import Frame
from simstudy.core.memo import Memo
from simstudy.designs.base import Design
from simstudy.samples.batch import Batch
from simstudy.samples.streams import Streams, streams_for


def _streams(memo: Memo, definition: list[object], replicates: range, role: str) -> Streams:
    return memo(role, lambda: streams_for([*definition, role], replicates.start, replicates.stop))


class Draws:
    """A range of replicates of one design and n on one frame. Scenarios that have those in common share it.

    `name` is that of a further sample. For a later phase, `parent` makes the sample that it is drawn from.
    """

    def __init__(
        self,
        frame: Frame,
        design: Design,
        n: int,
        seed: int,
        population_draw: int,
        replicates: range,
        *,
        name: str | None = None,
        parent: Callable[["Draws"], Batch] | None = None,
    ) -> None:
        self._parent, definition = parent, [seed, population_draw, design.sample_key, n, *filter(None, [name])]
        self._of_units = [seed, population_draw, "permanent numbers", *filter(None, [name])]
        self.frame, self.design, self.n, self.replicates = frame, design, n, replicates
        self.seed, self.population_draw = seed, population_draw
        self.memo = Memo()
        # Batches keep this. It must not lead back to them, or their arrays would wait for the garbage collector.
        self.stream_source = partial(_streams, Memo(), definition, replicates)

    def streams(self, role: str) -> Streams:
        """Streams for one purpose, such as `main`. No two roles share a random number."""
        return self.stream_source(role)

    def streams_of_design(self) -> Streams:
        """Permanent random numbers depend on no design and no n."""
        if self.design.has_permanent_numbers():
            return streams_for(self._of_units, self.replicates.start, self.replicates.stop)
        return self.streams("main")

    def part_on(self, frame: Frame, replicates: range) -> "Draws":
        """Some of the same samples, on a frame that differs only in its study variables."""
        part = Draws(frame, self.design, self.n, self.seed, self.population_draw, replicates)
        part.memo["main"] = self.main().take(np.array(replicates) - self.replicates.start, 1).replace(frame=frame)
        return part

    def main(self) -> Batch:
        """The design's own samples."""

        def draw() -> Batch:
            if self._parent:
                return self.design.draw_from(self._parent(self), self.n, self.streams_of_design())
            return self.design.draw_in_full(self.frame, self.n, self.streams_of_design())

        return self.memo("main", draw)


class BaseStrategy(Component):
    """What is done around the main sample. This one does nothing."""

    prefix: ClassVar[str] = "strategy."

    def check(self, frame: Frame, design: Design) -> None:
        """Raise `SimstudyError` if it cannot run on this frame and design."""

    def design_arguments_replaced(self) -> set[str]:
        """The design's arguments that have no effect under this strategy."""
        return set()

    def samples_for_each_replicate(self) -> int:
        """Roughly how many samples it draws. It sets the batch size and nothing else."""
        return 1

    def sample(self, draws: Draws, asked: str | None) -> tuple[Hashable, Batch]:
        """The batch for an estimator that asks for this, and a key that is equal for equal batches."""
        return "main", draws.main()

    def diagnose(self, draws: Draws, asked: str | None) -> tuple[Hashable, Batch]:
        """As `sample`, for an estimator that reads only `batch.given`. Any batch that holds it will do."""
        return self.sample(draws, asked)

    def other_samples(self, draws: Draws) -> dict[str, Batch]:
        """What a replay shows before the main sample, by a title."""
        return {}
