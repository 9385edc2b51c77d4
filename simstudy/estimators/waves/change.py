"""An estimator's answers in every wave, and their differences."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.estimands.base import Questions
from simstudy.estimators.intervals import Spread, spread_of
from simstudy.estimators.route import Route
from simstudy.estimators.waves.covariance import Covariance, covariance
from simstudy.estimators.waves.one_wave import OneWave
from simstudy.estimators.waves.resampling import Pairing, pairing_of
from simstudy.estimators.waves.survey import Row, Waves
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.overlap import Overlap
from simstudy.variances import Linearised, Variance


def levels_and_changes(
    route: Route, estimate_all: Callable[[Batch, Questions], list[Estimates]], waves: Waves
) -> list[Estimates]:
    """In the order of the layout. Only the waves that a change still needs are kept."""
    places, longest = waves.layout.places, max(row.lag for row in waves.layout.rows)
    levels, analyses, answers = dict[int, list[Estimates]](), dict[int, OneWave](), list[Estimates]()

    def level(wave: int, cell: int) -> Estimates:
        if wave not in levels:
            levels[wave] = estimate_all(waves.batches[wave], waves.questions[wave])
        return levels[wave][places[wave, cell]]

    def analysis(wave: int) -> OneWave:
        if wave not in analyses:
            analyses[wave] = OneWave(route, waves.batches[wave], waves.questions[wave], places[wave])
        return analyses[wave]

    for row in waves.layout.rows:
        analyses.pop(row.wave - longest - 1, None)
        before = row.wave - row.lag
        if not row.lag:
            answers += [level(row.wave, cell) for cell in row.cells]
        elif route.steps is None:
            answers += [_difference(level(before, cell), level(row.wave, cell)) for cell in row.cells]
        else:
            with np.errstate(all="ignore"):
                change = Change(waves.overlap, row, analysis(before), analysis(row.wave))
                answers += change.results(methods_of(waves))
    return answers


def methods_of(waves: Waves) -> tuple[Variance, ...]:
    for method in waves.questions[0].variances:
        if not method.allows_waves:
            raise SimstudyError(f"variances={method.label} is not for a change or a composite.")
    return waves.questions[0].variances or (Linearised(),)


def _difference(earlier: Estimates, later: Estimates) -> Estimates:
    return with_flags_of(earlier, Estimates(later.estimate - earlier.estimate, {}, {}, later.counts, later.failures))


def with_flags_of(earlier: Estimates, change: Estimates) -> Estimates:
    """A change fails if either wave's estimate does."""

    def either(first: Mapping[str, Array], second: Mapping[str, Array]) -> dict[str, Array]:
        return {name: np.logical_or(first.get(name, False), second.get(name, False)) for name in {**first, **second}}

    return dataclasses.replace(
        change, failures=either(earlier.failures, change.failures), counts=either(earlier.counts, change.counts)
    )


class Change:
    """The `Analysis` of a later wave's estimates less an earlier one's."""

    def __init__(self, overlap: Overlap, row: Row, earlier: OneWave, later: OneWave) -> None:
        self._overlap, self._row, self._earlier, self._later = overlap, row, earlier, later
        self._waves, self._batches = (row.wave - row.lag, row.wave), (earlier.batch, later.batch)
        self.estimates, self.is_random = later.estimates - earlier.estimates, earlier.is_random or later.is_random

    def results(self, methods: tuple[Variance, ...]) -> list[Estimates]:
        spreads = [self._spread(method) for method in methods]
        return [
            with_flags_of(self._earlier.flags(cell), self._later.result(cell, self.estimates[:, cell], spreads, cell))
            for cell in self._row.cells
        ]

    def _spread(self, method: Variance) -> Spread:
        if self._overlap.kind == "independent":
            return Spread(method, self._earlier.variance(method) + self._later.variance(method), None)
        if not method.sets(1):
            return Spread(method, method.variance(self), None)
        return spread_of(self, method)

    @cached_property
    def _pairing(self) -> Pairing:
        return pairing_of(self._overlap, self._waves, self._batches)

    @property
    def batch(self) -> Batch:
        return self._pairing.batch

    @cached_property
    def covariance(self) -> Covariance:
        before, now = self._earlier.effects, self._later.effects
        if self._overlap.kind != "panel":
            return covariance(self._overlap, self._waves, self._batches, (before, now))
        variances = self._later.batch.variances_by_column
        value = (variances(now + before) - variances(now - before)) / 4
        return Covariance(value, value)

    def linearised(self) -> Array:
        """Given its chances, who responds in one wave says nothing of another. So only the selection covaries."""
        apart = self._earlier.linearised() + self._later.linearised()
        variances = apart - 2 * self.covariance.value
        return np.where(np.abs(variances) < 1e-13 * apart, 0, variances)

    def again(self, factors: Array, first: int) -> Array:
        before, now = self._pairing.carried(factors)
        return self._later.again(now, first) - self._earlier.again(before, first)

    def missed_by_resampling(self) -> Array:
        waves = (self._earlier, self._later)
        missed = self._earlier.missed_by_resampling() + self._later.missed_by_resampling()
        if any(wave.batch.resampling_misses().any() for wave in waves):
            of_each = sum(wave.batch.missed_by_resampling(wave.effects.transpose(0, 2, 1)) for wave in waves)
            missed = missed - of_each + self._pairing.missed(self._earlier.effects, self._later.effects)
        has_lone_draw = np.isnan(sum(wave.batch.primary_units()[1] for wave in waves))
        return np.where(has_lone_draw[:, None], np.nan, missed)
