"""What each unit adds to each of some estimates, as arrays of units × cells."""

import dataclasses
import weakref
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.estimands.base import Block, Observed
from simstudy.fitting.sums import column_sums
from simstudy.variances.by_model import as_if_simple
from simstudy.weighting.influence import Alternatives, Influence
from simstudy.weighting.numerical import blocks_of_units, one_unit_times
from simstudy.weighting.recipe import Weighting

# A unit with this share of a weight has an influence of its own, and next to none on that of others.
_SLIGHT = 2.0**-26


class Analysed(NamedTuple):
    """A block with its data, and its estimates of shape (replicates, 1 + domains, parts)."""

    block: Block
    data: Observed
    estimates: Array

    def only(self, domains: Array) -> "Analysed":
        """With the whole population, and the domains that have these codes."""
        block, data, estimates = self
        if len(domains) == data.domain_count:
            return self
        # The last place serves the code -1.
        codes = np.full(data.domain_count + 1, -1)
        codes[domains] = np.arange(len(domains))
        return Analysed(
            block._replace(domains=[block.domains[code] for code in domains]),
            dataclasses.replace(data, domains=codes[data.domains], domain_count=len(domains)),
            estimates[:, np.append(0, 1 + domains)],
        )


class Effects:
    """Variances have shape (replicates, cells), and are those of the sums of the influences.

    An estimand with no influence gives NaN, unless `by_deleting`. `unanswered` has, for each cell, the share of the
    units that it leaves out for an unanswered item.
    """

    def __init__(self, weighting: Weighting, blocks: Sequence[Analysed], unanswered: Array, by_deleting: bool) -> None:
        self._weighting, self._batch, self._blocks = weighting, weighting.sample.batch, blocks
        self._unanswered, self._by_deleting = unanswered, by_deleting
        self._edges = np.cumsum([0, *(each.block.cells for each in blocks)])

    def of_selection(self) -> Array:
        """Shape (replicates, n, cells)."""
        return self._influence.of_selection()

    def variances(self) -> Array:
        variances = self._batch.variances_by_column(self.of_selection())
        return variances if self._batch.responded is None else variances + self._of_response(resampling=False)

    def missed_by_resampling(self) -> Array:
        missed = self._batch.missed_by_resampling(self.of_selection().transpose(0, 2, 1))
        return missed if self._batch.responded is None else missed + self._of_response(resampling=True)

    def ignoring_design(self) -> Array:
        """The final weights and values are taken as given, and the units as independent draws."""
        by_block = []
        for analysed in self._blocks:
            z = np.zeros((*self._batch.units.shape, *analysed.block.shape))
            self._expand(analysed, z)
            by_block.append(as_if_simple(z.reshape(*z.shape[:2], -1), analysed.data.weights[:, 0]))
        return np.concatenate(by_block, axis=1)

    def _of_response(self, *, resampling: bool) -> Array:
        batch, influence, chances = self._batch, self._influence, self._weighting.response_chances
        phase, uncounted = batch.response_phase(np.asarray(batch.responded)), batch.uncounted(resampling)
        variances = phase.variances(uncounted, influence.of_response(), chances)
        if not np.ndim(influence.item_variance):
            return variances
        of_items = (phase.rate() if chances is None else chances)[:, :, None] * influence.item_variance
        # A replicate method draws donors anew, and so has counted that.
        of_items = of_items if resampling else of_items + influence.donor_variance
        shares = np.where(phase.responded, uncounted.of_units, 0)[:, :, None]
        return variances + column_sums(np.where(shares != 0, shares * of_items, 0))[:, 0]

    @cached_property
    def _influence(self) -> Influence:
        z = np.zeros((*self._batch.units.shape, self._edges[-1]))
        for number, each in enumerate(self._blocks):
            self._expand(each, self._of_block(z, number))
        # A cycle of references would keep every batch's arrays until the garbage is next collected.
        influence = Influence(z, partial(Effects._gain_over, weakref.proxy(self)))
        if self._batch.answered:
            influence.item_variance = z * z * self._unanswered[:, None]
        self._weighting.pass_back(influence)
        return influence

    def _expand(self, analysed: Analysed, out: Array) -> None:
        block, data, estimates = analysed
        if block.estimand.is_linearisable() or not self._by_deleting:
            block.estimand.expand_influence(data, estimates, out)
            return
        n, whole = out.shape[1], block.estimand.in_domains(data)
        for units in blocks_of_units(n, len(out)):
            without = dataclasses.replace(data, weights=data.weights * one_unit_times(units, n, 0))
            out[:, units] = whole - block.estimand.in_domains(without)

    def _gain_over(self, column: str, alternatives: Alternatives) -> Array:
        frame, gains = self._batch.frame, np.zeros((*self._batch.units.shape, self._edges[-1]))
        for number, analysed in enumerate(self._blocks):
            estimand, variable = analysed.block.estimand, analysed.block.variable
            if column not in map(frame.name_of, (variable, *estimand.other_variables(frame))):
                continue
            choices = alternatives
            if estimand.is_linear_in_values():
                choices = [(sum((values * share for values, share in alternatives), np.zeros(())), 1.0)]
            for values, share in choices:
                gain = self._gain_over_values(analysed, column, values)
                self._of_block(gains, number)[:] += np.asarray(share)[..., None, None] * gain
        return gains

    def _gain_over_values(self, analysed: Analysed, column: str, values: Array) -> Array:
        """Each unit gets a twin of slight weight that has the other value, so that all else stays as it is."""
        (block, data, estimates), (replicates, n) = analysed, values.shape

        def with_twins(name: str) -> Array:
            own = data.column(name)
            return np.concatenate([own, values[:, None] if self._batch.frame.name_of(name) == column else own], axis=2)

        places = np.tile(np.arange(n), (replicates, 2))
        doubled = Observed(
            with_twins(block.variable),
            np.concatenate([data.weights, _SLIGHT * data.weights], axis=2),
            with_twins,
            self._batch.memo("doubled", lambda: self._batch.gathered(np.arange(replicates), places)).replace(),
            None if data.domains is None else np.tile(data.domains, 2),
            data.domain_count,
        )
        z = np.zeros((replicates, 2 * n, *block.shape))
        self._expand(Analysed(block, doubled, estimates), z)
        return z[:, :n] - z[:, n:] / _SLIGHT

    def _of_block(self, values: Array, number: int) -> Array:
        return of_block(values, self._edges[number], self._blocks[number].block)


def of_block(values: Array, first_cell: int, block: Block) -> Array:
    """A view whose last axis is cut down to one block's cells, and split by domain and part."""
    return values[..., first_cell : first_cell + block.cells].reshape(*values.shape[:-1], *block.shape)
