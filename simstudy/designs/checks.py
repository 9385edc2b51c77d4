"""Checks of a design before it draws, and of what a user's design returns."""

from typing import TYPE_CHECKING, get_args

import numpy as np

from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.limits import MOST_UNITS
from simstudy.core.targets import guarded, is_packaged
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Lonely, Selection
from simstudy.samples.streams import Streams

if TYPE_CHECKING:
    from simstudy.designs.base import Design


def check_size(n: int, frame: Frame) -> None:
    if n > frame.size:
        raise SimstudyError(f"n={n}: must not exceed the frame's {frame.size:,} units.")


def check_design(design: "Design", frame: Frame, n: int) -> None:
    """All the checks of one design, with no regard to its `by`."""
    if n > design.largest_n(frame) and not design.with_replacement() and not design.fixed_n():
        raise SimstudyError(f"n={n}: must not exceed the frame's {design.largest_n(frame):,} {design.draws_what}.")
    if n > MOST_UNITS:
        raise SimstudyError(f"n={n}: should be at most {MOST_UNITS:,}.")
    guarded(design, design.check, frame, n)


def checked_draw(design: "Design", frame: Frame, n: int, streams: Streams) -> Batch:
    batch = design.draw(frame, n, streams)
    return batch if is_packaged(design) else checked(batch, frame, len(streams))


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
        if stage.selection == "local" and np.shape(stage.coordinates)[:-1] != shape:
            raise ValueError(f"a local stage needs coordinates, of shape {shape} and an axis of columns")
        for name, values in stage.arrays().items():
            if np.broadcast_shapes(values.shape[:2], shape) != shape:
                raise ValueError(f"a stage's {name} must broadcast to {shape}")
    pi, repeats = batch.pi[batch.present], any(stage.selection == "replacement" for stage in batch.stages)
    if not ((pi > 0) & (pi <= (np.inf if repeats else 1 + 1e-9))).all():
        raise ValueError("every inclusion probability must be above 0 and at most 1")
    return batch
