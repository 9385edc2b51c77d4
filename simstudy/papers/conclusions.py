"""The papers' conclusions as ratios, each with a 95% interval over generated populations."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.engine.schedule import Schedule
from simstudy.papers.ash import COUNTERPARTS
from simstudy.papers.ash_conjecture import RIVALS
from simstudy.report import general
from simstudy.report.page import Figure, Page, Table, fixed
from simstudy.report.style import series
from simstudy.results.results import Results

_POPULATIONS = {"hmt_gamma_3_4": "γ = 3/4", "hmt_gamma_2": "γ = 2"}
_ESTIMATED = {model: [f"blup_{model}_estimated", f"greg_{model}_estimated"] for model in ("linear", "minimal")}
_QUESTIONS = {
    "pilot": "Does a pilot cut the RMSE by 4 to 8%?",
    "ppswor": "Is ppswor always the worst?",
    "rounding": "Does rounding the estimate of γ matter?",
    "optimal": "Does the optimal estimator beat calibration?",
    "rule": "Is the moving average rule competitive?",
}
# A side of a comparison picks rows by their keys. The two sides are matched on the keys that neither fixes.
Side = dict[str, Any]


def _comparisons() -> Iterator[tuple[str, str, str, list[tuple[Side, Side]]]]:
    """(question, label, measure, the pairs of sides whose ratios are averaged)."""
    reference = {"strategy": "B", "design": "ppstrat", "estimator": "greg_linear_estimated"}
    for name, title in _POPULATIONS.items():
        here = {"population": name}
        for estimator in (*_ESTIMATED["linear"], *_ESTIMATED["minimal"]):
            pair = (here | reference | {"strategy": "A", "estimator": estimator}, here | reference)
            yield "pilot", f"{title}: A with {estimator} / reference", "rmse", [pair]
        for top, bottom in (("ppswor", "ppstrat"), ("ppswor", "weighted_balance"), ("srswor", "ppswor")):
            for model, estimators in _ESTIMATED.items():
                sides = [
                    (here | {"design": top, "estimator": e}, here | {"design": bottom, "estimator": e})
                    for e in estimators
                ]
                yield "ppswor", f"{title}, {model} model: {top} / {bottom}", "rmse", sides
        for top, bottom in (("C", "A"), ("D", "B")):
            for model, estimators in _ESTIMATED.items():
                sides = [
                    (here | {"strategy": top, "estimator": e}, here | {"strategy": bottom, "estimator": e})
                    for e in estimators
                ]
                yield "rounding", f"{title}, {model} model: {top} / {bottom}", "rmse", sides
    for design in ("two_phase", "two_phase_stratified", "two_phase_doubly_stratified"):
        for rival, ending in RIVALS.items():
            sides = [
                (
                    {"design": design, "estimator": f"optimal_{case}"},
                    {"design": design, "estimator": f"calibration_{other}{ending}"},
                )
                for case, other in COUNTERPARTS.items()
                if other
            ]
            yield "optimal", f"{design}: optimal / calibration, {rival}", "rmse", sides
    for data in range(1, 5):
        here = {"population": f"data{data}_stand_in"}
        for rule in ("cum_root_f", "geometric", "optimal"):
            pair = (here | {"method": "moving_average"}, here | {"method": rule})
            yield "rule", f"data{data}_stand_in: moving_average / {rule}", "exact_variance", [pair]


def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
    from scipy.special import stdtrit

    wide = results.wide(["rmse", "exact_variance"])
    wide = wide.assign(population_draw=wide.get("population_draw", 0), method=wide.get("method", ""))
    keys = list(dict.fromkeys([*results.key_columns, "population_draw", "method", "estimator"]))
    rows = []
    for question, name, measure, pairs in _comparisons():
        matched = pd.concat(
            [
                pd.merge(
                    *(wide[(wide[list(side)] == pd.Series(side)).all(axis=1)] for side in pair),
                    on=[key for key in keys if key not in pair[0]],
                )
                for pair in pairs
            ]
        )
        logs = (
            np.log(matched[f"{measure}_x"] / matched[f"{measure}_y"])
            .groupby(matched["population_draw"].to_numpy())
            .mean()
        )
        if len(logs):
            half = stdtrit(len(logs) - 1, 0.975) * logs.sem()
            ratio, low, high = np.exp(logs.mean() + np.array([0, -half, half]))
            rows.append((question, name, measure, ratio, low, high, np.exp(logs.min()), np.exp(logs.max()), len(logs)))
    columns = ["question", "comparison", "measure", "ratio", "low", "high", "least", "most", "populations"]
    return {"findings": pd.DataFrame(rows, columns=columns)}


def present(results: Results) -> Page:
    findings = results.tables["findings"]
    if findings.empty:
        return general.present(results)
    page = Page("The papers' conclusions, tested", notes=list(results.notes))
    for question, title in _QUESTIONS.items():
        rows = findings[findings["question"] == question]
        if rows.empty:
            continue
        measure = "RMSEs" if rows["measure"].iloc[0] == "rmse" else "exact variances"
        caption = (
            f"Ratios of {measure}: the geometric mean over {rows['populations'].max()} populations and over the "
            "scenarios that the label leaves open."
        )
        if question == "pilot":
            caption += " Both sides use ppstrat; the reference is greg_linear_estimated under B."
        page.tables.append(Table.of(question, title, map(_row, rows.to_dict("records")), 1, caption))
        page.figures.append(
            Figure(
                question,
                f"{title} Ratios with 95% intervals.",
                partial(_plot, rows, measure),
                (9, 1.1 + 0.27 * len(rows)),
            )
        )
        page.findings.append(
            f"{title} The ratios run from {rows['ratio'].min():.3f} to {rows['ratio'].max():.3f}. Of {len(rows)}, "
            f"{(rows['high'] < 1).sum()} are clearly below 1 and {(rows['low'] > 1).sum()} clearly above."
        )
    general.add_failures(page, results)
    return page


def _row(row: dict[str, Any]) -> dict[Any, Any]:
    columns = {
        "ratio": "ratio",
        ("95% interval", "from"): "low",
        ("95% interval", "to"): "high",
        ("one population", "least"): "least",
        ("one population", "most"): "most",
    }
    return {"comparison": row["comparison"]} | {title: fixed(row[name], 3) for title, name in columns.items()}


def _plot(rows: pd.DataFrame, measure: str, figure: Any) -> None:
    axes = figure.subplots()
    reach = [rows["ratio"] - rows["low"], rows["high"] - rows["ratio"]]
    axes.errorbar(rows["ratio"], range(len(rows)), xerr=reach, linestyle="", **series(0))
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), rows["comparison"])
    axes.set(xlabel=f"Ratio of {measure}", ylim=(len(rows) - 0.5, -0.5))
