"""The command that draws the sample of a scenario."""

import re
from collections.abc import Iterator
from typing import Any

from simstudy.config.catalog import Catalog
from simstudy.config.hydra_keys import as_typed
from simstudy.core.component import Component
from simstudy.core.shell import command_line
from simstudy.engine.scenario import Scenario
from simstudy.engine.schedule import Schedule


def draw_commands(schedule: Schedule, command: str | None) -> list[str]:
    """One for each cell of the study that `command` ran."""
    catalog = Catalog()
    commands: list[str] = []
    for case in schedule.cases:
        commands += [_draw_command(case.scenario, catalog, command)] * len(case.cells)
    return commands


def _draw_command(scenario: Scenario, catalog: Catalog, command: str | None) -> str:
    folder = re.search(r'(?:--config-dir|-cd)[ =](?:"([^"]*)"|(\S+))', command or "")
    words = ["--config-dir", folder[1] or folder[2]] if folder else []
    name = scenario.population.name
    if not name:
        words.append("population.path=FILE")
    elif name != "file":
        words.append(f"population={name}")
    words += _changed(
        "population",
        scenario.population,
        catalog.option("population", name) if name in catalog.files["population"] else {},
    )
    words += [f"design={scenario.design.label}", *_changed("design", scenario.design, {"power": None})]
    return command_line(["simstudy", "draw", *words, *([f"n={scenario.n}"] if scenario.n else [])])


def _changed(prefix: str, part: Component, usual: dict[str, Any]) -> Iterator[str]:
    """Overrides for the arguments that differ from `usual`, or else from their defaults."""
    fields, idle = type(part).model_fields, part.idle_keys()
    for key, value in part.all_arguments.items():
        own, before = getattr(part, key), usual.get(key, fields[key].default)
        if key in part.inner_keys:
            yield f"{prefix}.{key}={own.label}"
            yield from _changed(f"{prefix}.{key}", own, {})
        elif isinstance(value, dict):
            changed = {
                name: each for name, each in value.items() if not isinstance(before, dict) or before.get(name) != each
            }
            yield from (f"{prefix}.{key}.{name}={each}" for name, each in changed.items())
        elif before not in (own, value) and key not in idle:
            yield f"{prefix}.{key}={as_typed(value)}"
