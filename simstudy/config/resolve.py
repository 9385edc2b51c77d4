"""From overrides to the scenarios and settings of a study. An override with no effect is an error."""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from omegaconf import OmegaConf

from simstudy.config.catalog import Catalog
from simstudy.config.compose import Composer, plain
from simstudy.config.grid import ALIASES, AXES, expand, narrow, set_nested
from simstudy.core.component import Component, Settings, as_list
from simstudy.core.errors import SimstudyError, raise_all, suggest
from simstudy.core.memo import Memo
from simstudy.core.targets import build, load_class
from simstudy.designs.base import Design
from simstudy.engine.settings import Execution, SampleSize, Scenario, StudySettings
from simstudy.estimators.base import Estimator
from simstudy.populations.base import Population
from simstudy.strategies import BaseStrategy

C = TypeVar("C", bound=Component)
_BASES: dict[str, Any] = {"population": Population, "design": Design, "strategy": BaseStrategy, "experiment": str}
_GROUPS = ("population", "design", "strategy")


def of_kind(part: Any, group: str, base: type[C]) -> C:
    if not isinstance(part, base):
        hint = " Wrap a DataFrame as Data(data=frame, x=..., y=...)." if base is Population else ""
        raise SimstudyError(f"{group}: must be a name or a {base.__name__}, not {type(part).__name__}.{hint}")
    return part


def default_estimators(population: Population, design: Design) -> str:
    return (design.single_phase and population.usual_estimators()) or design.usual_estimators


class Resolver:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.composer, self._memo = catalog, Composer(catalog), Memo()

    def resolve(
        self, overrides: Mapping[str, Any], *, strict: bool = True
    ) -> tuple[list[Scenario], StudySettings, Execution]:
        """Without `strict`, a key may have no effect, as a default argument of a Python function may."""
        given = {ALIASES.get(key, key): value for key, value in overrides.items()}
        if len(given) < len(overrides):
            twice = [key for key in overrides if ALIASES.get(key) in overrides]
            raise SimstudyError(f"{twice[0]} and {ALIASES[twice[0]]} are the same key. Give one.")
        if "population.path" in given:
            given.setdefault("population", "file")
        config, choices = self._compose(given)
        problems: list[str] = []
        parts: list[Any] = []
        for kind in (StudySettings, Execution):
            try:
                parts.append(kind(**{key: config[key] for key in kind.model_fields if key in config}))
            except SimstudyError as error:
                problems.append(str(error))
        builder = _Builder(self.catalog, config, choices, given)
        points = expand(config.get("grid"))
        in_grid = {key for point in points for key in point}
        for key in sorted((given.keys() & ALIASES.values()) - in_grid - {"n"}):
            points, in_grid = [point | {key: None} for point in points], in_grid | {key}
        chosen = {key: as_list(value) for key, value in given.items() if key in AXES or (key in in_grid and "." in key)}
        scenarios, objects = {}, {id(each) for values in chosen.values() for each in values}
        for point in narrow(points, chosen):
            for n in as_list(point.get("n", config["n"])):
                try:
                    scenario = builder.scenario(point, n)
                except SimstudyError as error:
                    problems.append(str(error))
                else:
                    parts_of = (scenario.population, scenario.design, scenario.strategy)
                    scenarios[
                        (*((part.label, part.stream_key, id(part) in objects and id(part)) for part in parts_of), n)
                    ] = scenario
        raise_all(problems)
        if strict:
            raise_all(builder.unused(list(scenarios.values()), overrides))
        if parts[0].target_cv and parts[0].view != "compare":
            raise SimstudyError(f"target_cv={parts[0].target_cv} has no effect without experiment=compare.")
        return list(scenarios.values()), parts[0], parts[1]

    def _compose(self, given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Hydra's config for the chosen options with the top-level overrides set, and its group choices."""
        picks = []
        for group in ("experiment", *_GROUPS):
            names = as_list(given.get(group, []))
            if group in given and (not names or (group == "experiment" and names[1:])):
                raise SimstudyError(f"{group}={given[group]}: give one name.")
            for name in names:
                if group == "experiment" or not isinstance(name, Component):
                    self.catalog.path(
                        group, name if isinstance(name, str) else of_kind(name, group, _BASES[group]).name
                    )
            picks += [f"{group}='{name}'" for name in names[:1] if not isinstance(name, Component)]
        config = copy.deepcopy(self._memo(tuple(picks), lambda: self.composer.compose(picks)))
        known = [*(str(key) for key in config if key != "hydra"), *ALIASES, "experiment", "estimators"]
        own = {"grid", "estimators", *AXES, *StudySettings.model_fields, *Execution.model_fields}
        raw = str(OmegaConf.to_container(config.grid)) if config.get("grid") else ""
        for key in known:
            # An experiment may add keys of its own, for its grid to interpolate.
            if key in config and key not in own and f"${{{key}" not in raw:
                raise SimstudyError(f"{key}: the config has no such key. {suggest(key, own)}")
        OmegaConf.set_struct(config, False)
        for key, value in sorted(given.items()):
            head, _, rest = key.partition(".")
            fixed = head not in own and rest and rest not in (config.get(head) or ())
            if (
                head not in known
                or fixed
                or (rest and head in own - {*_GROUPS, "estimators", "reference", "precision"})
            ):
                near = [f"{group}.{key}" for group in _GROUPS if key in config[group]]
                near += [f"population.{key}"] * (key in ("path", "x", "y"))
                inner = [f"{head}.{each}" for each in config.get(head) or ()] if fixed and head in known else []
                hint = f"Did you mean '{near[0]}'?" if near else suggest(key, inner or known)
                raise SimstudyError(f"{key}={value}: there is no such key. {hint}")
            if head not in ("experiment", "estimators", *AXES):
                value = str(value) if key == "output" and value is not None else value
                value = value.replace("${", "\\${") if isinstance(value, str) else value
                value = value.model_dump() if isinstance(value, Settings) else value
                value = value.item() if isinstance(value, np.generic) else value
                if head == "reference" and rest:
                    config.reference[rest] = value
                else:
                    OmegaConf.update(config, key, value, merge=False)
        return plain(config), dict(config.hydra.runtime.choices)


class _Builder:
    """Builds the components of each scenario, and notes which dotted overrides took effect."""

    def __init__(
        self, catalog: Catalog, config: dict[str, Any], choices: dict[str, Any], given: dict[str, Any]
    ) -> None:
        self.catalog, self.config, self.choices, self.given = catalog, config, choices, given
        self.used: set[str] = set()
        self.offered: set[str] = set()
        self._memo = Memo()

    def scenario(self, point: dict[str, Any], n: Any) -> Scenario:
        population = self._part("population", Population, point)
        strategy = self._part("strategy", BaseStrategy, point)
        design = self._part("design", Design, point, strategy.design_arguments_replaced())
        names = self.given.get("estimators", point.get("estimators"))
        inline = self.config.get("estimators") if names is None else None
        required: set[str] = set()
        if inline:
            specs = {self.choices["estimators"]: inline} if "_target_" in inline else inline
        else:
            names = as_list(default_estimators(population, design) if names is None else names)
            specs, required = self.catalog.estimators([str(name) for name in names if not isinstance(name, Estimator)])
        estimators = [
            self._built({**spec, "name": name}, Estimator, "estimators", f"estimators.{name}.", {}, set())
            for name, spec in specs.items()
        ]
        own = [name for name in names or () if isinstance(name, Estimator)]
        required |= {each.label for each in own}
        return Scenario(population, design, strategy, SampleSize(n=n).n, (*estimators, *own), frozenset(required))

    def _part(self, group: str, base: type[C], point: dict[str, Any], idle: set[str] | None = None) -> C:
        name = point.get(group, self.choices[group])
        if isinstance(name, Component):
            return of_kind(name, group, base)
        spec = self.config[group] if name == self.choices[group] else self.catalog.option(group, str(name))
        return self._built({"name": str(name), **spec}, base, group, f"{group}.", point, idle or set())

    def _built(
        self,
        spec: dict[str, Any],
        base: type[C],
        group: str,
        prefix: str,
        point: dict[str, Any],
        idle: set[str],
    ) -> C:
        changes = {key: value for key, value in (self.given | point).items() if key.startswith(prefix)}
        # A grid's setting was meant for its own option, and lapses when the user chooses another.
        lapsing = group in self.given

        def compute() -> C:
            folders = self.catalog.folders(group)
            if "_target_" not in spec:
                return build(spec, base)
            fields = load_class(str(spec["_target_"]), base, folders).model_fields
            self.offered |= {prefix + field for field in fields}
            argument = {key: key.removeprefix(prefix).partition(".")[0] for key in sorted(changes)}
            applied = [
                key
                for key, name in argument.items()
                if (name in fields and name not in idle) or not (key in self.given or lapsing or name in idle)
            ]

            def made() -> C:
                changed = spec
                for key in applied:
                    changed = set_nested(changed, key.removeprefix(prefix), changes[key])
                return build(changed, base, folders)

            inert = made().idle_arguments()
            applied = [key for key in applied if argument[key] not in inert]
            self.used.update(applied)
            return made()

        return self._memo((prefix, repr(spec), repr(changes), frozenset(idle)), compute)

    def unused(self, scenarios: list[Scenario], typed: Mapping[str, Any]) -> list[str]:
        problems = []
        reasons = {
            "population_seed": not any(each.population.is_generated() for each in scenarios)
            and "no population is generated",
            "strategy": not any(each.design.single_phase for each in scenarios) and "it is for single-phase designs",
            "n2": not any("n2" in each.design.scenario_keys(each.n) for each in scenarios)
            and "the design has one phase",
        }
        for key, value in typed.items():
            full = ALIASES.get(key, key)
            head, _, rest = full.partition(".")
            if reason := reasons.get(key) or reasons.get(head):
                problems.append(f"{key}={value} has no effect: {reason}.")
            elif rest and head in (*_GROUPS, "estimators") and full not in self.used:
                if full in self.offered:
                    problems.append(f"{key}={value} has no effect, given the other settings.")
                else:
                    names = dict.fromkeys(getattr(each, head).label for each in scenarios if head in _GROUPS)
                    hint = suggest(full, sorted(each for each in self.offered if each.startswith(head)))
                    problems.append(f"{key}={value}: there is no such key for {head} {', '.join(names)}. {hint}")
        return problems
