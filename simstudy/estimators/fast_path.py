"""Totals and means from an estimator's own formula for the total of y, with no weights made."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.targets import is_packaged
from simstudy.estimands.base import Block, Questions
from simstudy.estimators.intervals import spread_of
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, join, scaled, shaped
from simstudy.samples.stages import Stage
from simstudy.samples.structure import Respondents
from simstudy.variances import Variance


class TotalFormula(Protocol):
    """The hooks of an `Estimator` that are used here."""

    takes_padding: ClassVar[bool]
    takes_empty_samples: ClassVar[bool]

    def estimate(self, batch: Batch) -> Estimates: ...

    def estimates_total(self) -> bool: ...


def own_estimate(formula: TotalFormula, batch: Batch, methods: Sequence[Variance]) -> Estimates:
    """What the formula gives from the units that reported y."""
    return _with_variances(formula, batch, batch.respondents(), methods)


def totals_and_means(formula: TotalFormula, batch: Batch, block: Block, questions: Questions) -> list[Estimates]:
    """For the whole population and then each domain. A mean is the total over the list's count of units."""
    answers = []
    for domain in (None, *range(len(block.domains))):
        by = None if domain is None else block.estimand.by
        key = ("total", id(formula), questions.key, block.variable, by, domain)
        total = batch.memo(key, partial(_total, formula, batch, block, domain, questions.variances))
        units = batch.frame.size
        if by and block.estimand.needs_domain_sizes():
            units = int(np.count_nonzero(batch.frame.classes(by)[0] == domain))
        answers.append(scaled(total, block.estimand.share_of_total(units) or 1))
    return answers


def _total(
    formula: TotalFormula, batch: Batch, block: Block, domain: int | None, methods: Sequence[Variance]
) -> Estimates:
    """The formula gets the variable as its y, with 0 outside the domain."""
    sample, by = batch.respondents(block.variable), None if domain is None else block.estimand.by
    if block.variable == "y" and not by:
        return _with_variances(formula, batch, sample, methods)
    inside = sample.present & (sample.classes(by)[0] == domain) if by else sample.present
    sample = sample.with_y(np.where(inside, sample.column(block.variable), 0))
    if not formula.takes_padding:
        # Such a formula may read y from the frame.
        sample = sample.replace(frame=batch.frame.with_y_of(block.variable, by, domain or 0), same_values=True)
    total = _with_variances(formula, batch, sample, methods)
    if not by:
        return total
    return dataclasses.replace(total, counts={**total.counts, "empty_domain": inside.sum(axis=1) == 0})


def _with_variances(formula: TotalFormula, batch: Batch, sample: Batch, methods: Sequence[Variance]) -> Estimates:
    """`sample` has the respondents of `batch`. The methods replace the formula's own variances, where they can."""
    estimates = _by_size(formula, sample)
    if not (methods and formula.takes_padding and formula.estimates_total()):
        return estimates
    analysis = _FormulaAnalysis(formula, batch, sample, estimates)
    with np.errstate(all="ignore"):
        spreads = [spread_of(analysis, method) for method in methods]
    variances = {method.label: values[:, 0] for method, values, _ in spreads}
    intervals = {method.label: (ends[0][:, 0], ends[1][:, 0]) for method, _, ends in spreads if ends}
    return dataclasses.replace(estimates, variances=variances, intervals=intervals, degrees_of_freedom={})


def _by_size(formula: TotalFormula, sample: Batch) -> Estimates:
    """Unless it takes padding, the formula is handed the replicates of one size at a time."""
    if not sample.varies or (formula.takes_padding and sample.sizes.all()):
        estimates = shaped(formula.estimate(sample), len(sample))
    else:
        parts = [
            (rows, shaped(formula.estimate(part), len(part)))
            for rows, part in sample.by_size()
            if part.units.size or formula.takes_empty_samples
        ]
        estimates = join(parts, len(sample))
    if formula.takes_empty_samples or not sample.varies:
        return estimates
    return dataclasses.replace(estimates, failures={**estimates.failures, "empty_sample": sample.sizes == 0})


class _NoVariance:
    """The structure of a sample of which only the estimate is wanted."""

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        return np.full(z.shape[:2], np.nan)


class _FormulaAnalysis:
    """The `Analysis` that a variance method needs. The formula gets each set of weights as a sample of its own."""

    def __init__(self, formula: TotalFormula, batch: Batch, sample: Batch, estimates: Estimates) -> None:
        self._formula, self._sample, self._variances = formula, sample, estimates.variances
        self.batch, self.estimates = batch, np.asarray(estimates.estimate)[:, None]

    def linearised(self) -> Array:
        """The formula's own variance that is called `design`, or has no name."""
        unnamed = self._variances.get("", np.full(len(self.batch), np.nan))
        return np.asarray(self._variances.get("design", unnamed))[:, None]

    def again(self, factors: Array, first: int) -> Array:
        sample, sets = self._sample, factors.shape[1]
        if isinstance(sample.structure, Respondents):
            factors = np.take_along_axis(factors, sample.structure.places[:, None], 2)
        repeated = partial(np.repeat, repeats=sets, axis=0)
        pi = (sample.pi[:, None] / factors).reshape(-1, sample.units.shape[1])
        answers = sample.answers.replace(own_y=sample.y, answered={}, filled=None).rearranged(repeated)
        copies = Batch(sample.frame, repeated(sample.units), pi, stages=[Stage("poisson")]).replace(answers=answers)
        # A user's estimate may depend on a variance, so only a shipped one is spared the work.
        if is_packaged(self._formula):
            copies = copies.replace(own_structure=_NoVariance())
        estimates = self._formula.estimate(copies)
        return np.reshape(estimates.estimate, (len(sample), sets, 1))
