"""One estimate's place among a batch's results, which are a matrix of series by replicates."""

from dataclasses import dataclass, field
from typing import Any

# ("estimate", ""), ("variance", name), ("mean", name), ("count", name) or ("failure", name)
Series = tuple[str, str]


def suffixed(stem: str, name: str) -> str:
    return f"{stem}_{name}" if name else stem


def column_name(series: Series) -> str:
    kind, name = series
    return suffixed(kind, name) if kind in ("estimate", "variance") else name


@dataclass
class Cell:
    """One estimator in one scenario. `reference` is the cell that it is compared with."""

    label: str
    target: float
    exact_variance: float | None
    rows: dict[Series, int] = field(default_factory=dict)
    reference: "Cell | None" = None

    @property
    def row(self) -> int:
        return self.rows["estimate", ""]

    def of_kind(self, kind: str) -> dict[str, int]:
        return {name: row for (each, name), row in self.rows.items() if each == kind}


def describe(keys: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in keys.items() if value is not None)
