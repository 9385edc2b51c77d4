"""The named options of each config group: the package's, and those in a user's folder."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import yaml

from simstudy.core.component import Component
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.sources import shipped
from simstudy.core.targets import build

C = TypeVar("C", bound=Component)
GROUPS = ("experiment", "population", "design", "strategy", "estimators")


class Catalog:
    def __init__(self, config_dir: str | Path | None = None) -> None:
        self.user = None if config_dir is None else Path(config_dir).expanduser().absolute()
        if self.user and not self.user.is_dir():
            raise SimstudyError(f"--config-dir {config_dir}: there is no such folder.")
        self.files = {group: _yaml_files(shipped("configs") / group) for group in GROUPS}
        self._loaded: dict[Path, dict[str, Any]] = {}
        for group, options in self.files.items():
            for name, path in _yaml_files(self.user / group).items() if self.user else ():
                if name in options and not path.samefile(options[name]):
                    raise SimstudyError(f"{path}: the package has a {group} called '{name}' too. Rename yours.")
                options[name] = path

    def folders(self, group: str) -> Sequence[Path]:
        """Where a plug-in's Python file is sought."""
        return [self.user / group, self.user] if self.user else []

    def path(self, group: str, name: str) -> Path:
        if name not in self.files[group]:
            raise SimstudyError(f"{group}={name}: there is no such {group}. {suggest(name, self.files[group])}")
        return self.files[group][name]

    def description(self, group: str, name: str) -> str:
        """The first comment in an option's file."""
        lines = self.path(group, name).read_text("utf-8").splitlines()
        return next((line[2:] for line in lines if line.startswith("# ") and "@package" not in line), "")

    def option(self, group: str, name: str, _within: tuple[str, ...] = ()) -> dict[str, Any]:
        """An option's content, on top of the options that its `defaults` list names."""
        path = self.path(group, name)
        if name in _within:
            raise SimstudyError(f"{path}: its defaults lead back to itself.")
        if path not in self._loaded:
            try:
                content = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
            except yaml.YAMLError as error:
                raise SimstudyError(f"{path}: not valid YAML: {error}") from None
            if not isinstance(content, dict):
                raise SimstudyError(f"{path}: must hold keys and values.")
            merged: dict[str, Any] = {}
            for parent in content.pop("defaults", []):
                if parent != "_self_":
                    merged |= self.option(group, str(parent), (*_within, name))
            self._loaded[path] = merged | content
        return self._loaded[path]

    def component(self, group: str, name: str, base: type[C]) -> C:
        return build({**self.option(group, name), "name": name}, base, self.folders(group))

    def estimator_set(self, name: str) -> dict[str, dict[str, Any]]:
        """A file holds a mapping of names to estimators, or one estimator that takes the file's name."""
        content = self.option("estimators", name)
        if "_target_" in content:
            return {name: content}
        if not all(isinstance(spec, dict) for spec in content.values()):
            raise SimstudyError(f"{self.path('estimators', name)}: each estimator needs a _target_.")
        return content

    @cached_property
    def single_estimators(self) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for option, path in self.files["estimators"].items():
            for name, spec in self.estimator_set(option).items():
                if found.setdefault(name, spec) != spec:
                    raise SimstudyError(f"{path}: another estimator is called '{name}' too. Rename yours.")
        return found

    def estimators(self, names: Sequence[str]) -> tuple[dict[str, dict[str, Any]], set[str]]:
        """The estimators in these sets or of these names, and which of them were asked for by name."""
        specs: dict[str, dict[str, Any]] = {}
        by_name = set()
        for name in names:
            if name in self.files["estimators"]:
                specs |= self.estimator_set(name)
            elif name in self.single_estimators:
                specs[name] = self.single_estimators[name]
            else:
                known = [*self.files["estimators"], *self.single_estimators]
                raise SimstudyError(f"estimators={name}: there is no such estimator. {suggest(name, known)}")
            by_name |= {name} & set(specs)
        return specs, by_name


def _yaml_files(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
