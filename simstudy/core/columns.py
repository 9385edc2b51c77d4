"""Where a frame's columns come from: arrays, a DataFrame, or a part or an extension of other columns."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.memo import Memo


class Columns:
    """Named columns of one length. `rows` numbers the units as the user does."""

    # The user's own DataFrame, whose types a drawn sample keeps.
    original: pd.DataFrame | None = None

    def __init__(self, columns: Mapping[str, Any] | pd.DataFrame) -> None:
        # Plain arrays stay out of pandas, which takes longer than a small population does to generate.
        if isinstance(columns, pd.DataFrame) or not _equal_arrays(list(columns.values())):
            columns = columns if isinstance(columns, pd.DataFrame) else pd.DataFrame(columns, copy=False)
            self.rows, self.original = columns.index, columns
        else:
            self.rows = range(len(next(iter(columns.values()))))
        self._held: Any = columns
        self.names: list[Any] = list(columns.keys())

    def numbers(self, name: Any) -> Array:
        """Floats, with NaN for blanks."""
        values = self._held[name]
        if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
            return values.astype(np.float64, copy=False)
        if not pd.api.types.is_numeric_dtype(values):
            raise SimstudyError(f"Column '{name}' does not hold numbers.")
        return values.to_numpy(np.float64, na_value=np.nan)

    def labels(self, name: Any) -> tuple[Array, list[str]]:
        """Codes in sorted order, with -1 for blanks, and the label of each code."""
        return coded(self._held[name])

    def pandas(self) -> pd.DataFrame:
        return self._held if isinstance(self._held, pd.DataFrame) else pd.DataFrame(self._held, copy=False)

    def cells(self, rows: Array) -> pa.Table:
        """These rows as the user's own program shows them."""
        table = self.pandas().iloc[rows]
        return pa.table([to_arrow(values) for _, values in table.items()], list(map(str, table.columns)))

    def used_as_numbers(self) -> list[str]:
        """The columns of a file that have been asked for as numbers so far."""
        return []

    def used_as_labels(self) -> list[str]:
        return []

    def may_have_decimal_commas(self) -> bool:
        return False

    def lines(self) -> Array | None:
        """Each unit's number within its row, from 1, if a row stands for several units."""
        return None

    def holder(self, name: Any) -> tuple["Columns", Any]:
        """The columns from which this one comes unchanged, and its name there."""
        return self, name


def _equal_arrays(columns: list[Any]) -> bool:
    return bool(columns) and all(isinstance(each, np.ndarray) and each.shape == (len(columns[0]),) for each in columns)


def coded(values: Any) -> tuple[Array, list[str]]:
    codes, found = pd.factorize(values, sort=True)
    labels = [str(each).removesuffix(".0") if isinstance(each, float | np.floating) else str(each) for each in found]
    codes, labels = _in_one_unicode_form(codes, labels)
    if "" in labels:
        blank = labels.index("")
        codes, labels = np.where(codes == blank, -1, codes - (codes > blank)), labels[:blank] + labels[blank + 1 :]
    return codes.astype(np.int64), labels


def _in_one_unicode_form(codes: Array, labels: list[str]) -> tuple[Array, list[str]]:
    """An é may be one character, or an e and an accent. Labels that differ in no other way become one."""
    composed = [label if label.isascii() else unicodedata.normalize("NFC", label) for label in labels]
    if len(set(composed)) == len(set(labels)):
        return codes, labels
    merged, distinct = pd.factorize(np.array(composed, object), sort=True)
    return np.where(codes < 0, -1, merged[codes]), list(distinct)


def to_arrow(values: Any) -> pa.Array:
    """A column that mixes types becomes text."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if pd.isna(each) is True else str(each) for each in values], pa.string())


class NoColumns(Columns):
    def __init__(self, size: int) -> None:
        self.rows, self.names = range(1, size + 1), []

    def pandas(self) -> pd.DataFrame:
        return pd.DataFrame(index=self.rows)

    def cells(self, rows: Array) -> pa.Table:
        return pa.table({})


class Remembered(Columns):
    """Converts each column once, for the many subsets that read it."""

    def __init__(self, source: Columns) -> None:
        self.source, self.rows, self.names, self._memo = source, source.rows, source.names, Memo()

    def numbers(self, name: Any) -> Array:
        return self._memo(("numbers", name), lambda: self.source.numbers(name))

    def labels(self, name: Any) -> tuple[Array, list[str]]:
        return self._memo(("labels", name), lambda: self.source.labels(name))

    def pandas(self) -> pd.DataFrame:
        return self._memo("pandas", self.source.pandas)

    def cells(self, rows: Array) -> pa.Table:
        return self.source.cells(rows)


class Subset(Columns):
    def __init__(self, whole: Columns, places: Array) -> None:
        self.whole, self.places, self.names = whole, places, whole.names
        self.rows = row_numbers(whole, places)

    def numbers(self, name: Any) -> Array:
        return self.whole.numbers(name)[self.places]

    def labels(self, name: Any) -> tuple[Array, list[str]]:
        codes, labels = self.whole.labels(name)
        kept, codes = np.unique(codes[self.places], return_inverse=True)
        return codes - (kept[0] < 0), [labels[code] for code in kept if code >= 0]

    def pandas(self) -> pd.DataFrame:
        return self.whole.pandas().iloc[self.places]

    def cells(self, rows: Array) -> pa.Table:
        return self.whole.cells(self.places[rows])


class Repeated(Subset):
    """Each row stands once for each of its units."""

    def __init__(self, whole: Columns, counts: Array) -> None:
        super().__init__(whole, np.repeat(np.arange(len(counts)), counts))
        self._counts = counts

    def lines(self) -> Array:
        return np.arange(1, len(self.places) + 1) - (np.cumsum(self._counts) - self._counts)[self.places]

    def labels(self, name: Any) -> tuple[Array, list[str]]:
        codes, labels = Subset(self.whole, np.flatnonzero(self._counts)).labels(name)
        return np.repeat(codes, self._counts[self._counts > 0]), labels

    def used_as_numbers(self) -> list[str]:
        return self.whole.used_as_numbers()

    def used_as_labels(self) -> list[str]:
        return self.whole.used_as_labels()

    def may_have_decimal_commas(self) -> bool:
        return self.whole.may_have_decimal_commas()


class Extended(Columns):
    """Further columns. One that has the name of an old one takes its place."""

    def __init__(self, old: Columns, new: Mapping[str, Array]) -> None:
        self.old, self.new, self.rows = old, Columns(new), old.rows
        self.names = [*old.names, *(name for name in new if name not in old.names)]

    def _holder(self, name: Any) -> Columns:
        return self.new if name in self.new.names else self.old

    def holder(self, name: Any) -> tuple[Columns, Any]:
        return self._holder(name).holder(name)

    def numbers(self, name: Any) -> Array:
        return self._holder(name).numbers(name)

    def labels(self, name: Any) -> tuple[Array, list[str]]:
        return self._holder(name).labels(name)

    def pandas(self) -> pd.DataFrame:
        table = self.old.pandas().copy(deep=False)
        for name, values in self.new.pandas().items():
            table[name] = values.to_numpy()
        return table

    def cells(self, rows: Array) -> pa.Table:
        old, new = self.old.cells(rows), self.new.cells(rows)
        return pa.table([*old.columns, *new.columns], [*old.column_names, *new.column_names])

    def used_as_numbers(self) -> list[str]:
        return self.old.used_as_numbers()

    def used_as_labels(self) -> list[str]:
        return self.old.used_as_labels()

    def may_have_decimal_commas(self) -> bool:
        return self.old.may_have_decimal_commas()

    def lines(self) -> Array | None:
        return self.old.lines()


class Replaced(Columns):
    """Some columns have the values of others. `by` gives those others' names."""

    def __init__(self, old: Columns, by: Mapping[Any, Any]) -> None:
        self.old, self.by, self.rows, self.names = old, by, old.rows, old.names

    def holder(self, name: Any) -> tuple[Columns, Any]:
        return self.old.holder(self.by.get(name, name))

    def numbers(self, name: Any) -> Array:
        return self.old.numbers(self.by.get(name, name))

    def labels(self, name: Any) -> tuple[Array, list[str]]:
        return self.old.labels(self.by.get(name, name))

    def pandas(self) -> pd.DataFrame:
        table = self.old.pandas()
        return table[[self.by.get(name, name) for name in table]].set_axis(table.columns, axis=1)

    def cells(self, rows: Array) -> pa.Table:
        return Columns(self.pandas()).cells(rows)


def row_numbers(columns: Columns, places: Array) -> Array:
    rows = columns.rows
    return rows.start + rows.step * places if isinstance(rows, range) else np.asarray(rows)[places]
