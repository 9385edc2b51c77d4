"""How close a run on one population comes to the printed tables, over several seeds."""

import numpy as np
import pandas as pd

from simstudy import Study
from simstudy.papers.verdict import COUNTS

_SEEDS = range(1, 6)


def _comparison(experiment: str, seed: int, population_seed: int) -> pd.DataFrame:
    study = Study.from_config(experiment=experiment, seed=seed, population_seed=population_seed)
    return study.run().tables["comparison"]


def _henry_valliant(cells: pd.DataFrame) -> dict[str, str]:
    printed, gap = cells["published"], (cells["value"] - cells["published"]).abs()
    rmse = (gap / printed)[cells["measure"] == "rmse"]
    near = gap <= 3 * np.sqrt(2 * (printed + 1)) + printed / 4
    return {
        "median RMSE difference": f"{rmse.median():.1%}",
        "RMSEs within 15%": f"{(rmse <= 0.15).mean():.1%}",
        "coverages within 3": f"{(gap[cells['measure'].str.startswith('coverage')] <= 3).mean():.1%}",
        "counts near": f"{near[cells['measure'].isin(COUNTS)].mean():.1%}",
    }


def measure() -> list[dict[str, str]]:
    """Each cell has the figure for γ = 3/4, then for γ = 2."""
    rows = []
    for seed, population_seed in dict.fromkeys([*((seed, 1) for seed in _SEEDS), *((seed, seed) for seed in _SEEDS)]):
        cells, ash = (_comparison(name, seed, population_seed) for name in ("henry_valliant", "ash"))
        low, high = (_henry_valliant(cells[cells["population"] == name]) for name in ("hmt_gamma_3_4", "hmt_gamma_2"))
        distance = np.sqrt(np.mean(np.log(ash["value"] / ash["published"]) ** 2))
        rows.append(
            {"seed": str(seed), "population_seed": str(population_seed)}
            | {name: f"{low[name]}, {high[name]}" for name in low}
            | {"Ash: RMS log difference": f"{distance:.3f}"}
        )
    return rows
