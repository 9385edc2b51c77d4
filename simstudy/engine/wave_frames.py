"""The units that exist in each wave of a repeated survey."""

from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.columns import Subset
from simstudy.core.errors import in_wave
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.formulas.evaluation import condition
from simstudy.formulas.parsing import Parsed
from simstudy.samples.batch import Batch


class Wave(NamedTuple):
    """A unit that is neither listed nor eligible is unborn or gone, and so is in no total that an analyst knows.

    `frame` has the others, and `members` are their places in the population's, if any unit is missing.
    """

    frame: Frame
    members: Array | None = None

    def holding(self, batch: Batch) -> Batch:
        """The batch as places in this frame. A unit that is missing had no weight, and any other stands in for it."""
        if self.members is None:
            return batch
        units = np.minimum(np.searchsorted(self.members, batch.units), len(self.members) - 1)
        origin = batch.origin._replace(is_listed=np.asarray(batch.origin.is_listed)[self.members])
        return batch.moved_to(self.frame, units).replace(origin=origin)


def waves_of(frame: Frame, design: Design, eligible: Parsed | None) -> list[Wave]:
    frames = (frame, *frame.later_waves)
    if not (frame.later_waves and eligible and design.general("listed") is not None):
        return list(map(Wave, frames))

    def existing(number: int, whole: Frame) -> Wave:
        with in_wave(number):
            exists = np.asarray(design.list_of(whole)) | (condition(whole, eligible) != 0)
        if exists.all():
            return Wave(whole)
        members = np.flatnonzero(exists)
        return Wave(whole.replace(columns=Subset(whole.source, members)), members)

    key = ("existing", design.listed, eligible.text)
    return frame.memo(key, lambda: [existing(number, each) for number, each in enumerate(frames, 1)])
