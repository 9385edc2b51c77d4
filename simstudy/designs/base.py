"""What a design is."""

from abc import abstractmethod
from typing import Any, ClassVar, get_args

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Component
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.targets import is_packaged
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Lonely, Selection
from simstudy.samples.streams import Streams


class Design(Component):
    """A way to draw samples. A new one overrides `draw`. The other hooks are optional."""

    prefix: ClassVar[str] = "design."
    # Whether one list of units and weights describes a sample, so that it can be drawn in advance.
    single_phase: ClassVar[bool] = True
    # Whether every unit is selected with the probability that the batch reports.
    exact_probabilities: ClassVar[bool] = True
    usual_estimators: ClassVar[str] = "henry_valliant"

    def check(self, frame: Frame, n: int) -> None:
        """Raise `SimstudyError` if no sample of n can be drawn. Called once, before any work."""

    @abstractmethod
    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        """One sample for each stream."""

    def probabilities(self, frame: Frame, n: int) -> Array | None:
        """Each unit's π, if it is known before the draw."""
        return None

    def closed_form_variance(self, frame: Frame, n: int) -> float | None:
        """The variance of the Horvitz-Thompson total of y, where it has a closed form."""
        return None

    def stratum_labels(self, frame: Frame, n: int, batch: Batch) -> Array | None:
        """The stratum of each unit in the batch's first sample, for a stratified design."""
        return None

    def in_words(self, frame: Frame, n: int) -> str:
        """How it selects, to follow "drew by"."""
        return self.label

    def notes(self, frame: Frame, n: int) -> list[str]:
        """What the user should know of how it was set up on this frame."""
        return []

    def scenario_keys(self, n: int) -> dict[str, Any]:
        """Further columns that name its scenarios in the results."""
        return {}

    def replicate_cost(self, frame: Frame, n: int) -> float:
        """Roughly the microseconds of one replicate. It sets the batch size and nothing else."""
        return 1 + 0.1 * n if is_packaged(self) else 100 + 0.01 * frame.size

    def sample_width(self, frame: Frame, n: int) -> int:
        """Roughly the units that a batch holds for one replicate. It bounds the batch size too."""
        return n


def check_size(n: int, frame: Frame) -> None:
    if n > frame.size:
        raise SimstudyError(f"n={n}: must not exceed the frame's {frame.size:,} units.")


def checked(batch: object, frame: Frame, replicates: int) -> Batch:
    """Kernels trust their indices, so what a user's design returns is checked first."""
    if not isinstance(batch, Batch):
        raise TypeError(f"draw must return a Batch, not {type(batch).__name__}")
    shape = batch.units.shape
    if len(shape) != 2 or len(batch) != replicates or batch.units.size == 0:
        raise ValueError(f"units must have shape ({replicates}, n), not {shape}")
    if batch.frame is not frame or batch.units.min() < 0 or batch.units.max() >= frame.size:
        raise ValueError(f"units must be positions 0 to {frame.size - 1} in the given frame")
    if batch.sizes.shape != (replicates,) or batch.sizes.min() < 0 or batch.sizes.max() > shape[1]:
        raise ValueError(f"sizes must be {replicates} numbers from 0 to {shape[1]}")
    for name in ("failed", "cost"):
        if getattr(batch, name) is not None and np.shape(getattr(batch, name)) != (replicates,):
            raise ValueError(f"{name} must have shape ({replicates},)")
    for stage in batch.stages:
        if stage.selection not in get_args(Selection) or stage.lonely not in get_args(Lonely):
            raise ValueError(
                f"a stage's selection must be one of {get_args(Selection)}, and lonely of {get_args(Lonely)}"
            )
        if stage.selection == "balanced" and np.shape(stage.balancing)[:-1] != shape:
            raise ValueError(f"a balanced stage needs balancing, of shape {shape} and an axis of variables")
        for name, values in stage.arrays().items():
            if np.broadcast_shapes(values.shape[:2], shape) != shape:
                raise ValueError(f"a stage's {name} must broadcast to {shape}")
    pi, repeats = batch.pi[batch.present], any(stage.selection == "replacement" for stage in batch.stages)
    if not ((pi > 0) & (pi <= (np.inf if repeats else 1 + 1e-9))).all():
        raise ValueError("every inclusion probability must be above 0 and at most 1")
    return batch
