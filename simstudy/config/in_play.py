"""The classes of the parts that a command uses, found before any part is built."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from simstudy.config.choices import Choices
from simstudy.config.grid import ALIASES, AXES, active_blocks, merge_nested
from simstudy.config.source import AXIS_GROUPS, SET_GROUPS
from simstudy.core.component import Component, as_list
from simstudy.core.errors import SimstudyError
from simstudy.core.memo import Memo
from simstudy.core.targets import load_class

# Where a part is: ("design",), ("design", "first") or ("estimators", "raked", "steps", "rake").
Place = tuple[str, ...]
Spec = dict[str, Any]


class InPlay:
    """What a command uses. This one knows of no part, which leaves the shipped classes."""

    def classes(self, place: Place) -> list[type[Component]]:
        return []

    def member_names(self, group: str) -> list[str]:
        return []

    def grid_values(self, key: str) -> list[Any]:
        """What the blocks of the grid give to this key."""
        return []

    def yaml_values(self, key: str) -> list[Any]:
        """What the main config or the experiment gives to this key, outside the grid."""
        return []

    def keys_referring_to(self, key: str) -> list[str]:
        """The keys that take this key's value by `${...}`."""
        return []


class StoredParts(InPlay):
    """The parts in the manifest of a run."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        self.scenarios = manifest["config"]["scenarios"]

    def classes(self, place: Place) -> list[type[Component]]:
        key = ".".join([*place, "_target_"])
        return _loaded([target for scenario in self.scenarios for target in _values_in(scenario, key)], ())


class ChosenParts(InPlay):
    """The parts of one job. An option that the job does not choose is not loaded.

    What cannot be composed or loaded is passed over here. The builder reports it, with its key.
    """

    def __init__(self, config: Choices) -> None:
        self.config, self.catalog, self._memo = config, config.catalog, Memo()

    def classes(self, place: Place) -> list[type[Component]]:
        def load() -> list[type[Component]]:
            targets = self._values(".".join([*place, "_target_"])) if place[0] == "response" or place[1:] else []
            targets = targets or [spec["_target_"] for spec in self._specs(place) if "_target_" in spec]
            return _loaded(map(self._followed, targets), self.catalog.folders(place[0]))

        return self._memo(place, load)

    def member_names(self, group: str) -> list[str]:
        return list(self._members(group))

    def grid_values(self, key: str) -> list[Any]:
        return [block[key] for block in self._blocks if key in block]

    def yaml_values(self, key: str) -> list[Any]:
        return _values_in(self.config.outside, key)

    def keys_referring_to(self, key: str) -> list[str]:
        layers = [self.config.given, *self._blocks, self.config.outside]
        layers += [{group: spec} for group in AXIS_GROUPS for spec in self._specs((group,))]
        layers += [{group: self._members(group)} for group in SET_GROUPS]
        referring = []
        for other, value in (pair for layer in layers for pair in _flattened(layer)):
            for source in filter(None, map(_reference, as_list(value))):
                if key == source or key.startswith(f"{source}."):
                    referring.append(ALIASES.get(other, other) + key.removeprefix(source))
        return referring

    @cached_property
    def _blocks(self) -> list[dict[str, Any]]:
        """The blocks of the grid, without those that a choice among the grid's own values leaves out."""
        config = self.config
        grid = self._followed(config.given.get("grid", config.outside.get("grid")))
        try:
            blocks = active_blocks(grid, config.is_set)
        except SimstudyError:
            return []
        for key, chosen in (config.given | config.chosen).items():
            offered = [value for block in blocks if key in block for value in as_list(block[key])]
            if key in AXES and all(value in offered for value in as_list(chosen)):
                blocks = [block for block in blocks if any(each in as_list(block.get(key)) for each in as_list(chosen))]
        return blocks

    def _followed(self, value: Any) -> Any:
        """The value that a plain `${key}` stands for."""
        if source := _reference(value):
            values = _values_in(self.config.given, source) or self.yaml_values(source)
            return values[0] if values else None
        return value

    def _values(self, key: str) -> list[Any]:
        """What a key is set to outside the options' files. The items of a list count one by one."""
        values = _values_in(self.config.given, key)
        if not values:
            values = [value for block in self._blocks for value in _values_in(block, key)] + self.yaml_values(key)
        return [self._followed(item) for value in values for item in as_list(self._followed(value))]

    def _option_names(self, group: str) -> list[str]:
        config = self.config
        if group in config.given or (group in AXIS_GROUPS and group in config.chosen):
            names = config.chosen.get(group, [])
        else:
            default = config.chosen.get(group, config.choices.get(group))
            blocks = self._blocks or [{}]
            names = [name for block in blocks for name in as_list(self._followed(block.get(group, default)))]
        return list(dict.fromkeys(name for name in map(self._followed, names) if isinstance(name, str)))

    def _specs(self, place: Place) -> list[Spec]:
        group = place[0]
        if group in SET_GROUPS and len(place) == 1:
            return list(self._members(group).values())
        if group in SET_GROUPS and len(place) == 2:
            return self._member_specs(group, place[1])
        if len(place) == 1:
            inline = self.config.outside.get(group)
            if isinstance(inline, dict) and "_target_" in inline and group not in self.config.chosen:
                return [inline]
            return self._options(group, self._option_names(group)) if group in AXIS_GROUPS else []
        values = self._values(".".join(place))
        values = values or [spec[place[-1]] for spec in self._specs(place[:-1]) if place[-1] in spec]
        names = [value for value in values if isinstance(value, str)]
        return [*(value for value in values if isinstance(value, dict)), *self._options(group, names)]

    def _options(self, group: str, names: list[str]) -> list[Spec]:
        specs = []
        for name in names:
            if name in self.catalog.files.get(group, ()):
                with contextlib.suppress(SimstudyError):
                    specs.append(self.catalog.option(group, name))
        return specs

    def _members(self, group: str) -> dict[str, Spec]:
        def select() -> dict[str, Spec]:
            names = self._option_names(group)
            inline = self.config.outside.get(group) or {}
            defined = {name: spec for name, spec in inline.items() if isinstance(spec, dict) and "_target_" in spec}
            members = self._selected(group, [name for name in names if name not in defined])
            members = {name: merge_nested(spec, inline.get(name, {})) for name, spec in members.items()}
            members |= {name: spec for name, spec in defined.items() if name in names or group not in self.config.given}
            return {name: spec for name, spec in members.items() if isinstance(spec, dict)}

        return self._memo(group, select)

    def _member_specs(self, group: str, name: str) -> list[Spec]:
        """Where no set is chosen, a plug-in may bring its own as the usual one."""
        members = self._members(group)
        if name not in members and group not in self.config.given and self.catalog.own_folders:
            members = self._selected(group, [name])
        return [members[name]] if name in members else []

    def _selected(self, group: str, names: list[str]) -> dict[str, Spec]:
        members: dict[str, Spec] = {}
        for name in names:
            with contextlib.suppress(SimstudyError):
                members |= self.catalog.select(group, [name])[0]
        return members


def _loaded(targets: Iterable[Any], folders: Sequence[Path]) -> list[type[Component]]:
    classes = []
    for target in dict.fromkeys(map(str, targets)):
        with contextlib.suppress(SimstudyError):
            classes.append(load_class(target, Component, folders))
    return classes


def _reference(value: Any) -> str | None:
    """The key, if the value is `${key}` and nothing more."""
    if isinstance(value, str) and value.startswith("${") and value.endswith("}") and value.count("$") == 1:
        return None if ":" in value else value[2:-1].strip()
    return None


def _values_in(mapping: Mapping[Any, Any], key: str) -> list[Any]:
    """A dotted key's values, whether the mapping holds it dotted or nested."""
    values = []
    for name, value in mapping.items():
        if name == key:
            values.append(value)
        elif isinstance(value, Mapping) and key.startswith(f"{name}."):
            values += _values_in(value, key.removeprefix(f"{name}."))
    return values


def _flattened(mapping: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
