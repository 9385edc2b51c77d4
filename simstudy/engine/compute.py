"""Computes one batch of replicates for the cases of a group."""

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.targets import describe_exception, is_packaged
from simstudy.engine.redrawing import versions
from simstudy.engine.schedule import Case, Group
from simstudy.engine.settings import StudySettings
from simstudy.estimators.base import Estimator
from simstudy.results.cells import (
    CRITICAL,
    ERROR,
    REDRAWN_ERROR,
    REDRAWN_VARIANCE,
    TARGET,
    Cell,
    Series,
    preferred_variance,
)
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.strategies.base import Draws

# Freeing one large block raises glibc's threshold for returning memory to the system. Otherwise every
# batch's arrays are mapped afresh, and the page faults can cost more than the kernels.
np.empty(30_000_000, np.uint8)
_NO_INTERVALS = StudySettings()


def compute(group: Group, cases: Sequence[Case], settings: StudySettings, start: int, stop: int) -> Array:
    """Shape (series, replicates). The rows of the group's other cases are NaN."""
    data, at = np.full((group.series, stop - start), np.nan), 0
    try:
        for frame, draw, replicates in group.pieces(settings, start, stop):
            if frame is not group.frame:
                for case in cases:
                    case.scenario.check(frame)
            piece = data[:, at : at + len(replicates)]
            for case, cell, series in results(frame, draw, cases, settings, replicates):
                _store(piece, case, cell, series)
            at += len(replicates)
    except SimstudyError as error:
        if settings.pool:
            raise SimstudyError(f"population_draw={(start + at) // settings.replicates}: {error}") from error
        raise
    for case in cases:
        for cell in case.cells:
            _drop_failures(data, cell)
    return data


def _store(data: Array, case: Case, cell: Cell, series: dict[Series, Array]) -> None:
    if series.keys() != cell.rows.keys():
        none = not np.isfinite(np.asarray(series["estimate", ""], np.float64)).any()
        if not (none and series.keys() < cell.rows.keys()):
            raise SimstudyError(f"{cell.label} must return the same names in every batch ({case.describe()}).")
    for key, values in series.items():
        data[cell.rows[key]] = values


def _drop_failures(data: Array, cell: Cell) -> None:
    """A replicate with no estimate keeps only the causes of its failure."""
    lost = ~np.isfinite(data[cell.error_row])
    for row in cell.of_kind("failure").values():
        lost |= data[row] > 0
    if lost.any():
        rows = np.array([row for (kind, _), row in cell.rows.items() if kind != "failure"])
        data[np.ix_(rows, lost)] = np.nan


def results(
    frame: Frame, population_draw: int, cases: Sequence[Case], settings: StudySettings, replicates: range
) -> Iterator[tuple[Case, Cell, dict[Series, Array]]]:
    sharing: dict[object, list[Case]] = {}
    for case in cases:
        design = case.scenario.design
        sharing.setdefault((type(design), design.stream_key, case.scenario.n), []).append(case)
    for together in sharing.values():
        draws = together[0].scenario.draws(frame, settings.seed, population_draw, replicates)
        for case in together:
            shared = tuple(sorted({name for estimator, _ in case.estimators for name in estimator.shared_columns()}))
            for estimator, cells in case.estimators:
                try:
                    answers = _answers(draws, case, estimator, shared, settings)
                except Exception as error:
                    raise _located(error, draws, case, estimator, settings) from error
                if settings.redraw and case.scenario.design.single_phase and not estimator.diagnostic:
                    answers = _with_redrawn(draws, case, estimator, answers)
                if settings.pool:
                    yield from _against_own_truth(frame, case, estimator, cells, answers)
                else:
                    yield from ((case, cell, series) for cell, series in zip(cells, answers, strict=True))


def _with_redrawn(
    draws: Draws, case: Case, estimator: Estimator, answers: list[dict[Series, Array]]
) -> list[dict[Series, Array]]:
    errors, variances = np.full((2, len(answers), len(draws.replicates)), np.nan)
    for places, own in versions(draws, case.scenario):
        targets = estimator.list_targets(own.frame, case.scenario.questions)
        for i, series in enumerate(_answers(own, case, estimator, (), _NO_INTERVALS)):
            errors[i, places] = series["estimate", ""] - targets[i].value
            for values in (values for (kind, _), values in series.items() if kind == "failure"):
                errors[i, places[np.asarray(values) > 0]] = np.nan
            name = preferred_variance(name for kind, name in series if kind == "variance")
            variances[i, places] = np.nan if name is None else series["variance", name]
    return [series | {REDRAWN_ERROR: errors[i], REDRAWN_VARIANCE: variances[i]} for i, series in enumerate(answers)]


def _against_own_truth(
    frame: Frame, case: Case, estimator: Estimator, cells: list[Cell], answers: list[dict[Series, Array]]
) -> Iterator[tuple[Case, Cell, dict[Series, Array]]]:
    """The cells are those of the first population. A domain that this one lacks has no estimate."""
    by_keys = {tuple(cell.keys.values()): cell for cell in cells}
    for target, series in zip(estimator.list_targets(frame, case.scenario.questions), answers, strict=True):
        if cell := by_keys.get(tuple(target.keys.values())):
            estimate = np.asarray(series["estimate", ""])
            error = estimate if np.isnan(cell.target) else estimate - target.value
            yield case, cell, series | {TARGET: np.full(len(estimate), target.value), ERROR: error}


def _answers(
    draws: Draws, case: Case, estimator: Estimator, shared: tuple[str, ...], settings: StudySettings
) -> list[dict[Series, Array]]:
    scenario = case.scenario
    key, batch = scenario.sample(draws, estimator)

    def answer() -> list[dict[Series, Array]]:
        seen = batch.replace(shared_columns=shared, same_values=True) if shared else batch
        common = _of_the_sample(batch)
        found = [_series(each) | common for each in estimator.estimate_all(seen, scenario.questions)]
        if settings.interval == "t":
            critical = batch.memo("critical", lambda: _t_critical(batch, settings.confidence))
            found = [series | {CRITICAL: critical} for series in found]
        return found

    who = estimator.stream_key if all(map(is_packaged, estimator.with_inner_parts())) else id(estimator)
    return draws.memo(("answers", key, who, scenario.questions.key), answer)


def _t_critical(batch: Batch, confidence: float) -> Array:
    from scipy.special import stdtrit

    freedom, which = np.unique(np.maximum(batch.degrees_of_freedom(), 1), return_inverse=True)
    return stdtrit(freedom, 0.5 + confidence / 2)[which]


def _series(estimates: Estimates) -> dict[Series, Array]:
    series = {("estimate", ""): estimates.estimate}
    for kind, named in (
        ("variance", estimates.variances),
        ("mean", estimates.means),
        ("count", estimates.counts),
        ("failure", estimates.failures),
    ):
        for name, values in named.items():
            series[kind, name] = values
    return series


def _of_the_sample(batch: Batch) -> dict[Series, Array]:
    series = {}
    if batch.cost is not None:
        series["mean", "cost"] = batch.cost
    if batch.varies:
        series["mean", "size"] = batch.sizes
    if batch.responded is not None:
        series["mean", "respondents"] = (batch.responded & batch.present).sum(axis=1)
        series["failure", "no_respondents"] = (series["mean", "respondents"] == 0) & (batch.sizes > 0)
    if batch.failed is not None:
        series["failure", "no_sample"] = batch.failed
    return series


def _located(
    error: Exception, draws: Draws, case: Case, estimator: Estimator, settings: StudySettings
) -> SimstudyError:
    """Find the first replicate that raises on its own, and whether the design or the estimator does."""
    where = f"replicates {draws.replicates[0]} to {draws.replicates[-1]}"
    culprit = f"The estimator {estimator.label}"
    for r in draws.replicates:
        alone, drawn = case.scenario.draws(draws.frame, draws.seed, draws.population_draw, range(r, r + 1)), False
        try:
            case.scenario.sample(alone, estimator)
            drawn = True
            _answers(alone, case, estimator, (), settings)
        except Exception as again:
            error, where = again, f"replicate {r}"
            culprit = culprit if drawn else f"The design {case.scenario.design.label}"
            break
    return SimstudyError(f"{culprit} failed in {where} of {case.describe()}: {describe_exception(error)}")
