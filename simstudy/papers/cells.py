"""The published cells, which are only ever compared with, and the verdict on them."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from simstudy.papers.verdict import LEAST_DRAWS, LEVEL, tally
from simstudy.report.general import add_failures
from simstudy.report.page import Page, Table, significant
from simstudy.results.results import Results

TITLES = {
    "henry_valliant": "Henry and Valliant, Comparing Strategies To Estimate a Measure of Heteroscedasticity",
    "ash": "Ash, Optimal Estimators for Two-Phase Sample Designs",
    "kareem": (
        "Kareem and others, Moving Average Stratification Algorithm for Strata Boundary Determination in "
        "Skewed Populations"
    ),
    "casady_lepkowski": "Casady and Lepkowski, Optimal Allocation for Stratified Telephone Survey Designs",
    "zaino": "Zaino, Sample Size Selection for a Class of Ratio Estimates: Brand Share Estimation",
}


def published(paper: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("published") / f"{paper}.csv")


def mark(comparison: pd.DataFrame, cells: pd.Series, verdict: str, note: str) -> None:
    comparison.loc[cells, ["verdict", "note"]] = verdict, note


def paper_page(paper: str, results: Results, keys: list[str], lay_out: Callable[[Page], None]) -> Page:
    """A paper's own tables, then the verdict and the cells that do not agree, each named by `keys`."""
    page, comparison = Page(TITLES[paper], notes=list(results.notes)), results.tables["comparison"]
    page.findings.append(tally(comparison) if len(comparison) else "No printed cell matches these scenarios.")
    if "populations" in comparison and len(comparison):
        draws = comparison["populations"].max()
        if draws < LEAST_DRAWS:
            page.findings[0] += (
                " A verdict needs the spread between populations: add population_draws=8, or run simstudy "
                f"tables {paper}."
            )
        else:
            page.findings[0] += (
                f" A cell agrees if it lies in the {LEVEL:.0%} prediction interval from {draws} generated populations, "
                f"so about {(1 - LEVEL) * len(comparison):.0f} would disagree by chance."
            )
    lay_out(page)
    odd = comparison[comparison["verdict"].isin(["disagrees", "misprint"])].to_dict("records")
    if odd:
        figures = {"printed": "published", "ours": "value", "from": "low", "to": "high"}
        rows = [
            {key: row[key] for key in keys}
            | {title: significant(row[name]) for title, name in figures.items()}
            | {"verdict": row["verdict"]}
            for row in odd
        ]
        notes = " ".join(dict.fromkeys(row["note"] for row in odd if row["note"]))
        caption = f"From and to bound the values that agree. {notes}".strip()
        page.tables.append(
            Table.of("verdicts", "Printed cells that disagree or are misprints", rows, len(keys), caption)
        )
    add_failures(page, results)
    return page
