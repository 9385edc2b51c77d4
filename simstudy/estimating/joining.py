"""Joins the returned answers to the frame, so that a real sample can pass the seam as a simulated one does.

A simulation's frame has a value for every unit. So here a unit that gave none gets another's as filler, which no
shipped estimator reads. For any that might, the estimates are made again with other filler, and must not change.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.core.arrays import Array
from simstudy.core.columns import Columns, Subset
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError, first_few, suggest
from simstudy.core.frame import ROLES, Frame
from simstudy.core.memo import Memo
from simstudy.estimands.base import Estimand, Questions
from simstudy.estimating.returned import is_blank, reading_data


class Joined(Columns):
    """`listed` gives the frame's column behind each name, and `answers` the data's.

    `rows` has each unit's row of the data, or -1 if it did not respond. `blanks` marks by row the unanswered items
    that are to be filled too. Any other blank stays, and is an error for whatever reads it.
    """

    def __init__(
        self,
        frame: Frame,
        data: Frame,
        rows: Array,
        listed: Mapping[Any, Any],
        answers: Mapping[Any, Any],
        blanks: Mapping[Any, Array],
        other_filler: bool,
    ) -> None:
        self._frame, self._data, self._data_rows = frame, data, rows
        self._listed, self._answers, self._blanks, self._other_filler = listed, answers, blanks, other_filler
        self.rows, self.names, self._memo = frame.source.rows, [*listed, *answers], Memo()

    def _holder(self, name: Any) -> tuple[Columns, Any]:
        if name in self._listed:
            return self._frame.source, self._listed[name]
        return self._memo(name, lambda: Subset(self._data.source, self._filled_rows(name))), self._answers[name]

    def _filled_rows(self, name: Any) -> Array:
        rows = self._data_rows.copy()
        if name in self._blanks:
            rows[self._blanks[name][rows]] = -1
        given = rows[rows >= 0]
        if not len(given):
            raise SimstudyError(f"No respondent answered {name}.")
        rows[rows < 0] = np.resize(given[-1:] if self._other_filler else given, (rows < 0).sum())
        return rows

    def numbers(self, name: Any) -> Array:
        holder, own = self._holder(name)
        return holder.numbers(own)

    def labels(self, name: Any) -> tuple[Array, list[str]]:
        holder, own = self._holder(name)
        return holder.labels(own)

    def pandas(self) -> pd.DataFrame:
        columns = {name: holder.pandas()[own].to_numpy() for name in self.names for holder, own in [self._holder(name)]}
        return pd.DataFrame(columns, pd.Index(self.rows))

    def cells(self, rows: Array) -> pa.Table:
        return Columns(self.pandas()).cells(rows)

    def lines(self) -> Array | None:
        return self._frame.source.lines()


class Join:
    """Settles which columns are the list's and which are answers. `units` has the unit of each row of the data.

    A column of the frame is the list's, unless it is the stand-in for a variable, or an estimand reads it and the data
    gives it other values. Then the list keeps it with `_frame` added to its name.
    """

    def __init__(self, frame: Frame, data: Frame, units: Array, responded: Array, questions: Questions) -> None:
        self._frame, self._data, self.notes = frame, data, list[str]()
        self.rows = np.full(frame.size, -1)
        self.rows[units[responded]] = np.flatnonzero(responded)
        # By the name in the joined frame: the data's column, and for those that are read, its blanks.
        self.answers, self.blanks = dict[Any, Any](), dict[Any, Array]()
        variables = questions.variables(frame) or ("y", *filter(frame.has, ["y2"]))
        terms = [name for each in questions.estimands for name in (*each.uses(frame), *each.columns_of_where())]
        domains = [name for each in questions.by_breakdown for name in as_list(each.by or ())]
        for name in dict.fromkeys([*variables, *terms, *domains]):
            self._settle(name, name in variables, may_be_numbers=name in terms)
        for name in self.blanks if len(set(units.tolist())) < len(units) else ():
            codes = data.source.labels(self.answers[name])[0]
            if (differs := responded & (codes != codes[self.rows[units]])).any():
                with reading_data():
                    problem = data.describe_rows(self.answers[name], differs, "not as in the unit's other row")
                raise SimstudyError(f"A unit that was drawn twice has one answer. {problem}")
        self.kept_as = {name: f"{name}_frame" for name in self.answers if frame is not data and name in frame.names}
        if frame is not data:
            taken = {*self.answers.values(), *self.kept_as.values()}
            self.answers |= {name: name for name in data.names if name not in taken and not frame.has(name)}

    def _settle(self, name: str, is_variable: bool, *, may_be_numbers: bool) -> None:
        """`name` is what the study calls it, `column` what the frame does, and `own` what the data does.

        | it is                                         | and the data           | so it is           |
        |-----------------------------------------------|------------------------|--------------------|
        | a variable, or not in the frame               | has it                 | an answer          |
        | the same                                      | lacks it               | an error           |
        | declared known, or a frame's domain or term   | lacks it, or agrees    | the list's         |
        | the same                                      | differs                | an answer          |

        A blank is no difference. With no frame, a domain or term that has blanks is an answer.
        """
        frame, data = self._frame, self._data
        column = frame.name_of(name) if frame.has(name) else None
        is_listed = column in frame.declared_known() or (column is not None and not is_variable)
        if not data.has(name if column is None else column):
            if is_listed:
                return
            raise _not_in_the_data(data, name, column)
        own = data.name_of(name if column is None else column)
        as_number = is_variable or (may_be_numbers and data.is_numeric(own))
        blanks = is_blank(data, own, as_number=as_number)
        if frame is data and is_listed and (column in frame.declared_known() or not blanks.any()):
            return
        if frame is not data and is_listed:
            if not (changed := self._rows_that_differ(column, own, blanks, as_number)):
                if count := int(blanks[self.rows[self.rows >= 0]].sum()):
                    self.notes.append(f"'{own}' is blank for {count:,} respondents, who get the frame's value.")
                return
            if name in ROLES:
                raise SimstudyError(f"'{own}' is the frame's {name}, and the data has other values. Rename the data's.")
            self.notes.append(f"'{own}' is taken from the data, where it differs from the frame's in {changed:,} rows.")
        self.answers[own if column is None else column], self.blanks[own if column is None else column] = own, blanks

    def _rows_that_differ(self, column: Any, own: Any, blanks: Array, as_number: bool) -> int:
        units = np.flatnonzero((self.rows >= 0) & ~blanks[self.rows])
        frame, data, rows = self._frame.source, self._data.source, self.rows[units]
        if as_number and self._frame.is_numeric(column):
            return int(np.sum(~np.isclose(frame.numbers(column)[units], data.numbers(own)[rows], rtol=1e-9, atol=0)))
        listed, given = (np.array([*labels, ""])[codes] for codes, labels in (frame.labels(column), data.labels(own)))
        return int(np.sum(listed[units] != given[rows]))

    def joined(self, *, other_filler: bool = False) -> Frame:
        frame, kept_as = self._frame, self.kept_as
        listed = {kept_as.get(name, name): name for name in frame.names if name in kept_as or name not in self.answers}

        def on_the_list(name: str) -> str:
            return kept_as.get(frame.name_of(name), name)

        return frame.replace(
            columns=Joined(frame, self._data, self.rows, listed, self.answers, self.blanks, other_filler),
            roles={
                role: name if role in ("y", "y2") else kept_as.get(name, name) for role, name in frame.roles.items()
            },
            auxiliaries=list(map(on_the_list, frame.auxiliaries)),
            categories=list(map(on_the_list, frame.categories)),
        )

    def unanswered(self, joined: Frame, questions: Questions) -> dict[Any, Array]:
        """For each item, the units that responded and left it blank. A blank outside `where` is no gap."""
        blank = {name: (self.rows >= 0) & blanks[self.rows] for name, blanks in self.blanks.items()}
        needed = dict.fromkeys(blank, np.asarray(not questions.estimands))
        for estimand in questions.by_breakdown:
            inside = np.asarray(joined.column(str(estimand.scope())) != 0 if estimand.scope() else True)
            for name in (name for name in map(joined.name_of, estimand.columns_of_where()) if name in blank):
                inside, needed[name] = inside & ~blank[name], np.asarray(True)
            for name in (name for name in map(joined.name_of, _columns_of(estimand, joined)) if name in blank):
                needed[name] = needed[name] | inside
        return {name: blank[name] & needed[name] for name in blank}


def _columns_of(estimand: Estimand, frame: Frame) -> tuple[str, ...]:
    return (*estimand.of, *estimand.other_variables(frame), *estimand.uses(frame), *as_list(estimand.by or ()))


def _not_in_the_data(data: Frame, name: str, column: Any) -> SimstudyError:
    if column is None and name == "y":
        return SimstudyError(
            f"Say what to estimate, as in estimand.of=COLUMN. The data has {first_few(data.names, 30)}."
        )
    hint = suggest(str(column or name), map(str, data.names))
    if column is None:
        return SimstudyError(f"The data has no column '{name}'. {hint}")
    return SimstudyError(
        f"The data has no column '{column}', and the frame's is only a stand-in for it. {hint} If the frame's is the "
        "real one, list it in population.auxiliaries."
    )
