"""Computes one batch of replicates for the cases of a group."""

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.targets import describe_exception, is_packaged
from simstudy.engine.error_sources import parts_of_error, sources_of_error
from simstudy.engine.scenario import Scenario
from simstudy.engine.schedule import Case, Group, Versions
from simstudy.engine.series import critical, of_estimates, of_sample
from simstudy.engine.settings import StudySettings
from simstudy.engine.waves import answers_in_waves, fielded, targets_of
from simstudy.estimators.base import Estimator
from simstudy.results.cells import (
    ERROR,
    REDRAWN_COVERED,
    REDRAWN_ERROR,
    REDRAWN_VARIANCE,
    TARGET,
    Cell,
    Series,
    covers,
    preferred_variance,
)
from simstudy.samples.origin import MAIN
from simstudy.strategies.base import Draws

_NOT_IN_POPULATION = ("failure", "not_in_population")

# Freeing one large block raises glibc's threshold for returning memory to the system. Otherwise every
# batch's arrays are mapped afresh, and the page faults can cost more than the kernels.
np.empty(30_000_000, np.uint8)


def compute(group: Group, cases: Sequence[Case], settings: StudySettings, start: int, stop: int) -> Array:
    """Shape (series, replicates). The rows of the group's other cases are NaN."""
    data, at = np.full((group.series, stop - start), np.nan), 0
    try:
        for frame, draw, replicates in group.pieces(settings, start, stop):
            if frame is not group.frame:
                for case in cases:
                    case.scenario.check(frame)
            piece = data[:, at : at + len(replicates)]
            for case, cell, series in results(group, frame, draw, cases, settings, replicates):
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
    group: Group, frame: Frame, population_draw: int, cases: Sequence[Case], settings: StudySettings, replicates: range
) -> Iterator[tuple[Case, Cell, dict[Series, Array]]]:
    """Each cell's series for these replicates. Cases with the same design and n share their samples."""
    by_sample: dict[object, list[Case]] = {}
    for case in cases:
        by_sample.setdefault(case.scenario.fieldwork(frame).selection_key(MAIN), []).append(case)
    for sharing in by_sample.values():
        draws = sharing[0].scenario.draws(frame, settings.seed, population_draw, replicates)
        for case in sharing:
            for estimator, cells in case.estimators:
                try:
                    answers = answers_of(draws, case, estimator, settings)
                except Exception as error:
                    raise _located(error, draws, case, estimator, settings) from error
                if sources_of_error(case.scenario) and not frame.later_waves and estimator.asks_strategy() is None:
                    estimates = np.array([series["estimate", ""] for series in answers])
                    parts = parts_of_error(draws, case.scenario, estimator, estimates)
                    answers = [series | more for series, more in zip(answers, parts, strict=True)]
                if group.versions and case.scenario.design.drawn_in_advance and not estimator.diagnostic:
                    redrawn = _on_versions(group.versions, draws, case, estimator, settings, len(cells))
                    answers = [series | more for series, more in zip(answers, redrawn, strict=True)]
                if settings.pool:
                    yield from _against_own_truth(frame, case, estimator, cells, answers)
                else:
                    yield from ((case, cell, series) for cell, series in zip(cells, answers, strict=True))


def answers_of(draws: Draws, case: Case, estimator: Estimator, settings: StudySettings) -> list[dict[Series, Array]]:
    """From the samples to one estimator's series, for each of its cells."""
    scenario = case.scenario
    if draws.frame.later_waves:
        return answers_in_waves(draws, scenario, case.seams[estimator.label], estimator, settings)
    sample_key, batch = scenario.sample(draws, estimator)

    def answer() -> list[dict[Series, Array]]:
        samples = batch.replace(confidence=settings.confidence, interval=settings.interval, same_values=True)
        estimates = case.seams[estimator.label].estimates(estimator, draws.frame, samples)
        common = of_sample(samples) | _spatial_balance(draws, scenario)
        return [of_estimates(each, settings.confidence) | common | critical(samples, each) for each in estimates]

    # Scenarios that differ only in what this estimator does not depend on share its answers.
    estimator_key = estimator.stream_key if all(map(is_packaged, estimator.with_inner_parts())) else id(estimator)
    return draws.memo(
        ("answers", sample_key, estimator_key, scenario.questions.key, scenario.design.general("spread")), answer
    )


def _spatial_balance(draws: Draws, scenario: Scenario) -> dict[Series, Array]:
    if not scenario.has_map() or scenario.sources[MAIN].given(draws.frame) is not None:
        return {}
    design = scenario.design
    index = draws.memo(("balance", design.spread), lambda: design.spatial_balance(draws.frame, draws.n, draws.main()))
    return {} if index is None else {("mean", "spatial_balance"): index}


def _on_versions(
    versions: Versions, draws: Draws, case: Case, estimator: Estimator, settings: StudySettings, cells: int
) -> list[dict[Series, Array]]:
    """For each cell, its error on the versions of the frame, and the variance or interval that one would use."""
    count = len(draws.replicates)
    by_cell = [{key: np.full(count, np.nan) for key in (REDRAWN_ERROR, REDRAWN_VARIANCE)} for _ in range(cells)]
    for places, version in versions(draws, case.scenario):
        targets = estimator.list_targets(version.frame, case.scenario.questions)
        for out, series, target in zip(by_cell, answers_of(version, case, estimator, settings), targets, strict=True):
            out[REDRAWN_ERROR][places] = series["estimate", ""] - target.value
            for failed in (values for (kind, _), values in series.items() if kind == "failure"):
                out[REDRAWN_ERROR][places[np.asarray(failed) > 0]] = np.nan
            name = preferred_variance(name for kind, name in series if kind in ("variance", "low"))
            if name is not None:
                out[REDRAWN_VARIANCE][places] = series.get(("variance", name), np.nan)
                if ("low", name) in series:
                    covered = covers(series["low", name], series["high", name], target.value)
                    out.setdefault(REDRAWN_COVERED, np.full(count, np.nan))[places] = covered
    return by_cell


def _against_own_truth(
    frame: Frame, case: Case, estimator: Estimator, cells: list[Cell], answers: list[dict[Series, Array]]
) -> Iterator[tuple[Case, Cell, dict[Series, Array]]]:
    """The cells are those of the first population. A domain or a term that this one lacks has no estimate."""
    targets = targets_of(case.scenario, estimator, frame)
    by_keys = {tuple(target.keys.values()): (target, series) for target, series in zip(targets, answers, strict=True)}
    count = len(answers[0]["estimate", ""])
    for cell in cells:
        keys = tuple(cell.keys.values())
        can_lack = cell.keys.get("domain") is not None or "term" in cell.keys
        lacking = {_NOT_IN_POPULATION: np.full(count, keys not in by_keys)} if can_lack else {}
        if keys not in by_keys:
            yield case, cell, {("estimate", ""): np.full(count, np.nan)} | lacking
            continue
        target, series = by_keys[keys]
        estimate = np.asarray(series["estimate", ""])
        error = estimate if np.isnan(cell.target) else estimate - target.value
        yield case, cell, series | lacking | {TARGET: np.full(count, target.value), ERROR: error}


def _located(
    error: Exception, draws: Draws, case: Case, estimator: Estimator, settings: StudySettings
) -> SimstudyError:
    """Find the first replicate that raises on its own, and whether the design or the estimator does."""
    where = f"replicates {draws.replicates[0]} to {draws.replicates[-1]}"
    culprit = f"The estimator {estimator.label}"
    for r in draws.replicates:
        alone, drawn = case.scenario.draws(draws.frame, draws.seed, draws.population_draw, range(r, r + 1)), False
        try:
            if draws.frame.later_waves:
                fielded(alone, case.scenario)
            else:
                case.scenario.sample(alone, estimator)
            drawn = True
            answers_of(alone, case, estimator, settings)
        except Exception as again:
            error, where = again, f"replicate {r}"
            culprit = culprit if drawn else f"The design {case.scenario.design.label}"
            break
    return SimstudyError(f"{culprit} failed in {where} of {case.describe()}: {describe_exception(error)}")
