"""The record of what made a run, and the study made again from that record."""

import platform
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from simstudy.config.targets import build, code_hash, is_packaged, spec_of
from simstudy.designs.base import Design
from simstudy.engine.cells import Group, Plan
from simstudy.engine.folder import FORMAT
from simstudy.engine.settings import Scenario, StudySettings
from simstudy.errors import SimstudyError
from simstudy.estimators.base import Estimator
from simstudy.populations.base import Population
from simstudy.sources import source_hash
from simstudy.strategies import Strategy

_COMPUTING = ("engine.plan", "analysis.measures", "analysis.tally", "designs", "estimators", "populations")


def package_hash() -> str:
    """A hash of the package's code that can change a number."""
    return source_hash(*(f"simstudy.{module}" for module in _COMPUTING))


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("simstudy", "numpy", "numba", "pandas", "pyarrow", "joblib", "hydra-core"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions


def new_manifest(kind: str, identity: dict[str, Any], command: str | None) -> dict[str, Any]:
    return {
        "format_version": FORMAT,
        "kind": kind,
        "complete": False,
        "command": command,
        "versions": _versions(),
        "timing": {"started": datetime.now(UTC).isoformat(timespec="seconds"), "seconds": 0.0},
        **identity,
    }


def identity(plan: Plan, save_replicates: bool) -> dict[str, Any]:
    """All that must match for a folder to be continued. The number of replicates may grow."""
    estimators: dict[str, Any] = {}
    code = {"simstudy": package_hash()}
    scenarios = []
    for scenario in plan.scenarios:
        for component in (scenario.population, scenario.design, *scenario.estimators):
            if not is_packaged(component) and component.label not in code:
                code[component.label] = code_hash(component)
        for estimator in scenario.estimators:
            spec = spec_of(estimator)
            if estimators.setdefault(estimator.label, spec) != spec:
                raise SimstudyError(f"Two different estimators are called {estimator.label}.")
        parts = {key: spec_of(getattr(scenario, key)) for key in ("population", "design", "strategy")}
        scenarios.append({**parts, "n": scenario.n, "estimators": [each.label for each in scenario.estimators]})
    settings = plan.settings.model_dump(mode="json", exclude={"replicates"})
    return {
        "config": {
            **settings,
            "save_replicates": save_replicates,
            "estimators": estimators,
            "scenarios": scenarios,
        },
        "frame_hashes": frame_hashes(plan),
        "code": code,
    }


def frame_hashes(plan: Plan) -> dict[str, list[str]]:
    hashes: dict[str, list[str]] = {}
    for group in plan.groups:
        hashes.setdefault(group.label, []).append(group.frame._hash())
    return hashes


def describe_frame(group: Group) -> dict[str, Any]:
    facts = {
        "population": group.label,
        "draw": group.draw,
        "size": group.frame.size,
        "gamma": group.frame.gamma,
    }
    try:
        return facts | {"y_total": group.frame.total("y"), "y_variance": float(np.var(group.frame.y))}
    except SimstudyError:
        return facts


def study_of(manifest: dict[str, Any], path: str | None = None) -> tuple[list[Scenario], StudySettings]:
    """`path` replaces that of a frame file that has moved."""
    config = manifest["config"]
    estimators = {label: build(spec, Estimator) for label, spec in config["estimators"].items()}
    scenarios = []
    for each in config["scenarios"]:
        population = each["population"]
        if population["_target_"] == "simstudy.populations.Data":
            raise SimstudyError("This run's frame was a DataFrame, which is not stored. Run its Study again.")
        if path and population.get("path"):
            population = population | {"path": path}
        parts = (
            build(population, Population),
            build(each["design"], Design),
            build(each["strategy"], Strategy),
        )
        scenarios.append(Scenario(*parts, each["n"], tuple(estimators[label] for label in each["estimators"])))
    settings = {key: config[key] for key in StudySettings.model_fields if key in config}
    return scenarios, StudySettings(**settings, replicates=manifest["replicates"])
