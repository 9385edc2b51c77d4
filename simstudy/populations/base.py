"""What a population is."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from simstudy.core.component import Component
from simstudy.core.frame import Frame


class Population(Component):
    """A source of a frame. A new one overrides `build`."""

    prefix: ClassVar[str] = "population."

    @abstractmethod
    def build(self, rng: np.random.Generator) -> Frame:
        """The frame. Take every random number from `rng`."""

    def build_for_selection(self, rng: np.random.Generator) -> Frame:
        """The frame for work that uses no study variable, such as drawing a sample."""
        return self.build(rng)

    def frame(self, seed: int = 1, draw: int = 0, *, selection_only: bool = False) -> Frame:
        """The frame that a study with this `population_seed` uses, or a further draw of it."""
        rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[draw])))
        return self.build_for_selection(rng) if selection_only else self.build(rng)

    def is_generated(self) -> bool:
        return True

    def usual_estimators(self) -> str | None:
        """The set of estimators that suits it under a single-phase design, if not the usual one."""
        return None
