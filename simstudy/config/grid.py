"""An experiment's grid of scenarios, narrowed by what the user chose."""

import itertools
from typing import Any

from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError, suggest

AXES = ("population", "design", "strategy", "n")
# Short keys for the arguments of designs and populations that users set most.
ALIASES = {
    "n1": "design.n1",
    "n2": "n",
    "strata": "design.strata",
    "method": "design.method",
    "allocation": "design.allocation",
    "cost_ratio": "design.cost_ratio",
    "loyalty": "population.loyalty",
}


def expand(grid: Any) -> list[dict[str, Any]]:
    """A block stands for every combination of its lists. Its `estimators` are one list for them all."""
    points = []
    for block in as_list(grid or {}):
        if not isinstance(block, dict):
            raise SimstudyError(f"grid: each block must hold keys and values, not {block}.")
        axes = {
            ALIASES.get(str(key), str(key)): [value] if key == "estimators" else as_list(value)
            for key, value in block.items()
        }
        for key in axes:
            if key.partition(".")[0] not in (*AXES, "estimators"):
                raise SimstudyError(f"grid: there is no key {key}. {suggest(key, [*AXES, *ALIASES, 'estimators'])}")
        points += [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return points


def narrow(points: list[dict[str, Any]], chosen: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """A value that the grid has selects its scenarios. Any other takes the place of the grid's values."""
    offered = {key: [point[key] for point in points if key in point] for key in chosen}
    for key, values in chosen.items():
        narrowed = []
        for point in points:
            if "." in key and key not in point:
                narrowed.append(point)
            else:
                narrowed += [
                    point | {key: value} for value in values if value not in offered[key] or point.get(key) == value
                ]
        points = narrowed
    if not points:
        wanted = " ".join(f"{key}={','.join(map(str, values))}" for key, values in chosen.items())
        raise SimstudyError(f"{wanted}: the experiment has no such scenario.")
    return points


def set_nested(spec: dict[str, Any], path: str, value: Any) -> dict[str, Any]:
    """A copy of `spec` with a dotted key set."""
    head, _, rest = path.partition(".")
    if not rest:
        return spec | {head: value}
    inner = spec.get(head)
    return spec | {head: set_nested(inner if isinstance(inner, dict) else {}, rest, value)}
