"""What an estimator is."""

from abc import abstractmethod
from typing import ClassVar, Literal

from simstudy.batch import Batch, Estimates
from simstudy.component import Component
from simstudy.designs.base import Design
from simstudy.frame import Frame

# How γ is estimated: by iterating under the linear or the minimal model, or by restricted likelihood.
GammaRule = Literal["linear", "minimal", "reml"]


class Estimator(Component):
    """Turns a batch of samples into estimates. A new one overrides `estimate`."""

    prefix: ClassVar[str] = "estimators."

    def check(self, frame: Frame, design: Design) -> None:
        """Raise `SimstudyError` if it cannot run on this frame and design. Called once, before any work."""

    @abstractmethod
    def estimate(self, batch: Batch) -> Estimates:
        """One estimate for each replicate. Each must depend on its own row of the batch alone."""

    def target(self, frame: Frame) -> float:
        """The true value, against which bias and coverage are measured: by default the total of y."""
        return frame.total("y")

    def _gamma_rule(self) -> GammaRule | None:
        """Which γ̂ the batch must carry."""
        return None

    def _columns(self) -> tuple[str, ...]:
        """The auxiliary columns whose moments it shares with other estimators."""
        return ()

    def _exact_variance(self, frame: Frame, design: Design, n: int) -> float | None:
        return None
