"""Response as a phase of sampling.

The variance has two parts (Shao and Steel, "Variance Estimation for Survey Data with Composite Imputation and
Nonnegligible Sampling Fractions"). The first is the design's, as though who would respond were fixed in the
population. The second, which is here, is what the chance of responding adds: Σ π (1 - p) j² over the respondents,
where j is what the estimate gains by the unit's response. A census has only the second.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.samples.uncounted import Uncounted


@dataclass(frozen=True)
class ResponsePhase:
    """Which units of a sample `responded`. Each array has shape (replicates, n).

    `pi` is infinite where a place holds no unit. Where units respond together, `groups` has the code of each one's
    group, or -1 if the group did not respond.
    """

    pi: Array
    responded: Array
    groups: Array | None = None

    @property
    def present(self) -> Array:
        return np.isfinite(self.pi)

    def rate(self) -> Array:
        """The share that responded, shape (replicates, 1)."""
        return _share(self.responded & self.present, self.present)

    def chances_from(self, calibration_factors: Array) -> Array:
        """A calibration raises the weights most where the fewest responded, so its factors less 1 are their odds.

        It also corrects the luck of the sample. So the odds are scaled to the weight that is missing.
        """

        def weighted(values: Array) -> Array:
            return (values / self.pi).cumsum(axis=1)[:, -1:]

        odds = np.where(self.responded, np.maximum(calibration_factors - 1, 0), 0)
        of_odds, of_respondents = weighted(odds), weighted(self.responded)
        has_odds = of_odds > 1e-9 * of_respondents
        odds, of_odds = np.where(has_odds, odds, self.responded), np.where(has_odds, of_odds, of_respondents)
        return 1 / (1 + odds * weighted(~self.responded) / of_odds)

    def variances(self, uncounted: Uncounted, gains: Array, chances: Array | None = None) -> Array:
        """Shape (replicates, k), for gains of shape (replicates, n, k). With no `chances`, all have the same."""
        unit_by_unit = sum_of_squares(gains, self.coefficients(uncounted, chances))
        if self.groups is None:
            return unit_by_unit
        # A unit may also be missing on its own, as when it left an item unanswered.
        alone = _share(self.present & ~self.responded & (self.groups >= 0), self.present & ~self.responded)
        group_by_group = _by_groups(uncounted, self.groups, gains * np.sqrt(self._missing(chances))[:, :, None])
        return (1 - alone) * group_by_group + alone * unit_by_unit

    def coefficients(self, uncounted: Uncounted, chances: Array | None) -> Array:
        """Where units respond on their own, `variances` is the sum of these times the squared gains."""
        return uncounted.of_units * self._missing(chances)

    def _missing(self, chances: Array | None) -> Array:
        missing = np.where(self.responded & self.present, 1 - (self.rate() if chances is None else chances), 0)
        return np.maximum(missing, 0)

    def has_variance(self, uncounted: Uncounted) -> Array:
        """Whether `variances` can be other than 0, shape (replicates,)."""
        return np.logical_or((uncounted.of_units > 0).any(axis=1), self.groups is not None)

    def degrees_of_freedom(self, codes: Array, domains: int) -> Array:
        """The units or groups that responded in each domain, less one: NaN for one, and infinite for none."""
        who = np.broadcast_to(np.arange(codes.shape[1]), codes.shape) if self.groups is None else self.groups
        found = np.empty((len(codes), domains))
        for r, counted in enumerate(self.responded & (codes >= 0)):
            distinct = np.unique(who[r, counted] * domains + codes[r, counted])
            found[r] = np.bincount(distinct % domains, minlength=domains)
        return np.select([found == 0, found == 1], [np.inf, np.nan], found - 1)

    def take(self, rows: Array) -> "ResponsePhase":
        return ResponsePhase(self.pi[rows], self.responded[rows], None if self.groups is None else self.groups[rows])


def _share(some: Array, among: Array) -> Array:
    return some.sum(axis=1, keepdims=True) / np.maximum(among.sum(axis=1, keepdims=True), 1)


def _by_groups(uncounted: Uncounted, groups: Array, values: Array) -> Array:
    """The sum over all pairs in one group, of the product of their values times the pair's uncounted share."""
    groups, values = frozen(groups, np.int64), frozen(values)
    # A stable order keeps the units of a draw together within each group.
    order, out = np.argsort(groups, axis=1, kind="stable"), np.zeros((len(values), values.shape[2]))
    share_so_far = np.zeros(groups.shape)
    for draws, share in [(groups, np.ones(groups.shape)), *uncounted.of_pairs]:
        _add_squared_sums(values, order, groups, frozen(draws, np.int64), frozen(share - share_so_far), out)
        share_so_far = share
    return out


def sum_of_squares(values: Array, coefficients: Array) -> Array:
    """Σ c v², shape (replicates, k), for values of shape (replicates, n, k). One whose c is 0 is not read."""
    out = np.zeros((len(values), values.shape[2]))
    _add_squares(frozen(values), frozen(coefficients), out)
    return out


@kernel
def _add_squares(values: Array, coefficients: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        for i in range(values.shape[1]):
            c = coefficients[r, i]
            if c != 0:
                for k in range(out.shape[1]):
                    out[r, k] += c * values[r, i, k] * values[r, i, k]


@kernel
def _add_squared_sums(values: Array, order: Array, groups: Array, draws: Array, shares: Array, out: Array) -> None:
    """For each run of one group and one draw. A place that holds no unit has the group -1."""
    n, total = values.shape[1], np.zeros(out.shape[1])
    for r in range(out.shape[0]):
        for place in range(n):
            i, following = order[r, place], order[r, min(place + 1, n - 1)]
            if groups[r, i] < 0:
                continue
            for k in range(out.shape[1]):
                total[k] += values[r, i, k]
            if place == n - 1 or groups[r, following] != groups[r, i] or draws[r, following] != draws[r, i]:
                for k in range(out.shape[1]):
                    out[r, k] += shares[r, i] * total[k] * total[k]
                    total[k] = 0.0
