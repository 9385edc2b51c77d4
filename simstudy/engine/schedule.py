"""A checked study: its cases, in groups that share a frame."""

from dataclasses import dataclass, field
from typing import Any

from simstudy.core.frame import Frame
from simstudy.engine.settings import Scenario, StudySettings
from simstudy.estimators.base import Estimator
from simstudy.results.cells import Cell, describe


@dataclass
class Case:
    """A scenario on one frame. `number` counts the cases of the whole study."""

    scenario: Scenario
    keys: dict[str, Any]
    estimators: list[tuple[Estimator, list[Cell]]]
    number: int = 0

    @property
    def cells(self) -> list[Cell]:
        return [cell for _, cells in self.estimators for cell in cells]

    def describe(self) -> str:
        return describe(self.keys)


@dataclass
class Group:
    frame: Frame
    label: str
    draw: int
    cases: list[Case] = field(default_factory=list)
    series: int = 0

    @property
    def cells(self) -> list[Cell]:
        return [cell for case in self.cases for cell in case.cells]


@dataclass
class Schedule:
    """`columns` are the value columns of the replicates, each with whether it is a yes-or-no.

    `first_replicate` is a hash of replicate 0's results. It shows a change that no hash of code can, as in a
    file that a plug-in reads.
    """

    scenarios: list[Scenario]
    settings: StudySettings
    groups: list[Group]
    notes: list[str]
    columns: dict[str, bool] = field(default_factory=dict)
    first_replicate: str = ""

    @property
    def cases(self) -> list[Case]:
        return [case for group in self.groups for case in group.cases]
