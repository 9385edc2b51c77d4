"""A recipe that imputes several times is run once for each, and the estimates are averaged."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from simstudy.core.arrays import Array
from simstudy.estimands.base import Block
from simstudy.estimators.analysis import RecipeAnalysis
from simstudy.estimators.intervals import spread_of, support_of
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.streams import Streams
from simstudy.variances import Variance
from simstudy.weighting.base import Step


def imputations_of(steps: Sequence[Step]) -> int:
    return max((step.imputations() for step in steps), default=1)


def for_each_imputation(batch: Batch, steps: Sequence[Step]) -> list[Batch]:
    """The same samples, with other random streams."""

    def streams(number: int, purpose: str) -> Streams:
        return batch.streams(f"{purpose}, imputation {number}")

    numbers = range(imputations_of(steps))
    return [batch.replace(stream_source=partial(streams, number), same_values=True) for number in numbers]


class MultiplyImputed:
    """The `Analysis` of the mean. A replicate method imputes anew, as many times, in each resample."""

    def __init__(self, batch: Batch, steps: Sequence[Step], blocks: Sequence[Block]) -> None:
        self.batch, self._blocks = batch, blocks
        self.completed = [RecipeAnalysis(each, steps, blocks) for each in for_each_imputation(batch, steps)]
        self.estimates, self.is_random = self._mean(lambda each: each.estimates), self.completed[0].is_random

    def _mean(self, read: Callable[[RecipeAnalysis], Array]) -> Array:
        """Equal values have exactly that mean."""
        first, *others = map(read, self.completed)
        return first + sum(each - first for each in others) / len(self.completed)

    def linearised(self) -> Array:
        return self._mean(RecipeAnalysis.linearised)

    def ignoring_design(self) -> Array:
        return self._mean(RecipeAnalysis.ignoring_design)

    def missed_by_resampling(self) -> Array:
        return self._mean(RecipeAnalysis.missed_by_resampling)

    def again(self, factors: Array, first: int) -> Array:
        return self._mean(lambda each: each.again(factors, first))

    @cached_property
    def _freedom_of_design(self) -> Array:
        """That of the completed samples, shape (replicates, cells)."""
        whole = self.batch.replace(responded=None, answers=self.batch.answers.replace(answered={}))
        batch = whole if self.completed[0].sample.imputed else self.batch
        by_block = [np.repeat(support_of(batch, each).degrees_of_freedom, len(each.parts), 1) for each in self._blocks]
        return np.maximum(np.hstack(by_block), 1)

    def results(self, methods: Sequence[Variance]) -> list[Estimates]:
        spreads = [spread_of(self, method) for method in methods]
        freedoms = {method.label: method.degrees_of_freedom(self, self._freedom_of_design) for method in methods}
        estimands = [block.estimand for block in self._blocks for _ in range(block.cells)]
        results = []
        for cell, flagged in enumerate(zip(*(each.results(()) for each in self.completed), strict=True)):
            usable = {each.method.label: each for each in spreads if each.method.applies_to(estimands[cell])}
            results.append(
                dataclasses.replace(
                    flagged[0],
                    estimate=self.estimates[:, cell],
                    variances={name: each.variances[:, cell] for name, each in usable.items()},
                    intervals={
                        name: (ends[0][:, cell], ends[1][:, cell]) for name, (_, _, ends) in usable.items() if ends
                    },
                    degrees_of_freedom={name: own[:, cell] for name in usable if (own := freedoms[name]) is not None},
                    failures={
                        name: np.any([each.failures[name] for each in flagged], 0) for name in flagged[0].failures
                    },
                )
            )
        return results
