"""Statistics of the sorted values: quantiles and Gini's coefficient."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.core.component import Share, as_list
from simstudy.estimands.base import Estimand, Observed
from simstudy.fitting.sums import sums
from simstudy.samples.estimates import t_quantile
from simstudy.samples.listing import Listing


def _sorted(data: Observed) -> tuple[Array, Array, Array]:
    """y, the weights, and the order of y, which its domains share."""
    y = data.y
    order = data.batch.memo(("order", id(y)), lambda: (y, np.argsort(y, axis=2, kind="stable")))[1]
    return frozen(y), frozen(data.weights), order


class Quantile(Estimand):
    """The least value whose cumulated share of the weight reaches p. Its linearised variance is Woodruff's."""

    smooth: ClassVar[bool] = False

    p: Annotated[tuple[Share, ...], BeforeValidator(lambda p: list(dict.fromkeys(as_list(p)))), Field(min_length=1)] = (
        0.5,
    )

    def parts(self, frame: Listing) -> list[dict[str, Any]]:
        return [{"p": p} for p in self.p]

    def statistic(self, data: Observed) -> Array:
        return quantiles_at(data, np.array([self.p]))

    def _shares(self, data: Observed, estimate: Array) -> tuple[Array, Array, Array]:
        """Who is at or below each quantile, their share of the weight, and the whole weight."""
        below = 1.0 * (data.y <= estimate[:, :, None])
        top, bottom = sums(np.broadcast_to(data.weights, below.shape), below)[..., 0]
        return below, top / bottom, bottom

    def influence(self, data: Observed, estimate: Array) -> Array:
        """That of the share at or below the quantile, whose interval is then mapped back."""
        below, share, weight = self._shares(data, estimate)
        return ((below - share[:, :, None]) / weight[:, :, None]).transpose(0, 2, 1)

    def woodruff_interval(
        self, data: Observed, estimates: Array, variances: Array, critical: Array
    ) -> tuple[Array, Array]:
        """The quantiles at the ends of the share's interval. An end outside 0 to 1 has none."""
        low, high = np.empty((2, *variances.shape))
        for d, data_in_domain in enumerate(data.each_domain()):
            domain, half = data_in_domain(), critical[:, d, None] * np.sqrt(variances[:, d])
            share = self._shares(domain, estimates[:, d])[1]
            low[:, d], high[:, d] = quantiles_at(domain, share - half)[:, 0], quantiles_at(domain, share + half)[:, 0]
        return low, high

    def from_linear_variance(self, data: Observed, estimates: Array, variances: Array) -> Array:
        """From the length of the 95% interval, on the whole sample's degrees of freedom."""
        t = t_quantile(np.maximum(data.batch.degrees_of_freedom(), 1), 0.95)[:, None]
        low, high = self.woodruff_interval(data, estimates, variances, np.broadcast_to(t, variances.shape[:2]))
        return ((high - low) / (2 * t[:, :, None])) ** 2


def quantiles_at(data: Observed, p: Array) -> Array:
    """NaN for a p outside 0 to 1. `p` has one row, or one for each replicate."""
    out = np.full((*data.weights.shape[:2], p.shape[1]), np.nan)
    _quantiles(*_sorted(data), frozen(p), out)
    return out


class Gini(Estimand):
    """(2 Σ w y W - Σ w² y) / (Σ w Σ w y) - 1, with y sorted and W the cumulated weight. It is not in percent."""

    def statistic(self, data: Observed) -> Array:
        out = np.empty(data.weights.shape[:2])
        _gini(*_sorted(data), out, np.empty((0, 0)))
        return out

    def influence(self, data: Observed, estimate: Array) -> Array:
        out = np.empty(data.batch.units.shape)
        _gini(*_sorted(data), np.empty((len(out), 1)), out)
        return out


@kernel
def _quantiles(y: Array, weights: Array, order: Array, p: Array, out: Array) -> None:
    for r in range(out.shape[0]):
        for b in range(out.shape[1]):
            own = min(b, y.shape[1] - 1)
            w, whole = weights[r, b], 0.0
            for i in order[r, own]:
                whole += w[i]
            for k in range(out.shape[2] if whole > 0 else 0):
                share, reached = p[min(r, p.shape[0] - 1), k], 0.0
                for i in order[r, own]:
                    reached += w[i]
                    # The allowance keeps rounding from passing over a share that is met exactly.
                    if w[i] != 0 and share >= 0 and reached >= (share - 1e-12) * whole:
                        out[r, b, k] = y[r, own, i]
                        break


@kernel
def _gini(y: Array, weights: Array, order: Array, out: Array, influence: Array) -> None:
    """The numerator is Σ Σ w w max(y, y), whose derivative by one weight is 2 Σ w max(y, y)."""
    for r in range(out.shape[0]):
        for b in range(out.shape[1]):
            own = min(b, y.shape[1] - 1)
            w, values = weights[r, b], y[r, own]
            size = total = pairs = 0.0
            for i in order[r, own]:
                size += w[i]
                total += w[i] * values[i]
                pairs += w[i] * values[i] * (2 * size - w[i])
            out[r, b] = pairs / (size * total) - 1
            below, above = 0.0, total
            for i in order[r, own, : influence.shape[1]]:
                below, above = below + w[i], above - w[i] * values[i]
                slope = 2 * (values[i] * below + above) / (size * total)
                influence[r, i] = slope - (out[r, b] + 1) * (1 / size + values[i] / total)
