"""Henry and Valliant's strategies: whether a pilot sets the design, and whether γ̂ is rounded."""

from collections.abc import Hashable
from typing import Annotated, Self, cast

import numpy as np
from pydantic import Field, model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import Count, NonNegative, Positive
from simstudy.core.errors import NotApplicableError, SimstudyError
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.designs.pps import PpsDesign
from simstudy.designs.ppswor import Ppswor
from simstudy.estimators.henry_valliant.gamma import fit_gamma
from simstudy.estimators.henry_valliant.working_model import MOST_GAMMA, model_data
from simstudy.samples.batch import Batch
from simstudy.strategies.base import BaseStrategy, Draws

_Gamma = Annotated[float, Field(gt=0, le=MOST_GAMMA)]
_PILOT = Ppswor(power=0.5)
# By whether there is a pilot, and whether γ̂ is rounded.
_LETTERS = {(True, False): "A", (False, False): "B", (True, True): "C", (False, True): "D"}


class Strategy(BaseStrategy):
    """How γ is estimated and used. The default is B.

    With `pilot` (A and C), γ̂ comes from a pp(√x) sample of `pilot_size` and sets the main sample's size
    measure. With `rounded` (C and D), γ̂ is rounded to a multiple of `step`. Then a value at or below
    `lower` becomes `fallback`, and one above `upper` becomes `upper`. The iteration stops at a relative
    change under `tolerance`, or after `max_steps`.
    """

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
        return self.name or _LETTERS[self.pilot, self.rounded]

    def idle_arguments(self) -> set[str]:
        return {key for key, used in (("pilot_size", self.pilot), ("step", self.rounded)) if not used}

    def check(self, frame: Frame, design: Design) -> None:
        if not self.pilot:
            return
        if not isinstance(design, PpsDesign):
            raise NotApplicableError(
                f"strategy={self.label} lets a pilot set the size measure, and design={design.label} has "
                "none. Use strategy B or D, or a pps design without design.by."
            )
        if self.pilot_size > frame.size:
            raise SimstudyError(
                f"strategy.pilot_size={self.pilot_size}: must not exceed the frame's {frame.size:,} units."
            )
        model_data(frame)
        frame.column("y")

    def design_arguments_replaced(self) -> set[str]:
        return {"power"} if self.pilot else set()

    def samples_for_each_replicate(self) -> int:
        return 4 if self.pilot else 1

    def other_samples(self, draws: Draws) -> dict[str, Batch]:
        return {"Pilot sample": self._pilot(draws)} if self.pilot else {}

    def sample(self, draws: Draws, asked: str | None) -> tuple[Hashable, Batch]:
        """B and D share their samples and raw γ̂, and A and C their pilots and true-γ samples."""
        key, batch = self._sized_by_pilot(draws, asked) if self.pilot else super().sample(draws, asked)
        if asked is None:
            return key, batch
        return (key, self.stream_key), batch.replace(given=self._gamma(draws, asked), same_values=True)

    def diagnose(self, draws: Draws, asked: str | None) -> tuple[Hashable, Batch]:
        if not (self.pilot and asked):
            return self.sample(draws, asked)
        return ("pilot", self.stream_key), self._pilot(draws).replace(given=self._gamma(draws, asked), same_values=True)

    def _sized_by_pilot(self, draws: Draws, rule: str | None) -> tuple[Hashable, Batch]:
        frame, design = draws.frame, cast(PpsDesign, draws.design)
        if rule is None and frame.gamma is None:
            rule = "linear"

        def draw() -> Batch:
            gamma = self._gamma(draws, rule)["gamma"] if rule else np.full(len(draws.replicates), frame.gamma)
            return design.finished(design.draw_with_powers(frame, draws.n, draws.streams("main"), gamma / 2))

        key = (rule, self.stream_key) if rule else "true γ"
        return key, draws.memo(key, draw)

    def _pilot(self, draws: Draws) -> Batch:
        size = self.pilot_size
        return draws.memo(("pilot", size), lambda: _PILOT.draw(draws.frame, size, draws.streams("pilot")))

    def _gamma(self, draws: Draws, rule: str) -> dict[str, Array]:
        source = self._pilot(draws) if self.pilot else draws.main()
        search = (rule, self.tolerance, self.max_steps)
        raw = source.memo(("gamma", search), lambda: fit_gamma(source, *search))
        return draws.memo(("gamma", self.stream_key, rule), lambda: self.limited(*raw))

    def limited(self, raw: Array, settled: Array) -> dict[str, Array]:
        """`gamma` after the rounding and the limits, and what happened on the way."""
        missing = np.isnan(raw)
        value = np.floor(raw / self.step + 0.5) * self.step if self.rounded else raw
        low, high = value <= self.lower, value > self.upper
        counts = {"forced_to_1": low, "forced_to_3": high}
        if self.rounded:
            counts["negative_after_rounding"] = value < 0
        counts |= {"not_settled": ~settled & ~missing, "fell_back": missing}
        return {"gamma": np.where(low | missing, self.fallback, np.minimum(value, self.upper)), **counts}
