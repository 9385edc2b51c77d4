"""From overrides to the scenarios and settings of a study. A key with no effect is an error."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from simstudy.config.builder import Builder
from simstudy.config.catalog import Catalog
from simstudy.config.composed import Composed
from simstudy.config.grid import ALIASES, PART_KEYS, VARIED, Deleted, check_count, expand, narrow
from simstudy.config.hydra_keys import HydraKeys
from simstudy.config.interpolate import Interpolator
from simstudy.config.kinds import BASES
from simstudy.config.source import AXIS_GROUPS, shipped_config
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError, raise_all, suggest
from simstudy.core.targets import load_class
from simstudy.designs.base import Design
from simstudy.engine.fieldwork import Source
from simstudy.engine.scenario import Scenario
from simstudy.engine.settings import Execution, SampleSize, StudySettings
from simstudy.engine.targets import PrecisionTarget
from simstudy.estimands import Estimand, Mean, Total
from simstudy.estimands.base import Questions
from simstudy.populations.base import Population


class Resolver:
    """`hydra` are the command line's overrides of Hydra's own keys."""

    def __init__(self, catalog: Catalog, hydra: Sequence[str] = ()) -> None:
        self.catalog, self.interpolator, self.hydra = catalog, Interpolator(), HydraKeys(catalog, hydra)

    def compose(self, overrides: Mapping[str, Any]) -> Composed:
        return Composed(self.catalog, overrides, self.interpolator, self.hydra.node)

    def without_plan(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """For work that needs no design. An experiment's plan may not have been made yet, or may have been moved."""
        return {**overrides, "design.plan": None} if "design.plan" in self.compose(overrides).written else {**overrides}

    def resolve(
        self, overrides: Mapping[str, Any], *, strict: bool = True
    ) -> tuple[list[Scenario], StudySettings, Execution]:
        """Without `strict`, a key may have no effect, as a default argument of a Python function may."""
        config = self.compose(overrides)
        builder, problems = Builder(config), _Problems()
        settings, execution = (problems.attempt(config.settings, kind) for kind in (StudySettings, Execution))
        grid = expand(config.value("grid"), config.is_set, lambda key: config.key_types.of(key).one_list)
        points = _points(config, grid)
        built = [problems.attempt(_scenario, builder, point, settings.targets if settings else ()) for point in points]
        raise_all([*config.unknown_keys("".join(builder.read) + repr(self.hydra.words)), *problems])
        scenarios = _distinct(built, points)
        if strict:
            raise_all([*_without_effect(builder, scenarios, overrides), *_unused_in_yaml(builder, scenarios, grid)])
        if settings.target_cv and settings.view != "compare":
            raise SimstudyError(f"target_cv={settings.target_cv} has no effect without experiment=compare.")
        return scenarios, settings, execution


class _Problems(list[str]):
    def attempt(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except SimstudyError as error:
            self.append(str(error))
            return None


def _points(config: Composed, grid: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The grid, narrowed or widened by what was chosen. Every point has its n."""
    given = {key: value for key, value in config.given.items() if not isinstance(value, Deleted)}
    deleted = config.given.keys() - given.keys()
    points = [{key: value for key, value in point.items() if key not in deleted} for point in grid]
    # A short key such as `strata` takes a list even where the grid does not vary it.
    for key in sorted((given.keys() & _LISTED) - {key for point in points for key in point}):
        points = [point | {key: None} for point in points]
    varied = {key for point in points for key in point if key.partition(".")[0] in VARIED}
    chosen = {key: as_list(value) for key, value in given.items() if "." in key and key in varied}
    chosen |= {group: config.chosen[group] for group in AXIS_GROUPS if group in config.chosen}
    sizes = as_list(config.value("n"))
    # The keys keep the user's order, which is that of the scenarios.
    chosen = {key: sizes if key == "n" else chosen[key] for key in (*given, *chosen) if key == "n" or key in chosen}
    points = narrow(points, chosen)
    check_count(sum(1 if "n" in point else len(sizes) for point in points))
    return [point | {"n": n} for point in points for n in as_list(point.get("n", sizes))]


_LISTED = {key for key in ALIASES.values() if key.partition(".")[0] in AXIS_GROUPS}


def _scenario(builder: Builder, point: dict[str, Any], targets: Sequence[PrecisionTarget]) -> Scenario:
    population, strategy = builder.axis("population", point), builder.axis("strategy", point)
    design = builder.axis("design", point, strategy.design_arguments_replaced())
    response = builder.response(point)
    needs_estimand = builder.has_keys("estimand", point) or population.number_of_waves > 1
    estimands = builder.members("estimand", point, ["total"] if needs_estimand else [])[0]
    questions = Questions(tuple(estimands), tuple(builder.members("variances", point, [])[0]))
    for group, parts in (("estimand", questions.estimands), ("variances", questions.variances)):
        if len({part.label for part in parts}) < len(parts):
            raise SimstudyError(f"{group}: two of them have the same name. Give one another.")
    questions = Questions(_of_eligible_units(_with_targets(estimands, targets), population), questions.variances)
    samples = {name: _source(builder, name, keys, point) for name, keys in builder.further_samples(point).items()}
    usual = (design.drawn_in_advance and population.usual_estimators()) or design.usual_estimators
    if usual == "henry_valliant" and (
        response or any(map(design.general, ("by", "plan", "listed", "parent", "volunteer")))
    ):
        usual = "basic"
    estimators, required = builder.members("estimators", point, ["weighted" if questions.key else usual])
    n = _sample_size(builder.config, design, point["n"])
    label = None if point.get("label") is None else str(point["label"])
    parts = (population, design, strategy, n, tuple(estimators), frozenset(required), response, questions)
    return Scenario(*parts, label=label, samples=samples)


def _source(builder: Builder, name: str, keys: dict[str, Any], point: dict[str, Any]) -> Source:
    own = f"samples.{name}."
    try:
        design, response = builder.further_design(name, keys, point), builder.response(point, own)
        n, observes = (_filled_in(builder.config, keys.get(key)) for key in ("n", "observes"))
        if n is None and design.fixed_n() is None:
            raise SimstudyError("n is required.")
        if n is not None and design.fixed_n() == 0:
            raise SimstudyError(f"n={n} has no effect: the design takes every unit.")
        n = design.fixed_n() if n is None else SampleSize(n=n).n
    except SimstudyError as error:
        raise type(error)(re.sub(r"^(?=design\.|response\.|n[ =])", own, str(error), flags=re.MULTILINE)) from None
    return Source(design, n or 0, response, None if observes is None else tuple(map(str, as_list(observes))))


def _filled_in(config: Composed, value: Any) -> Any:
    if isinstance(value, Deleted):
        return None
    return config.value("of_a_sample", of_a_sample=value) if "${" in repr(value) else value


def _of_eligible_units(estimands: tuple[Estimand, ...], population: Population) -> tuple[Estimand, ...]:
    """To the analyst, the eligible units are a domain."""
    if not (eligible := population.parsed_eligible):
        return estimands
    for each in estimands:
        if "where" not in each.general_keys:
            raise SimstudyError(
                f"population.eligible: the estimand {each.label} has a where of its own, and so cannot heed it."
            )
    return tuple(
        each.replace(where=eligible.text if each.where is None else f"({eligible.text}) and ({each.where})")
        for each in estimands or (Total(),)
    )


def _with_targets(estimands: list[Estimand], targets: Sequence[PrecisionTarget]) -> tuple[Estimand, ...]:
    """A study estimates what its targets name. A cell that it asks for twice is estimated once."""
    kinds: dict[str, type[Estimand]] = {"total": Total, "mean": Mean}
    for each in estimands if targets else ():
        if any(each.lags()):
            raise SimstudyError("targets are for levels, and estimand.change asks for a change. Give one of them.")
        if each.label in kinds and (type(each) is not kinds[each.label] or each.truth is not None):
            raise SimstudyError(f"targets: they are for the population's own {each.label}, and estimand has another.")
    asked = {each.label for each in estimands}
    named = [(label, target) for target in targets for _, _, label in target.bounds(asked)]
    return (*estimands, *(kinds[label](of=target.of, by=target.by) for label, target in named))


def _sample_size(config: Composed, design: Design, n: Any) -> int:
    """The design's own n holds, unless another was asked for, which its check then refuses."""
    own = design.fixed_n()
    if own == 0 or (own and "n" not in config.given and n == shipped_config()["n"]):
        return own
    return SampleSize(n=n).n


def _distinct(scenarios: list[Scenario], points: list[dict[str, Any]]) -> list[Scenario]:
    """A grid's key that a part passes over leaves equal scenarios. Objects are told apart by what they are."""
    found = {}
    for scenario, point in zip(scenarios, points, strict=True):
        parts = [getattr(scenario, group) for group in AXIS_GROUPS]
        objects = [id(part) for group, part in zip(AXIS_GROUPS, parts, strict=True) if point.get(group) is part]
        named = [(part.label, part.stream_key) for part in scenario.axes().values()]
        sizes = [(name, each.n, each.observes) for name, each in scenario.sources.items()]
        found[(*named, *objects, *sizes, scenario.label)] = scenario
    return list(found.values())


def _without_effect(builder: Builder, scenarios: list[Scenario], typed: Mapping[str, Any]) -> list[str]:
    reasons = {}
    if not any(each.population.changes_with_seed() for each in scenarios):
        reasons["population_seed"] = "no population is generated"
    if not any(each.design.drawn_in_advance for each in scenarios):
        reasons["strategy"] = "it is for single-phase designs"
    if not any("n2" in each.design.scenario_keys(each.n) for each in scenarios):
        reasons["n2"] = "the design has one phase"
    if not any(each.n for each in scenarios):
        reasons["n"] = "the design takes every unit"
    problems = []
    for key, value in typed.items():
        full = ALIASES.get(key, key)
        head, _, rest = full.partition(".")
        if reason := reasons.get(key) or reasons.get(head):
            problems.append(f"{key}={value} has no effect: {reason}.")
        elif rest and head in PART_KEYS and full not in builder.used:
            problems.append(_unused(builder, scenarios, full, f"{key}={value}"))
    return problems


def _unused_in_yaml(builder: Builder, scenarios: list[Scenario], grid: list[dict[str, Any]]) -> list[str]:
    """An argument that the YAML sets lapses if the user's choices leave no part for it. A misspelt one never does."""
    config, problems = builder.config, []
    written = config.written | {key: value for point in grid for key, value in point.items() if "." in key}
    for key, value in written.items():
        group, argument = key.split(".")[:2]
        if group == "samples" and ".".join(key.split(".")[:3]) in config.given:
            continue
        of_part = ".".join(key.split(".")[: 4 if group == "samples" else 2])
        if key in builder.used or key in config.given or of_part in builder.offered:
            continue
        if not (group in config.given and (group not in AXIS_GROUPS or _some_option_has(config, group, argument))):
            problems.append(_unused(builder, scenarios, key, f"{key}={value}"))
    return problems


def _some_option_has(config: Composed, group: str, argument: str) -> bool:
    catalog = config.catalog
    specs = [config.outside.get(group) or {}, *(catalog.option(group, name) for name in catalog.files[group])]
    classes = (
        load_class(str(each["_target_"]), BASES[group], catalog.folders(group)) for each in specs if "_target_" in each
    )
    return argument == "_target_" or any(argument in each.model_fields for each in classes)


def _unused(builder: Builder, scenarios: list[Scenario], key: str, typed: str) -> str:
    group = key.partition(".")[0]
    arguments = (each for each in builder.offered if not each.endswith(".design"))
    if any(key == each or key.startswith(f"{each}.") for each in arguments):
        return f"{typed} has no effect, given the other settings."
    parts = {
        **{axis: [getattr(each, axis) for each in scenarios] for axis in AXIS_GROUPS},
        "estimand": [part for each in scenarios for part in each.questions.estimands],
        "variances": [part for each in scenarios for part in each.questions.variances],
    }
    names = dict.fromkeys(part.label for part in parts.get(group, ()))
    hint = suggest(key, sorted(each for each in builder.offered if each.startswith(group)))
    return f"{typed}: there is no such key for {' '.join([group, ', '.join(names)]).strip()}. {hint}"
