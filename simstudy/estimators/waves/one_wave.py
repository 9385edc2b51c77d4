"""One wave's estimates by an estimator's steps, in the form that combining them with another wave's needs."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.memo import Memo
from simstudy.estimands import Total
from simstudy.estimands.base import Block, Questions
from simstudy.estimators.analysis import RecipeAnalysis
from simstudy.estimators.fast_path import share_of_total
from simstudy.estimators.intervals import Spread, support_of
from simstudy.estimators.route import Route
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.variances import Variance


class OneWave:
    """An `Analysis` whose last axis has the cells of all waves. One that this wave lacks is NaN.

    `places` are those of the layout. What a fast path gives as a multiple of a total is that multiple here too.
    """

    def __init__(self, route: Route, batch: Batch, questions: Questions, places: Array) -> None:
        if route.imputations() > 1:
            raise SimstudyError("A change or a composite cannot have several imputations. Leave out impute.times.")
        route, blocks, self.batch = route.among(()), questions.blocks(batch.frame), batch
        as_analysed = [_as_total(block) if route.has_fast_path(block.estimand) else block for block in blocks]
        by_item: dict[str | None, list[int]] = {}
        for number, block in enumerate(as_analysed):
            by_item.setdefault(route.item_to_reweight_for(batch, block), []).append(number)
        self._parts = [
            RecipeAnalysis(batch.answering(item) if item else batch, route.steps or (), [as_analysed[b] for b in own])
            for item, own in by_item.items()
        ]
        # The analyses have their blocks in another order than the questions, and also the cells that are not shown.
        order = [number for own in by_item.values() for number in own]
        starts = dict(zip(order, np.cumsum([0, *(blocks[number].cells for number in order)]), strict=False))
        shown = [(number, cell) for number, block in enumerate(blocks) for cell in block.shown(range(block.cells))]
        self._cells = [(blocks[shown[place][0]], shown[place][1]) for place in places]
        self._columns = np.array([starts[shown[place][0]] + shown[place][1] for place in places])
        scales = [
            share_of_total(batch.frame, block, None if cell == 0 else cell - 1)
            if route.has_fast_path(block.estimand)
            else 1.0
            for block, cell in self._cells
        ]
        self._scales, self._memo = np.where(places >= 0, scales, np.nan), Memo()
        self.is_random = any(part.is_random for part in self._parts)
        self.estimates = self._by_cell(lambda part: part.estimates)

    def _by_cell(self, read: Callable[[RecipeAnalysis], Array], power: int = 1) -> Array:
        return np.concatenate([read(part) for part in self._parts], axis=-1)[..., self._columns] * self._scales**power

    def again(self, factors: Array, first: int) -> Array:
        return self._by_cell(lambda part: part.again(factors, first))

    def linearised(self) -> Array:
        return self._by_cell(RecipeAnalysis.linearised, power=2)

    def missed_by_resampling(self) -> Array:
        return self._by_cell(RecipeAnalysis.missed_by_resampling, power=2)

    def variance(self, method: Variance) -> Array:
        return self._memo(id(method), lambda: method.variance(self))

    @cached_property
    def effects(self) -> Array:
        """What each unit's being drawn adds to each estimate, shape (replicates, n, cells)."""
        return self._by_cell(RecipeAnalysis.effects)

    @cached_property
    def _flagged(self) -> list[Estimates]:
        return [each for part in self._parts for each in part.results(())]

    def flags(self, cell: int) -> Estimates:
        """For the cell's failures and counts."""
        return self._flagged[self._columns[cell]]

    def result(self, cell: int, estimate: Array, spreads: Sequence[Spread], column: int) -> Estimates:
        """Another estimate for one of its cells, whose variances stand in this column of the spreads."""
        block, place = self._cells[cell]
        usable = [each for each in spreads if each.method.applies_to(block.estimand)]
        freedom = None
        if self.batch.interval != "normal":
            freedom = np.maximum(support_of(self.batch, block).degrees_of_freedom[:, place // len(block.parts)], 1)
        return dataclasses.replace(
            self.flags(cell),
            estimate=estimate,
            variances={method.label: values[:, column] for method, values, _ in usable},
            intervals={method.label: (ends[0][:, column], ends[1][:, column]) for method, _, ends in usable if ends},
            domain_degrees_of_freedom=freedom,
        )


def _as_total(block: Block) -> Block:
    estimand = block.estimand
    return block._replace(estimand=Total(of=estimand.of, by=estimand.by, where=estimand.general("where")))
