"""One estimate's place among a batch's results, which are a matrix of series by replicates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy.core.arrays import Array

# ("estimate", ""), ("variance", name), ("mean", name), ("count", name) or ("failure", name); and the ends of an
# estimator's own interval, ("low", name) and ("high", name)
Series = tuple[str, str]
# With t intervals, each replicate's multiple of the standard error.
CRITICAL = ("given", "critical_value")
# Where populations are pooled: each one's true value, and the estimate less that.
TARGET, ERROR = ("given", "target"), ("given", "error")


# With `redraw`: the error on a plausible version of the frame, and the variance estimate that one would use.
REDRAWN_ERROR, REDRAWN_VARIANCE = ("given", "redrawn_error"), ("given", "redrawn_variance")
# Where the interval that one would use is the estimator's own: whether it covers there.
REDRAWN_COVERED = ("given", "redrawn_covered")
# This share of the true value lets an interval of no width about an exact estimate cover, despite rounding.
ROUNDING = 1e-12
# The keys that tell one estimator's estimates apart.
CELL_KEYS = ("estimand", "variable", "breakdown", "domain", "p", "term", "wave", "change")


def covers(low: Array, high: Array, target: Array | float) -> Array:
    """1 or 0, and NaN where there is no interval."""
    allowance = ROUNDING * np.abs(target)
    inside = (np.subtract(low, allowance) <= target) & (np.add(high, allowance) >= target)
    return np.where(np.less_equal(low, high), inside, np.nan)


def preferred_variance(names: Iterable[str]) -> str | None:
    """The leverage-adjusted one if there is one, and otherwise the first."""
    names = list(names)
    return "leverage" if "leverage" in names else next(iter(names), None)


def suffixed(stem: str, name: str) -> str:
    return f"{stem}_{name}" if name else stem


def column_name(series: Series) -> str:
    kind, name = series
    return suffixed(kind, name) if kind in ("estimate", "variance", "low", "high") else name


@dataclass
class Cell:
    """One estimate of one estimator in one scenario. `keys` say which, if the study has estimands.

    `reference` is the cell that it is compared with. `srs_variance` gives its variance under srswor of a size.
    `marks` are the measures that say what is known to be wrong with its figures.
    """

    label: str
    target: float
    exact_variance: float | None
    rows: dict[Series, int] = field(default_factory=dict)
    reference: "Cell | None" = None
    keys: dict[str, Any] = field(default_factory=dict)
    srs_variance: Callable[[float], float] | None = None
    sample_size: int = 0
    number: int = 0
    marks: list[str] = field(default_factory=list)

    @property
    def error_row(self) -> int:
        """The row that, less `centre`, is the error."""
        return self.rows.get(ERROR, self.row)

    @property
    def centre(self) -> float:
        return 0.0 if ERROR in self.rows else self.target

    @property
    def row(self) -> int:
        return self.rows["estimate", ""]

    def of_kind(self, kind: str) -> dict[str, int]:
        return {name: row for (each, name), row in self.rows.items() if each == kind}


def describe(keys: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in keys.items() if value is not None)
