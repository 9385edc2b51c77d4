"""The best choice at each sample size, and the size that reaches a target."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.advice.ranking import in_order_of_merit


class Reached(NamedTuple):
    """The choice at the least size that reaches the target, and the n at which the target is crossed, if known."""

    choice: pd.Series
    about_n: float | None


def best_at_each_size(ranking: pd.DataFrame) -> pd.DataFrame:
    """Each job of a sweep has its own recommendation, so those are ordered by their CV."""
    ordered = in_order_of_merit(ranking).sort_values(["n", "passed_over", "unfit", "cv"], kind="stable")
    return ordered.drop_duplicates("n")


def size_reaching(best: pd.DataFrame, target_cv: float) -> Reached | None:
    """`best` has one choice for each n, in order. Between two sizes, log CV is taken as linear in log n."""
    reaching = np.flatnonzero(best["cv"] <= target_cv)
    if not len(reaching):
        return None
    first = reaching[0]
    if first == 0 or best["cv"].iloc[first] <= 0:
        return Reached(best.iloc[first], None)
    ends = best.iloc[[first, first - 1]]
    crossing = np.exp(np.interp(np.log(target_cv), np.log(ends["cv"]), np.log(ends["n"])))
    return Reached(best.iloc[first], float(np.ceil(crossing)))
