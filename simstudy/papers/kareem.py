"""Kareem and others' Tables 2 and 3."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.engine.schedule import Schedule
from simstudy.papers.cells import mark, paper_page, published
from simstudy.papers.verdict import LEVEL, verdicts
from simstudy.report.naming import first_draw
from simstudy.report.page import Page, Table, fixed, significant
from simstudy.results.results import Results

_KEYS = ["population", "n", "allocation", "strata", "method"]
_RULES = {
    "cum_root_f": "DHR",
    "geometric": "GMS",
    "moving_average": "MAS",
    "equal_total": "EST",
    "optimal": "best",
}
_CENSUS = "nigeria_2006"
_SIZES = {1: 48, 2: 57, 3: 258, 4: 258}
_QUANTILES = {"low": (1 - LEVEL) / 2, "q05": 0.05, "q95": 0.95, "high": (1 + LEVEL) / 2}
# The spread of the one-sample estimate is taken from this many replicates at most, which bounds memory.
_MOST_REPLICATES = 10_000


def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
    wide = (
        first_draw(results)
        .wide(["exact_variance", "variance"])
        .reindex(columns=[*_KEYS, "estimator", "exact_variance", "variance", "variance_mcse"])
    )
    ours = wide[(wide["estimator"] == "stratified_mean") & wide["method"].notna()].drop(columns="estimator")
    ours = ours.merge(_spread(results), on=_KEYS) if len(ours) else ours.reindex(columns=[*ours, *_QUANTILES])
    # The paper counts in thousands.
    ours.loc[ours["population"] == _CENSUS, ["exact_variance", "variance", "variance_mcse", *_QUANTILES]] /= 1e6
    best = ours["exact_variance"].where(ours["method"] == "optimal")
    ours["ratio_to_optimal"] = ours["exact_variance"] / best.groupby([ours[key] for key in _KEYS[:-1]]).transform("max")

    cells = published("kareem")
    # The user's own copy of Data 4 goes before the census, and that before the stand-in.
    data_4 = next((name for name in ("data4", _CENSUS) if name in set(ours["population"])), "data4_stand_in")
    known = ours[ours["population"].str.fullmatch(r"data[1-3](_stand_in)?") | (ours["population"] == data_4)]
    known = known.assign(
        data=known["population"].replace(_CENSUS, "data4").str[4].astype(int),
        allocation=known["allocation"].astype(str).replace("neyman", "optimum"),
    )
    known = known[known["n"] == known["data"].map(_SIZES)].rename(columns={"exact_variance": "value"})
    comparison = cells.merge(known.drop(columns="population").astype({"strata": int, "method": str}), how="left")
    comparison.insert(1, "population", comparison["data"].map(known.groupby("data")["population"].first()))
    # A rule can fail on a stand-in where it did not on the real data; that cell still counts.
    run = pd.Series(True, comparison.index)
    for key in ("data", "allocation", "strata", "method"):
        run &= comparison[key].isin(known[key])
    comparison = comparison[run].reset_index(drop=True)
    comparison["verdict"], comparison["note"] = verdicts(comparison), ""
    stand_in = comparison["population"].astype(str).str.endswith("_stand_in")
    mark(comparison, stand_in, "cannot_regenerate", "Our figure is from a stand-in, not from the paper's data.")
    unsure = (comparison["verdict"] == "disagrees") & (comparison["method"] == "cum_root_f")
    mark(comparison, unsure, "disagrees", "The paper does not give the number of classes for cum_root_f.")
    return {"comparison": comparison, "simulated": ours}


def _spread(results: Results) -> pd.DataFrame:
    """Quantiles of the variance estimate from one sample."""
    estimates: dict[Any, list[Any]] = {}
    for batch in results.batches(_MOST_REPLICATES):
        keep = (batch["estimator"] == "stratified_mean") & (batch["replicate"] < _MOST_REPLICATES)
        kept = batch[keep & (batch.get("population_draw", 0) == 0)]
        for key, values in kept.groupby(_KEYS, observed=True)["variance_design"]:
            estimates.setdefault(key, []).append(values.to_numpy())
    rows = [(*key, *np.quantile(np.concatenate(parts), list(_QUANTILES.values()))) for key, parts in estimates.items()]
    return pd.DataFrame(rows, columns=[*_KEYS, *_QUANTILES])


def present(results: Results) -> Page:
    return paper_page("kareem", results, ["population", "allocation", "strata", "method"], partial(_lay_out, results))


def _lay_out(results: Results, page: Page) -> None:
    ours = results.tables["simulated"]
    rules = "DHR is cum_root_f, GMS geometric, MAS moving_average, EST equal_total, and best is optimal."
    if ours["population"].str.endswith("_stand_in").any():
        rules += (
            " A stand-in has the size, range, mean, variance and skewness of the paper's data and nothing else of it, "
            "so its figures are no reproduction. data1.path=FILE data1.x=COLUMN puts real data in its place."
        )
    if (ours["population"] == _CENSUS).any():
        rules += (
            f" {_CENSUS} is the National Population Commission's census count of each Local Government Area, in "
            "thousands. Its moments differ slightly from the paper's Data 4: a mean of 180.9 against 180, and a "
            "variance of 10,501 against 10,281."
        )
    for allocation, rows in ours.groupby("allocation", sort=False):
        number = {"neyman": "2", "proportional": "3"}.get(allocation, allocation)
        kind = f"{allocation} allocation".replace("neyman", "optimum (Neyman)")
        exact = f"Table {number}. Exact variance of the mean, {kind}"
        page.tables += [
            _table(
                f"table_{number}",
                exact,
                rows,
                lambda row: significant(row["exact_variance"]),
                f"{rules} A blank is a rule that fails there.",
            ),
            _table(
                f"table_{number}_spread",
                f"The middle 90% of the one-sample estimate that Table {number} prints",
                rows,
                lambda row: f"{significant(row['q05'], 2)}–{significant(row['q95'], 2)}",
            ),
            _table(
                f"table_{number}_ratio",
                f"Variance over that of the best boundaries, {kind}",
                rows[rows["method"] != "optimal"],
                lambda row: fixed(row["ratio_to_optimal"], 2),
            ),
        ]
        page.tables = [table for table in page.tables if len(table.cells)]
        medians = rows[rows["method"] != "optimal"].groupby("method", sort=False)["ratio_to_optimal"].median().dropna()
        if len(medians):
            listed = ", ".join(f"{method} {ratio:.2f}" for method, ratio in medians.items())
            page.findings.append(f"With {kind}, the median variance relative to the best boundaries is: {listed}.")


def _table(name: str, title: str, rows: pd.DataFrame, cell: Any, caption: str = "") -> Table:
    """The paper's layout: a row for each number of strata, and the rules side by side for each data set."""
    methods = [_RULES[method] for method in _RULES if method in set(rows["method"])]
    groups = rows["population"] + ", n=" + rows["n"].astype(str)
    blank = {(group, method): None for group in groups.unique() for method in methods}
    out: dict[int, dict[Any, Any]] = {strata: {"strata": strata, **blank} for strata in sorted(set(rows["strata"]))}
    for group, row in zip(groups, rows.to_dict("records"), strict=True):
        out[row["strata"]][group, _RULES[row["method"]]] = cell(row)
    return Table.of(name, title, out.values(), 1, caption)
