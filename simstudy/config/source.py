"""The source from which Hydra gets YAML files: it takes them as editors save them, and within limits."""

import io
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.core import limits
from simstudy.core.errors import SimstudyError
from simstudy.core.sources import shipped
from simstudy.files.encoding import marked_encoding

# A scenario has one option of each axis, and any number of the others.
AXIS_GROUPS = ("population", "design", "strategy")
SET_GROUPS = ("estimators", "estimand", "variances")
GROUPS = ("experiment", *AXIS_GROUPS, *SET_GROUPS)
# Where `design: [a, b]` is kept, as Hydra cannot merge a list into the group's mapping.
NAMED = "_named_"
PRIMARY = "primary"


class Source(FileConfigSource):
    """The provider's name is PRIMARY and a file's name, if the user's main config is that file."""

    @staticmethod
    def scheme() -> str:
        return "simstudy"

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.is_file():
            raise ConfigLoadError(f"Config not found : {path}")
        text = read_text(path)
        content, group = _parsed(text, str(path)).copy(), config_path.partition("/")[0]
        declared = re.search(r"^\s*#\s*@package\s+(\S+)", re.split(r"(?m)^(?!\s*(?:#|---|$))", text)[0], re.MULTILINE)
        package = declared[1] if declared else "_global_" if group == "experiment" else None
        if package == "_global_" or "/" not in config_path:
            if isinstance(content.get("grid"), dict):
                content["grid"] = [content["grid"]]
            named = {key: content[key] for key in GROUPS if isinstance(content.get(key), str | list)}
            content = {key: content[key] for key in content if key not in named} | ({NAMED: named} if named else {})
        if self.provider == f"{PRIMARY} {config_path.removesuffix('.yaml')}":
            content["defaults"] = _with_every_group(content.get("defaults", []))
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), {"package": package})


def shipped_config() -> dict[str, Any]:
    path = shipped("configs") / "config.yaml"
    return _parsed(read_text(path), str(path))


def _with_every_group(defaults: list[Any]) -> list[Any]:
    """A user's main config need list only the groups that it chooses for."""
    if "config" in defaults:
        return defaults
    listed = {str(key).split()[-1].lstrip("/") for entry in defaults if isinstance(entry, dict) for key in entry}
    overriding = [entry for entry in defaults if isinstance(entry, dict) and str(*entry).startswith("override ")]
    listed -= {str(*entry).split()[-1].lstrip("/") for entry in overriding}
    missing = [entry for entry in shipped_config()["defaults"] if isinstance(entry, dict) and str(*entry) not in listed]
    own = [entry for entry in defaults if entry not in overriding] + ([] if "_self_" in defaults else ["_self_"])
    last = [entry for entry in missing if "experiment" in entry]
    return [*(entry for entry in missing if entry not in last), *own, *last, *overriding]


def read_text(path: Path) -> str:
    if path.stat().st_size > limits.MOST_YAML_BYTES:
        raise SimstudyError(f"{path}: a YAML file may have at most {limits.MOST_YAML_BYTES:,} bytes.")
    raw = path.read_bytes()
    try:
        return raw.decode(marked_encoding(raw) or "utf-8-sig")
    except UnicodeError:
        return raw.decode("cp1252", "replace")


@lru_cache(256)
def _parsed(text: str, name: str) -> dict[str, Any]:
    try:
        _check_size(text, name)
        content = OmegaConf.load(io.StringIO(text))
    except (yaml.YAMLError, OmegaConfBaseException, OSError) as error:
        raise SimstudyError(f"{name}: not valid YAML: {error}") from None
    if not isinstance(content, DictConfig):
        raise SimstudyError(f"{name}: must hold keys and values.")
    plain: Any = OmegaConf.to_container(content)
    return plain


def _check_size(text: str, name: str) -> None:
    """Counts the values that aliases stand for, without making them."""
    count = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise SimstudyError(f"{name}: the alias *{event.anchor} refers to itself.")
            count += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        count += isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if len(opened) > limits.MOST_YAML_DEPTH:
            raise SimstudyError(f"{name}: values may be nested at most {limits.MOST_YAML_DEPTH} deep.")
        if count > limits.MOST_YAML_VALUES:
            raise SimstudyError(
                f"{name}: with its aliases filled in, it may hold at most {limits.MOST_YAML_VALUES:,} values."
            )
