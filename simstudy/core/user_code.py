"""The code behind a user's part: its hash for a run's identity, and what a worker needs of it."""

import dis
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Iterator
from typing import Any

import joblib

from simstudy.core.component import Component
from simstudy.core.plug_ins import bundle_of, file_of, is_library
from simstudy.core.sources import digest

_BOOKKEEPING = ("__", "_abc_", "model_")


def _is_users(name: object) -> bool:
    return name == "__main__" or not is_library(file_of(sys.modules.get(str(name))))


class UserCode:
    """All of the user's classes, functions and values that a part can reach, as they are in memory."""

    def __init__(self, part: Component) -> None:
        self.bundle = bundle_of(type(part).__module__)
        self.modules: set[str] = set()
        self._code: list[object] = []
        self._values: list[object] = []
        waiting, seen = [type(part), *(getattr(part, key) for key in type(part).model_fields)], set()
        self._arguments = {id(each) for each in waiting}
        for item in waiting:
            if id(item) not in seen:
                seen.add(id(item))
                waiting += self._reached_from(item)

    def hash(self) -> str:
        """A plug-in file stands for its own values, which may be counters or caches."""
        if self.bundle:
            return digest(
                [self._code, {name: hashlib.sha256(text).hexdigest() for name, (_, text) in self.bundle.files.items()}]
            )
        return digest([self._code, list(map(_value_hash, self._values))])

    def _reached_from(self, item: Any) -> Iterator[Any]:
        if inspect.isclass(item):
            for kind in (kind for kind in item.__mro__ if _is_users(kind.__module__)):
                self.modules.add(kind.__module__)
                named = vars(kind).items()
                yield from (each for key, each in named if inspect.isfunction(each) or not key.startswith(_BOOKKEEPING))
        elif inspect.isfunction(item):
            yield from self._used_by(item) if _is_users(item.__module__) else [getattr(item, "__wrapped__", None)]
        elif isinstance(item, functools.partial):
            yield from (item.func, item.args, item.keywords)
        elif inspect.ismodule(item):
            return
        elif inner := [key for key in ("py_func", "fget", "__func__", "__wrapped__") if hasattr(item, key)]:
            yield getattr(item, inner[0])
        elif isinstance(item, functools.cached_property):
            yield item.func
        elif isinstance(item, dict | list | tuple) and any(map(callable, members := _members(item))):
            yield from members
        else:
            if id(item) not in self._arguments:
                self._values.append(item)
            yield type(item)

    def _used_by(self, function: types.FunctionType) -> Iterator[Any]:
        self.modules.add(function.__module__)
        yield from (function.__defaults__, function.__kwdefaults__)
        yield from (cell.cell_contents for cell in function.__closure__ or () if "empty" not in repr(cell))
        codes = [function.__code__]
        for code in codes:
            codes += filter(inspect.iscode, code.co_consts)
            constants = [
                sorted(map(repr, each)) if isinstance(each, frozenset) else repr(each)
                for each in code.co_consts
                if not inspect.iscode(each)
            ]
            self._code.append([code.co_code.hex(), code.co_names, constants])
            spaces = [function.__globals__, *map(vars, self._imported_by(code))]
            for space in spaces:
                for value in (space[name] for name in code.co_names if name in space):
                    yield value
                    if inspect.ismodule(value) and _may_be_users(value) and not any(vars(value) is s for s in spaces):
                        self.modules.add(value.__name__)
                        spaces.append(vars(value))

    def _imported_by(self, code: types.CodeType) -> Iterator[types.ModuleType]:
        """The user's modules that a function imports when it runs."""
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME" and step.argval and not self.bundle:
                module = sys.modules.get(step.argval)
                if module and _may_be_users(module):
                    yield module


def _may_be_users(module: types.ModuleType) -> bool:
    """A folder with no `__init__.py` is a module with no file."""
    return not is_library(file_of(module) or next(iter(getattr(module, "__path__", ())), ""))


def _members(item: Any) -> list[Any]:
    return [*item, *item.values()] if isinstance(item, dict) else list(item)


def _value_hash(value: object) -> str:
    try:
        return joblib.hash(value)
    except Exception:  # A lock or an open file has no content to hash.
        return type(value).__name__
