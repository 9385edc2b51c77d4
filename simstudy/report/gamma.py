"""The table of Henry and Valliant's estimates of γ, for any study that has them."""

from typing import Any

import pandas as pd

from simstudy.report.page import Table, measured

_COUNTS = {
    "forced_to_1": "forced to fallback",
    "forced_to_3": "forced to upper limit",
    "negative_after_rounding": "negative after rounding",
    "not_settled": "not settled",
    "fell_back": "no fit",
}
FLAGS = {"fell_back": "γ could not be fitted"}


def totals(wide: pd.DataFrame) -> pd.DataFrame:
    """The rows of the wide summary that are not estimates of γ."""
    return wide[wide["forced_to_1"].isna()] if "forced_to_1" in wide else wide


def tables(wide: pd.DataFrame, keys: list[str]) -> list[Table]:
    if "forced_to_1" not in wide:
        return []
    rows = [_row(row, keys) for row in wide.dropna(subset="forced_to_1").to_dict("records")]
    return [Table.of("gamma", "Estimates of γ, and counts of replicates", rows, len(keys) + 1)]


def _row(row: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    out = {key: row[key] for key in (*keys, "estimator")} | {"mean": measured(row, "mean", 3)}
    if pd.notna(row.get("rmse")):
        out["RMSE"] = measured(row, "rmse", 3)
    return out | {title: measured(row, name, 0) for name, title in _COUNTS.items() if name in row}
