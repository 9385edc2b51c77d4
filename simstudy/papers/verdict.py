"""A printed cell against ours, allowing for Monte Carlo error and for the luck of the population."""

import numpy as np
import pandas as pd

LEVEL = 0.99
# With fewer draws of the population, their spread says too little.
LEAST_DRAWS = 5
COUNTS = ("forced_to_1", "forced_to_3", "negative_after_rounding")
VERDICTS = {
    "agrees": ("agrees", "agree"),
    "misprint": ("is a known misprint", "are known misprints"),
    "inconsistent": ("is inconsistent with another printed cell", "are inconsistent with other printed cells"),
    "disagrees": ("disagrees", "disagree"),
    "cannot_regenerate": ("cannot be regenerated", "cannot be regenerated"),
    "not_judged": ("is not judged", "are not judged"),
}


def judge(
    published: pd.DataFrame,
    summary: pd.DataFrame,
    keys: list[str],
    paper_replicates: int,
    rounding: pd.Series | float,
) -> pd.DataFrame:
    """The published cells that were run, with our `value` and `mcse` on the first population and a verdict.

    `low` to `high` is a prediction interval for what the paper would print from a new population with its
    own number of replicates, widened by `rounding`. It is formed where the spread is near normal: on the
    root of a count, on a coverage as it is, and on the log of anything else.
    """
    cells = published.assign(cell=range(len(published)), rounding=rounding)
    rows = cells.merge(summary, on=keys)
    is_count, is_coverage = rows["measure"].isin(COUNTS), rows["measure"].str.startswith("coverage")
    effort = rows["replicates"] / paper_replicates
    rows.loc[is_count, ["value", "mcse"]] = rows.loc[is_count, ["value", "mcse"]].div(effort[is_count], axis=0)
    positive = rows["value"].where(rows["value"] > 0)
    rows["z"] = np.select(
        [is_count, is_coverage], [np.sqrt(rows["value"].abs() + 3 / 8), rows["value"]], np.log(positive)
    )
    rows["noise"] = np.select(
        [is_count, is_coverage], [0.25 / effort, rows["mcse"] ** 2], (rows["mcse"] / positive) ** 2
    )
    rows["paper_noise"] = rows["noise"] * effort
    groups = rows.groupby("cell")
    out = rows.drop_duplicates("cell").set_index("cell")
    out["population_mean"], out["populations"] = groups["value"].mean(), groups["z"].count()
    out["low"] = out["high"] = np.nan
    enough = out["populations"] >= LEAST_DRAWS
    if enough.any():
        from scipy.special import stdtrit

        seen, noise = groups["z"].var(), groups["noise"].mean()
        variance = (
            (seen - noise).clip(lower=0) + groups["paper_noise"].mean() + seen.clip(lower=noise) / out["populations"]
        )
        half = stdtrit(out["populations"] - 1, (1 + LEVEL) / 2) * np.sqrt(variance)
        kinds = [out["measure"].isin(COUNTS), out["measure"].str.startswith("coverage")]
        for name, sign in (("low", -1), ("high", 1)):
            z = (groups["z"].mean() + sign * half).reindex(out.index)
            back = np.select(kinds, [(z.clip(lower=0) ** 2 - 3 / 8).clip(lower=0), z], np.exp(z.clip(upper=700)))
            out[name] = (back + sign * out["rounding"]).where(enough)
    out["verdict"], out["note"] = verdicts(out), ""
    ours = ["value", "mcse", "population_mean", "populations", "low", "high", "verdict", "note"]
    return out[[*published.columns, *ours]].reset_index(drop=True)


def verdicts(cells: pd.DataFrame) -> pd.Series:
    inside = cells["published"].between(cells["low"], cells["high"])
    return pd.Series(
        np.select([cells["low"].isna(), inside], ["not_judged", "agrees"], "disagrees"), cells.index, "str"
    )


def tally(comparison: pd.DataFrame) -> str:
    counts = comparison["verdict"].value_counts()
    parts = [f"{counts[name]:,} {words[int(counts[name] > 1)]}" for name, words in VERDICTS.items() if name in counts]
    return f"Of {len(comparison):,} printed cells, {', '.join(parts)}."


def kind_of(measures: pd.Series) -> pd.Series:
    kinds = [
        measures.isin(COUNTS),
        measures.str.startswith("coverage"),
        measures == "rmse",
        measures.str.contains("variance"),
    ]
    return pd.Series(np.select(kinds, ["count", "coverage", "RMSE", "variance"], "figure"), measures.index)


def resolution(comparison: pd.DataFrame) -> dict[str, float]:
    """For each kind of cell, the least error that is caught half the time when it is planted in those that agree.

    It is planted upwards and downwards, in percent of the printed figure, or in points for a coverage.
    """
    cells, found = comparison[comparison["verdict"] == "agrees"], {}
    for kind, rows in cells.groupby(kind_of(cells["measure"])):
        rows = rows[rows["published"] > 0]
        step = 1.0 if kind == "coverage" else rows["published"].to_numpy()[:, None] / 100
        errors = np.arange(1, 3001) / 10
        planted = rows["published"].to_numpy()[:, None] + np.array([1, -1])[:, None, None] * step * errors
        caught = (
            ((planted < rows[["low"]].to_numpy()) | (planted > rows[["high"]].to_numpy())).mean(axis=(0, 1))
            if len(rows)
            else errors * 0
        )
        if (caught >= 0.5).any():
            found[str(kind)] = float(errors[np.argmax(caught >= 0.5)])
    return found


def confusion(comparison: pd.DataFrame, keys: list[str], label: str) -> float:
    """The share of printed cells that would agree in the place of one that differs only in this label."""
    cells = comparison[comparison["verdict"].isin(["agrees", "disagrees"])]
    pairs = cells.merge(cells, on=[key for key in keys if key != label], suffixes=("", "_other"))
    pairs = pairs[pairs[label] != pairs[f"{label}_other"]]
    return float(pairs["published_other"].between(pairs["low"], pairs["high"]).mean())
