"""The usual view of a study: its best result, its measures, and its failures."""

import dataclasses
from typing import Any

import pandas as pd

from simstudy.engine.schedule import Schedule
from simstudy.report.page import Page, Table, fixed, label, measured
from simstudy.results.cells import describe
from simstudy.results.results import Results

_FORCED = {
    "forced_to_1": "forced to fallback",
    "forced_to_3": "forced to upper limit",
    "negative_after_rounding": "negative after rounding",
    "not_settled": "not settled",
    "fell_back": "no fit",
}
_MOST_TERMINAL_ROWS = 250


def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
    return {}


def across_populations(results: Results) -> Results:
    """With several draws of a population, each measure's mean over them and that mean's standard error."""
    if "population_draw" not in results.summary:
        return results
    keys = [key for key in results.key_columns if key != "population_draw"]
    groups = results.summary.groupby([*keys, "estimator", "measure"], dropna=False, sort=False)
    summary = groups.agg(
        value=("value", "mean"),
        mcse=("value", "sem"),
        one=("mcse", "first"),
        replicates=("replicates", "sum"),
    )
    summary["mcse"] = summary["mcse"].fillna(summary.pop("one"))
    return dataclasses.replace(results, summary=summary.reset_index())


def first_draw(results: Results) -> Results:
    if "population_draw" not in results.summary:
        return results
    summary = results.summary[results.summary["population_draw"] == 0].drop(columns="population_draw")
    return dataclasses.replace(results, summary=summary)


def varying(results: Results) -> list[str]:
    return [key for key in results.key_columns if results.summary[key].nunique(dropna=False) > 1 and key != "n2"]


def keys_text(row: Any, keys: list[str]) -> str:
    return describe({key: label(row[key]) or None for key in keys})


def totals(wide: pd.DataFrame) -> pd.DataFrame:
    """The rows of the wide summary that are not estimates of γ."""
    return wide[wide["forced_to_1"].isna()] if "forced_to_1" in wide else wide


def like_with_like(wide: pd.DataFrame) -> Any:
    """Groups of rows whose RMSEs can be compared: the same population, n and target."""
    keys = [key for key in wide if key in ("population", "n", "target") or str(key).startswith("population.")]
    return totals(wide).dropna(subset="rmse").groupby(keys, dropna=False, sort=False)


def present(results: Results) -> Page:
    pooled = across_populations(results)
    wide, keys = pooled.wide(), varying(pooled)
    page = Page(f"Simulation study: {results.manifest['config']['name']}", notes=list(results.notes))
    used = results.summary.loc[results.summary["measure"] == "failed", "replicates"]
    count = f"{used.min():,}" + f" to {used.max():,}" * bool(used.max() > used.min())
    same = keys_text(wide.iloc[0], [key for key in pooled.key_columns if key not in keys])
    caption = "Monte Carlo standard errors are in brackets. Coverage is that of 95% intervals, by variance estimator."
    if pooled is not results:
        caption = "Means over the draws of each population, with their standard errors in brackets."
    rows = [_row(row, keys) for row in totals(wide).to_dict("records")]
    if rows:
        page.tables.append(Table.of("measures", f"{same} ({count} replicates)".strip(), rows, len(keys) + 1, caption))
    if "forced_to_1" in wide:
        rows = [_gamma_row(row, keys) for row in wide.dropna(subset="forced_to_1").to_dict("records")]
        page.tables.append(Table.of("gamma", "Estimates of γ, and counts of replicates", rows, len(keys) + 1))
    for table in page.tables:
        if len(table.cells) > _MOST_TERMINAL_ROWS:
            page.notes.append(f"The table of {table.name} has {len(table.hidden().cells):,} rows: see summary.parquet.")
    if "rmse" in wide:
        for _, group in list(like_with_like(wide))[:8]:
            best = group.loc[group["rmse"].idxmin()]
            lead = "The lowest RMSE" if len(group) > 1 else "The RMSE"
            where = keys_text(best, [key for key in keys if group[key].nunique(dropna=False) == 1])
            how = keys_text(best, [key for key in keys if group[key].nunique(dropna=False) > 1])
            page.findings.append(
                f"{lead}{' at ' + where if where else ''} is {measured(best, 'rmse')}, "
                f"from {best['estimator']}{' with ' + how if how else ''}."
            )
    add_failures(page, results)
    return page


def _row(row: dict[str, Any], keys: list[str]) -> dict[Any, Any]:
    out: dict[Any, Any] = {key: row[key] for key in (*keys, "estimator")}
    out |= {"bias": measured(row, "bias"), "relative bias %": measured(row, "relative_bias", 2, 100)}
    out["RMSE"] = measured(row, "rmse")
    if "rmse_ratio" in row:
        out["RMSE / reference"] = measured(row, "rmse_ratio", 3)
    for name in row:
        if name.startswith("coverage") and not name.endswith("_mcse"):
            out["coverage %", name.removeprefix("coverage").lstrip("_") or "total"] = measured(row, name, 1)
    if "mean_cost" in row:
        out["cost"] = measured(row, "mean_cost")
    return out


def _gamma_row(row: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    out = {key: row[key] for key in (*keys, "estimator")} | {"mean": measured(row, "mean", 3)}
    if pd.notna(row.get("rmse")):
        out["RMSE"] = measured(row, "rmse", 3)
    return out | {title: measured(row, name, 0) for name, title in _FORCED.items() if name in row}


def add_failures(page: Page, results: Results) -> None:
    """Say how many replicates failed, and where."""
    summary = results.summary
    kinds = summary["measure"].str.fullmatch("failed|no_sample|no_variance.*|fell_back|dropped_column")
    bad = summary[kinds & (summary["value"] > 0)]
    if bad.empty:
        page.notes.append("No replicate failed.")
        return
    keys = varying(results)
    rows = [
        {key: row[key] for key in (*keys, "estimator")}
        | {"what": row["measure"], "replicates": fixed(row["value"], 0), "of": fixed(row["replicates"], 0)}
        for row in bad.sort_values("value", ascending=False, kind="stable").head(40).to_dict("records")
    ]
    caption = (
        "failed: no estimate, so left out of every measure. no_sample: the design gave up. no_variance: left out "
        "of coverage only. fell_back: γ could not be fitted. dropped_column: a column was redundant."
        + f" These are the largest 40 of {len(bad):,} counts."
        * (len(bad) > 40)
    )
    page.tables.append(Table.of("failures", "Failed and flagged replicates", rows, len(keys) + 2, caption))
    page.notes.append("Warning: some replicates failed or were flagged; a table lists them.")
