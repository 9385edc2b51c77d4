"""The measures of Foster, Greer and Thorbecke, "A Class of Decomposable Poverty Measures"."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import Positive, as_list
from simstudy.core.markers import Marker
from simstudy.estimands.base import Estimand, Observed
from simstudy.estimands.ordered import quantiles_at
from simstudy.fitting.sums import counts, sums
from simstudy.samples.listing import Listing

_TERMS = ("incidence", "gap", "severity")
_USUAL_SHARE = 0.6


class Poverty(Estimand):
    """The mean of (1 - y / line) ** `alpha` for y below the line, and 0 for the others.

    With no `line`, that is a `share` of the median. Every domain has the whole population's line.
    """

    alpha: Annotated[
        tuple[Literal[0, 1, 2], ...],
        BeforeValidator(lambda alpha: list(dict.fromkeys(as_list(alpha)))),
        Field(min_length=1),
        Marker.ONE_LIST,
    ] = (0,)
    line: Positive | None = None
    share: Annotated[float, Field(gt=0, le=2)] | None = None

    @model_validator(mode="after")
    def _one_line(self) -> Self:
        if self.line and self.share:
            raise ValueError("Give estimand.line or estimand.share, the line's share of the median, and not both.")
        return self

    def parts(self, frame: Listing) -> list[dict[str, Any]]:
        return [{"term": _TERMS[alpha]} for alpha in self.alpha]

    def is_smooth(self) -> bool:
        return self.line is not None

    def lines(self, data: Observed, p: Array | float = 0.5) -> Array:
        """Shape (replicates, sets, 1), from the quantile at p. It is NaN where that is not above zero."""
        if self.line:
            return np.full((*data.weights.shape[:2], 1), self.line)
        quantiles = quantiles_at(data, np.reshape(p, (-1, 1)))
        return (self.share or _USUAL_SHARE) * np.where(quantiles > 0, quantiles, np.nan)

    def of_units(self, y: Array, lines: Array) -> list[Array]:
        """What each unit adds, for each alpha."""
        gaps = np.maximum(1 - y / lines, 0)
        return [np.sign(gaps) if alpha == 0 else gaps if alpha == 1 else gaps * gaps for alpha in self.alpha]

    def _means(self, data: Observed, lines: Array) -> Array:
        by = (data.domains, data.domain_count)
        return np.stack([np.divide(*sums(data.weights, each, None, *by)) for each in self.of_units(data.y, lines)], -1)

    def statistic(self, data: Observed) -> Array:
        return self.in_domains(data)[:, :, 0]

    def in_domains(self, data: Observed) -> Array:
        return self._means(data, self.lines(data))

    def expand_influence(self, data: Observed, estimates: Array, out: Array) -> None:
        weights, values = data.weights[:, 0], np.stack(self.of_units(data.y, self.lines(data)), -1)[:, 0]
        sizes = counts(data.weights, data.domains, data.domain_count)[:, 0]
        rows, units = np.arange(len(weights))[:, None], np.arange(weights.shape[1])
        for places in (0, *(() if data.domains is None else (1 + data.domains,))):
            out[rows, units, places] = (weights / sizes[rows, places])[..., None] * (values - estimates[rows, places])
        if not self.line:
            out += self._through_the_median(data, sizes[:, :1])

    def _through_the_median(self, data: Observed, size: Array) -> Array:
        """A unit moves the share that is below the median. The measures' slopes by that share are differences over
        the bandwidth of Hall and Sheather, "On the Distribution of a Studentized Quantile"."""
        weights = data.weights[:, 0]
        step = np.minimum(1 / np.cbrt((weights != 0).sum(axis=1)), 0.25)
        below, above = (self._means(data, self.lines(data, 0.5 + side * step))[:, 0] for side in (-1, 1))
        slopes = (above - below) / (2 * step[:, None, None])
        is_low = 1.0 * (data.y <= quantiles_at(data, np.array([[0.5]])))
        share = np.divide(*sums(data.weights, is_low))[:, 0]
        return (weights * (share - is_low[:, 0]) / size)[:, :, None, None] * slopes[:, None]
