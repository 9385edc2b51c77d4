"""The errors of a run's first replicates, for the one measure that running sums cannot give: the median."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from simstudy.core.arrays import Array
from simstudy.engine.schedule import Schedule
from simstudy.results.parts import stored_parts

_MOST_REPLICATES, _MOST_VALUES = 100_000, 20_000_000


class ErrorsKept:
    """They are read back from the run's folder, or held in memory where it has none."""

    def __init__(self, schedule: Schedule, done: Array, folder: Path | None) -> None:
        self._schedule, self._done, self._folder = schedule, done, folder
        self._held: dict[int, Array] = {}

    def _empty(self, index: int) -> Array:
        cells = len(self._schedule.groups[index].cells)
        return np.full((cells, min(self._schedule.settings.length, _MOST_REPLICATES, _MOST_VALUES // cells)), np.nan)

    def add(self, index: int, data: Array, start: int) -> None:
        if self._folder is None:
            if index not in self._held:
                self._held[index] = self._empty(index)
            room = self._held[index][:, start : start + data.shape[1]]
            room[:] = data[[cell.error_row for cell in self._schedule.groups[index].cells], : room.shape[1]]

    def of_group(self, index: int) -> Array:
        values = self._held.pop(index) if self._folder is None else self._read(self._folder, index)
        values -= np.array([[cell.centre] for cell in self._schedule.groups[index].cells])
        return values

    def _read(self, folder: Path, index: int) -> Array:
        values, cases = self._empty(index), self._schedule.groups[index].cases
        done = np.array([self._done[case.number] for case in cases for _ in case.cells])
        column = "error" if self._schedule.settings.pool else "estimate"
        for part in stored_parts(folder, index):
            if part.start < values.shape[1]:
                with pq.ParquetFile(part.path) as file:
                    stored = file.read([column], use_threads=False)[column].to_numpy()
                by_cell = stored.reshape(part.stop - part.start, -1).T
                values[done >= part.stop, part.start : part.stop] = by_cell[:, : values.shape[1] - part.start]
        return values
