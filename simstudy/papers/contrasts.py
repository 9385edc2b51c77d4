"""What the papers are about: the differences between designs, strategies and estimators.

The luck of a population moves all its cells together, which makes a verdict on one cell blunt. A contrast is free
of that level. It is the mean, over the sets of cells that differ only in one label, of a cell's log over its set's.
"""

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array
from simstudy.papers.verdict import LEAST_DRAWS, LEVEL, verdicts

_SHUFFLES = 200
COLUMNS = ["population", "factor", "label", "published", "value", "low", "high", "verdict", "agrees_if_shuffled"]


def judge_contrasts(
    printed: pd.DataFrame,
    summary: pd.DataFrame,
    keys: list[str],
    factors: list[str],
    paper_replicates: int,
    rounding: float,
) -> pd.DataFrame:
    """A row for each population and label, in percent. `agrees_if_shuffled` is how often it agrees when the printed
    labels are shuffled within each set."""
    rows = printed[[*keys, "published"]].merge(summary, on=keys)
    if "population_draw" not in rows or rows["population_draw"].nunique() < LEAST_DRAWS:
        return pd.DataFrame(columns=COLUMNS)
    ours = rows.pivot(index=[*keys, "published"], columns="population_draw", values="value").dropna()
    ours = ours[(ours > 0).all(axis=1)]
    cells, logs = ours.index.to_frame(index=False), np.log(ours.to_numpy())
    # With more replicates than the paper had, our spread lacks some of its noise. This much is added at most.
    noise = ((rows["mcse"] / rows["value"]) ** 2).mean() * max(rows["replicates"].mean() / paper_replicates - 1, 0)
    tables = [
        _of_factor(own, logs[own.index], keys, factor, noise, rounding).assign(population=population, factor=factor)
        for population, own in cells.groupby("population")
        for factor in factors
        if own[factor].nunique() > 1
    ]
    return pd.concat(tables, ignore_index=True)[COLUMNS] if tables else pd.DataFrame(columns=COLUMNS)


def _of_factor(
    cells: pd.DataFrame, logs: Array, keys: list[str], factor: str, noise: float, rounding: float
) -> pd.DataFrame:
    from scipy.special import stdtrit

    sets = cells.groupby([key for key in keys if key != factor]).ngroup().to_numpy()
    same = sets[:, None] == sets
    codes, labels = pd.factorize(cells[factor])
    members = (codes == np.arange(len(labels))[:, None]) & (same.sum(axis=1) > 1)
    labels, members = labels[members.any(axis=1)], members[members.any(axis=1)]
    weights = 100 * (members / members.sum(axis=1, keepdims=True)) @ (np.eye(len(sets)) - same / same.sum(axis=1))
    ours, printed, draws = weights @ logs, np.log(cells["published"].to_numpy()), logs.shape[1]
    variance = ours.var(axis=1, ddof=1) * (1 + 1 / draws) + weights**2 @ (
        noise + (rounding / cells["published"].to_numpy()) ** 2 / 3
    )
    half, centre = stdtrit(draws - 1, (1 + LEVEL) / 2) * np.sqrt(variance), ours.mean(axis=1)
    table = pd.DataFrame(
        {"label": labels, "published": weights @ printed, "value": centre, "low": centre - half, "high": centre + half}
    )
    rng, shuffled, in_sets = np.random.default_rng(0), np.empty((len(sets), _SHUFFLES)), np.argsort(sets, kind="stable")
    shuffled[in_sets] = printed[np.argsort(sets[:, None] + rng.random(shuffled.shape), axis=0)]
    agreeing = np.abs(weights @ shuffled - centre[:, None]) <= half[:, None]
    return table.assign(verdict=verdicts(table), agrees_if_shuffled=agreeing.mean(axis=1))
