"""What a survey with no list of its units knows of its population: its size, some totals and some counts."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, Protocol

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.columns import Extended
from simstudy.core.component import as_list
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few
from simstudy.core.frame import Frame, plain_name
from simstudy.core.memo import Memo
from simstudy.estimating.keys import KnownTotals
from simstudy.files.reading import read_file
from simstudy.formulas.evaluation import condition
from simstudy.formulas.parsing import Parsed

_HOW = "Give population.totals, or the frame as population.path."


class Known(Protocol):
    """Each method gives None for what is not known. Names are those of columns."""

    numbers: Sequence[str]

    def size(self) -> float | None: ...

    def total(self, name: str) -> float | None: ...

    def counts(self, names: list[str]) -> Mapping[str, float] | None: ...


class OfAFrame:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.numbers: Sequence[str] = frame.auxiliaries

    def size(self) -> float:
        return self.frame.size

    def total(self, name: str) -> float | None:
        if not self.frame.has(name):
            return None
        return self.frame.total("x" if self.frame.roles.get("x") == name else name)

    def counts(self, names: list[str]) -> dict[str, float] | None:
        if not all(map(self.frame.has, names)):
            return None
        return dict(zip(self.frame.classes(names)[1], self.frame.counts(names).tolist(), strict=True))


class AsGiven:
    """`numbers` name the columns that have a total, and `categories` those that have counts. Counts that go by
    several columns are named as their labels are, such as `region/sex`."""

    def __init__(self, keys: KnownTotals) -> None:
        given = _from_table(keys.totals) if isinstance(keys.totals, str) else keys.totals or {}
        self._totals = {plain_name(name): value for name, value in given.items() if not isinstance(value, dict)}
        self._counts = {plain_name(name): value for name, value in given.items() if isinstance(value, dict)}
        self.numbers: Sequence[str] = [name for name in given if plain_name(name) in self._totals]
        self.categories = [name for name in given if plain_name(name) in self._counts]
        sizes = {name: sum(self._counts[plain_name(name)].values()) for name in self.categories}
        sizes |= {"population.size": keys.size} if keys.size else {}
        if sizes and max(sizes.values()) > min(sizes.values()) * (1 + 1e-9):
            listed = ", ".join(f"{size:,.12g} by {name}" for name, size in sizes.items())
            raise SimstudyError(f"population.totals: the counts must add up to one size, and give {listed}.")
        self._size = next(iter(sizes.values()), None)

    def size(self) -> float | None:
        return self._size

    def total(self, name: str) -> float | None:
        return self._totals.get(plain_name(name))

    def counts(self, names: list[str]) -> Mapping[str, float] | None:
        return self._counts.get(plain_name("/".join(names)))


def _from_table(path: str) -> dict[str, Any]:
    """A row has a `column`, a `label` unless the column is one of numbers, and a `total`."""
    try:
        table = Frame(
            read_file(
                Path(path).expanduser(), ["column", "total"], encoding=None, delimiter=None, header=None, sheet=None
            )
        )
        names, labels = (
            np.array([*texts, ""])[codes]
            for codes, texts in map(table.source.labels, map(table.name_of, ("column", "label")))
        )
        values = table.column("total")
    except SimstudyError as error:
        raise SimstudyError(
            f"population.totals={path}: it needs the columns column, label and total. {error}"
        ) from None
    totals: dict[str, Any] = {}
    for name, label, value in zip(names.tolist(), labels.tolist(), values.tolist(), strict=True):
        if name in totals and not (label and isinstance(totals[name], dict) and label not in totals[name]):
            raise SimstudyError(f"population.totals={path}: it gives {name} {label} twice.")
        totals[name] = totals.get(name, {}) | {label: value} if label else value
    return dict(KnownTotals(totals=totals).totals or {})  # type: ignore[arg-type]


class Totals:
    """The `Listing` of such a survey. Its only rows are those of the sample."""

    def __init__(self, sample: Frame, source: Known, scopes: Mapping[str, Parsed] = {}) -> None:
        self._scopes = scopes
        self._sample, self._source, self.memo = sample, source, Memo()
        self.was_read = False
        self.auxiliaries, self.categories = sample.auxiliaries, sample.categories
        self.has, self.name_of, self.is_numeric = sample.has, sample.name_of, sample.is_numeric

    def knows_anything(self) -> bool:
        return self._source.size() is not None or bool(self._source.numbers)

    def unit_rows(self) -> Frame:
        return self._sample

    def whole_list(self) -> Frame:
        self.was_read = True
        if not isinstance(self._source, OfAFrame):
            raise NotApplicableError(
                "It needs the frame, as population.path. With population.count, a row may stand for a whole area."
            )
        frame = self._source.frame
        scopes = {name: condition(frame, formula) for name, formula in self._scopes.items()}
        return frame.replace(columns=Extended(frame.source, scopes)) if scopes else frame

    @property
    def size(self) -> Any:
        self.was_read = True
        if (size := self._source.size()) is None:
            raise NotApplicableError(
                f"It needs the population's size. Give population.size. Or {_HOW[0].lower()}{_HOW[1:]}"
            )
        return size

    def total(self, name: str) -> float:
        self.was_read = True
        if (total := self._source.total(str(self.name_of(name)))) is None:
            raise NotApplicableError(f"It needs the population's total of {self.name_of(name)}. {_HOW}")
        return total

    def counts(self, names: str | Sequence[str]) -> Array:
        self.was_read = True
        columns = [str(self.name_of(name)) for name in as_list(names)]
        known, labels, what = self._source.counts(columns), self._sample.classes(names)[1], "/".join(columns)
        if known is None:
            raise NotApplicableError(f"It needs the population's counts by {what}. {_HOW}")
        if unknown := [label for label in labels if label not in known]:
            raise SimstudyError(
                f"The data's {what} has {first_few(unknown)}, and the population's has only {first_few(known, 12)}."
            )
        if empty := [label for label in known if label not in labels]:
            raise SimstudyError(f"No respondent has {what} {first_few(empty)}. Join that category to another.")
        return np.array([known[label] for label in labels], float)

    def with_y_of(
        self, variable: str, by: str | Sequence[str] | None = None, domain: int = 0, scope: str | None = None
    ) -> "Totals":
        return self

    def truth(self, name: str) -> Any:
        return self._sample.gamma if name == "gamma" else self._needs_the_list()

    def column(self, name: str) -> Array:
        self._needs_the_list()

    def numbers(self, name: str) -> Array:
        self._needs_the_list()

    def classes(self, names: str | Sequence[str]) -> tuple[Array, list[str]]:
        self._needs_the_list()

    def size_measure(self) -> Array:
        self._needs_the_list()

    def __getattr__(self, name: str) -> Any:
        """A plug-in may ask for anything that a `Frame` has."""
        if name.startswith("_") or not hasattr(self._sample, name):
            raise AttributeError(name)
        self._needs_the_list()

    def _needs_the_list(self) -> NoReturn:
        raise NotApplicableError("It reads every unit of the frame. Give data.drawn, or population.path with data.id.")
