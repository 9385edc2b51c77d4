"""The record of what made a run."""

import platform
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from simstudy.core.errors import SimstudyError
from simstudy.core.sources import source_hash
from simstudy.core.targets import is_packaged, spec_of
from simstudy.core.user_code import UserCode
from simstudy.engine.fieldwork import Source
from simstudy.engine.schedule import Group, Schedule
from simstudy.results.folder import FORMAT

_COMPUTING = (
    "advice.redrawing",
    "engine.preparing",
    "engine.summary",
    "strategies",
    "designs",
    "estimators",
    "populations",
    "estimands",
    "variances",
    "weighting",
    "response",
    "designs.within",
    "designs.listed",
    "designs.from_parent",
    "designs.over_waves",
)


def package_hash() -> str:
    """A hash of the package's code that can change a number."""
    return source_hash(*(f"simstudy.{module}" for module in _COMPUTING))


@cache
def versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("simstudy", "numpy", "numba", "pandas", "pyarrow", "joblib", "hydra-core", "scipy", "scikit-learn"):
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
        "versions": versions(),
        "timing": {"started": datetime.now(UTC).isoformat(timespec="seconds"), "seconds": 0.0},
        **identity,
    }


def continued(stored: dict[str, Any], current: dict[str, str]) -> dict[str, Any]:
    """What a manifest keeps when its run goes on. `later_versions` are any others that have added to it."""
    later = stored.get("later_versions", [])
    if current not in (stored["versions"], *later):
        later = [*later, current]
    return {key: stored[key] for key in ("timing", "tables", "versions")} | {"later_versions": later}


def identity(schedule: Schedule, save_replicates: bool) -> dict[str, Any]:
    """All that must match for a folder to be continued. The number of replicates may grow."""
    estimators: dict[str, Any] = {}
    code = {"simstudy": package_hash()}
    scenarios = []
    for scenario in schedule.scenarios:
        for component in scenario.parts():
            if not is_packaged(component) and component.label not in code:
                code[component.label] = UserCode(component).hash()
        for estimator in scenario.estimators:
            spec = spec_of(estimator)
            if estimators.setdefault(estimator.label, spec) != spec:
                raise SimstudyError(f"Two different estimators are called {estimator.label}.")
        parts: dict[str, Any] = {key: spec_of(getattr(scenario, key)) for key in ("population", "design", "strategy")}
        if scenario.response:
            parts["response"] = spec_of(scenario.response)
        if scenario.samples:
            parts["samples"] = {name: _record_of(source) for name, source in scenario.samples.items()}
        for key, asked in (("estimands", scenario.questions.estimands), ("variances", scenario.questions.variances)):
            parts |= {key: list(map(spec_of, asked))} if asked else {}
        parts |= {} if scenario.label is None else {"label": scenario.label}
        scenarios.append({**parts, "n": scenario.n, "estimators": [each.label for each in scenario.estimators]})
    settings = schedule.settings.model_dump(mode="json", exclude={schedule.settings.growing_key})
    return {
        "config": {
            **settings,
            "save_replicates": save_replicates,
            "estimators": estimators,
            "scenarios": scenarios,
        },
        "frame_hashes": frame_hashes(schedule),
        "code": code,
        "first_replicate": schedule.first_replicate,
    }


def _record_of(source: Source) -> dict[str, Any]:
    observes = None if source.observes is None else list(source.observes)
    response = source.response and spec_of(source.response)
    return {"design": spec_of(source.design), "n": source.n, "response": response, "observes": observes}


def frame_hashes(schedule: Schedule) -> dict[str, list[str]]:
    hashes: dict[str, list[str]] = {}
    for group in schedule.groups:
        hashes.setdefault(group.label, []).append(group.frame.content_hash())
    return hashes


def describe_frame(group: Group) -> dict[str, Any]:
    facts = {
        "population": group.label,
        "draw": group.draw,
        "size": group.frame.size,
        "gamma": group.frame.gamma,
    }
    try:
        return facts | {
            "y_total": group.frame.total("y"),
            "y_variance": float(np.var(group.frame.y)),
            "y_near_zero": group.frame.total_is_near_zero("y"),
        }
    except SimstudyError:
        return facts
