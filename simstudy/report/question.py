"""A study in plain words."""

import re
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import pandas as pd

from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded
from simstudy.engine.fieldwork import Source
from simstudy.engine.scenario import Scenario
from simstudy.engine.schedule import Schedule
from simstudy.report.naming import estimate_name, listed
from simstudy.report.page import label
from simstudy.response import Response
from simstudy.results.results import Results
from simstudy.samples.origin import MAIN

_METHODS = {
    "srswor": "simple random sampling",
    "srswr": "simple random sampling with replacement",
    "ppswor": "randomised systematic sampling",
    "ppswr": "sampling with replacement",
    "ppstrat": "sampling from strata of equal total size",
    "systematic": "systematic sampling",
    "weighted_balance": "sampling with weighted balance",
    "cube": "the cube method",
    "pivotal": "the pivotal method",
    "conditional_poisson": "conditional Poisson sampling",
    "two_phase": "two-phase sampling",
    **{name: f"{name.title()} sampling" for name in ("pareto", "sampford", "poisson", "bernoulli", "brewer")},
    "tille": "Tillé sampling",
}
_OVERLAPS = {
    "panel": "and asks the same units in each",
    "independent": "whose samples are independent",
    "positive": "whose samples overlap as much as they can",
    "negative": "whose samples overlap as little as they can",
}
_A_METHOD = re.compile(rf"(?:^|(?<= by ))({'|'.join(_METHODS)})(?=$|,| within )")
# With more kinds of a part than this, they are counted and not described.
_MOST_PHRASES = 2


def phrases(schedule: Schedule) -> dict[str, list[str]]:
    """What the manifest keeps for `question`: each part's distinct descriptions, or the first few of them."""
    found: dict[str, list[str]] = {
        "population": [],
        "design": [],
        "response": [],
        "samples": [],
        "waves": [],
        "variable": [],
    }
    for group in (group for group in schedule.groups if not group.draw):
        for case in group.cases:
            for part, describe in (
                ("population", _population),
                ("design", _design),
                ("response", _response),
                ("samples", _samples),
                ("waves", _waves),
                ("variable", _y),
            ):
                if (
                    len(found[part]) <= _MOST_PHRASES
                    and (text := describe(case.scenario, group.frame)) not in found[part]
                ):
                    found[part].append(text)
    return found


def merged(of_jobs: Iterable[dict[str, list[str]]]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for part, texts in (pair for each in of_jobs for pair in each.items()):
        found[part] = list(dict.fromkeys([*found.get(part, ()), *texts]))
    return found


def _population(scenario: Scenario, frame: Frame) -> str:
    population, path = scenario.population, getattr(scenario.population, "path", None)
    if population.label == "file" and path:
        return f"the {frame.size:,} units of {PurePath(path).name}"
    kind = "generated population" if population.changes_with_seed() else "frame"
    return f"the {frame.size:,} units of the {kind}" + (
        "" if population.label in ("data", "formula") else f" {population.label}"
    )


def _design(scenario: Scenario, frame: Frame) -> str:
    """It follows the count of what is drawn, as in `60 clusters of village by ...`."""
    return _design_of(scenario.sources[MAIN], frame)


def _design_of(source: Source, frame: Frame) -> str:
    design = source.design
    if design.general("volunteer"):
        return "volunteers, whose chances the analyst does not know"
    if design.fixed_n() == 0 and not design.inner_keys:
        return ""
    try:
        words = guarded(design, design.whole.in_words, frame, source.size(frame))
    except SimstudyError:
        words = design.label
    words = _A_METHOD.sub(lambda match: _METHODS[match[1]], words).replace(" (design.power)", "")
    words += f", out of those in the sample {source.parent}" if source.parent else ""
    return words.removeprefix("taking ") if words.startswith("taking ") else f"units by {words}"


def _samples(scenario: Scenario, frame: Frame) -> str:
    sentences = []
    for name, source in scenario.samples.items():
        size, response = f"{source.n:,}" if source.n else "all", _response_of(source.response, frame)
        sentences.append(
            f"The sample {name} has {size} {_design_of(source, frame) or 'units'}{response and f', and {response}'}."
        )
    if eligible := scenario.population.parsed_eligible:
        sentences.append(f"Only the units with {eligible.text} count.")
    return " ".join(sentences)


def _waves(scenario: Scenario, frame: Frame) -> str:
    if not frame.later_waves:
        return ""
    how = _OVERLAPS[scenario.design.general("overlap") or "panel"]
    if spells := scenario.design.general("rotation"):
        how = f"with the rotation {'-'.join(map(str, spells))}"
    return f"The survey has {1 + len(frame.later_waves):,} waves, {how}."


def _response(scenario: Scenario, frame: Frame) -> str:
    return _response_of(scenario.response, scenario.waves(frame)[0].frame)


def _response_of(response: Response | None, frame: Frame) -> str:
    if response is None:
        return ""
    units, items = response.chances(frame)
    parts = []
    if units.min() < 1:
        unevenly = ", some more readily than others" if units.max() - units.min() > 1e-9 else ""
        share = "over 99%" if units.mean() > 0.99 else f"about {units.mean():.0%}"
        parts.append(f"{share} respond{unevenly}")
    parts += [f"{1 - chances.mean():.0%} leave {name} blank" for name, chances in items.items() if chances.min() < 1]
    if response.with_history(frame):
        parts = [f"{listed(parts)} at their first interview"] if parts else []
        parts.append("a unit's chance of answering depends on its earlier waves")
    if misreported := list(map(str, response.misreported(frame))):
        parts.append(f"the answers on {listed(misreported)} may be wrong")
    return listed(parts)


def _y(scenario: Scenario, frame: Frame) -> str:
    is_total = frame.has("y") and all(
        each.estimates_total() or each.diagnostic or each.asks_strategy() for each in scenario.estimators
    )
    return f"the total of {frame.name_of('y')}" if is_total else ""


def question(results: Results) -> str:
    summary, words = results.summary, results.manifest.get("in_words", {})
    replicates = summary.loc[summary["measure"] == "failed", "replicates"].max()
    draws = summary["population_draw"].nunique() if "population_draw" in summary else 1
    surveys = f"{replicates:,} simulated survey{'' if replicates == 1 else 's'}"
    populations = _populations(summary, words.get("population", []))
    sentences = [f"{surveys} of {populations}" + (f", on each of {draws:,} draws of it." if draws > 1 else ".")]
    sentences.append(_drawing(summary, words.get("design", [])))
    if waves := [text for text in words.get("waves", []) if text]:
        is_one = len(words["waves"]) == 1
        sentences.append(
            waves[0] if is_one else f"The scenarios repeat it in different ways, up to wave {summary['wave'].max():,}."
        )
    if responses := [text for text in words.get("response", []) if text]:
        is_one = len(words["response"]) == 1
        sentences.append(
            f"{responses[0][0].upper()}{responses[0][1:]}." if is_one else "Nonresponse differs between the scenarios."
        )
    if samples := [text for text in words.get("samples", []) if text]:
        sentences.append(
            samples[0]
            if len(words["samples"]) == 1
            else "The scenarios differ in their further samples, or in who counts."
        )
    estimators = list(summary["estimator"].unique())
    how = f"by {listed(estimators)}" if len(estimators) <= 4 else f"by {len(estimators)} estimators"
    sentences.append(f"They estimate {_estimates(summary, words.get('variable', []))} {how}.".replace("  ", " "))
    return " ".join(sentences)


def _populations(summary: pd.DataFrame, texts: list[str]) -> str:
    names = list(summary["population"].unique())
    if len(texts) == 1:
        return texts[0]
    return f"{'each of ' if len(names) > 1 else ''}the population{'s' if len(names) > 1 else ''} {listed(names)}"


def _drawing(summary: pd.DataFrame, texts: list[str]) -> str:
    sizes = listed([f"{int(n):,}" for n in sorted(summary["n"].dropna().unique())], 5, "or")
    designs = list(summary["design"].unique())
    if texts == [""]:
        return "Each asks every unit."
    if len(texts) == 1:
        return f"Each draws {sizes or 'all'} {texts[0]}."
    if "census" in designs and len(designs) > 1:
        others = summary[summary["design"] != "census"]
        return f"{_drawing(others, []).removesuffix('.')}, or asks every unit."
    by = f"variants of the design {designs[0]}" if len(designs) == 1 and texts else listed(designs, word="or")
    by = f"one of {len(designs)} designs" if len(designs) > 4 else by
    return f"Each draws a sample of {f'n = {sizes}' if sizes else 'all units'} by {by}."


def _estimates(summary: pd.DataFrame, variables: list[str]) -> str:
    if "estimand" not in summary:
        return variables[0] if len(variables) == 1 and variables[0] else "their targets"
    keys = [key for key in ("estimand", "variable", "p", "change") if key in summary]
    of_all_waves = summary[keys].assign(wave=None) if "wave" in summary else summary[keys]
    rows: Any = of_all_waves.drop_duplicates().to_dict("records")
    what = listed(list(dict.fromkeys(map(estimate_name, rows))))
    domains = summary.dropna(subset="domain").drop_duplicates(
        [key for key in ("breakdown", "domain") if key in summary]
    )
    return (
        f"{what}, overall and in {label(len(domains))} domain{'s' if len(domains) > 1 else ''},"
        if len(domains)
        else what
    )
