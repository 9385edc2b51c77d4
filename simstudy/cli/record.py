"""A job's config as Hydra shows it: `--cfg`, `--info` and the `.hydra` folder."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from simstudy.api.study import job_of
from simstudy.cli.main import Invocation
from simstudy.config.choices import quoted
from simstudy.config.composed import Composed
from simstudy.config.grid import Deleted
from simstudy.config.resolve import Resolver
from simstudy.config.source import AXIS_GROUPS, SET_GROUPS
from simstudy.core.atomic import write_atomically
from simstudy.core.errors import SimstudyError, suggest
from simstudy.results.folder import MANIFEST


def _dump(content: Any, **options: Any) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(content, Dumper=dumper, sort_keys=False, allow_unicode=True, **options)


def _job_config(config: Composed) -> dict[str, Any]:
    """It runs again as a main config: an axis with one option holds it whole, and any other names its options."""
    content = dict(config.tree)
    for group in (*AXIS_GROUPS, *SET_GROUPS):
        if group not in content and group in config.chosen:
            content[group] = config.chosen[group]
        elif group not in content and config.outside.get(group):
            content[group] = config.outside[group]
    keys = {key: value for key, value in (config.written | config.given).items() if not isinstance(value, Deleted)}
    return content | {
        key: keys[key] for key in keys if "." in key and not isinstance(content.get(key.partition(".")[0]), dict)
    }


def _filled(config: Composed, key: str, node: Any) -> Any:
    """What can be filled in for the job as a whole. A value that only a scenario or a launcher has stays."""
    try:
        return config.value(key, **{key: node})
    except SimstudyError:
        if not isinstance(node, dict):
            return node
        return {name: _filled(config, "part_", value) for name, value in node.items()}


def show_config(invocation: Invocation, resolver: Resolver, values: Mapping[str, Any]) -> None:
    config, flags = resolver.compose(values), invocation.flags
    content: dict[str, Any] = {}
    if flags.cfg in ("hydra", "all"):
        content["hydra"] = resolver.hydra.node(config)
    if flags.cfg in ("job", "all"):
        content |= _job_config(config)
    if flags.resolve:
        content = {key: _filled(config, key, node) for key, node in content.items()}
    if flags.cfg in ("job", "all"):
        job = job_of(*resolver.resolve(values))
        settings = {
            "replicates": job.schedule.settings.replicates,
            "population_draws": job.schedule.settings.population_draws,
            **job.execution.model_dump(mode="json"),
        }
        content |= settings | job.identity["config"]
    for name in flags.package.split(".") if flags.package not in (None, "_global_") else []:
        if not isinstance(content, dict) or name not in content:
            known = content if isinstance(content, dict) else []
            raise SimstudyError(f"--package {flags.package}: there is no such key. {suggest(name, known)}")
        content = content[name]
    print(_dump(content, explicit_start=True), end="")


def show_info(invocation: Invocation, resolver: Resolver, values: Mapping[str, Any]) -> None:
    config = resolver.compose(values)
    picks = [f"{group}={quoted(names[0])}" for group, names in config.chosen.items() if group in AXIS_GROUPS]
    plain = [
        f"++{key}={quoted(value) if isinstance(value, str) else value}"
        for key, value in config.given.items()
        if key not in config.chosen and isinstance(value, str | int | float) and re.fullmatch(r"[\w.]+", key)
    ]
    resolver.hydra.whole(config, [*picks, *plain])
    with resolver.catalog.composer.application() as hydra:
        hydra.show_info(invocation.flags.info, resolver.catalog.name, [*config.picks, *picks, *plain])


def record_folder(resolver: Resolver, config: Composed, folder: Path) -> Path | None:
    """Where `write_record` writes. Another program's record is never replaced."""
    name = resolver.hydra.node(config)["output_subdir"]
    place = None if name is None else folder / config.value("folder_", folder_=name)
    if place and (place / "config.yaml").exists() and not (folder / MANIFEST).exists():
        raise SimstudyError(f"output={folder}: it holds {name} from elsewhere. Choose another folder.")
    return place


def write_record(resolver: Resolver, config: Composed, place: Path | None, folder: Path, overrides: list[str]) -> None:
    if place is None:
        return
    node = resolver.hydra.node(config)
    node = node | {
        "overrides": {"hydra": resolver.hydra.words, "task": overrides},
        "runtime": node["runtime"] | {"output_dir": str(folder.absolute())},
    }
    for name, content in (("config", _job_config(config)), ("hydra", {"hydra": node}), ("overrides", overrides)):
        write_atomically(place / f"{name}.yaml", _dump(content))
