"""The units to which a unit-level model is fitted."""

from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.estimands.base import Block
from simstudy.estimators.areas.census import Census
from simstudy.fitting.mixed import AreaSums, area_sums
from simstudy.samples.batch import Batch
from simstudy.samples.overlap import places_among


class Respondents(NamedTuple):
    """Arrays have shape (replicates, n). A place that does not count has the area -1, and any y."""

    census: Census
    kinds: Array
    areas: Array
    y: Array
    pi: Array

    @staticmethod
    def of(batch: Batch, block: Block, census: Census) -> "Respondents":
        """A unit that is drawn twice tells no more."""
        kinds, counts = census.kind.take(batch.units), batch.reported(block.variable) & np.isfinite(batch.pi)
        if any(stage.selection == "replacement" for stage in batch.stages):
            units = np.where(counts, batch.units, -1)
            counts &= places_among(units, units) == np.arange(units.shape[1])
        return Respondents(
            census, kinds, np.where(counts, census.area.take(kinds), -1), batch.column(block.variable), batch.pi
        )

    def with_y(self, y: Array) -> "Respondents":
        return self._replace(y=y)

    def sums(self) -> AreaSums:
        sums = area_sums(self.census.x, self.kinds, self.y, self.areas, len(self.census.sizes))
        self.census.check_sample_sizes(sums.sizes)
        return sums

    def weighted_x(self) -> Array:
        return np.where(self.areas >= 0, 1 / self.pi, 0)[:, :, None] * self.census.x[self.kinds]
