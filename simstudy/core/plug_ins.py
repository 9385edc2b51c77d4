"""Loads a user's file, and the files beside and below it that it imports, from their text as it is now.

They become modules under a name that holds the hash of that text. So an edit is never hidden by a loaded
module or by bytecode, two folders may each have a `helper.py`, and a worker needs only the text.
"""

import ast
import builtins
import hashlib
import sys
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy.core.sources import PACKAGE

_PREFIX = "simstudy_plug_in_"
_LIBRARIES = (str(PACKAGE), str(Path(sys.prefix, "lib")).casefold(), str(Path(sys.base_prefix, "lib")).casefold())
_loaded: dict[str, "Bundle"] = {}


def is_library(file: str) -> bool:
    return (
        not file
        or file.startswith(("<", _LIBRARIES[0]))
        or file.casefold().startswith(_LIBRARIES[1:])
        or "-packages" in file
    )


def file_of(module: object) -> str:
    return getattr(module, "__file__", None) or ""


@dataclass(frozen=True)
class Bundle:
    """`files` has each module's path and text, by its name under the folder of `main`."""

    name: str
    main: str
    files: dict[str, tuple[str, bytes]]

    def load(self) -> types.ModuleType:
        _loaded[self.name] = self
        sys.modules.setdefault(self.name, types.ModuleType(self.name))
        folder = str(Path(self.files[self.main][0]).parent)
        sys.path.insert(0, folder)
        try:
            return self._module(self.main)
        finally:
            sys.path.remove(folder)

    def _holds(self, name: str) -> bool:
        return any(each == name or each.startswith(name + ".") for each in self.files)

    def _module(self, name: str) -> types.ModuleType:
        full, (above, _, last) = f"{self.name}.{name}".rstrip("."), name.rpartition(".")
        if full in sys.modules:
            return sys.modules[full]
        parent = self._module(above)
        if full not in sys.modules:
            module = sys.modules[full] = types.ModuleType(full)
            if name in self.files:
                self._run(module, *self.files[name])
            setattr(parent, last, module)
        return sys.modules[full]

    def _run(self, module: types.ModuleType, path: str, text: bytes) -> None:
        package = module.__name__ if Path(path).name == "__init__.py" else module.__name__.rpartition(".")[0]
        own = vars(builtins) | {"__import__": self._import}
        vars(module).update(__file__=path, __package__=package, __builtins__=own)
        try:
            exec(compile(text, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[module.__name__]
            raise

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> Any:
        if level:
            name = ".".join(filter(None, [*globals["__package__"].split(".")[1 : 1 - level or None], name]))
        if name and not self._holds(name):
            return builtins.__import__(name, globals, locals, fromlist)
        module = self._module(name)
        for inner in (f"{name}.{each}".lstrip(".") for each in fromlist or ()):
            if self._holds(inner):
                self._module(inner)
        return module if fromlist else self._module(name.partition(".")[0])


def bundle_of(module_name: str) -> Bundle | None:
    return _loaded.get(module_name.partition(".")[0])


def read_bundle(file: Path) -> Bundle:
    main = file.stem.replace(".", "_")
    files, waiting = {main: (str(file), file.read_bytes())}, [main]
    for name in waiting:
        for wanted in _imports(name, *files[name]):
            stem = file.parent.joinpath(*wanted.split("."))
            found = next((each for each in (stem / "__init__.py", stem.with_suffix(".py")) if each.is_file()), None)
            if found and wanted not in files and not _names_a_library(wanted):
                files[wanted] = (str(found), found.read_bytes())
                waiting.append(wanted)
    if _names_a_library(main):
        files[main + "_"] = files.pop(main)
        main += "_"
    return Bundle(_PREFIX + hashlib.sha256(repr(files).encode()).hexdigest()[:16], main, files)


def _names_a_library(name: str) -> bool:
    top = name.partition(".")[0]
    loaded = file_of(sys.modules.get(top))
    return top in sys.stdlib_module_names or bool(loaded and is_library(loaded))


def _imports(name: str, path: str, text: bytes) -> Iterator[str]:
    """Every module that a file may import, within functions too, and the packages that hold them."""
    package = name.split(".") if Path(path).name == "__init__.py" else name.split(".")[:-1]
    for node in ast.walk(ast.parse(text, path)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = []
            if isinstance(node, ast.ImportFrom):
                start = package[: 1 - node.level or None] if node.level else []
                start = start + (node.module.split(".") if node.module else [])
            for alias in node.names:
                parts = start + alias.name.rstrip("*").split(".")
                yield from (".".join(parts[: i + 1]) for i in range(len(parts)) if parts[i])
