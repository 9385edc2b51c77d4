"""Gurney and Daly's AK composite estimator, from "A Multivariate Approach to Estimation in Periodic Sample Surveys"."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError
from simstudy.estimators.intervals import spread_of
from simstudy.estimators.waves.change import Change, methods_of, with_flags_of
from simstudy.estimators.waves.covariance import StageDraws, of_rows, sum_over_draws
from simstudy.estimators.waves.one_wave import OneWave
from simstudy.estimators.waves.resampling import Resampled
from simstudy.estimators.waves.survey import Row, Waves
from simstudy.estimators.weighted import Weighted
from simstudy.samples.estimates import Estimates
from simstudy.samples.overlap import places_among


class Composite(Weighted):
    """(1 - k) θ + k (the last composite + the change in the units that stayed) + a (θ - θ of those that stayed).

    θ is the wave's own estimate by the `steps`, which are run again on the units that stayed. Wave 1 has θ alone.
    """

    needs_rotation: ClassVar[bool] = True

    k: Annotated[float, Field(ge=0, lt=1)] = 0.4
    a: Annotated[float, Field(ge=0, le=1)] = 0.2

    def estimate_waves(self, waves: Waves) -> list[Estimates]:
        with np.errstate(all="ignore"):
            return _Composites(self, waves).results()


class _Part(NamedTuple):
    """The analysis of some of a wave's units. `is_inside` marks them, shape (replicates, n)."""

    wave: int
    analysis: OneWave
    is_inside: Array


class _Composites:
    """The `Analysis` of every estimate in the layout. Each is a linear function of the estimates from the parts."""

    def __init__(self, estimator: Composite, waves: Waves) -> None:
        self._estimator, self._waves, self._rows, self.batch = estimator, waves, waves.layout.rows, waves.batches[0]
        count = len(waves.batches)
        self._wholes = [self._part(wave, wave) for wave in range(count)]
        self._stayed = {wave: self._part(wave, wave - 1) for wave in range(1, count)}
        self._staying = {wave: self._part(wave, wave + 1) for wave in range(count - 1)}
        self.is_random = any(part.analysis.is_random for part in self._wholes)
        self.estimates = np.concatenate(list(self._by_row(lambda part: part.analysis.estimates)), axis=-1)

    def _part(self, wave: int, other: int) -> _Part:
        """The units that are in the other wave too, with weights that stand for all."""
        batch, keys = self._waves.batches[wave], self._waves.overlap.keys
        is_inside = batch.present
        if other != wave:
            draws = StageDraws.of(batch)
            is_in_both = (
                places_among(draws.keys(keys[wave]), StageDraws.of(self._waves.batches[other]).keys(keys[other])) >= 0
            )
            counts = draws.counts(is_in_both)
            if ((draws.strata >= 0) & (counts < 2)).any():
                raise SimstudyError(
                    "It needs two draws in each stratum that stay from one wave to the next. Raise n or design.minimum."
                )
            shares = np.where(is_in_both, counts / draws.sizes, np.inf)
            shares = of_rows(np.where(draws.strata >= 0, shares, 1), draws.of_unit)
            batch, is_inside = batch.replace(pi=frozen(batch.pi * shares)), np.isfinite(shares)
        route, places = self._estimator.route_to_estimands(), self._waves.layout.places[wave]
        return _Part(wave, OneWave(route, batch, self._waves.questions[wave], places), is_inside)

    def _by_row(self, read: Callable[[_Part], Array]) -> Iterator[Array]:
        """The composite of what is read from each part, which has the cells on its last axis."""
        k, a, places = self._estimator.k, self._estimator.a, self._waves.layout.places
        levels = [read(self._wholes[0])]
        for wave in range(1, len(self._wholes)):
            whole, stayed, before = read(self._wholes[wave]), read(self._stayed[wave]), read(self._staying[wave - 1])
            level = (1 - k) * whole + k * (levels[-1] + stayed - before) + a * (whole - stayed)
            # A domain that is new has no past.
            levels.append(np.where(places[wave - 1] < 0, whole, level))
        for wave, lag, cells in self._rows:
            yield levels[wave][..., cells] - (levels[wave - lag][..., cells] if lag else 0)

    def results(self) -> list[Estimates]:
        spreads, results = [spread_of(self, method) for method in methods_of(self._waves)], list[Estimates]()
        for row in self._rows:
            earlier, later = self._ends(row)
            for cell in row.cells:
                result = later.result(cell, self.estimates[:, len(results)], spreads, len(results))
                result = with_flags_of(earlier.flags(cell), result)
                is_lost = np.isnan(result.estimate) & np.isfinite(earlier.estimates + later.estimates)[:, cell]
                results.append(dataclasses.replace(result, failures={**result.failures, "part_failed": is_lost}))
        return results

    def _ends(self, row: Row) -> tuple[OneWave, OneWave]:
        return self._wholes[row.wave - row.lag].analysis, self._wholes[row.wave].analysis

    def again(self, factors: Array, first: int) -> Array:
        """A place of the rotation has one factor in all waves."""
        of_places = Resampled.of(self.batch).from_units(factors)

        def resampled(part: _Part) -> Array:
            units = Resampled.of(self._waves.batches[part.wave])
            if part is self._wholes[part.wave]:
                return part.analysis.again(units.by_unit(of_places), first)
            own = units.centred(of_places, units.counts(), units.from_units(part.is_inside))
            return part.analysis.again(units.by_unit(own), first)

        return np.concatenate(list(self._by_row(resampled)), axis=-1)

    def _residuals(self, part: _Part) -> Array:
        draws = StageDraws.of(self._waves.batches[part.wave])
        return draws.scaled_residuals(part.analysis.effects, draws.from_units(part.is_inside))

    @cached_property
    def _corrections(self) -> list[Array]:
        """What the finite population correction takes from the variance of each wave's own estimate."""
        return [sum_over_draws(self._residuals(part) ** 2) - part.analysis.linearised() for part in self._wholes]

    def linearised(self) -> Array:
        """The spread of the places' composites, less a correction. That depends only on what is estimated, and so is
        the same as for the waves' own estimates."""
        variances = []
        for row, residuals in zip(self._rows, self._by_row(self._residuals), strict=True):
            correction = self._corrections[row.wave]
            if row.lag:
                covariance = Change(self._waves.overlap, row, *self._ends(row)).covariance
                correction = correction + self._corrections[row.wave - row.lag]
                correction = correction - 2 * (covariance.uncorrected - covariance.value)
            variances.append(sum_over_draws(residuals**2) - correction[:, row.cells])
        return np.concatenate(variances, axis=1)

    def missed_by_resampling(self) -> Array:
        missed = [part.analysis.missed_by_resampling() for part in self._wholes]
        by_row = ((missed[wave] + (missed[wave - lag] if lag else 0))[:, cells] for wave, lag, cells in self._rows)
        return np.concatenate(list(by_row), axis=1)
