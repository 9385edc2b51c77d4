"""`_target_`: from its text to a class and back, and the code behind a user's class."""

import hashlib
import importlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from simstudy.core.component import Component
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.sources import PACKAGE, digest

T = TypeVar("T")
C = TypeVar("C", bound=Component)
_PLUG_IN = "simstudy_plug_in_"


def is_packaged(component: object) -> bool:
    return type(component).__module__.startswith("simstudy.")


def load_class(target: str, base: type[C], folders: Sequence[Path] = ()) -> type[C]:
    """`file.py:Class` or `module.Class`. A file is sought in `folders`, then in the working folder."""
    where, _, name = target.rpartition(":" if ":" in target else ".")
    relative = where if where.endswith(".py") else where.replace(".", "/") + ".py"
    files = [] if where.startswith("simstudy.") else [folder / relative for folder in (*folders, Path.cwd())]
    file = next((file for file in files if file.is_file()), None)
    if file is None and where.endswith(".py"):
        raise SimstudyError(f"_target_={target}: there is no file {where}.")
    try:
        module = _run_file(file.resolve()) if file else importlib.import_module(where)
    except Exception as error:
        raise SimstudyError(f"_target_={target}: cannot be loaded: {describe_exception(error)}") from error
    classes = {key: item for key, item in vars(module).items() if inspect.isclass(item) and issubclass(item, base)}
    if name not in classes:
        raise SimstudyError(f"_target_={target}: {where} has no {base.__name__} '{name}'. {suggest(name, classes)}")
    if inspect.isabstract(classes[name]):
        missing = ", ".join(classes[name].__abstractmethods__)
        raise SimstudyError(f"_target_={target}: the class must define {missing}.")
    return classes[name]


def _run_file(file: Path) -> types.ModuleType:
    source = file.read_bytes()
    name = _PLUG_IN + hashlib.sha256(bytes(file) + source).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(file)
        sys.path.insert(0, str(file.parent))
        try:
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(file.parent))
    return sys.modules[name]


def build(spec: Mapping[str, Any], base: type[C], folders: Sequence[Path] = ()) -> C:
    arguments = dict(spec)
    if "_target_" not in arguments:
        raise SimstudyError(f"{base.prefix}_target_ is required: name the class, as in my_file.py:MyClass.")
    return load_class(str(arguments.pop("_target_")), base, folders)(**arguments)


def spec_of(component: Component) -> dict[str, Any]:
    """What `build` needs to make the component again, from any working folder."""
    kind, module = type(component), type(component).__module__
    if is_packaged(component):
        target = ".".join([*module.split(".")[:2], kind.__name__])
    elif module.startswith(_PLUG_IN):
        target = f"{sys.modules[module].__file__}:{kind.__name__}"
    else:
        target = f"{module}.{kind.__name__}"
    spec = {"_target_": target, "name": component.name, **component.all_arguments}
    if is_packaged(component) and spec.get("path") and not spec["path"].startswith("shipped:"):
        spec["path"] = str(Path(spec["path"]).expanduser().absolute())
    return spec


def user_modules(component: object) -> list[types.ModuleType]:
    """The module of a user's class, and those beside it that it uses."""
    root = sys.modules.get(type(component).__module__)
    if is_packaged(component) or root is None or root.__name__ == "__main__" or not _file(root):
        return []
    folder, found = Path(_file(root)).parent, [root]
    for module in found:
        for item in list(vars(module).values()):
            used = item if inspect.ismodule(item) else sys.modules.get(str(getattr(item, "__module__", "")))
            if used and used not in found and _file(used) and Path(_file(used)).parent == folder:
                found.append(used)
    return found


def _file(module: types.ModuleType) -> str:
    return getattr(module, "__file__", None) or ""


def code_hash(component: object) -> str:
    """A hash of a user's files; for a class in a notebook or script, of the functions that it uses."""
    if modules := user_modules(component):
        return digest([hashlib.sha256(Path(_file(module)).read_bytes()).hexdigest() for module in modules])
    own = [kind for kind in type(component).__mro__ if kind.__module__ == type(component).__module__]
    waiting, parts = [item for kind in own for item in vars(kind).values()], []
    seen: set[int] = set()
    for item in waiting:
        function = getattr(item, "py_func", getattr(item, "fget", getattr(item, "__func__", item)))
        if inspect.isfunction(function) and function.__module__ == own[0].__module__ and id(function) not in seen:
            seen.add(id(function))
            codes = [function.__code__]
            for code in codes:
                codes += filter(inspect.iscode, code.co_consts)
                used = [function.__globals__.get(name) for name in code.co_names]
                waiting += used
                plain = [value for value in (*code.co_consts, *used) if isinstance(value, int | float | str | tuple)]
                parts.append([code.co_code.hex(), code.co_names, repr(plain)])
    return digest(parts)


def describe_exception(error: BaseException) -> str:
    """The exception, and the last place in the user's own code that it passed through."""
    libraries = (str(PACKAGE), sys.prefix, sys.base_prefix, "<frozen")
    where = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        # Code that was sent to a worker process keeps its file's name only in its globals.
        file = str(frame.f_globals.get("__file__") or frame.f_code.co_filename)
        if not file.startswith(libraries):
            where = f" ({Path(file).name}, line {line})"
    return f"{type(error).__name__}: {error}{where}"


def guarded(component: Component, method: Callable[..., T], *arguments: Any) -> T:
    """Call a method that may be a user's, and word its exception for them."""
    try:
        return method(*arguments)
    except SimstudyError:
        raise
    except Exception as error:
        raise SimstudyError(f"{component.label} failed before any replicate: {describe_exception(error)}") from error
