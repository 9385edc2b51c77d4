"""What passes between a design, an estimator and the engine: arrays with a row for each replicate."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from simstudy.arrays import Array, frozen
from simstudy.compiled.variance import hajek
from simstudy.frame import Frame
from simstudy.memo import Memo

# (batch, z, residuals) -> the estimated variance of each row's sum of z
VarianceRule = Callable[["Batch", Array, bool], Array]


class Batch:
    """The samples of consecutive replicates.

    `units` holds row positions in the frame and `pi` their inclusion probabilities, both of shape
    (replicates, n). `failed` marks the replicates whose draw gave up; their rows must still hold valid
    units. `cost` is each replicate's cost, for a design that has one.
    """

    def __init__(
        self,
        frame: Frame,
        units: Any,
        pi: Any,
        *,
        failed: Array | None = None,
        cost: Array | None = None,
    ) -> None:
        self.frame = frame
        self.units = frozen(units, np.int64)
        self.pi = frozen(np.broadcast_to(pi, self.units.shape))
        self.failed = failed
        self.cost = cost
        self._rule: VarianceRule = hajek
        self._memo = Memo()
        # Set by the engine: the γ̂ that an estimator asked for, and the columns that all of them read.
        self._gamma: Any = None
        self._wanted: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.units)

    @property
    def x(self) -> Array:
        return self.column("x")

    @property
    def y(self) -> Array:
        return self.column("y")

    def column(self, name: str) -> Array:
        """A column of the frame for the sampled units, shape (replicates, n)."""
        return self._memo(("column", name), lambda: frozen(self.frame.column(name).take(self.units)))

    def variance(self, z: Array, *, residuals: bool = False) -> Array:
        """The design's estimate of the variance of each row's sum of z, where z is like y / pi.

        Say `residuals=True` if z comes from regression residuals, which some designs do not centre again.
        """
        if np.shape(z) != self.units.shape:
            raise ValueError(f"z must have the batch's shape {self.units.shape}, not {np.shape(z)}")
        return self._rule(self, frozen(z), residuals)

    def _with_rule(self, rule: VarianceRule) -> Self:
        self._rule = rule
        return self

    def _with_gamma(self, gamma: Any) -> Self:
        view = copy.copy(self)
        view._gamma = gamma
        return view


@dataclass(frozen=True)
class Estimates:
    """An estimator's results, each of shape (replicates,). NaN marks a failure.

    A variance named `design` gives the measures `mean_variance_design`, `coverage_design` and
    `interval_length_design`; the name "" gives them with no suffix. Each of `means` is averaged into
    `mean_<name>`, and each of `counts` is a yes-or-no that is counted under its own name.
    """

    estimate: Array
    variances: Mapping[str, Array] = field(default_factory=dict)
    means: Mapping[str, Array] = field(default_factory=dict)
    counts: Mapping[str, Array] = field(default_factory=dict)
