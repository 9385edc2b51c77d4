"""What the advice needs to know of each design and frame, beyond the summary."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstudy.config.catalog import Catalog
from simstudy.config.hydra_keys import as_typed
from simstudy.core.component import Component
from simstudy.core.shell import command_line
from simstudy.designs.frequencies import frequency_warning, keeps_probabilities
from simstudy.engine.scenario import Scenario
from simstudy.engine.schedule import Schedule
from simstudy.results.cells import describe

_SECONDS_FOR_FREQUENCIES = 0.05


def facts(schedule: Schedule, command: str | None) -> tuple[pd.DataFrame, list[str]]:
    """A row for each cell, and warnings of designs that do not keep their π.

    `ranked` marks the estimates of y's total, or of the estimands. `spread` is N² S², on the estimate's scale.
    """
    rows, notes, catalog = [], [], Catalog()
    for group in schedule.groups:
        frame = group.frame
        for case in group.cases:
            scenario = case.scenario
            if warning := frequency_warning(scenario.design, frame, scenario.size(frame), _SECONDS_FOR_FREQUENCIES):
                where = describe({key: value for key, value in case.keys.items() if key == "n" or "design." in key})
                notes.append(f"Warning: at {where}, {warning}.")
            own = {"size": frame.size, "keeps_pi": keeps_probabilities(scenario.design)}
            own_draw = _draw_command(scenario, catalog, command)
            for estimator, cells in case.estimators:
                for cell in cells:
                    total = frame.has("y") and not estimator.diagnostic and cell.target == frame.total("y")
                    near_zero = (
                        frame.total_is_near_zero(cell.keys.get("variable", "y")) if total or cell.keys else False
                    )
                    at_one = cell.srs_variance(1) if cell.srs_variance else np.nan
                    spread = at_one / (1 - 1 / frame.size) if frame.size > 1 else np.nan
                    ranked = scenario.design.single_phase or not schedule.settings.redraw
                    ranked = ranked and (total or (bool(cell.keys) and not np.isnan(cell.target)))
                    rows.append(
                        own
                        | {
                            "draw": own_draw,
                            "ranked": ranked,
                            "near_zero": near_zero or not cell.target,
                            "spread": spread,
                        }
                    )
    return pd.DataFrame(rows), notes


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
