"""Finds the marks of a case's cells, from its design's first sample and what its parts say of themselves."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simstudy.core.component import as_list
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.engine.fieldwork import Source
from simstudy.engine.schedule import Case
from simstudy.engine.settings import StudySettings
from simstudy.engine.waves import fielded
from simstudy.estimators.base import Estimator
from simstudy.response.base import Response
from simstudy.results.cells import Cell
from simstudy.results.marks import mark_on, measure_of
from simstudy.samples.batch import Batch
from simstudy.samples.origin import MAIN
from simstudy.samples.overlap import APART, Overlap
from simstudy.strategies.base import Draws


def mark_cells(
    case: Case, frame: Frame, draw: int, settings: StudySettings, more_facts: Mapping[str, Any] = {}
) -> list[str]:
    """Adds to each cell's `marks`, and returns the notes that explain them."""
    scenario = case.scenario
    if scenario.diagnostics_only:
        return []
    fieldwork, draws = scenario.fieldwork(frame), scenario.draws(frame, settings.seed, draw, range(1))
    if frame.later_waves:
        return _mark_waves(case, draws, settings.pool)
    batches = {name: fieldwork.batch(draws, name) for name in scenario.sources}
    by_sample = {
        name: _of_source(scenario.sources[name], frame, batch, batches[MAIN]) for name, batch in batches.items()
    }
    for name in batches[MAIN].further_samples:
        by_sample[name] = _of_source(Source(scenario.design, 0), frame, batches[MAIN].sample(name), batches[MAIN])
    facts = by_sample.pop(MAIN) | {"samples": by_sample, **more_facts}
    notes = [note for batch in batches.values() for note in batch.notes_on_variance()]
    for estimator, cells in case.estimators:
        notes = notes + _mark_estimator(case, estimator, cells, frame, facts, settings.pool)
    return notes


def _mark_waves(case: Case, draws: Draws, is_pooled: bool) -> list[str]:
    scenario, (batches, overlap, _, _) = case.scenario, fielded(draws, case.scenario)
    frames, notes = [wave.frame for wave in scenario.waves(draws.frame)], batches[0].notes_on_variance()
    by_wave = [
        _of_source(scenario.sources[MAIN], frame, batch, batch) for frame, batch in zip(frames, batches, strict=True)
    ]
    if scenario.design.general("rotation") and _has_more_order(draws.main(), batches[0]):
        by_wave = [facts | {"unseen_gain": "orders or balances what its groups are drawn from"} for facts in by_wave]
    for estimator, cells in case.estimators:
        for (wave, lag), own in itertools.groupby(
            cells, lambda cell: (cell.keys["wave"] - 1, cell.keys.get("change", 0))
        ):
            facts = by_wave[wave] | facts_of_change(overlap, wave, lag, estimator)
            facts["has_incomplete_list"] |= by_wave[wave - lag]["has_incomplete_list"]
            notes += _mark_estimator(case, estimator, list(own), frames[wave], facts, is_pooled)
    return notes


def facts_of_change(overlap: Overlap, wave: int, lag: int, estimator: Estimator) -> dict[str, Any]:
    """The part of the `Circumstances` that a repeated survey adds."""
    is_related = lag > 0 and overlap.kind in ("rotation", "coordinated")
    return {
        "overlap": overlap.kind if lag else None,
        "has_draws_apart": is_related and bool((overlap.dependence(wave, wave - lag) < APART).any()),
        "is_composite": estimator.needs_rotation and wave > 0,
    }


def _has_more_order(single: Batch, rotating: Batch) -> bool:
    is_ordered = any(stage.selection in ("neighbours", "paired", "balanced", "local") for stage in single.stages)
    return is_ordered or single.nestings()[0].strata[0] > rotating.nestings()[0].strata[0]


def _mark_estimator(
    case: Case, estimator: Estimator, cells: list[Cell], frame: Frame, facts: dict[str, Any], is_pooled: bool
) -> list[str]:
    notes, questions = [], case.scenario.questions
    alike: dict[object, list[Cell]] = {}
    for cell in cells:
        keys = (cell.keys.get(key) for key in ("estimand", "variable", "breakdown"))
        alike.setdefault((*keys, cell.keys.get("domain") is not None), []).append(cell)
    for first, *others in alike.values():
        circumstances = estimator.circumstances(frame, questions, first.keys, facts)
        for_a_model = is_pooled and circumstances.estimand.truth is not None
        circumstances = dataclasses.replace(circumstances, for_a_model=for_a_model, is_pooled=is_pooled)
        for variance, mark in _gravest(estimator.marks(circumstances, questions, list(first.of_kind("variance")))):
            first.marks.append(measure_of(mark.kind, variance))
            notes.append(f"Marked {mark.kind}: {mark.reason}")
        for cell in others:
            cell.marks = first.marks
    return notes


def _gravest(marks: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Of those on one variance, only the gravest kind stands beside its figure."""
    row = {measure_of(mark.kind, variance): 1 for variance, mark in marks}
    return [(variance, mark) for variance, mark in marks if mark.kind in ("biased", mark_on(row, variance))]


def _of_source(source: Source, frame: Frame, batch: Batch, main: Batch) -> dict[str, Any]:
    """One sample's part of the `Circumstances`."""
    designs = [part for part in source.design.with_inner_parts() if isinstance(part, Design)]
    own_list, main_list = (True if each.origin.is_listed is None else each.origin.is_listed for each in (batch, main))
    gains = [each.unseen_gain for each in designs if each.unseen_gain and not batch.origin.is_volunteer]
    facts = {
        "unseen_gain": gains[0] if gains else "",
        "misses_units": any(each.misses_units() for each in designs),
        "has_incomplete_list": not np.all(own_list),
        "completes_list": bool(np.all(own_list | main_list)),
        "is_volunteer": batch.origin.is_volunteer,
        "parent": batch.origin.parent,
        "with_shared_errors": frozenset(_with_shared_errors(source, frame)),
    }
    return facts | _of_design(batch) | _of_response(source.response, frame)


def _with_shared_errors(source: Source, frame: Frame) -> Iterator[str]:
    clusters = {
        frame.name_of(name)
        for name in as_list(getattr(source.design, "cluster", ()))
        if isinstance(name, str) and frame.has(name)
    }
    for name, formula in (source.response.misreported(frame) if source.response else {}).items():
        if any(not clusters or not clusters <= set(map(frame.name_of, names)) for names in formula.groups_of_draws()):
            yield name


def _of_design(batch: Batch) -> dict[str, Any]:
    stage, nesting, present = batch.stages[0], batch.nestings()[0], np.isfinite(batch.pi)
    pi, chances = batch.pi[present], np.broadcast_to(batch.pi if stage.pi is None else stage.pi, present.shape)[present]
    replaces = stage.selection == "replacement"
    # Where every cluster is certain, the chances are those of the stages within them.
    uncertain = chances[chances < 1] if (chances < 1).any() else pi[pi < 1]
    draws = np.diff(nesting.stratum_edges[0, : nesting.strata[0] + 1])
    has_one_stage = stage.cluster is None and batch.own_structure is None and stage.selection != "poisson"
    return {
        "selection": stage.selection,
        # A later phase keeps its correction under every method.
        "fraction": float(uncertain.mean()) if len(uncertain) and not (replaces or batch.origin.parent) else 0.0,
        "share_of_units": float(pi.mean()) if len(pi) else 0.0,
        "has_certain_units": bool((chances >= 1).any()) and not replaces,
        "largest_weight": float(np.max(1 / pi) / np.mean(1 / pi)) if len(pi) else 1.0,
        "least_weight": float(np.min(1 / pi) / np.mean(1 / pi)) if len(pi) else 1.0,
        "has_strata_of_two": bool((draws <= 2).all()),
        "draws_in_a_stratum": float(draws.mean()) if len(draws) else 0.0,
        # With fewer than five hits, the fourth moment of the estimated hit rate comes from the luckiest samples.
        "has_few_hits": stage.selection == "inverse" and bool((draws < 5).any()),
        "is_simple": has_one_stage and len(draws) == 1 and bool(len(pi)) and bool(np.ptp(pi) <= 1e-9 * pi.max()),
        "is_spread": any(each.selection == "local" for each in batch.stages),
        "has_fpc": stage.fpc,
        "has_ultimate_clusters": batch.has_ultimate_clusters(),
        "lonely_remedies": frozenset(batch.lonely_remedies()),
    }


def _of_response(response: Response | None, frame: Frame) -> dict[str, Any]:
    units, items = response.chances(frame) if response else (np.ones(1), {})
    # What a unit's past does to its chance is not known in advance, so it is taken to make it low and uneven.
    with_history = response.with_history(frame) if response else {}
    units = np.array([0, 1]) if None in with_history else units
    items = items | {name: np.array([0, 1]) for name in with_history if name is not None}
    return {
        "has_attrition": bool(with_history),
        "misreported": frozenset(response.misreported(frame) if response else ()),
        "has_unit_nonresponse": bool(units.min() < 1),
        "has_uneven_response": bool(np.ptp(units) > 1e-9),
        "items_with_uneven_response": frozenset(name for name, chances in items.items() if np.ptp(chances) > 1e-9),
        "items_with_nonresponse": frozenset(name for name, chances in items.items() if chances.min() < 1),
    }
