"""Which keys tell a study's rows apart, and what a reader is to call a row."""

import dataclasses
from typing import Any

import pandas as pd

from simstudy.engine.settings import Execution, StudySettings
from simstudy.report.gamma import totals
from simstudy.report.page import label
from simstudy.results.cells import CELL_KEYS, describe
from simstudy.results.results import Results

_NEED_NO_KEY = ("population", "design", "run", "label", "estimand", "variable")
# Keys that can be swept, and are no choice of the survey's.
OF_THE_SIMULATION = (*StudySettings.model_fields, *Execution.model_fields, "swept_replicates")
_ESTIMANDS = {"gini": "Gini coefficient", "regression": "regression coefficient", "poverty": "poverty measures"}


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
    return telling_apart(results.summary, results.key_columns)


def telling_apart(rows: pd.DataFrame, keys: list[str]) -> list[str]:
    """Those that vary. A design with no strategy is told by its name, and a block with a label by that."""
    keys = [key for key in keys if key != "n2" and rows[key].nunique(dropna=key == "strategy") > 1]
    if "label" not in keys or rows["label"].isna().any():
        return keys
    return ["label", *(key for key in keys if (rows.groupby("label")[key].nunique(dropna=False) > 1).any())]


def keys_text(row: Any, keys: list[str]) -> str:
    return describe({key: label(row[key]) or None for key in keys})


def scenario_name(row: Any, keys: list[str]) -> str:
    return ", ".join(filter(None, (label(row[key]) if key in _NEED_NO_KEY else keys_text(row, [key]) for key in keys)))


def row_name(row: Any, keys: list[str]) -> str:
    return ", ".join(filter(None, [scenario_name(row, keys), row["estimator"]]))


def domain_name(domain: Any) -> str:
    """The whole population is `(all)`, so a domain that is itself called so stands in quotes."""
    if pd.isna(domain):
        return "(all)"
    return f'"{domain}"' if str(domain).strip('"') == "(all)" else str(domain)


def estimate_name(row: Any) -> str:
    """As in `the median of income`, with no regard to the domain. It is empty for an estimator's own target."""
    estimand, p, term = (row.get(key) for key in ("estimand", "p", "term"))
    if pd.isna(estimand):
        return ""
    if pd.notna(term) and estimand == "poverty":
        estimand, term = f"poverty {term}", None
    if pd.notna(p) and estimand == "quantile":
        estimand = "median" if p == 0.5 else f"{100 * p:g}% quantile"
    detail = f" for {term}" if pd.notna(term) else f" at p={p:g}" if pd.notna(p) and estimand == row["estimand"] else ""
    return _in_time(f"the {_ESTIMANDS.get(estimand, estimand)} of {row['variable']}{detail}", row)


def _in_time(name: str, row: Any) -> str:
    wave, lag = row.get("wave"), row.get("change")
    if not is_change(row):
        return name if pd.isna(wave) else f"{name} in wave {wave:g}"
    if pd.isna(wave):
        return f"the change in {name} over {lag:g} wave{'s' if lag > 1 else ''}"
    return f"the change in {name} from wave {wave - lag:g} to {wave:g}"


def is_change(row: Any) -> bool:
    """Its true value may well be 0, so nothing is said relative to that."""
    return bool("wave" in row and pd.notna(row.get("change")) and row["change"] > 0)


def is_repeated(wide: pd.DataFrame) -> bool:
    """Any other study may have swept keys of its own that are called wave or change."""
    return "mean_times_asked" in wide


def levels(wide: pd.DataFrame) -> pd.DataFrame:
    return wide[wide["change"].fillna(0) == 0] if is_repeated(wide) and "change" in wide else wide


def coverages(rows: pd.DataFrame) -> list[str]:
    return [c for c in rows if c.startswith("coverage") and not c.endswith("_mcse") and rows[c].notna().any()]


def variance_of(coverage: str) -> str:
    return coverage.removeprefix("coverage").lstrip("_")


def variances_with_coverage(row: Any) -> list[str]:
    """The variance estimators that gave this row intervals."""
    return [
        variance_of(name)
        for name, value in row.items()
        if name.startswith("coverage") and not name.endswith("_mcse") and pd.notna(value)
    ]


def like_with_like(wide: pd.DataFrame) -> Any:
    """Groups of rows whose RMSEs can be compared: the same population and target, and the same cost or else n."""
    same = ("population", "n", *CELL_KEYS, *OF_THE_SIMULATION)
    keys = [key for key in wide if key in same or str(key).startswith(("population.", "response."))]
    rows = totals(wide).dropna(subset="rmse")
    # A pooled target is a mean over the replicates that had an estimate, and so differs a little.
    targets = rows["target"].where(~(rows["target_mcse"] > 0))
    if "mean_cost" in rows and rows["mean_cost"].notna().all():
        keys = [*(key for key in keys if key != "n"), rows["mean_cost"].map("{:.2g}".format).rename("same cost")]
    return rows.groupby([*keys, targets.rename("same target")], dropna=False, sort=False)


def level(results: Results) -> str:
    confidence = results.manifest["config"].get("confidence", 0.95)
    kind = results.manifest["config"].get("interval", "normal")
    named = "" if kind == "normal" else f" (interval={kind})"
    return (f"{100 * confidence:g}% intervals" if confidence else "intervals") + named


def whole_population(wide: pd.DataFrame) -> pd.DataFrame:
    return wide[wide["domain"].isna()] if "domain" in wide else wide


def listed(names: list[str], most: int = 4, word: str = "and") -> str:
    """As in `a, b and c`, or `a, b, c and 5 more`."""
    names = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)
