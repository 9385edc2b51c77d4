"""What an estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from simstudy.core.arrays import Array

IntervalKind = Literal["normal", "t", "logit", "beta", "woodruff", "percentile", "auto"]


@dataclass(frozen=True)
class Estimates:
    """An estimator's results, each of shape (replicates,). NaN marks a failure.

    A variance named `design` gives the measures `mean_variance_design`, `coverage_design` and
    `interval_length_design`; the name "" gives them with no suffix. Each of `means` is averaged into
    `mean_<name>`, and each of `counts` is a yes-or-no that is counted under its own name. Each of
    `failures` is counted too: it is a cause of failure, and a replicate that has it has no estimate.

    A variance that has `degrees_of_freedom` under its name gets a t interval on them; one number will do. Each of
    `intervals` is a pair (low, high) at the level `batch.confidence`. It replaces the interval of the variance of
    that name, or stands alone. `domain_degrees_of_freedom` are those that the study's t intervals have in place of
    the whole sample's, and are filled in for any estimator.
    """

    estimate: Array
    variances: Mapping[str, Array] = field(default_factory=dict)
    means: Mapping[str, Array] = field(default_factory=dict)
    counts: Mapping[str, Array] = field(default_factory=dict)
    failures: Mapping[str, Array] = field(default_factory=dict)
    _: KW_ONLY
    degrees_of_freedom: Mapping[str, Array] = field(default_factory=dict)
    intervals: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    domain_degrees_of_freedom: Array | None = None


# The fields that hold one array under each name, and what a message calls that array.
_NAMED = {
    "variances": "variance",
    "means": "mean",
    "counts": "count",
    "failures": "failure",
    "degrees_of_freedom": "degrees of freedom",
}


def t_quantile(freedom: Array, confidence: float) -> Array:
    """The multiple of the standard error in a t interval."""
    from scipy.special import stdtrit

    distinct, which = np.unique(freedom, return_inverse=True)
    return stdtrit(distinct, 0.5 + confidence / 2)[which].reshape(np.shape(freedom))


def t_interval(estimate: Array, variance: Array, freedom: Array, confidence: float) -> tuple[Array, Array]:
    """Its ends are NaN where the variance is negative."""
    with np.errstate(invalid="ignore"):
        half = t_quantile(freedom, confidence) * np.sqrt(variance)
    return estimate - half, estimate + half


def shaped(estimates: object, replicates: int) -> Estimates:
    """What an estimator returned, once it is seen to have a value for each replicate."""
    if not isinstance(estimates, Estimates):
        raise TypeError(f"estimate must return Estimates, not {type(estimates).__name__}")

    def check_shape(values: Array, title: str, name: str = "") -> None:
        if np.shape(values) != (replicates,):
            raise ValueError(f"the {f'{title} {name}'.strip()} must have shape ({replicates},), not {np.shape(values)}")

    def by_name(kind: str) -> Any:
        if not hasattr(named := getattr(estimates, kind), "items"):
            raise TypeError(f'{kind} must go by name, as in {kind}={{"design": ...}}')
        return named.items()

    check_shape(estimates.estimate, "estimate")
    for kind, title in _NAMED.items():
        for name, values in by_name(kind):
            if kind != "degrees_of_freedom" or np.ndim(values):
                check_shape(values, title, name)
    for name, ends in by_name("intervals"):
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise TypeError(f"the interval {name} must be a pair (low, high)")
        check_shape(ends[0], "low end of the interval", name)
        check_shape(ends[1], "high end of the interval", name)
        if np.greater(*ends).any():
            raise ValueError(f"the interval {name} must give its low end first")
    for name in estimates.degrees_of_freedom:
        if name not in estimates.variances or name in estimates.intervals:
            raise ValueError(f"degrees_of_freedom has '{name}', which must name a variance with no interval of its own")
    return estimates


def scaled(estimates: Estimates, factor: float) -> Estimates:
    """The estimates of a positive multiple of the same thing."""
    return replace(
        estimates,
        estimate=estimates.estimate * factor,
        variances={name: values * factor**2 for name, values in estimates.variances.items()},
        intervals={name: (low * factor, high * factor) for name, (low, high) in estimates.intervals.items()},
    )


def join(parts: Sequence[tuple[Array, Estimates]], replicates: int) -> Estimates:
    """One result from those for some rows each. Any other row is NaN."""

    def blank() -> Array:
        return np.full(replicates, np.nan)

    estimate = blank()
    named: dict[str, Any] = {kind: {} for kind in _NAMED}
    intervals: dict[str, tuple[Array, Array]] = {}
    for rows, part in parts:
        estimate[rows] = part.estimate
        for kind, arrays in named.items():
            for name, values in getattr(part, kind).items():
                arrays.setdefault(name, blank())[rows] = values
        for name, ends in part.intervals.items():
            low, high = intervals.setdefault(name, (blank(), blank()))
            low[rows], high[rows] = ends
    return Estimates(estimate, intervals=intervals, **named)
