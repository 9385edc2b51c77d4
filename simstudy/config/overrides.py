"""Overrides as a person types them, into keys and Python values.

Hydra's grammar reads numbers, lists and sweeps. What it would need quoted (spaces, commas, brackets,
accents) is taken as plain text.
"""

import itertools
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from simstudy.core.errors import SimstudyError

# Keys whose values are always text, so that a column called 2019, 01 or [a] keeps its name.
_TEXT = {
    "path",
    "x",
    "y",
    "x1",
    "x2",
    "x3",
    "y2",
    "by",
    "column",
    "sheet",
    "delimiter",
    "output",
    "scheduler",
    "name",
}
_TEXT_LISTS = {"auxiliaries", "columns", "overall", "all", "missing"}
_QUOTED = r"""'[^']*'|"[^"]*\""""


class Overrides(NamedTuple):
    """`values` has each key's values, several if it is swept. `hydra` are the overrides for Hydra itself."""

    values: dict[str, list[Any]]
    hydra: list[str]

    @property
    def swept(self) -> list[str]:
        return [key for key, values in self.values.items() if len(values) > 1]

    def jobs(self) -> list[dict[str, Any]]:
        return [dict(zip(self.values, job, strict=True)) for job in itertools.product(*self.values.values())]

    def without_launcher(self) -> "Overrides":
        if self.hydra:
            raise SimstudyError(
                f"{self.hydra[0]} has no effect: Hydra's own keys set the launcher of a study's sweep. To "
                "choose the folder, use output=DIR."
            )
        return self

    def single(self) -> dict[str, Any]:
        """The overrides of a command that is not swept."""
        return self.without_launcher().jobs()[0]


def parse_overrides(words: Iterable[str], *, multirun: bool = False) -> Overrides:
    parsed = Overrides({}, [])
    for word in words:
        key, equals, text = word.partition("=")
        key = key.lstrip("+")
        if not equals or not re.fullmatch(r"\w[\w./]*", key):
            raise SimstudyError(f"'{word}' is not of the form key=value. Put quotes around a value with spaces.")
        if re.match(r"hydra[./]", key):
            parsed.hydra.append(word)
            continue
        if key in parsed.values:
            raise SimstudyError(f"{key} is given twice. To sweep it, use -m {key}=first,second.")
        values = _values(key, text, multirun)
        if len(values) > 1 and not multirun:
            raise SimstudyError(
                f"{word}: several values need -m for a sweep, or brackets for one study: {key}=[{text}]."
            )
        if not values or len(set(map(repr, values))) < len(values):
            raise SimstudyError(f"{word}: a sweep needs values, each given once.")
        parsed.values[key] = values
    return parsed


def _values(key: str, text: str, multirun: bool) -> list[Any]:
    last = key.rpartition(".")[2]
    listed = text.startswith("[") and text.endswith("]")
    if text == "null":
        return [None]
    if last in _TEXT_LISTS or (listed and key.startswith("estimators.")):
        if listed:
            lists = re.split(r"(?<=\]),(?=\[)", text) if multirun else [text]
            return [_split(each[1:-1], ",") if each[1:-1].strip() else [] for each in lists]
        return _split(text, ",(?! )") if multirun else [_unquote(text)]
    if last in _TEXT:
        # In a sweep a comma parts values, unless a space follows it or the whole names a file.
        whole = not multirun or last in ("output", "delimiter") or (last == "path" and Path(text).expanduser().exists())
        return [_unquote(text)] if whole else _split(text, ",(?! )")
    if re.fullmatch(r"[A-Za-z_]\w*", text) and text.lower() not in ("true", "false", "inf", "nan"):
        return [text]
    if re.fullmatch(r"0|[1-9]\d*", text):
        return [int(text)]
    return _by_hydra(key, text)


def _by_hydra(key: str, text: str) -> list[Any]:
    from hydra.core.override_parser.types import Transformer
    from hydra.errors import HydraException

    try:
        override = _parser().parse_override(f"key={text}")
    except HydraException:
        return [text]
    if not override.is_sweep_override():
        return [override.value()]
    if not (override.is_choice_sweep() or override.is_range_sweep()) or "glob(" in text:
        raise SimstudyError(f"{key}={text}: sweep over a list of values or a range().")
    return [override._convert_value(value) for value in override.sweep_iterator(Transformer.identity)]


@cache
def _parser() -> Any:
    from hydra.core.override_parser.overrides_parser import OverridesParser

    return OverridesParser.create()


def _split(text: str, separator: str) -> list[str]:
    """Split outside quotes and brackets."""
    parts, start = [], 0
    for match in re.finditer(rf"(?:^|(?<=[, ]))(?:{_QUOTED})|\([^)]*\)|\[[^\]]*\]|\\,|({separator})", text):
        if match[1]:
            parts.append(text[start : match.start()])
            start = match.end()
    return [_unquote(part.strip()).replace("\\,", ",") for part in (*parts, text[start:])]


def _unquote(text: str) -> str:
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text
