"""The calculators' results as pages."""

from functools import partial
from typing import Any

import pandas as pd

from simstudy.report.page import Figure, Page, Table, fixed, significant
from simstudy.report.style import plain_log, series
from simstudy.theory.telephone_model import ENOUGH_BANKS


def strata_page(plan: pd.DataFrame) -> Page:
    page = Page("Strata")
    plans = plan.drop_duplicates(["method", "strata"])
    if plans["coarse_grid"].any():
        page.notes.append(
            "x has too many distinct values to try every boundary. The search began on a coarser grid and was "
            "then refined, so the lower bound no longer proves the optimum."
        )
    if len(plans) > 1:
        _side_by_side(page, plans)
        return page
    rows = [
        {"stratum": row["stratum"], "lower": f"{row['lower']:,.12g}", "upper": f"{row['upper']:,.12g}"}
        | {
            "N_h": fixed(row["size"], 0),
            "n_h": fixed(row["sample_size"], 0),
            "S_h": significant(row["sd"]),
            "weight": fixed(row["weight"], 2),
        }
        | {"take all": "yes" if row["size"] == row["sample_size"] else ""}
        for row in plan.to_dict("records")
    ]
    one = plans.iloc[0]
    cv = f"a CV of {significant(100 * one['cv'])}%" if pd.notna(one["cv"]) else "and no CV, as the total is near zero"
    how = one["method"] if one["method"].startswith("by ") else f"by method={one['method']}"
    if "cost" in plan:
        page.findings.append(f"The sample costs {significant(plan['cost'].sum(), 6)}.")
    caption = "Lower and upper are the smallest and largest x in the stratum."
    page.tables.append(Table.of("strata", f"{one['strata']} strata {how}", rows, 1, caption))
    neyman = f" and {significant(one['variance_equation_17'], 6)} under Neyman's (17)"
    if pd.isna(one["variance_equation_17"]):
        neyman = ". Equation 17, for Neyman's, gives no variance here: it asks for more units than a stratum has"
    page.findings += [
        (f"With n={one['n']} the variance of the mean of x is {significant(one['variance'], 6)}, {cv}."),
        f"With fractional sizes and no limits on them it would be {significant(one['variance_equation_19'], 6)} under "
        f"proportional allocation (equation 19){neyman}.",
    ]
    if pd.notna(one["lower_bound"]):
        proved = ", so this is the optimum" if one["gap"] == 0 and not one["coarse_grid"] else ""
        page.findings.append(
            f"The lower bound is {significant(one['lower_bound'], 6)}: a gap of {100 * one['gap']:.3f}%{proved}."
        )
    return page


def _side_by_side(page: Page, plans: pd.DataFrame) -> None:
    by_size = plans["n"].nunique() > 1
    measure = "Sample size that reaches the target CV" if by_size else "CV of the mean of x (%)"
    plans = plans.assign(shown=plans["n"].astype(float) if by_size else 100 * plans["cv"])
    rows: dict[int, dict[str, Any]] = {}
    for row in plans.to_dict("records"):
        cell = "fails" if row["error"] else fixed(row["shown"], 0) if by_size else significant(row["shown"])
        rows.setdefault(row["strata"], {"strata": row["strata"]})[row["method"]] = cell
        if row["error"]:
            page.notes.append(f"{row['method']} with {row['strata']} strata: {row['error']}")
    page.tables.append(Table.of("methods", measure, rows.values(), 1, "plan.parquet has the strata of each plan."))
    page.figures.append(Figure("methods", f"{measure}, by method.", partial(_methods, plans, measure)))


def _methods(plans: pd.DataFrame, measure: str, figure: Any) -> None:
    axes = figure.subplots()
    for j, (method, line) in enumerate(plans.groupby("method", sort=False)):
        axes.plot(line["strata"], line["shown"], label=method, zorder=10 - j, **series(j))
    axes.set(xlabel="Number of strata", ylabel=measure, xticks=plans["strata"].unique())
    if plans["shown"].min() > 0:
        axes.set_yscale("log")
        plain_log(axes.yaxis)
    figure.legend(loc="outside right upper")


def telephone_page(plan: pd.DataFrame) -> Page:
    reductions, sizes = [], []
    for row in plan.to_dict("records"):
        reductions.append(
            {
                "design": row["design"],
                "reduction": fixed(row["reduction"], 4),
                "with continuous k": fixed(row["reduction_continuous"], 4),
                "cluster size k": ", ".join(f"{k:.3g}" for k in row["cluster_size"]),
                "out of scope": fixed(row["out_of_scope"], 4),
                "bias": significant(row["bias"]),
            }
        )
        sizes.append(
            {
                "design": row["design"],
                "allocation": " : ".join(fixed(share / row["allocation"][-1], 2) for share in row["allocation"]),
                "numbers to dial": " + ".join(f"{count:,}" for count in row["dial"]),
                ("expected", "dials in all"): fixed(row["expected_dials"], 0),
                ("expected", "households"): fixed(row["expected_households"], 0),
                ("expected", "cost"): significant(row["expected_cost"], 5),
                ("variance", "this design"): significant(row["variance"]),
                ("variance", "simple dialling"): significant(row["simple_variance"]),
            }
        )
    title = f"Reduction in variance or cost against simple dialling, at a cost ratio of {plan['cost_ratio'].iloc[0]:g}"
    caption = (
        "By stratum. Where k is above 1 these are first-stage numbers: from the bank of each household found, "
        "dial on until it gives k. Simple dialling is at the same cost. The sd of y is 1 unless sds gives it."
    )
    tables = [Table.of("reductions", title, reductions), Table.of("sizes", "Numbers to dial", sizes, 1, caption)]
    thin = ", ".join(plan.loc[plan["fewest_banks"] < ENOUGH_BANKS, "design"])
    warning = (
        f"Warning: at this size a stratum of {thin} yields under {ENOUGH_BANKS} banks, and the formula "
        "overstates the reduction."
    )
    return Page("Telephone designs", tables=tables, notes=[warning] * bool(thin))


_SIZES = {
    "n_change": "change, exact model",
    "n_change_approximate": "change, the paper's approximation",
    "n_change_binomial": "change, binomial (two independent samples)",
    "n_exact": "share, exact model",
    "n_formula_2": "share, from the file's own variance",
    "n_bound": "share, Zaino's bound",
    "n_binomial": "share, binomial shortcut",
}


def brand_share_page(plan: pd.DataFrame) -> Page:
    one, page = plan.iloc[0], Page("Sample size for a brand's share")
    columns = [f"length {t:g}" for t in plan["length"]] if len(plan) > 1 else ["n"]
    extras = {"consumer_periods": "consumer-periods", "cost": "cost, in consumer-periods"} if len(plan) > 1 else {}
    rows = [
        {"formula": title} | {column: fixed(value, 0) for column, value in zip(columns, plan[name], strict=True)}
        for name, title in (_SIZES | extras).items()
        if name in plan
    ]
    page.tables.append(
        Table.of(
            "sizes",
            f"Consumers needed for a margin of {one['margin']:g} on a share of {one['share']:.4g}",
            rows,
        )
    )
    if len(plan) == 1:
        page.findings.append(
            f"Sample {one['n']:,.0f} consumers. The CV of purchases is {one['cv']:.3g}, so the bound is "
            f"{one['inflation']:.3g} times the binomial figure."
        )
    elif "cost" in plan:
        best = plan.loc[plan["cost"].idxmin()]
        page.findings.append(f"The cheapest is {best['n']:,.0f} consumers over a period of {best['length']:g}.")
    if "consumers" in plan:
        page.findings.append(
            f"The file's {one['consumers']:,.0f} consumers give a share of {one['share']:.4f}, with a "
            "standard deviation of "
            f"{one['sd_formula_2']:.4f} by formula 2, {one['sd_formula_4']:.4f} by formula 4 (the bound) and "
            f"{one['sd_binomial']:.4f} by the binomial."
        )
    return page
