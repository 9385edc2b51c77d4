"""The opening of a study that has targets: which are met, which is the worst, and by how much."""

from typing import Any

import pandas as pd

from simstudy.advice.ranking import TIE
from simstudy.advice.targets import MOST_LEFT_OUT, by_choice, has_poor_coverage
from simstudy.report.general import keys_text, varying
from simstudy.report.page import Page, Table, measured
from simstudy.results.cells import CELL_KEYS
from simstudy.results.results import Results
from simstudy.results.truth import saw_truth

_MOST_LINES, _MOST_TERMINAL_ROWS = 8, 20


def open_with_targets(page: Page, results: Results) -> None:
    choices = pd.DataFrame(by_choice(results.tables["targets"]))
    if choices.empty:
        return
    keys = [key for key in varying(results) if key not in CELL_KEYS]
    # The sample size and the world are given. The design and the estimator are to be chosen.
    given = [key for key in keys if key == "n" or key.startswith(("population", "response."))]
    chosen = [key for key in keys if key not in given]
    choices["saw_truth"] = [saw_truth(label, results.notes) for label in choices["estimator"]]
    choices["name"] = [_name(row, chosen) for row in choices.to_dict("records")]
    groups = [rows for _, rows in choices.groupby(given, dropna=False, sort=False)] if given else [choices]
    confidence = results.manifest["config"]["confidence"] or 0.95
    lines = [_answer(rows, keys_text(rows.iloc[0], given), confidence) for rows in groups[:_MOST_LINES]]
    if len(groups) > _MOST_LINES:
        lines.append(f"targets.parquet has {len(groups) - _MOST_LINES} more such cases.")
    page.findings[:0], page.opening_lines = lines, len(lines)

    rows = [{key: row[key] for key in given} | _row(row) for row in choices.to_dict("records")]
    table = Table.of("targets", "The targets, and the estimate that is worst off", rows, len(given) + 1)
    page.tables.insert(0, table if len(rows) <= _MOST_TERMINAL_ROWS else table.hidden())


def _name(row: Any, keys: list[str]) -> str:
    mark, scenario = " (saw the truth)" if row["saw_truth"] else "", keys_text(row, keys)
    return row["estimator"] + mark + (f" with {scenario}" if scenario else "")


def _answer(choices: pd.DataFrame, where: str, confidence: float) -> str:
    order = choices.assign(missed=choices["targets"] - choices["targets_met"])
    best = order.sort_values(["saw_truth", "missed", "times_limit"], kind="stable").iloc[0]
    start = f"At {where}, " if where else ""
    count = "the target" if best["targets"] == 1 else f"all {best['targets']} targets"
    if not best["missed"]:
        others = int((order["missed"] == 0).sum()) - 1
        also = f", as {'does' if others == 1 else 'do'} {others} more of the {len(choices)} choices" if others else ""
        verdict = f"{start}{best['name']} meets {count}{also}. Its tightest is"
    else:
        none = f"{'no' if start else 'No'} choice meets {count}."
        lead = f"{none} The best, {best['name']}," if len(choices) > 1 else best["name"]
        verdict = f"{start}{lead} meets {best['targets_met']} of {best['targets']} targets. Its worst is"
    return " ".join([f"{verdict} {_estimate(best)}: {_against_limit(best)}.", *_caveats(best, confidence)])


def _estimate(row: Any) -> str:
    domain = "" if pd.isna(row["domain"]) else f" in {row['domain']}"
    breakdown = f" ({row['breakdown']})" if pd.notna(row.get("breakdown")) else ""
    return f"the {row['estimand']} of {row['variable']}{domain}{breakdown}"


def _figures(row: Any) -> tuple[str, str]:
    """The value with its MCSE, and the limit."""
    named = {"value": row["value"], "value_mcse": row["mcse"]}
    if row["bound"] == "cv":
        return measured(named, "value", 2, 100).replace(" ", "% ", 1), f"{100 * row['limit']:g}%"
    return measured(named, "value"), f"{row['limit']:,.10g}"


def _against_limit(row: Any) -> str:
    what = "relative RMSE" if row["bound"] == "cv" else "margin"
    if pd.isna(row["value"]):
        return f"it has no {what}"
    value, limit = _figures(row)
    return f"a {what} of {value}, which is {row['times_limit']:.2f} times the limit of {limit}"


def _caveats(row: Any, confidence: float) -> list[str]:
    caveats = []
    if row["left_out"] > MOST_LEFT_OUT:
        caveats.append(f"That leaves out {row['left_out']:.0%} of the replicates, and so does not count as met.")
    if abs(row["value"] - row["limit"]) < TIE * row["mcse"]:
        caveats.append("The gap is within Monte Carlo error, so more replicates may turn it.")
    if has_poor_coverage(row["least_coverage"], confidence):
        caveats.append(f"Its intervals cover as little as {row['least_coverage']:.0f}%, so its margins flatter it.")
    return caveats


def _row(row: dict[Any, Any]) -> dict[str, Any]:
    value, limit = _figures(row)
    met = f"{row['targets_met']} of {row['targets']}"
    worst = {"worst off": _estimate(row).removeprefix("the "), "bound": row["bound"], "value": value, "limit": limit}
    return {"choice": row["name"], "met": met} | worst
