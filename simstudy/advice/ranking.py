"""Designs and estimators in order of their loss, with warnings and one recommendation."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from simstudy.advice.plausible import plausible, ratio_of_sums, variance_names
from simstudy.core.arrays import Array
from simstudy.results.cells import CELL_KEYS, ROUNDING, describe, suffixed
from simstudy.results.marks import mark_on
from simstudy.results.measures import rests_on_few
from simstudy.results.results import Results
from simstudy.results.truth import saw_truth

# A difference of under this many MCSEs is taken for Monte Carlo error.
TIE = 2.0
# A loss within this share of the least is not worth a harder design.
NEAR = 0.03
# A bias of this share of the RMSE takes half a point off the coverage of a 95% interval.
_LARGE_BIAS = 0.2
# Intervals may miss this many times as often as they claim: 93% for 95%.
_MORE_MISSES = 1.4
_LARGE_VARIANCE, _MUCH_VARIATION, _MANY_FAILURES, _FEW_SAMPLES = 1.5, 0.05, 0.01, 100
# A choice with no other warnings than these can still be recommended.
MILD = ("variance too large", "CV varies with y", "heavy tails")
_DESIGNS = (
    "srswor",
    "stratified",
    "systematic",
    "ppstrat",
    "ppswor",
    "pareto",
    "cube",
    "local_pivotal",
    "grts",
    "local_cube",
)
_ESTIMATORS = ("ht", "ratio", "greg")
_FIGURES = (
    *("rmse", "cv", "relative_bias", "coverage", "gain", "equivalent_n", "ratio_to_best"),
    *("worst_cv", "variance_bias", "cv_as_given", "rmse_as_given", "coverage_as_given", "cost"),
)


def rank(results: Results, wide: pd.DataFrame) -> pd.DataFrame:
    """A row for each choice of a design and an estimator, with the figures of the estimate that it serves worst.

    `wide` has a row for each estimate, with the columns of `facts` and `draw`, the command that draws its sample.
    """
    keys = [*results.key_columns, "estimator"]
    place = [key for key in keys if key.startswith(("population", "response.")) or key == "n"]
    confidence, tables = results.manifest["config"]["confidence"], []
    for _, rows in wide.groupby(place, dropna=False):
        measures, squares = plausible(results, rows)
        rows = _with_figures(rows, measures)
        rows["saw_truth"] = [saw_truth(label, results.notes) for label in rows["estimator"]]
        rows["warning"] = warnings(rows, confidence)
        tables.append(recommend(_choices(rows.reset_index(drop=True), squares, keys)))
    ranking = pd.concat(tables, ignore_index=True)
    figures = [name + end for name in _FIGURES for end in ("", "_mcse")]
    return ranking[
        [*keys, "rank", "tied", "recommended", *figures, "worst_cv_of", "warning", "variance_estimator", "draw"]
    ]


def _with_figures(given: pd.DataFrame, measures: pd.DataFrame) -> pd.DataFrame:
    names = variance_names(given)
    rows = given.assign(**measures, variance_estimator=[name or "" for name in names])
    level = given["target"].abs().mask(given["near_zero"])
    for end in ("", "_mcse"):
        rows[f"cv{end}"], rows[f"cv_as_given{end}"] = rows[f"rmse{end}"] / level, given[f"rmse{end}"] / level
        rows[f"rmse_as_given{end}"] = given[f"rmse{end}"]
        rows[f"cost{end}"] = given.get(f"mean_cost{end}", given.get(f"mean_size{end}", np.nan))
        columns = [suffixed("coverage", name or "") + end for name in names]
        rows[f"coverage_as_given{end}"] = [
            row.get(name, np.nan) for row, name in zip(given.to_dict("records"), columns, strict=True)
        ]
    rows["relative_bias"] = rows["bias"] / level * np.sign(given["target"])
    rows["relative_bias_mcse"] = rows["bias_mcse"] / level
    rows["variance_bias"], rows["variance_bias_mcse"] = rows["variance_ratio"] - 1, rows["variance_ratio_mcse"]
    rows["exact"] = rows["rmse"] <= ROUNDING * rows["target"].abs()

    # Under srswor with ht, a sample of n has the variance spread (1 / n - 1 / N).
    size, mse, spread = rows["size"], rows["rmse"] ** 2, rows["spread"]
    units = given.get("mean_size", given["n"]).fillna(given["n"]).astype(float)
    rows["gain"] = (spread * (1 / units - 1 / size) / mse).where(~rows["exact"])
    rows["gain_mcse"] = 2 * rows["gain"] * rows["rmse_mcse"] / rows["rmse"]
    rows["equivalent_n"] = 1 / (mse / spread + 1 / size)
    rows["equivalent_n_mcse"] = rows["equivalent_n"] ** 2 * 2 * rows["rmse"] * rows["rmse_mcse"] / spread
    return rows


def warnings(rows: pd.DataFrame, confidence: float) -> list[str]:
    least, noisy = 100 - _MORE_MISSES * (100 - 100 * confidence), ~rows["exact"]
    poor = (rows["coverage"] + TIE * rows["coverage_mcse"] < least) | (
        rows["coverage_as_given"] + TIE * rows["coverage_as_given_mcse"] < least
    )
    none = rows["coverage"].isna() | (rows["no_interval"] > _MANY_FAILURES)
    gap = (rows["rmse_as_given"] - rows["rmse"]).abs() - TIE * np.hypot(rows["rmse_mcse"], rows["rmse_as_given_mcse"])
    misses = pd.Series(False, rows.index)
    if "cv_limit" in rows:
        misses = rows["misses_as_given"].eq(True) | (rows["cv"] > rows["cv_limit"])
    varies = (rows["cv_between_versions"] > _MUCH_VARIATION) | (gap > _MUCH_VARIATION * rows["rmse"])
    applies = {
        "saw the truth": rows["saw_truth"],
        "invalid variance": pd.Series(
            [mark_on(row, row.get("variance_estimator", "")) == "invalid" for row in rows.to_dict("records")],
            rows.index,
        ),
        "misses a target": misses,
        "biased": (rows["bias"].abs() - TIE * rows["bias_mcse"] > _LARGE_BIAS * rows["rmse"]) & noisy,
        "poor coverage": poor,
        "coverage in doubt": ~(rows["coverage"] - TIE * rows["coverage_mcse"] >= least) & ~poor & ~none,
        "no interval": none,
        "failed replicates": rows["failed"] > 0,
        "π not kept": ~rows["keeps_pi"],
        # It has only about N / n distinct samples, so its RMSE owes much to the luck of any one y.
        "few possible samples": (rows["design"] == "systematic") & (rows["size"] < _FEW_SAMPLES * rows["n"]) & noisy,
        "variance too large": (rows["variance_ratio"] - TIE * rows["variance_ratio_mcse"] > _LARGE_VARIANCE) & noisy,
        "CV varies with y": varies & noisy,
        "heavy tails": rests_on_few(rows["rmse"], rows["rmse_mcse"], rows["used"]) & noisy,
    }
    return [", ".join(name for name in applies if applies[name][i]) for i in rows.index]


def _choices(rows: pd.DataFrame, squares: Array, keys: list[str]) -> pd.DataFrame:
    """An estimate's loss is its RMSE over the least of any choice, at equal cost if costs differ."""
    cell_keys = [key for key in keys if key in CELL_KEYS]
    choice_keys = [key for key in keys if key not in CELL_KEYS]
    cell = rows.groupby(cell_keys, dropna=False).ngroup() if cell_keys else pd.Series(0, rows.index)
    choice = rows.groupby(choice_keys, dropna=False, sort=False).ngroup()
    price = np.sqrt(rows["cost"]) if rows["cost"].gt(0).all() else 1.0
    loss = (rows["rmse"].mask(rows["exact"], 0) * price).fillna(np.inf)
    rows["unreliable"] = (
        (rows["failed"] > _MANY_FAILURES * (rows["failed"] + rows["used"])).groupby(choice).transform("any")
    )
    best = loss.mask(rows["unreliable"], np.finfo(float).max).groupby(cell).transform("idxmin").to_numpy()
    ratio, mcse = ratio_of_sums(squares, squares[:, best])
    rows["ratio_to_best"] = (loss / loss[best].to_numpy()).where(loss != loss[best].to_numpy(), 1.0)
    with np.errstate(all="ignore"):
        rows["ratio_to_best_mcse"] = (rows["ratio_to_best"] * mcse / (2 * ratio)).fillna(0)

    choices = rows.loc[rows["ratio_to_best"].groupby(choice).idxmax()].set_index(choice.unique())
    weakest = rows.loc[rows["coverage"].fillna(-1).groupby(choice).idxmin()].set_index(choice.unique())
    choices[["coverage", "coverage_mcse"]] = weakest[["coverage", "coverage_mcse"]]
    choices["warning"] = rows["warning"].groupby(choice).agg(_each_once)
    # An estimator that gives only some of the estimates cannot be the answer.
    incomplete = cell.groupby(choice).nunique() < cell.nunique()
    choices["unreliable"] |= incomplete

    # A target must be met by the least precise estimate, which need not be the one that loses most.
    least_precise = rows.loc[rows["cv"].fillna(-1).groupby(choice).idxmax()].set_index(choice.unique())
    choices["worst_cv"], choices["worst_cv_mcse"] = least_precise["cv"].mask(incomplete), least_precise["cv_mcse"]
    choices["worst_cv_of"] = [
        describe({key: None if pd.isna(row[key]) else row[key] for key in cell_keys})
        for row in least_precise.to_dict("records")
    ]
    return choices


def _each_once(warnings_of_estimates: pd.Series) -> str:
    names = [name for text in warnings_of_estimates for name in text.split(", ") if name]
    if "poor coverage" in names:
        names = [name for name in names if name != "coverage in doubt"]
    return ", ".join(dict.fromkeys(names))


def recommend(choices: pd.DataFrame) -> pd.DataFrame:
    """Of the choices that qualify and come near the best of them: that with no warning, and then the simplest."""
    choices = choices.sort_values(["unreliable", "ratio_to_best", "rmse"], kind="stable").reset_index(drop=True)
    loss, mcse = choices["ratio_to_best"], choices["ratio_to_best_mcse"]
    choices["rank"] = choices.index + 1
    choices["tied"] = (loss <= loss[0] + TIE * mcse + 1e-12) & ~choices["unreliable"]
    qualifies = choices["warning"].map(is_mild) & ~choices["unreliable"]
    choices["recommended"] = False
    if qualifies.any():
        near = choices[qualifies & (loss <= loss[qualifies].min() * (1 + NEAR) + 1e-12)]
        hardness = near["design"].map(_place_in(_DESIGNS)) + near["estimator"].map(_place_in(_ESTIMATORS))
        order = near.assign(warned=near["warning"] != "", hardness=hardness).sort_values(["warned", "hardness", "rank"])
        choices.loc[order.index[0], "recommended"] = True
    return choices


def in_order_of_merit(ranking: pd.DataFrame) -> pd.DataFrame:
    """The recommended, then those that qualify, then the rest. It adds the columns `passed_over` and `unfit`."""
    # A ranking of format 1 has no recommendation.
    passed_over = ~ranking["recommended"] if "recommended" in ranking else True
    marked = ranking.assign(passed_over=passed_over, unfit=~ranking["warning"].map(is_mild))
    return marked.sort_values(["passed_over", "unfit", "rank"], kind="stable")


def is_mild(warning: str) -> bool:
    return set(warning.split(", ")) <= {"", *MILD}


def _place_in(names: tuple[str, ...]) -> Callable[[str], int]:
    return lambda name: names.index(name) if name in names else len(names)
