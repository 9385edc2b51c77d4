"""What a study found, in sentences: the most accurate choice, its ties, and what should worry the reader."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.advice.ranking import TIE
from simstudy.advice.targets import MOST_LEFT_OUT
from simstudy.core.errors import SimstudyError
from simstudy.report.naming import (
    coverages,
    domain_name,
    estimate_name,
    is_change,
    levels,
    like_with_like,
    listed,
    row_name,
    scenario_name,
    variance_of,
    variances_with_coverage,
    whole_population,
)
from simstudy.report.page import significant
from simstudy.results.cells import CELL_KEYS, ROUNDING, preferred_variance, suffixed
from simstudy.results.marks import mark_on
from simstudy.results.paired import paired_ratios
from simstudy.results.results import Results

_MOST_ANSWERS = 6
# Beyond this many stored estimates, ties are judged without pairing, which calls more differences ties.
_MOST_PAIRED = 3_000_000
# Intervals may miss this many times as often as they claim, and a bias may be this share of the RMSE.
_MORE_MISSES, _LARGE_BIAS = 1.6, 0.3
_MUCH_LARGER = 1.2


def answers(results: Results, wide: pd.DataFrame, shown: pd.DataFrame, keys: list[str]) -> list[str]:
    """`shown` is `wide` with the names that a reader sees, and with each row's number of `surveys`."""
    groups = [_steady(group) for _, group in like_with_like(whole_population(shown))]
    pairs = [(row, group["rmse"].idxmin()) for group in groups[:_MOST_ANSWERS] for row in group.index]
    ratios = dict(zip((row for row, _ in pairs), _ratios_to_best(results, wide, pairs), strict=True))
    lines = [_answer(group, keys, ratios) + _unequal_sizes(group) for group in groups[:_MOST_ANSWERS]]
    if len(groups) > _MOST_ANSWERS:
        lines.append(f"The tables have {len(groups) - _MOST_ANSWERS} more such cases.")
    return lines + _worst_domains(shown, keys)


def _steady(group: pd.DataFrame) -> pd.DataFrame:
    """An estimator that often fails is judged on its easier samples, and so does not compete. A warning names it."""
    is_steady = group["failed"] <= MOST_LEFT_OUT * group["surveys"]
    return group[is_steady] if is_steady.any() else group


def _unequal_sizes(group: pd.DataFrame) -> str:
    """n counts clusters in one design, and units in another."""
    if "mean_size" not in group or ("mean_cost" in group and group["mean_cost"].notna().all()):
        return ""
    sizes = group["mean_size"].fillna(group["n"]).astype(float)
    if not sizes.max() > _MUCH_LARGER * sizes.min():
        return ""
    return f" These samples differ in size, from {sizes.min():,.0f} to {sizes.max():,.0f} units."


def _ratios_to_best(results: Results, wide: pd.DataFrame, pairs: list[tuple[Any, Any]]) -> list[tuple[float, float]]:
    """Each RMSE over its group's least, with the MCSE. Estimators that share their samples are compared in pairs."""
    rmse, mcse = wide["rmse"], wide["rmse_mcse"]
    with np.errstate(all="ignore"):
        apart = [(rmse[a] / rmse[b], np.hypot(mcse[a], mcse[b]) / rmse[b]) for a, b in pairs]
    stored = results.summary.loc[results.summary["measure"] == "failed", "replicates"].sum()
    is_simple = "population_draw" not in results.summary and "run" not in wide
    if all(a == b for a, b in pairs) or not (is_simple and results.has_replicates() and stored <= _MOST_PAIRED):
        return apart
    try:
        paired = paired_ratios(results, wide, pairs)
    except SimstudyError:  # The stored replicates are gone or damaged.
        return apart
    return [
        (ratio, own[1] if np.isfinite(own[1]) else error) for (ratio, error), own in zip(apart, paired, strict=True)
    ]


def _answer(group: pd.DataFrame, keys: list[str], ratios: dict[Any, tuple[float, float]]) -> str:
    group = group.sort_values("rmse", kind="stable")
    best, others = group.iloc[0], group.iloc[1:]
    differing = [key for key in keys if group[key].nunique(dropna=False) > 1]
    given = scenario_name(best, [key for key in keys if key not in differing and key not in CELL_KEYS])
    start = ", ".join(
        filter(None, [f"for {estimate_name(best)}" if estimate_name(best) else "", f"at {given}" if given else ""])
    )
    start = f"{start[0].upper()}{start[1:]}, " if start else ""

    def name(row: Any) -> str:
        scenario = scenario_name(row, differing)
        if scenario and group["estimator"].nunique() == 1:
            return scenario
        return f"{row['estimator']} ({scenario})" if scenario else str(row["estimator"])

    if others.empty:
        return f"{start}{name(best)} has {_figures(best)}."
    is_tied = np.array([not ratios[row][0] - 1 > TIE * ratios[row][1] for row in others.index])
    text = f"{start}{name(best)} is the most accurate: it has {_figures(best)}."
    if is_tied.any():
        ties = listed([name(row) for _, row in others[is_tied].iterrows()], 3)
        text = f"{start}{name(best)} ties with {ties}, within Monte Carlo error. "
        text += f"The first has {_figures(best)}."
    if not is_tied.all() and not _is_exact(best):
        place = others.index[~is_tied][0]
        text += f" Next is {name(others.loc[place])}, with an RMSE {_more(ratios[place][0])}."
    return text


def _more(ratio: float) -> str:
    return f"{ratio:.1f} times as large" if ratio >= 2 else f"{significant(100 * (ratio - 1), 2)}% larger"


def _is_exact(row: Any) -> bool:
    return bool(row["rmse"] <= ROUNDING * abs(row["target"]))


def _figures(row: Any) -> str:
    if _is_exact(row):
        return "no error at all"
    relative = row["rmse"] / abs(row["target"]) if row["target"] and not is_change(row) else np.inf
    text = f"an RMSE of {significant(row['rmse'], 3)}"
    text += f", which is {significant(100 * relative, 2)}% of the true value" if relative < 1 else ""
    names = variances_with_coverage(row)
    if (name := preferred_variance(names)) is None:
        return text
    which, mark = f" by the {name} variance" if len(names) > 1 else "", mark_on(row, name)
    coverage = f"{row[suffixed('coverage', name)]:.1f}%" + (f" [{mark}]" if mark else "")
    return f"{text}, and its intervals{which} cover {coverage}"


def _worst_domains(shown: pd.DataFrame, keys: list[str]) -> list[str]:
    """For the choice whose worst domain is best off, in each of the first estimates."""
    if "domain" not in shown:
        return []
    rows = levels(shown).dropna(subset=["domain", "rmse"])
    rows = rows.assign(relative=rows["rmse"] / rows["target"].abs())[rows["target"].abs() > 0]
    what = [key for key in CELL_KEYS if key in rows and key != "domain"]
    choice, lines = [*(key for key in keys if key not in CELL_KEYS), "estimator"], []
    for _, own in list(rows.groupby(what, dropna=False, sort=False))[: _MOST_ANSWERS // 2]:
        worst = own.loc[own.groupby(choice, dropna=False)["relative"].idxmax()]
        row = worst.loc[worst["relative"].idxmin()]
        if _is_exact(row):
            continue
        whose = f" That is for {row_name(row, choice[:-1])}, and no choice has a better worst domain."
        lines.append(
            f"The least accurate domain for {estimate_name(row)} is {domain_name(row['domain'])}, with an RMSE of "
            f"{significant(100 * row['relative'], 2)}% of its true value.{whose if len(worst) > 1 else ''}"
        )
    return lines


def worries(shown: pd.DataFrame, keys: list[str], confidence: float | None) -> list[str]:
    """Of each kind, the worst case and how many there are."""
    rows = shown.dropna(subset="rmse")
    return [
        *(line for level, own in _by_level(rows, confidence) for line in _poor_coverage(own, keys, level)),
        *_large_bias(rows, keys),
        *_left_out(shown, keys, shown["failed"], "estimate"),
        *_left_out(shown, keys, shown.filter(regex="^no_variance(?!.*_mcse$)").max(axis=1), "interval"),
    ]


def _by_level(rows: pd.DataFrame, confidence: float | None) -> list[tuple[float, pd.DataFrame]]:
    """With each level of confidence, its rows. Runs that were joined at different levels have none."""
    if "confidence" in rows:
        return list(rows.groupby("confidence"))
    return [(confidence, rows)] if confidence else []


def _in_all(count: int, of: int, what: str) -> str:
    return f" In all, {count:,} of {of:,} {what}." if count > 1 else ""


def _poor_coverage(rows: pd.DataFrame, keys: list[str], confidence: float) -> list[str]:
    least, names = 100 - _MORE_MISSES * (100 - 100 * confidence), coverages(rows)
    poor = [
        (row[name], variance_of(name), row)
        for name in names
        for row in rows[rows[name] + TIE * rows[f"{name}_mcse"] < least].to_dict("records")
    ]
    if not poor:
        return []
    coverage, variance, row = min(poor, key=lambda each: each[0])
    which = f" by the {variance} variance" if len(names) > 1 and variance else ""
    return [
        f"Warning: the {100 * confidence:g}% intervals of {_whose(row, keys)}{which} cover only {coverage:.1f}%."
        + _in_all(len(poor), int(rows[names].notna().to_numpy().sum()), f"coverages are clearly under {least:g}%")
    ]


def _large_bias(rows: pd.DataFrame, keys: list[str]) -> list[str]:
    is_inexact = rows["rmse"] > ROUNDING * rows["target"].abs()
    biased = rows[(rows["bias"].abs() - TIE * rows["bias_mcse"] > _LARGE_BIAS * rows["rmse"]) & is_inexact]
    if biased.empty:
        return []
    row = biased.loc[(biased["bias"].abs() / biased["rmse"]).idxmax()]
    share = abs(row["relative_bias"])
    size = f"{significant(100 * share, 2)}%" if share < 10 and not is_change(row) else significant(abs(row["bias"]), 3)
    return [
        f"Warning: {_whose(row, keys)} is too {'high' if row['bias'] > 0 else 'low'} by {size} on average."
        + _in_all(len(biased), len(rows), "estimates are clearly biased")
    ]


def _left_out(rows: pd.DataFrame, keys: list[str], counts: pd.Series, what: str) -> list[str]:
    shares = counts / rows["surveys"]
    often = shares[shares > MOST_LEFT_OUT]
    if often.empty:
        return []
    return [
        f"Warning: {_whose(rows.loc[often.idxmax()], keys)} has no {what} in {often.max():.0%} of the surveys, and "
        f"its {'figures rest' if what == 'estimate' else 'coverage rests'} on the others."
        + _in_all(len(often), len(rows), f"have no {what} in over {MOST_LEFT_OUT:.0%}")
    ]


def _whose(row: Any, keys: list[str]) -> str:
    scenario = scenario_name(row, [key for key in keys if key not in CELL_KEYS])
    estimate = estimate_name(row) if set(keys) & set(CELL_KEYS) else ""
    domain = f" in {domain_name(row['domain'])}" if pd.notna(row.get("domain")) else ""
    details = ", ".join(filter(None, [scenario, estimate + domain]))
    return f"{row['estimator']} ({details})" if details else str(row["estimator"])
