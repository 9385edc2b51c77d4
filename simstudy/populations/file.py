"""A user's own frame, from a file or a DataFrame."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from simstudy.core.arrays import Array
from simstudy.core.component import Count, Names, Positive, as_list
from simstudy.core.errors import SimstudyError, first_few
from simstudy.core.frame import ROLES, Frame, find_column, plain_name
from simstudy.core.markers import Marker
from simstudy.core.sources import shipped
from simstudy.files.reading import read_file
from simstudy.files.suspects import codes_left_in, likely_codes, likely_notes, likely_totals
from simstudy.files.table import Table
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
    auxiliaries: Annotated[Names, Marker.ONE_LIST] = ()
    gamma: Annotated[float, Field(ge=0, le=10)] | None = None
    missing: Names = ()
    drop: bool = False
    min_size: Positive | None = None
    drop_totals: bool = False
    drop_rows: Annotated[tuple[Count, ...], BeforeValidator(as_list)] = ()

    @abstractmethod
    def _load(self, wanted: list[str]) -> tuple[Table, str]:
        """The table, and what to call its source."""

    def is_generated(self) -> bool:
        return False

    def build(self, rng: np.random.Generator) -> Frame:
        return self._read(ROLES)

    def build_for_selection(self, rng: np.random.Generator) -> Frame:
        return self._read(["x"] if self.drop or self.missing or self.min_size or self.drop_totals else [])

    def _read(self, implied: Sequence[str]) -> Frame:
        """A column that is called after one of the `implied` roles counts as if the user had named it."""
        named = {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}
        later = {role: name for role, name in named.items() if name in self.parsed_columns}
        named = {role: name for role, name in named.items() if role not in later}
        auxiliaries = [name for name in self.auxiliaries if name not in self.parsed_columns]
        table, source = self._load([*named.values(), *auxiliaries])
        columns = f"{len(table.names)} column{'' if len(table.names) == 1 else 's'} ({first_few(table.names, 8)})"
        table.notes.insert(0, f"Read {len(table.rows):,} rows and {columns} from {source}.")
        if not len(table.rows):
            raise SimstudyError(f"{table.notes[0]} There are no rows of data.")
        present = Counter(map(plain_name, table.names))
        found = {
            role: role for role in ROLES if present[role] == 1 or (role in table.names and role in implied)
        } | named
        roles = {role: find_column(name, table.names, self.prefix + role) for role, name in found.items()}
        extra = [find_column(name, table.names, "population.auxiliaries") for name in auxiliaries]
        table.quantities = [*roles.values(), *extra]
        counted = {
            role: name for role, name in roles.items() if role in named or (role in implied and role not in later)
        }
        used = list(dict.fromkeys([*counted.values(), *extra]))

        table = self._without_coded_rows(self._without_listed_rows(table), used)
        suspects = likely_notes(table)
        try:
            table = self._without_totals(table, used)
        except SimstudyError as error:
            raise SimstudyError(" ".join([str(error), *suspects])) from None
        table.notes += suspects + likely_codes(table, used)
        table.warnings_on = partial(codes_left_in, missing=self.missing)
        if self.min_size:
            if "x" not in roles:
                raise SimstudyError(f"population.min_size={self.min_size} has no effect without population.x.")
            low = ~(table.numbers(roles["x"]) >= self.min_size)
            table.notes.append(f"Raised x to the minimum size {self.min_size:g} in {low.sum():,} rows.")
        if self.drop:
            table = self._without_blanks(table, counted, extra)
        return Frame(
            table,
            gamma=self.gamma,
            auxiliaries=self.auxiliaries,
            roles=roles | later,
            min_size=self.min_size,
            notes=table.notes,
        )

    def _without_listed_rows(self, table: Table) -> Table:
        if not self.drop_rows:
            return table
        if absent := [row for row in self.drop_rows if row not in table.rows]:
            raise SimstudyError(f"population.drop_rows: the frame has no row {first_few(absent)}.")
        return _without(table, np.isin(table.rows, self.drop_rows), "population.drop_rows lists them")

    def _without_coded_rows(self, table: Table, used: list[str]) -> Table:
        if not (self.missing and used):
            return table
        coded = np.any([table.holds_code(column, self.missing) for column in used], axis=0)
        return _without(table, coded, f"they hold the missing-value code {' or '.join(self.missing)}")

    def _without_totals(self, table: Table, used: list[str]) -> Table:
        totals = likely_totals(table, used, in_any_column=self.drop_totals)
        if self.drop_totals:
            return _without(table, totals, "they look like totals")
        if totals.any():
            rows = first_few(table.rows[place] for place in np.flatnonzero(totals)[:6])
            table.notes.append(
                f'Warning: row {rows} looks like a "Total" row and is counted as a unit. '
                "population.drop_totals=true leaves it out."
            )
        return table

    def _without_blanks(self, table: Table, roles: dict[str, str], extra: list[str]) -> Table:
        bad = np.zeros(len(table.rows), bool)
        for column in [*extra, *(column for role, column in roles.items() if role != "x")]:
            bad |= ~np.isfinite(table.numbers(column))
        if "x" in roles:
            sizes = np.fmax(table.numbers(roles["x"]), self.min_size or np.nan)
            bad |= ~((sizes > 0) & np.isfinite(sizes))
        judged = first_few(dict.fromkeys([*roles.values(), *extra]), 12)
        return _without(table, bad, f"a value is blank, or x is not above zero (judged on {judged})")


def _without(table: Table, rows: Array, reason: str) -> Table:
    if not rows.any():
        return table
    table.notes.append(f"Dropped {rows.sum():,} of {len(rows):,} rows: {reason}.")
    return table.without(rows)


class File(UserFrame):
    """A frame from text, a workbook, Parquet, Feather, or a file of Stata, SAS, SPSS or R."""

    path: Annotated[str, Marker.PATH]
    encoding: Annotated[str | None, Marker.KEYWORD] = None
    delimiter: Annotated[str | None, Marker.WHOLE_TEXT] = None
    decimal: Literal["point", "comma"] | None = None
    header: Count | None = None
    sheet: str | None = None

    def _load(self, wanted: list[str]) -> tuple[Table, str]:
        path = Path(self.path).expanduser()
        if self.path.startswith(SHIPPED):
            path = shipped("populations") / self.path.removeprefix(SHIPPED)
        options = {key: getattr(self, key) for key in ("encoding", "delimiter", "header", "sheet")}
        table = read_file(path, wanted, **options)
        table.decimal = self.decimal
        return table, path.name


class Data(UserFrame):
    """A frame from a pandas DataFrame, which is left unchanged."""

    data: Annotated[pd.DataFrame, Field(exclude=True, repr=False)]

    def _load(self, wanted: list[str]) -> tuple[Table, str]:
        return Table.of_dataframe(self.data), "the DataFrame"
