"""Runs a recipe of steps on a batch, and then every estimand on the weights that it makes."""

from collections.abc import Sequence

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.estimands.base import Block, Estimand, Observed
from simstudy.fitting.regression import take_residuals
from simstudy.fitting.sums import counts
from simstudy.samples.batch import Batch
from simstudy.weighting.base import Step, WeightedSample


class RecipeAnalysis:
    """`estimates` has shape (replicates, cells), with the cells of one block after another."""

    def __init__(self, batch: Batch, steps: Sequence[Step], blocks: Sequence[Block]) -> None:
        self.batch, self._steps, self._blocks = batch, steps, blocks
        self._edges = np.cumsum([0, *(block.shape[0] * block.shape[1] for block in blocks)])
        self.sample = self._weighted(None, 0)
        self._data = [self._observed(self.sample, block) for block in blocks]
        self.estimates = self._estimates(self.sample, self._data)[:, 0]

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
        batch, estimand, codes = self.batch, block.estimand, block.codes
        weights = sample.weights_for(
            (block.variable, *estimand.other_variables(batch.frame)), estimand.uses(batch.frame)
        )
        domains = None if codes is None else batch.memo(("domains", estimand.by), lambda: codes.take(batch.units))
        # What a set of weights sorts is forgotten with it.
        own = batch.replace() if sample.imputed else batch
        return Observed(sample.column(block.variable), weights, sample.column, own, domains, len(block.domains))

    def _estimates(self, sample: WeightedSample, data: Sequence[Observed]) -> Array:
        found = [block.estimand.in_domains(each) for block, each in zip(self._blocks, data, strict=True)]
        estimates = np.concatenate([each.reshape(*each.shape[:2], -1) for each in found], axis=2)
        for failed in sample.failures.values():
            estimates[np.broadcast_to(failed, estimates.shape[:2])] = np.nan
        return estimates

    def again(self, factors: Array, first: int) -> Array:
        sample = self._weighted(factors, first)
        return self._estimates(sample, [self._observed(sample, block) for block in self._blocks])

    def _of_block(self, values: Array, number: int) -> Array:
        """A view whose last axis is cut down to one block's cells, and split by domain and part."""
        own = values[..., self._edges[number] : self._edges[number + 1]]
        return own.reshape(*values.shape[:-1], *self._blocks[number].shape)

    def linearised(self) -> Array:
        z = np.zeros((*self.batch.units.shape, self.estimates.shape[1]))
        for number, (block, data) in enumerate(zip(self._blocks, self._data, strict=True)):
            block.estimand.expand_influence(data, self._of_block(self.estimates, number), self._of_block(z, number))
        for model, before, after in reversed(self.sample.calibrations):
            take_residuals(model, self.batch.units, before[:, 0], after[:, 0], z)
        variances = self.batch.variances_by_column(z)
        for number, (block, data) in enumerate(zip(self._blocks, self._data, strict=True)):
            own = self._of_block(variances, number)
            own[:] = block.estimand.from_linear_variance(data, self._of_block(self.estimates, number), own)
        return variances

    def flags(self) -> list[tuple[dict[str, Array], dict[str, Array]]]:
        """Each cell's causes of failure, and what is only counted."""
        of_steps = {
            name: np.broadcast_to(each, (len(self.batch), 1))[:, 0] for name, each in self.sample.failures.items()
        }
        flags, empties = [], {}
        for block, data in zip(self._blocks, self._data, strict=True):
            estimand, key = block.estimand, (id(data.weights), block.estimand.by)
            if key not in empties:
                empties[key] = counts(np.abs(data.weights), data.domains, data.domain_count)[:, 0] == 0
            has_own = type(estimand).failures is not Estimand.failures
            for d, each in enumerate(data.each_domain()):
                empty = {"empty_domain" if d else "empty_sample": empties[key][:, d]}
                if not d and not self.batch.varies and self.batch.responded is None:
                    empty = {}
                own = estimand.failures(each()) if has_own else {}
                flags += [
                    (of_steps | own, empty) if estimand.zero_if_empty else (of_steps | own | empty, {})
                ] * block.shape[1]
        return flags

    def spread_of_weights(self) -> dict[str, Array]:
        out = np.empty((3, len(self.batch)))
        _spread(frozen(self.sample.weights[:, 0]), out)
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
