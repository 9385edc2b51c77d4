"""The plots that any study gets: intervals, a zip plot, and curves over a swept key."""

import textwrap
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.report.areas import area_figures
from simstudy.report.domains import domain_figures
from simstudy.report.gamma import totals
from simstudy.report.naming import (
    across_populations,
    coverages,
    estimate_name,
    first_draw,
    level,
    levels,
    like_with_like,
    row_name,
    scenario_name,
    variance_of,
    varying,
    whole_population,
)
from simstudy.report.page import Figure
from simstudy.report.style import COLOURS, plain_log, series
from simstudy.report.waves import at_last_wave, wave_figures
from simstudy.results.cells import CELL_KEYS, ROUNDING, suffixed
from simstudy.results.marks import mark_on
from simstudy.results.results import Results
from simstudy.results.tally import Z95, normal_critical

_MOST_ROWS, _MOST_PANELS, _MOST_LINES, _MOST_LETTERS, _ZIP_REPLICATES = 30, 4, 8, 70, 1000


def general_figures(results: Results) -> list[Figure]:
    pooled = across_populations(results)
    wide, keys = pooled.wide(), varying(pooled)
    if "rmse" not in wide or totals(wide)["rmse"].isna().all():
        return []
    confidence = results.manifest["config"].get("confidence", 0.95)
    of_waves, wide = wave_figures(wide, keys), at_last_wave(wide)
    of_domains, figures = domain_figures(levels(wide), keys, confidence), []
    of_areas, wide = area_figures(wide, keys, confidence), whole_population(wide)
    keys = [key for key in keys if wide[key].nunique(dropna=False) > 1]
    groups = [group for _, group in like_with_like(wide)]
    if max(map(len, groups)) == 1 and not set(keys) & set(CELL_KEYS):
        groups = [pd.concat(groups)]
    for number, group in enumerate(groups[:_MOST_PANELS], 1):
        own = [key for key in keys if group[key].nunique(dropna=False) > 1]
        rows = group.sort_values("rmse").head(_MOST_ROWS)
        where = scenario_name(rows.iloc[0], [key for key in keys if key not in (*own, *CELL_KEYS)])
        what = estimate_name(rows.iloc[0])
        caption = f"Bias, RMSE and coverage{' for ' + what if what else ''}{' at ' + where if where else ''}. "
        caption += "The most accurate is at the top, and each bar is a 95% Monte Carlo interval."
        caption += f" The best {len(rows)} of {len(group)} are shown." * (len(rows) < len(group))
        caption += f" Only the first {_MOST_PANELS} of {len(groups)} such groups are drawn." * (
            number == _MOST_PANELS < len(groups)
        )
        draw, size = partial(_intervals, rows, own, confidence), (10, 1.5 + 0.3 * len(rows))
        figures.append(Figure(f"intervals_{number}", caption + _as_given(results), draw, size))
    numeric = [key for key in keys if pd.api.types.is_any_real_numeric_dtype(wide[key]) and wide[key].notna().all()]
    own_keys = [key for key in keys if key in CELL_KEYS]
    if own_keys:
        wide = wide[wide.groupby(own_keys, dropna=False, sort=False).ngroup() == 0]
    curves: list[Figure] = []
    for key in [key for key in numeric if key not in own_keys][:3]:
        others = [other for other in keys if other != key]
        caption = (
            f"RMSE against {key}, with 95% Monte Carlo intervals, for up to {_MOST_LINES} of the best combinations."
        )
        draw = partial(_curves, totals(wide), key, others)
        if wide.groupby([*others, "estimator"], dropna=False)["rmse"].count().max() > 1:
            curves.append(
                Figure(f"curve_{len(of_domains) + len(figures) + len(curves)}", caption + _as_given(results), draw)
            )
    # The first is the one that shows the answer. A plot of a single row shows less than one of its domains.
    has_one_row = max(map(len, groups)) == 1
    leading = [*curves, *of_domains, *figures] if has_one_row else [*curves, *figures, *of_domains]
    return of_areas + of_waves + leading + _zip_figures(results)


def _intervals(rows: pd.DataFrame, keys: list[str], confidence: float | None, figure: Any) -> None:
    names, places = coverages(rows), np.arange(len(rows))
    bias, rmse, *coverage = figure.subplots(1, 3 if names else 2, sharey=True)
    for axes, measure, title in ((bias, "bias", "Bias"), (rmse, "rmse", "RMSE")):
        axes.errorbar(rows[measure], places, xerr=Z95 * rows[f"{measure}_mcse"], linestyle="", **series(0))
        axes.set_xlabel(title)
        axes.locator_params(axis="x", nbins=4)
    bias.axvline(0, color="black", linewidth=0.8)
    rmse.set_xlim(left=0)
    bias.set_yticks(places, [_short_name(row, keys) for row in rows.to_dict("records")])
    bias.set_ylim(len(rows) - 0.5, -0.5)
    if names:
        _coverages(coverage[0], rows, names, confidence)
        figure.legend(loc="outside upper right", ncols=len(names), title="Variance estimator, for coverage")


def _coverages(coverage: Any, rows: pd.DataFrame, names: list[str], confidence: float | None) -> None:
    places = np.arange(len(rows))
    for j, name in enumerate(names):
        offset = 0.25 * (j - (len(names) - 1) / 2)
        title = variance_of(name) or "total"
        coverage.errorbar(
            rows[name],
            places + offset,
            xerr=Z95 * rows[f"{name}_mcse"],
            linestyle="",
            label=title,
            **series(j),
        )
        for row, place in zip(rows.to_dict("records"), places + offset, strict=True):
            if mark := mark_on(row, variance_of(name)):
                point = (row[name], place)
                coverage.annotate(mark, point, (0, 3), textcoords="offset points", ha="center", fontsize="x-small")
    if confidence:
        coverage.axvline(100 * confidence, color="black", linewidth=0.8)
    coverage.set_xlabel("Coverage (%)")


def _short_name(row: dict[Any, Any], keys: list[str]) -> str:
    """A long name takes two lines. Nothing is cut, as the end may be all that tells two rows apart."""
    name = row_name(row, keys)
    return textwrap.fill(name, max(_MOST_LETTERS, len(name) // 2 + 10))


def _as_given(results: Results) -> str:
    return " This is for y as given, and so has its luck." if results.manifest["config"].get("redraw") else ""


def _curves(wide: pd.DataFrame, key: str, others: list[str], figure: Any) -> None:
    axes = figure.subplots()
    lines = [line.sort_values(key) for _, line in wide.groupby([*others, "estimator"], dropna=False, sort=False)]
    for j, line in enumerate(sorted(lines, key=lambda line: (-len(line), line["rmse"].mean()))[:_MOST_LINES]):
        axes.errorbar(
            line[key],
            line["rmse"],
            yerr=Z95 * line["rmse_mcse"],
            label=row_name(line.iloc[0], others),
            **series(j),
        )
    if key == "n" and (wide["rmse"] > 0).all():
        axes.set(xscale="log", yscale="log")
        plain_log(axes.xaxis)
        plain_log(axes.yaxis)
    axes.set(xlabel="Sample size n" if key == "n" else key, ylabel="Root mean square error")
    figure.legend(loc="outside right upper")


def _zip_figures(results: Results) -> list[Figure]:
    """For the best estimator of the first group, and the worst coverages there."""
    confidence = results.manifest["config"].get("confidence", 0.95)
    if not (results.has_replicates() and confidence):
        return []
    first = first_draw(results)
    group = next(iter(like_with_like(at_last_wave(first.wide()))))[1]
    names = coverages(group)
    if not names:
        return []
    group = group.dropna(subset=names, how="all")
    order = [group["rmse"].idxmin(), *group[names].min(axis=1).sort_values().index]
    chosen = group.loc[list(dict.fromkeys(order))[:3]].to_dict("records")
    keys = varying(first)

    def draw(figure: Any) -> None:
        kept: list[list[pd.DataFrame]] = [[] for _ in chosen]
        for batch in results.batches(_ZIP_REPLICATES):
            if "population_draw" in results.summary:
                batch = batch[batch["population_draw"] == 0]
            for row, pieces in zip(chosen, kept, strict=True):
                rows = batch[batch["estimator"] == row["estimator"]]
                for key in (key for key in keys if key in rows and key != "population_draw"):
                    rows = rows[rows[key].isna() if pd.isna(row[key]) else rows[key].isin([row[key]])]
                pieces.append(rows)
        panels = figure.subplots(1, len(chosen), sharey=True, squeeze=False)[0]
        for axes, row, pieces in zip(panels, chosen, kept, strict=True):
            name = min((c for c in names if pd.notna(row[c])), key=row.get).removeprefix("coverage").lstrip("_")
            _zip(axes, pd.concat(pieces).head(_ZIP_REPLICATES), name, row["target"], confidence)
            axes.set_title(textwrap.fill(row_name(row, keys) + f" ({name or 'total'})", 40))
        panels[0].set_ylabel("Centile of the distance from the truth")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)

    caption = (
        f"Zip plot: the {level(results)} of up to {_ZIP_REPLICATES:,} replicates, ranked by how far they are from the "
        "truth. Misses should start at the dashed line. Shown: the lowest RMSE, then the poorest coverages."
    )
    return [Figure("zip", caption + _as_given(results), draw, (10, 4.4))]


def _ends(rows: pd.DataFrame, name: str, confidence: float) -> tuple[pd.Series, pd.Series]:
    """Each replicate's interval of this name, or NaN."""
    low, high = suffixed("low", name), suffixed("high", name)
    if low in rows and rows[low].notna().any():
        return rows[low], rows[high]
    variance = rows[suffixed("variance", name)]
    half = rows.get("critical_value", normal_critical(confidence)) * np.sqrt(variance.where(variance >= 0))
    return rows["estimate"] - half, rows["estimate"] + half


def _zip(axes: Any, rows: pd.DataFrame, name: str, target: float, confidence: float) -> None:
    low, high = (end - rows.get("target", target) for end in _ends(rows, name, confidence))
    low, high = low[low <= high].to_numpy(), high[low <= high].to_numpy()
    distance = np.abs(low + high) / (high - low + 2 * ROUNDING * abs(target) + 1e-300)
    centile = 100 * (distance.argsort().argsort() + 1) / max(len(low), 1)
    for picked, colour, title in (
        (distance <= 1, COLOURS[5], "covers the truth"),
        (distance > 1, COLOURS[1], "misses"),
    ):
        axes.hlines(centile[picked], low[picked], high[picked], colour, linewidth=0.6, label=title)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.axhline(100 * confidence, color="black", linewidth=0.8, linestyle="--")
    axes.set_xlabel("Interval less the true value")
    axes.locator_params(axis="x", nbins=4)
