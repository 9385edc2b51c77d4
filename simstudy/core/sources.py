"""Where the package's files are, and hashes of its source."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^from (simstudy[\w.]*) import (.*)", re.MULTILINE)


def shipped(folder: str) -> Path:
    """`configs` or `populations`: inside a wheel, or beside the package in a checkout."""
    inside = PACKAGE / "_shipped" / folder
    return inside if inside.is_dir() else PACKAGE.parent / folder


def digest(value: object) -> str:
    """SHA-256 of a value's JSON form."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


@cache
def _read(module: str) -> tuple[str, list[str]]:
    path = PACKAGE.parent.joinpath(*module.split("."))
    text = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8")
    imports = []
    for source, names in _IMPORT.findall(text):
        folder = PACKAGE.parent.joinpath(*source.split("."))
        inner = [
            f"{source}.{name}" for name in names.split(", ") if name.islower() and (folder / f"{name}.py").is_file()
        ]
        imports += inner or [source]
    return hashlib.sha256(text.encode()).hexdigest(), imports


@cache
def source_hash(*modules: str) -> str:
    """A hash of these modules and of every module of the package that they import, at any depth."""
    seen: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in seen:
            seen[module], imports = _read(module)
            waiting += imports
    return digest(seen)
