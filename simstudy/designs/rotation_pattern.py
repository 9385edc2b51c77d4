"""Which group fills which of a sample's places in each wave of a rotation.

Waves count from 0 here. Group g is first asked in wave g, which for the groups that are there at the start is negative.
The places are dealt out to the groups like cards, so a stratum keeps its size even where that does not divide evenly.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simstudy.core.arrays import Array


class Pattern:
    """`spells` are the waves in, out and in again. `ages` are the waves since its first in which a group is asked."""

    def __init__(self, spells: Sequence[int]) -> None:
        self.spells = tuple(spells)
        self.ages = np.flatnonzero(np.repeat(np.arange(len(spells)) % 2 == 0, spells))
        self.groups = len(self.ages)

    def __str__(self) -> str:
        return f"design.rotation=[{','.join(map(str, self.spells))}]"

    @cached_property
    def keeps_places(self) -> bool:
        """Whether a group can come back to the places that it left: the spells in are equal, and fit those out."""
        ins, outs = set(self.spells[::2]), set(self.spells[1::2])
        return len(ins) == 1 and len(outs) <= 1 and all(out % self.spells[0] == 0 for out in outs)

    def _hands(self, groups: Array) -> Array:
        """For the groups of one wave: a different number for each, from 0."""
        if not self.keeps_places:
            return np.arange(self.groups)
        spell, period = self.spells[0], sum(self.spells[:2])
        return groups % spell + spell * (groups // period % (self.groups // spell))

    def positions(self, waves: int, places: int, dealt: int) -> Array:
        """Shape (waves, places): who fills each, as a position in a row of all the groups' members.

        `dealt` is the number of places in the strata before this one.
        """
        hand_of_place = (dealt + np.arange(places)) % self.groups
        hands = [np.flatnonzero(hand_of_place == hand) for hand in range(self.groups)]
        by_wave = [wave - self.ages for wave in range(waves)]
        sizes = {
            int(group): len(hands[hand])
            for groups in by_wave
            for group, hand in zip(groups, self._hands(groups), strict=True)
        }
        starts = dict(zip(sorted(sizes), np.cumsum([0, *(sizes[group] for group in sorted(sizes))]), strict=False))
        positions = np.empty((waves, places), np.int64)
        for wave, groups in enumerate(by_wave):
            for group, hand in zip(groups.tolist(), self._hands(groups), strict=True):
                positions[wave, hands[hand]] = starts[group] + np.arange(sizes[group])
        return positions

    def within(self, positions: Array, available: int) -> Array:
        """The same with no more than so many members, who then come round again.

        Where the pattern keeps places, each comes back to its own, as the variances take places to be unrelated.
        """
        if not self.keeps_places:
            return positions % available
        places = positions.shape[1]
        turns = np.column_stack([np.unique(members, return_inverse=True)[1] for members in positions.T])
        return np.unique(turns % (available // places) * places + np.arange(places), return_inverse=True)[1].reshape(
            positions.shape
        )
