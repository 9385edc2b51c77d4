"""What the designs that spread a sample have in common."""

from typing import ClassVar

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Count
from simstudy.core.errors import NotApplicableError
from simstudy.core.frame import Frame
from simstudy.designs.prepared_pps import PreparedPps
from simstudy.designs.spatial.space import coordinates_of
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams


class SpatialDesign(PreparedPps):
    """It spreads the sample over the columns `spread`. Its variance is from each unit and so many `neighbours`."""

    spreads_sample: ClassVar[bool] = True
    usual_estimators: ClassVar[str] = "basic"
    general_keys: ClassVar[frozenset[str]] = PreparedPps.general_keys | {"neighbours"}
    analysis_only: ClassVar[frozenset[str]] = frozenset({"neighbours"})

    neighbours: Count = 3

    def check(self, frame: Frame, n: int) -> None:
        if not self.spread:
            raise NotApplicableError(f"design={self.label} needs its coordinates, as in design.spread=[east,north].")
        if self.power and not (self.measure or frame.has("x")):
            raise NotApplicableError(
                f"design={self.label}: for equal chances set design.power=0, and otherwise design.measure=COLUMN."
            )
        super().check(frame, n)

    def _uncertain(self, frame: Frame, n: int, power: float) -> tuple[Array, Array]:
        """π in order of x, and the units that are left to chance, which come first in that order."""
        pi, rest = self._probabilities(frame, n, power)
        return pi, self._sorted(frame, np.array([power]))[0][:rest]

    def draw_with_powers(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        batch = super().draw_with_powers(frame, n, streams, powers)
        return batch.replace(stages=(self.stage_of(frame, batch.units),))

    def stage_of(self, frame: Frame, units: Array) -> Stage:
        return Stage("local", coordinates=coordinates_of(frame, self.spread)[units], neighbours=self.neighbours)

    def in_words(self, frame: Frame, n: int) -> str:
        return f"{super().in_words(frame, n)}, spread over {' and '.join(self.spread)}"
