"""Henry and Valliant's strategies: whether a pilot sets the design, and whether γ̂ is rounded."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.arrays import Array
from simstudy.component import Component, Count, NonNegative, Positive
from simstudy.designs.base import Design
from simstudy.designs.pps import PpsDesign
from simstudy.errors import NotApplicableError, SimstudyError
from simstudy.estimators.gamma import GammaEstimates
from simstudy.estimators.working_model import MOST_GAMMA, model_data
from simstudy.frame import Frame

_Gamma = Annotated[float, Field(gt=0, le=MOST_GAMMA)]


class Strategy(Component):
    """How γ is estimated and used. The default is B.

    With `pilot` (A and C), γ̂ comes from a pp(√x) sample of `pilot_size` and sets the main sample's size
    measure. With `rounded` (C and D), γ̂ is rounded to a multiple of `step`. Then a value at or below
    `lower` becomes `fallback`, and one above `upper` becomes `upper`. The iteration stops at a relative
    change under `tolerance`, or after `max_steps`.
    """

    prefix: ClassVar[str] = "strategy."

    pilot: bool = False
    pilot_size: Annotated[int, Field(ge=3)] = 50
    rounded: bool = False
    step: Positive = 0.5
    lower: NonNegative = 0.0
    fallback: _Gamma = 1.0
    upper: _Gamma = 3.0
    tolerance: Positive = 0.001
    max_steps: Count = 50

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError(f"strategy.lower={self.lower} must be below strategy.upper={self.upper}.")
        return self

    @property
    def label(self) -> str:
        return self.name or "BDAC"[2 * self.pilot + self.rounded]

    def _inert(self) -> set[str]:
        return {key for key, used in (("pilot_size", self.pilot), ("step", self.rounded)) if not used}

    def _check(self, frame: Frame, design: Design) -> None:
        if not self.pilot:
            return
        if not isinstance(design, PpsDesign):
            raise NotApplicableError(
                f"strategy={self.label} lets a pilot set the size measure, and design={design.label} has "
                "none. Use strategy B or D, or a pps design."
            )
        if self.pilot_size > frame.size:
            raise SimstudyError(
                f"strategy.pilot_size={self.pilot_size}: must not exceed the frame's {frame.size:,} units."
            )
        model_data(frame)

    def _finish(self, raw: Array, settled: Array) -> GammaEstimates:
        missing = np.isnan(raw)
        value = np.floor(raw / self.step + 0.5) * self.step if self.rounded else raw
        low, high = value <= self.lower, value > self.upper
        counts = {"forced_to_1": low, "forced_to_3": high}
        if self.rounded:
            counts["negative_after_rounding"] = value < 0
        counts |= {"not_settled": ~settled & ~missing, "fell_back": missing}
        return GammaEstimates(np.where(low | missing, self.fallback, np.minimum(value, self.upper)), counts)
