"""Draws a scenario's samples for a range of replicates, and runs its estimators on them."""

from collections.abc import Hashable

import numpy as np

from simstudy.batch import Batch, Estimates
from simstudy.config.targets import is_packaged
from simstudy.designs.pps import PpsDesign
from simstudy.designs.ppswor import Ppswor
from simstudy.engine.settings import Scenario
from simstudy.estimators.base import Estimator, GammaRule
from simstudy.estimators.gamma import GammaEstimates, fit_gamma
from simstudy.frame import Frame
from simstudy.memo import Memo
from simstudy.streams import Streams, streams_for

_PILOT = Ppswor(power=0.5)


class Sampler:
    """Serves the scenarios that have one design and n, so that they share what they have in common.

    Strategies B and D share their samples and raw γ̂, and A and C their pilots and true-γ samples.
    """

    def __init__(self, frame: Frame, seed: int, draw: int, start: int, stop: int) -> None:
        self.frame, self.seed, self.draw, self.start, self.stop = frame, seed, draw, start, stop
        self._memo = Memo()

    def estimates(self, scenario: Scenario, estimator: Estimator, wanted: tuple[str, ...]) -> tuple[Estimates, Batch]:
        rule = estimator._gamma_rule()
        key, batch = self.sample(scenario, rule)
        batch._wanted = wanted
        if rule:
            key, batch = (key, scenario.strategy._identity), batch._with_gamma(self._gamma(scenario, rule))
        shared = estimator._identity if is_packaged(estimator) else id(estimator)
        return self._memo(("estimates", key, shared), lambda: estimator.estimate(batch)), batch

    def sample(self, scenario: Scenario, rule: GammaRule | None) -> tuple[Hashable, Batch]:
        """The main sample for an estimator that uses this γ̂, or none; and a key that identifies it."""
        design, strategy, frame = scenario.design, scenario.strategy, self.frame
        if rule is None and frame.gamma is None:
            rule = "linear"
        key = ("main", rule and strategy._identity, rule) if strategy.pilot else ("main",)

        def draw() -> Batch:
            streams = self._streams(scenario, "main")
            if not (strategy.pilot and isinstance(design, PpsDesign)):
                batch = design.draw(frame, scenario.n, streams)
                return batch if is_packaged(design) else _checked(batch, frame, len(streams))
            gamma = self._gamma(scenario, rule).value if rule else np.full(len(streams), frame.gamma)
            return design._draw_with(frame, scenario.n, streams, gamma / 2)

        return key, self._memo(key, draw)

    def pilot(self, scenario: Scenario) -> Batch:
        size = scenario.strategy.pilot_size
        return self._memo(("pilot", size), lambda: _PILOT.draw(self.frame, size, self._streams(scenario, "pilot")))

    def _streams(self, scenario: Scenario, role: str) -> Streams:
        definition = [self.seed, self.draw, scenario.design._identity, scenario.n, role]
        return self._memo(("streams", role), lambda: streams_for(definition, self.start, self.stop))

    def _gamma(self, scenario: Scenario, rule: GammaRule) -> GammaEstimates:
        strategy = scenario.strategy
        source = self.pilot(scenario) if strategy.pilot else self.sample(scenario, None)[1]
        search = (rule, strategy.tolerance, strategy.max_steps)
        raw = source._memo(("gamma", search), lambda: fit_gamma(source, *search))
        return self._memo(("gamma", strategy._identity, rule), lambda: strategy._finish(*raw))


def _checked(batch: object, frame: Frame, replicates: int) -> Batch:
    """Kernels trust their indices, so a user's design is checked first."""
    if not isinstance(batch, Batch):
        raise TypeError(f"draw must return a Batch, not {type(batch).__name__}")
    if batch.units.ndim != 2 or len(batch) != replicates or batch.units.size == 0:
        raise ValueError(f"units must have shape ({replicates}, n), not {batch.units.shape}")
    if batch.frame is not frame or batch.units.min() < 0 or batch.units.max() >= frame.size:
        raise ValueError(f"units must be positions 0 to {frame.size - 1} in the given frame")
    if not ((batch.pi > 0) & (batch.pi <= 1 + 1e-9)).all():
        raise ValueError("every inclusion probability must be above 0 and at most 1")
    return batch
