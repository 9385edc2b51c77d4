"""A finite population: its units and what is known of each."""

import hashlib
import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few, suggest
from simstudy.core.limits import check_rows
from simstudy.core.memo import Memo

ROLES = ("x", "y", "x1", "x2", "x3", "y2")
SIZE_OPTIONS = (
    "Options: population.missing=-99 drops the rows that hold a missing-value code (give yours), "
    "population.drop=true drops these rows, and population.min_size=1 raises them to a minimum size."
)


def plain_name(name: object) -> str:
    """A column's name with no regard to letter case, stray spaces or Unicode form."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.split()).casefold()


def find_column(name: str, columns: Iterable[Any], key: str = "") -> Any:
    """The one column that a user means by `name`."""
    columns = list(columns)
    matches = [c for c in columns if c == name] or [c for c in columns if plain_name(c) == plain_name(name)]
    if len(matches) == 1:
        return matches[0]
    where = f"{key}={name}: " if key else ""
    if matches:
        raise SimstudyError(f"{where}{len(matches)} columns are called '{name}'. Rename all but one.")
    raise SimstudyError(f"{where}the frame has no column '{name}'. {suggest(name, map(str, columns))}")


class Frame:
    """The columns of a population, one row a unit.

    `x` is the size measure and `y` the study variable. `gamma` is the true power in var(y) ∝ x^γ, if it is
    known. `auxiliaries` names further columns for the cube method and GREG.
    """

    def __init__(
        self,
        columns: Mapping[str, Any] | pd.DataFrame,
        *,
        gamma: float | None = None,
        auxiliaries: Iterable[str] = (),
        notes: Iterable[str] = (),
        model: Any = None,
    ) -> None:
        self.table = columns if isinstance(columns, pd.DataFrame) else pd.DataFrame(columns, copy=False)
        self.gamma = None if gamma is None else float(gamma)
        self.auxiliaries = tuple(auxiliaries)
        self.size = len(self.table)
        self.notes = list(notes)
        self.memo = Memo()
        # Set by the frame reader: the user's column behind each role, the parser of a text column, and x
        # after a minimum size.
        self._roles: dict[str, str] = {}
        self._raised_x: Array | None = None
        self._parse: Callable[[pd.Series], Array] | None = None
        # What a generator knows of the model behind its frame.
        self.model = model
        if self.size == 0:
            raise SimstudyError("The frame has no rows.")
        check_rows(self.size)

    @property
    def x(self) -> Array:
        return self.column("x")

    @property
    def y(self) -> Array:
        return self.column("y")

    def column(self, name: str) -> Array:
        """A numeric column with no blanks, shape (N,)."""
        return self.memo(("column", name), lambda: self._complete(name))

    def total(self, name: str) -> float:
        return self.memo(("total", name), lambda: math.fsum(self.column(name).tolist()))

    def labels(self, name: str) -> tuple[Array, list[str]]:
        """A column as codes 0, 1, ... and the label of each code. `NA`, `01` and `1` are three labels."""
        values = self.table[self.name_of(name)]
        blank = values.isna() | (values.astype(str) == "")
        if blank.any():
            raise SimstudyError(f"{self.describe_rows(name, blank.to_numpy(), 'blank')} Fill them in.")
        codes, labels = pd.factorize(values, sort=True)
        return codes.astype(np.int64), [str(label).removesuffix(".0") for label in labels]

    def name_of(self, name: str) -> Any:
        if name in self._roles:
            return self._roles[name]
        if name in ROLES and name not in map(plain_name, self.table.columns):
            names = first_few(self.table.columns, 30)
            raise NotApplicableError(f"population.{name} is required: name one of the columns {names}.")
        return find_column(name, self.table.columns)

    def numbers(self, name: str) -> Array:
        """A numeric column, with NaN for blanks."""
        if name == "x" and self._raised_x is not None:
            return self._raised_x
        values = self.table[self.name_of(name)]
        if self._parse:
            return self._parse(values)
        if not pd.api.types.is_numeric_dtype(values):
            raise SimstudyError(f"Column '{name}' does not hold numbers.")
        return values.to_numpy(np.float64, na_value=np.nan)

    def _complete(self, name: str) -> Array:
        values = self.numbers(name)
        blank = ~np.isfinite(values)
        if not blank.any():
            return frozen(values)
        problem = self.describe_rows(name, blank, "blank or infinite")
        if name == "x":
            raise NotApplicableError(f"{problem} {SIZE_OPTIONS}")
        listed = "" if name in ROLES else f"population.auxiliaries=[{name}] with "
        raise SimstudyError(f"{problem} Fill them in, or drop those rows: {listed}population.drop=true.")

    def size_measure(self) -> Array:
        """x, for a method that needs every value above zero."""

        def checked() -> Array:
            values = self.numbers("x")
            bad = ~((values > 0) & np.isfinite(values))
            if bad.any():
                problem = self.describe_rows("x", bad, "zero, negative or blank", values)
                raise NotApplicableError(f"A size measure must be above zero. {problem} {SIZE_OPTIONS}")
            return self.x

        return self.memo("sizes", checked)

    def describe_rows(self, name: str, bad: Array, what: str, values: Array | None = None) -> str:
        shown = [f"row {row}" for row in self.table.index[bad][:6]]
        if values is not None:
            texts = ["blank" if np.isnan(value) else f"{value:g}" for value in values[bad][:6]]
            shown = [f"{row} ({text})" for row, text in zip(shown, texts, strict=True)]
        count = f"{bad.sum():,} of {self.size:,} rows"
        return f"Column '{self.name_of(name)}' is {what} in {count}: {first_few(shown)}".removesuffix(".") + "."

    def content_hash(self) -> str:
        def compute() -> str:
            sha = hashlib.sha256(repr(self.gamma).encode())
            for name, values in self.table.items():
                sha.update(str(name).encode())
                if pd.api.types.is_numeric_dtype(values):
                    sha.update(np.ascontiguousarray(values.to_numpy(np.float64, na_value=np.nan)).data)
                else:
                    sha.update("\0".join(map(str, values.tolist())).encode())
            return sha.hexdigest()

        return self.memo("hash", compute)
