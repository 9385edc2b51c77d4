"""A run's progress, and its checkpoint."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np

from simstudy.core.atomic import write_atomically
from simstudy.engine.errors_kept import ErrorsKept
from simstudy.engine.schedule import Schedule
from simstudy.results.parts import gaps, stored_parts
from simstudy.results.tally import COLUMNS, FOLDS, Tally

_CHECKPOINT = "checkpoint.npz"


class Progress:
    """The sums so far, and for each case its count of replicates and whether it has reached its precision."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        edges = np.cumsum([0, *(group.series for group in schedule.groups)])
        settings = schedule.settings
        self.sums = np.zeros((1 + (FOLDS if settings.sharing > 1 else 0), edges[-1], COLUMNS))
        self.tallies = [
            Tally(group.cells, self.sums[:, edges[i] : edges[i + 1]], settings.confidence, settings.sharing)
            for i, group in enumerate(schedule.groups)
        ]
        self.done = np.zeros(len(schedule.cases), np.int64)
        self.stopped = np.zeros(len(schedule.cases), np.bool_)
        self.errors: ErrorsKept | None = None

    def group_done(self) -> list[int]:
        return [int(max(self.done[case.number] for case in group.cases)) for group in self._schedule.groups]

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
        finished, reached, sound = self.group_done(), [0] * len(self._schedule.groups), []
        for part in stored_parts(folder):
            known = part.group < len(finished)
            if known and reached[part.group] <= part.start < part.stop <= finished[part.group] and part.read():
                sound.append(part)
                reached[part.group] = part.stop
            else:
                part.path.unlink()
        return gaps(sound, finished)
