"""Totals and means from an estimator's own formula for the total of y, with no weights made."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import as_list
from simstudy.core.targets import is_packaged
from simstudy.estimands.base import Block, Questions, Quotient
from simstudy.estimators.cell_totals import CellTotals
from simstudy.estimators.intervals import spread_of
from simstudy.estimators.many_domains import IMPRECISE, MANY_DOMAINS
from simstudy.fitting.sums import counts
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, join, scaled, shaped
from simstudy.samples.listing import Listing
from simstudy.samples.response_phase import sum_of_squares
from simstudy.samples.stages import Stage
from simstudy.samples.structure import Respondents, Structure
from simstudy.variances import Linearised, Variance
from simstudy.variances.by_model import as_if_simple
from simstudy.weighting.base import Step
from simstudy.weighting.numerical import blocks_of_units, one_unit_times


class TotalFormula(Protocol):
    """The hooks of an `Estimator` that are used here."""

    takes_padding: ClassVar[bool]
    takes_empty_samples: ClassVar[bool]

    def estimate(self, batch: Batch) -> Estimates: ...

    def estimates_total(self) -> bool: ...

    def weighting_steps(self) -> Sequence[Step] | None: ...

    def _in_domains(self, batch: Batch, codes: Array, domains: int) -> tuple[Array, dict[str, Array]] | None: ...


def own_estimate(formula: TotalFormula, batch: Batch, methods: Sequence[Variance]) -> Estimates:
    """What the formula gives from the units that reported y."""
    return _with_variances(formula, batch, batch.respondents(), methods)


def totals_and_means(formula: TotalFormula, batch: Batch, block: Block, questions: Questions) -> list[Estimates]:
    """For the whole population and then each domain. A mean is the total over the list's count of units."""
    key, methods = (id(formula), questions.key, block.variable, block.estimand.scope()), questions.variances
    totals = [batch.memo(("total", *key), partial(_total, formula, batch, block, None, methods))]
    if block.domains:
        totals += batch.memo(
            ("totals", *key, block.estimand.by), partial(_domain_totals, formula, batch, block, methods)
        )
    domains = (None, *range(len(block.domains)))
    return [
        scaled(total, share_of_total(batch.frame, block, each)) for total, each in zip(totals, domains, strict=True)
    ]


def _domain_totals(formula: TotalFormula, batch: Batch, block: Block, methods: Sequence[Variance]) -> list[Estimates]:
    """Many domains are estimated in one pass, where the formula and the variance methods allow it."""
    one_by_one, count = partial(_total, formula, batch, block, methods=methods), len(block.domains)
    is_linearised = all(type(method) is Linearised for method in methods)
    if count < MANY_DOMAINS or not (is_packaged(formula) and is_linearised) or _unanswered_placing(batch, block):
        return list(map(one_by_one, range(count)))
    sample = batch.respondents(block.variable)
    codes = np.where(block.estimand.in_scope(sample), sample.classes(block.estimand.by or ())[0], -1)
    with np.errstate(all="ignore"):
        found = formula._in_domains(sample.with_y(np.where(codes >= 0, sample.column(block.variable), 0)), codes, count)
    if found is None:
        return list(map(one_by_one, range(count)))
    totals, variances = found[0], {method.label: found[1]["design"] for method in methods} or found[1]
    is_empty = counts(np.ones((len(sample), 1, codes.shape[1])), codes, count)[:, 0, 1:] == 0
    estimates, failures = [], _failures_of_size(formula, sample)
    for domain in range(count):
        own = {name: values[:, domain] for name, values in variances.items()}
        if any((values == IMPRECISE).any() for values in own.values()):
            precise = one_by_one(domain).variances
            own = {name: np.where(values == IMPRECISE, precise[name], values) for name, values in own.items()}
        estimates.append(
            Estimates(totals[:, domain], own, counts={"empty_domain": is_empty[:, domain]}, failures=failures)
        )
    return estimates


def share_of_total(frame: Listing, block: Block, domain: int | None) -> float:
    """What the total of the whole population, or of a domain, is multiplied by."""
    estimand, by = block.estimand, None if domain is None else block.estimand.by
    units = _units_in(frame, by, domain, estimand.scope()) if estimand.needs_domain_sizes() else 1
    return estimand.share_of_total(units) or 1


def _units_in(frame: Listing, by: str | tuple[str, ...] | None, domain: int | None, scope: str | None) -> int:
    if scope and by:
        counted = frame.memo(
            ("in scope", by, scope), lambda: np.bincount(frame.classes(by)[0], frame.column(scope) != 0)
        )
        return max(int(counted[domain]), 1)
    if scope:
        return max(int(np.count_nonzero(frame.column(scope))), 1)
    return frame.counts(by)[domain].item() if by else frame.size


def _total(
    formula: TotalFormula, batch: Batch, block: Block, domain: int | None, methods: Sequence[Variance]
) -> Estimates:
    """The formula gets the variable as its y, with 0 outside the domain."""
    sample, by = batch.respondents(block.variable), None if domain is None else block.estimand.by
    scope = block.estimand.scope()
    if block.variable == "y" and not (by or scope):
        return _with_variances(formula, batch, sample, methods)
    inside = block.estimand.in_scope(sample) & (sample.classes(by)[0] == domain if by else True)
    sample = sample.with_y(np.where(inside, sample.column(block.variable), 0))
    if not formula.takes_padding:
        # Such a formula may read y from the frame.
        sample = sample.replace(frame=batch.frame.with_y_of(block.variable, by, domain or 0, scope), same_values=True)
    total = _with_variances(formula, batch, sample, methods)
    if unanswered := _unanswered_placing(batch, block, in_domain=bool(by)):
        total = _with_variance_of_placing(total, sample, unanswered, methods)
    if not by:
        return total
    return dataclasses.replace(total, counts={**total.counts, "empty_domain": inside.sum(axis=1) == 0})


def _unanswered_placing(batch: Batch, block: Block, *, in_domain: bool = True) -> list[str]:
    """The items with nonresponse that tell whether a unit counts."""
    placing = (*as_list(block.estimand.by or () if in_domain else ()), *block.estimand.columns_of_where())
    return [name for name in placing if batch.frame.name_of(name) in batch.answered]


def _with_variance_of_placing(
    total: Estimates, sample: Batch, items: list[str], methods: Sequence[Variance]
) -> Estimates:
    """A unit counts only if it answered the items that place it, which is a further phase.

    What it adds by answering is its y / π, times the factor by which the formula raises the sum of those.
    """
    placed, z = np.all([sample.reported(name) for name in items], axis=0), sample.y / sample.pi
    with np.errstate(all="ignore"):
        expanded, missing = z.cumsum(axis=1)[:, -1], 1 - placed.sum(axis=1) / sample.sizes
        scale = missing * np.where(expanded != 0, total.estimate / expanded, 1) ** 2
    resampled = {method.label for method in methods if method.sets(1)}
    variances = {
        name: variance + scale * sum_of_squares(z[:, :, None], sample.uncounted(name in resampled).of_units)[:, 0]
        for name, variance in total.variances.items()
    }
    return dataclasses.replace(total, variances=variances)


def _with_variances(formula: TotalFormula, batch: Batch, sample: Batch, methods: Sequence[Variance]) -> Estimates:
    """`sample` has the respondents of `batch`. The methods replace the formula's own variances, where they can."""
    estimates, methods = _by_size(formula, sample), [method for method in methods if not method.needs_imputations]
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
    failures = _failures_of_size(formula, sample)
    return dataclasses.replace(estimates, failures={**estimates.failures, **failures}) if failures else estimates


def _failures_of_size(formula: TotalFormula, sample: Batch) -> dict[str, Array]:
    return {} if formula.takes_empty_samples or not sample.varies else {"empty_sample": sample.sizes == 0}


class _NoVariance:
    """The structure of a sample of which only the estimate is wanted."""

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        return np.full(z.shape[:2], np.nan)


class _BeyondResampling(NamedTuple):
    """A structure whose variance is only the part that resampling misses."""

    whole: Structure

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        return self.whole.missed_by_resampling(z)

    def with_calibration_factors(self, factors: Array) -> "_BeyondResampling":
        if isinstance(self.whole, Respondents):
            return _BeyondResampling(self.whole.with_calibration_factors(factors))
        return self

    def take(self, rows: Array, least_width: int = 0) -> "_BeyondResampling":
        return _BeyondResampling(self.whole.take(rows, least_width))


class _AsIfSimple(NamedTuple):
    """The structure that a program sees which knows only the weights."""

    weights: Array

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        return as_if_simple(z.transpose(0, 2, 1), self.weights)

    def take(self, rows: Array, least_width: int = 0) -> "_AsIfSimple":
        return _AsIfSimple(self.weights[rows, : max((self.weights[rows] != 0).sum(axis=1).max(), least_width)])


class _FormulaAnalysis:
    """The `Analysis` that a variance method needs. The formula gets each set of weights as a sample of its own."""

    is_random = False

    def __init__(self, formula: TotalFormula, batch: Batch, sample: Batch, estimates: Estimates) -> None:
        self._formula, self._sample, self._variance = formula, sample, _design_variance(estimates)
        self.batch, self.estimates = batch, np.asarray(estimates.estimate)[:, None]

    def linearised(self) -> Array:
        return np.full(self.estimates.shape, np.nan) if self._variance is None else self._variance

    def ignoring_design(self) -> Array:
        simple = self._sample.replace(own_structure=_AsIfSimple(1 / self._sample.pi))
        variance = _design_variance(_by_size(self._formula, simple))
        return np.full(self.estimates.shape, np.nan) if variance is None else variance

    def missed_by_resampling(self) -> Array:
        misses = self._sample.resampling_misses()
        return np.where(misses[:, None], self._missed, 0) if misses.any() else np.zeros(self.estimates.shape)

    @cached_property
    def _missed(self) -> Array:
        """A shipped formula gives it through its own variance. For another, each unit is deleted in turn."""
        sample, n = self._sample, self._sample.units.shape[1]
        if is_packaged(self._formula) and self._variance is not None:
            beyond = sample.replace(own_structure=_BeyondResampling(sample.structure))
            return np.asarray(_design_variance(_by_size(self._formula, beyond)))
        z = np.empty((len(sample), 1, n))
        for units in blocks_of_units(n, len(sample)):
            factors = np.broadcast_to(one_unit_times(units, n, 0), (len(sample), len(units), n))
            z[:, 0, units] = self.estimates - self._of_sample(factors)[:, :, 0]
        return sample.missed_by_resampling(np.where(sample.present[:, None], z, 0))

    def from_totals(self) -> CellTotals | None:
        steps, sample = self._formula.weighting_steps(), self._sample
        if steps is None or not is_packaged(self._formula):
            return None
        return CellTotals.of(sample, steps, [Quotient((1 / sample.pi)[:, None], sample.y[:, None])])

    def again(self, factors: Array, first: int) -> Array:
        if isinstance(self._sample.structure, Respondents):
            factors = np.take_along_axis(factors, self._sample.structure.places[:, None], 2)
        return self._of_sample(factors)

    def _of_sample(self, factors: Array) -> Array:
        sample, sets = self._sample, factors.shape[1]
        repeated = partial(np.repeat, repeats=sets, axis=0)
        pi = (sample.pi[:, None] / factors).reshape(-1, sample.units.shape[1])
        answers = sample.answers.replace(own_y=sample.y, answered={}, filled=None).rearranged(repeated)
        copies = Batch(sample.frame, repeated(sample.units), pi, stages=[Stage("poisson")]).replace(answers=answers)
        # A user's estimate may depend on a variance, so only a shipped one is spared the work.
        if is_packaged(self._formula):
            copies = copies.replace(own_structure=_NoVariance())
        estimates = self._formula.estimate(copies)
        return np.reshape(estimates.estimate, (len(sample), sets, 1))


def _design_variance(estimates: Estimates) -> Array | None:
    """A formula's own variance that is called `design`, or has no name. Shape (replicates, 1)."""
    variance = estimates.variances.get("design", estimates.variances.get(""))
    return None if variance is None else np.asarray(variance)[:, None]
