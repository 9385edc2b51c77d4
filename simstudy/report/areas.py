"""Small areas, summed up: accuracy by the size of an area's sample, and against the direct estimator."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.report.naming import coverages, estimate_name, listed, row_name, variance_of
from simstudy.report.page import Figure, Table, fixed, measured, significant
from simstudy.report.style import series
from simstudy.results.areas import ALL, across_areas, with_area_sizes
from simstudy.results.cells import CELL_KEYS
from simstudy.results.marks import beside

_MOST_ESTIMATES, _MOST_SERIES = 6, 8
_CAPTION = (
    "Means over the areas. In brackets is the most that each Monte Carlo standard error can be. The sample is an "
    "area's mean number of respondents. An estimator with no bias would show a |bias| of about {:.2g} times its RMSE. "
    "The MSE ratio is the estimated MSE over the true."
)


def _by_estimate(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    what = [key for key in CELL_KEYS if key in rows and key != "domain"]
    for _, own in rows.groupby(what, dropna=False, sort=False):
        by = f", by {own['breakdown'].iloc[0]}" if "breakdown" in own else ""
        yield estimate_name(own.iloc[0]) + by, own


def area_findings(wide: pd.DataFrame, keys: list[str]) -> list[str]:
    keys, lines = [key for key in keys if key not in CELL_KEYS], []
    rows = across_areas(wide, keys)
    for name, own in list(_by_estimate(rows[rows["sample"] == ALL]))[:_MOST_ESTIMATES] if len(rows) else ():
        best, *others = own.sort_values("rmse").to_dict("records")
        line = f"Over the {best['areas']:,} areas, {row_name(best, keys)} has the least mean RMSE for {name}: "
        line += significant(best["rmse"], 3)
        if others:
            rivals = [f"{significant(each['rmse'], 3)} for {row_name(each, keys)}" for each in others]
            line += f", against {listed(rivals, 4)}"
            line += ". The first two may tie" if others[0]["rmse"] - best["rmse"] < best["rmse_mcse"] else ""
        if pd.notna(best["coverage"]):
            line += f". The intervals of {row_name(best, keys)} cover {best['coverage']:.1f}% on average, "
            line += f"and {best['least_coverage']:.0f}% in the worst area"
        lines.append(f"{line}.")
    return lines


def area_tables(wide: pd.DataFrame, keys: list[str], replicates: int) -> list[Table]:
    keys, tables = [key for key in keys if key not in CELL_KEYS], []
    summary = across_areas(wide, keys)
    for number, (name, own) in enumerate(_by_estimate(summary) if len(summary) else (), 1):
        cells = [_row(row, keys) for row in own.to_dict("records")]
        caption = _CAPTION.format(np.sqrt(2 / np.pi / replicates))
        if own["failed"].any():
            caption += " An area counts only the replicates in which it has an estimate."
        tables.append(Table.of(f"areas_{number}", f"Across the areas: {name}", cells, len(keys) + 2, caption))
        tables[-1].in_terminal = number <= _MOST_ESTIMATES
    return tables


def _row(row: dict[Any, Any], keys: list[str]) -> dict[Any, Any]:
    cells: dict[Any, Any] = {key: row[key] for key in (*keys, "sample", "estimator")} | {
        "areas": fixed(row["areas"], 0)
    }
    cells |= {"|bias|": measured(row, "absolute_bias"), "RMSE": measured(row, "rmse")}
    return cells | {
        "coverage %": beside(measured(row, "coverage", 1), row["mark"] or None),
        "MSE ratio": fixed(row["mse_ratio"], 2),
    }


def area_figures(wide: pd.DataFrame, keys: list[str], confidence: float | None) -> list[Figure]:
    keys, figures = [key for key in keys if key not in CELL_KEYS], []
    rows = with_area_sizes(wide, keys)
    for number, (name, own) in enumerate(list(_by_estimate(rows))[:_MOST_ESTIMATES] if len(rows) else (), 1):
        caption = f"Each point is an area, for {name}. Below the diagonal, a model beats the direct estimator."
        figures.append(Figure(f"areas_{number}", caption, partial(_draw, own, keys, confidence), (11, 4.2)))
    return figures


def _draw(rows: pd.DataFrame, keys: list[str], confidence: float | None, figure: Any) -> None:
    """The direct estimator is the first that has no model of the areas."""
    direct = rows[rows["mean_area_size"].isna()]
    direct = direct[direct["estimator"] == direct["estimator"].iloc[0]] if len(direct) else direct
    by_size, covering, *against = figure.subplots(1, 3 if len(direct) else 2)
    for j, (_, line) in enumerate(list(rows.groupby([*keys, "estimator"], dropna=False, sort=False))[:_MOST_SERIES]):
        style = {"linestyle": "", "markersize": 3.5, "alpha": 0.75, **series(j)}
        by_size.plot(line["sample"], line["rmse"], label=row_name(line.iloc[0], keys), **style)
        if names := [name for name in coverages(line) if line[name].notna().any()]:
            covering.plot(line["sample"], line[names[0]], label=variance_of(names[0]), **style)
        if against and line["mean_area_size"].notna().all():
            pairs = line.merge(direct, on=[*keys, "domain"], suffixes=("", "_direct"))
            against[0].plot(pairs["rmse_direct"], pairs["rmse"], **style)
    by_size.set(xlabel="Respondents in the area", ylabel="RMSE", ylim=(0, None))
    covering.set(xlabel="Respondents in the area", ylabel="Coverage (%)")
    if rows["sample"].max() > 6 * rows["sample"].median() > 0:
        for axes in (by_size, covering):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
    if confidence:
        covering.axhline(100 * confidence, color="black", linewidth=0.8)
    for axes in against:
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
        axes.set(
            xlabel=f"RMSE of {direct['estimator'].iloc[0]}", ylabel="RMSE of the model", xlim=(0, None), ylim=(0, None)
        )
    figure.legend(*by_size.get_legend_handles_labels(), loc="outside upper center", ncols=4)
