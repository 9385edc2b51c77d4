"""Designs and estimators in order of RMSE, with ties and warnings."""

import numpy as np
import pandas as pd

from simstudy.results.paired import paired_ratios
from simstudy.results.results import Results

# A difference of under this many MCSEs is taken for Monte Carlo error.
TIE = 2.0
# A bias of this share of the RMSE takes half a point off the coverage of a 95% interval.
_LARGE_BIAS = 0.2
_POOR_COVERAGE = 93.0
_MANY_FAILURES = 0.01
_FEW_SAMPLES = 100


def rank(results: Results, wide: pd.DataFrame) -> pd.DataFrame:
    """`wide` has the rows to rank. Those that often fail go last: their RMSE covers only the rest."""
    keys = [*results.key_columns, "estimator"]
    frames = pd.DataFrame(results.manifest["populations"]).rename(columns={"draw": "population_draw"})
    place = [key for key in ("population", "population_draw") if key in keys]
    frames = frames.drop_duplicates(place)[[*place, "size", "y_total", "y_variance", "y_near_zero"]]
    tried = results.summary[results.summary["measure"] == "failed"][[*keys, "replicates"]]
    rows = wide.merge(frames, on=place).merge(tried, on=keys)
    rows = rows[np.isclose(rows["target"], rows["y_total"], rtol=1e-12, atol=0)]
    rows["unreliable"] = rows["failed"] > _MANY_FAILURES * rows["replicates"]
    rows = rows.sort_values([*place, "n", "unreliable", "rmse"], kind="stable").reset_index(drop=True)
    groups = rows.groupby([*place, "n"], sort=False)
    rows["rank"] = groups.cumcount() + 1
    pairs = list(enumerate(rows.index - rows["rank"] + 1))
    rows[["ratio_to_best", "ratio_to_best_mcse"]] = paired_ratios(results, rows, pairs)
    within = rows["ratio_to_best"] - 1 <= TIE * rows["ratio_to_best_mcse"] + 1e-12
    exact = rows["rmse"] <= 1e-12 * rows["target"].abs()
    rows["tied"] = (within | exact | (rows["rank"] == 1)) & ~rows["unreliable"]

    size, mse = rows["size"], rows["rmse"] ** 2
    spread = size**2 * rows["y_variance"] * size / np.maximum(size - 1, 1)
    rows["gain"] = (spread * (1 / rows["n"] - 1 / size) / mse).where(~exact)
    rows["gain_mcse"] = 2 * rows["gain"] * rows["rmse_mcse"] / rows["rmse"]
    rows["equivalent_n"] = 1 / (mse / spread + 1 / size)
    rows["equivalent_n_mcse"] = rows["equivalent_n"] ** 2 * 2 * rows["rmse"] * rows["rmse_mcse"] / spread
    for name in ("", "_mcse"):
        rows[f"cv{name}"] = rows[f"rmse{name}"] / rows["target"].abs().mask(rows["y_near_zero"])
        rows[f"relative_bias{name}"] = rows[f"relative_bias{name}"].mask(rows["y_near_zero"])
        # The leverage-adjusted interval where there is one, as that is the one to use.
        choices = [f"coverage{kind}{name}" for kind in ("_leverage", "_design", "")]
        rows[f"coverage{name}"] = rows.reindex(columns=choices).bfill(axis=1).iloc[:, 0]
    warnings = {
        "biased": (rows["bias"].abs() - TIE * rows["bias_mcse"] > _LARGE_BIAS * rows["rmse"]) & ~exact,
        "poor coverage": rows["coverage"] + TIE * rows["coverage_mcse"] < _POOR_COVERAGE,
        "no interval": rows["coverage"].isna(),
        "failed replicates": rows["failed"] > 0,
        # It has only about N / n distinct samples, so its RMSE owes much to the luck of this y.
        "few possible samples": (rows["design"] == "systematic") & (size < _FEW_SAMPLES * rows["n"]) & ~exact,
    }
    rows["warning"] = [", ".join(name for name in warnings if warnings[name][i]) for i in rows.index]
    figures = ("rmse", "cv", "relative_bias", "coverage", "gain", "equivalent_n", "ratio_to_best")
    return rows[[*keys, "rank", "tied", *(name + end for name in figures for end in ("", "_mcse")), "warning"]]
