"""The linearised variances of a recipe's estimates: from each estimand's influence, back through every step."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from simstudy.core.arrays import Array
from simstudy.estimands.base import Estimand
from simstudy.estimators.effects import Analysed, Effects, of_block
from simstudy.estimators.many_domains import IMPRECISE, MANY_DOMAINS
from simstudy.estimators.sparse_effects import sparse_linearised
from simstudy.weighting.recipe import Weighting

# Beyond this many numbers in an array of units × cells, the domains are taken a few at a time.
_MOST_EFFECTS = 4_000_000


class Linearisation:
    """Results have shape (replicates, cells). An estimand with no influence gives NaN, unless `by_deleting`."""

    def __init__(self, weighting: Weighting, blocks: Sequence[Analysed], *, by_deleting: bool = False) -> None:
        self._weighting, self._batch, self._blocks = weighting, weighting.sample.batch, blocks
        self._by_deleting, self._edges = by_deleting, np.cumsum([0, *(each.block.cells for each in blocks)])
        self._shape = (len(self._batch), int(self._edges[-1]))

    @cached_property
    def variances_of_sums(self) -> Array:
        """Those of the sums of the influences, which for a quantile is not yet that of the estimate."""
        variances = self._of_many_domains()
        lacking = variances == IMPRECISE
        return np.where(lacking, self._from_effects(Effects.variances, lacking.any(axis=0)), variances)

    @cached_property
    def variances(self) -> Array:
        variances = self.variances_of_sums.copy()
        for number, (block, data, estimates) in enumerate(self._blocks):
            own = self._of_block(variances, number)
            own[:] = block.estimand.from_linear_variance(data, estimates, own)
        return variances

    def ignoring_design(self) -> Array:
        by_model = [block.estimand.model_variances(data, estimates) for block, data, estimates in self._blocks]
        lacking = np.repeat([each is None for each in by_model], np.diff(self._edges))
        variances = self._from_effects(Effects.ignoring_design, lacking)
        for number, ((block, data, estimates), given) in enumerate(zip(self._blocks, by_model, strict=True)):
            own = self._of_block(variances, number)
            own[:] = (
                block.estimand.from_linear_variance(data, estimates, own) if given is None else given.reshape(own.shape)
            )
        return variances

    def effects(self) -> Array:
        """Shape (replicates, n, cells). The variances of their sums are the selection's part of `variances`."""
        z = self._all_effects.of_selection()
        if all(
            type(each.block.estimand).from_linear_variance is Estimand.from_linear_variance for each in self._blocks
        ):
            return z
        sums = self.variances_of_sums
        return z * np.sqrt(np.where(self.variances == sums, 1, self.variances / sums))[:, None]

    def missed_by_resampling(self) -> Array:
        missed = self._from_effects(Effects.missed_by_resampling, np.ones(self._shape[1], bool))
        sums = self.variances_of_sums
        scaled = np.where((self.variances == sums) | np.isnan(sums), missed, missed * (self.variances / sums))
        # Woodruff's method has no answer near the ends, and that should not cost a variance for a trifle.
        return np.where(np.isnan(scaled) & (np.abs(missed) <= 0.01 * sums), 0, scaled)

    def _of_many_domains(self) -> Array:
        """By the fast path. A cell that it does not serve is `IMPRECISE`."""
        variances = np.full(self._shape, IMPRECISE)
        quotients = {
            number: quotient
            for number, (block, data, _) in enumerate(self._blocks)
            if data.domain_count >= MANY_DOMAINS and (quotient := block.estimand._quotient(data))
        }
        if quotients:
            cells = np.concatenate([np.arange(*self._edges[number : number + 2]) for number in quotients])
            found = sparse_linearised(self._weighting, list(quotients.values()), self._unanswered[:, cells])
            variances[:, cells] = IMPRECISE if found is None else found
        return variances

    def _from_effects(self, read: Callable[[Effects], Array], wanted: Array) -> Array:
        """For the cells that are wanted, and perhaps others. The rest are NaN."""
        if wanted.all() and self._batch.units.size * len(wanted) <= _MOST_EFFECTS:
            return read(self._all_effects)
        out = np.full(self._shape, np.nan)
        for analysed, cells in self._pieces(wanted):
            out[:, cells] = read(Effects(self._weighting, [analysed], self._unanswered[:, cells], self._by_deleting))
        return out

    def _pieces(self, wanted: Array) -> Iterator[tuple[Analysed, Array]]:
        """Some domains of one block at a time, with the numbers of their cells."""
        for number, analysed in enumerate(self._blocks):
            cells = self._of_block(np.arange(len(wanted)), number)
            is_wanted = np.asarray(wanted[cells].any(axis=1))
            if not is_wanted.any():
                continue
            domains = np.flatnonzero(is_wanted[1:])
            step = max(1, _MOST_EFFECTS // (self._batch.units.size * cells.shape[1]))
            for first in range(0, max(len(domains), 1), step):
                some = domains[first : first + step]
                yield analysed.only(some), cells[np.append(0, 1 + some)].ravel()

    @cached_property
    def _all_effects(self) -> Effects:
        return Effects(self._weighting, self._blocks, self._unanswered, self._by_deleting)

    @cached_property
    def _unanswered(self) -> Array:
        """For each cell, the share of the units with a weight that it leaves out for an unanswered item."""
        shares, sample = np.zeros(self._shape), self._weighting.sample
        for number, (block, data, _) in enumerate(self._blocks if self._batch.answered else ()):
            used, own = sample.weights_of_answerers(block)[:, 0] != 0, self._of_block(shares, number)
            weighted = (sample.weights[:, 0] != 0).sum(axis=1)
            own[:] = (1 - used.sum(axis=1) / weighted)[:, None, None]
            if data.domains is not None:
                own[:, 1:] = (1 - (used & (data.domains >= 0)).sum(axis=1) / weighted)[:, None, None]
        return shares

    def _of_block(self, values: Array, number: int) -> Array:
        return of_block(values, self._edges[number], self._blocks[number].block)
