"""Chooses between 1.234 and 1234, for a column in which every mark has just three digits after it."""

import re
from collections.abc import Collection
from typing import NamedTuple

import pyarrow as pa

from simstudy.files.numbers import filled, is_text, matches, possible_marks

_SAMPLED, _MOST_WITNESSES = 1000, 200
_CODE_NAME = re.compile(r"(?i)(?<![a-z])(lat|lon|lng|long|coord\w*|\w*itude|date|\w*code|version|id)(?![a-z])")


class Verdict(NamedTuple):
    way: str
    reason: str


def settle_mark(text: pa.Array, table: pa.Table, named: Collection[str], delimiter: str | None) -> Verdict | None:
    """`named` are the columns that are known to hold quantities. None means that the user must say."""
    witnesses = _witnesses(table, named, delimiter)
    all_marked, commas = matches(text, "[.,]").all(), matches(text, ",").any()
    if len(witnesses) == 1:
        way, name = witnesses.popitem()
        as_decimal = commas == (way == "comma")
        usual_way = (way == "point") == (delimiter == ",")
        if name in named or usual_way or (way == "point" and (all_marked or not as_decimal)):
            return Verdict(way, f"as column '{name}' has one")
        return None
    if witnesses or delimiter != "," or (commas and all_marked):
        return None
    # A lone column shows no delimiter, and 1.200 beside 350 is not how decimals are written.
    if table.num_columns == 1 and not commas and not all_marked:
        return None
    return Verdict("point", "as commas part the cells")


def _witnesses(table: pa.Table, named: Collection[str], delimiter: str | None) -> dict[str, str]:
    """For each way of writing, a column of quantities that can be read in no other. Named ones outrank the rest."""
    top = table.slice(0, _SAMPLED)
    columns = [(name, cells) for name, cells in zip(top.column_names, top.columns, strict=True) if is_text(cells)]
    for trusted in (True, False):
        found: dict[str, str] = {}
        for name, cells in [each for each in columns if (each[0] in named) == trusted][:_MOST_WITNESSES]:
            ways = possible_marks(cells)
            if len(ways) == 1 and (trusted or _is_quantity(name, filled(cells)[0], ways[0], delimiter)):
                found.setdefault(ways[0], name)
        if found:
            break
    return found


def _is_quantity(name: str, text: pa.Array, way: str, delimiter: str | None) -> bool:
    """Codes such as 47.11, dates and coordinates keep their marks in every country, and prove nothing."""
    if _CODE_NAME.search(name) or matches(text, "^0[0-9]").any():
        return False
    if way == "comma":
        return delimiter in (";", ",") or not matches(text, r"^\d\d?(,\d\d?)?$").all()
    coordinates = matches(text, r"^-?\d{1,3}\.\d{4,}$").mean() > 0.5
    return not (coordinates or matches(text, r"^\d\d?(\.\d\d?)?$").all())
