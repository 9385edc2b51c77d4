"""The page of `plan clusters`."""

from functools import partial
from typing import Any

import pandas as pd

from simstudy.report.page import Figure, Page, Table, fixed, significant
from simstudy.report.style import plain_log, series


def clusters_page(plan: pd.DataFrame, by_budget: bool) -> Page:
    best = plan[plan["best"]].iloc[0]
    near = plan[plan["take"].isin([1, 2, 3, 5, 10, 15, 20, 30, 50, 100, plan["take"].max()]) | plan["best"]]
    rows = [
        {"take": row["take"], "clusters": fixed(row["clusters"], 0), "units": fixed(row["units"], 0)}
        | {"cost": significant(row["cost"], 5), "CV %": fixed(100 * row["cv"], 2)}
        | {"design effect": fixed(row["design_effect"], 2), "best": "yes" if row["best"] else ""}
        for row in near.to_dict("records")
    ]
    caption = "Units and cost are expected values, as a smaller cluster is taken whole. plan.parquet has every take."
    title = f"Clusters of {best['cluster']} by {best['first']}, for the {best['estimand']} of y"
    findings = [
        f"Take {best['clusters']:,} of the {best['frame_clusters']:,} clusters and {best['take']} units in each: a CV "
        f"of {100 * best['cv']:.2f}% for {significant(best['cost'], 5)}, with a design effect of "
        f"{best['design_effect']:.2f}.",
        f"The relative variance is {significant(best['between'])} between clusters (B²) and "
        f"{significant(best['within'])} within them (W²), so their homogeneity δ is {best['homogeneity']:.3f}.",
    ]
    notes = ["With one unit a cluster, the linearised variance needs first=ppswr."] if best["take"] == 1 else []
    figure = Figure("takes", "What each take gives, with the best marked.", partial(_curve, plan, by_budget))
    return Page("Clusters", findings, [Table.of("takes", title, rows, 1, caption)], [figure], notes)


def _curve(plan: pd.DataFrame, by_budget: bool, figure: Any) -> None:
    axes, values = figure.subplots(), 100 * plan["cv"] if by_budget else plan["cost"]
    axes.plot(plan["take"], values, color=series(0)["color"])
    axes.plot(plan["take"][plan["best"]], values[plan["best"]], **series(1))
    axes.set(
        xscale="log", xlabel="Units in each cluster", ylabel="CV for the budget (%)" if by_budget else "Cost of the CV"
    )
    plain_log(axes.xaxis)
