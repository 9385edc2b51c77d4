"""What a design must say to be drawn by permanent random numbers."""

from abc import abstractmethod

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.frame import Frame


class ByNumbers:
    """For a design with `probabilities`. `numbers` has a uniform for each replicate and unit, shape (replicates, N)."""

    @abstractmethod
    def selected(self, frame: Frame, n: int, numbers: Array) -> Array:
        """Which units are in the sample. A small number makes a unit likelier."""

    def steps(self, pi: Array, n: int) -> Array:
        """How far each unit's start moves to leave this sample behind."""
        return pi

    def with_sample_last(self, pi: Array, n: int, numbers: Array) -> Array:
        """Numbers that are uniform still, and under which this sample's units are the last to be selected."""
        return (numbers - self.steps(pi, n)) % 1


def smallest(keys: Array, n: int) -> Array:
    """Marks the n smallest of each row. Among equals, the first come first."""
    limit = np.partition(keys, n - 1, axis=1)[:, n - 1 : n]
    marked = keys <= limit
    for r in np.flatnonzero(marked.sum(axis=1) > n):
        marked[r, np.argsort(keys[r], kind="stable")[n:]] = False
    return marked
