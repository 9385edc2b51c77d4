"""Checks a whole study before any work: builds its frames, and finds what each estimator returns."""

import dataclasses
import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, TypeVar

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few, raise_all, suggest
from simstudy.core.frame import Frame
from simstudy.core.limits import MOST_UNPOOLED_UNITS
from simstudy.core.targets import guarded
from simstudy.engine.compute import results
from simstudy.engine.marks import mark_cells
from simstudy.engine.scenario import Scenario
from simstudy.engine.scenario_keys import scenario_keys
from simstudy.engine.schedule import Case, Group, Schedule, Versions
from simstudy.engine.scopes import with_scopes
from simstudy.engine.seam import Seam
from simstudy.engine.settings import StudySettings
from simstudy.engine.waves import targets_of
from simstudy.estimands.base import Target
from simstudy.estimators.base import Estimator
from simstudy.populations.base import Population
from simstudy.results.cells import Cell, Series, column_name, describe

T = TypeVar("T")
_RESERVED = {"estimator", "replicate", "flag"}


def prepare(scenarios: Sequence[Scenario], settings: StudySettings, versions: Versions) -> Schedule:
    """`versions` makes the further versions of a frame, where `settings.redraw` asks for them."""
    schedule = Schedule(list(scenarios), settings, [], [])
    if settings.population_draws > 1 and not any(each.population.changes_with_seed() for each in scenarios):
        raise SimstudyError(f"population_draws={settings.population_draws} has no effect: no population is generated.")
    if settings.pool and settings.population_draws == 1:
        raise SimstudyError("pool=true has no effect with one population. Set population_draws.")
    if settings.redraw and any(each.population.number_of_waves > 1 for each in scenarios):
        raise SimstudyError("redraw=true, as in experiment=compare, is for one wave. Set population.waves=1.")
    by_population = defaultdict(list)
    for scenario, keys in zip(scenarios, scenario_keys(scenarios), strict=True):
        by_population[scenario.population.label, scenario.population.stream_key].append((scenario, keys))
    problems: list[str] = []
    skipped: dict[str, list[str]] = defaultdict(list)
    for members in by_population.values():
        try:
            for group in _groups(members[0][0].population, settings):
                group.frame = with_scopes(group.frame, [scenario for scenario, _ in members])
                group.versions = versions if settings.redraw else None
                problems += _add_cases(schedule, group, members, skipped)
        except SimstudyError as error:
            problems.append(str(error))
    raise_all(problems or ([] if schedule.groups else skipped))
    schedule.notes += [f"Skipped {first_few(dict.fromkeys(names), 12)}. {why}" for why, names in skipped.items()]
    _lay_out(schedule)
    for group in schedule.groups:
        schedule.notes += [note for case in group.cases for note in mark_cells(case, group.frame, group.draw, settings)]
    schedule.notes += [note for group in schedule.groups for note in group.notes_on_truth()]
    schedule.notes = list(dict.fromkeys(schedule.notes))
    _link_references(schedule)
    return schedule


def _groups(population: Population, settings: StudySettings) -> Iterator[Group]:
    seed, shared = settings.population_seed, None
    if not population.is_generated():
        shared = guarded(population, population.bare_frame, seed, 0)
    draws = settings.population_draws if population.changes_with_seed() and not settings.pool else 1
    for draw in range(draws):
        if shared:
            frame = population.with_columns(shared, seed, draw)
        else:
            frame = guarded(population, population.frame, seed, draw)
        if draws * frame.size * population.number_of_waves > MOST_UNPOOLED_UNITS:
            raise SimstudyError(
                f"population_draws={draws}: so many populations of {frame.size:,} units would all be held in memory, "
                f"and may have {MOST_UNPOOLED_UNITS:,} units in all. pool=true makes them one at a time."
            )
        yield Group(frame, population.label, draw, bare=shared if settings.pool else None)


def _add_cases(
    schedule: Schedule, group: Group, members: list[tuple[Scenario, dict[str, Any]]], skipped: dict[str, list[str]]
) -> list[str]:
    """Returns the problems."""
    settings, problems = schedule.settings, []
    for place, (scenario, keys) in enumerate(members):
        if settings.population_draws > 1 and not settings.pool:
            keys = keys | {"population_draw": group.draw}
        if group.draw:
            scenario = _for_later_draws(scenario, keys, settings)
        try:
            if not group.draw:
                # Later draws of the population keep the first one's coding.
                scenario = dataclasses.replace(scenario, questions=scenario.questions.coded_as_in(group.frame))
                members[place] = scenario, members[place][1]
            cells = _cells(scenario, group.frame, settings, skipped)
            estimators = [estimator for estimator, _ in cells]
            shared = sorted({name for each in estimators for name in each.shared_columns()})
            seams = {
                each.label: Seam(scenario, each, scenario.waves(group.frame)[0].frame, shared) for each in estimators
            }
            group.cases.append(Case(scenario, keys, cells, seams))
            schedule.notes += scenario.notes(group.frame, estimators)
        except SimstudyError as error:
            if isinstance(error, NotApplicableError) and settings.skip_inapplicable:
                skipped[str(error)].append(_short(scenario))
            else:
                problems.append(str(error))
    schedule.notes += group.frame.notes
    if group.cases:
        schedule.groups.append(group)
    return problems


def _for_later_draws(scenario: Scenario, keys: dict[str, Any], settings: StudySettings) -> Scenario:
    """Without the estimators that an entry of `first_draw_only` names for it."""

    def matches(entry: dict[str, Any], estimator: Estimator) -> bool:
        own = keys | {"estimator": estimator.label}
        return all(fnmatchcase(str(own.get(key)), str(pattern)) for key, pattern in entry.items())

    kept = [each for each in scenario.estimators if not any(matches(entry, each) for entry in settings.first_draw_only)]
    only = len(kept) < len(scenario.estimators) and all(each.diagnostic for each in kept)
    return dataclasses.replace(scenario, estimators=tuple(kept), diagnostics_only=only)


def _short(scenario: Scenario) -> str:
    shown = {key: getattr(scenario.design, key) for key in scenario.design.shown_arguments}
    return scenario.design.label + (f" ({describe(shown)} on {scenario.population.label})" if shown else "")


def _cells(
    scenario: Scenario, frame: Frame, settings: StudySettings, skipped: dict[str, list[str]]
) -> list[tuple[Estimator, list[Cell]]]:
    scenario.check(frame)
    cells = []
    for estimator, targets in applicable(scenario, skipped, partial(_targets, scenario, frame)):
        own = [Cell(estimator.label, float(target.value), None, keys=target.keys) for target in targets]
        if not (settings.pool or frame.later_waves):
            for cell, target in zip(own, targets, strict=True):
                _add_theory(cell, target, scenario, estimator, frame)
        cells.append((estimator, own))
    return cells


def _targets(scenario: Scenario, frame: Frame, estimator: Estimator) -> list[Target]:
    scenario.check_estimator(estimator, frame)
    return targets_of(scenario, estimator, frame)


def applicable(
    scenario: Scenario, skipped: dict[str, list[str]], attempt: Callable[[Estimator], T]
) -> list[tuple[Estimator, T]]:
    """Each estimator for which the attempt works, with its result. The others join `skipped`, by their reason."""
    done, reasons = [], []
    for estimator in scenario.estimators:
        try:
            done.append((estimator, attempt(estimator)))
        except NotApplicableError as error:
            if estimator.label in scenario.required:
                raise SimstudyError(f"estimators={estimator.label}: {error}") from None
            reasons.append((str(error), estimator.label))
    if not done:
        raise_all([why for why, _ in reasons] or ["estimators=[]: give at least one."])
    for why, label in reasons:
        skipped[why].append(label)
    return done


def _add_theory(cell: Cell, target: Target, scenario: Scenario, estimator: Estimator, frame: Frame) -> None:
    """The exact variance, and that under srswor for the design effect."""
    design, n = scenario.design.whole, scenario.size(frame)
    if scenario.is_plain() and not target.keys:
        cell.exact_variance = estimator.closed_form_variance(frame, design, n)
    elif scenario.is_plain() and target.variable:
        exact = estimator.closed_form_variance(frame.with_y_of(target.variable), design, n)
        cell.exact_variance = None if exact is None else exact * target.scale**2
    if target.variable and design.drawn_in_advance and frame.size > 1:
        spread = frame.memo(("S²", target.variable), lambda: float(np.var(frame.column(str(target.variable)), ddof=1)))
        cell.srs_variance = partial(_srs_variance, frame.size, spread * target.scale**2)
    elif target.spread is not None and design.drawn_in_advance and frame.size > 1:
        cell.srs_variance = partial(_srs_variance, frame.size, target.spread)


def _srs_variance(size: int, spread: float, n: float) -> float:
    return size * (size / n - 1) * spread


def _lay_out(schedule: Schedule) -> None:
    """Run the first replicate, which also compiles every kernel before any worker starts."""
    for number, case in enumerate(schedule.cases):
        case.number = number
        labels = Counter(estimator.label for estimator, _ in case.estimators)
        raise_all(f"Two estimators are called {label}. Give one a name." for label in labels if labels[label] > 1)
    for number, cell in enumerate(cell for group in schedule.groups for cell in group.cells):
        cell.number = number
    first = hashlib.sha256()
    for group in schedule.groups:
        for case, cell, series in _first_results(group, schedule.settings):
            if ("mean", "size") not in series:
                cell.sample_size = case.scenario.size(group.frame)
            cell.rows = {key: group.series + i for i, key in enumerate(series)}
            group.series += len(series)
            names = {column_name(key): key[0] in ("count", "failure") for key in series}
            if len(names) < len(series) or names.keys() & {*_RESERVED, *case.keys, *cell.keys}:
                raise SimstudyError(f"{cell.label}: the names {list(names)} clash with other columns.")
            schedule.columns |= names
            first.update(repr([float(values[0]) for values in series.values()]).encode())
    schedule.first_replicate = first.hexdigest()


def _first_results(group: Group, settings: StudySettings) -> list[tuple[Case, Cell, dict[Series, Array]]]:
    """An estimator does not show what it returns until a sample has units, so more replicates may be tried."""
    for count in (1, 100, 10_000):
        found = list(results(group, group.frame, group.draw, group.cases, settings, range(count)))
        if not any(np.all(series.get(("failure", "empty_sample"), False)) for _, _, series in found):
            break
    return found


def _link_references(schedule: Schedule) -> None:
    """A cell's reference has the same keys and estimator, but for those that `reference` gives."""
    reference = schedule.settings.reference
    if not reference:
        return
    columns = [*schedule.cases[0].keys, "estimator"]
    for key in reference:
        if key not in columns or key.startswith("population"):
            usable = [column for column in columns if not column.startswith("population")]
            raise SimstudyError(f"reference.{key}: not a key within one population. {suggest(key, usable)}")
    # A change of design also frees the keys that belong to the design.
    shown = {key for scenario in schedule.scenarios for key in scenario.design.shown_arguments}
    own = [key for key in columns if key.startswith("design.") or key in shown or key == "label"]
    linked = False
    for group in schedule.groups:
        cells = [
            ({**case.keys, **cell.keys, "estimator": cell.label}, cell) for case in group.cases for cell in case.cells
        ]
        candidates = [(keys, cell) for keys, cell in cells if all(keys[k] == v for k, v in reference.items())]
        for keys, cell in cells:
            fitting = [
                (sum(other[k] != keys[k] for k in own), describe(other), i)
                for i, (other, candidate) in enumerate(candidates)
                if candidate.target == cell.target
                and all(k in reference or other.get(k) == keys[k] or (k in own and "design" in reference) for k in keys)
            ]
            if fitting:
                cell.reference, linked = candidates[min(fitting)[-1]][1], True
    if not linked:
        raise SimstudyError(
            f"reference: the study has nothing with {describe(reference)}. Include it, as in design=[srswor,ppswor]."
        )
