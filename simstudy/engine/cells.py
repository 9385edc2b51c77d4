"""A planned study: groups of scenarios that share a frame, and the series that each estimator gives.

A batch's results are one matrix, with a row for each series and a column for each replicate.
"""

from dataclasses import dataclass, field
from typing import Any

from simstudy.engine.settings import Scenario, StudySettings
from simstudy.estimators.base import Estimator
from simstudy.frame import Frame

# ("estimate", ""), ("variance", name), ("mean", name) or ("count", name)
Series = tuple[str, str]


def suffixed(stem: str, name: str) -> str:
    return f"{stem}_{name}" if name else stem


def column_name(series: Series) -> str:
    kind, name = series
    return suffixed(kind, name) if kind in ("estimate", "variance") else name


@dataclass
class Cell:
    """One estimator in one scenario. `reference` is the cell that it is compared with."""

    estimator: Estimator
    target: float
    exact_variance: float | None
    rows: dict[Series, int] = field(default_factory=dict)
    reference: "Cell | None" = None

    @property
    def row(self) -> int:
        return self.rows["estimate", ""]

    def of_kind(self, kind: str) -> dict[str, int]:
        return {name: row for (each, name), row in self.rows.items() if each == kind}


@dataclass
class Run:
    """A scenario on one frame. `number` counts the runs of the whole study."""

    scenario: Scenario
    keys: dict[str, Any]
    cells: list[Cell]
    number: int = 0

    def describe(self) -> str:
        return describe(self.keys)


@dataclass
class Group:
    frame: Frame
    label: str
    draw: int
    runs: list[Run] = field(default_factory=list)
    series: int = 0


@dataclass
class Plan:
    """`columns` are the value columns of the replicates, each with whether it is a yes-or-no."""

    scenarios: list[Scenario]
    settings: StudySettings
    groups: list[Group]
    notes: list[str]
    columns: dict[str, bool] = field(default_factory=dict)

    @property
    def runs(self) -> list[Run]:
        return [run for group in self.groups for run in group.runs]


def describe(keys: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in keys.items() if value is not None)
