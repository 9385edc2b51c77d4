"""Each estimate's measures over the plausible versions of y, from a study's replicates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.advice.redrawing import BLOCK
from simstudy.core.arrays import Array
from simstudy.results.cells import ROUNDING, covers, preferred_variance, suffixed
from simstudy.results.paired import by_cell
from simstudy.results.results import Results
from simstudy.results.tally import normal_critical

_MOST_REPLICATES, _MOST_VALUES, _LEAST_BLOCKS = 100_000, 5_000_000, 10


class Plausible(NamedTuple):
    """`squares` has the sum of the squared errors in each block of replicates, shape (blocks, rows)."""

    measures: pd.DataFrame
    squares: Array


class _Replicates(NamedTuple):
    """Each of shape (replicates, rows). `covered` is 1 or 0, and NaN where there is no interval."""

    errors: Array
    variances: Array
    covered: Array


def variance_names(wide: pd.DataFrame) -> list[str | None]:
    """The variance estimator that one would use, for each row."""
    columns = [name for name in wide if name.startswith("no_variance") and not name.endswith("_mcse")]
    if not columns:
        return [None] * len(wide)
    return [
        preferred_variance(column[len("no_variance_") :] for column in columns if pd.notna(row[column]))
        for row in wide[columns].to_dict("records")
    ]


def plausible(results: Results, wide: pd.DataFrame) -> Plausible:
    """`wide` has rows of one frame. Without `redraw`, the frame as given is the only version."""
    errors, variances, covered = _replicates(results, wide)
    # Replicates that share a version are not independent. With too few blocks for an MCSE, that is ignored.
    size = BLOCK if len(errors) >= _LEAST_BLOCKS * BLOCK else 1
    has_estimate = np.isfinite(errors)
    has_variance = has_estimate & _is_usable(variances)
    has_interval = has_estimate & ~np.isnan(covered)

    def block_sums(values: Array | float, where: Array) -> Array:
        return np.add.reduceat(np.where(where, values, 0.0), np.arange(0, len(errors), size))

    with np.errstate(all="ignore"):
        count, intervals = block_sums(1.0, has_estimate), block_sums(1.0, has_interval)
        squares = block_sums(errors**2, has_estimate)
        mse, mse_mcse = ratio_of_sums(squares, count)
        coverage, coverage_mcse = ratio_of_sums(100 * block_sums(covered, has_interval), intervals)
        # A few blocks give a rough MCSE, which must not fall below that of independent replicates.
        coverage_mcse = np.maximum(coverage_mcse, np.sqrt(coverage * (100 - coverage) / intervals.sum(axis=0)))
        with_mcse = {
            "rmse": (np.sqrt(mse), np.where(mse > 0, mse_mcse / (2 * np.sqrt(mse)), 0)),
            "bias": ratio_of_sums(block_sums(errors, has_estimate), count),
            "coverage": (coverage, coverage_mcse),
            "variance_ratio": ratio_of_sums(block_sums(variances, has_variance), block_sums(errors**2, has_variance)),
        }
        # The variance of a squared error within a version, against that of the versions' means.
        fourth_powers = block_sums(errors**4, has_estimate)
        within = (fourth_powers - squares**2 / count).sum(axis=0) / (count - 1).sum(axis=0) / size
        between = np.var(squares / count, axis=0, ddof=1) if len(count) > 1 else np.nan
        # Two standard errors of that variance are taken off, so that chance alone seldom shows.
        excess = np.maximum(between - within * (1 + 2 * np.sqrt(2 / len(count))), 0)
        measures = {"cv_between_versions": np.sqrt(excess) / (2 * mse), "used": count.sum(axis=0)}
    measures["no_interval"] = 1 - intervals.sum(axis=0) / np.maximum(count.sum(axis=0), 1)
    for name, (value, mcse) in with_mcse.items():
        measures |= {name: value, f"{name}_mcse": mcse}
    return Plausible(pd.DataFrame(measures, wide.index), squares)


def ratio_of_sums(top: Array, bottom: Array) -> tuple[Array, Array]:
    """Σ top / Σ bottom over independent rows, and its standard error."""
    with np.errstate(all="ignore"):
        ratio, rows = top.sum(axis=0) / bottom.sum(axis=0), np.float64(len(top))
        return ratio, np.sqrt(((top - ratio * bottom) ** 2).sum(axis=0) * rows / (rows - 1)) / bottom.sum(axis=0)


def _is_usable(variances: Array) -> Array:
    return (variances >= 0) & (variances < np.inf)


def _replicates(results: Results, wide: pd.DataFrame) -> _Replicates:
    config, targets = results.manifest["config"], wide["target"].to_numpy()
    if config["redraw"]:
        columns = _read(results, wide, ["critical_value", "redrawn_error", "redrawn_variance", "redrawn_covered"])
        errors, variances = columns["redrawn_error"], columns["redrawn_variance"]
        by_own_interval = columns["redrawn_covered"]
    else:
        names = variance_names(wide)
        stems = ("variance", "low", "high")
        of_variances = [suffixed(stem, name) for name in set(names) if name is not None for stem in stems]
        columns = _read(results, wide, ["critical_value", "estimate", *of_variances])
        errors = columns["estimate"] - targets
        variances, low, high = chosen = np.full((len(stems), *errors.shape), np.nan)
        for row, name in enumerate(names):
            if name is not None:
                chosen[:, :, row] = [columns[suffixed(stem, name)][:, row] for stem in stems]
        by_own_interval = covers(low, high, targets)
    critical = normal_critical(config["confidence"]) if config["interval"] == "normal" else columns["critical_value"]
    with np.errstate(invalid="ignore"):
        inside = np.abs(errors) <= critical * np.sqrt(variances) + ROUNDING * np.abs(targets)
    has_usual_interval = _is_usable(variances) & ~np.isnan(critical)
    has_own_interval = ~np.isnan(by_own_interval).all(axis=0)
    covered = np.where(has_own_interval, by_own_interval, np.where(has_usual_interval, inside, np.nan))
    return _Replicates(errors, variances, covered)


def _read(results: Results, wide: pd.DataFrame, columns: list[str]) -> dict[str, Array]:
    """The first replicates' values, each of shape (replicates, rows)."""
    most = max(_LEAST_BLOCKS * BLOCK, min(_MOST_REPLICATES, _MOST_VALUES // len(wide)))
    values = np.concatenate(list(by_cell(results, wide, columns, most)), axis=1)[:, :most]
    return dict(zip(columns, values, strict=True))
