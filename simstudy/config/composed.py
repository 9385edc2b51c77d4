"""One job's config: Hydra's composition of the YAML files, with the user's overrides on top."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from hydra.core.override_parser.types import Quote, QuotedString

from simstudy.config.catalog import Catalog
from simstudy.config.grid import ALIASES, PART_KEYS, set_nested
from simstudy.config.interpolate import Interpolator, is_referred_to
from simstudy.config.overrides import Deleted, as_template, is_text_key
from simstudy.config.source import AXIS_GROUPS, GROUPS, NAMED, SET_GROUPS, shipped_config
from simstudy.core.component import Component, Settings, as_list
from simstudy.core.errors import SimstudyError, suggest
from simstudy.engine.settings import Execution, StudySettings

SETTINGS = {*StudySettings.model_fields, *Execution.model_fields}
_OWN = {"grid", *PART_KEYS, *SETTINGS}
_WITH_KEYS = {*PART_KEYS, "reference", "precision"} - {"n"}


def quoted(text: object) -> str:
    """A value that Hydra's grammar takes as it is."""
    return QuotedString(str(text), Quote.single).with_quotes()


class Composed:
    """`given` are the user's overrides. `chosen` are the options that they or the YAML name, by group.

    `written` are the arguments of parts that the YAML sets outside the parts' own files, by dotted key.
    """

    def __init__(
        self,
        catalog: Catalog,
        overrides: Mapping[str, Any],
        interpolator: Interpolator,
        hydra: Callable[["Composed"], dict[str, Any]],
    ) -> None:
        self.catalog, self._interpolator, self._hydra = catalog, interpolator, hydra
        self.given = _by_full_key(overrides)
        self.picks = self._picks_of_other_groups()
        layers = catalog.composer.layers(self.picks)
        self.choices, self.hydra_block = layers.choices, layers.content.get("hydra", {})
        self.chosen = self._chosen(layers.content.get(NAMED, {}))
        self.outside = self._outside_the_options(layers.content)
        self.written = _arguments_in(self.outside)
        self.tree = self._tree()

    def _picks_of_other_groups(self) -> list[str]:
        """Hydra's overrides for the experiment, and for any group of the user's own."""
        picks, composer = [], self.catalog.composer
        for key in [key for key in self.given if key not in _OWN and "." not in key and composer.is_group(key)]:
            value = self.given.pop(key)
            if isinstance(value, Deleted) or value is None:
                picks.append(f"{key}=[]")
                continue
            if key == "experiment" and len(as_list(value)) != 1:
                raise SimstudyError(f"experiment={value}: give one name.")
            if key == "experiment":
                self.catalog.path(key, str(as_list(value)[0]))
            listed = key in composer.layers([]).choices
            picks.append(f"{'' if listed else '+'}{key}={_names(as_list(value))}")
        return picks

    def _chosen(self, named: dict[str, Any]) -> dict[str, list[Any]]:
        chosen = {}
        for group in (*AXIS_GROUPS, *SET_GROUPS):
            value = self.given.get(group, named.get(group))
            if group in AXIS_GROUPS and group in self.given and (isinstance(value, Deleted) or not as_list(value)):
                raise SimstudyError(f"{group}={value}: give one name.")
            if value is not None and not isinstance(value, Deleted):
                chosen[group] = as_list(value)
        return chosen

    def _outside_the_options(self, content: dict[str, Any]) -> dict[str, Any]:
        if not self.picks and self.catalog.primary is None:
            return {key: value for key, value in content.items() if key not in GROUPS}
        return self.catalog.composer.layers([*self.picks, *(f"{group}=[]" for group in GROUPS[1:])]).content

    def option(self, group: str, name: str) -> dict[str, Any]:
        """An option of an axis, with what the other files merge into it."""
        self.catalog.path(group, name)
        if "/" in name or not self.outside.get(group):
            return self.catalog.option(group, name) | (self.outside.get(group) or {})
        return self.catalog.composer.layers([*self.picks, f"{group}={quoted(name)}"]).content[group]

    def _tree(self) -> dict[str, Any]:
        """What an interpolation sees. An axis with several options has no one value, and is left out."""
        defaults = {key: value for key, value in shipped_config().items() if key != "defaults"}
        apart = (*GROUPS, NAMED, "hydra", *ALIASES)
        tree = defaults | {key: value for key, value in self.outside.items() if key not in apart and "." not in key}
        for group in AXIS_GROUPS:
            names = self.chosen.get(group, [self.choices.get(group)])
            if len(names) == 1 and isinstance(names[0], str) and names[0] in self.catalog.files[group]:
                tree[group] = self.option(group, names[0])
        known = {*tree, *AXIS_GROUPS, *(key.partition(".")[0] for key in self.given)}
        for key in [key for key in self.given if is_text_key(key)]:
            self.given[key] = _templates(self.given[key], known)
        dotted = {ALIASES.get(key, key): value for key, value in self.outside.items() if "." in key or key in ALIASES}
        for key, value in sorted((dotted | self.given).items(), key=lambda item: item[0].count(".")):
            head = key.partition(".")[0]
            if key not in GROUPS and (head in tree or head not in GROUPS):
                self._check_settable(tree, key, value)
                tree = set_nested(tree, key, _plain(value))
        return defaults | tree

    def _check_settable(self, tree: dict[str, Any], key: str, value: Any) -> None:
        head, _, rest = key.partition(".")
        if (
            isinstance(value, Deleted)
            and head not in GROUPS
            and (head not in tree or (rest and rest not in (tree[head] or ())))
        ):
            raise SimstudyError(f"~{key}: there is no such key to delete. {suggest(key, tree)}")
        if rest and head in _OWN - _WITH_KEYS:
            raise SimstudyError(f"{key}={value}: there is no such key. Did you mean '{head}'?")
        inner = tree.get(head)
        if not (rest and head in self.outside and head not in _OWN and isinstance(inner, dict)):
            return
        if rest.partition(".")[0] not in inner and not is_referred_to(key, repr([self.outside, self.given])):
            hint = suggest(key, [f"{head}.{each}" for each in inner])
            raise SimstudyError(f"{key}={value}: there is no such key. {hint}")

    def value(self, key: str, **parts: Any) -> Any:
        """A top-level key, interpolated. `parts` take the place of the tree's, for one scenario."""
        return self._interpolator.value(self.tree | parts, key, lambda: self._hydra(self))

    def settings(self, kind: type[Settings]) -> Any:
        return kind(**{key: self.value(key) for key in kind.model_fields if key in self.tree})

    def unknown_keys(self, also_read: str) -> list[str]:
        """A key of the user's own must be one that something interpolates."""
        text, problems = repr([self.outside, self.given, self.tree]) + also_read, []
        for head in (head for head in self.tree if head not in _OWN and not is_referred_to(head, text)):
            typed = [f"{key}={value}" for key, value in self.given.items() if key.partition(".")[0] == head]
            groups = [group for group in AXIS_GROUPS if head in (self.tree.get(group) or ())]
            near = groups[0] if groups else "population" if head in ("path", "x", "y") else None
            hint = f"Did you mean '{near}.{head}'?" if near else suggest(head, [*sorted(_OWN), *ALIASES, "experiment"])
            what = f"{typed[0]}: there is no such key" if typed else f"{head}: the config has no such key"
            problems.append(f"{what}, and no ${{{head}}} refers to it. {hint}")
        return problems


def _by_full_key(overrides: Mapping[str, Any]) -> dict[str, Any]:
    given = {ALIASES.get(key, key): value for key, value in overrides.items()}
    if len(given) < len(overrides):
        twice = next(key for key in overrides if ALIASES.get(key) in overrides)
        raise SimstudyError(f"{twice} and {ALIASES[twice]} are the same key. Give one.")
    for key in ("response", "estimand"):
        if isinstance(given.get(key), dict):
            given |= {f"{key}.{name}": value for name, value in given.pop(key).items()}
    if "population.path" in given:
        given.setdefault("population", "file")
    if given.get("output") is not None and not isinstance(given["output"], Deleted):
        given["output"] = str(given["output"])
    return given


def _arguments_in(content: dict[str, Any]) -> dict[str, Any]:
    written: dict[str, Any] = {}
    for key, value in content.items():
        if key in PART_KEYS and isinstance(value, dict):
            written |= {f"{key}.{name}": each for name, each in value.items()}
        elif ALIASES.get(key, key).partition(".")[0] in PART_KEYS and "." in ALIASES.get(key, key):
            written[ALIASES.get(key, key)] = value
    return written


def _names(names: list[Any]) -> str:
    return quoted(names[0]) if len(names) == 1 else f"[{','.join(map(quoted, names))}]"


def _templates(value: Any, known: set[str]) -> Any:
    if isinstance(value, list):
        return [_templates(each, known) for each in value]
    return as_template(value, known) if isinstance(value, str) else value


def _plain(value: Any) -> Any:
    if isinstance(value, Settings) and not isinstance(value, Component):
        return value.model_dump()
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
