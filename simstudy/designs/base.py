"""What a design is."""

from abc import abstractmethod
from typing import ClassVar

from simstudy.arrays import Array
from simstudy.batch import Batch
from simstudy.component import Component
from simstudy.frame import Frame
from simstudy.streams import Streams


class Design(Component):
    """A way to draw samples. A new one overrides `draw`, and `check` if it has needs of its own."""

    prefix: ClassVar[str] = "design."
    _single_phase: ClassVar[bool] = True
    _default_estimators: ClassVar[str] = "henry_valliant"

    def check(self, frame: Frame, n: int) -> None:
        """Raise `SimstudyError` if no sample of n can be drawn. Called once, before any work."""

    @abstractmethod
    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        """One sample for each stream."""

    def _microseconds(self, frame: Frame, n: int) -> float:
        """A rough cost of one replicate, which sets the batch size and nothing else."""
        return 1 + 0.1 * n if type(self).__module__.startswith("simstudy.") else 100 + 0.01 * frame.size

    def _exact_variance(self, frame: Frame, n: int) -> float | None:
        """The variance of the Horvitz-Thompson total of y, where it has a closed form."""
        return None

    def _strata(self, frame: Frame, n: int, batch: Batch) -> Array | None:
        """The stratum of each unit in the batch's first sample, for a stratified design."""
        return None
