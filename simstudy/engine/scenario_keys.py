"""The columns that tell a study's scenarios apart."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

from simstudy.core.component import Component
from simstudy.core.errors import raise_all
from simstudy.engine.scenario import Scenario
from simstudy.results.cells import describe


def scenario_keys(scenarios: Sequence[Scenario]) -> list[dict[str, Any]]:
    """The four names, the arguments that are always shown, and any others that differ under one name."""
    values: dict[tuple[str, str, str], set[str]] = defaultdict(set)
    for scenario in scenarios:
        for group, part in scenario.axes().items():
            for argument, value in _arguments(part).items():
                if argument.partition(".")[0] not in (
                    *part.idle_keys(),
                    *(() if "." in group else part.shown_arguments),
                ):
                    values[group, part.label, argument].add(repr(value))
    varied = dict.fromkeys((group, argument) for (group, _, argument), seen in values.items() if len(seen) > 1)
    if len({scenario.response is None for scenario in scenarios}) > 1:
        varied["response", "unit"] = None
    for name in dict.fromkeys(name for scenario in scenarios for name in scenario.samples):
        if (
            len(
                {
                    name in each.samples and each.samples[name].response is not None
                    for each in scenarios
                    if name in each.samples
                }
            )
            > 1
        ):
            varied[f"samples.{name}.response", "unit"] = None
    of_samples = list(map(_of_samples, scenarios))
    differing = [key for key in dict.fromkeys(chain(*of_samples)) if len({each.get(key) for each in of_samples}) > 1]
    rows = [
        _keys(scenario, list(varied)) | {key: own.get(key) for key in differing}
        for scenario, own in zip(scenarios, of_samples, strict=True)
    ]
    columns = dict.fromkeys(key for keys in rows for key in keys)
    rows = [{key: keys.get(key) for key in columns} for keys in rows]
    raise_all(f"Two scenarios are both {text}." for text, count in Counter(map(describe, rows)).items() if count > 1)
    return rows


def _of_samples(scenario: Scenario) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for name, source in scenario.samples.items():
        own = {
            "design": source.design.label,
            "n": source.n or None,
            "observes": source.observes and str(list(source.observes)),
        }
        keys |= {f"samples.{name}.{key}": value for key, value in own.items()}
    return keys


def _arguments(part: Component) -> dict[str, Any]:
    """A formula and an inner design each get a key of their own."""
    arguments = dict(part.all_arguments)
    for key in sorted(part.general_keys & {"columns", "next"}):
        arguments |= {f"{key}.{name}": text for name, text in arguments.pop(key).items()}
    for key in part.inner_keys:
        inner = getattr(part, key)
        arguments |= {key: inner.label} | {f"{key}.{name}": value for name, value in _arguments(inner).items()}
    return arguments


def _keys(scenario: Scenario, varied: list[tuple[str, str]]) -> dict[str, Any]:
    parts = scenario.axes()
    keys: dict[str, Any] = {group: parts[group].label for group in ("population", "design", "strategy")}
    keys["n"] = scenario.n or None
    if not scenario.design.drawn_in_advance:
        keys["strategy"] = None
    for part in (part for group, part in parts.items() if "." not in group):
        keys |= {key: getattr(part, key) for key in part.shown_arguments if key not in part.idle_keys()}
    keys |= scenario.design.scenario_keys(scenario.n)
    keys |= {} if scenario.label is None else {"label": scenario.label}
    for group, argument in varied:
        value = _arguments(parts[group]).get(argument) if group in parts else None
        keys[f"{group}.{argument}"] = str(value) if isinstance(value, list | dict) else value
    return keys
