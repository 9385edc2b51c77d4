"""Hansen, Madow and Tepping's population."""

from typing import Annotated

import numpy as np
from pydantic import Field

from simstudy.compiled.lanes import exp, log
from simstudy.core.component import Positive
from simstudy.core.frame import Frame
from simstudy.core.limits import Size
from simstudy.populations.base import Population


class Hmt(Population):
    """x ~ gamma(2, scale 5); y is `scale` times a gamma with mean 0.4 + 0.25 x and variance 0.0625 x^γ."""

    gamma: Annotated[float, Field(ge=0, le=10)] = 1.5
    size: Size = 10_000
    scale: Positive = 1.0

    def build(self, rng: np.random.Generator) -> Frame:
        x = rng.gamma(2.0, 5.0, self.size)
        mean, variance = 0.4 + 0.25 * x, 0.0625 * exp(self.gamma * log(x))
        y = self.scale * rng.gamma(mean * mean / variance, variance / mean)
        return Frame({"x": x, "y": y}, gamma=self.gamma)
