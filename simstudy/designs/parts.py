"""A frame cut into strata or clusters, and the samples of its parts joined into one batch."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.core.arrays import Array, frozen
from simstudy.core.frame import Frame
from simstudy.core.memo import Memo
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage

# Within a part, Hájek's formula takes the place of those that Henry and Valliant define for a whole frame.
_WITHIN_A_PART = {"pooled": "high_entropy", "paired": "neighbours"}


class Parts:
    """Part k holds the units order[edges[k] : edges[k + 1]], in the frame's order."""

    def __init__(self, frame: Frame, codes: Array, labels: list[str], columns: str | tuple[str, ...] = ()) -> None:
        self.whole, self.codes, self.labels, self.columns = frame, codes, labels, columns
        self.order = frozen(np.argsort(self.codes, kind="stable"), np.int64)
        self.sizes = frozen(np.bincount(self.codes), np.int64)
        self.edges = frozen(np.append(0, np.cumsum(self.sizes)), np.int64)
        self._frames = Memo()

    @staticmethod
    def of(frame: Frame, columns: str | tuple[str, ...]) -> "Parts":
        return frame.memo(("parts", columns), lambda: Parts(frame, *frame.groups(columns), columns))

    def __len__(self) -> int:
        return len(self.sizes)

    def members(self, k: int) -> Array:
        return self.order[self.edges[k] : self.edges[k + 1]]

    def frame(self, k: int) -> Frame:
        return self._frames(k, lambda: self.whole.take(self.members(k)))

    def frames(self) -> list[Frame]:
        return list(map(self.frame, range(len(self))))


class Piece(NamedTuple):
    """Samples, each of which goes to a replicate, at a numbered slot within it.

    `members` gives their units' places in the whole frame, unless they are those already.
    """

    batch: Batch
    members: Array | None
    replicates: Array
    slots: Array


def explicit(stage: Stage, batch: Batch) -> Stage:
    """The stage with nothing left to its batch, so that it can be part of another."""
    return stage.replace(
        selection=_WITHIN_A_PART.get(stage.selection, stage.selection),
        pi=batch.pi if stage.pi is None else stage.pi,
        size=batch.frame.size if stage.size is None else stage.size,
    )


def join_pieces(frame: Frame, pieces: Sequence[Piece], replicates: int, slots: int) -> tuple[Batch, Array]:
    """One batch, whose first-stage strata change with the slot, and each unit's slot."""
    counts = np.zeros((replicates, slots), np.int64)
    for piece in pieces:
        counts[piece.replicates, piece.slots] = piece.batch.sizes
    starts, sizes = np.cumsum(counts, axis=1) - counts, counts.sum(axis=1)
    shape = (replicates, max(int(sizes.max()), 1))
    units, slot, pi = np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.ones(shape)
    model = [explicit(stage, pieces[0].batch) for stage in pieces[0].batch.stages]
    arrays: list[dict[str, Array]] = [{} for _ in model]
    for batch, members, rows, own_slots in pieces:
        place = partial(
            _place, frozen(batch.sizes, np.int64), frozen(rows * shape[1] + starts[rows, own_slots], np.int64)
        )
        place(batch.units if members is None else members.take(batch.units), units)
        place(own_slots[:, None], slot)
        place(batch.pi, pi)
        for joined, stage in zip(arrays, batch.stages, strict=True):
            for name, values in explicit(stage, batch).arrays().items():
                if name not in joined:
                    joined[name] = np.ones(
                        shape + values.shape[2:], np.int64 if name in ("stratum", "cluster") else float
                    )
                place(values, joined[name])
    arrays[0]["stratum"] = slot + slots * arrays[0].get("stratum", 0)
    varies = any(piece.batch.varies for piece in pieces) or (sizes != shape[1]).any()
    stages = [stage.replace(**joined) for stage, joined in zip(model, arrays, strict=True)]
    failed, cost = (_added(pieces, name, counts.shape) for name in ("failed", "cost"))
    failed = None if failed is None else failed > 0
    return Batch(frame, units, pi, sizes=sizes if varies else None, stages=stages, failed=failed, cost=cost), slot


def _place(sizes: Array, starts: Array, values: Array, out: Array) -> None:
    """Copy the first sizes[j] values of row j to `out`, from the place starts[j] of its rows laid end to end."""
    given = frozen(np.broadcast_to(values, values.shape[:2] + out.shape[2:]), out.dtype)
    _copy_runs(sizes, starts, given.reshape(*given.shape[:2], -1), out.reshape(out.shape[0] * out.shape[1], -1))


@kernel
def _copy_runs(sizes: Array, starts: Array, values: Array, out: Array) -> None:
    """An axis of length 1 in `values` serves all rows, or all places."""
    step = np.uint64(values.shape[1] > 1)
    for k in range(out.shape[1]):
        for j in range(sizes.shape[0]):
            row, start = values[min(j, values.shape[0] - 1)], np.uint64(starts[j])
            for i in range(np.uint64(sizes[j])):
                out[start + i, k] = row[i * step, k]


def _added(pieces: Sequence[Piece], name: str, shape: tuple[int, ...]) -> Array | None:
    given = [piece for piece in pieces if getattr(piece.batch, name) is not None]
    values = np.zeros(shape)
    for piece in given:
        values[piece.replicates, piece.slots] = getattr(piece.batch, name)
    return values.cumsum(axis=1)[:, -1] if given else None
