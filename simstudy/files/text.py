"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from simstudy.core.errors import SimstudyError
from simstudy.core.frame import plain_name
from simstudy.files.grid import Row, filled, find_header, names_found

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
]
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}


def decode(raw: bytes, wanted: Sequence[str], encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) // 4:
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[0:1000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise SimstudyError(f"population.encoding={encoding}: there is no such encoding.") from None
    except UnicodeError as error:
        if encoding:
            raise SimstudyError(f"The file is not valid {encoding} ({error}). Set population.encoding.") from None
        # Digits are the same in every code page, so only names and labels depend on this guess.
        top = {page: plain_name(raw[:20_000].decode(page, "replace")) for page in _CODE_PAGES}
        page = max(top, key=lambda each: sum(plain_name(name) in top[each] for name in wanted))
        notes.append(f"The file is not UTF-8. Read it as {page}; if labels look wrong, set population.encoding.")
        text = raw.decode(page, "backslashreplace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise SimstudyError(
            "The file holds NUL bytes: it is not text, nor Excel, Parquet, Stata or SAS under its usual ending."
        )
    return text


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    # StringIO would take four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            # A quote that is never closed swallows the rows after it.
            if strict and reader.line_num > start and _swallows_rows(raw_cells, delimiter, text):
                raise csv.Error("a quote is opened and never closed")
            if any(cells):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise SimstudyError(f"Row {start} cannot be read: {error}.") from None


def _swallows_rows(cells: list[str], delimiter: str, text: str) -> bool:
    if text.endswith(cells[-1]) and re.search("[\r\n]", cells[-1]):
        return True
    later_lines = [line for cell in cells for line in cell.splitlines()[1:-1]]
    return len(cells) > 1 and any(line.count(delimiter) == len(cells) - 1 for line in later_lines)


def split(text: str, wanted: Sequence[str], delimiter: str | None, header: int | None) -> tuple[Iterator[Row], str]:
    """The rows that are not blank, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    if declared:
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is None:
        delimiter = max(DELIMITERS.values(), key=lambda each: _merit(text[:200_000], each, wanted, header))
    delimiter = DELIMITERS.get(delimiter, "\t" if delimiter == "\\t" else delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise SimstudyError(f"population.delimiter={delimiter}: give one character, or {', '.join(DELIMITERS)}.")
    return _rows(text, delimiter, strict=True), delimiter


def _merit(text: str, delimiter: str, wanted: Sequence[str], header: int | None) -> tuple[int, bool, bool, int]:
    """A delimiter is good if it shows the wanted names, and splits most rows as it splits the header."""
    rows = list(itertools.islice(_rows(text, delimiter, strict=False), 200))
    if not rows:
        return 0, False, False, 0
    place = find_header(rows, wanted, header)
    names = rows[place][1]
    alike = sum(filled(cells) <= len(names) <= len(cells) for _, cells in rows[place:])
    fits = alike > 0.9 * len(rows[place:])
    return names_found(names, wanted), fits, fits and len(names) > 1 and delimiter != ",", len(names)
