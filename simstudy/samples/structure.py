"""How a sample was selected: all that a variance method may know of its design."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.samples.primary_units import PrimaryUnits, freedom_in_domains, primary_units
from simstudy.samples.stages import Nesting, Stage, degrees_of_freedom, nest
from simstudy.samples.variance import variance_of_sums


class Structure(Protocol):
    """The selection of a batch of samples. One structure may hold another, as `Respondents` does."""

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        """The estimated variances of k sums, shape (replicates, k), for z of shape (replicates, k, n)."""

    def degrees_of_freedom(self) -> Array:
        """Those of that estimate, shape (replicates,)."""

    def domain_degrees_of_freedom(self, codes: Array, domains: int) -> Array:
        """Shape (replicates, domains). `codes` has each unit's domain, or -1.

        It is NaN for a domain that lies in a single draw, from which no spread can be told, and infinite for
        one of which nothing was left to chance.
        """

    def primary_units(self) -> tuple[PrimaryUnits, Array]:
        """What a replicate method resamples, and the factor on each replicate's variance.

        It raises `SimstudyError` where resampling cannot stand for the selection.
        """

    def take(self, rows: Array, least_width: int = 0) -> "Structure":
        """These replicates, as wide as the largest of their samples or as `least_width`."""


@dataclass(frozen=True)
class Stages:
    """Selection in one stage, or in stages within the clusters of the stage before."""

    stages: tuple[Stage, ...]
    sizes: Array
    pi: Array
    frame_size: int

    @cached_property
    def nestings(self) -> list[Nesting]:
        return nest(self.stages, self.sizes, self.pi, self.frame_size)

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        return variance_of_sums(self.stages, self.nestings, frozen(z), residuals)

    def degrees_of_freedom(self) -> Array:
        return degrees_of_freedom(self.stages, self.nestings)

    def domain_degrees_of_freedom(self, codes: Array, domains: int) -> Array:
        return freedom_in_domains(self.stages, self.nestings, codes, domains)

    def primary_units(self) -> tuple[PrimaryUnits, Array]:
        return primary_units(self.stages, self.nestings)

    def take(self, rows: Array, least_width: int = 0) -> Self:
        width = max(int(self.sizes[rows].max()), least_width)
        return dataclasses.replace(
            self,
            stages=tuple(stage.take(rows, width) for stage in self.stages),
            sizes=frozen(self.sizes[rows], np.int64),
            pi=frozen(self.pi[rows, :width]),
        )


@dataclass(frozen=True)
class Respondents:
    """The units of a sample that answered. The variance is the whole sample's, with 0 for the others.

    `kept` marks them in the whole sample. `places` lists them there in order, and then the others as padding.
    """

    whole: Structure
    kept: Array
    places: Array

    @staticmethod
    def among(whole: Structure, kept: Array) -> "Respondents":
        return Respondents(whole, kept, np.argsort(~kept, axis=1, kind="stable"))

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        in_whole = np.zeros((*z.shape[:2], self.kept.shape[1]))
        np.put_along_axis(in_whole, self.places[:, None], z, 2)
        return self.whole.variances(np.where(self.kept[:, None], in_whole, 0), residuals=residuals)

    def degrees_of_freedom(self) -> Array:
        return self.whole.degrees_of_freedom()

    def domain_degrees_of_freedom(self, codes: Array, domains: int) -> Array:
        in_whole = np.full(self.kept.shape, -1)
        np.put_along_axis(in_whole, self.places, codes, 1)
        return self.whole.domain_degrees_of_freedom(np.where(self.kept, in_whole, -1), domains)

    def primary_units(self) -> tuple[PrimaryUnits, Array]:
        units, factor = self.whole.primary_units()
        kept_before = np.pad(self.kept.cumsum(axis=1), ((0, 0), (1, 0)))
        first, last = (np.take_along_axis(kept_before, places, 1) for places in (units.first, units.last))
        return units._replace(first=first, last=last), factor

    def take(self, rows: Array, least_width: int = 0) -> "Respondents":
        kept = self.kept[rows]
        width = max(int(kept.sum(axis=1).max()), least_width)
        return Respondents(self.whole.take(rows, kept.shape[1]), kept, self.places[rows, :width])
