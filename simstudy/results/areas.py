"""Measures across small areas, for a study that has an estimator with a model of them."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.results.cells import CELL_KEYS, preferred_variance, suffixed
from simstudy.results.marks import mark_on

ALL = "all"
# The classes of an area's mean number of respondents
_EDGES = (0, 2, 5, 10, 30, 100, np.inf)
_CLASSES = ("under 2", "2 to 5", "5 to 10", "10 to 30", "30 to 100", "100 or more")


def with_area_sizes(wide: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Every estimator's rows for the areas that have a model, with the area's mean `sample`."""
    if "mean_area_size" not in wide:
        return wide.iloc[:0]
    area = [*keys, *(key for key in CELL_KEYS if key in wide)]
    rows = wide.assign(sample=wide.groupby(area, dropna=False)["mean_area_size"].transform("first"))
    return rows.dropna(subset=["domain", "sample"])


def across_areas(wide: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A row for each scenario, estimate and estimator: over all areas, and over those in each class of `sample`."""
    rows = with_area_sizes(wide, keys)
    if rows.empty:
        return pd.DataFrame()
    classes = pd.cut(rows["sample"], _EDGES, right=False, labels=_CLASSES)
    names = [*keys, *(key for key in CELL_KEYS if key in rows and key != "domain"), "estimator"]
    parts = {ALL: rows} | ({name: rows[classes == name] for name in _CLASSES} if classes.nunique() > 1 else {})
    return pd.DataFrame(
        {name: own[name].iloc[0] for name in names} | {"sample": size} | _means(own)
        for size, part in parts.items()
        for _, own in part.groupby(names, dropna=False, sort=False)
    )


def _means(areas: pd.DataFrame) -> dict[str, Any]:
    """`mse_ratio` is the mean variance estimate over the mean MSE.

    The areas share one fit, so their errors are related. The mean of their MCSEs is the most that their mean's can be.
    """
    variances = [
        name.removeprefix("coverage_") for name in areas.dropna(axis=1, how="all") if name.startswith("coverage_")
    ]
    variance = preferred_variance(name for name in variances if not name.endswith("_mcse")) or ""
    blank = pd.Series(np.nan, areas.index)
    coverage, estimated = (areas.get(suffixed(each, variance), blank) for each in ("coverage", "mean_variance"))
    with_mcse = {
        "absolute_bias": (areas["bias"].abs(), areas["bias_mcse"]),
        "rmse": (areas["rmse"], areas["rmse_mcse"]),
        "mse": (areas["rmse"] ** 2, 2 * areas["rmse"] * areas["rmse_mcse"]),
        "coverage": (coverage, areas.get(suffixed("coverage", variance) + "_mcse", blank)),
    }
    means: dict[str, Any] = {"areas": int(areas["rmse"].count()), "failed": areas["failed"].sum()}
    for name, (values, mcses) in with_mcse.items():
        means |= {name: values.mean(), f"{name}_mcse": mcses.mean()}
    true = (areas["rmse"] ** 2)[estimated.notna()].mean()
    means["mark"] = mark_on(areas.iloc[0], variance) or ""
    return means | {"least_coverage": coverage.min(), "mse_ratio": estimated.mean() / true if true > 0 else np.nan}
