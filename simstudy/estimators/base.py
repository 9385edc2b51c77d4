"""What an estimator is."""

import dataclasses
from abc import abstractmethod
from typing import ClassVar

from simstudy.core.component import Component
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, join, shaped


class Estimator(Component):
    """Turns a batch of samples into estimates. A new one overrides `estimate`. The other hooks are optional."""

    prefix: ClassVar[str] = "estimators."
    # Whether it shows how a strategy behaves, and estimates nothing of the survey's own.
    diagnostic: ClassVar[bool] = False
    # Whether `estimate` has an answer for a sample of no units. Otherwise such a replicate fails.
    takes_empty_samples: ClassVar[bool] = False

    def check(self, frame: Frame, design: Design) -> None:
        """Raise `SimstudyError` if it cannot run on this frame and design. Called once, before any work."""

    @abstractmethod
    def estimate(self, batch: Batch) -> Estimates:
        """One estimate for each replicate. Each must depend on its own row of the batch alone."""

    def target(self, frame: Frame) -> float:
        """The true value, against which bias and coverage are measured: by default the total of y."""
        return frame.total("y")

    def asks_strategy(self) -> str | None:
        """The name of what the strategy must put in `batch.given`."""
        return None

    def shared_columns(self) -> tuple[str, ...]:
        """Columns to list in `batch.shared_columns`, so that estimators can share one pass over them."""
        return ()

    def closed_form_variance(self, frame: Frame, design: Design, n: int) -> float | None:
        return None


def estimate_by_size(estimator: Estimator, batch: Batch) -> Estimates:
    """Hand the estimator the respondents, in replicates of one size at a time."""
    seen = batch.respondents()
    if not seen.varies:
        return shaped(estimator.estimate(seen), len(seen))
    parts = [
        (rows, shaped(estimator.estimate(part), len(part)))
        for rows, part in seen.by_size()
        if part.units.size or estimator.takes_empty_samples
    ]
    joined = join(parts, len(batch))
    if estimator.takes_empty_samples:
        return joined
    return dataclasses.replace(joined, failures={**joined.failures, "empty_sample": seen.sizes == 0})
