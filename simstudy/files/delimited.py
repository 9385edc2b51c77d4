"""Delimited text. The delimiter and header are found from its top, and pyarrow reads the cells."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from simstudy.core.errors import SimstudyError
from simstudy.core.limits import check_shape
from simstudy.files.encoding import Text, as_utf8
from simstudy.files.header import TOP_ROWS, Row, column_names, find_header, names_found, note_header, tidy, width
from simstudy.files.irregular import lines_of, mend, records
from simstudy.files.table import Table

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}
_OTHER_NAMES = {"space": " ", "\\t": "\t"}
_TOP_CHARACTERS, _LEAST_TOP_LINES = 200_000, 12


def read_delimited(
    path: Path, scratch: Path, wanted: Sequence[str], encoding: str | None, delimiter: str | None, header: int | None
) -> Table:
    notes: list[str] = []
    text = as_utf8(path, scratch, wanted, encoding, notes)
    lines = _top_lines(text.path, header)
    if declared := re.fullmatch(r'"?sep=(.)"?[\r\n]+', lines[0] if lines else ""):
        lines[0], delimiter = "\n", delimiter or declared[1]
    delimiter = _named(delimiter) if delimiter else _likeliest(lines, wanted, header)
    rows = _rows(lines, delimiter)
    place = find_header(rows, wanted, header)
    if place and header is None and _has_row_names(rows, lines, delimiter):
        place = 0
    number, names = rows[place]
    notes += note_header(rows, place)
    if _has_row_names(rows[place:], lines, delimiter):
        names = ["row name", *names]
        notes.append("The header is one name short, as R writes it. Took the first column for row names.")
    first = number + next(records(lines[number - 1 :], delimiter)).height
    check_shape(text.lines - first + 1, len(names))

    # Where every row ends in further delimiters, the columns with no name are read and then dropped.
    body = Counter(len(cells) for _, cells in rows[place + 1 :]).most_common(1)
    columns = max(len(names), body[0][0] if body else 0)
    spaced = delimiter != " " and any(f'{delimiter} "' in line for line in lines)
    block = max(1 << 20, 16 * max(map(len, lines)))
    shown = None if spaced or text.padded else _if_regular(text, delimiter, first, len(names), columns, block)
    numbers: Sequence[int] = range(first, text.lines + 1)
    if shown is None:
        numbers, block = mend(text.path, scratch / "mended", delimiter, first, (number, names), spaced)
        shown = _arrow(scratch / "mended", ",", 0, len(names), block, True)
    table = Table(shown.rename_columns(column_names(names)), numbers, notes, untyped=True, delimiter=delimiter)
    return tidy(table, (number, names))


def _top_lines(path: Path, header: int | None) -> list[str]:
    lines, characters = [], 0
    for line in itertools.islice(lines_of(path), (header or 0) + 10 * TOP_ROWS):
        if len(line) > _TOP_CHARACTERS // 10 and '"' not in line:
            check_shape(0, 1 + max(map(line.count, DELIMITERS.values())))
        lines.append(line)
        characters += len(line)
        if characters > _TOP_CHARACTERS and len(lines) >= (header or 0) + _LEAST_TOP_LINES:
            break
    return lines


def _named(delimiter: str) -> str:
    character = (DELIMITERS | _OTHER_NAMES).get(delimiter, delimiter)
    if len(character) != 1 or character in '"\r\n' or not character.isascii():
        raise SimstudyError(f"population.delimiter={delimiter}: give one character, or {', '.join(DELIMITERS)}.")
    return character


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    rows = ((each.number, [cell.strip() for cell in each.cells]) for each in records(lines, delimiter, True))
    return [row for row in rows if any(row[1])]


def _has_row_names(rows: Sequence[Row], lines: list[str], delimiter: str) -> bool:
    """R's `write.table` gives each row a name, and the header none for that column."""
    body = [cells for _, cells in rows[1:TOP_ROWS]]
    if not body or any(len(cells) != len(rows[0][1]) + 1 for cells in body) or not any(cells[-1] for cells in body):
        return False
    quoted = all(lines[number - 1].startswith('"') for number, _ in rows[:2])
    counted = delimiter in "\t " and all(cells[0].isdigit() for cells in body) and len(rows[0][1]) > 1
    return (quoted or counted) and len({cells[0] for cells in body}) == len(body)


def _likeliest(lines: list[str], wanted: Sequence[str], header: int | None) -> str:
    """A delimiter is good if it shows the wanted names, and splits most rows as it splits the header."""

    def merit(delimiter: str) -> tuple[int, bool, bool, int]:
        rows = _rows(lines[: (header or 0) + 2 * TOP_ROWS], delimiter)
        place = find_header(rows, wanted, header)
        names, body = rows[place][1], rows[place:]
        alike = sum(width(cells) <= len(names) <= len(cells) for _, cells in body)
        # A few notes below a short table must not count against its delimiter.
        alike += sum(len(cells) == 1 for _, cells in body[-3:]) if len(names) > 1 and alike > 1 else 0
        fits = alike > 0.9 * len(body) or _has_row_names(body, lines, delimiter)
        return names_found(names, wanted), fits, fits and len(names) > 1 and delimiter != ",", len(names)

    merits = {delimiter: merit(delimiter) for delimiter in DELIMITERS.values()}
    best = max(merits, key=merits.__getitem__)
    # Spaces also part the words of one column, so they need evidence of their own.
    if merits[best][3] == 1:
        found, fits, _, _ = merit(" ")
        if fits and (found > merits[best][0] or '" "' in lines[0]):
            return " "
    return best


def _if_regular(text: Text, delimiter: str, first: int, named: int, columns: int, block: int) -> pa.Table | None:
    """The cells, if each line is a row of the usual width."""
    try:
        shown = _arrow(text.path, delimiter, first - 1, columns, block, text.quoted)
    except pa.ArrowInvalid:
        return None
    beyond = any(any(cells.unique().to_pylist()) for cells in shown.columns[named:])
    if beyond or len(shown) != text.lines - first + 1:
        return None
    return shown.select(range(named))


def _arrow(path: Path, delimiter: str, skipped: int, columns: int, block: int, quoted: bool) -> pa.Table:
    names = list(map(str, range(columns)))
    if not path.stat().st_size:
        return pa.table({name: pa.array([], pa.string()) for name in names})
    with pa.OSFile(str(path)) as file:
        return pyarrow.csv.read_csv(
            file,
            pyarrow.csv.ReadOptions(skip_rows=skipped, column_names=names, block_size=block),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
