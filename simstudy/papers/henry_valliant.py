"""Henry and Valliant's Tables 1 to 4 and Figures 1 and 2."""

from functools import partial
from typing import Any

import pandas as pd

from simstudy.advice.points import frame_points
from simstudy.engine.schedule import Schedule
from simstudy.papers.cells import mark, paper_page, published
from simstudy.papers.contrasts import judge_contrasts
from simstudy.papers.verdict import COUNTS, judge
from simstudy.report.gamma import totals
from simstudy.report.naming import first_draw
from simstudy.report.page import Figure, Page, Table, fixed, measured
from simstudy.report.style import COLOURS, series
from simstudy.results.results import Results

_KEYS = ["population", "n", "strategy", "design", "estimator", "measure"]
_REPLICATES = 1000
_GAMMAS = {"hmt_gamma_3_4": "γ = 3/4", "hmt_gamma_2": "γ = 2"}
_MODELS = {"gamma_linear": "linear model", "gamma_minimal": "minimal model"}
_ROWS = {
    "rmse": "RMSE",
    "coverage_design": "CI - D",
    "coverage_basic": "CI - B",
    "coverage_leverage": "CI - L",
}
# As the text of the paper reports them, at n = 100.
_LARGEST_BIAS = {"hmt_gamma_3_4": -0.41, "hmt_gamma_2": 1.29}
_FAMILIES = ["blup_linear", "greg_linear", "blup_minimal", "greg_minimal"]


def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
    cells = published("henry_valliant")
    rounding = cells["measure"].map(lambda name: 0.5 if name in COUNTS else 0.005 if name == "rmse" else 0.05)
    comparison = judge(cells, results.summary, _KEYS, _REPLICATES, rounding)
    # B and D share their samples, so a row that does not use γ̂ must be the same in both.
    others = [key for key in _KEYS if key != "strategy"]
    under_b = comparison.merge(cells[cells["strategy"] == "B"], on=others, how="left", suffixes=("", "_b"))
    shared = (comparison["strategy"] == "D") & comparison["estimator"].str.fullmatch("ht|.*_true")
    differs = shared & (comparison["published"] != under_b["published_b"])
    note = "An inconsistent cell is one under D that differs from the cell under B that it must equal."
    mark(comparison, differs, "inconsistent", note)
    mark(comparison, differs & (comparison["table"] == 3), "misprint", "The misprint is 92.5 for the 95.2 under B.")
    factors = ["design", "strategy", "estimator"]
    contrasts = judge_contrasts(cells[cells["measure"] == "rmse"], results.summary, _KEYS, factors, _REPLICATES, 0.005)
    return {"comparison": comparison, "contrasts": contrasts, "points": frame_points(schedule)}


def present(results: Results) -> Page:
    return paper_page("henry_valliant", results, _KEYS, partial(_lay_out, results))


def _short(design: str) -> str:
    return design.replace("weighted_balance", "wtd bal")


def _lay_out(results: Results, page: Page) -> None:
    wide = first_draw(results).wide()
    wide = wide.iloc[wide["design"].ne("srswor").argsort(kind="stable")].sort_values("strategy", kind="stable")
    replicates = f"{results.manifest['replicates']:,} replicates"
    populations = sorted(wide["population"].unique(), key=lambda name: [*_GAMMAS, name].index(name))
    names = {name: _GAMMAS.get(name, name) for name in populations}
    for name in populations:
        rows = wide[(wide["population"] == name) & wide["estimator"].isin(_MODELS)]
        for number, limit, own in ((1, "1", "hmt_gamma_3_4"), (2, "3", "hmt_gamma_2")):
            if len(rows) and name in (own, *(each for each in populations if each not in _GAMMAS)):
                title = f"Table {number}. Number of times the estimate of γ was forced to {limit}, {names[name]}"
                caption = f"Out of {replicates}. Under A and C the estimate is from the pilot."
                if number == 1:
                    caption += " In brackets: those still negative after rounding."
                stem = f"table_{number}" if name == own else f"table_{number}_{populations.index(name)}"
                page.tables.append(Table.of(stem, title, _count_rows(rows, f"forced_to_{limit}"), 2, caption))
    for n in sorted(wide["n"].unique()):
        for place, name in enumerate(populations):
            rows = totals(wide[(wide["population"] == name) & (wide["n"] == n)])
            if len(rows):
                number = 3 + (list(_GAMMAS).index(name) if name in _GAMMAS else len(_GAMMAS) + place)
                page.tables += _rmse_tables(rows, number, n, names[name], replicates, n in (100, wide["n"].min()))
    if len(gammas := wide[wide["estimator"].isin(_MODELS) & wide["strategy"].isin(["A", "B"])]):
        share = 100 * gammas.groupby("estimator")["not_settled"].agg(["min", "max"]) / results.manifest["replicates"]
        ranges = [
            f"{low:.0f} to {high:.0f}% of samples with the {_MODELS[name]}" for name, low, high in share.itertuples()
        ]
        page.findings.append(f"The iteration for γ did not settle in {' and '.join(ranges)}.")
    _add_what_the_text_reports(page, wide, names)
    if len(points := results.tables["points"]):
        page.figures.append(
            Figure(
                "figure_1",
                "Figure 1. The generated populations. The y scales differ.",
                partial(_populations, points),
            )
        )
    rows = totals(wide[(wide["population"] == "hmt_gamma_2") & (wide["n"] == 100)])
    base = rows[
        (rows["strategy"] == "B") & (rows["design"] == "ppstrat") & (rows["estimator"] == "greg_linear_estimated")
    ]
    if len(base):
        caption = (
            "Figure 2. RMSE relative to that of greg_linear_estimated under strategy B with ppstrat; γ = 2, n = 100."
        )
        page.figures.append(Figure("figure_2", caption, partial(_ratios, rows, base["rmse"].iloc[0]), (9, 5)))


def _add_what_the_text_reports(page: Page, wide: pd.DataFrame, names: dict[str, str]) -> None:
    """The mean of γ̂ and the relative biases, for which the paper has no table."""
    gammas: dict[tuple[str, str], dict[Any, Any]] = {}
    for row in wide[wide["estimator"].isin(_MODELS) & (wide["n"] == wide["n"].min())].to_dict("records"):
        cells = gammas.setdefault(
            (row["strategy"], row["design"]), {"strategy": row["strategy"], "design": _short(row["design"])}
        )
        cells[names[row["population"]], _MODELS[row["estimator"]]] = measured(row, "mean", 2)
    if gammas:
        title = f"The mean estimate of γ, n = {wide['n'].min()}"
        page.tables.append(
            Table.of("mean_gamma", title, gammas.values(), 2, "After rounding and the limits. MCSEs are in brackets.")
        )
    for place, (name, rows) in enumerate(
        totals(wide[wide["n"] == wide["n"].min()]).groupby("population", sort=False), 1
    ):
        biases: dict[str, dict[Any, Any]] = {}
        for row in rows.to_dict("records"):
            cells = biases.setdefault(row["estimator"], {"estimator": row["estimator"]})
            cells[row["strategy"], _short(row["design"])] = fixed(100 * row["relative_bias"], 2)
        caption = f"The median MCSE is {100 * rows['relative_bias_mcse'].median():.2f}."
        title = f"Relative bias (%), {names[name]}, n = {wide['n'].min()}"
        page.tables.append(Table.of(f"relative_bias_{place}", title, biases.values(), 1, caption).hidden())
        if rows["relative_bias"].notna().any():
            worst = rows.loc[rows["relative_bias"].abs().idxmax()]
            printed = f" The paper's is {_LARGEST_BIAS[name]}%." if name in _LARGEST_BIAS and worst["n"] == 100 else ""
            page.findings.append(
                f"For {names[name]} the largest relative bias is {measured(worst, 'relative_bias', 2, 100)}%, from "
                f"{worst['estimator']} under {worst['strategy']} with {worst['design']}.{printed}"
            )


def _count_rows(rows: pd.DataFrame, measure: str) -> list[dict[Any, Any]]:
    out: dict[tuple[str, str], dict[Any, Any]] = {}
    order = rows["strategy"].map({"A": 0, "C": 1, "B": 2, "D": 3})
    for row in rows.assign(order=order).sort_values(["estimator", "n", "order"], kind="stable").to_dict("records"):
        cells = out.setdefault(
            (row["strategy"], row["design"]), {"strategy": row["strategy"], "design": _short(row["design"])}
        )
        negative = fixed(row.get("negative_after_rounding"), 0) if measure == "forced_to_1" else ""
        count = fixed(row[measure], 0)
        cells[_MODELS[row["estimator"]], f"n={row['n']}"] = f"{count} ({negative})" if negative else count
    return list(out.values())


def _rmse_tables(rows: pd.DataFrame, number: int, n: int, population: str, replicates: str, shown: bool) -> list[Table]:
    values: dict[tuple[str, str], dict[Any, Any]] = {}
    errors: dict[tuple[str, str], dict[Any, Any]] = {}
    for row in rows.to_dict("records"):
        for measure, title in _ROWS.items():
            if pd.notna(row.get(measure)):
                for out, column in ((values, measure), (errors, f"{measure}_mcse")):
                    cells = out.setdefault(
                        (row["estimator"], measure),
                        {"estimator": row["estimator"] if measure == "rmse" else "", "measure": title},
                    )
                    cells[row["strategy"], _short(row["design"])] = fixed(
                        row[column], 2 if measure == "rmse" else 1
                    ).replace(",", "")
    name = f"Table {number}" if n == 100 else f"As Table {number}"
    stem = f"table_{number}" if n == 100 else f"table_{number}_n{n}"
    where = f"{population}, n = {n}"
    caption = (
        f"{replicates}. CI is the coverage (%) with the design-based (D), basic model (B) or leverage-adjusted (L) "
        f"variance. The median MCSE is {(100 * rows['rmse_mcse'] / rows['rmse']).median():.1f}% of an RMSE and "
        f"{rows.filter(regex='coverage.*_mcse').stack().median():.1f} points of coverage."
    )
    table = Table.of(
        stem,
        f"{name}. RMSE and coverage of 95% intervals by strategy and design, {where}",
        values.values(),
        2,
        caption,
    )
    mcse = Table.of(f"{stem}_mcse", f"Monte Carlo standard errors for Table {number}, {where}", errors.values(), 2)
    return [table if shown else table.hidden(), mcse.hidden()]


def _populations(points: pd.DataFrame, figure: Any) -> None:
    groups = points.groupby("population", sort=False)
    for axes, (name, rows) in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        axes.scatter(rows["x"], rows["y"], s=4, alpha=0.4, color=COLOURS[0], linewidths=0, rasterized=True)
        axes.set(xlabel="Auxiliary variable x", ylabel="Study variable y", title=_GAMMAS.get(name, name))


def _ratios(rows: pd.DataFrame, base: float, figure: Any) -> None:
    plans = rows["strategy"] + ", " + rows["design"].map(_short)
    places = plans.map({schedule: i for i, schedule in enumerate(plans.unique())})
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, kind in zip(panels, ("true", "estimated"), strict=True):
        for j, name in enumerate([*(f"{family}_{kind}" for family in _FAMILIES), "ht"]):
            chosen = rows["estimator"] == name
            title = (
                name.removesuffix(f"_{kind}")
                .replace("_", ", ")
                .replace("blup", "BLUP")
                .replace("greg", "GREG")
                .replace("ht", "HT")
            )
            if name != "ht" or kind == "true":
                axes.plot(
                    rows["rmse"][chosen] / base,
                    places[chosen] + 0.13 * (j - 2),
                    linestyle="",
                    label=title,
                    **series(j),
                )
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set(xlabel="RMSE relative to the reference", title=f"{kind.capitalize()} γ")
    panels[0].set_yticks(range(plans.nunique()), plans.unique())
    panels[0].set(ylabel="Strategy and design", ylim=(plans.nunique() - 0.5, -0.5))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
