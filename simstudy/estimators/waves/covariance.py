"""The covariance of two waves' sums, from the draws that they have in common.

At the first stage it is Σ (1 - π π' / J) e e' over those draws, where J is the chance of being in both and e is a
draw's total less its stratum's mean. Later stages add their own covariance within those draws, times π π' / J. That is
exactly unbiased for Poisson samples and for simple random ones with a fixed overlap, and has Hájek's form otherwise.
"""

from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.fitting.sums import class_sums, column_sums
from simstudy.samples.batch import Batch
from simstudy.samples.overlap import APART, Overlap, places_among
from simstudy.samples.terms import terms_of


class StageDraws:
    """One stage's draws. Arrays have shape (replicates, draws). `strata` is -1 for one that was not left to chance,
    and `sizes` count the draws of its stratum that were.
    """

    def __init__(self, batch: Batch, number: int) -> None:
        stage, nesting = batch.stages[number], batch.nestings()[number]
        terms = terms_of(stage, nesting)
        self.of_unit, self.is_centred = terms.draw, stage.selection != "poisson"
        counts = terms.draw.max(axis=1, keepdims=True) + 1
        is_draw = np.arange(max(counts.max(), 1)) < counts
        self._are_units = stage.cluster is None and is_draw.shape == terms.draw.shape
        self._firsts = np.where(is_draw, nesting.draw_edges[:, : is_draw.shape[1]], 0)
        self.corrections = np.where(is_draw, self.from_units(terms.c), 0)
        self.strata = np.where(self.corrections > 0, self.from_units(terms.stratum), -1)
        self.reach = np.where(self.strata >= 0, of_rows(nesting.reach, self.strata), 0)
        self.sizes = self.counts(np.ones(1, bool))

    @staticmethod
    def of(batch: Batch, number: int = 0) -> "StageDraws":
        return batch.memo(("draws of a stage", number), lambda: StageDraws(batch, number))

    def from_units(self, values: Array) -> Array:
        """Each draw's value, from one that its units share."""
        return values if self._are_units else of_rows(values, self._firsts)

    def keys(self, of_units: Array) -> Array:
        return np.where(self.strata >= 0, self.from_units(of_units), -1)

    def counts(self, among: Array) -> Array:
        """For each draw, how many in its stratum are among these."""
        return sums_in_strata(((self.strata >= 0) & among)[:, :, None], self.strata)[:, :, 0]

    def residuals(self, z: Array, among: Array | bool = True) -> Array:
        """The draws' totals less their stratum's mean, shape (replicates, draws, k). They are 0 but for these."""
        totals = class_sums(z, self.of_unit, self.strata.shape[1])
        weights = np.where(among, self.corrections, 0)[:, :, None]
        if self.is_centred:
            totals = totals - sums_in_strata(weights * totals, self.strata) / sums_in_strata(weights, self.strata)
        return np.where(weights > 0, totals, 0)

    def scaled_residuals(self, z: Array, among: Array | bool = True) -> Array:
        """The sum of their squares is the variance with no finite population correction."""
        counts = self.counts(among) if isinstance(among, np.ndarray) else self.sizes
        scales = np.sqrt(np.where(counts > 1, counts / (counts - 1), 0)) if self.is_centred else np.ones(counts.shape)
        return self.residuals(z, among) * scales[:, :, None]


def sums_in_strata(values: Array, strata: Array) -> Array:
    """For each draw, the sums over its stratum. `values` has shape (replicates, draws, k)."""
    sums = class_sums(values, strata, max(int(strata.max()) + 1, 1))
    if sums.shape[1] == 1:
        return np.broadcast_to(sums, values.shape)
    return of_rows(sums, strata)


def of_rows(values: Array, places: Array) -> Array:
    """Each replicate's values at its own places on the second axis. The place -1 gets the first value."""
    flat = np.maximum(places, 0) + values.shape[1] * np.arange(len(values))[:, None]
    return values.reshape(-1, *values.shape[2:]).take(flat, axis=0)


def sum_over_draws(values: Array) -> Array:
    return column_sums(values)[:, 0]


class Covariance(NamedTuple):
    """Shape (replicates, k). `uncorrected` is the first stage's alone, with no finite population correction."""

    value: Array
    uncorrected: Array


def covariance(
    overlap: Overlap, waves: tuple[int, int], batches: tuple[Batch, Batch], effects: tuple[Array, Array]
) -> Covariance:
    """For rotating and coordinated samples. Each pair has the earlier wave first."""
    dependence, first_stage = overlap.dependence(waves[1], waves[0]), StageDraws.of(batches[1])
    chances = of_rows(batches[1].nestings()[0].fraction, first_stage.of_unit)
    # π π' / J is 1 / dependence. It is taken as 0 where the correction cannot be estimated.
    independence = np.where((dependence >= APART) & (chances > 0), 1 / dependence, 0)
    products = _products(overlap, waves, batches, effects, 0)
    value = sum_over_draws((1 - first_stage.from_units(independence))[:, :, None] * products)
    for number in range(1, min(len(batch.stages) for batch in batches)):
        draws = StageDraws.of(batches[1], number)
        # `reach` is the chance of getting this far, of which the first stage's gives way to π π' / J.
        shares = draws.reach * draws.from_units(np.where(chances > 0, independence / chances, 0))
        shares = shares * _later_corrections(overlap, waves, batches, number)
        value += sum_over_draws(shares[:, :, None] * _products(overlap, waves, batches, effects, number))
    for own, other, batch, z in zip(waves, waves[::-1], batches, effects, strict=True):
        value -= _bound_for_draws_apart(batch, z, overlap.dependence(own, other))
    return Covariance(value, sum_over_draws(products))


def _places_before(overlap: Overlap, waves: tuple[int, int], batches: tuple[Batch, Batch], number: int) -> Array:
    """For each of a stage's draws in the later wave, its place among the earlier's, or -1."""
    earlier, later = (StageDraws.of(batch, number) for batch in batches)
    keys = overlap.cluster_keys if number == 0 and overlap.cluster_keys else overlap.keys
    return places_among(later.keys(keys[waves[1]]), earlier.keys(keys[waves[0]]))


def _later_corrections(overlap: Overlap, waves: tuple[int, int], batches: tuple[Batch, Batch], number: int) -> Array:
    """1 - π π' / J within a cluster, where the share of its draws that stayed stands for J / π'."""
    earlier, later = (StageDraws.of(batch, number) for batch in batches)
    places = _places_before(overlap, waves, batches, number)
    stayed = later.counts(places >= 0) / later.sizes
    return np.where(places >= 0, 1 - (1 - of_rows(earlier.corrections, places)) / stayed, 0)


def _products(
    overlap: Overlap, waves: tuple[int, int], batches: tuple[Batch, Batch], effects: tuple[Array, Array], number: int
) -> Array:
    """For each draw of the later wave, e e' if it was in the earlier too, times what makes up for the two means."""
    earlier, later = (StageDraws.of(batch, number) for batch in batches)
    places = _places_before(overlap, waves, batches, number)
    scales = 1.0 * (places >= 0)
    if earlier.is_centred and later.is_centred:
        before, now = of_rows(earlier.sizes, places), later.sizes
        # The share of a product's mean that is left once each wave's own mean is taken out.
        kept = 1 - 1 / before - 1 / now + later.counts(places >= 0) / (before * now)
        scales = np.where((places >= 0) & (before > 1) & (now > 1), 1 / kept, 0)
    of_earlier = of_rows(earlier.residuals(effects[0]), places)
    return scales[:, :, None] * of_earlier * later.residuals(effects[1])


def _bound_for_draws_apart(batch: Batch, z: Array, dependence: Array) -> Array:
    """A draw that is never in both waves adds -y y', which no sample shows. That is at least -(y² + y'²) / 2."""
    draws = StageDraws.of(batch)
    fractions = np.where(draws.from_units(dependence) < APART, 1 - draws.corrections, 0)
    return (
        sum_over_draws(fractions[:, :, None] * draws.scaled_residuals(z) ** 2) / 2 if fractions.any() else np.zeros(1)
    )
