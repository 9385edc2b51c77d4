"""Whether figures that were computed again agree with the stored ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.engine.manifest import package_hash, versions
from simstudy.results.corrections import OF_VARIANCES, without_corrected
from simstudy.results.paired import row_names

# Their functions, such as t's quantile, may differ in the last bits between versions.
_ROUNDING_LIBRARIES = {"scipy": "SciPy", "scikit-learn": "scikit-learn"}
# Small differences magnify a change in the last bits, as in a jackknife or in the bias of a quantile's variance.
_ROUNDING = 1e-8
# A standard error below this share of its estimate is all rounding.
_NOISE = 1e-10


class Agreement(NamedTuple):
    """`how` completes "It matches" where it `holds`."""

    holds: bool
    how: str = "to the last bit"
    notes: tuple[str, ...] = ()


def agreement(manifest: dict[str, Any], stored: pd.DataFrame, now: pd.DataFrame) -> Agreement:
    """Of two summaries, or of two tables of replicates. Only the stored rows and columns count."""
    if not set(stored) <= set(now):
        return Agreement(False)
    now = _rows_like(stored, now)
    if _are_equal(stored, now):
        return Agreement(True)
    (stored, note), (now, _) = (without_corrected(manifest, each) for each in (stored, now))
    notes = (note,) if note else ()
    if _are_equal(stored, now):
        return Agreement(True, notes=notes)
    reason = _why_rounding_may_differ(manifest)
    if reason and _are_equal(_without_noise(stored, stored), _without_noise(now, stored), _ROUNDING):
        return Agreement(True, "to eight digits", (*notes, reason))
    return Agreement(False, notes=notes)


def _why_rounding_may_differ(manifest: dict[str, Any]) -> str | None:
    if manifest["code"].get("simstudy") != package_hash():
        return "The run had another release of simstudy, which may round otherwise."
    others = [
        title for name, title in _ROUNDING_LIBRARIES.items() if manifest["versions"].get(name) != versions()[name]
    ]
    return f"The run had another version of {' or '.join(others)}, or did not record it." if others else None


def _without_noise(table: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """With 0 for the figures that are all rounding in the stored table, unless they are more than that in this one.

    They are a variance that is next to nothing beside its estimate, what follows from it, and a constant's spread.
    """
    if len(table) != len(stored):
        return table
    table = table.copy()
    if "measure" not in table:
        for name in (name for name in table if str(name).startswith("variance")):
            table.loc[_is_noise(table, name, table["estimate"]) & _is_noise(stored, name, stored["estimate"]), name] = 0
        return table
    measures = table["measure"].astype(str)
    cells = pd.Series(pd.factorize(pd.Series(row_names(table, list(table)[: list(table).index("measure")])))[0])
    means = cells.map(table["value"][measures == "mean"].groupby(cells).first())
    is_noise = _is_noise(table, "value", means) & _is_noise(stored, "value", means)
    of_noise = cells.isin(cells[measures.str.startswith("mean_variance") & is_noise])
    is_constant = measures.str.startswith("variance_cv") & (table["value"] < 1e-6) & (stored["value"] < 1e-6)
    table.loc[(of_noise & measures.str.startswith(OF_VARIANCES)) | is_constant, ["value", "mcse"]] = 0
    return table


def _is_noise(table: pd.DataFrame, variance: str, estimates: pd.Series) -> pd.Series:
    return table[variance].astype(float).abs() <= (_NOISE * estimates.astype(float)) ** 2


def _rows_like(stored: pd.DataFrame, now: pd.DataFrame) -> pd.DataFrame:
    """A later release may add measures, and estimates that the stored run had to skip. They are left out."""
    columns = list(stored)
    keys = columns[: columns.index("measure" if "measure" in columns else "estimator") + 1]
    stored_names = set(row_names(stored, keys))
    return now.loc[[name in stored_names for name in row_names(now, keys)], columns].reset_index(drop=True)


def _are_equal(stored: pd.DataFrame, now: pd.DataFrame, tolerance: float = 0) -> bool:
    figures = [name for name in stored if pd.api.types.is_float_dtype(stored[name])]
    others = [name for name in stored if name not in figures]
    if row_names(stored, others) != row_names(now, others):
        return False
    for name in figures:
        then, again = (each[name].to_numpy(float, na_value=np.nan) for each in (stored, now))
        # The MCSE of a constant is all rounding.
        scale = np.abs(stored["value"].to_numpy(float)) if name == "mcse" else 0
        if not np.isclose(again, then, tolerance, tolerance * np.nan_to_num(scale), equal_nan=True).all():
            return False
    return True
