"""RMSE ratios between any cells of a finished study, from its replicates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array
from simstudy.results.measures import rmse_ratio
from simstudy.results.results import Results


def paired_ratios(results: Results, wide: pd.DataFrame, pairs: Sequence[tuple[int, int]]) -> Array:
    """(ratio, MCSE) for each pair of row positions in `wide`. Both rows must have one population."""
    keys = [*results.key_columns, "estimator"]

    def names(table: pd.DataFrame) -> list[tuple[object, ...]]:
        return [
            tuple(None if pd.isna(value) else value for value in row) for row in table[keys].itertuples(index=False)
        ]

    places, targets = {name: i for i, name in enumerate(names(wide))}, wide["target"].to_numpy()
    first, second = np.array(pairs, np.int64).reshape(-1, 2).T
    sums = np.zeros((6, len(first)))
    for batch in results.batches():
        # Every replicate of a batch lists the same cells in the same order.
        place = batch[[key for key in ("population_draw", "replicate") if key in batch]]
        cells = int((place == place.iloc[0]).all(axis=1).sum())
        rows = np.array([places.get(name, -1) for name in names(batch.head(cells))])
        squares = np.full((len(batch) // cells, len(wide) + 1), np.nan)
        if "error" in batch and "target" in batch:
            squares[:, rows] = batch["error"].to_numpy().reshape(-1, cells) ** 2
        else:
            squares[:, rows] = (batch["estimate"].to_numpy().reshape(-1, cells) - targets[rows]) ** 2
        a, b = squares[:, first], squares[:, second]
        both = np.isfinite(a + b)
        a, b = np.where(both, a, 0), np.where(both, b, 0)
        # Adding in order, from the sums so far, makes the result independent of the batches.
        terms = np.stack([both, a, b, a * a, b * b, a * b], axis=1)
        sums = np.concatenate([sums[None], terms]).cumsum(axis=0)[-1]
    return np.array([rmse_ratio(*column) for column in sums.T.tolist()]).reshape(-1, 2)
