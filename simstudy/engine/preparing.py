"""Checks a whole study before any work: builds its frames, and finds what each estimator returns."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few, raise_all, suggest
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded
from simstudy.designs.base import check_size
from simstudy.engine.compute import results
from simstudy.engine.schedule import Case, Group, Schedule
from simstudy.engine.settings import Scenario, StudySettings
from simstudy.estimators.base import Estimator
from simstudy.results.cells import Cell, Series, column_name, describe

_RESERVED = {"estimator", "replicate", "flag"}


def prepare(scenarios: Sequence[Scenario], settings: StudySettings) -> Schedule:
    schedule = Schedule(list(scenarios), settings, [], [])
    if settings.population_draws > 1 and not any(each.population.is_generated() for each in scenarios):
        raise SimstudyError(f"population_draws={settings.population_draws} has no effect: no population is generated.")
    by_population = defaultdict(list)
    for scenario, keys in zip(scenarios, scenario_keys(scenarios), strict=True):
        by_population[scenario.population.label, scenario.population.stream_key].append((scenario, keys))
    problems: list[str] = []
    skipped: dict[str, list[str]] = defaultdict(list)
    for members in by_population.values():
        population = members[0][0].population
        for draw in range(settings.population_draws if population.is_generated() else 1):
            try:
                frame = guarded(population, population.frame, settings.population_seed, draw)
                if not isinstance(frame, Frame):
                    raise SimstudyError(f"{population.label}: build must return a Frame.")
            except SimstudyError as error:
                problems.append(str(error))
                break
            group = Group(frame, population.label, draw)
            for scenario, keys in members:
                keys = keys | ({"population_draw": draw} if settings.population_draws > 1 else {})
                try:
                    group.cases.append(Case(scenario, keys, _cells(scenario, frame, skipped)))
                    schedule.notes += scenario.design.notes(frame, scenario.n)
                except SimstudyError as error:
                    if isinstance(error, NotApplicableError) and settings.skip_inapplicable:
                        skipped[str(error)].append(_short(scenario))
                    else:
                        problems.append(str(error))
            schedule.notes += frame.notes
            if group.cases:
                schedule.groups.append(group)
    raise_all(problems or ([] if schedule.groups else skipped))
    schedule.notes += [f"Skipped {first_few(dict.fromkeys(names), 12)}. {why}" for why, names in skipped.items()]
    schedule.notes = list(dict.fromkeys(schedule.notes))
    _lay_out(schedule)
    _link_references(schedule)
    return schedule


def _short(scenario: Scenario) -> str:
    shown = {key: getattr(scenario.design, key) for key in scenario.design.shown_arguments}
    return scenario.design.label + (f" ({describe(shown)} on {scenario.population.label})" if shown else "")


def _cells(scenario: Scenario, frame: Frame, skipped: dict[str, list[str]]) -> list[tuple[Estimator, list[Cell]]]:
    design = scenario.design
    check_size(scenario.n, frame)
    scenario.strategy.check(frame, design)
    guarded(design, design.check, frame, scenario.n)
    cells, reasons = [], []
    for estimator in scenario.estimators:
        try:
            guarded(estimator, estimator.check, frame, design)
            target = guarded(estimator, estimator.target, frame)
        except NotApplicableError as error:
            if estimator.label in scenario.required:
                raise SimstudyError(f"estimators={estimator.label}: {error}") from None
            reasons.append((str(error), estimator.label))
        else:
            exact = estimator.closed_form_variance(frame, design, scenario.n)
            cells.append((estimator, [Cell(estimator.label, float(target), exact)]))
    if not cells:
        raise_all([why for why, _ in reasons] or ["estimators=[]: give at least one."])
    for why, label in reasons:
        skipped[why].append(label)
    return cells


def scenario_keys(scenarios: Sequence[Scenario]) -> list[dict[str, Any]]:
    """The four names, the arguments that are always shown, and any others that differ under one name."""
    parts = [{"population": s.population, "design": s.design, "strategy": s.strategy} for s in scenarios]
    values: dict[tuple[str, str, str], set[str]] = defaultdict(set)
    for part in parts:
        for group, component in part.items():
            for argument, value in component.all_arguments.items():
                if argument not in component.idle_arguments() and argument not in component.shown_arguments:
                    values[group, component.label, argument].add(repr(value))
    varied = dict.fromkeys((group, argument) for (group, _, argument), seen in values.items() if len(seen) > 1)
    rows = []
    for scenario, part in zip(scenarios, parts, strict=True):
        keys: dict[str, Any] = {group: component.label for group, component in part.items()} | {"n": scenario.n}
        if not scenario.design.single_phase:
            keys["strategy"] = None
        for component in part.values():
            keys |= {
                key: getattr(component, key)
                for key in component.shown_arguments
                if key not in component.idle_arguments()
            }
        keys |= scenario.design.scenario_keys(scenario.n)
        for group, argument in varied:
            value = part[group].all_arguments.get(argument)
            keys[f"{group}.{argument}"] = str(value) if isinstance(value, list | dict) else value
        rows.append(keys)
    columns = dict.fromkeys(key for keys in rows for key in keys)
    rows = [{key: keys.get(key) for key in columns} for keys in rows]
    raise_all(f"Two scenarios are both {text}." for text, count in Counter(map(describe, rows)).items() if count > 1)
    return rows


def _lay_out(schedule: Schedule) -> None:
    """Run the first replicate, which also compiles every kernel before any worker starts."""
    for number, case in enumerate(schedule.cases):
        case.number = number
        labels = Counter(estimator.label for estimator, _ in case.estimators)
        raise_all(f"Two estimators are called {label}. Give one a name." for label in labels if labels[label] > 1)
    first = hashlib.sha256()
    for group in schedule.groups:
        for case, cell, series in _first_results(group, schedule.settings.seed):
            cell.rows = {key: group.series + i for i, key in enumerate(series)}
            group.series += len(series)
            names = {column_name(key): key[0] in ("count", "failure") for key in series}
            if len(names) < len(series) or names.keys() & {*_RESERVED, *case.keys}:
                raise SimstudyError(f"{cell.label}: the names {list(names)} clash with other columns.")
            schedule.columns |= names
            first.update(repr([float(values[0]) for values in series.values()]).encode())
    schedule.first_replicate = first.hexdigest()


def _first_results(group: Group, seed: int) -> list[tuple[Case, Cell, dict[Series, Array]]]:
    """An estimator does not show what it returns until a sample has units, so more replicates may be tried."""
    for count in (1, 100, 10_000):
        found = list(results(group.frame, group.draw, group.cases, seed, range(count)))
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
    own = [key for key in columns if key.startswith("design.") or key in shown]
    linked = False
    for group in schedule.groups:
        cells = [({**case.keys, "estimator": cell.label}, cell) for case in group.cases for cell in case.cells]
        candidates = [(keys, cell) for keys, cell in cells if all(keys[k] == v for k, v in reference.items())]
        for keys, cell in cells:
            fitting = [
                (sum(other[k] != keys[k] for k in own), describe(other), i)
                for i, (other, candidate) in enumerate(candidates)
                if candidate.target == cell.target
                and all(k in reference or other[k] == keys[k] or (k in own and "design" in reference) for k in keys)
            ]
            if fitting:
                cell.reference, linked = candidates[min(fitting)[-1]][1], True
    if not linked:
        raise SimstudyError(
            f"reference: the study has nothing with {describe(reference)}. Include it, as in design=[srswor,ppswor]."
        )
