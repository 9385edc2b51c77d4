"""Reads a file of any supported kind into a table, and says what was read."""

import gzip
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd
import pyarrow.parquet as pq

from simstudy.core.errors import SimstudyError, first_few, suggest
from simstudy.core.frame import plain_name
from simstudy.core.limits import check_rows
from simstudy.files.grid import Row, find_header, names_found, to_table
from simstudy.files.numbers import NumberStyle, decimal_mark
from simstudy.files.text import decode, split

_TYPED: dict[str, Callable[[Path, str | None], pd.DataFrame]] = {
    ".parquet": lambda path, _: _read_parquet(path),
    ".pq": lambda path, _: _read_parquet(path),
    # Value labels would replace numbers such as "top-coded", so the codes are kept.
    ".dta": lambda path, _: pd.read_stata(path, convert_categoricals=False),
    ".sas7bdat": lambda path, encoding: pd.read_sas(path, format="sas7bdat", encoding=encoding or "infer"),
    ".xpt": lambda path, encoding: _read_transport(path, encoding),
}
_EXCEL_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Loaded(NamedTuple):
    """A table whose index is the row's number in its file, notes for the user, and how it writes numbers."""

    table: pd.DataFrame
    notes: list[str]
    style: NumberStyle

    @classmethod
    def described(cls, table: pd.DataFrame, source: str, notes: list[str], style: NumberStyle) -> Self:
        columns = f"{table.shape[1]} column{'s' * (table.shape[1] != 1)} ({first_few(table.columns, 8)})"
        notes = [f"Read {len(table):,} rows and {columns} from {source}.", *notes]
        return cls(table, notes, style._replace(seen=decimal_mark(table)))

    @classmethod
    def typed(cls, table: pd.DataFrame, source: str, decimal: str | None = None) -> Self:
        check_rows(len(table))
        named_index = any(name is not None and name not in table.columns for name in table.index.names)
        table = table.reset_index(drop=not named_index)
        table = table.set_axis(range(1, len(table) + 1)).set_axis(list(map(str, table.columns)), axis=1)
        return cls.described(table, source, [], NumberStyle(decimal))


def read_file(path: Path, wanted: Sequence[str], **options: Any) -> Loaded:
    """`wanted` are the columns that the user named, which help to find the header and the delimiter."""
    if not path.exists():
        near = [other.name for other in path.parent.glob("*")]
        hint = suggest(path.name, near)
        raise SimstudyError(f"population.path={path}: there is no such file. {hint * hint.startswith('Did')}")
    try:
        return _read(path, wanted, **options)
    except SimstudyError as error:
        raise SimstudyError(f"{path.name}: {error}") from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise SimstudyError(f"population.path={path}: cannot be read ({error}).") from None


def _read(path: Path, wanted: Sequence[str], decimal: str | None, **options: Any) -> Loaded:
    suffix = path.suffix.lower()
    if suffix in _TYPED:
        _refuse(options, allowed=["encoding"] if suffix in (".sas7bdat", ".xpt") else [])
        return Loaded.typed(_TYPED[suffix](path, options["encoding"]), path.name, decimal)
    raw = gzip.decompress(path.read_bytes()) if suffix == ".gz" else path.read_bytes()
    notes: list[str] = []
    header, delimiter = options["header"], ","
    if raw.startswith(_EXCEL_SIGNATURES):
        _refuse(options, allowed=["header", "sheet"])
        rows: Iterable[Row] = _sheet(raw, wanted, options["sheet"], notes)
    else:
        _refuse(options, allowed=["header", "encoding", "delimiter"])
        check_rows(max(raw.count(b"\n"), raw.count(b"\r")) - 1)
        text = decode(raw, wanted, options["encoding"], notes)
        rows, delimiter = split(text, wanted, options["delimiter"], header)
    table = to_table(rows, wanted, header, notes)
    return Loaded.described(table, path.name, notes, NumberStyle(decimal, None, delimiter))


def _refuse(options: dict[str, Any], allowed: list[str]) -> None:
    for key, value in options.items():
        if value is not None and key not in allowed:
            raise SimstudyError(f"population.{key}={value} has no effect on this kind of file.")


def _read_parquet(path: Path) -> pd.DataFrame:
    if path.is_file():
        check_rows(pq.read_metadata(path).num_rows)
    return pd.read_parquet(path)


def _read_transport(path: Path, encoding: str | None) -> pd.DataFrame:
    table = pd.read_sas(path, format="xport", encoding=encoding or "latin-1")
    # pandas gives the transport format's zero as 16^-65.
    return table.replace(16.0**-65, 0.0)


def _sheet(raw: bytes, wanted: Sequence[str], sheet: str | None, notes: list[str]) -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that do not matter here.
        book = pd.read_excel(io.BytesIO(raw), sheet_name=None, header=None, dtype=object, na_filter=False)
    sheets = {name: _cells(cells) for name, cells in book.items()}
    if sheet is not None:
        fitting = [name for name in sheets if plain_name(name) == plain_name(sheet)]
        if not fitting:
            raise SimstudyError(f"population.sheet={sheet}: there is no such sheet. {suggest(sheet, sheets)}")
    else:
        found = {
            name: names_found(rows[find_header(rows, wanted, None)][1], wanted) for name, rows in sheets.items() if rows
        }
        fitting = [name for name in found if found[name] == max(found.values())]
        if len(fitting) > 1:
            raise SimstudyError(f"the sheets {first_few(fitting)} all fit. Choose one with population.sheet.")
    if fitting and len(sheets) > 1:
        notes.append(f"Used the sheet '{fitting[0]}' (population.sheet).")
    return sheets[fitting[0]] if fitting else []


def _cells(sheet: pd.DataFrame) -> list[Row]:
    """Cells as text. A true number such as 1.234 gains a zero, so that it cannot pass for thousands."""

    def text(cell: Any) -> str:
        if pd.isna(cell):
            return ""
        written = str(cell).strip()
        return written + "0" if isinstance(cell, float) and re.search(r"\.\d{3}$", written) else written

    rows = ((number, [text(cell) for cell in row]) for number, row in enumerate(sheet.to_numpy().tolist(), 1))
    return [row for row in rows if any(row[1])]
