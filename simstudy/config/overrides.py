"""Overrides as a person types them, into keys and Python values.

Hydra's grammar reads numbers, lists and sweeps. What it would need quoted (spaces, commas, brackets,
accents) is taken as plain text.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from simstudy.config.grid import Deleted
from simstudy.config.interpolate import Interpolator
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import ROLES
from simstudy.core.limits import MOST_JOBS, MOST_YAML_DEPTH

# Keys whose values are always text, so that a column called 2019, 01 or [a] keeps its name.
_TEXT = {
    "path",
    *ROLES,
    "column",
    "sheet",
    "delimiter",
    "output",
    "scheduler",
    "name",
    "cluster",
    "measure",
    "over",
    "per",
}
_TEXT_LISTS = {"auxiliaries", "categories", "columns", "overall", "all", "missing", "order", "terms"}
# These take one column or a list of them.
_TEXT_OR_LISTS = {"by", "of"}
_FORMULA = re.compile(r"population\.columns(\..+)?|response\.(unit|items(\..+)?)")
_QUOTED = r"""'[^']*'|"[^"]*\""""
_KEY = re.compile(r"\w[\w./@]*|(population\.columns|response\.items|design\.(\w+\.)*(sizes|costs))\..+")


class Overrides(NamedTuple):
    """`values` has each key's values, several if it is swept. `hydra` are the overrides for Hydra itself."""

    values: dict[str, list[Any]]
    hydra: list[str]

    @property
    def swept(self) -> list[str]:
        return [key for key, values in self.values.items() if len(values) > 1]

    def jobs(self) -> list[dict[str, Any]]:
        if (count := math.prod(map(len, self.values.values()))) > MOST_JOBS:
            raise SimstudyError(f"The sweep has {count:,} jobs, and may have at most {MOST_JOBS:,}.")
        return [dict(zip(self.values, job, strict=True)) for job in itertools.product(*self.values.values())]

    def take_output(self) -> Path | None:
        """For a command that runs no study: its folder, which Hydra's run or sweep folder may give too."""
        folders = self.values.pop("output", [])
        for word in self.hydra:
            key, _, text = word.lstrip("+").partition("=")
            if key not in ("hydra.run.dir", "hydra.sweep.dir") or folders:
                raise SimstudyError(f"{word} has no effect on this command. To choose the folder, use output=DIR.")
            folders = [unquote(text)]
        self.hydra.clear()
        if not folders or folders[0] is None:
            return None
        tree = {key: values[0] for key, values in self.values.items() if "." not in key}
        return Path(Interpolator().value(tree | {"output": as_template(folders[0], tree)}, "output", dict)).expanduser()

    def single(self) -> dict[str, Any]:
        """The overrides of a command that is not swept."""
        output = self.take_output()
        return self.jobs()[0] | ({"output": str(output)} if output else {})


def as_template(text: str, known: Collection[str]) -> str:
    """A path or a name keeps a ${...} that refers to no key, and its backslashes."""

    def mended(match: re.Match[str]) -> str:
        meant = match[3] == ":" or (match[3] and match[2] in (*known, "hydra"))
        return 2 * match[1] + ("" if meant else "\\") + match[0].removeprefix(match[1])

    return re.sub(r"(\\*)\$\{(?=(?:(oc\.\w+|\w+)([:.}]))?)", mended, text)


def parse_overrides(
    words: Iterable[str], *, multirun: bool = False, options: Callable[[str], list[str]] = lambda group: []
) -> Overrides:
    """`options` gives the options of a group, for glob()."""
    parsed = Overrides({}, [])
    for word in words:
        key, equals, text = word.partition("=")
        deleting, key = key.startswith("~"), key.lstrip("+~")
        if not (equals or deleting) or not _KEY.fullmatch(key):
            raise SimstudyError(f"'{word}' is not of the form key=value. Put quotes around a value with spaces.")
        if re.match(r"hydra[./]", key):
            parsed.hydra.append(word)
            continue
        if key in parsed.values:
            raise SimstudyError(f"{key} is given twice. To sweep it, use -m {key}=first,second.")
        values = [Deleted()] if deleting else _values(key, text, multirun, options)
        if len(values) > 1 and not multirun:
            raise SimstudyError(
                f"{word[:200]}: several values need -m for a sweep, or brackets for one study: {key}=[{text[:200]}]."
            )
        if not values or len(set(map(repr, values))) < len(values):
            raise SimstudyError(f"{word}: a sweep needs values, each given once.")
        parsed.values[key] = values
    return parsed


def _values(key: str, text: str, multirun: bool, options: Callable[[str], list[str]]) -> list[Any]:
    last = key.rpartition(".")[2]
    listed = text.startswith("[") and text.endswith("]")
    if text == "null":
        return [None]
    if (_FORMULA.fullmatch(key) and not text.startswith("range(")) or (last in ("sizes", "costs") and text[:1] == "{"):
        return [_formula(each) for each in (_split(text, ",", keep_quotes=True) if multirun else [text])]
    if last in _TEXT_OR_LISTS and listed and (key != "design.by" or "," in text):
        last = "columns"
    if last in _TEXT_LISTS or (listed and key.startswith("estimators.") and last != "bounds"):
        if listed:
            lists = re.split(r"(?<=\]),(?=\[)", text) if multirun else [text]
            return [_split(each[1:-1], ",") if each[1:-1].strip() else [] for each in lists]
        return _split(text, ",(?! )") if multirun else [unquote(text)]
    if last in _TEXT | _TEXT_OR_LISTS:
        # In a sweep a comma parts values, unless a space follows it or the whole names a file.
        whole = not multirun or last in ("output", "delimiter") or (last == "path" and Path(text).expanduser().exists())
        return [unquote(text)] if whole else _split(text, ",(?! )")
    if re.fullmatch(r"[A-Za-z_]\w*", text) and text.lower() not in ("true", "false", "inf", "nan"):
        return [text]
    if re.fullmatch(r"0|[1-9]\d{0,30}", text):
        return [int(text)]
    return _by_hydra(key, text, options)


def _formula(text: str) -> Any:
    """A number, a formula, or a mapping in braces of names to those. Quotes around a whole formula are the shell's."""
    text = text.strip()
    if text.startswith("{") and text.endswith("}"):
        entries = [_split(entry, ":", keep_quotes=True) for entry in _split(text[1:-1], ",", keep_quotes=True) if entry]
        return {unquote(name): _formula(":".join(rest)) for name, *rest in entries}
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return unquote(text)


def _by_hydra(key: str, text: str, options: Callable[[str], list[str]]) -> list[Any]:
    from hydra.core.override_parser.types import Glob, Transformer
    from hydra.errors import HydraException

    if max(itertools.accumulate((each in "[{(") - (each in "]})") for each in text), default=0) > MOST_YAML_DEPTH:
        raise SimstudyError(f"{key}: values may be nested at most {MOST_YAML_DEPTH} deep.")
    try:
        override = _parser().parse_override(f"key={text}")
    except HydraException:
        return [text]
    value: Any = override.value()
    if not override.is_sweep_override():
        return [value]
    if isinstance(value, Glob):
        return value.filter(options(key))
    if not (override.is_choice_sweep() or override.is_range_sweep()):
        raise SimstudyError(f"{key}={text}: sweep over a list of values, a range() or a glob().")
    if override.is_range_sweep() and not (value.step and (value.stop - value.start) / value.step <= MOST_JOBS):
        raise SimstudyError(f"{key}={text}: a sweep may have at most {MOST_JOBS:,} jobs.")
    return [_parser().parse_override(f"key={each}").value() for each in override.sweep_iterator(Transformer.str)]


@cache
def _parser() -> Any:
    from hydra.core.override_parser.overrides_parser import OverridesParser

    return OverridesParser.create()


def _split(text: str, separator: str, *, keep_quotes: bool = False) -> list[str]:
    """Split outside quotes and brackets."""
    parts, start, depth = [], 0, 0
    for match in re.finditer(rf"(?<!\w)(?:{_QUOTED})|\\,|([(\[{{])|([)\]}}])|({separator})", text):
        depth = max(0, depth + bool(match[1]) - bool(match[2]))
        if match[3] and not depth:
            parts.append(text[start : match.start()].strip())
            start = match.end()
    parts.append(text[start:].strip())
    return parts if keep_quotes else [unquote(part).replace("\\,", ",") for part in parts]


def unquote(text: str) -> str:
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text
