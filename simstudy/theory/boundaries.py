"""Rules of thumb for stratum boundaries.

A rule takes the sorted values and returns L - 1 cuts, each the number of units below it. No cut
splits tied values.
"""

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError

# Enough classes that the answer barely moves with their number, on skewed frames too.
DEFAULT_CLASSES = 200


def _nearest_share(cumulated: Array, strata: int) -> Array:
    """For h = 1 to L - 1, the first position whose cumulated value is nearest h / L of the whole."""
    return np.array([np.abs(cumulated - cumulated[-1] * h / strata).argmin() for h in range(1, strata)], int)


def moving_average(x: Array, strata: int) -> Array:
    """Kareem and others' rule. Units tied with a boundary row stay below the cut."""
    averages = np.lib.stride_tricks.sliding_window_view(x, strata).mean(axis=1)
    rows = _nearest_share(np.cumsum(np.abs(averages - x.mean())), strata) + strata - 1
    return np.searchsorted(x, x[rows], side="right")


def cum_root_f(x: Array, strata: int, classes: int | None) -> Array:
    """Dalenius and Hodges' rule on classes of equal width, each holding its lower edge."""
    edges = np.linspace(x[0], x[-1], (classes or DEFAULT_CLASSES) + 1)[1:-1]
    ends = np.append(np.searchsorted(x, edges), len(x))
    return ends[_nearest_share(np.cumsum(np.sqrt(np.diff(ends, prepend=0))), strata)]


def geometric(x: Array, strata: int) -> Array:
    """Gunning and Horgan's rule. A value on a boundary goes to the stratum above."""
    if x[0] <= 0:
        raise NotApplicableError(
            f"The geometric rule needs values above zero, and {np.sum(x <= 0):,} are zero or negative "
            f"(the smallest is {x[0]:g}). Use another method, population.drop=true or population.min_size=1."
        )
    bounds = x[0] * (x[-1] / x[0]) ** (np.arange(1, strata) / strata)
    return np.searchsorted(x, bounds * (1 - 1e-12))


def equal_total(x: Array, strata: int) -> Array:
    """Mahalanobis' rule: the same total of x in each stratum, as nearly as ties allow."""
    if x[0] < 0:
        raise NotApplicableError(f"The equal-total rule cannot take negative values such as {x[0]:g}.")
    ends = np.append(np.flatnonzero(np.diff(x)) + 1, len(x))
    return ends[_nearest_share(np.cumsum(x)[ends - 1], strata)]
