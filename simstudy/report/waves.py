"""A repeated survey: its overlap and burden, and its accuracy from wave to wave."""

from functools import partial
from typing import Any

import pandas as pd

from simstudy.report.naming import estimate_name, is_repeated, row_name, whole_population
from simstudy.report.page import Figure, Table, fixed, measured
from simstudy.report.style import series
from simstudy.results.cells import CELL_KEYS
from simstudy.results.tally import Z95

_MOST_FIGURES, _MOST_PANELS, _MOST_LINES = 4, 3, 8


def at_last_wave(wide: pd.DataFrame) -> pd.DataFrame:
    """By then a panel has aged and a composite has settled. A survey of one wave keeps its rows."""
    if not is_repeated(wide):
        return wide
    populations = [key for key in wide if str(key).partition(".")[0] == "population"]
    last = wide.groupby(populations, dropna=False)["wave"].transform("max")
    return wide[(wide["wave"] == last).fillna(True) | wide["wave"].isna()]


def overlap_tables(wide: pd.DataFrame, keys: list[str]) -> list[Table]:
    if not is_repeated(wide):
        return []
    keys, rows = [key for key in keys if key not in CELL_KEYS], at_last_wave(wide).dropna(subset="mean_times_asked")
    rows = rows.assign(lag=rows["change"].clip(lower=1) if "change" in rows else 1)
    cells = []
    for _, own in rows.groupby(keys, dropna=False, sort=False) if keys else [("", rows)]:
        first = own.iloc[0]
        row: dict[Any, Any] = {key: first[key] for key in keys} | {"units": fixed(first["mean_size"], 0)}
        for each in own.drop_duplicates("lag").sort_values("lag").to_dict("records"):
            title = f"{each['lag']} wave{'s' if each['lag'] > 1 else ''} ago"
            row["% also asked", title] = measured(each, "mean_overlap", 1, 100 / each["mean_size"])
        row["times asked", "mean"] = measured(first, "mean_times_asked", 2)
        cells.append(row | {("times asked", "most"): measured(first, "mean_most_times_asked", 1)})
    caption = (
        "The units and their overlap are those of the last wave. Times asked are over all waves, for a unit that is "
        "asked at all."
    )
    return [Table.of("overlap", "Overlap and burden", cells, len(keys), caption)]


def wave_figures(wide: pd.DataFrame, keys: list[str]) -> list[Figure]:
    """One for each estimand and variable, with a panel for its level and for each change."""
    if not is_repeated(wide):
        return []
    rows = whole_population(wide).dropna(subset=["wave", "rmse"])
    if rows["wave"].nunique() < 2:
        return []
    rows = rows if "change" in rows else rows.assign(change=0)
    what = [key for key in CELL_KEYS if key in rows and key not in ("wave", "change")]
    figures, others = [], [key for key in keys if key not in CELL_KEYS]
    for number, (_, own) in enumerate(list(rows.groupby(what, dropna=False, sort=False))[:_MOST_FIGURES], 1):
        caption = (
            f"RMSE by wave for {estimate_name(own.iloc[0][what])} and any change in it, with 95% Monte Carlo intervals."
        )
        if own.groupby([*others, "estimator"], dropna=False).ngroups > _MOST_LINES:
            caption += f" The first {_MOST_LINES} choices are drawn."
        figures.append(Figure(f"waves_{number}", caption, partial(_draw, own, others), (10, 4.2)))
    return figures


def _draw(rows: pd.DataFrame, keys: list[str], figure: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    lags = sorted(rows["change"].unique())[:_MOST_PANELS]
    panels = figure.subplots(1, len(lags), squeeze=False)[0]
    lines = [line for _, line in rows.groupby([*keys, "estimator"], dropna=False, sort=False)][:_MOST_LINES]
    for axes, lag in zip(panels, lags, strict=True):
        for j, line in enumerate(lines):
            own, label = line[line["change"] == lag], row_name(line.iloc[0], keys)
            axes.errorbar(own["wave"], own["rmse"], yerr=Z95 * own["rmse_mcse"], label=label, **series(j))
        axes.set(xlabel="Wave", title=f"Change over {lag} wave{'s' if lag > 1 else ''}" if lag else "Level")
        axes.set_ylim(0, 1.12 * rows.loc[rows["change"] == lag, "rmse"].max() or None)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panels[0].set(ylabel="Root mean square error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(len(lines), 3))
