"""Text whose lines are not all rows of one width: it is checked, numbered and made regular for pyarrow."""

import array
import csv
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.errors import SimstudyError
from simstudy.core.limits import MOST_LINE_BYTES
from simstudy.files.header import FIGURE, TOP_ROWS, Row, width


class Record(NamedTuple):
    """The cells of one row, the number of its first line, and its lines."""

    number: int
    cells: list[str]
    lines: list[str]

    @property
    def height(self) -> int:
        return len(self.lines)


def lines_of(path: Path) -> Iterator[str]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        for line in file:
            yield line.rstrip("\x1a\0").lstrip("\ufeff")


def records(lines: Iterable[str], delimiter: str, spaced: bool = False, first: int = 1) -> Iterator[Record]:
    """With `spaced`, spaces after a delimiter belong to no cell."""
    csv.field_size_limit(max(csv.field_size_limit(), MOST_LINE_BYTES))
    held: list[str] = []

    def watched() -> Iterator[str]:
        for line in lines:
            held.append(line)
            yield line

    try:
        for cells in csv.reader(watched(), delimiter=delimiter, skipinitialspace=spaced or delimiter == " "):
            yield Record(first, cells, held[:])
            first += len(held)
            held.clear()
    except csv.Error:
        raise _unclosed(first) from None


def _unclosed(row: int) -> SimstudyError:
    return SimstudyError(f"Row {row} cannot be read: a quote is opened and never closed, and swallows the next rows.")


def mend(source: Path, target: Path, delimiter: str, first: int, header: Row, spaced: bool) -> tuple[Any, int]:
    """Write the rows from line `first` on as plain CSV. Returns their numbers, and a block size that holds any."""

    def body() -> Iterator[Record]:
        return records(itertools.islice(lines_of(source), first - 1, None), delimiter, spaced, first)

    columns, numbers, longest = len(header[1]), array.array("q"), 0
    whole = [
        each.cells for each in itertools.islice(body(), TOP_ROWS) if each.height == 1 and len(each.cells) == columns
    ]
    numeric = [j for j in range(columns) if whole and all(FIGURE.fullmatch(cells[j].strip()) for cells in whole)]
    with target.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for record in body():
            if record.height > 1 and _swallows_rows(record, delimiter, columns, numeric):
                raise _unclosed(record.number)
            if len(record.cells) > columns and width(record.cells) > columns:
                raise SimstudyError(
                    f"Row {record.number} has {width(record.cells)} cells, and the header in row {header[0]} has "
                    f"{columns}. Quote a value that holds the delimiter, or set population.delimiter or "
                    "population.header."
                )
            longest = max(longest, writer.writerow((record.cells + [""] * (columns - len(record.cells)))[:columns]))
            numbers.append(record.number)
    return np.array(numbers, np.int64), max(1 << 20, 8 * longest)


def _swallows_rows(record: Record, delimiter: str, columns: int, numeric: list[int]) -> bool:
    """A cell may span lines, unless its quotes are unsound or each of its lines reads as a row of its own."""
    try:
        list(csv.reader(record.lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    rows = [line.replace('"', "").strip("\r\n").split(delimiter) for line in record.lines if line.strip()]
    return bool(numeric) and all(
        len(cells) == columns and all(FIGURE.fullmatch(cells[j].strip()) for j in numeric) for cells in rows
    )
