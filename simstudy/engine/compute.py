"""Computes one batch of replicates for the cases of a group."""

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.targets import describe_exception, is_packaged
from simstudy.engine.schedule import Case, Group
from simstudy.estimators.base import Estimator, estimate_by_size
from simstudy.results.cells import Cell, Series
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.strategies.base import Draws

# Freeing one large block raises glibc's threshold for returning memory to the system. Otherwise every
# batch's arrays are mapped afresh, and the page faults can cost more than the kernels.
np.empty(30_000_000, np.uint8)


def compute(group: Group, cases: Sequence[Case], seed: int, start: int, stop: int) -> Array:
    """Shape (series, replicates). The rows of the group's other cases are NaN."""
    data = np.full((group.series, stop - start), np.nan)
    for case, cell, series in results(group.frame, group.draw, cases, seed, range(start, stop)):
        _store(data, case, cell, series)
    return data


def _store(data: Array, case: Case, cell: Cell, series: dict[Series, Array]) -> None:
    """A replicate with no estimate keeps only the causes of its failure."""
    lost = ~np.isfinite(np.asarray(series["estimate", ""], np.float64))
    if not (series.keys() == cell.rows.keys() or (lost.all() and series.keys() < cell.rows.keys())):
        raise SimstudyError(f"{cell.label} must return the same names in every batch ({case.describe()}).")
    for key, values in series.items():
        data[cell.rows[key]] = values
        if key[0] == "failure":
            lost |= data[cell.rows[key]] > 0
    if lost.any():
        rows = np.array([row for (kind, _), row in cell.rows.items() if kind != "failure"])
        data[np.ix_(rows, lost)] = np.nan


def results(
    frame: Frame, population_draw: int, cases: Sequence[Case], seed: int, replicates: range
) -> Iterator[tuple[Case, Cell, dict[Series, Array]]]:
    sharing: dict[object, list[Case]] = {}
    for case in cases:
        design = case.scenario.design
        sharing.setdefault((type(design), design.stream_key, case.scenario.n), []).append(case)
    for together in sharing.values():
        draws = together[0].scenario.draws(frame, seed, population_draw, replicates)
        for case in together:
            shared = tuple(sorted({name for estimator, _ in case.estimators for name in estimator.shared_columns()}))
            for estimator, cells in case.estimators:
                try:
                    answers = _answers(draws, case, estimator, shared)
                except Exception as error:
                    raise _located(error, draws, case, estimator) from error
                for cell, series in zip(cells, answers, strict=True):
                    yield case, cell, series


def _answers(draws: Draws, case: Case, estimator: Estimator, shared: tuple[str, ...]) -> list[dict[Series, Array]]:
    key, batch = case.scenario.strategy.sample(draws, estimator.asks_strategy())

    def answer() -> list[dict[Series, Array]]:
        seen = batch.replace(shared_columns=shared, same_values=True) if shared else batch
        return [_series(estimate_by_size(estimator, seen), batch)]

    return draws.memo(("answers", key, estimator.stream_key if is_packaged(estimator) else id(estimator)), answer)


def _series(estimates: Estimates, batch: Batch) -> dict[Series, Array]:
    series = {("estimate", ""): estimates.estimate}
    for kind, named in (
        ("variance", estimates.variances),
        ("mean", estimates.means),
        ("count", estimates.counts),
        ("failure", estimates.failures),
    ):
        for name, values in named.items():
            series[kind, name] = values
    if batch.cost is not None:
        series["mean", "cost"] = batch.cost
    if batch.varies:
        series["mean", "size"] = batch.sizes
    if batch.failed is not None:
        series["failure", "no_sample"] = batch.failed
    return series


def _located(error: Exception, draws: Draws, case: Case, estimator: Estimator) -> SimstudyError:
    """Find the first replicate that raises on its own, and whether the design or the estimator does."""
    where = f"replicates {draws.replicates[0]} to {draws.replicates[-1]}"
    culprit = f"The estimator {estimator.label}"
    for r in draws.replicates:
        alone, drawn = case.scenario.draws(draws.frame, draws.seed, draws.population_draw, range(r, r + 1)), False
        try:
            case.scenario.strategy.sample(alone, estimator.asks_strategy())
            drawn = True
            _answers(alone, case, estimator, ())
        except Exception as again:
            error, where = again, f"replicate {r}"
            culprit = culprit if drawn else f"The design {case.scenario.design.label}"
            break
    return SimstudyError(f"{culprit} failed in {where} of {case.describe()}: {describe_exception(error)}")
