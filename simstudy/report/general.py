"""The usual view of a study: its question and answer, its measures, and its failures."""

import dataclasses
import math
from typing import Any

import pandas as pd

from simstudy.core.errors import first_few
from simstudy.engine.schedule import Schedule
from simstudy.report import error_sources, gamma
from simstudy.report.answer import answers, worries
from simstudy.report.areas import area_findings, area_tables
from simstudy.report.domains import MANY_DOMAINS, summary_of_domains
from simstudy.report.gamma import totals
from simstudy.report.naming import (
    across_populations,
    domain_name,
    estimate_name,
    first_draw,
    is_change,
    is_repeated,
    keys_text,
    level,
    row_name,
    telling_apart,
    variance_of,
    varying,
    whole_population,
)
from simstudy.report.page import Page, Table, fixed, measured, significant
from simstudy.report.published import add_published
from simstudy.report.waves import at_last_wave, overlap_tables
from simstudy.results.areas import across_areas
from simstudy.results.cells import CELL_KEYS, suffixed
from simstudy.results.folder import slug
from simstudy.results.marks import beside, is_marked_biased, mark_on
from simstudy.results.measures import rests_on_few
from simstudy.results.results import Results
from simstudy.results.truth import marked

_SIZES = {"mean_size": "sample size", "mean_respondents": "respondents", "mean_cost": "cost"}
_WEIGHTS = {"mean_kish_factor": "Kish's factor", "mean_min_weight": "least weight", "mean_max_weight": "largest weight"}
_FLAGS = {
    "failed": "no estimate, so left out of every measure",
    "no_sample": "the design gave up",
    "no_variance": "left out of coverage only",
    **gamma.FLAGS,
    "not_in_population": "this draw of the population lacks the domain, or a level that the term compares",
    "part_failed": "the composite needs an estimate that failed, from an earlier wave or from the units that stayed",
    "too_few_areas": "too few areas, or units within them, responded for the model's parameters",
    "not_positive": "an answer has no log",
    "zero_area_variance": "the variance between areas was estimated at zero, so they get their synthetic values",
    "area_not_sampled": "the area had no respondent, and got its synthetic value",
    "no_direct_variance": "the area's direct estimate had no variance, so it got its synthetic value",
    "dropped_column": "a column was redundant",
    "empty_domain": "no unit of the domain was observed, which makes a total 0 and anything else fail",
}
_MOST_TERMINAL_ROWS, _FEW_WAVES = 250, 3
_OTHER_WAVES = " The report and summary.csv have every wave."


def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
    if not (results.summary["measure"] == "mean_area_size").any():
        return {}
    pooled = across_populations(results)
    areas = across_areas(pooled.wide(), [key for key in varying(pooled) if key not in CELL_KEYS])
    return {"areas": areas} if len(areas) else {}


def present(results: Results) -> Page:
    pooled = across_populations(results)
    wide, keys, config = pooled.wide(), varying(pooled), results.manifest["config"]
    title = "Simulation study" if config["name"] == "run" else f"Simulation study: {config['name']}"
    page = Page(title, notes=list(results.notes))
    # The mark goes with the figure into every table and finding.
    shown = wide.assign(estimator=wide["estimator"].map(lambda label: marked(label, results.notes)))
    shown["surveys"] = _surveys(results)
    if "rmse" in wide:
        page.findings += area_findings(at_last_wave(shown), keys) or answers(results, wide, at_last_wave(shown), keys)
        page.tables += area_tables(at_last_wave(shown), keys, int(shown["surveys"].max()))
        page.notes[:0] = worries(totals(shown), keys, config.get("confidence", 0.95))
    by_estimand = totals(shown).groupby("estimand", sort=False) if "estimand" in wide else [("", totals(shown))]
    for name, rows in by_estimand:
        if len(rows):
            page.tables += _tables_by_wave(
                suffixed("measures", slug(name)), rows, pooled.key_columns, _caption(results, rows)
            )
    page.tables += overlap_tables(wide, keys)
    page.tables += error_sources.tables(shown, keys)
    page.tables += _weights(at_last_wave(wide), keys)
    page.tables += gamma.tables(wide, keys)
    for table in page.tables:
        if len(table.cells) > _MOST_TERMINAL_ROWS and table.in_terminal:
            page.notes.append(f"The table of {table.name} has {len(table.hidden().cells):,} rows: see summary.csv.")
    if results.summary.query("measure == 'rmse_ratio' and replicates > 0")["value"].isna().any():
        page.notes.append("RMSE / reference is blank where the reference has no error, or no true value.")
    add_published(page, pooled, wide)
    add_heavy_tails(page, results)
    add_failures(page, results)
    return page


def _surveys(results: Results) -> pd.Series:
    """For each row of `wide`, the number of replicates that were tried on a population."""
    tried = dataclasses.replace(results, summary=results.summary.assign(value=results.summary["replicates"]))
    return across_populations(tried).wide(["failed"])["failed"]


def _caption(results: Results, rows: pd.DataFrame) -> str:
    used = results.summary.loc[results.summary["measure"] == "failed", "replicates"]
    count = f"{used.min():,} to {used.max():,}" if used.max() > used.min() else f"{used.min():,}"
    caption = (
        f"{count} replicates, with Monte Carlo standard errors in brackets. Each variance estimator has the coverage "
        f"of its {level(results)} and its own bias."
    )
    if "population_draw" in results.summary:
        caption = "Means over the draws of each population, with their standard errors in brackets."
    if rows.filter(like="marked_").notna().any(axis=None):
        caption += " A word in square brackets marks what is known not to hold, and a note gives the reason."
    return caption


def _tables_by_wave(name: str, rows: pd.DataFrame, key_columns: list[str], caption: str) -> list[Table]:
    """The level and each change have tables of their own. Of many waves, the terminal shows the last."""
    if not is_repeated(rows):
        return _tables_of(name, rows, key_columns, caption)
    tables = []
    for lag, own in rows.groupby(rows["change"].fillna(0)) if "change" in rows else [(0, rows)]:
        own_name = f"{name}_change_{lag}" if lag else name
        if own["wave"].nunique() <= _FEW_WAVES:
            tables += _tables_of(own_name, own, key_columns, caption)
        else:
            tables += _tables_of(f"{own_name}_last", at_last_wave(own), key_columns, caption + _OTHER_WAVES)
            tables.append(_measures(own, key_columns, own_name, caption).hidden())
    return tables


def _tables_of(name: str, rows: pd.DataFrame, key_columns: list[str], caption: str) -> list[Table]:
    """Many domains get a summary, and their own rows stay out of the terminal."""
    every_row = _measures(rows, key_columns, name, caption)
    if "domain" not in rows or rows["domain"].nunique() <= MANY_DOMAINS or "rmse" not in rows:
        return [every_row]
    whole = _measures(whole_population(rows), key_columns, f"{name}_overall", caption)
    every_row.title += ", in every domain"
    # A change has no relative error, and small areas have their own summary.
    if is_change(rows.iloc[0]) or ("mean_area_size" in rows and rows["mean_area_size"].notna().any()):
        return [whole, every_row.hidden()]
    return [whole, summary_of_domains(rows, key_columns, f"{name}_domains"), every_row.hidden()]


def _measures(rows: pd.DataFrame, key_columns: list[str], name: str, caption: str) -> Table:
    """With estimands, the rows of one variable and domain stand together."""
    keys = telling_apart(rows, key_columns)
    own = [key for key in keys if key in CELL_KEYS]
    if own:
        keys = own + [key for key in keys if key not in own]
        rows = rows.iloc[rows.groupby(own, dropna=False, sort=False).ngroup().argsort(kind="stable")]
    filled = rows.dropna(axis=1, how="all")
    records = rows[[column for column in rows if column in filled or column in keys]].to_dict("records")
    cells = [_row(row, keys) for row in records]
    title = _title(rows.iloc[0], [key for key in key_columns if key not in keys])
    if "estimand" in rows and "target" in rows and len({row["true value"] for row in cells}) == 1:
        title += f". Its true value is {cells[0]['true value']}"
        cells = [{name: text for name, text in row.items() if name != "true value"} for row in cells]
    return Table.of(name, title, cells, len(keys) + 1, caption)


def _title(row: pd.Series, constant_keys: list[str]) -> str:
    """It has what a table needs when it stands alone in a paper."""
    what = "Accuracy of the estimators"
    if "estimand" in row:
        is_one = "variable" in constant_keys
        named = row[[key for key in constant_keys if key in CELL_KEYS]]
        if not is_one:
            named = named[named.index.isin(["wave", "change"])].to_dict() | {
                "estimand": row["estimand"],
                "variable": "each variable",
            }
        what = estimate_name({"wave": None, **named} if "wave" in row else named).replace("the", "The", 1)
    shown: list[str] = [key for key in ("design", "n") if key in constant_keys]
    shown += ["strategy"] if "strategy" in constant_keys and row["strategy"] in ("A", "C", "D") else []
    return ", at ".join(filter(None, [what, keys_text(row, shown)]))


def _row(row: dict[str, Any], keys: list[str]) -> dict[Any, Any]:
    out: dict[Any, Any] = {key: row[key] for key in (*keys, "estimator")}
    if "domain" in out:
        out["domain"] = domain_name(out["domain"])
    if "estimand" in row:
        out["true value"] = significant(row.get("target"))
    else:
        out["bias"] = measured(row, "bias")
    title, bias = (
        ("bias", measured(row, "bias"))
        if is_change(row)
        else ("relative bias %", measured(row, "relative_bias", 2, 100))
    )
    out |= {title: beside(bias, "biased" if is_marked_biased(row) else None), "RMSE": measured(row, "rmse")}
    if "estimand" in row and not is_change(row):
        out["relative RMSE %"] = measured(row, "rmse", 2, 100 / abs(row.get("target") or math.nan))
    if "rmse_ratio" in row:
        out["RMSE / reference"] = measured(row, "rmse_ratio", 3)
    for name in row:
        if name.startswith("coverage") and not name.endswith("_mcse"):
            variance = variance_of(name)
            out[variance or "total", "coverage %"] = beside(measured(row, name, 1), mark_on(row, variance))
            if (bias_name := suffixed("variance_bias", variance)) in row:
                out[variance or "total", "variance bias %"] = measured(row, bias_name, 0, 100)
    return out | {title: measured(row, name) for name, title in _SIZES.items() if name in row and "estimand" not in row}


def _weights(wide: pd.DataFrame, keys: list[str]) -> list[Table]:
    """The sizes and the weights, which are the same for every estimand."""
    titles = (_SIZES if "estimand" in wide else {}) | _WEIGHTS
    titles = {name: title for name, title in titles.items() if name in wide}
    keys = [*(key for key in keys if key not in CELL_KEYS), "estimator"]
    rows = wide.dropna(subset=list(titles), how="all").drop_duplicates(keys).to_dict("records") if titles else []
    cells = [
        {key: row[key] for key in keys} | {title: measured(row, name) for name, title in titles.items()} for row in rows
    ]
    return (
        [Table.of("weights", "The sample and its weights: means over the replicates", cells, len(keys))]
        if cells
        else []
    )


def add_heavy_tails(page: Page, results: Results) -> None:
    rows = first_draw(results).summary.query("measure == 'rmse'")
    few = rows[rests_on_few(rows["value"], rows["mcse"], rows["replicates"])]
    if len(few):
        keys = [key for key in varying(results) if key in few]
        names = first_few((f"({row_name(row, keys)})" for row in few.to_dict("records")), 3)
        page.notes.append(
            f"Warning: a few replicates carry most of the RMSE in {len(few):,} of {len(rows):,} rows: {names}. "
            "There the RMSE and its MCSE are both uncertain, and tend to be too low. Use more replicates."
        )


def add_failures(page: Page, results: Results) -> None:
    """Say how many replicates failed, and why. Of an estimator's many estimates, the worst is shown."""
    summary = results.summary
    kinds = summary["measure"].replace(r"^no_variance.*", "no_variance", regex=True)
    bad = summary[kinds.isin([*_FLAGS, *results.manifest.get("causes", [])]) & (summary["value"] > 0)]
    if bad.empty:
        page.notes.append("No replicate failed.")
        return
    keys = varying(results)
    bad = bad.sort_values("value", ascending=False, kind="stable")
    bad = bad.drop_duplicates([*(key for key in keys if key not in CELL_KEYS), "estimator", "measure"])
    rows = [
        {key: row[key] for key in (*keys, "estimator")}
        | {"what": row["measure"], "replicates": fixed(row["value"], 0), "of": fixed(row["replicates"], 0)}
        for row in bad.head(40).to_dict("records")
    ]
    caption = " ".join(f"{name}: {meaning}." for name, meaning in _FLAGS.items() if name in set(kinds[bad.index]))
    if set(keys) & set(CELL_KEYS):
        caption += " Each count is for the estimate that has the most."
    if len(bad) > 40:
        caption += f" These are the largest 40 of {len(bad):,} counts."
    page.tables.append(Table.of("failures", "Failed and flagged replicates", rows, len(keys) + 2, caption))
    page.notes.append("Warning: some replicates failed or were flagged; a table lists them.")
