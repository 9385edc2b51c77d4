"""Makes a survey of one real sample or of several, with what is known of the population."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.frame import ROLES, Frame, find_column, plain_name
from simstudy.engine.fieldwork import Source, check_parents
from simstudy.engine.scenario import Scenario
from simstudy.engine.settings import StudySettings
from simstudy.estimating.joining import Join
from simstudy.estimating.keys import KnownTotals
from simstudy.estimating.returned import reading_data
from simstudy.estimating.several import RealSample, Several
from simstudy.estimating.survey import Survey
from simstudy.estimating.totals import AsGiven, Known, OfAFrame
from simstudy.populations import File
from simstudy.samples.origin import MAIN

# What a population says of its columns, as against where they come from.
OF_COLUMNS = (*ROLES, "auxiliaries", "categories", "gamma")


def survey_of_one(
    asked: Scenario,
    settings: StudySettings,
    sample: RealSample,
    listed: Frame | None,
    known: KnownTotals,
    named: dict[str, Any],
) -> Survey:
    selection, data, keys, responded = sample
    source = None
    if keys.parent:
        raise _no_parent(MAIN, keys.parent)
    if keys.chances:
        raise SimstudyError("data.chances has no effect without a further sample.")
    if selection.frame is data:
        data, source = _without_a_list(data, listed, known, named)
        selection = selection.on(data, source.size())
    join = Join(selection.frame, data, selection.units, responded, asked.questions)
    return Survey(asked, settings.replace(seed=selection.seed), selection, data, keys, join, source)


def survey_of_several(
    asked: Scenario,
    settings: StudySettings,
    samples: dict[str, RealSample],
    listed: Frame | None,
    known: KnownTotals,
    named: dict[str, Any],
) -> Survey:
    for name, sample in samples.items():
        if sample.keys.parent and sample.keys.parent not in samples:
            raise _no_parent(name, sample.keys.parent)
    designs = {name: each.selection.design.replace(parent=each.keys.parent) for name, each in samples.items()}
    check_parents({name: Source(design, 0) for name, design in designs.items()})
    _check_draws_differ(samples)
    whole = _frame_of_population(samples, listed, known)
    roles = File(path="", **{key: named[key] for key in named if key in OF_COLUMNS})
    named_roles = (whole.roles if whole else {}) | {role: named[role] for role in ROLES if role in named}
    declared = {*(whole.declared_known() if whole else ()), "x", *roles.auxiliaries, *roles.categories}

    def plain(names: Iterable[Any]) -> frozenset[str]:
        return frozenset(plain_name(named_roles.get(name, name)) for name in names)

    estimands = asked.questions.by_breakdown
    variables = plain(asked.questions.variables(samples[MAIN].data) or ["y"])
    read = plain(name for each in estimands for name in (*as_list(each.by or ()), *each.columns_of_where()))
    of_columns = {key: named[key] for key in named if key in OF_COLUMNS}

    def stacked(samples: dict[str, RealSample]) -> tuple[Several, Frame, Known]:
        several = Several(samples, variables - plain(declared), (variables | read) - plain(declared))
        return several, *_without_a_list(several.table, whole, known, of_columns)

    table = stacked(samples)[1]
    needed = {
        table.name_of(name) for each in asked.estimators for name in each.auxiliary_columns(table) if table.has(name)
    }
    several, table, source = stacked(
        {
            name: each.with_complete_rows(needed) if name != MAIN or each.keys.volunteer else each
            for name, each in samples.items()
        }
    )
    selections = {
        name: several.selection(name, table).on(table, source.size())._replace(design=designs[name]) for name in samples
    }
    main = selections.pop(MAIN)
    join = Join(table, table, main.units, several.responded, asked.questions)
    return Survey(
        asked, settings.replace(seed=main.seed), main, table, samples[MAIN].keys, join, source, selections, several
    )


def _frame_of_population(samples: dict[str, RealSample], listed: Frame | None, known: KnownTotals) -> Frame | None:
    """What gives the totals to calibrate to: the frame or the totals that the keys name, or else a draw's frame."""
    if listed and not samples[MAIN].keys.drawn:
        return listed
    if known.model_fields_set:
        return None
    whole = (each for each in samples.values() if each.keys.drawn and not each.keys.parent and each.keys.listed is None)
    return next((each.selection.frame for each in whole), None)


def _check_draws_differ(samples: dict[str, RealSample]) -> None:
    drawn = [(name, each) for name, each in samples.items() if each.keys.drawn and (each.selection.batch.pi < 1).any()]
    for (one, first), (other, second) in itertools.combinations(drawn, 2):
        if first.selection.seed == second.selection.seed and np.array_equal(first.units, second.units):
            raise SimstudyError(
                f"The samples {one} and {other} are the same draw, and not independent. Give one another seed."
            )


def _no_parent(name: str, parent: str) -> SimstudyError:
    return SimstudyError(
        f"The sample {name} was drawn from {parent}. Give that too, as in samples.{parent}.data.drawn=FOLDER "
        f"samples.{parent}.data.path=FILE."
    )


def _without_a_list(data: Frame, frame: Frame | None, known: KnownTotals, named: dict[str, Any]) -> tuple[Frame, Known]:
    """The data with the roles of its columns, and what is known of the population."""
    source: Known
    if frame:
        data.notes += frame.notes
        source, usual = OfAFrame(frame), {"auxiliaries": frame.auxiliaries, "categories": frame.categories}
        of_frame = {role: name for role, name in frame.roles.items() if data.has(name)} | usual | {"gamma": frame.gamma}
        named = of_frame | {
            key: named[key]
            for key in named
            if key in OF_COLUMNS and not of_frame.get(key) and (key not in ROLES or data.has(named[key]))
        }
    else:
        for key in sorted(named.keys() - set(OF_COLUMNS)):
            raise SimstudyError(f"population.{key} has no effect without population.path. {suggest(key, OF_COLUMNS)}")
        source = given = AsGiven(known)
        categories = [part for name in given.categories for part in ([name] if data.has(name) else name.split("/"))]
        numbers = [name for name in given.numbers if name not in (named.get("x"), "x")]
        named = {"auxiliaries": numbers, "categories": list(dict.fromkeys(categories))} | named
    checked = File(path="", **named)
    with reading_data():
        roles = {role: find_column(named[role], data.names, f"population.{role}") for role in ROLES if role in named}
        for key in ("auxiliaries", "categories"):
            for name in getattr(checked, key):
                find_column(name, [*data.names, *roles.keys() - set(data.names)], f"population.{key}")
    return data.replace(
        roles=roles, auxiliaries=checked.auxiliaries, categories=checked.categories, gamma=checked.gamma
    ), source
