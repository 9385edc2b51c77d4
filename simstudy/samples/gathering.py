"""A column's values for sampled units. On a large frame that waits on memory, and so is worth some care."""

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.samples.listing import Listing


def gather(frame: Listing, name: str, units: Array) -> Array:
    """As `take`. A column of small whole numbers is read from a copy an eighth of the size."""
    values = frame.column(name)

    def compact() -> Array:
        if frame.size < 100_000 or values.min() < 0 or values.max() > 255 or (values % 1).any():
            return values
        return frozen(values, np.uint8)

    out = np.empty(units.shape)
    if not _gather(frame.memo(("compact", name), compact), units.reshape(-1), out.reshape(-1)):
        return values.take(units)
    return out


@kernel
def _gather(values: Array, units: Array, out: Array) -> bool:
    for i in range(out.shape[0]):
        if np.uint64(units[i]) >= np.uint64(values.shape[0]):
            return False
        out[i] = values[np.uint64(units[i])]
    return True
