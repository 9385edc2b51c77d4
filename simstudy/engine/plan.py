"""Checks a whole study before any work: builds its frames, and finds what each estimator returns."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from simstudy.component import Component
from simstudy.config.targets import describe_exception
from simstudy.designs.two_phase import TwoPhase
from simstudy.engine.cells import Cell, Group, Plan, Run, column_name, describe
from simstudy.engine.compute import results
from simstudy.engine.settings import Scenario, StudySettings
from simstudy.errors import NotApplicableError, SimstudyError, first_few, raise_all, suggest
from simstudy.frame import Frame

T = TypeVar("T")
_RESERVED = {"estimator", "replicate", "flag"}


def make_plan(scenarios: Sequence[Scenario], settings: StudySettings) -> Plan:
    plan = Plan(list(scenarios), settings, [], [])
    if settings.population_draws > 1 and not any(each.population._generated() for each in scenarios):
        raise SimstudyError(f"population_draws={settings.population_draws} has no effect: no population is generated.")
    by_population = defaultdict(list)
    for scenario, keys in zip(scenarios, scenario_keys(scenarios), strict=True):
        by_population[scenario.population.label, scenario.population._identity].append((scenario, keys))
    problems: list[str] = []
    skipped: dict[str, list[str]] = defaultdict(list)
    for members in by_population.values():
        population = members[0][0].population
        for draw in range(settings.population_draws if population._generated() else 1):
            try:
                frame = guarded(population, population.frame, settings.population_seed, draw)
                if not isinstance(frame, Frame):
                    raise SimstudyError(f"{population.label}: build must return a Frame.")
            except SimstudyError as error:
                problems.append(str(error))
                break
            group = Group(frame, population.label, draw)
            plan.notes += frame.notes
            for scenario, keys in members:
                keys = keys | ({"population_draw": draw} if settings.population_draws > 1 else {})
                try:
                    group.runs.append(Run(scenario, keys, _cells(scenario, frame, skipped)))
                except SimstudyError as error:
                    if isinstance(error, NotApplicableError) and settings.skip_inapplicable:
                        skipped[str(error)].append(_short(scenario))
                    else:
                        problems.append(str(error))
            plan.groups += [group] * bool(group.runs)
    raise_all(problems or ([] if plan.groups else skipped))
    plan.notes += [f"Skipped {first_few(dict.fromkeys(names), 12)}. {why}" for why, names in skipped.items()]
    plan.notes = list(dict.fromkeys(plan.notes))
    _lay_out(plan)
    _link_references(plan)
    return plan


def _short(scenario: Scenario) -> str:
    shown = {key: getattr(scenario.design, key) for key in scenario.design._shown}
    return scenario.design.label + (f" ({describe(shown)} on {scenario.population.label})" if shown else "")


def guarded(component: Component, method: Callable[..., T], *arguments: Any) -> T:
    """Call a method that may be a user's, and word its exception for them."""
    try:
        return method(*arguments)
    except SimstudyError:
        raise
    except Exception as error:
        raise SimstudyError(f"{component.label} failed before any replicate: {describe_exception(error)}") from error


def check_size(n: int, frame: Frame) -> None:
    if n > frame.size:
        raise SimstudyError(f"n={n}: must not exceed the frame's {frame.size:,} units.")


def _cells(scenario: Scenario, frame: Frame, skipped: dict[str, list[str]]) -> list[Cell]:
    design = scenario.design
    check_size(scenario.n, frame)
    scenario.strategy._check(frame, design)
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
            cells.append(Cell(estimator, float(target), estimator._exact_variance(frame, design, scenario.n)))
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
            for argument, value in component._arguments.items():
                if argument not in component._inert() and argument not in component._shown:
                    values[group, component.label, argument].add(repr(value))
    varied = dict.fromkeys((group, argument) for (group, _, argument), seen in values.items() if len(seen) > 1)
    rows = []
    for scenario, part in zip(scenarios, parts, strict=True):
        keys: dict[str, Any] = {group: component.label for group, component in part.items()} | {"n": scenario.n}
        if not scenario.design._single_phase:
            keys["strategy"] = None
        for component in part.values():
            keys |= {key: getattr(component, key) for key in component._shown if key not in component._inert()}
        if isinstance(scenario.design, TwoPhase):
            keys["n2"] = scenario.n
        for group, argument in varied:
            value = part[group]._arguments.get(argument)
            keys[f"{group}.{argument}"] = str(value) if isinstance(value, list | dict) else value
        rows.append(keys)
    columns = dict.fromkeys(key for keys in rows for key in keys)
    rows = [{key: keys.get(key) for key in columns} for keys in rows]
    raise_all(f"Two scenarios are both {text}." for text, count in Counter(map(describe, rows)).items() if count > 1)
    return rows


def _lay_out(plan: Plan) -> None:
    """Run the first replicate, which also compiles every kernel before any worker starts."""
    for number, run in enumerate(plan.runs):
        run.number = number
        labels = Counter(cell.estimator.label for cell in run.cells)
        raise_all(f"Two estimators are called {label}. Give one a name." for label in labels if labels[label] > 1)
    for group in plan.groups:
        for run, cell, series in results(group, group.runs, plan.settings.seed, 0, 1):
            cell.rows = {key: group.series + i for i, key in enumerate(series)}
            group.series += len(series)
            names = {column_name(key): key[0] == "count" for key in series}
            if len(names) < len(series) or names.keys() & {*_RESERVED, *run.keys}:
                raise SimstudyError(f"{cell.estimator.label}: the names {list(names)} clash with other columns.")
            plan.columns |= names


def _link_references(plan: Plan) -> None:
    """A cell's reference has the same keys and estimator, but for those that `reference` gives."""
    reference = plan.settings.reference
    if not reference:
        return
    columns = [*plan.runs[0].keys, "estimator"]
    for key in reference:
        if key not in columns or key.startswith("population"):
            usable = [column for column in columns if not column.startswith("population")]
            raise SimstudyError(f"reference.{key}: not a key within one population. {suggest(key, usable)}")
    # A change of design also frees the keys that belong to the design.
    own = [key for key in columns if key.startswith("design.") or key in ("method", "strata", "allocation")]
    linked = False
    for group in plan.groups:
        cells = [({**run.keys, "estimator": cell.estimator.label}, cell) for run in group.runs for cell in run.cells]
        candidates = [(keys, cell) for keys, cell in cells if all(keys[k] == v for k, v in reference.items())]
        for keys, cell in cells:
            fitting = [
                (sum(other[k] != keys[k] for k in own), i)
                for i, (other, candidate) in enumerate(candidates)
                if candidate.target == cell.target
                and all(k in reference or other[k] == keys[k] or (k in own and "design" in reference) for k in keys)
            ]
            if fitting:
                cell.reference, linked = candidates[min(fitting)[1]][1], True
    if not linked:
        raise SimstudyError(
            f"reference: the study has nothing with {describe(reference)}. Include it, as in design=[srswor,ppswor]."
        )
