"""What an estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from simstudy.core.arrays import Array


@dataclass(frozen=True)
class Estimates:
    """An estimator's results, each of shape (replicates,). NaN marks a failure.

    A variance named `design` gives the measures `mean_variance_design`, `coverage_design` and
    `interval_length_design`; the name "" gives them with no suffix. Each of `means` is averaged into
    `mean_<name>`, and each of `counts` is a yes-or-no that is counted under its own name. Each of
    `failures` is counted too: it is a cause of failure, and a replicate that has it has no estimate.
    """

    estimate: Array
    variances: Mapping[str, Array] = field(default_factory=dict)
    means: Mapping[str, Array] = field(default_factory=dict)
    counts: Mapping[str, Array] = field(default_factory=dict)
    failures: Mapping[str, Array] = field(default_factory=dict)


_NAMED = ("variances", "means", "counts", "failures")


def shaped(estimates: object, replicates: int) -> Estimates:
    """What an estimator returned, once it is seen to have a value for each replicate."""
    if not isinstance(estimates, Estimates):
        raise TypeError(f"estimate must return Estimates, not {type(estimates).__name__}")
    named = [(f"{kind[:-1]} {name}", each) for kind in _NAMED for name, each in getattr(estimates, kind).items()]
    for name, values in (("estimate", estimates.estimate), *named):
        if np.shape(values) != (replicates,):
            raise ValueError(f"the {name.strip()} must have shape ({replicates},), not {np.shape(values)}")
    return estimates


def join(parts: Sequence[tuple[Array, Estimates]], replicates: int) -> Estimates:
    """One result from those for some rows each. Any other row is NaN."""
    estimate = np.full(replicates, np.nan)
    named: dict[str, dict[str, Array]] = {kind: {} for kind in _NAMED}
    for rows, part in parts:
        estimate[rows] = part.estimate
        for kind, arrays in named.items():
            for name, values in getattr(part, kind).items():
                arrays.setdefault(name, np.full(replicates, np.nan))[rows] = values
    return Estimates(estimate, **named)
