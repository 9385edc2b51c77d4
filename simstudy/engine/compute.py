"""Computes one batch of replicates for the scenarios of a group."""

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.arrays import Array
from simstudy.batch import Batch, Estimates
from simstudy.config.targets import describe_exception
from simstudy.engine.cells import Cell, Group, Run, Series
from simstudy.engine.sampling import Sampler
from simstudy.errors import SimstudyError

# Freeing one large block raises glibc's threshold for returning memory to the system. Otherwise every
# batch's arrays are mapped afresh, and the page faults can cost more than the kernels.
np.empty(30_000_000, np.uint8)


def compute(group: Group, runs: Sequence[Run], seed: int, start: int, stop: int) -> Array:
    """Shape (series, replicates). The rows of the group's other scenarios are NaN."""
    data = np.full((group.series, stop - start), np.nan)
    for run, cell, series in results(group, runs, seed, start, stop):
        if series.keys() != cell.rows.keys():
            raise SimstudyError(f"{cell.estimator.label} must return the same names in every batch ({run.describe()}).")
        first = cell.row
        for key, values in series.items():
            data[cell.rows[key]] = values
        lost = ~np.isfinite(data[first])
        if ("count", "no_sample") in series:
            lost |= series["count", "no_sample"] > 0
        if lost.any():
            data[np.ix_([row for key, row in cell.rows.items() if key != ("count", "no_sample")], lost)] = np.nan
    return data


def results(
    group: Group, runs: Sequence[Run], seed: int, start: int, stop: int
) -> Iterator[tuple[Run, Cell, dict[Series, Array]]]:
    sharing: dict[object, list[Run]] = {}
    for run in runs:
        sharing.setdefault((type(run.scenario.design), run.scenario.design._identity, run.scenario.n), []).append(run)
    for together in sharing.values():
        sampler = Sampler(group.frame, seed, group.draw, start, stop)
        for run in together:
            wanted = tuple(sorted({name for cell in run.cells for name in cell.estimator._columns()}))
            for cell in run.cells:
                try:
                    series = _series(*sampler.estimates(run.scenario, cell.estimator, wanted))
                except Exception as error:
                    raise _located(error, sampler, run, cell) from error
                yield run, cell, series


def _series(estimates: Estimates, batch: Batch) -> dict[Series, Array]:
    if not isinstance(estimates, Estimates):
        raise TypeError(f"estimate must return Estimates, not {type(estimates).__name__}")
    series = {("estimate", ""): estimates.estimate}
    for kind, named in (
        ("variance", estimates.variances),
        ("mean", estimates.means),
        ("count", estimates.counts),
    ):
        for name, values in named.items():
            series[kind, name] = values
    if batch.cost is not None:
        series["mean", "cost"] = batch.cost
    if batch.failed is not None:
        series["count", "no_sample"] = batch.failed
    for key, values in series.items():
        series[key] = np.asarray(values, np.float64)
        if series[key].shape != (len(batch),):
            raise ValueError(f"the {' '.join(key).strip()} must have shape ({len(batch)},), not {series[key].shape}")
    return series


def _located(error: Exception, sampler: Sampler, run: Run, cell: Cell) -> SimstudyError:
    """Find the first replicate that raises on its own, and whether the design or the estimator does."""
    where = f"replicates {sampler.start} to {sampler.stop - 1}"
    culprit = f"The estimator {cell.estimator.label}"
    for r in range(sampler.start, sampler.stop):
        alone, drawn = Sampler(sampler.frame, sampler.seed, sampler.draw, r, r + 1), False
        try:
            alone.sample(run.scenario, cell.estimator._gamma_rule())
            drawn = True
            _series(*alone.estimates(run.scenario, cell.estimator, ()))
        except Exception as again:
            error, where = again, f"replicate {r}"
            culprit = culprit if drawn else f"The design {run.scenario.design.label}"
            break
    return SimstudyError(f"{culprit} failed in {where} of {run.describe()}: {describe_exception(error)}")
