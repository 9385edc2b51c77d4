"""`simstudy draw`."""

import dataclasses
from pathlib import Path
from typing import Any

from simstudy.cli.main import Invocation
from simstudy.config.choices import OWN_KEYS
from simstudy.config.grid import ALIASES
from simstudy.config.key_types import KeyTypes
from simstudy.config.overrides import parse_overrides, parts_in_play
from simstudy.config.resolve import Resolver
from simstudy.core.errors import SimstudyError, first_few, printable, suggest
from simstudy.engine.fieldwork import Source
from simstudy.engine.scenario import Scenario
from simstudy.engine.scenario_keys import scenario_keys
from simstudy.engine.settings import Execution, StudySettings
from simstudy.files.writing import as_text
from simstudy.planning.drawing import DrawRequest, check_drawn_in_advance, draw_one, save_draw
from simstudy.planning.handover import Handover
from simstudy.report.maps import map_figure, points_of
from simstudy.report.page import Page, Table, significant
from simstudy.report.style import render
from simstudy.report.terminal import show
from simstudy.results.cells import describe
from simstudy.samples.origin import MAIN
from simstudy.strategies import BaseStrategy

_KEYS = [
    "experiment",
    "population",
    "population_seed",
    "design",
    "n",
    "samples",
    "seed",
    *DrawRequest.model_fields,
    *ALIASES,
]
_WHAT_TO_GIVE = "Give the frame and the sample size: population.path=frame.csv population.x=COLUMN n=50."
_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_CHOICES = 5, 8, 12


def draw(invocation: Invocation) -> None:
    catalog = invocation.catalog()
    key_types = KeyTypes(parts_in_play(catalog, invocation.overrides), (StudySettings, Execution, DrawRequest))
    keys = parse_overrides(invocation.overrides, key_types.of).single()
    output = keys.pop("output", None)
    _check_keys(keys)
    request = DrawRequest(**{key: value for key, value in keys.items() if key in DrawRequest.model_fields})
    of_study = {key: value for key, value in keys.items() if key not in DrawRequest.model_fields}
    scenarios, settings, _ = Resolver(catalog).resolve(of_study)
    request = request.replace(sample=None) if request.sample == MAIN else request
    sources = [_source(each, request.sample or MAIN) for each in scenarios]
    scenario, parent = _only_sample(list(map(_alone, scenarios, sources))), sources[0].parent
    if parent and "population.path" not in keys:
        raise SimstudyError(
            f"It is drawn from the respondents of {parent}. Draw that first, with sample={parent}, and then give the "
            "file that came back as population.path."
        )
    check_drawn_in_advance(scenario.design)
    if not keys.keys() & {"n", "experiment", "sample"} and scenario.design.fixed_n() is None:
        raise SimstudyError("Give the sample size, as in n=50.")
    frame = scenario.population.frame(settings.population_seed, selection_only=True)
    if parent:
        _check_it_can_have_responded(frame.size, parent, scenarios[0].sources[parent])
    drawn = draw_one(scenario, frame, settings, request)
    if parent:
        drawn.record["parent"] = parent
        drawn.notes.append(f"Its weights are those within {parent}. simstudy estimate joins the two phases.")
    if spread := scenario.design.general("spread"):
        points = points_of(frame, spread, {scenario.design.label: drawn.rows.units})
        drawn.figures["map.png"] = render(map_figure(points), "png")[0]
    folder, files, notes = save_draw(
        drawn, scenario.design, request, keys, output and Path(output), invocation.command_line
    )
    findings = _findings(scenario, drawn.rows, settings.seed)
    if drawn.reserves:
        findings.append(f"{len(drawn.reserves.units):,} more are in reserve. Release each stratum's in their order.")
    show(Page("Sample", findings, [_first_rows(drawn.rows)], notes=notes))
    print(printable(f"Saved in {folder}: {', '.join(files)}"))


def _check_keys(keys: dict[str, Any]) -> None:
    """An experiment may have keys of its own."""
    for key, value in keys.items():
        head = key.partition(".")[0]
        if head not in _KEYS and (head in OWN_KEYS or "experiment" not in keys):
            raise SimstudyError(f"{key}={value} has no effect on a draw. {suggest(key, _KEYS)}")
    if not keys.keys() & {"population", "population.path", "experiment"}:
        raise SimstudyError(_WHAT_TO_GIVE)


def _source(scenario: Scenario, name: str) -> Source:
    if name not in scenario.sources:
        raise SimstudyError(f"sample={name}: the experiment has no such sample. {suggest(name, scenario.sources)}")
    return scenario.sources[name]


def _check_it_can_have_responded(rows: int, name: str, parent: Source) -> None:
    if parent.design.draws_what == "units" and 0 < parent.n * (2 if parent.design.random_n else 1) < rows:
        raise SimstudyError(
            f"population.path has {rows:,} rows, and the sample {name} only {parent.n:,}. Give the file that came back "
            "from that sample."
        )


def _alone(scenario: Scenario, source: Source) -> Scenario:
    """With this sample as its only one."""
    design = source.design.replace(parent=None) if source.parent else source.design
    return dataclasses.replace(scenario, design=design, n=source.n, samples={})


def _only_sample(scenarios: list[Scenario]) -> Scenario:
    """Scenarios that differ only after the draw have the same sample."""
    if any(each.strategy.design_arguments_replaced() for each in scenarios):
        raise SimstudyError("The experiment sets its design by a pilot sample, and so cannot be drawn in advance.")
    by_sample = {
        (each.population.label, each.population.stream_key, each.design.sample_key, each.n): dataclasses.replace(
            each, response=None, strategy=BaseStrategy(), label=None
        )
        for each in reversed(scenarios)
    }
    if len(by_sample) == 1:
        return by_sample.popitem()[1]
    rows = scenario_keys(list(by_sample.values())[::-1])
    varied = [key for key in rows[0] if len({repr(row[key]) for row in rows}) > 1]
    choices = "".join(f"\n  {describe({key: row[key] for key in varied})}" for row in rows[:_SHOWN_CHOICES])
    raise SimstudyError(
        f"A draw takes one population, one design and one n, and there are {len(rows):,}. "
        f"Choose with {first_few(varied)}, as in:{choices}"
    )


def _findings(scenario: Scenario, rows: Handover, seed: int) -> list[str]:
    weights, how = rows.added["weight"], scenario.design.whole.in_words(rows.frame, scenario.size(rows.frame))
    return [
        f"Drew {len(weights):,} of {rows.frame.size:,} units by {how}, with seed={seed}.",
        f"{(weights == 1).sum():,} are certainty units. The weights add up to {significant(weights.sum(), 6)}.",
    ]


def _first_rows(rows: Handover) -> Table:
    top = rows.as_read.slice(0, _SHOWN_ROWS)
    cells = {name: [text[:40] for text in as_text(top[name]).to_pylist()] for name in rows.names[:_SHOWN_COLUMNS]}
    cells |= {name: top[name].to_pylist() for name in rows.added}
    return Table.of(
        "sample", "The first rows", [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    )
