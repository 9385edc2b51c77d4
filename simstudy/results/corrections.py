"""Figures in older run folders that have since been corrected, and so cannot come out the same again."""

import json
import re
from typing import Any

import pandas as pd

_OF_INTERVALS = ("coverage", "interval_length", "too_low", "too_high", "no_variance")
OF_VARIANCES = ("mean_variance", "variance_bias", "variance_cv", *_OF_INTERVALS)
_STORED_INTERVALS = ("critical_value", "flag")
_STORED_VARIANCES = re.compile(r"(variance|low|high)(_.*)?|critical_value|flag|redrawn_variance|redrawn_covered")
# What a scenario's design names, if its variances were corrected in format 4.
_CORRECTED_DESIGNS = re.compile(r"designs\.(Cube|Poisson|Bernoulli|TwoStage)\b")
_STEPS_AS_BEFORE = ("Rake", "Poststratify", "Calibrate", "Equalise", "Classes", "Propensity", "Impute")


def without_corrected(manifest: dict[str, Any], table: pd.DataFrame) -> tuple[pd.DataFrame, str | None]:
    """Of a summary, the other rows. Of replicates, the same rows with those values blank. Also a note, if any goes."""
    is_summary = "measure" in table
    if _has_corrected_variances(manifest):
        note = "Only the estimates are compared with the stored ones: such a study's variances have been corrected."
        if is_summary:
            return table[~table["measure"].str.startswith(OF_VARIANCES)].reset_index(drop=True), note
        return table.assign(**{name: None for name in table if _STORED_VARIANCES.fullmatch(str(name))}), note
    if _has_corrected_domains(manifest, table):
        note = "The domains' intervals are not compared with the stored ones: each now has its own degrees of freedom."
        in_domain = table["domain"].notna()
        if is_summary:
            return table[~(in_domain & table["measure"].str.startswith(_OF_INTERVALS))].reset_index(drop=True), note
        return table.assign(**{name: table[name].mask(in_domain) for name in _STORED_INTERVALS}), note
    return table, None


def _has_corrected_variances(manifest: dict[str, Any]) -> bool:
    """Up to format 3 they left out the response, trimming, a user's step, a landing, a random size or a lone draw."""
    config = manifest["config"]
    steps = [step["_target_"] for estimator in config["estimators"].values() for step in _steps(estimator)]
    as_before = {f"simstudy.weighting.{name}" for name in _STEPS_AS_BEFORE}
    return manifest["format_version"] <= 3 and (
        not as_before.issuperset(steps)
        or any(
            "response" in each or _CORRECTED_DESIGNS.search(json.dumps(each["design"])) for each in config["scenarios"]
        )
    )


def _steps(estimator: dict[str, Any]) -> list[dict[str, Any]]:
    """A plug-in may have a key of that name, with any meaning."""
    steps = estimator.get("steps")
    return [step for step in steps if isinstance(step, dict) and "_target_" in step] if isinstance(steps, list) else []


def _has_corrected_domains(manifest: dict[str, Any], table: pd.DataFrame) -> bool:
    """Up to format 2, a domain's t interval had the whole sample's degrees of freedom."""
    has_domains = "domain" in table and table["domain"].notna().any()
    return manifest["format_version"] <= 2 and manifest["config"].get("interval") == "t" and bool(has_domains)
