"""Runs a recipe of steps on a batch, and then every estimand on the weights that it makes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.core.targets import is_packaged
from simstudy.estimands.base import Block, Estimand, Observed
from simstudy.estimators.cell_totals import CellTotals
from simstudy.estimators.effects import Analysed, of_block
from simstudy.estimators.intervals import Ends, spread_of, support_of
from simstudy.estimators.linearisation import Linearisation
from simstudy.fitting.sums import counts
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, t_quantile
from simstudy.variances import Linearised, Variance
from simstudy.weighting.base import Step, WeightedSample
from simstudy.weighting.recipe import Weighting


class _Flags(NamedTuple):
    """Yes or no for each replicate, by name: the causes of failure, and what is only counted."""

    failures: dict[str, Array]
    counts: dict[str, Array]


class RecipeAnalysis:
    """`estimates` has shape (replicates, cells), with the cells of one block after another."""

    def __init__(self, batch: Batch, steps: Sequence[Step], blocks: Sequence[Block]) -> None:
        self.batch, self._steps, self._blocks = batch, steps, blocks
        self._edges = np.cumsum([0, *(block.cells for block in blocks)])
        self._weighting = weighting_of(batch, steps, blocks)
        self.sample = self._weighting.sample
        has_gaps = batch.responded is not None or batch.answers.membership is not None
        self.is_random = has_gaps and any(step.draws_at_random() for step in steps)
        self._data = [observed(self.sample, block) for block in blocks]
        self.estimates = self._estimates(self.sample, self._data)[:, 0]

    def results(self, methods: Sequence[Variance]) -> list[Estimates]:
        """Each cell's estimate and variances. A block's first cell also tells how the weights are spread."""
        spreads = [spread_of(self, method) for method in methods]
        of_weights = spread_of_weights(self.sample.weights[:, 0])
        results: list[Estimates] = []
        for number, (block, flags_by_domain) in enumerate(zip(self._blocks, self._flags(), strict=True)):
            usable = [each for each in spreads if each.method.applies_to(block.estimand)]
            woodruff = (
                self._woodruff_interval(number) if any(isinstance(each, Linearised) for each in methods) else None
            )
            for place in range(block.cells):
                cell, flags = len(results), flags_by_domain[place // len(block.parts)]
                variances, intervals = {}, {}
                for method, values, percentiles in usable:
                    variances[method.label] = values[:, cell]
                    if percentiles:
                        intervals[method.label] = (percentiles[0][:, cell], percentiles[1][:, cell])
                    elif woodruff and isinstance(method, Linearised):
                        intervals[method.label] = (woodruff[0][:, place], woodruff[1][:, place])
                means, estimate = of_weights if place == 0 else {}, self.estimates[:, cell]
                results.append(Estimates(estimate, variances, means, flags.counts, flags.failures, intervals=intervals))
        return results

    def _woodruff_interval(self, number: int) -> Ends | None:
        """Each end has shape (replicates, the block's cells)."""
        block = self._blocks[number]
        if self.batch.interval not in ("woodruff", "auto"):
            return None
        critical = t_quantile(np.maximum(support_of(self.batch, block).degrees_of_freedom, 1), self.batch.confidence)
        sums = self._linearisation.variances_of_sums
        estimates, variances = (self._of_block(each, number) for each in (self.estimates, sums))
        ends = block.estimand.woodruff_interval(self._data[number], estimates, variances, critical)
        return ends and (ends[0].reshape(len(critical), -1), ends[1].reshape(len(critical), -1))

    def again(self, factors: Array, first: int) -> Array:
        return self._with_copies(factors, first) if self.is_random else self._again(self.batch, factors, first)

    def _again(self, batch: Batch, factors: Array, first: int) -> Array:
        sample = weighting_of(batch, self._steps, self._blocks, factors, first).sample
        return self._estimates(sample, [observed(sample, block) for block in self._blocks])

    def _with_copies(self, factors: Array, first: int) -> Array:
        """Each set becomes a sample of its own, in which a unit with a factor of 2 stands twice and gets two donors.

        That is Shao and Sitter's "Bootstrap for Imputed Survey Data", and for half samples Saigo, Shao and Sitter's
        "A Repeated Half-Sample Bootstrap and Balanced Repeated Replications for Randomly Imputed Data".
        """
        replicates, sets, n = factors.shape
        factors = (factors * self.batch.present[:, None]).reshape(-1, n)
        copies = np.where(factors != 0, np.maximum(np.rint(np.abs(factors)), 1), 0).astype(np.int64)
        sizes, out = copies.sum(axis=1), np.empty((replicates * sets, self.estimates.shape[1]))
        # NumPy's sums in a user's part would depend on the padding.
        shipped = all(map(is_packaged, (*self._steps, *(block.estimand for block in self._blocks))))
        for which in (
            [np.arange(len(sizes))] if shipped else (np.flatnonzero(sizes == each) for each in np.unique(sizes))
        ):
            is_filled = np.arange(max(sizes[which].max(), 1)) < sizes[which, None]
            places, shares = np.zeros(is_filled.shape, np.int64), np.zeros(is_filled.shape)
            places[is_filled] = np.repeat(np.tile(np.arange(n), len(which)), copies[which].ravel())
            shares[is_filled] = np.repeat((factors[which] / copies[which]).ravel(), copies[which].ravel())
            rows, numbers = np.divmod(which, sets)
            resamples = self.batch.gathered(rows, places, first + numbers)
            out[which] = self._again(resamples, shares[:, None], 1)[:, 0]
        return out.reshape(replicates, sets, -1)

    def from_totals(self) -> CellTotals | None:
        unweighted = weighting_of(self.batch, (), self._blocks).sample
        quotients = [block.estimand._quotient(observed(unweighted, block)) for block in self._blocks]
        return None if None in quotients else CellTotals.of(self.batch, self._steps, list(filter(None, quotients)))

    def linearised(self) -> Array:
        return self._linearisation.variances

    def missed_by_resampling(self) -> Array:
        misses = self.batch.resampling_misses()
        if self.batch.responded is not None:
            misses = misses | self.batch.response_phase(self.batch.responded).has_variance(self.batch.uncounted(True))
        if not misses.any():
            return np.zeros(self.estimates.shape)
        return np.where(misses[:, None], self._missed_by_resampling, 0)

    @cached_property
    def _missed_by_resampling(self) -> Array:
        return self._linearisation_of_all.missed_by_resampling()

    def ignoring_design(self) -> Array:
        return self._linearisation_of_all.ignoring_design()

    def effects(self) -> Array:
        return self._linearisation_of_all.effects()

    @cached_property
    def _linearisation_of_all(self) -> Linearisation:
        if all(block.estimand.is_linearisable() for block in self._blocks):
            return self._linearisation
        return Linearisation(self._weighting, self._analysed(), by_deleting=True)

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(self._weighting, self._analysed())

    def _analysed(self) -> list[Analysed]:
        estimates = (self._of_block(self.estimates, number) for number in range(len(self._blocks)))
        return list(map(Analysed, self._blocks, self._data, estimates))

    def _estimates(self, sample: WeightedSample, data: Sequence[Observed]) -> Array:
        by_block = [block.estimand.in_domains(each) for block, each in zip(self._blocks, data, strict=True)]
        estimates = np.concatenate([each.reshape(*each.shape[:2], -1) for each in by_block], axis=2)
        for failed in sample.failures.values():
            estimates[np.broadcast_to(failed, estimates.shape[:2])] = np.nan
        return estimates

    def _of_block(self, values: Array, number: int) -> Array:
        return of_block(values, self._edges[number], self._blocks[number])

    def _flags(self) -> Iterator[list[_Flags]]:
        """For each block, those of the whole population and of each domain."""
        shape = (len(self.batch), 1)
        step_failures = {name: np.broadcast_to(failed, shape)[:, 0] for name, failed in self.sample.failures.items()}
        is_empty: dict[object, Array] = {}
        for block, data in zip(self._blocks, self._data, strict=True):
            same_units = (id(data.weights), block.estimand.by)
            if same_units not in is_empty:
                is_empty[same_units] = counts(np.abs(data.weights), data.domains, data.domain_count)[:, 0] == 0
            yield self._flags_by_domain(block.estimand, data, step_failures, is_empty[same_units])

    def _flags_by_domain(
        self, estimand: Estimand, data: Observed, step_failures: dict[str, Array], is_empty: Array
    ) -> list[_Flags]:
        sample_can_be_empty = self.batch.varies or self.batch.responded is not None or estimand.scope()
        has_own_failures = type(estimand).failures is not Estimand.failures
        flags = []
        for place, data_in_domain in enumerate(data.each_domain()):
            failures = step_failures | (estimand.failures(data_in_domain()) if has_own_failures else {})
            empty = {}
            if place > 0:
                empty["empty_domain"] = is_empty[:, place]
            elif sample_can_be_empty:
                empty["empty_sample"] = is_empty[:, place]
            flags.append(_Flags(failures, empty) if estimand.zero_if_empty else _Flags(failures | empty, {}))
        return flags


def weighting_of(
    batch: Batch, steps: Sequence[Step], blocks: Sequence[Block], factors: Array | None = None, first: int = 0
) -> Weighting:
    """The steps, run for these blocks on the sample or on sets of replicate factors."""
    frame = batch.frame
    names = (name for block in blocks for name in (block.variable, *block.estimand.other_variables(frame)))
    sample = WeightedSample(batch, list(dict.fromkeys(names)), factors, first)
    for block in blocks if any(each.estimand.scope() for each in blocks) else ():
        for column in map(frame.name_of, (block.variable, *block.estimand.other_variables(frame))):
            sample.scopes[column] = sample.scopes.get(column, False) | block.estimand.in_scope(batch)
    return Weighting(steps, sample)


def observed(sample: WeightedSample, block: Block) -> Observed:
    batch, estimand = sample.batch, block.estimand
    weights = sample.weights_of_answerers(block)
    if estimand.scope():
        weights = weights * estimand.in_scope(batch)[:, None]
    domains = batch.classes(estimand.by)[0] if estimand.by else None
    if sample.imputed or sample.capped:
        # The order of imputed values is of no use to the next set of weights, so they get a memo of their own.
        batch = batch.replace()
    return Observed(sample.column(block.variable), weights, sample.column, batch, domains, len(block.domains))


def spread_of_weights(weights: Array) -> dict[str, Array]:
    out = np.empty((3, len(weights)))
    _spread(frozen(weights), out)
    return dict(zip(("kish_factor", "min_weight", "max_weight"), out, strict=True))


@kernel
def _spread(weights: Array, out: Array) -> None:
    """Kish's factor is n Σ w² / (Σ w)², over the units that have a weight."""
    for r in range(weights.shape[0]):
        count, total, squares, least, most = 0, 0.0, 0.0, np.inf, -np.inf
        for w in weights[r]:
            if w != 0:
                count, total, squares, least, most = count + 1, total + w, squares + w * w, min(least, w), max(most, w)
        out[0, r], out[1, r], out[2, r] = count * squares / (total * total), least, most
