"""The best choice at each sample size, and the size that reaches a target."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.advice.ranking import in_order_of_merit


class Reached(NamedTuple):
    """The choice at the least size that reaches the target, and the n at which the target is crossed, if known."""

    choice: pd.Series
    about_n: float | None


def with_worst_cv(ranking: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a largest relative RMSE. An older ranking has it only where a choice makes one estimate."""
    if "worst_cv" not in ranking:
        cv = np.nan if "estimand" in ranking else ranking["cv"]
        ranking = ranking.assign(worst_cv=cv, worst_cv_mcse=ranking["cv_mcse"], worst_cv_of="")
    return ranking.dropna(subset="worst_cv")


def best_at_each_size(ranking: pd.DataFrame, target_cv: float | None) -> pd.DataFrame:
    """The recommended choice, unless it misses the target: then the qualifying one that comes nearest.

    Each job of a sweep has its own recommendation, so those too are ordered by their largest relative RMSE.
    """
    ordered = in_order_of_merit(ranking)
    if target_cv:
        ordered["passed_over"] |= ordered["worst_cv"] > target_cv
    return ordered.sort_values(["n", "passed_over", "unfit", "worst_cv"], kind="stable").drop_duplicates("n")


def size_reaching(best: pd.DataFrame, target_cv: float) -> Reached | None:
    """`best` has one choice for each n, in order. Between two sizes, the log of the error is linear in log n."""
    reaching = np.flatnonzero(best["worst_cv"] <= target_cv)
    if not len(reaching):
        return None
    first = reaching[0]
    if first == 0 or best["worst_cv"].iloc[first] <= 0:
        return Reached(best.iloc[first], None)
    ends = best.iloc[[first, first - 1]]
    crossing = np.exp(np.interp(np.log(target_cv), np.log(ends["worst_cv"]), np.log(ends["n"])))
    return Reached(best.iloc[first], float(np.ceil(crossing)))
