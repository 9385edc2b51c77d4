"""A finite population: its units and what is known of each."""

import hashlib
import math
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array, frozen
from simstudy.core.columns import Columns, Extended, Remembered, Subset, row_numbers
from simstudy.core.component import as_list
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few, suggest
from simstudy.core.labels import joined, lookalikes, natural_key
from simstudy.core.limits import check_rows
from simstudy.core.memo import Memo

T = TypeVar("T")
ROLES = ("x", "y", "x1", "x2", "x3", "y2")
SIZE_OPTIONS = (
    "Options: population.missing=-99 drops the rows that hold a missing-value code (give yours), "
    "population.drop=true drops these rows, and population.min_size=1 raises them to a minimum size."
)

DROP_ROWS = "population.drop_rows=[ROW,...] leaves out rows that are no units."
_NEAR_ZERO = 0.01
_MOST_KEPT = 10_000_000
_OTHER_Y, _BLANK = "(study variable)", "(blank)"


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
    known. `auxiliaries` names further columns of numbers, and `categories` columns of labels to weight on.
    `roles` gives the column behind x, y and the like, where it has another name. An x under `min_size` is
    raised to it. `model` is what a generator knows of the model behind its frame.

    In a repeated survey `wave` counts from 1, and the first wave's frame has the `later_waves`. They share the work on
    a column that does not change with `first_wave`.
    """

    def __init__(
        self,
        columns: Mapping[str, Any] | pd.DataFrame | Columns,
        *,
        gamma: float | None = None,
        auxiliaries: Iterable[str] = (),
        categories: Iterable[str] = (),
        roles: Mapping[str, Any] | None = None,
        min_size: float | None = None,
        notes: Iterable[str] = (),
        model: Any = None,
        wave: int | None = None,
        first_wave: "Frame | None" = None,
        later_waves: Iterable["Frame"] = (),
    ) -> None:
        self.wave, self.first_wave, self.later_waves = wave, first_wave, tuple(later_waves)
        self.source = columns if isinstance(columns, Columns) else Columns(columns)
        self.gamma = None if gamma is None else float(gamma)
        self.auxiliaries, self.categories = tuple(auxiliaries), tuple(categories)
        self.roles, self.min_size, self.model = dict(roles or {}), min_size, model
        self.size = len(self.source.rows)
        # A file's columns add to their list of notes as they are parsed, so a list is shared and not copied.
        self.notes = notes if isinstance(notes, list) else list(notes)
        self.memo = Memo()
        if self.size == 0:
            raise SimstudyError("The frame has no rows.")
        check_rows(self.size)

    def replace(self, **changes: Any) -> "Frame":
        """A frame with some of its arguments changed. It is of one wave alone."""
        keys = ("gamma", "auxiliaries", "categories", "roles", "min_size", "notes", "model", "wave", "first_wave")
        return Frame(**{"columns": self._current(), **{key: getattr(self, key) for key in keys}, **changes})

    def _once(self, kind: str, names: Sequence[str], compute: Callable[[], T]) -> T:
        """What these columns alone decide is computed once, for all the waves in which they are the same."""

        def shared() -> T:
            first = self.first_wave
            if first is None or not all(
                first.has(name) and self._holder(name) == first._holder(name) for name in names
            ):
                return compute()
            return first.memo((kind, *names), compute)

        return self.memo((kind, *names), shared)

    def _holder(self, name: str) -> tuple[Columns, Any]:
        return self._current().holder(self.name_of(name))

    def take(self, places: Array) -> "Frame":
        return self.replace(columns=Subset(self.memo("remembered", lambda: Remembered(self._current())), places))

    def with_y(self, values: Array) -> "Frame":
        """The same units with another study variable."""
        return self.replace(columns=Extended(self._current(), {_OTHER_Y: values}), roles=self.roles | {"y": _OTHER_Y})

    def with_y_of(
        self, variable: str, by: str | Sequence[str] | None = None, domain: int = 0, scope: str | None = None
    ) -> "Frame":
        """The same units with this variable as y. It is 0 outside the class of `by` whose code is `domain`, and where
        the column `scope` is 0."""

        def compute() -> Frame:
            inside = self.classes(by)[0] == domain if by else 1
            return self.with_y(self.column(variable) * inside * (self.column(scope) if scope else 1))

        return self._kept_for_domain(domain, ("as y", variable, by, domain, scope), compute)

    def _kept_for_domain(self, domain: int, key: Hashable, compute: Callable[[], T]) -> T:
        """As `memo`, for a column that each domain has. Only so many are kept, and the others are made anew."""
        return self.memo(key, compute) if domain * self.size <= _MOST_KEPT else compute()

    def declared_known(self) -> frozenset[Any]:
        """The columns behind x, the auxiliaries and the categories."""
        return frozenset(self.name_of(name) for name in ("x", *self.auxiliaries, *self.categories) if self.has(name))

    def survey_variables(self, of_estimands: Iterable[str] = ()) -> frozenset[Any]:
        """The columns that only a survey can tell: y, y2 and these, unless they are declared to be known."""
        named = frozenset(self.name_of(name) for name in ("y", "y2", *of_estimands) if self.has(name))
        return named - self.declared_known()

    def truth(self, name: str) -> Any:
        """The true `gamma`, which is None if it is not known, or a whole column."""
        return self.gamma if name == "gamma" else self.column(name)

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.source.pandas()

    def _current(self) -> Columns:
        """The source, unless a plug-in has added columns to `table`."""
        grown = "table" in vars(self) and self.table.shape[1] > len(self.source.names)
        return Columns(self.table) if grown else self.source

    @property
    def names(self) -> list[Any]:
        return self._current().names

    def has(self, name: str) -> bool:
        return name in self.roles or name in self.names or plain_name(name) in map(plain_name, self.names)

    @property
    def x(self) -> Array:
        return self.column("x")

    @property
    def y(self) -> Array:
        return self.column("y")

    def column(self, name: str) -> Array:
        """A numeric column with no blanks, shape (N,)."""
        return self._once("column", [name], lambda: self._complete(name))

    def total(self, name: str) -> float:
        return self.memo(("total", name), lambda: math.fsum(self.column(name).tolist()))

    def total_is_near_zero(self, name: str) -> bool:
        """Whether values of both signs all but cancel, so that a figure relative to their total means nothing."""
        values = self.column(name)
        return bool(abs(values.sum()) <= _NEAR_ZERO * np.abs(values).sum())

    def labels(self, name: str) -> tuple[Array, list[str]]:
        """A column as codes 0, 1, ... and the label of each code. `NA`, `01` and `1` are three labels."""

        def compute() -> tuple[Array, list[str]]:
            codes, labels = self._read_labels(name)
            if (codes < 0).any():
                raise SimstudyError(f"{self.describe_rows(name, codes < 0, 'blank')} Fill them in. {DROP_ROWS}")
            return frozen(codes, np.int64), labels

        return self._once("labels", [name], compute)

    def _read_labels(self, name: str) -> tuple[Array, list[str]]:
        def compute() -> tuple[Array, list[str]]:
            codes, labels = self._current().labels(self.name_of(name))
            # A part of a frame has had its warning with the whole.
            if not isinstance(self.source, Subset) and (alike := lookalikes(labels)):
                pairs = first_few(" and ".join(map(repr, each)) for each in alike)
                self.add_note(
                    f"Warning: in '{self.name_of(name)}', labels that look alike count as different: {pairs}."
                )
            return codes, labels

        return self._once("labels as read", [name], compute)

    def add_note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _labels_and_blank(self, name: str) -> tuple[Array, list[str]]:
        codes, labels = self._read_labels(name)
        if (codes >= 0).all():
            return codes, labels
        blank = _BLANK
        while blank in labels:
            blank = f"({blank})"
        self.add_note(
            f"Column '{self.name_of(name)}' is blank in {(codes < 0).sum():,} rows, which get the label {blank}."
        )
        return np.where(codes < 0, len(labels), codes), [*labels, blank]

    def groups(self, names: str | Sequence[str]) -> tuple[Array, list[str]]:
        """As `classes`, for strata and clusters, in which a blank is an error."""
        for name in as_list(names):
            self.labels(name)
        return self.classes(names)

    def classes(self, names: str | Sequence[str]) -> tuple[Array, list[str]]:
        """As `labels`, in natural order, for the combinations of these columns that occur: `E/Yes`.

        A blank is a label of its own.
        """

        def compute() -> tuple[Array, list[str]]:
            codes = np.zeros(self.size, np.int64)
            parts: list[tuple[str, ...]] = [()]
            for number, name in enumerate(as_list(names)):
                own, texts = self.memo(("labels and blank", name), partial(self._labels_and_blank, name))
                order = sorted(range(len(texts)), key=lambda code: natural_key(texts[code]))
                codes = codes * len(texts) + np.argsort(order)[own]
                found = np.arange(len(texts))
                if number:
                    found, codes = np.unique(codes, return_inverse=True)
                above, joint = np.divmod(found, len(texts))
                parts = [(*parts[a], texts[order[b]]) for a, b in zip(above.tolist(), joint.tolist(), strict=True)]
            return frozen(codes, np.int64), joined(parts)

        return self._once("classes", as_list(names), compute)

    def counts(self, names: str | Sequence[str]) -> Array:
        """The number of units in each of the `classes`."""
        return self.memo(("counts", *as_list(names)), lambda: frozen(np.bincount(self.classes(names)[0])))

    def unit_rows(self) -> "Frame":
        """The rows in which a batch's `units` are positions."""
        return self

    def whole_list(self) -> "Frame":
        """A row for each unit of the population."""
        return self

    def is_numeric(self, name: str) -> bool:
        try:
            self.numbers(name)
        except SimstudyError:
            self.name_of(name)
            return False
        return True

    def name_of(self, name: str) -> Any:
        if name in self.roles:
            return self.roles[name]
        if name in ROLES and not self.has(name):
            names = first_few(self.names, 30)
            raise NotApplicableError(f"population.{name} is required: name one of the columns {names}.")
        return find_column(name, self.names)

    def named_by(self, key: str, name: str) -> Any:
        """The column that a key names, by its role or by its own name."""
        return find_column(self.roles.get(name, name), self.names, key)

    def numbers(self, name: str) -> Array:
        """A numeric column, with NaN for blanks."""
        values = self._current().numbers(self.name_of(name))
        if name == "x" and self.min_size is not None:
            return np.where(values >= self.min_size, values, self.min_size)
        return values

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
        shown = [f"row {row}" for row in row_numbers(self.source, np.flatnonzero(bad)[:6])]
        if values is not None:
            texts = ["blank" if np.isnan(value) else f"{value:g}" for value in values[bad][:6]]
            shown = [f"{row} ({text})" for row, text in zip(shown, texts, strict=True)]
        count = f"{bad.sum():,} of {self.size:,} rows"
        text = f"Column '{self.name_of(name)}' is {what} in {count}: {first_few(shown)}".removesuffix(".") + "."
        # A row that is no unit is the likeliest cause.
        return " ".join([text, *(note for note in self.notes if note.startswith("Warning: row"))])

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
