"""Signs that some rows of a frame are not what they seem: totals, notes, further headers and codes."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from simstudy.core.arrays import Array
from simstudy.core.columns import Columns
from simstudy.core.errors import SimstudyError
from simstudy.files.header import FIGURE, YEAR
from simstudy.files.numbers import is_text, matches
from simstudy.files.table import Table

_WORD = "(?:(?:grand|sub)[ -]?)?(?:totals?|totale?|totaal|sum|summe|gesamt|insgesamt)"
_TOTAL = rf"(?i)^[^\pL\pN]*{_WORD}[^\pL\pN]*$"
# A firm may be called so too, so these count only if the figures add up.
_SUBTOTAL = rf"(?i)^[^\pL\pN]*(?:{_WORD}|all)\b|\b{_WORD}[^\pL\pN]*$"
_STEMS = (b"tota", b"sum", b"gesamt", b"all")
_CODES = (-1, -9, -99, -999, -9999, -99999)
_EDGE, _TYPICAL = 10, 40


def likely_totals(table: Table, used: Sequence[str], *, in_any_column: bool = False) -> Array:
    """Rows labelled "Total", labelled subtotals, and a first or last row that sums the others.

    That sum is sought in the `used` columns. With none, it is sought only `in_any_column`.
    """
    found, candidates = np.zeros((2, len(table.rows)), bool)
    for cells in filter(is_text, table.shown.columns):
        start = 0
        for chunk in cells.chunks:
            if _may_name_a_total(chunk):
                candidates[start : start + len(chunk)] |= (hits := matches(chunk, _SUBTOTAL))
                found[start + np.flatnonzero(hits)] |= matches(chunk.filter(hits), _TOTAL)
            start += len(chunk)
    columns = [table.numbers(name) for name in used]
    if (candidates & ~found).any():
        for group in [columns] if columns else _each_numeric_column(table):
            found |= _subtotals(np.column_stack(group), candidates)
    groups = [columns] if columns else _each_numeric_column(table) if in_any_column else []
    for group in groups if len(found) > 4 else ():
        with np.errstate(over="ignore", invalid="ignore"):
            half = np.array([np.sum(values, where=np.isfinite(values)) for values in group]) / 2
        is_a_sum = columns or np.count_nonzero(group[0]) > 4
        for row in (0, -1) if half.all() and is_a_sum else ():
            found[row] |= bool(np.allclose([each[row] for each in group], half, rtol=1e-4, atol=0))
    return found


def _may_name_a_total(chunk: pa.Array) -> bool:
    """A look at the raw bytes spares most columns the regular expression."""
    raw = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)
    if not len(raw) or raw.max() < ord("A"):
        return False
    lower = (raw | 0x20).tobytes()
    return any(stem in lower for stem in _STEMS)


def _each_numeric_column(table: Table) -> list[list[Array]]:
    apart, found = table.without(np.zeros(len(table.rows), bool)), []
    apart.notes = []
    for name in table.names[:_TYPICAL]:
        with contextlib.suppress(SimstudyError, KeyError):
            found.append([apart.numbers(name)])
    return found


def _subtotals(values: Array, candidates: Array) -> Array:
    """The candidates that sum the rows since the last one, those up to the next one, or all the others."""
    places = np.flatnonzero(candidates)
    running = np.cumsum(np.where(candidates[:, None] | ~np.isfinite(values), 0, values), axis=0)
    marks = np.vstack([np.zeros(values.shape[1]), running[places], running[-1]])
    between, own = np.diff(marks, axis=0), values[places]
    found = np.zeros(len(candidates), bool)
    for sums in (between[:-1], between[1:], running[-1]):
        found[places] |= np.isclose(own, sums, rtol=1e-4, atol=0).all(axis=1) & own.any(axis=1)
    return found


def likely_notes(table: Table) -> list[str]:
    """A warning for rows of names or units below the header, and for notes below the table."""
    size = len(table.rows)
    if not table.untyped or size < 3:
        return []
    top = _texts(table.shown.slice(0, _TYPICAL))
    typical = top[min(2, size - 2) : max(3, len(top) - _EDGE if size > _TYPICAL else len(top) // 2 + 1)]
    headers = [place for place in range(2) if _is_a_header(top[place], typical)]
    bottom = _texts(table.shown.slice(max(size - _EDGE, 2)))
    notes: list[int] = []
    for back, cells in enumerate(reversed(bottom), 1):
        if not _is_a_note(cells, typical):
            break
        notes.insert(0, size - back)
    warnings = []
    numeric = [
        name for j, name in enumerate(table.names[: len(top[0])]) if all(FIGURE.fullmatch(row[j]) for row in typical)
    ]
    if numeric and all(map(FIGURE.fullmatch, numeric)) and not all(map(YEAR.fullmatch, numeric)):
        warnings.append("Warning: the header looks like a row of data. If the file has none, add a row of names.")
    for places, what in ((headers, "part of the header"), (notes, "a note")):
        if places:
            rows = ",".join(str(table.rows[place]) for place in places)
            warnings.append(
                f"Warning: row {rows} looks like {what} and is counted as a unit. "
                f"population.drop_rows=[{rows}] leaves it out."
            )
    return warnings


def _texts(shown: pa.Table) -> list[list[str]]:
    columns = [cells.to_pylist() for cells in shown.columns[: 5 * _TYPICAL]]
    return [["" if cell is None else str(cell).strip() for cell in row] for row in zip(*columns, strict=True)]


def _is_a_header(cells: list[str], typical: list[list[str]]) -> bool:
    numeric = [j for j in range(len(cells)) if all(FIGURE.fullmatch(row[j]) for row in typical)]
    own = [cells[j] for j in numeric if cells[j]]
    if own and not any(map(FIGURE.fullmatch, own)) and not {"na", "nan", "null"} & {cell.lower() for cell in own}:
        return True
    filled = [cell for cell in cells if cell]
    years = all(YEAR.fullmatch(cell) or not FIGURE.fullmatch(cell) for cell in filled)
    return years and not cells[0] and all(row[0] for row in typical)


def _is_a_note(cells: list[str], typical: list[list[str]]) -> bool:
    filled = [cell for cell in cells if cell]
    if re.match(r"(?i)\W*(sources?|notes?|quelle|fuente|fonte)\s*:|[*†©]", filled[0] if filled else ""):
        return True
    usual = min(sum(map(bool, row)) for row in typical)
    sparse = len(filled) == 1 or len(filled) <= usual / 2
    return usual > 1 and sparse and not any(map(FIGURE.fullmatch, filled))


def likely_codes(table: Columns, used: Sequence[str]) -> list[str]:
    """A warning for each column whose only negative value is a usual missing-value code."""
    warnings = []
    for column in used:
        values = table.numbers(column)
        negative = values[values < 0]
        if len(negative) and negative.min() == negative.max() and negative[0] in _CODES:
            code = f"{negative[0]:g}"
            warnings.append(
                f"Warning: '{column}' is {code} in {len(negative):,} rows and is never otherwise negative. "
                f"If that means missing, say population.missing={code}."
            )
    return warnings


def codes_left_in(table: Table, column: str, missing: Sequence[str]) -> list[str]:
    """Warnings for a column that is read as numbers, though no row was dropped for its codes."""
    remedy = f"population.missing drops rows for a column only if it has a role, as by population.y={column}."
    if missing and (count := table.holds_code(column, missing).sum()):
        code = " or ".join(missing)
        return [f"Warning: '{column}' holds the code {code} in {count:,} rows, where it counts as a number. {remedy}"]
    return [f"{warning} {remedy}" for warning in likely_codes(table, [column])]
