"""The file that came back from the field."""

import dataclasses
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.arrays import Array
from simstudy.core.columns import Extended, row_numbers
from simstudy.core.errors import SimstudyError, first_few
from simstudy.core.frame import Frame, plain_name
from simstudy.estimating.keys import DataKeys
from simstudy.files.reading import read_file
from simstudy.files.suspects import likely_totals
from simstudy.files.table import Table
from simstudy.formulas.evaluation import EvaluatorOfAnswers, condition
from simstudy.formulas.parsing import parse


def as_said_of_data(text: str) -> str:
    """The reader's messages name the keys of a frame."""
    text = re.sub(r"population\.(?=path|encoding|delimiter|decimal|header|sheet|missing)", "data.", text)
    text = re.sub(r" population\.drop_rows=\S+ leaves out rows that are no units\.", "", text)
    text = text.replace("CODE to drop its rows", "CODE to make its cells blank")
    return text.replace("the frame has no column", "the data has no column")


@contextmanager
def reading_data() -> Iterator[None]:
    try:
        yield
    except SimstudyError as error:
        raise type(error)(as_said_of_data(str(error))) from None


def read_returned(keys: DataKeys, given: pd.DataFrame | None) -> Frame:
    """`given` takes the place of a file. A cell that holds a code of `missing` is made blank."""
    with reading_data():
        if given is not None:
            table, source = Table.of_dataframe(given), "the DataFrame"
        elif keys.path:
            path, options = (
                Path(keys.path).expanduser(),
                keys.model_dump(include={"encoding", "delimiter", "header", "sheet"}),
            )
            table, source = read_file(path, [*keys.id, *filter(None, [keys.weight])], **options), path.name
        else:
            raise SimstudyError("Give the file that came back: data.path=returned.csv.")
        if not len(table.rows):
            raise SimstudyError(f"{source} has no rows of data.")
        table.decimal = keys.decimal
        table.notes.insert(0, f"Read {len(table.rows):,} rows of data from {source}.")
        table = _without_codes(table, keys.missing) if keys.missing else table
        weights = [name for name in table.names if plain_name(name) == plain_name(keys.weight or "")]
        if (totals := likely_totals(table, weights[:1] if keys.weight else [])).any():
            rows = first_few(row_numbers(table, np.flatnonzero(totals)))
            table.notes.append(f'Warning: row {rows} of {source} looks like a "Total" row, and is counted as a unit.')
        data = Frame(table, notes=table.notes)
        formulas = {name: parse(f"data.columns.{name}", text) for name, text in keys.columns.items()}
        for formula in formulas.values():
            if formula.is_random:
                raise formula.error(formula.root, "it cannot be random")
        return data.replace(columns=Extended(table, EvaluatorOfAnswers(data).columns(formulas))) if formulas else data


def _without_codes(table: Table, codes: tuple[str, ...]) -> Table:
    columns, stored, text_codes = table.shown.columns, dict(table.stored), dict(table.text_codes)
    original = None if table.original is None else table.original.copy(deep=False)
    for place, name in enumerate(table.names):
        if table.names.count(name) > 1 or not (is_coded := table.holds_code(name, codes)).any():
            continue
        columns[place] = pc.if_else(is_coded, pa.scalar(None, columns[place].type), columns[place])
        if original is not None:
            original[name] = original[name].mask(is_coded)
        if name in stored:
            stored[name] = np.where(is_coded, np.nan, stored[name])
        if name in text_codes:
            text_codes[name] = pc.if_else(is_coded, pa.scalar(None, text_codes[name].type), text_codes[name])
        table.notes.append(f"In '{name}', {is_coded.sum():,} cells hold a missing-value code, and count as blank.")
    shown = pa.table(columns, table.names)
    return dataclasses.replace(table, shown=shown, stored=stored, text_codes=text_codes, parsed={}, original=original)


def is_blank(data: Frame, name: str, *, as_number: bool) -> Array:
    """By row."""
    with reading_data():
        if not as_number:
            return data.source.labels(data.name_of(name))[0] < 0
        if np.isinf(values := data.numbers(name)).any():
            raise SimstudyError(data.describe_rows(name, np.isinf(values), "infinite"))
        return np.isnan(values)


def responding_rows(data: Frame, keys: DataKeys) -> Array:
    if keys.responded is None:
        return np.ones(data.size, bool)
    with reading_data():
        return condition(data, parse("data.responded", keys.responded)) != 0
