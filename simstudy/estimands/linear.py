"""Totals, means and ratios, for all domains in one pass."""

from typing import ClassVar

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.core.targets import is_packaged
from simstudy.estimands.base import Estimand, Observed, Quotient
from simstudy.fitting.sums import sums
from simstudy.samples.listing import Listing


class _Linear(Estimand):
    """Σ w y, over Σ w x if it `divides`."""

    divides: ClassVar[bool] = True

    def _x(self, data: Observed) -> Array:
        return np.ones((1, 1, data.y.shape[2]))

    def _sums(self, data: Observed) -> Array:
        return sums(data.weights, data.y, self._x(data), data.domains, data.domain_count)

    def statistic(self, data: Observed) -> Array:
        top, bottom = sums(data.weights, data.y, self._x(data))[..., 0]
        return top / bottom if self.divides else top

    def _is_overridden(self) -> bool:
        return type(self).statistic is not _Linear.statistic

    def is_linear_in_values(self) -> bool:
        return not self._is_overridden()

    def is_linearisable(self) -> bool:
        return not self._is_overridden() or type(self).influence is not Estimand.influence

    def _quotient(self, data: Observed) -> Quotient | None:
        if not is_packaged(self):
            return None
        return Quotient(data.weights, data.y, self._x(data) if self.divides else None, data.domains, data.domain_count)

    def in_domains(self, data: Observed) -> Array:
        if self._is_overridden():
            return super().in_domains(data)
        top, bottom = self._sums(data)
        return (top / bottom if self.divides else top)[..., None]

    def expand_influence(self, data: Observed, estimates: Array, out: Array) -> None:
        if self._is_overridden():
            return super().expand_influence(data, estimates, out)
        centres = estimates[:, :, 0] if self.divides else np.zeros(estimates.shape[:2])
        scales = 1 / self._sums(data)[1, :, 0] if self.divides else np.ones(centres.shape)
        domains = frozen(np.empty((0, 0)) if data.domains is None else data.domains, np.int64)
        values = map(frozen, (data.weights, data.y, self._x(data), centres, scales))
        return _expand(*values, domains, out)


class Total(_Linear):
    """Σ w y."""

    divides: ClassVar[bool] = False
    zero_if_empty: ClassVar[bool] = True

    def share_of_total(self, units: int) -> float | None:
        return None if self._is_overridden() else 1.0


class Mean(_Linear):
    """Σ w y / Σ w, which for a y of 0 or 1 is a proportion."""

    def share_of_total(self, units: int) -> float | None:
        return None if self._is_overridden() else 1 / units

    def can_be_proportion(self) -> bool:
        return not self._is_overridden()


class Ratio(_Linear):
    """Σ w y / Σ w x, where x is the column `over`."""

    over: str = "x"

    def _x(self, data: Observed) -> Array:
        return data.column(self.over)

    def other_variables(self, frame: Listing) -> tuple[str, ...]:
        return (self.over,)


@kernel
def _expand(weights: Array, y: Array, x: Array, centres: Array, scales: Array, domains: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        w, own_y, own_x = weights[r, 0], y[r, 0], x[min(r, x.shape[0] - 1), 0]
        for i in range(out.shape[1]):
            out[r, i, 0, 0] = w[i] * (own_y[i] - centres[r, 0] * own_x[i]) * scales[r, 0]
        for i in range(domains.shape[1]):
            # A unit of no known domain fills the whole population's place again.
            d = 1 + domains[r, i]
            out[r, i, d, 0] = w[i] * (own_y[i] - centres[r, d] * own_x[i]) * scales[r, d]
