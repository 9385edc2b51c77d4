"""The linearised variances of a recipe's estimates: from each estimand's influence, back through every step."""

import dataclasses
import weakref
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.estimands.base import Block, Estimand, Observed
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


class Linearisation:
    """Results have shape (replicates, cells). An estimand with no influence gives NaN, unless `by_deleting`."""

    def __init__(self, weighting: Weighting, blocks: Sequence[Analysed], *, by_deleting: bool = False) -> None:
        self._weighting, self._batch, self._blocks = weighting, weighting.sample.batch, blocks
        self._by_deleting, self._edges = by_deleting, np.cumsum([0, *(each.block.cells for each in blocks)])

    @cached_property
    def variances_of_sums(self) -> Array:
        """Those of the sums of the influences, which for a quantile is not yet that of the estimate."""
        variances = self._batch.variances_by_column(self._influence.of_selection())
        return variances if self._batch.responded is None else variances + self._of_response(resampling=False)

    @cached_property
    def variances(self) -> Array:
        variances = self.variances_of_sums.copy()
        for number, (block, data, estimates) in enumerate(self._blocks):
            own = self._of_block(variances, number)
            own[:] = block.estimand.from_linear_variance(data, estimates, own)
        return variances

    def ignoring_design(self) -> Array:
        """The final weights and values are taken as given, and the units as independent draws."""
        by_block = []
        for analysed in self._blocks:
            block, data, estimates = analysed
            variances = block.estimand.model_variances(data, estimates)
            if variances is None:
                z = np.zeros((*self._batch.units.shape, *block.shape))
                self._expand(analysed, z)
                of_sums = as_if_simple(z.reshape(*z.shape[:2], -1), data.weights[:, 0]).reshape(estimates.shape)
                variances = block.estimand.from_linear_variance(data, estimates, of_sums)
            by_block.append(variances.reshape(len(estimates), -1))
        return np.concatenate(by_block, axis=1)

    def effects(self) -> Array:
        """Shape (replicates, n, cells). The variances of their sums are the selection's part of `variances`."""
        z = self._influence.of_selection()
        if all(
            type(each.block.estimand).from_linear_variance is Estimand.from_linear_variance for each in self._blocks
        ):
            return z
        sums = self.variances_of_sums
        return z * np.sqrt(np.where(self.variances == sums, 1, self.variances / sums))[:, None]

    def missed_by_resampling(self) -> Array:
        missed = self._batch.missed_by_resampling(self._influence.of_selection().transpose(0, 2, 1))
        if self._batch.responded is not None:
            missed = missed + self._of_response(resampling=True)
        sums = self.variances_of_sums
        scaled = np.where((self.variances == sums) | np.isnan(sums), missed, missed * (self.variances / sums))
        # Woodruff's method has no answer near the ends, and that should not cost a variance for a trifle.
        return np.where(np.isnan(scaled) & (np.abs(missed) <= 0.01 * sums), 0, scaled)

    def _of_response(self, *, resampling: bool) -> Array:
        batch, influence = self._batch, self._influence
        phase, uncounted = batch.response_phase(np.asarray(batch.responded)), batch.uncounted(resampling)
        variances = phase.variances(uncounted, influence.of_response(), self._chances)
        if not np.ndim(influence.item_variance):
            return variances
        of_items = (phase.rate() if self._chances is None else self._chances)[:, :, None] * influence.item_variance
        # A replicate method draws donors anew, and so has counted that.
        of_items = of_items if resampling else of_items + influence.donor_variance
        shares = np.where(phase.responded, uncounted.of_units, 0)[:, :, None]
        return variances + column_sums(np.where(shares != 0, shares * of_items, 0))[:, 0]

    @cached_property
    def _chances(self) -> Array | None:
        return self._weighting.response_chances()

    @cached_property
    def _influence(self) -> Influence:
        z = np.zeros((*self._batch.units.shape, self._edges[-1]))
        for number, each in enumerate(self._blocks):
            self._expand(each, self._of_block(z, number))
        # A cycle of references would keep every batch's arrays until the garbage is next collected.
        influence = Influence(z, partial(Linearisation._gain_over, weakref.proxy(self)))
        if self._batch.answered:
            influence.item_variance = z * z * self._unanswered_shares()[:, None]
        self._weighting.pass_back(influence)
        return influence

    def _unanswered_shares(self) -> Array:
        """For each cell, the share of the units with a weight that it leaves out for an unanswered item."""
        shares, weighted = np.empty((len(self._batch), self._edges[-1])), self._weighting.sample.weights[:, 0] != 0
        for number, (block, data, _) in enumerate(self._blocks):
            used, own = (
                self._weighting.sample.weights_of_answerers(block)[:, 0] != 0,
                self._of_block(shares, number),
            )
            own[:] = (1 - used.sum(axis=1) / weighted.sum(axis=1))[:, None, None]
            if data.domains is not None:
                own[:, 1:] = (1 - (used & (data.domains >= 0)).sum(axis=1) / weighted.sum(axis=1))[:, None, None]
        return shares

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
