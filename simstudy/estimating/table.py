"""The table of a real survey's estimates."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from simstudy.advice.targets import bounds_on
from simstudy.core.arrays import Array
from simstudy.engine.schedule import Case
from simstudy.estimands.base import Block, Observed
from simstudy.estimating.analysis import Analysis, Outcome, causes_of_failure
from simstudy.estimators.analysis import observed
from simstudy.estimators.areas.base import AreaEstimator
from simstudy.fitting.sums import counts, sums
from simstudy.results.cells import CELL_KEYS, CRITICAL, Cell, Series, preferred_variance, suffixed
from simstudy.results.marks import is_marked_biased, mark_on
from simstudy.weighting.base import WeightedSample

_LAST = ("cv", "design_effect", "respondents", "meets_target", "biased", "flag")


def estimates_table(analysis: Analysis, outcomes: list[Outcome], samples: list[WeightedSample]) -> pd.DataFrame:
    """`samples` have each estimator's final weights and values, or else the design's."""
    rows = []
    for outcome, sample in zip(outcomes, samples, strict=True):
        of_cells = dict(_counts_and_srs_variances(analysis, sample))
        for cell, figures in zip(outcome.cells, outcome.figures, strict=True):
            row = row_of_estimate(cell, figures, analysis.survey.settings.confidence)
            respondents, srs_variance = of_cells.get(tuple(cell.keys.values()), (None, np.nan))
            if isinstance(outcome.estimator, AreaEstimator) or not (cell.keys or outcome.estimator.estimates_total()):
                srs_variance = np.nan
            variance = preferred_variance(cell.of_kind("variance"))
            error = np.nan if variance is None else row[suffixed("standard_error", variance)]
            with np.errstate(all="ignore"):
                row["cv"] = np.divide(error, abs(row["estimate"])) if row["estimate"] else np.nan
                row["design_effect"] = error**2 / srs_variance if srs_variance > 0 else np.nan
            rows.append(row | {"respondents": respondents} | _against_targets(analysis, cell, row, variance))
    table = pd.DataFrame(rows).astype({"respondents": "Int64"})
    first, last = ([key for key in keys if key in table] for keys in (CELL_KEYS, _LAST))
    table = table[[*first, *(key for key in table if key not in (*first, *last)), *last]]
    return table.astype({"meets_target": "boolean"}) if "meets_target" in table else table


def row_of_estimate(cell: Cell, figures: dict[Series, float], confidence: float) -> dict[str, Any]:
    causes, marks = causes_of_failure(figures), dict.fromkeys(cell.marks, 1)
    if causes:
        figures = dict.fromkeys(figures, np.nan)
    estimate = figures["estimate", ""]
    critical = figures.get(CRITICAL, NormalDist().inv_cdf(0.5 + confidence / 2))
    row = cell.keys | {"estimator": cell.label, "estimate": estimate}
    for name in {**cell.of_kind("variance"), **cell.of_kind("low")}:
        variance = figures.get(("variance", name), np.nan)
        error = variance**0.5 if variance >= 0 else np.nan
        row[suffixed("standard_error", name)] = error
        row[suffixed("low", name)] = figures.get(("low", name), estimate - critical * error)
        row[suffixed("high", name)] = figures.get(("high", name), estimate + critical * error)
        row[suffixed("mark", name)] = mark_on(marks, name) or ""
    counted = [name for (kind, name), value in figures.items() if kind == "count" and value > 0]
    return row | {"biased": is_marked_biased(marks), "flag": ", ".join([*causes, *counted])}


def _against_targets(analysis: Analysis, cell: Cell, row: dict[str, Any], variance: str | None) -> dict[str, bool]:
    targets = analysis.survey.settings.targets
    bounds = bounds_on(cell, Case(analysis.scenario, {}, [], {}), analysis.frame, targets)
    if not bounds or variance is None:
        return {}
    reached = {"cv": row["cv"], "margin": (row[suffixed("high", variance)] - row[suffixed("low", variance)]) / 2}
    # A standard error that gives no interval, such as the 0 of a single respondent's mean, vouches for nothing.
    has_interval = bool(np.isfinite(reached["margin"]))
    return {"meets_target": has_interval and all(reached[bound] <= limit for bound, limit in bounds.items())}


def _counts_and_srs_variances(analysis: Analysis, sample: WeightedSample) -> Iterator[tuple[Any, tuple[int, float]]]:
    """By each cell's keys: the units that answered, and the variance of a simple random sample of as many."""
    for block in analysis.blocks():
        data = observed(sample, block)
        answered = (data.weights != 0) & sample.batch.reported(block.variable)[:, None]
        respondents = counts(answered, data.domains, data.domain_count)[0, 0]
        variances = _srs_variances(block, data, respondents)
        for cell, target in enumerate(analysis.scenario.questions.targets(analysis.frame, block)):
            domain = cell // len(block.parts)
            keys = tuple(target.keys.values()) if analysis.scenario.questions.estimands else ()
            yield keys, (int(respondents[domain]), variances[domain])


def _srs_variances(block: Block, data: Observed, n: Array) -> Array:
    """For a total or a mean, as R's `deff=TRUE` has them: within the domain, whose size is the sum of its weights."""
    if block.estimand.share_of_total(1) is None:
        return np.full(len(n), np.nan)
    by = (data.domains, data.domain_count)
    with np.errstate(all="ignore"):
        size = counts(data.weights, *by)[0, 0]
        gaps = data.y - sums(data.weights, data.y)[0] / size[0]
        first, second = sums(data.weights, gaps, gaps * gaps, *by)[:, 0, 0] / size
        of_mean = (second - first**2) / (n - 1) * (1 - n / size)
    return of_mean if block.estimand.needs_domain_sizes() else of_mean * size**2
