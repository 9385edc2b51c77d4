"""Hydra's own keys, from the YAML and the command line: those that are honoured, and those that cannot be."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from simstudy.config.catalog import Catalog
from simstudy.config.choices import quoted
from simstudy.config.composed import Composed
from simstudy.config.overrides import as_template, unquote
from simstudy.config.source import AXIS_GROUPS
from simstudy.core.errors import SimstudyError

_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir", "hydra.output_subdir")
_FOR_SWEEPS = ("hydra.sweeper", "hydra.launcher", "hydra/launcher")
_HONOURED = re.compile(
    r"hydra\.(mode|run\.dir|sweep\.(sub)?dir|output_subdir|job\.name|job\.config\..+|launcher\..+"
    r"|sweeper\.(max_batch_size|params(\..+)?))|hydra/launcher"
)
# Values that ask for what simstudy does anyway.
_HARMLESS = {
    "hydra.job.chdir": ("false", "null", "none"),
    "hydra.verbose": ("false",),
    "hydra/sweeper": ("basic",),
    "hydra/job_logging": ("default", "none", "disabled"),
    "hydra/hydra_logging": ("default", "none", "disabled"),
    **dict.fromkeys(("hydra/output", "hydra/help", "hydra/hydra_help", "hydra/env"), ("default",)),
    "hydra/callbacks": ("none",),
}
_REASONS = {
    "chdir": "paths in a config stay relative to the folder that the command starts in",
    "searchpath": "use --config-dir",
    "sweeper": "every job is checked before any runs, which needs the basic sweeper",
    "logging": "simstudy writes no log",
    "verbose": "simstudy writes no log",
}


def _flattened(node: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, Mapping):
        for name, value in node.items():
            yield from _flattened(value, f"{key}.{name}")
    else:
        yield key, node


class HydraKeys:
    """`job` holds the values of `hydra.job` that differ between the jobs of a sweep."""

    def __init__(self, catalog: Catalog, words: Sequence[str]) -> None:
        self.catalog, self.words = catalog, list(words)
        self.typed = {word.partition("=")[0].lstrip("+~"): unquote(word.partition("=")[2]) for word in words}
        self.multirun = False
        self.job: dict[str, Any] = {}

    def set_by_user(self, config: Composed) -> dict[str, Any]:
        choices = {key: str(value) for key, value in config.choices.items() if key.startswith("hydra/")}
        if choices.get("hydra/launcher") == "basic":
            del choices["hydra/launcher"]
        found = choices | dict(_flattened(config.hydra_block, "hydra")) | self.typed
        deleted = tuple(word[1:].partition("=")[0] for word in self.words if word.startswith("~"))
        return {key: value for key, value in found.items() if not (deleted and key.startswith(deleted))}

    def check(self, config: Composed) -> None:
        for key, value in self.set_by_user(config).items():
            if not (_HONOURED.fullmatch(key) or str(value).lower() in _HARMLESS.get(key, ())):
                reason = next((text for word, text in _REASONS.items() if word in key), "simstudy does not use it")
                raise SimstudyError(f"{key}={value} is not supported: {reason}.")
            # YAML may hold the folders of both modes.
            idle = "hydra.run." if self.multirun else "hydra.sweep."
            needs_sweep = key.startswith(_FOR_SWEEPS) and value not in (None, "basic") and not self.multirun
            if needs_sweep or (key in self.typed and key.startswith(idle)):
                raise SimstudyError(f"{key}={value} has no effect {'with' if self.multirun else 'without'} -m.")

    def asks_for_sweep(self, config: Composed, flagged: bool) -> bool:
        mode = str(self.set_by_user(config).get("hydra.mode") or "").upper()
        if mode not in ("", "NULL", "RUN", "MULTIRUN") or (flagged and mode == "RUN"):
            raise SimstudyError(f"hydra.mode={mode}: must be RUN or MULTIRUN, and MULTIRUN with -m.")
        return flagged or mode == "MULTIRUN"

    def sweep_parameters(self, config: Composed) -> list[str]:
        """`hydra.sweeper.params`, as overrides."""
        keys, head = self.set_by_user(config), "hydra.sweeper.params"
        if isinstance(keys.get(head), str):
            keys = dict(_flattened(self.node(config)["sweeper"]["params"], head))
        return [
            f"{key.removeprefix(head + '.')}={as_typed(value)}"
            for key, value in keys.items()
            if key.startswith(head + ".")
        ]

    def whole(self, config: Composed, more: Sequence[str] = ()) -> DictConfig:
        """Hydra's full config, with its own keys and this job's choices."""
        words = []
        for word in self.words:
            key, _, text = word.partition("=")
            if key.lstrip("+") in _FOLDERS and text != "null":
                word = f"{key}={quoted(as_template(unquote(text), config.tree))}"
            if not key.lstrip("+").startswith("hydra.sweeper.params."):
                words.append(word)
        whole = self.catalog.composer.whole([*config.picks, *words, *more], self.multirun)
        OmegaConf.set_struct(whole, False)
        whole.hydra.mode = "MULTIRUN" if self.multirun else "RUN"
        if "hydra.job.name" not in self.set_by_user(config):
            whole.hydra.job.name = "simstudy"
        for group in AXIS_GROUPS:
            if [type(name) for name in config.chosen.get(group, [])] == [str]:
                whole.hydra.runtime.choices[group] = config.chosen[group][0]
        return whole

    def node(self, config: Composed) -> dict[str, Any]:
        """The key `hydra`, not yet interpolated."""
        key = ("hydra", *config.picks, *self.words, self.multirun, repr(config.chosen))
        node: Any = self.catalog.composer.memo(
            key, lambda: OmegaConf.to_container(self.whole(config).hydra, enum_to_str=True)
        )
        return node | {"job": node["job"] | self.job}

    def number_job(self, config: Composed, number: int, values: Mapping[str, Any]) -> None:
        style = self.node(config)["job"]["config"]["override_dirname"]
        items = [f"{key}{style['kv_sep']}{as_typed(values[key])}" for key in values if key not in style["exclude_keys"]]
        self.job = {"num": number, "id": str(number), "override_dirname": style["item_sep"].join(sorted(items))}

    def folder(self, config: Composed, key: str) -> Path | None:
        """One of Hydra's folders, if the user has set it."""
        if key not in self.set_by_user(config):
            return None
        _, section, name = key.split(".")
        return Path(str(config.value("folder_", folder_=f"${{hydra.{section}.{name}}}"))).expanduser()

    def output(self, config: Composed, output: Path | None) -> Path | None:
        """The run's or the sweep's folder. The command line outranks the YAML."""
        key = "hydra.sweep.dir" if self.multirun else "hydra.run.dir"
        if "output" in config.given and key in self.typed:
            raise SimstudyError(f"output and {key} are the same key. Give one.")
        return output if output and key not in self.typed else self.folder(config, key)


def as_typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(as_typed, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
