"""What a response formula may read of a unit's earlier waves."""

from collections.abc import Sequence

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.columns import Extended
from simstudy.core.frame import Frame
from simstudy.formulas import over_frame
from simstudy.formulas.parsing import Parsed
from simstudy.samples.batch import Batch

# Whether it responded when it was last asked, and the number of waves in which it has been asked, with this one.
# At its first interview both are 1.
RESPONDED_BEFORE, TIME_IN_SAMPLE = HISTORY = ("responded_before", "time_in_sample")


def history_in(formula: Parsed, frame: Frame) -> list[str]:
    """The names of the history that it reads. A column of the frame keeps its name."""
    return [name for name in formula.names() if name in HISTORY and frame.wave and not frame.has(name)]


def at_first_interview(frame: Frame) -> Frame:
    """With the history as columns, if it is a wave."""

    def compute() -> Frame:
        columns = {name: np.broadcast_to(1.0, frame.size) for name in HISTORY if not frame.has(name)}
        return frame.replace(columns=Extended(frame.source, columns)) if columns else frame

    return frame.memo("with history", compute) if frame.wave else frame


def history_of(batch: Batch, names: Sequence[str]) -> dict[str, Array]:
    """Shape (replicates, n). A sample that has none is at its first interview."""
    return {name: batch.given.get(name, np.ones(batch.units.shape)) for name in names}


def check_history_is_by_unit(formula: Parsed, frame: Frame) -> None:
    """Only the sampled units have a history, so there is no mean of it over the frame."""
    for node in formula.root.walk():
        is_by_unit = node.what not in over_frame.FUNCTIONS or (node.what == "expit" and "mean" not in node.keys)
        if node.kind == "call" and not is_by_unit and (names := set(node.names()) & set(history_in(formula, frame))):
            raise formula.error(node, f"this looks at the whole frame, and only sampled units have {min(names)}")
