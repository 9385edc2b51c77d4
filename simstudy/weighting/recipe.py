"""A recipe's steps, run in order and passed back through in reverse."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.targets import is_packaged
from simstudy.weighting.base import Step, WeightedSample
from simstudy.weighting.influence import Influence, Projection


class _Done(NamedTuple):
    step: Step
    given: WeightedSample
    weights: Array


class Weighting:
    """`sample` has the final weights and values."""

    def __init__(self, steps: Sequence[Step], sample: WeightedSample) -> None:
        self._done: list[_Done] = []
        sample.imputes_units = not any(step.adjusts_for_nonresponse for step in steps)
        for step in steps:
            weights = _adjusted(step, sample)
            # Only the sample itself is linearised, so a resample's many sets of weights need not be kept.
            if sample.first_set == 0:
                self._done.append(_Done(step, sample, weights))
            sample = sample.with_weights(weights)
            sample.imputes_units = False
        self.sample = sample

    def pass_back(self, influence: Influence) -> None:
        for step, given, weights in reversed(self._done):
            if step.pass_back(given, weights, influence) is not None:  # type: ignore[func-returns-value]
                raise ValueError(f"pass_back of the step {step.label} must change influence, and return nothing")
            if np.shape(influence.weights)[:2] != given.batch.units.shape or np.ndim(influence.weights) != 3:
                raise ValueError(f"pass_back of the step {step.label} must keep the shape of influence.weights")

    def projections(self) -> list[Projection] | None:
        """All that `pass_back` does, in its order, or None if some step does more."""
        found: list[Projection] = []
        for step, given, weights in reversed(self._done):
            own = step._projections(given, weights) if is_packaged(step) else None
            if own is None:
                return None
            found += own
        return found

    @cached_property
    def response_chances(self) -> Array | None:
        """Those of the first step that tells of them, as refined by any later one that does. None if no step does."""
        telling = [each for each in self._done if each.step.tells_of_response(each.given.imputes_units)]
        if not telling:
            return None
        step, given, weights = telling[0]
        if len(telling) == 1 or step.imputes or step.asks_truth():
            return step.response_chances(given, weights)
        factors = [np.where(each.given.weights != 0, each.weights / each.given.weights, 1)[:, 0] for each in telling]
        return given.batch.response_phase(np.asarray(given.batch.responded)).chances_from(np.prod(factors, axis=0))


def _adjusted(step: Step, sample: WeightedSample) -> Array:
    before = sample.weights
    if sample.first_set == 0 and not is_packaged(step):
        # A user's step may change the weights in place, and its derivative needs them as they were.
        sample.weights = before.copy()
    weights = np.asarray(step.adjust(sample), np.float64)
    if weights.shape != before.shape:
        raise ValueError(f"the step {step.label} must return the shape {before.shape}, not {weights.shape}")
    sample.weights = before
    return weights
