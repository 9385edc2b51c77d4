"""A user's own frame, from a file or a DataFrame."""

from abc import abstractmethod
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from simstudy.core.arrays import Array
from simstudy.core.component import Count, Names, Positive
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import ROLES, Frame, find_column, plain_name
from simstudy.core.sources import shipped
from simstudy.files.files import Loaded, read_file
from simstudy.files.numbers import is_code, parse_numbers
from simstudy.files.warnings import likely_codes, likely_totals
from simstudy.populations.base import Population

SHIPPED = "shipped:"


class UserFrame(Population):
    """`x`, `y` and the other roles name columns. A column that has a role's own name needs no naming."""

    x: str | None = None
    y: str | None = None
    x1: str | None = None
    x2: str | None = None
    x3: str | None = None
    y2: str | None = None
    auxiliaries: Names = ()
    gamma: Annotated[float, Field(ge=0, le=10)] | None = None
    missing: Names = ()
    drop: bool = False
    min_size: Positive | None = None
    drop_totals: bool = False

    @abstractmethod
    def _load(self, wanted: list[str]) -> Loaded: ...

    def is_generated(self) -> bool:
        return False

    def build(self, rng: np.random.Generator) -> Frame:
        named = {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}
        table, notes, style = self._load([*named.values(), *self.auxiliaries])
        if table.empty:
            raise SimstudyError(f"{notes[0]} There are no rows of data.")
        present = set(map(plain_name, table.columns))
        named = {role: role for role in ROLES if role in present} | named
        roles = {role: find_column(name, table.columns, self.prefix + role) for role, name in named.items()}
        extra = [find_column(name, table.columns, "population.auxiliaries") for name in self.auxiliaries]
        used = list(dict.fromkeys([*roles.values(), *extra]))

        def without(rows: Array, reason: str) -> pd.DataFrame:
            if rows.any():
                notes.append(f"Dropped {rows.sum():,} of {len(table):,} rows: {reason}.")
            return table[~rows].copy()

        if self.missing and used:
            coded = np.any([is_code(table[column], self.missing) for column in used], axis=0)
            table = without(coded, f"they hold the missing-value code {' or '.join(self.missing)}")
        parse = partial(parse_numbers, style=style)
        for column in used:
            table[column] = parse(table[column], notes=notes)
        totals = likely_totals(table, used)
        if self.drop_totals:
            table = without(totals, "they look like totals")
        elif totals.any():
            rows = ", ".join(map(str, table.index[totals][:5]))
            notes.append(
                f'Warning: row {rows} looks like a "Total" row and is counted as a unit. '
                "population.drop_totals=true leaves it out."
            )
        notes += likely_codes(table, used)
        sizes = self._raise_sizes(table, roles, notes)
        if self.drop:
            # x is judged after the minimum size, unless its column has another use too.
            others = [*extra, *(column for role, column in roles.items() if role != "x")]
            bad = ~np.isfinite(table[others].to_numpy(np.float64)).all(axis=1)
            if sizes is not None:
                bad |= ~((sizes > 0) & np.isfinite(sizes))
                sizes = sizes[~bad]
            table = without(bad, "a value is blank, or x is not above zero")
        frame = Frame(table, gamma=self.gamma, auxiliaries=self.auxiliaries)
        frame.notes, frame._roles, frame._parse, frame._raised_x = notes, roles, parse, sizes
        return frame

    def _raise_sizes(self, table: pd.DataFrame, roles: dict[str, str], notes: list[str]) -> Array | None:
        if "x" not in roles:
            if self.min_size:
                raise SimstudyError(f"population.min_size={self.min_size} has no effect without population.x.")
            return None
        sizes = table[roles["x"]].to_numpy()
        if self.min_size is None:
            return sizes
        low = ~(sizes >= self.min_size)
        notes.append(f"Raised x to the minimum size {self.min_size:g} in {low.sum():,} rows.")
        return np.where(low, self.min_size, sizes)


class File(UserFrame):
    """A frame from a CSV, TSV, Excel, Parquet, Stata or SAS file."""

    path: str
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal["point", "comma"] | None = None
    header: Count | None = None
    sheet: str | None = None

    def _load(self, wanted: list[str]) -> Loaded:
        path = Path(self.path).expanduser()
        if self.path.startswith(SHIPPED):
            path = shipped("populations") / self.path.removeprefix(SHIPPED)
        options = {key: getattr(self, key) for key in ("encoding", "delimiter", "decimal", "header", "sheet")}
        return read_file(path, wanted, **options)


class Data(UserFrame):
    """A frame from a pandas DataFrame, which is left unchanged."""

    data: Annotated[pd.DataFrame, Field(exclude=True, repr=False)]

    def _load(self, wanted: list[str]) -> Loaded:
        return Loaded.typed(self.data, "the DataFrame")
