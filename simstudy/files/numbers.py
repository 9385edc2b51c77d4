"""Numbers from text, with a decimal point or a decimal comma."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError, first_few

_BLANKS = ["", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", ".", "-", "–", "—"]
_SPACES = " '\u2019\u00a0\u202f\u2009"
# Full-width forms, and the minus sign.
_TO_ASCII = {ord(c) + 0xFEE0: c for c in "0123456789+-.,"} | {0x2212: "-"}
# The decimal mark and the thousands separator of each way of writing.
_MARKS = {"point": (".", ","), "comma": (",", ".")}


class NumberStyle(NamedTuple):
    """`decimal` is what the user said, `seen` what the file's unambiguous cells say."""

    decimal: str | None = None
    seen: str | None = None
    delimiter: str = ","


def _pattern(way: str) -> str:
    mark, group = _MARKS[way]
    # The second form of grouping is the Indian one, 12,34,567.
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    )
    return rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"


def _plain(values: pd.Series) -> pd.Series:
    """Trimmed text, with ASCII digits and signs."""
    text = values.astype("str").str.strip()
    return text if text.str.isascii().all() else text.str.translate(_TO_ASCII)


def _clean(values: pd.Series) -> pd.Series:
    """Trimmed text, without the blanks. Excel wraps a number as ="12" or '12 to keep it as text."""
    text = _plain(values).fillna("").str.replace(r'^(?:="(.*)"|\'(.*))$', r"\1\2", regex=True)
    return text[~text.str.lower().isin(_BLANKS)]


def _fits(text: pd.Series) -> dict[str, Array]:
    return {way: text.str.fullmatch(_pattern(way)).to_numpy(bool) for way in _MARKS}


def _convert(text: pd.Series, way: str) -> Array:
    mark, group = _MARKS[way]
    plain = text.str.replace(f"[+{group}{_SPACES}]", "", regex=True).str.replace(mark, ".")
    return pa.array(plain, pa.large_string()).cast(pa.float64()).to_numpy()


def decimal_mark(table: pd.DataFrame) -> str | None:
    """The decimal mark, if some column of numbers can be read only one way and none only the other."""
    seen = set()
    for _, values in table.head(1000).items():
        if not pd.api.types.is_numeric_dtype(values):
            possible = [way for way, fits in _fits(_clean(values)).items() if fits.all()]
            if len(possible) == 1:
                seen.add(possible[0])
    return seen.pop() if len(seen) == 1 else None


def is_code(values: pd.Series, codes: Sequence[str]) -> Array:
    """Which cells hold one of the missing-value codes, as text or as the same number."""
    text = _plain(values).str.replace(r"[.,]0{1,2}$", "", regex=True)
    return text.str.casefold().isin([code.casefold().removesuffix(".0") for code in codes]).to_numpy(bool)


def parse_numbers(values: pd.Series, style: NumberStyle, notes: list[str] | None = None) -> Array:
    """A column as floats, with NaN for blanks. Text that is no number, or is ambiguous, is an error."""
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(np.float64, na_value=np.nan)
    text = _clean(values.reset_index(drop=True))
    fits = _fits(text)
    possible = [way for way in ([style.decimal] if style.decimal else _MARKS) if fits[way].all()]
    if not possible:
        way = style.decimal or max(fits, key=lambda each: fits[each].sum())
        bad = text[~fits[way]]
        shown = first_few(f"row {values.index[i]} ('{cell}')" for i, cell in bad.head(6).items())
        raise SimstudyError(
            f"Column '{values.name}' is not a number with a decimal {way} in {len(bad):,} of its rows: {shown}. "
            "Correct them, or name a code with population.missing=CODE to drop its rows."
        )
    way = possible[0]
    if len(possible) == 2 and text.str.contains("[.,]").any():
        way = _settle(text, values, style)
        if notes is not None and (way == "comma" or text.str.contains(",").any()):
            notes.append(f"Read '{values.name}' with a decimal {way}; population.decimal says otherwise.")
    out = np.full(len(values), np.nan)
    out[text.index] = _convert(text, way)
    return out


def _settle(text: pd.Series, values: pd.Series, style: NumberStyle) -> str:
    """Choose between 1.234 and 1234, when every marked cell has just three digits after its mark."""
    if style.seen:
        return style.seen
    marked = text[text.str.contains("[.,]")]
    commas, all_marked = marked.str.contains(",").any(), len(marked) == len(text)
    # In a comma-separated file a point is decimal, and commas among plain whole numbers mark thousands.
    if style.delimiter == "," and not (commas and all_marked):
        return "point"
    raise SimstudyError(
        f"Column '{values.name}' is ambiguous: '{marked.iloc[0]}' in row {values.index[marked.index[0]]} may "
        "have decimals or thousands. Say which mark is decimal: population.decimal=point or "
        "population.decimal=comma."
    )


def with_decimal_points(table: pd.DataFrame, parse: Callable[[pd.Series], Array]) -> pd.DataFrame:
    """The table with its columns of decimal-comma text as numbers. Other text, such as codes, stays."""
    table = table.copy()
    for j, (_, values) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(values) and values.astype("str").str.contains(",").any():
            with contextlib.suppress(SimstudyError):
                table.isetitem(j, parse(values))
    return table
