"""The named options of each config group: the package's, and those in a user's folder."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from simstudy.config.compose import Composer
from simstudy.config.source import GROUPS, read_text
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.sources import shipped


class Catalog:
    """`config_name` is the main config. It is sought in `config_path`, or else in `config_dir`."""

    def __init__(
        self,
        config_dir: str | Path | None = None,
        config_path: str | Path | None = None,
        config_name: str | None = None,
    ) -> None:
        self.user, primary = _folder("--config-dir", config_dir), _folder("--config-path", config_path)
        self.name = (config_name or "config").removesuffix(".yaml")
        self.primary = primary or (self.user or Path.cwd() if self.name != "config" else None)
        if self.primary and self.name != "config" and not (self.primary / f"{self.name}.yaml").is_file():
            hint = suggest(self.name, _yaml_files(self.primary, "*.yaml"))
            raise SimstudyError(f"--config-name {config_name}: there is no such file in {self.primary}. {hint}")
        self.own_folders = list(dict.fromkeys(filter(None, [self.primary, self.user])))
        self.files = {group: _yaml_files(shipped("configs") / group) for group in GROUPS}
        for group, options in self.files.items():
            for name, path in (item for folder in self.own_folders for item in _yaml_files(folder / group).items()):
                if name in options and not path.samefile(options[name]):
                    raise SimstudyError(f"{path}: the package has a {group} called '{name}' too. Rename yours.")
                options[name] = path

    def __reduce__(self) -> tuple[Any, ...]:
        return Catalog, (self.user, self.primary, self.name)

    @cached_property
    def composer(self) -> Composer:
        return Composer(self.user, self.primary, self.name)

    def folders(self, group: str) -> Sequence[Path]:
        """Where a plug-in's Python file is sought."""
        return [each for folder in self.own_folders for each in (folder / group, folder)]

    def path(self, group: str, name: str) -> Path:
        if name not in self.files[group]:
            raise SimstudyError(f"{group}={name}: there is no such {group}. {suggest(name, self.files[group])}")
        return self.files[group][name]

    def description(self, group: str, name: str) -> str:
        """The first comment in an option's file."""
        lines = read_text(self.path(group, name)).splitlines()
        return next((line[2:] for line in lines if line.startswith("# ") and "@package" not in line), "")

    def option(self, group: str, name: str) -> dict[str, Any]:
        """An option as Hydra composes it on its own."""
        path = self.path(group, name)
        content = self.composer.layers([], f"{group}/{name}").content
        if set(content) - {group}:
            raise SimstudyError(f"{path}: it may set only keys of {group}. Put the others in an experiment.")
        node = content.get(group, {})
        for folder in name.split("/")[:-1]:
            node = node.get(folder, node)
        return node

    def members(self, group: str, name: str) -> dict[str, dict[str, Any]]:
        """A file holds a mapping of names to parts, or one part that takes the file's name."""
        content = self.option(group, name)
        if "_target_" in content:
            return {name: content}
        if not all(isinstance(spec, dict) for spec in content.values()):
            raise SimstudyError(f"{self.path(group, name)}: each part needs a _target_.")
        return content

    def holders(self, group: str, member: str) -> list[str]:
        """The options that have this member. Only the files that mention it are composed."""
        mentioning = [name for name, path in self.files[group].items() if member in read_text(path)]
        return [name for name in mentioning if member in self.members(group, name)]

    def select(self, group: str, names: Sequence[str]) -> tuple[dict[str, dict[str, Any]], set[str]]:
        """The parts in these sets or of these names, and which of them were asked for by name."""
        specs: dict[str, dict[str, Any]] = {}
        for name in names:
            options = [name] if name in self.files[group] else self.holders(group, name)
            if not options:
                known = [each for option in self.files[group] for each in (option, *self.members(group, option))]
                raise SimstudyError(
                    f"{group}={name}: there is no such {group.removesuffix('s')}. {suggest(name, known)}"
                )
            for option in options:
                for member, spec in self.members(group, option).items():
                    if name in (option, member) and specs.setdefault(member, spec) != spec:
                        raise SimstudyError(
                            f"{self.path(group, option)}: another part is called '{member}' too. Rename yours."
                        )
        return specs, set(names) & set(specs)


def _folder(flag: str, given: str | Path | None) -> Path | None:
    folder = None if given is None else Path(given).expanduser().absolute()
    if folder and not folder.is_dir():
        raise SimstudyError(f"{flag} {given}: there is no such folder.")
    return folder


def _yaml_files(folder: Path, pattern: str = "**/*.yaml") -> dict[str, Path]:
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.glob(pattern))}
