"""The estimates from a real sample as a page."""

from typing import Any

import pandas as pd

from simstudy.core.errors import first_few
from simstudy.estimating.estimated import Estimated
from simstudy.report.page import Page, Table, fixed, label, significant
from simstudy.results.cells import CELL_KEYS, preferred_variance, suffixed
from simstudy.results.marks import beside

_SHOWN_ESTIMATES, _SHOWN_STRATA = 60, 5


def estimates_page(estimated: Estimated, confidence: float) -> Page:
    estimates, response = estimated.estimates, estimated.response
    page = Page("Estimates", [_response(response), *_targets(estimates)], notes=[*_gaps(estimates), *estimated.notes])
    if "change" in estimates:
        page.findings[0] += " That is the later wave, which the weights are for too."
    page.tables.append(_estimates_table(estimates, confidence))
    if (response["rate"] < 1).any():
        page.tables.append(_response_table(response))
    if len(estimated.weight_spread):
        page.tables.append(_weights_table(estimated.weight_spread))
    return page


def _response(response: pd.DataFrame) -> str:
    whole, others = response.iloc[0], response[response["of"] == "sample"][1:].to_dict("records")
    further = "".join(f" The sample {row['name']} has {row['responded']:,} respondents." for row in others)
    if whole["rate"] == 1:
        return f"The {'main sample has' if further else 'estimates are from'} {whole['asked']:,} units.{further}"
    return (
        f"{whole['responded']:,} of the {whole['asked']:,} sampled units responded: {whole['rate']:.1%}, or "
        f"{whole['weighted_rate']:.1%} by their design weights.{further}"
    )


def _targets(estimates: pd.DataFrame) -> list[str]:
    if "meets_target" not in estimates:
        return []
    findings = []
    for estimator, rows in estimates.dropna(subset="meets_target").groupby("estimator", sort=False):
        missed = [_in_words(row) for row in rows[~rows["meets_target"]].to_dict("records")]
        text = f"By its standard errors, {estimator} meets {len(rows) - len(missed):,} of the {len(rows):,} targets."
        more = [f"and {len(missed) - 4:,} more"] if len(missed) > 4 else []
        findings.append(f"{text} It misses {'; '.join(missed[:4] + more)}." if missed else text)
    return findings


def _in_words(row: dict[Any, Any]) -> str:
    return f"the {row['estimand']} of {row['variable']}" + ("" if pd.isna(row["domain"]) else f" in {row['domain']}")


def _variances(estimates: pd.DataFrame) -> list[str]:
    return [name.removeprefix("standard_error")[1:] for name in estimates if name.startswith("standard_error")]


def _gaps(estimates: pd.DataFrame) -> list[str]:
    """Warnings of estimates and standard errors that could not be made."""
    has_estimate, notes = estimates["estimate"].notna(), []
    if not has_estimate.all():
        causes = first_few(estimates.loc[~has_estimate, "flag"].unique())
        notes.append(
            f"Warning: {(~has_estimate).sum():,} estimates could not be made: {causes or 'no cause is known'}."
        )
    for flag, count in estimates.loc[has_estimate, "flag"].str.split(", ").explode().value_counts().items():
        notes += [f"{count:,} estimates have the flag {flag} in estimates.csv."] if flag else []
    for name in _variances(estimates):
        is_lacking = has_estimate & estimates[suffixed("mark", name)].notna()
        if count := (is_lacking & estimates[suffixed("standard_error", name)].isna()).sum():
            notes.append(
                f"Warning: {count:,} estimates have no {name} standard error. A stratum may have one draw, or the "
                "weighting or the estimate may fail under some set of replicate weights."
            )
    return notes


def _estimates_table(estimates: pd.DataFrame, confidence: float) -> Table:
    if "change" in estimates:
        waves = estimates["wave"].map({1: "earlier", 2: "later"}).where(estimates["change"] == 0, "change")
        estimates = estimates.assign(wave=waves).drop(columns="change")
    keys = [key for key in (*CELL_KEYS, "estimator") if key in estimates]
    varied = [key for key in keys if estimates[key].nunique(dropna=False) > 1]
    same = [f"{key}={label(estimates[key][0])}" for key in keys if key not in varied and label(estimates[key][0])]
    rows, of_cell = [], [key for key in varied if key != "estimator"]
    if len(estimates) > _SHOWN_ESTIMATES and of_cell:
        # Each estimator is then among those that are shown.
        estimates = estimates.iloc[estimates.groupby(of_cell, dropna=False, sort=False).ngroup().argsort(kind="stable")]
    for row in estimates.head(_SHOWN_ESTIMATES).to_dict("records"):
        own = [name for name in _variances(estimates) if pd.notna(row[suffixed("mark", name)])]
        cells: dict[Any, str] = {key: label(row[key]) or ("(all)" if key == "domain" else "") for key in varied}
        cells["estimate"] = beside(significant(row["estimate"], 5), "biased" if row["biased"] else None)
        for name in _variances(estimates):
            error = significant(row[suffixed("standard_error", name)], 3)
            cells["standard error", name] = beside(error, row[suffixed("mark", name)] if name in own else None)
        if (preferred := preferred_variance(own)) is not None:
            ends = [significant(row[suffixed(end, preferred)], 5) for end in ("low", "high")]
            cells[f"{100 * confidence:g}% interval"] = " to ".join(ends) if all(ends) else ""
        cells |= {"CV %": fixed(100 * row["cv"], 1), "deff": fixed(row["design_effect"], 2)}
        rows.append(cells | {"units": fixed(row["respondents"], 0)})
    caption = "deff is the design effect, and units are those that answered."
    if len(_variances(estimates)) > 1:
        caption += " The interval, CV and deff are by an estimator's first standard error, or its leverage one."
    if len(rows) < len(estimates):
        caption += f" These are the first {len(rows)} of {len(estimates):,} rows, and estimates.csv has all."
    title = f"Estimates, at {' '.join(same)}" if same else "Estimates"
    return Table.of("estimates", title, rows, len(varied), caption)


def _response_table(response: pd.DataFrame) -> Table:
    strata = response[response["of"] == "stratum"]
    lowest = strata[strata["rate"] < 1].nsmallest(_SHOWN_STRATA, "rate")
    shown = pd.concat([response[response["of"] == "sample"], lowest, response[response["of"] == "item"]])
    rows = [
        {
            "of": f"{row['of']} {row['name']}".strip(),
            "asked": fixed(row["asked"], 0),
            "responded": fixed(row["responded"], 0),
        }
        | {"rate %": fixed(100 * row["rate"], 1), "weighted %": fixed(100 * row["weighted_rate"], 1)}
        for row in shown.to_dict("records")
    ]
    caption = "The strata are those with the lowest rates, and response.parquet has all." if len(lowest) else ""
    return Table.of("response", "Response", rows, 1, caption)


def _weights_table(spread: pd.DataFrame) -> Table:
    rows = [
        {"estimator": row["estimator"], "units": fixed(row["units"], 0), "sum": significant(row["sum"], 6)}
        | {key: significant(row[key], 3) for key in ("least", "median", "largest")}
        | {"Kish's factor": fixed(row["kish_factor"], 2)}
        for row in spread.to_dict("records")
    ]
    return Table.of("weights", "The final weights", rows)
