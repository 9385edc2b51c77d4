"""Numbers from text, with a decimal point or a decimal comma."""

import contextlib
import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError, first_few
from simstudy.core.frame import DROP_ROWS

_BLANKS = ["", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", ".", "-", "–", "—"]
_SPACES = " '\u2019\u00a0\u202f\u2009"
_CURRENCY = "[$€£¥₹₩₦]"
# The decimal mark and the thousands separator of each way of writing.
MARKS = {"point": (".", ","), "comma": (",", ".")}
_SAMPLED = 1000


def _pattern(way: str) -> str:
    mark, group = MARKS[way]
    # The second form of grouping is the Indian one, 12,34,567.
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    )
    return rf"^[+-]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?$"


def is_text(cells: pa.ChunkedArray) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def matches(text: pa.Array, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False))


def _plain(cells: pa.Array) -> pa.Array:
    """Trimmed text, with ASCII digits and signs."""
    text = pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    for wide, narrow in [("\u2212", "-"), *((chr(ord(each) + 0xFEE0), each) for each in "0123456789+-.,")]:
        text = pc.replace_substring(text, wide, narrow)
    return text


def filled(cells: pa.Array) -> tuple[pa.Array, Array]:
    """The cells that are not blank, trimmed, and their places. Excel wraps a number as ="12" or '12."""
    text = _plain(cells)
    if matches(text, "^[=']").any():
        text = pc.replace_substring_regex(text, r"""^(?:="(.*)"|'(.*))$""", r"\1\2")
    kept = ~np.asarray(pc.is_in(pc.utf8_lower(text), pa.array(_BLANKS)))
    return text.filter(kept), np.flatnonzero(kept)


def fits(text: pa.Array) -> dict[str, Array]:
    return {way: matches(text, _pattern(way)) for way in MARKS}


def possible_marks(cells: pa.Array) -> list[str]:
    """The ways of writing under which every cell is a number or blank."""
    return [way for way, fitting in fits(filled(cells)[0]).items() if fitting.all()]


def is_code(cells: pa.Array, codes: Sequence[str]) -> Array:
    """Which cells hold one of the missing-value codes, as text or as the same number."""
    text = pc.utf8_lower(pc.replace_substring_regex(_plain(cells), r"[.,]0{1,2}$", ""))
    return np.asarray(pc.is_in(text, pa.array([code.lower().removesuffix(".0") for code in codes])))


def parse_numbers(
    cells: pa.Array,
    name: str,
    rows: Sequence[int],
    decimal: str | None,
    settle: Callable[[pa.Array, Array], str],
    notes: list[str],
) -> Array:
    """Text as floats, with NaN for blanks. `settle` chooses the mark where the column itself leaves a doubt."""
    if (quick := _if_plain(cells, decimal)) is not None:
        return quick
    shown, places = filled(cells)
    text, percent, dress = _undressed(shown)
    fitting = fits(text)
    possible = [way for way in ([decimal] if decimal else MARKS) if fitting[way].all()]
    if not possible:
        way = decimal or max(fitting, key=lambda each: fitting[each].sum())
        bad = np.flatnonzero(~fitting[way])
        listed = first_few(f"row {rows[places[i]]} ('{shown[int(i)].as_py()[:60]}')" for i in bad[:6])
        raise SimstudyError(
            f"Column '{name}' is not a number with a decimal {way} in {len(bad):,} of its rows: {listed}. "
            f"Correct them, or name a code with population.missing=CODE to drop its rows. {DROP_ROWS}"
        )
    way = settle(text, places) if len(possible) == 2 and matches(text, "[.,]").any() else possible[0]
    mark, group = MARKS[way]
    digits = pc.replace_substring(pc.replace_substring_regex(text, f"[+{group}{_SPACES}]", ""), mark, ".")
    if percent:
        # Moving the exponent gives 0.07 for 7%, where a division would round twice.
        digits = pc.replace_substring_regex(digits, "$", "e-2")
    out = np.full(len(cells), np.nan)
    out[places] = np.asarray(digits.cast(pa.float64()))
    if dress:
        notes.append(f"In '{name}', read {' and '.join(dress)}.")
    return out


def _if_plain(cells: pa.Array, decimal: str | None) -> Array | None:
    """The usual column, of bare numbers whose first cells leave no doubt, needs only Arrow's cast."""
    with contextlib.suppress(pa.ArrowInvalid):
        possible = [decimal] if decimal else possible_marks(cells[:_SAMPLED])
        if possible == ["point"] or (possible and not pc.any(pc.match_substring(cells, ".")).as_py()):
            values = np.asarray(cells.cast(pa.float64()))
            return None if np.isinf(values).any() else values
    return None


def _undressed(text: pa.Array) -> tuple[pa.Array, bool, list[str]]:
    """Without truth values, brackets, one currency sign or per cent signs. Also, in words, which it had."""
    dress: list[str] = []
    if not matches(text, f"(?i)[(%rl]|{_CURRENCY}").any():
        return text, False, dress
    if matches(text, "(?i)^(true|false)$").all():
        return pa.array(np.where(matches(text, "(?i)true"), "1", "0")), False, ["TRUE as 1 and FALSE as 0"]
    signs = {sign for cell in pc.unique(text).to_pylist() for sign in re.findall(_CURRENCY, cell)}
    if len(signs) == 1:
        text = pc.replace_substring_regex(
            text, rf"^([-(]?){_CURRENCY}[{_SPACES}]*|[{_SPACES}]*{_CURRENCY}(\)?)$", r"\1\2"
        )
        dress.append(f"amounts without their {signs.pop()}")
    if matches(text, r"^\(.*\)$").any():
        text = pc.replace_substring_regex(text, r"^\((.*)\)$", r"-\1")
        dress.append("numbers in brackets as negative")
    percent = bool(matches(text, "%$").any() and matches(text, "^[^eE]*%$|^0$").all())
    if percent:
        text = pc.replace_substring_regex(text, f"[{_SPACES}]*%$", "")
        dress.append("percentages as fractions, so that 12% is 0.12")
    return text, percent, dress
