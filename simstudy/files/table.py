"""A table as it was read, in Arrow. Numbers are derived only for the columns that are asked for."""

import contextlib
import dataclasses
import datetime
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.arrays import Array
from simstudy.core.columns import Columns, coded, row_numbers, to_arrow
from simstudy.core.errors import SimstudyError
from simstudy.core.limits import check_shape
from simstudy.files.marks import settle_mark
from simstudy.files.numbers import is_code, is_text, matches, parse_numbers


@dataclass
class Table(Columns):
    """`shown` has the cells as the user's program shows them, and `rows` each row's number in the file.

    `stored` has the typed numbers behind a column that shows something else, with NaN where its text must
    be parsed. `labelled` are those of its columns that show value labels. `text_codes` has the text behind
    value labels, blank where it is declared missing. `untyped` marks a text file or a sheet, whose labels are
    trimmed and sort as text. `quantities` are the columns that have a role. `warnings_on` is asked of each
    column when it is first read as numbers.
    """

    shown: pa.Table
    rows: Any
    notes: list[str] = field(default_factory=list)
    stored: dict[str, Array] = field(default_factory=dict)
    labelled: frozenset[str] = frozenset()
    text_codes: dict[str, pa.Array] = field(default_factory=dict)
    untyped: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    quantities: Sequence[str] = ()
    parsed: dict[str, Array] = field(default_factory=dict)
    grouped_by: list[str] = field(default_factory=list)
    original: pd.DataFrame | None = None
    warnings_on: Callable[["Table", str], list[str]] | None = None

    def __post_init__(self) -> None:
        self.names = self.shown.column_names

    @classmethod
    def typed(cls, shown: pa.Table, **more: Any) -> Self:
        check_shape(*shown.shape)
        shown = pa.table([_without_views(cells) for cells in shown.columns], shown.column_names)
        return cls(shown, range(1, len(shown) + 1), **more)

    @classmethod
    def of_dataframe(cls, data: pd.DataFrame) -> Self:
        check_shape(*data.shape)
        named_index = any(name is not None and name not in data.columns for name in data.index.names)
        data = data.reset_index(drop=not named_index)
        data = data.set_axis(range(1, len(data) + 1)).set_axis(list(map(str, data.columns)), axis=1)
        columns, stored = [to_arrow(values) for _, values in data.items()], {}
        for (name, values), cells in zip(data.items(), columns, strict=True):
            if values.dtype == object and is_text(cells):
                stored[name] = typed_numbers(values)
        return cls.typed(pa.table(columns, list(data.columns)), stored=stored, original=data)

    def without(self, dropped: Array) -> Self:
        kept = np.flatnonzero(~dropped)
        return dataclasses.replace(
            self,
            shown=self.shown.take(kept),
            rows=row_numbers(self, kept),
            stored={name: values[kept] for name, values in self.stored.items()},
            text_codes={name: codes.take(kept) for name, codes in self.text_codes.items()},
            parsed={name: values[kept] for name, values in self.parsed.items()},
            original=None if self.original is None else self.original.iloc[kept],
        )

    def numbers(self, name: str) -> Array:
        if name not in self.parsed:
            self.parsed[name] = self._derive(name)
            if self.warnings_on:
                self.notes.extend(note for note in self.warnings_on(self, name) if note not in self.notes)
        return self.parsed[name]

    def _derive(self, name: str) -> Array:
        if self.names.count(name) > 1:
            raise SimstudyError(f"{self.names.count(name)} columns are called '{name}'. Rename all but one.")
        cells = pa.chunked_array([self.text_codes[name]]) if name in self.text_codes else self.shown[name]
        if self._shows_numbers_as_text(name) or (name in self.stored and not is_text(cells)):
            return self.stored[name]
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if pa.types.is_decimal(cells.type):
            return np.asarray(cells.cast(pa.string()).cast(pa.float64()))
        if pa.types.is_boolean(cells.type):
            self.notes.append(f"In '{name}', read TRUE as 1 and FALSE as 0.")
        elif is_text(cells):
            return self._parse(name, cells)
        elif not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type) or pa.types.is_null(cells.type)):
            raise SimstudyError(f"Column '{name}' is not a number: it holds values of the type {cells.type}.")
        return np.asarray(cells.cast(pa.float64(), safe=False))

    def _without_declared_blanks(self, name: str, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        if name not in self.text_codes:
            return cells
        return pc.if_else(self.text_codes[name].is_null(), pa.scalar(None, cells.type), cells)

    def _parse(self, name: str, cells: pa.ChunkedArray) -> Array:
        def settle(text: pa.Array, places: Array) -> str:
            verdict = settle_mark(text, self.shown, self.quantities, self.delimiter)
            if verdict is None:
                first = int(matches(text, "[.,]").argmax())
                raise SimstudyError(
                    f"Column '{name}' is ambiguous: '{text[first]}' in row {self.rows[places[first]]} may have "
                    "decimals or thousands. Say which mark is decimal: population.decimal=point or "
                    "population.decimal=comma."
                )
            self.notes.append(
                f"Read '{name}' with a decimal {verdict.way}, {verdict.reason}; population.decimal says otherwise."
            )
            return verdict.way

        if name not in self.stored:
            return parse_numbers(cells, name, self.rows, self.decimal, settle, self.notes)
        typed = ~np.isnan(self.stored[name])
        rest = pc.if_else(typed, pa.scalar("", cells.type), cells)
        return np.where(
            typed, self.stored[name], parse_numbers(rest, name, self.rows, self.decimal, settle, self.notes)
        )

    def holds_code(self, name: str, codes: Sequence[str]) -> Array:
        """Whether a cell shows one of the codes, or has one behind what it shows."""
        found = is_code(self.shown[name], codes)
        if name in self.text_codes:
            return found | is_code(self.text_codes[name], codes)
        return found | is_code(pa.array(self.stored[name]), codes) if self._shows_numbers_as_text(name) else found

    def _shows_numbers_as_text(self, name: str) -> bool:
        """As a statistical program does, with value labels or a format."""
        return name in self.stored and not self.untyped and self.original is None

    def _series(self, place: int) -> pd.Series:
        """As `pandas` shows it: numbers for a column that has a role, and otherwise what was read."""
        name, cells = self.names[place], self.shown.column(place)
        if name in self.quantities:
            with contextlib.suppress(SimstudyError):
                return pd.Series(self.numbers(name))
        if self.original is not None:
            return self.original.iloc[:, place].reset_index(drop=True)
        if name in self.stored and not self.untyped:
            return pd.Series(self.stored[name])
        if self.untyped:
            cells = pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
        return self._without_declared_blanks(name, cells).to_pandas().rename(None)

    def labels(self, name: str) -> tuple[Array, list[str]]:
        self.grouped_by.append(name)
        codes, labels = coded(self._series(self.names.index(name)))
        if self._shows_numbers_as_text(name):
            first = np.unique(codes, return_index=True)[1][int(codes.min() < 0) :]
            texts = self.shown[name].take(first).cast(pa.string()).to_pylist()
            labels = texts if len(set(texts)) == len(labels) else labels
        return codes, labels

    def used_as_numbers(self) -> list[str]:
        return [name for name in self.parsed if name not in self.labelled]

    def used_as_labels(self) -> list[str]:
        return self.grouped_by

    def may_have_decimal_commas(self) -> bool:
        return self.decimal == "comma" or (self.decimal is None and self.delimiter in (";", "\t", "|"))

    def pandas(self) -> pd.DataFrame:
        table = pd.DataFrame({place: self._series(place) for place in range(len(self.names))}, copy=False)
        return table.set_axis(self.names, axis=1).set_axis(pd.Index(self.rows))

    def cells(self, rows: Array) -> pa.Table:
        table = take_rows(self.shown, rows)
        for name in [name for name in self.names if name in self.labelled]:
            table = table.append_column(f"{name}_code", whole_if_all(self.stored[name], rows))
        return table


def _without_views(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars writes text as views, on which Arrow can do little."""

    def plain(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(kind.index_type, plain(kind.value_type), kind.ordered)
        if pa.types.is_list(kind) or pa.types.is_large_list(kind):
            return kind if plain(kind.value_type) == kind.value_type else pa.large_list(plain(kind.value_type))
        if pa.types.is_struct(kind):
            return pa.struct([inner.with_type(plain(inner.type)) for inner in kind])
        return (
            {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}.get(kind, kind)
            if "view" in str(kind)
            else kind
        )

    kind = plain(cells.type)
    return (
        cells
        if kind == cells.type
        else pa.chunked_array([pa.array(each.to_pylist(), kind) for each in cells.chunks], kind)
    )


def take_rows(table: pa.Table, rows: Array) -> pa.Table:
    """Batch by batch, as Arrow's own `take` first copies each column into one piece."""
    order, batches = np.argsort(rows, kind="stable"), table.to_batches()
    starts = np.cumsum([0, *map(len, batches)])
    pieces = np.split(rows[order], np.searchsorted(rows[order], starts[1:-1]))
    taken = [batch.take(piece - start) for batch, piece, start in zip(batches, pieces, starts, strict=False)]
    return pa.Table.from_batches(taken, table.schema).take(np.argsort(order))


def whole_if_all(values: Array, rows: Array) -> pa.Array:
    """These rows, as integers if the entire column is whole."""
    cells = pa.array(values[rows], from_pandas=True)
    whole = all(((part == np.rint(part)) & (np.abs(part) < 2**53) | np.isnan(part)).all() for part in _blocks(values))
    return cells.cast(pa.int64()) if whole else cells


def _blocks(values: Array) -> list[Array]:
    return np.array_split(values, 1 + len(values) // 50_000)


def typed_numbers(cells: Sequence[Any]) -> Array:
    """The cells that are numbers already, which are never parsed again, and NaN for the others."""
    return np.array([float(cell) if isinstance(cell, numbers.Number) else np.nan for cell in cells])  # type: ignore[arg-type]


def cell_text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
