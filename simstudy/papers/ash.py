"""Ash's Table 5, and the same table for the estimators that the paper derives."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.engine.schedule import Schedule
from simstudy.papers.cells import mark, paper_page, published
from simstudy.papers.verdict import judge
from simstudy.report.general import first_draw
from simstudy.report.page import Page, Table, fixed, significant
from simstudy.results.results import Results

# Each optimal case, and the calibration case that has the same information.
COUNTERPARTS = {
    "1a": "A2", "1b": "B2", "1c": "A4", "1d_x1x2": "C1", "1d_x1": "C2", "1d_x2": "C3",
    "2a": None, "2b": None, "2c": "A1", "2d": "B1", "2e": "A3",
}  # fmt: skip
_KEYS = ["population", "estimator", "measure"]
_REPLICATES = 100_000
_COLUMNS = {
    "variance": "SimVar",
    "mean_variance": "Est Var",
    "mean_variance_phase1": "Est VE",
    "mean_variance_phase2": "Est EV",
}


def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
    summary = results.summary
    if "n1" in summary:
        summary = summary[(summary["design"] == "two_phase") & (summary["n1"] == 500) & (summary["n"] == 200)]
    comparison = judge(published("ash"), summary if "n1" in summary else summary[:0], _KEYS, _REPLICATES, 0.005e6)
    cell = (comparison[_KEYS] == ["es_2", "half_centred_1d_x1", "mean_variance"]).all(axis=1)
    mark(comparison, cell, "misprint", "The printed 14.58 million should be 13.58, the sum of its two parts.")
    return {"comparison": comparison}


def present(results: Results) -> Page:
    return paper_page("ash", results, _KEYS, partial(_lay_out, results))


def _lay_out(results: Results, page: Page) -> None:
    wide, comparison = first_draw(results).wide(list(_COLUMNS)), results.tables["comparison"]
    if len(comparison):
        distance = np.sqrt(np.mean(np.log(comparison["value"] / comparison["published"]) ** 2))
        page.findings.append(
            f"On the first population, the RMS log difference from the printed table is {distance:.3f}."
        )
    page.findings.append(
        "The printed opt rows fit the half_centred estimators, not the ones that the paper derives. "
        "Use the optimal estimators of the second table."
    )
    in_millions = wide["population"].str.startswith("es_").all()
    relative = (100 * wide["variance_mcse"] / wide["variance"]).median()
    caption = (
        f"{'In millions. ' * bool(in_millions)}SimVar is the variance over "
        f"{results.manifest['replicates']:,} replicates, "
        f"with a median MCSE of {relative:.2f}%. The others are the means of the total, first-phase and "
        "second-phase variance estimates."
    )
    printed: list[tuple[str, str, str, str]] = [("0", "C4", "", "ht")]
    derived = printed.copy()
    for case, counterpart in COUNTERPARTS.items():
        printed.append((case, counterpart or "n/a", "opt", f"half_centred_{case}"))
        printed += [("", "", "cal", f"calibration_{counterpart}")] * bool(counterpart)
        derived.append((case, counterpart or "n/a", "opt", f"optimal_{case}"))
    known = {name for *_, name in printed + derived}
    derived += [("", "", name, name) for name in wide["estimator"].unique() if name not in known]
    for stem, title, layout in (
        ("table_5", "Table 5. Variances, with the half-centred estimators as opt", printed),
        ("table_5_derived", "Beside Table 5: the optimal estimators as the paper derives them", derived),
    ):
        for end, prefix in (("", ""), ("_mcse", "Monte Carlo standard errors for: ")):
            table = Table.of(
                stem + end, prefix + title, _rows(wide, layout, end, in_millions), 3, "" if end else caption
            )
            page.tables += [table.hidden() if end else table] * bool(len(table.cells))


def _rows(
    wide: pd.DataFrame, layout: list[tuple[str, str, str, str]], end: str, in_millions: bool
) -> list[dict[Any, Any]]:
    others = [key for key in ("design", "n1", "n") if key in wide and wide[key].nunique() > 1]
    out = []
    for case, counterpart, kind, name in layout:
        cells: dict[Any, Any] = {}
        for row in wide[wide["estimator"] == name].to_dict("records"):
            group = " ".join(str(row[key]) for key in ("population", *others))
            for measure, title in _COLUMNS.items():
                value = row[measure + end]
                cells[group, title] = fixed(value / 1e6, 4 if end else 2) if in_millions else significant(value)
        out += [{"case": case, "E&S": counterpart, "kind": kind} | cells] * bool(cells)
    return out
