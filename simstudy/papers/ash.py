"""Ash's Table 5, and the same table for the estimators that the paper derives."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.engine.schedule import Schedule
from simstudy.papers.cells import mark, paper_page, published
from simstudy.papers.contrasts import judge_contrasts
from simstudy.papers.verdict import judge
from simstudy.report.naming import first_draw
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


_QUESTIONS = [
    ("Q2", "x1 known at all levels, against none", "1a", "ht"),
    ("Q2", "x1 overall, against none", "1b", "ht"),
    ("Q2", "x1 in the first phase, against none", "1c", "ht"),
    ("Q2", "x1 in the second phase, against none", "1d_x1", "ht"),
    ("Q2", "adding x2 in the second phase", "1d_x1x2", "1d_x1"),
    ("Q3", "x1 twice, alone", "1a", "1b"),
    ("Q3", "x1 twice, with x2 in the first phase", "2a", "2b"),
    ("Q3", "x1 twice, with x2 in the second phase", "2c", "2d"),
]


def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
    summary = results.summary
    if "n1" in summary:
        summary = summary[(summary["design"] == "two_phase") & (summary["n1"] == 500) & (summary["n"] == 200)]
    cells, summary = published("ash"), summary if "n1" in summary else summary[:0]
    comparison = judge(cells, summary, _KEYS, _REPLICATES, 0.005e6)
    optimal = summary[summary["estimator"].str.startswith("optimal_")]
    optimal = optimal.assign(estimator=optimal["estimator"].str.replace("optimal_", "half_centred_"))
    derived = judge(cells, optimal, _KEYS, _REPLICATES, 0.005e6)[[*_KEYS, "value", "verdict"]]
    comparison = comparison.merge(derived, "left", _KEYS, suffixes=("", "_as_derived"))
    cell = (comparison[_KEYS] == ["es_2", "half_centred_1d_x1", "mean_variance"]).all(axis=1)
    mark(comparison, cell, "misprint", "The printed 14.58 million should be 13.58, the sum of its two parts.")
    contrasts = judge_contrasts(
        cells[cells["measure"] == "variance"], summary, _KEYS, ["estimator"], _REPLICATES, 0.005e6
    )
    return {"comparison": comparison, "contrasts": contrasts}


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
        f"{'In millions. ' if in_millions else ''}SimVar is the variance over "
        f"{results.manifest['replicates']:,} replicates, "
        f"with a median MCSE of {relative:.2f}%. The others are the means of the total, first-phase and "
        "second-phase variance estimates."
    )
    printed: list[tuple[str, str, str, str]] = [("0", "C4", "", "ht")]
    derived = printed.copy()
    for case, counterpart in COUNTERPARTS.items():
        printed.append((case, counterpart or "n/a", "opt", f"half_centred_{case}"))
        if counterpart:
            printed.append(("", "", "cal", f"calibration_{counterpart}"))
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
            if len(table.cells):
                page.tables.append(table.hidden() if end else table)
    _add_questions(page, wide)


def _add_questions(page: Page, wide: pd.DataFrame) -> None:
    """The paper's questions Q2 and Q3, as ratios of variances."""
    if wide.duplicated(["population", "estimator"]).any():
        return
    variances = wide.pivot(index="estimator", columns="population", values="variance")
    rows = []
    for question, what, top, bottom in _QUESTIONS:
        cells: dict[Any, str] = {}
        for family, title in (("optimal", "as derived"), ("half_centred", "half-centred")):
            names = [name if name == "ht" else f"{family}_{name}" for name in (top, bottom)]
            if set(names) <= set(variances.index):
                ratios = variances.loc[names[0]] / variances.loc[names[1]]
                cells |= {(title, population): fixed(ratio, 2) for population, ratio in ratios.items()}
        if cells:
            rows.append({"question": question, "comparison": what, "cases": f"{top} / {bottom}"} | cells)
    if rows:
        caption = "Under 1, the first case is better. y depends on both x's in es_12, on x1 in es_1, and on x2 in es_2."
        title = "Ratios of variances for Q2, which auxiliary information is best, and Q3, whether using it twice helps"
        page.tables.append(Table.of("questions", title, rows, 3, caption))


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
        if cells:
            out.append({"case": case, "E&S": counterpart, "kind": kind} | cells)
    return out
