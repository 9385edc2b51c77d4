"""The view of `experiment=compare`: which design and estimator to use."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import first_few
from simstudy.engine.schedule import Schedule
from simstudy.report import general
from simstudy.report.general import add_failures, keys_text, totals
from simstudy.report.page import Figure, Page, Table, fixed, label, measured
from simstudy.report.points import frame_points
from simstudy.report.ranking import rank
from simstudy.report.style import COLOURS, plain_log, series
from simstudy.results.results import Results

_SHOWN = 12
_CAPTION = (
    "Monte Carlo standard errors are in brackets. = marks a tie with the best, within two of them. Gain is the "
    "variance of srswor with ht over this MSE, and equivalent n is the srswor size that does as well."
)


def derive(results: Results, schedule: Schedule) -> dict[str, pd.DataFrame]:
    wide = totals(results.wide())
    ranking = rank(results, wide) if "rmse" in wide and len(wide) else pd.DataFrame()
    return {"ranking": ranking, "points": frame_points(schedule)}


def present(results: Results) -> Page:
    ranking = results.tables["ranking"]
    if ranking.empty:
        return general.present(results)
    page = Page("Which design and estimator?", notes=list(results.notes))
    swept = [key for key in results.manifest.get("swept", []) if key in ranking]
    place = list(dict.fromkeys(["population", *(key for key in ("population_draw",) if key in ranking), *swept, "n"]))
    groups = [group for _, group in ranking.groupby(place, sort=True, dropna=False)]
    for number, group in enumerate(groups, 1):
        where = keys_text(group.iloc[0], [key for key in place if key == "n" or ranking[key].nunique() > 1])
        baseline = (group["design"] == "srswor") & (group["estimator"] == "ht")
        sound = group.index[group["warning"] == ""][:1]
        top = group[(group["rank"] <= _SHOWN) | baseline | ~group["design"].duplicated() | group.index.isin(sound)]
        title = f"The best {min(_SHOWN, len(group))} of {len(group)} at {where}, and the best of each design"
        page.tables.append(Table.of(f"best_{number}", title, map(_row, top.to_dict("records")), 3, _CAPTION))
        page.tables.append(
            Table.of(f"ranking_{number}", f"All at {where}", map(_row, group.to_dict("records")), 3).hidden()
        )
        page.findings += _verdict(group, where)
    if ranking["cv"].isna().all():
        page.notes.append("No CV or relative bias is given: the total of y is near zero, so judge by the RMSE.")
    target = results.manifest["config"].get("target_cv")
    if ranking["n"].nunique() > 1 or target:
        _sizes(page, ranking, target)
    for number, (name, points) in enumerate(results.tables["points"].groupby("population", sort=False)):
        gamma = points["gamma"].iloc[0]
        fitted = f"REML on the whole frame gives γ = {gamma:.2f}" if pd.notna(gamma) else "γ cannot be fitted"
        which = f" for {name}" * (ranking["population"].nunique() > 1)
        page.findings.append(f"In var(y) ∝ x^γ{which}, {fitted}.")
        caption = f"The frame, and how the spread of y about its line grows with x. {fitted}."
        page.figures.insert(number, Figure("frame" + f"_{number + 1}" * bool(number), caption, partial(_frame, points)))
    if ranking["warning"].str.contains("few possible samples").any():
        page.notes.append(
            "Few possible samples: systematic selection has only about N / n, so its RMSE owes much to the luck of "
            "this y, and may not carry over to the y that you will survey."
        )
    add_failures(page, results)
    return page


def _design(row: Any) -> str:
    power = row.get("design.power")
    return row["design"] + (f" (x^{label(power)})" if pd.notna(power) else "")


def _pair(row: Any) -> str:
    return f"{_design(row)} with {row['estimator']}"


def _row(row: dict[str, Any]) -> dict[str, Any]:
    return {
        "rank": f"{row['rank']}" + " =" * row["tied"],
        "design": _design(row),
        "estimator": row["estimator"],
        "RMSE": measured(row, "rmse"),
        "CV %": measured(row, "cv", 2, 100),
        "bias %": measured(row, "relative_bias", 2, 100),
        "coverage %": measured(row, "coverage", 1),
        "gain": measured(row, "gain", 1),
        "equivalent n": measured(row, "equivalent_n", 0),
        "warning": row["warning"],
    }


def _verdict(group: pd.DataFrame, where: str) -> list[str]:
    best, *others = group.to_dict("records")
    tied = [_pair(row) for row in others if row["tied"]]
    text = f"At {where} the best is {_pair(best)}: RMSE {measured(best, 'rmse')}"
    if pd.notna(best["cv"]) and pd.notna(best["equivalent_n"]):
        text += f", a CV of {100 * best['cv']:.2f}%, as good as srswor with ht at n={best['equivalent_n']:,.0f}"
    findings = [
        f"{text}. "
        + (
            f"Tied with it within Monte Carlo error ({len(tied)}): {first_few(tied, 4).removesuffix('.')}."
            if tied
            else "Nothing ties with it."
        )
    ]
    if best["warning"]:
        sound = next((row for row in others if not row["warning"]), None)
        instead = "Every choice has a warning."
        if sound:
            instead = f"The best with no warning is {_pair(sound)}: RMSE {measured(sound, 'rmse')}."
        findings.append(f"Warning for the best at {where}: {best['warning']}. {instead}")
    return findings


def _sizes(page: Page, ranking: pd.DataFrame, target: float | None) -> None:
    """The best choice at each n, with no warning if there is one, and the size that reaches the target."""
    for number, (name, rows) in enumerate(ranking.dropna(subset="cv").groupby("population"), 1):
        # Ranks hold within one job of a sweep, so choices with no warning are ordered by their CV.
        order = rows.assign(rank=rows["rank"].where(rows["warning"] != "", 0)).sort_values(["n", "rank", "cv"])
        best = order.drop_duplicates("n")
        table = [
            {
                "n": row["n"],
                "best": _pair(row),
                "CV %": measured(row, "cv", 2, 100),
                "warning": row["warning"],
            }
            for row in best.to_dict("records")
        ]
        title = f"The best at each sample size for population={name}, with no warning where that is possible"
        page.tables.append(Table.of(f"sizes_{number}", title, table, 2))
        if len(best) > 1 and (best["cv"] > 0).all():
            caption = "The CV at each sample size, with the best estimator of each design."
            page.figures.append(Figure(f"sizes_{number}", caption, partial(_size_curves, rows, target)))
        if target:
            page.findings.append(_size_needed(best, target))


def _size_needed(best: pd.DataFrame, target: float) -> str:
    goal, reached = f"A CV of {100 * target:g}%", np.flatnonzero(best["cv"] <= target)
    if not len(reached):
        return f"{goal} is not reached by n={best['n'].iloc[-1]}, the largest size tried."
    at = best.iloc[reached[0]]
    text = f"{goal} is reached at n={at['n']} by {_pair(at)}"
    if reached[0] == 0 or at["cv"] <= 0:
        return f"{text}, and a smaller size may do."
    ends = best.iloc[[reached[0], reached[0] - 1]]
    n = np.exp(np.interp(np.log(target), np.log(ends["cv"]), np.log(ends["n"])))
    return f"{text}; between the sizes tried, at about n={fixed(np.ceil(n), 0)}."


def _size_curves(rows: pd.DataFrame, target: float | None, figure: Any) -> None:
    axes = figure.subplots()
    for j, (design, line) in enumerate(rows.groupby("design")):
        lowest = line.groupby("n")["cv"].min()
        axes.plot(lowest.index, 100 * lowest, label=design, **series(j))
    if target:
        axes.axhline(100 * target, color="black", linestyle="--", linewidth=0.8, label="target")
    axes.set(xscale="log", yscale="log", xlabel="Sample size n", ylabel="CV of the total (%)")
    plain_log(axes.xaxis)
    plain_log(axes.yaxis)
    figure.legend(loc="outside right upper")


def _frame(points: pd.DataFrame, figure: Any) -> None:
    left, right = figure.subplots(1, 2)
    x_name, y_name, gamma = points.iloc[0][["x_name", "y_name", "gamma"]]
    dots = {"s": 7, "alpha": 0.45, "color": COLOURS[0], "linewidths": 0, "rasterized": True}
    left.scatter(points["x"], points["y"], **dots)
    left.set(xlabel=x_name, ylabel=y_name, title="The frame")
    right.set(
        xlabel=f"{x_name} (log scale)",
        ylabel="Size of the residual (log scale)",
        title="The spread about the line",
    )
    if pd.isna(gamma):
        return
    x, y = points.loc[points["x"] > 0, ["x", "y"]].to_numpy().T
    sd = (x / np.median(x)) ** (gamma / 2)
    line = np.polynomial.Polynomial.fit(x, y, 1, w=1 / sd)
    residuals = np.abs(y - line(x))
    left.plot(x, line(x), color=COLOURS[1], label="weighted fit")
    right.scatter(x[residuals > 0], residuals[residuals > 0], **dots)
    right.plot(
        x,
        sd * np.sqrt(np.mean((residuals / sd) ** 2)),
        color=COLOURS[1],
        label=f"standard deviation, γ = {gamma:.2f}",
    )
    right.set(xscale="log", yscale="log")
    plain_log(right.xaxis)
    plain_log(right.yaxis)
    left.legend(loc="upper left")
    right.legend(loc="upper left")
