"""Estevao and Särndal's populations, as Ash describes them."""

import numpy as np

from simstudy.core.component import NonNegative, Positive
from simstudy.core.frame import Frame
from simstudy.core.limits import Size
from simstudy.populations.base import Population


class EstevaoSarndal(Population):
    """y = b1 x1 + b2 x2 + b3 x3 + e, for independent gamma x's and a normal e with sd `error_sd`.

    The paper has no x3; it is there for the case with three kinds of variable. x is x1.
    """

    b1: float = 1.0
    b2: float = 1.0
    b3: float = 0.0
    size: Size = 1000
    shape: Positive = 9.0
    scale: Positive = 10.0
    error_sd: NonNegative = 25.0

    def build(self, rng: np.random.Generator) -> Frame:
        x1, x2, x3 = rng.gamma(self.shape, self.scale, (3, self.size))
        y = self.b1 * x1 + self.b2 * x2 + self.b3 * x3 + self.error_sd * rng.standard_normal(self.size)
        return Frame({"x": x1, "y": y, "x1": x1, "x2": x2, "x3": x3})
