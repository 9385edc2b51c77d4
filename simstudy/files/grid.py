"""From rows of cells, with titles and gaps, to a table with a header."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from simstudy.core.errors import SimstudyError
from simstudy.core.frame import plain_name

Row = tuple[int, list[Any]]
_SEARCHED, _CHUNK = 50, 5000


def filled(cells: Sequence[Any]) -> int:
    """The number of cells up to the last that is not blank."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def names_found(cells: Sequence[Any], wanted: Sequence[str]) -> int:
    names = set(map(plain_name, cells))
    return sum(plain_name(name) in names for name in wanted)


def find_header(rows: Sequence[Row], wanted: Sequence[str], header: int | None) -> int:
    """The header's place in `rows`: where most wanted names are, or else the first row of usual width."""
    if header is not None:
        for place, (number, _) in enumerate(rows):
            if number == header:
                return place
        raise SimstudyError(f"population.header={header}: that row is blank or past the end of the file.")
    widths = [filled(cells) for _, cells in rows[: 4 * _SEARCHED]]
    usual = Counter(widths).most_common(1)[0][0]
    top = range(min(len(rows), _SEARCHED))
    return max(top, key=lambda place: (names_found(rows[place][1], wanted), widths[place] >= usual, -place))


def to_table(rows: Iterable[Row], wanted: Sequence[str], header: int | None, notes: list[str]) -> pd.DataFrame:
    """`rows` are the rows that are not blank, each with its number in the file, which becomes the index."""
    rest = iter(rows)
    top = list(itertools.islice(rest, max(4 * _SEARCHED, header or 0)))
    if not top:
        raise SimstudyError("the file is empty.")
    place = find_header(top, wanted, header)
    number, names = top[place]
    if place:
        notes.append(f"Took row {number} as the header and skipped the {place} above it (population.header).")
    body, parts, count, last = itertools.chain(top[place + 1 :], rest), [], 0, number
    # Python's strings take many times the room of a column's, so only a few rows are held as such.
    while chunk := list(itertools.islice(body, _CHUNK)):
        parts.append(_columns([row for row in chunk if row[1] != names], top[place]))
        count, last = count + len(chunk), chunk[-1][0]
    table = pd.concat(parts or [_columns([], top[place])])
    if blank := last - number - count:
        notes.append(f"Skipped {blank:,} blank rows, or line breaks inside cells.")
    if repeats := count - len(table):
        notes.append(f"Skipped {repeats:,} repeats of the header.")
    kept = [j for j in range(len(names)) if names[j] != "" or (table[j] != "").any()]
    return table[kept].set_axis([" ".join(str(names[j]).split()) or f"column {j + 1}" for j in kept], axis=1)


def _columns(rows: list[Row], header: Row) -> pd.DataFrame:
    width = len(header[1])
    for row, cells in rows:
        if len(cells) > width and filled(cells) > width:
            raise SimstudyError(
                f"Row {row} has {filled(cells)} cells, and the header in row {header[0]} has {width}. Quote a "
                "value that holds the delimiter, or set population.delimiter or population.header."
            )
    cells = [row if len(row) == width else (row + [""] * width)[:width] for _, row in rows]
    return pd.DataFrame(cells, pd.Index([row for row, _ in rows], "int64"), range(width), "str")
