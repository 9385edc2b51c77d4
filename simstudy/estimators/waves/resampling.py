"""Replicate factors for several waves, in which a draw that stays keeps its factor."""

from typing import Protocol

import numpy as np

from simstudy.core.arrays import Array
from simstudy.estimators.waves.covariance import StageDraws, sum_over_draws, sums_in_strata
from simstudy.samples.batch import Batch
from simstudy.samples.overlap import Overlap, places_among
from simstudy.samples.stages import Stage


class Resampled:
    """The primary units of a batch. `strata` has shape (replicates, primary units), and is -1 beyond the last."""

    def __init__(self, batch: Batch) -> None:
        units, self.scale = batch.primary_units()
        width, rows = max(int(units.number.max()), 1), np.arange(len(batch))[:, None]
        is_unit = np.arange(width) < units.number[:, None]
        self.strata, self._firsts = np.where(is_unit, units.stratum[:, :width], -1), units.first[:, :width]
        steps, numbers = np.zeros((len(batch), batch.units.shape[1] + 1), np.int64), is_unit * np.arange(1, width + 1)
        np.add.at(steps, (rows, self._firsts), numbers)
        np.subtract.at(steps, (rows, units.last[:, :width]), numbers)
        self.of_unit = steps.cumsum(axis=1)[:, :-1] - 1

    @staticmethod
    def of(batch: Batch) -> "Resampled":
        return batch.memo("resampled", lambda: Resampled(batch))

    def from_units(self, values: Array) -> Array:
        """Each primary unit's value, from one that its units share. The units are on the last axis."""
        return np.take_along_axis(values, self._firsts if values.ndim == 2 else self._firsts[:, None], -1)

    def by_unit(self, factors: Array) -> Array:
        """The reverse, for factors. A unit that was certain has 1."""
        return np.where(self.of_unit[:, None] >= 0, np.take_along_axis(factors, self.of_unit[:, None], 2), 1)

    def counts(self, among: Array | bool = True) -> Array:
        return sums_in_strata(((self.strata >= 0) & among)[:, :, None], self.strata)[:, :, 0]

    def centred(self, factors: Array, drawn_among: Array, among: Array | bool = True) -> Array:
        """Factors that were drawn for a larger set of units, as if they had been for these alone.

        In each stratum they then have the mean 1, and the spread that makes a total's variance right.
        """
        counts, inside = self.counts(among), (self.strata >= 0) & among
        means = sums_in_strata(factors.transpose(0, 2, 1) * inside[:, :, None], self.strata).transpose(0, 2, 1)
        scales = np.sqrt(counts / (counts - 1) * (drawn_among - 1) / drawn_among)
        return np.where(inside[:, None], 1 + scales[:, None] * (factors - means / counts[:, None]), 1)


class Pairing(Protocol):
    """How two waves are resampled together. A method draws its factors for `batch`."""

    batch: Batch

    def carried(self, factors: Array) -> tuple[Array, Array]:
        """Those of the earlier wave and of the later."""

    def missed(self, earlier: Array, later: Array) -> Array:
        """What the factors do not show of the variance of a difference of sums, for z of shape (replicates, n, k)."""


def pairing_of(overlap: Overlap, waves: tuple[int, int], batches: tuple[Batch, Batch]) -> Pairing:
    if overlap.kind == "panel":
        return _SameUnits(batches[1])
    return _SamePlaces(*batches) if overlap.kind == "rotation" else _Union(overlap, waves, batches)


class _SameUnits:
    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    def carried(self, factors: Array) -> tuple[Array, Array]:
        return factors, factors

    def missed(self, earlier: Array, later: Array) -> Array:
        return self.batch.missed_by_resampling((later - earlier).transpose(0, 2, 1))


class _SamePlaces:
    """A new draw takes over the factor of the one that it replaces, as in the US Current Population Survey."""

    def __init__(self, earlier: Batch, later: Batch) -> None:
        self._earlier, self.batch = earlier, later

    def carried(self, factors: Array) -> tuple[Array, Array]:
        return Resampled.of(self._earlier).by_unit(Resampled.of(self.batch).from_units(factors)), factors

    def missed(self, earlier: Array, later: Array) -> Array:
        return np.zeros(later.shape[::2])


class _Union:
    """The draws of both waves are resampled as one stratum, and each wave centres the factors in its own strata."""

    def __init__(self, overlap: Overlap, waves: tuple[int, int], batches: tuple[Batch, Batch]) -> None:
        self._waves = earlier, later = tuple(map(Resampled.of, batches))
        self._is_poisson = [batch.stages[0].selection == "poisson" for batch in batches]
        keys = [_keys(overlap, wave, batch) for wave, batch in zip(waves, batches, strict=True)]
        matches, is_earlier = places_among(keys[1], keys[0]), earlier.strata >= 0
        is_new, before = (matches < 0) & (later.strata >= 0), is_earlier.sum(axis=1, keepdims=True)
        self._places = (
            is_earlier * np.arange(is_earlier.shape[1]),
            np.where(is_new, before + is_new.cumsum(axis=1) - 1, matches),
        )
        self._sizes = before + is_new.sum(axis=1, keepdims=True)
        units = np.zeros((len(before), max(int(self._sizes.max()), 1)))
        union = Batch(batches[1].frame, units, 1.0, sizes=self._sizes[:, 0], stages=[Stage("replacement")])
        self.batch = union.seen_as(batches[1])

    def carried(self, factors: Array) -> tuple[Array, Array]:
        carried = []
        for wave, places, is_poisson in zip(self._waves, self._places, self._is_poisson, strict=True):
            own = np.take_along_axis(factors, places[:, None], 2)
            own = own if is_poisson else wave.centred(own, self._sizes)
            carried.append(wave.by_unit(1 + (own - 1) * np.sqrt(np.nan_to_num(wave.scale))[:, None, None]))
        return carried[0], carried[1]

    def missed(self, earlier: Array, later: Array) -> Array:
        """The factors keep the union's size fixed, and that of a Poisson sample is not."""
        totals = [
            sum_over_draws(z * (wave.of_unit >= 0)[:, :, None]) if is_poisson else np.zeros(z.shape[::2])
            for wave, z, is_poisson in zip(self._waves, (earlier, later), self._is_poisson, strict=True)
        ]
        return (totals[1] - totals[0]) ** 2 / np.maximum(self._sizes, 1)


def _keys(overlap: Overlap, wave: int, batch: Batch) -> Array:
    """Those of the primary units. Within a cluster that was certain, they are later draws."""
    keys, resampled = 2 * overlap.keys[wave], Resampled.of(batch)
    if overlap.cluster_keys:
        draws = StageDraws.of(batch)
        is_by_chance = np.take_along_axis(draws.strata, draws.of_unit, 1) >= 0
        keys = np.where(is_by_chance, 2 * overlap.cluster_keys[wave] + 1, keys)
    return np.where(resampled.strata >= 0, resampled.from_units(keys), -1)
