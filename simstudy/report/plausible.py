"""Each estimate's measures over the plausible versions of y, from a study's replicates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array
from simstudy.engine.redrawing import BLOCK
from simstudy.results.cells import preferred_variance, suffixed
from simstudy.results.paired import by_cell
from simstudy.results.results import Results
from simstudy.results.tally import normal_critical

_MOST_REPLICATES, _MOST_VALUES, _LEAST_BLOCKS = 100_000, 5_000_000, 10


class Plausible(NamedTuple):
    """`squares` has the sum of the squared errors in each block of replicates, shape (blocks, rows)."""

    measures: pd.DataFrame
    squares: Array


def variance_names(wide: pd.DataFrame) -> list[str | None]:
    """The variance estimator that one would use, for each row."""
    names = [name for name in wide if name.startswith("no_variance") and not name.endswith("_mcse")]
    own = (
        [name[len("no_variance_") :] for name in names if pd.notna(row[name])] for row in wide[names].to_dict("records")
    )
    return list(map(preferred_variance, own)) if names else [None] * len(wide)


def plausible(results: Results, wide: pd.DataFrame) -> Plausible:
    """`wide` has rows of one frame. Without `redraw`, the frame as given is the only version."""
    errors, variances, critical = _replicates(results, wide)
    # Replicates that share a version are not independent. With too few blocks for an MCSE, that is ignored.
    size = BLOCK if len(errors) >= _LEAST_BLOCKS * BLOCK else 1
    seen, has_interval = np.isfinite(errors), np.isfinite(errors) & (variances >= 0) & (variances < np.inf)

    def blocks(values: Array, where: Array) -> Array:
        return np.add.reduceat(np.where(where, values, 0.0), np.arange(0, len(errors), size))

    with np.errstate(all="ignore"):
        count, squares, intervals = blocks(1.0 * seen, seen), blocks(errors**2, seen), blocks(1.0 * seen, has_interval)
        covered = np.abs(errors) <= critical * np.sqrt(variances) + 1e-12 * np.abs(wide["target"].to_numpy())
        mse, mse_mcse = ratio_of_sums(squares, count)
        found = {
            "rmse": (np.sqrt(mse), np.where(mse > 0, mse_mcse / (2 * np.sqrt(mse)), 0)),
            "bias": ratio_of_sums(blocks(errors, seen), count),
            "coverage": ratio_of_sums(100 * blocks(covered, has_interval), intervals),
            "variance_ratio": ratio_of_sums(blocks(variances, has_interval), blocks(errors**2, has_interval)),
        }
        # A few blocks give a rough MCSE, which must not fall below that of independent replicates.
        coverage, rough = found["coverage"]
        found["coverage"] = coverage, np.maximum(rough, np.sqrt(coverage * (100 - coverage) / intervals.sum(axis=0)))
        # The variance of a squared error within a version, against that of the versions' means.
        within = (blocks(errors**4, seen) - squares**2 / count).sum(axis=0) / (count - 1).sum(axis=0) / size
        between = np.var(squares / count, axis=0, ddof=1) if len(count) > 1 else np.nan
        # Two standard errors of that variance are taken off, so that chance alone seldom shows.
        luck = np.sqrt(np.maximum(between - within * (1 + 2 * np.sqrt(2 / len(count))), 0)) / (2 * mse)
    measures = {
        name + end: values for name, pair in found.items() for end, values in zip(("", "_mcse"), pair, strict=True)
    }
    shares = {"no_interval": 1 - intervals.sum(axis=0) / np.maximum(count.sum(axis=0), 1), "used": count.sum(axis=0)}
    return Plausible(pd.DataFrame(measures | shares | {"luck": luck}, wide.index), squares)


def ratio_of_sums(top: Array, bottom: Array) -> tuple[Array, Array]:
    """Σ top / Σ bottom over independent rows, and its standard error."""
    with np.errstate(all="ignore"):
        ratio, rows = top.sum(axis=0) / bottom.sum(axis=0), np.float64(len(top))
        return ratio, np.sqrt(((top - ratio * bottom) ** 2).sum(axis=0) * rows / (rows - 1)) / bottom.sum(axis=0)


def _replicates(results: Results, wide: pd.DataFrame) -> tuple[Array, Array, Array]:
    config, names = results.manifest["config"], variance_names(wide)
    own = [suffixed("variance", name) for name in dict.fromkeys(names) if name is not None]
    columns = (
        ["critical_value", "redrawn_error", "redrawn_variance"]
        if config["redraw"]
        else ["critical_value", "estimate", *own]
    )
    most = max(_LEAST_BLOCKS * BLOCK, min(_MOST_REPLICATES, _MOST_VALUES // len(wide)))
    critical, errors, *variances = np.concatenate(list(by_cell(results, wide, columns, most)), axis=1)[:, :most]
    critical = np.where(np.isnan(critical), normal_critical(config["confidence"]), critical)
    if config["redraw"]:
        return errors, variances[0], critical
    chosen = np.full(errors.shape, np.nan)
    for i, name in enumerate(names):
        if name is not None:
            chosen[:, i] = variances[own.index(suffixed("variance", name))][:, i]
    return errors - wide["target"].to_numpy(), chosen, critical
