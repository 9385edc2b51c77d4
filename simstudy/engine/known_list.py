"""The frame as an estimator sees it: without the truth, or with a watch on it."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from simstudy.core.arrays import Array
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.memo import Memo
from simstudy.samples.listing import RESPONSE_CHANCES, TRUE_GAMMA

T = TypeVar("T")


@dataclass(frozen=True)
class Access:
    """`hidden` are the columns that the list lacks, and `asked` the truths that the estimator has asked for.

    `response_chances` gives a frame's, or None if everyone responds.
    """

    hidden: frozenset[str]
    asked: frozenset[str]
    response_chances: Callable[[Frame], Array | None]

    def truth(self, frame: Frame, name: str) -> Any:
        return self.response_chances(frame) if name == RESPONSE_CHANCES else frame.truth(name)


class KnownList:
    """The `Listing` of a shipped estimator. It refuses the survey's variables, and any truth not asked for."""

    def __init__(self, frame: Frame, access: Access) -> None:
        self._frame, self._access = frame, access
        self.size, self.auxiliaries, self.categories = frame.size, frame.auxiliaries, frame.categories
        self.has, self.name_of, self.is_numeric = frame.has, frame.name_of, frame.is_numeric
        self.size_measure, self.memo = frame.size_measure, frame.memo

    def _listed(self, name: str) -> str:
        if self.name_of(name) in self._access.hidden:
            raise SimstudyError(
                f"{self.name_of(name)} is a variable of the survey, and so is known for the main sample alone. If "
                "the frame has it for everyone, list it in population.auxiliaries."
            )
        return name

    def column(self, name: str) -> Array:
        return self._frame.column(self._listed(name))

    def numbers(self, name: str) -> Array:
        return self._frame.numbers(self._listed(name))

    def total(self, name: str) -> float:
        return self._frame.total(self._listed(name))

    def classes(self, names: str | Sequence[str]) -> tuple[Array, list[str]]:
        return self._frame.classes([self._listed(name) for name in as_list(names)])

    def counts(self, names: str | Sequence[str]) -> Array:
        return self._frame.counts([self._listed(name) for name in as_list(names)])

    def unit_rows(self) -> "KnownList":
        return self

    def whole_list(self) -> "KnownList":
        return self

    def with_y_of(
        self, variable: str, by: str | Sequence[str] | None = None, domain: int = 0, scope: str | None = None
    ) -> "KnownList":
        """It has no y to change."""
        return self

    def truth(self, name: str) -> Any:
        if name not in self._access.asked:
            raise SimstudyError(f"The true {name} is given only to a part that names it in asks_truth.")
        return self._access.truth(self._frame, name)


class _WatchedMemo(Memo):
    """It starts with what the set-up hooks stored. Work that is found there is done once more, to see what it reads."""

    def __init__(self, stored: Memo) -> None:
        super().__init__(stored)
        self._unwatched = set(stored)

    def __call__(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key in self._unwatched:
            self._unwatched.discard(key)
            with contextlib.suppress(Exception):
                compute()
        return super().__call__(key, compute)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (Memo(self),), vars(self)


def watched(frame: Frame, access: Access, read: set[str]) -> "WatchedFrame":
    """A population's own kind of frame keeps its methods."""
    kind = WatchedFrame if type(frame) is Frame else type("WatchedFrame", (WatchedFrame, type(frame)), {})
    return kind(frame, access, read)


class WatchedFrame(Frame):
    """The frame that a user's part gets. It hides nothing, and adds to `truths_read` each that was not asked for."""

    def __init__(self, frame: Frame, access: Access, read: set[str]) -> None:
        self._frame, self._access, self.truths_read = copy.copy(frame), access, read
        # The plain copy does the reading. With a memo of its own, it leaves nothing unseen in this one.
        self._frame.memo, self.memo = Memo(), _WatchedMemo(frame.memo)
        self._frame.first_wave, self._frame.later_waves = None, ()

    def __getattr__(self, name: str) -> Any:
        # An object that is being unpickled has no frame yet.
        if name == "_frame":
            raise AttributeError(name)
        value = getattr(self._frame, name)
        if name == "gamma" and value is not None and TRUE_GAMMA not in self._access.asked:
            self.truths_read.add("the true γ")
        elif name == "model" and value is not None:
            self.truths_read.add("the model behind the population")
        return value

    def _watch(self, name: str) -> None:
        if self.name_of(name) in self._access.hidden:
            self.truths_read.add(f"the whole population's {'y' if name == 'y' else self.name_of(name)}")

    def numbers(self, name: str) -> Array:
        self._watch(name)
        return self._frame.numbers(name)

    def labels(self, name: str) -> tuple[Array, list[str]]:
        self._watch(name)
        return self._frame.labels(name)

    def _read_labels(self, name: str) -> tuple[Array, list[str]]:
        self._watch(name)
        return self._frame._read_labels(name)

    def is_numeric(self, name: str) -> bool:
        return self._frame.is_numeric(name)

    @property
    def table(self) -> pd.DataFrame:
        if self._access.hidden:
            self.truths_read.add("frame.table, which has the survey's variables for the whole population")
        return self._frame.table

    def _current(self) -> Any:
        return self._frame._current()

    def truth(self, name: str) -> Any:
        if name not in self._access.asked:
            self.truths_read.add(f"the true {name}")
        return self._access.truth(self._frame, name)

    def replace(self, **changes: Any) -> Frame:
        return watched(self._frame.replace(**changes), self._access, self.truths_read)

    def with_y_of(
        self, variable: str, by: str | Sequence[str] | None = None, domain: int = 0, scope: str | None = None
    ) -> Frame:
        def compute() -> Frame:
            changed, access = self._frame.with_y_of(variable, by, domain, scope), self._access
            if self.name_of(variable) in access.hidden:
                access = dataclasses.replace(access, hidden=access.hidden | {changed.name_of("y")})
            return watched(changed, access, self.truths_read)

        return self._kept_for_domain(domain, ("watched as y", variable, by, domain, scope), compute)
