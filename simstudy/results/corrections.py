"""Figures in older run folders that have since been corrected, and so cannot come out the same again."""

from typing import Any

import pandas as pd

NOTE = "The domains' intervals are not compared with the stored ones: each domain now has its own degrees of freedom."
_OF_INTERVALS = ("coverage", "interval_length", "too_low", "too_high", "no_variance")


def has_corrected_figures(manifest: dict[str, Any], table: pd.DataFrame) -> bool:
    """Up to format 2, a domain's t interval had the whole sample's degrees of freedom."""
    has_domains = "domain" in table and table["domain"].notna().any()
    return manifest["format_version"] <= 2 and manifest["config"].get("interval") == "t" and bool(has_domains)


def without_corrected(table: pd.DataFrame) -> pd.DataFrame:
    """Of a summary, the other rows. Of replicates, the same rows with those values blank."""
    in_domain = table["domain"].notna()
    if "measure" in table:
        return table[~(in_domain & table["measure"].str.startswith(_OF_INTERVALS))].reset_index(drop=True)
    return table.assign(**{name: table[name].mask(in_domain) for name in ("critical_value", "flag")})
