"""A generated stand-in for data that cannot be shipped."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.compiled.lanes import exp
from simstudy.core.arrays import Array
from simstudy.core.component import Positive
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.limits import MOST_UNITS, at_most
from simstudy.core.markers import Marker
from simstudy.populations.base import Population
from simstudy.populations.file import File


class StandIn(Population):
    """`size` values with a given range, mean, variance and skewness, as both x and y.

    Its label ends in `_stand_in`. With `path`, the column `x` of the real file is used, times `scale`.
    """

    size: Annotated[int, Field(ge=10), at_most(MOST_UNITS)]
    minimum: float
    maximum: float
    mean: float
    variance: Positive
    skewness: float
    path: Annotated[str | None, Marker.PATH] = None
    x: str | None = None
    scale: Positive = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.minimum < self.mean < self.maximum:
            raise ValueError(f"population.mean={self.mean}: must lie between the minimum and the maximum.")
        if (self.path is None) != (self.x is None) or (self.path is None and self.scale != 1):
            raise ValueError(f"To use real data for {self.name}, give both its path and its column x.")
        return self

    @property
    def label(self) -> str:
        return (self.name or "data") + ("" if self.path else "_stand_in")

    def is_generated(self) -> bool:
        return self.path is None

    def build(self, rng: np.random.Generator) -> Frame:
        if self.path is None:
            return Frame(dict.fromkeys("xy", self._matched(rng)))
        real = File(path=self.path, x=self.x).build_for_selection(rng)
        return Frame(dict.fromkeys("xy", self.scale * real.x), notes=real.notes)

    def _matched(self, rng: np.random.Generator) -> Array:
        """The two extremes, and between them a logistic curve of normal scores whose upper tail is bent."""
        from scipy.optimize import least_squares
        from scipy.special import ndtri

        inside = self.size - 2
        scores = ndtri((np.arange(inside) + rng.uniform(0.01, 0.99, inside)) / inside)
        tail = exp(3 * (scores - scores[-1]))
        wanted = np.array([self.mean, self.variance**0.5, self.skewness])

        def values(parameters: Array) -> Array:
            centre, spread, skew = parameters
            shares = 1 / (1 + exp(-centre - spread * scores - skew * tail))
            return self.minimum + (self.maximum - self.minimum) * np.concatenate([[0], shares, [1]])

        def misses(parameters: Array) -> Array:
            x = values(parameters)
            found = np.array([x.mean(), x.std(ddof=1), np.mean((x - x.mean()) ** 3) / x.std() ** 3])
            return (found - wanted) / [wanted[1], wanted[1], 1]

        odds = (self.mean - self.minimum) / (self.maximum - self.mean)
        solution = least_squares(misses, [np.log(odds), 1, 0], xtol=1e-14, ftol=1e-14, gtol=1e-14)
        if np.abs(solution.fun).max() > 1e-6:
            raise SimstudyError(f"{self.label}: no values in this range have that mean, variance and skewness.")
        # Rounding the parameters keeps the solver's last bits out of the frame.
        return values(np.round(solution.x, 6))
