"""Runs a recipe of steps on a batch, and then every estimand on the weights that it makes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.estimands.base import Block, Estimand, Observed
from simstudy.estimators.intervals import Ends, spread_of, support_of
from simstudy.fitting.sums import counts
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, t_quantile
from simstudy.variances import Linearised, Variance
from simstudy.weighting.base import Step, WeightedSample


class _Flags(NamedTuple):
    """Yes or no for each replicate, by name: the causes of failure, and what is only counted."""

    failures: dict[str, Array]
    counts: dict[str, Array]


class RecipeAnalysis:
    """`estimates` has shape (replicates, cells), with the cells of one block after another."""

    def __init__(self, batch: Batch, steps: Sequence[Step], blocks: Sequence[Block]) -> None:
        self.batch, self._steps, self._blocks = batch, steps, blocks
        self._edges = np.cumsum([0, *(block.cells for block in blocks)])
        self._variances_of_sums: Array | None = None
        self.sample = self._weighted(None, 0)
        self._data = [self._observed(self.sample, block) for block in blocks]
        self.estimates = self._estimates(self.sample, self._data)[:, 0]

    def results(self, methods: Sequence[Variance]) -> list[Estimates]:
        """Each cell's estimate and variances. A block's first cell also tells how the weights are spread."""
        spreads = [spread_of(self, method) for method in methods]
        of_weights = _spread_of_weights(self.sample.weights[:, 0])
        results: list[Estimates] = []
        for number, (block, flags_by_domain) in enumerate(zip(self._blocks, self._flags(), strict=True)):
            usable = [each for each in spreads if each.method.applies_to(block.estimand)]
            woodruff = self._woodruff_interval(number)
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
        """Each end has shape (replicates, the block's cells). It needs the linearised variances."""
        block = self._blocks[number]
        if self.batch.interval not in ("woodruff", "auto") or self._variances_of_sums is None:
            return None
        critical = t_quantile(np.maximum(support_of(self.batch, block).degrees_of_freedom, 1), self.batch.confidence)
        estimates, variances = (self._of_block(each, number) for each in (self.estimates, self._variances_of_sums))
        ends = block.estimand.woodruff_interval(self._data[number], estimates, variances, critical)
        return ends and (ends[0].reshape(len(critical), -1), ends[1].reshape(len(critical), -1))

    def again(self, factors: Array, first: int) -> Array:
        sample = self._weighted(factors, first)
        return self._estimates(sample, [self._observed(sample, block) for block in self._blocks])

    def linearised(self) -> Array:
        z = np.zeros((*self.batch.units.shape, self.estimates.shape[1]))
        for number, (block, data) in enumerate(zip(self._blocks, self._data, strict=True)):
            block.estimand.expand_influence(data, self._of_block(self.estimates, number), self._of_block(z, number))
        for take_residuals in reversed(self.sample.calibrations):
            take_residuals(z)
        self._variances_of_sums = self.batch.variances_by_column(z)
        variances = self._variances_of_sums.copy()
        for number, (block, data) in enumerate(zip(self._blocks, self._data, strict=True)):
            of_block = self._of_block(variances, number)
            of_block[:] = block.estimand.from_linear_variance(data, self._of_block(self.estimates, number), of_block)
        return variances

    def _weighted(self, factors: Array | None, first: int) -> WeightedSample:
        frame = self.batch.frame
        names = (name for block in self._blocks for name in (block.variable, *block.estimand.other_variables(frame)))
        sample = WeightedSample(self.batch, list(dict.fromkeys(names)), factors, first)
        sample.imputes_units = not any(step.adjusts_for_nonresponse for step in self._steps)
        for step in self._steps:
            weights = np.asarray(step.adjust(sample), np.float64)
            if weights.shape != sample.weights.shape:
                raise ValueError(
                    f"the step {step.label} must return the shape {sample.weights.shape}, not {weights.shape}"
                )
            sample.weights, sample.imputes_units = weights, False
        return sample

    def _observed(self, sample: WeightedSample, block: Block) -> Observed:
        batch, estimand = self.batch, block.estimand
        variables = (block.variable, *estimand.other_variables(batch.frame))
        weights = sample.weights_for(variables, estimand.uses(batch.frame))
        domains = batch.classes(estimand.by)[0] if estimand.by else None
        if sample.imputed:
            # The order of imputed values is of no use to the next set of weights, so they get a memo of their own.
            batch = batch.replace()
        return Observed(sample.column(block.variable), weights, sample.column, batch, domains, len(block.domains))

    def _estimates(self, sample: WeightedSample, data: Sequence[Observed]) -> Array:
        by_block = [block.estimand.in_domains(each) for block, each in zip(self._blocks, data, strict=True)]
        estimates = np.concatenate([each.reshape(*each.shape[:2], -1) for each in by_block], axis=2)
        for failed in sample.failures.values():
            estimates[np.broadcast_to(failed, estimates.shape[:2])] = np.nan
        return estimates

    def _of_block(self, values: Array, number: int) -> Array:
        """A view whose last axis is cut down to one block's cells, and split by domain and part."""
        cells = values[..., self._edges[number] : self._edges[number + 1]]
        return cells.reshape(*values.shape[:-1], *self._blocks[number].shape)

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
        sample_can_be_empty = self.batch.varies or self.batch.responded is not None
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


def _spread_of_weights(weights: Array) -> dict[str, Array]:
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
