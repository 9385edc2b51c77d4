"""A run's progress on disk: the stored batches, and the checkpoint of the running sums."""

import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simstudy.analysis.tally import COLUMNS, Tally
from simstudy.atomic import write_atomically
from simstudy.engine.cells import Plan

_PART = re.compile(r"part-(\d+)-(\d+)-(\d+)-([0-9a-f]{8})\.parquet")
_CHECKPOINT = "checkpoint.npz"


class Part(NamedTuple):
    """A stored batch. Its name holds its group, its range of replicates and its CRC-32."""

    group: int
    start: int
    stop: int
    checksum: int
    path: Path

    def read(self) -> bytes | None:
        """The content, or None if it is damaged."""
        content = self.path.read_bytes()
        return content if zlib.crc32(content) == self.checksum else None


def part_name(group: int, start: int, stop: int, content: bytes) -> str:
    return f"part-{group:05}-{start:012}-{stop:012}-{zlib.crc32(content):08x}.parquet"


def stored_parts(folder: Path) -> list[Part]:
    matches = ((_PART.fullmatch(path.name), path) for path in folder.glob("replicates/part-*"))
    return sorted(Part(int(m[1]), int(m[2]), int(m[3]), int(m[4], 16), path) for m, path in matches if m)


def gaps(parts: list[Part], done: list[int]) -> list[tuple[int, int, int]]:
    """The (group, start, stop) that no part covers, below each group's count of finished replicates."""
    reached, missing = [0] * len(done), []
    for part in parts:
        if part.start > reached[part.group]:
            missing.append((part.group, reached[part.group], part.start))
        reached[part.group] = part.stop
    return missing + [(group, reached[group], stop) for group, stop in enumerate(done) if reached[group] < stop]


class Progress:
    """The sums so far, and for each run its count of replicates and whether it has reached its precision."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        edges = np.cumsum([0, *(group.series for group in plan.groups)])
        self.sums = np.zeros((edges[-1], COLUMNS))
        self.tallies = [Tally(group, self.sums[edges[i] : edges[i + 1]]) for i, group in enumerate(plan.groups)]
        self.done = np.zeros(len(plan.runs), np.int64)
        self.stopped = np.zeros(len(plan.runs), np.bool_)

    def group_done(self) -> list[int]:
        return [int(max(self.done[run.number] for run in group.runs)) for group in self._plan.groups]

    def save(self, folder: Path) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, sums=self.sums, done=self.done, stopped=self.stopped)
        write_atomically(folder / _CHECKPOINT, buffer.getvalue())

    def restore(self, folder: Path) -> list[tuple[int, int, int]]:
        """Load the checkpoint, and remove the parts that are damaged or beyond it. Returns the gaps.

        With no sound checkpoint, the run starts again.
        """
        try:
            with np.load(io.BytesIO((folder / _CHECKPOINT).read_bytes())) as stored:
                sums, done, stopped = stored["sums"], stored["done"], stored["stopped"]
            if (sums.shape, done.shape, stopped.shape) == (self.sums.shape, self.done.shape, self.done.shape):
                self.sums[:], self.done[:], self.stopped[:] = sums, done, stopped
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
            pass
        finished, reached, sound = self.group_done(), [0] * len(self._plan.groups), []
        for part in stored_parts(folder):
            known = part.group < len(finished)
            if known and reached[part.group] <= part.start < part.stop <= finished[part.group] and part.read():
                sound.append(part)
                reached[part.group] = part.stop
            else:
                part.path.unlink()
        return gaps(sound, finished)
