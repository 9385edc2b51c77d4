"""From the keys of `estimate` to a survey."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from simstudy.config.catalog import Catalog
from simstudy.config.choices import OWN_KEYS
from simstudy.config.resolve import Resolver
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.targets import spec_of
from simstudy.engine.fieldwork import key_of
from simstudy.engine.scenario import Scenario
from simstudy.engine.settings import StudySettings
from simstudy.estimands import Total
from simstudy.estimands.base import Questions
from simstudy.estimating.assembling import OF_COLUMNS, survey_of_one, survey_of_several
from simstudy.estimating.change import said_of_earlier_wave
from simstudy.estimating.keys import KnownTotals
from simstudy.estimating.reading import Reader, within
from simstudy.estimating.survey import Survey
from simstudy.populations.base import Population
from simstudy.samples.origin import MAIN

_OF_THE_ANALYSIS = (
    "experiment",
    "estimand",
    "estimators",
    "variances",
    "targets",
    "strategy",
    "confidence",
    "interval",
)
EARLIER = "earlier."
_OF_ONE_WAVE = ("data.path", "data.released", "data.joined_strata", "population.totals", "samples.")
_OF_THE_DESIGN = ("design.lonely", "design.fpc", "design.spread", "design.neighbours")
# A study says these of its design, and real data may say them in either way.
_OF_DESIGN_OR_DATA = ("volunteer", "parent", "listed")
_KEYS = (*_OF_THE_ANALYSIS, "resamples", "rho", "data", "population", "seed", "response.per", *_OF_THE_DESIGN)


def survey_of(keys: dict[str, Any], catalog: Catalog, given: Mapping[str, pd.DataFrame] = {}) -> Survey:
    """`given` take the place of the files `data.path`, by what their keys begin with."""
    of_earlier = {key.removeprefix(EARLIER): value for key, value in keys.items() if key.startswith(EARLIER)}
    keys = {key: value for key, value in keys.items() if not key.startswith(EARLIER)}
    survey = _survey_of_one_wave(keys, catalog, given)
    if not (of_earlier or EARLIER in given):
        if "experiment" not in keys and any(any(each.lags()) for each in survey.asked.questions.estimands):
            raise SimstudyError("estimand.change needs the earlier wave too, as in earlier.data.path=last_year.csv.")
        return survey
    with said_of_earlier_wave():
        own_given = {"": given[EARLIER]} if EARLIER in given else {}
        survey.earlier = _survey_of_one_wave(_keys_of_earlier_wave(keys, of_earlier), catalog, own_given)
    for each in (survey, survey.earlier):
        if not each.asked.questions.estimands:
            each.asked = dataclasses.replace(
                each.asked, questions=Questions((Total(),), each.asked.questions.variances)
            )
    return survey


def _keys_of_earlier_wave(keys: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """It is described as the later wave is, but has files and totals of its own."""
    for key in own:
        if key.partition(".")[0] not in ("data", "population", "design"):
            raise SimstudyError(
                f"{EARLIER}{key} has no effect, as both waves are analysed alike. If a column has another name there, "
                "give it the later one, as in data.columns.NEW=OLD."
            )
    for key in ("data.drawn", "population.path", "population.totals", "population.size"):
        if any(each.startswith(key) for each in keys) and not any(each.startswith(key) for each in own):
            raise SimstudyError(f"Give {key} too, even if it is the same as the later wave's.")
    return {key: value for key, value in keys.items() if not key.startswith(_OF_ONE_WAVE)} | own


def _survey_of_one_wave(keys: dict[str, Any], catalog: Catalog, given: Mapping[str, pd.DataFrame]) -> Survey:
    own = _keys_by_sample(keys)
    keys = own[MAIN]
    _check(keys)
    typed = {key: value for key, value in within(keys, "population").items() if key != "eligible"}
    known = KnownTotals(**{key: typed.pop(key) for key in _keys_of_totals(keys) if key in typed})
    has_frame = bool(keys.get("data.drawn")) or "population" in keys or "path" in typed
    if has_frame and known.model_fields_set:
        raise SimstudyError("population.totals and population.size have no effect where there is a frame.")
    asked, settings = _asked(keys, catalog)
    named = _named_by(asked.population) if "experiment" in keys else {}
    if lacking := asked.samples.keys() - own.keys():
        raise SimstudyError(f"The experiment has the sample {min(lacking)}. Give samples.{min(lacking)}.data.path too.")
    reader = Reader(catalog, settings, named)
    listed = reader.frame(keys, typed) if has_frame else None
    samples = {}
    for name in own:
        with _said_of(name):
            frame = listed if name == MAIN else reader.frame(own[name], within(own[name], "population"))
            samples[name] = reader.sample(
                _with_what_is_simulated(own[name], asked, name), frame, given.get(key_of(name)), name
            )
    if len(samples) > 1:
        return survey_of_several(asked, settings, samples, listed, known, named | typed)
    return survey_of_one(asked, settings, samples[MAIN], listed, known, named | typed)


def _keys_by_sample(keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A further sample's are without `samples.NAME`."""
    by_sample: dict[str, dict[str, Any]] = {MAIN: {}}
    for typed, value in keys.items():
        name, key = MAIN, typed
        if typed.partition(".")[0] == "samples":
            name, _, key = typed.removeprefix("samples.").partition(".")
            if name == MAIN or not (
                key.startswith(("data.", "population."))
                or key.removeprefix("design.") in (*_OF_DESIGN_OR_DATA, "lonely", "fpc")
            ):
                raise SimstudyError(
                    f"{typed} has no effect on estimate. Give samples.NAME.data.path, and its other data keys."
                )
        is_of_data = key.startswith("design.") and key.removeprefix("design.") in _OF_DESIGN_OR_DATA
        by_sample.setdefault(name, {})[key.replace("design.", "data.") if is_of_data else key] = value
    return by_sample


@contextmanager
def _said_of(name: str) -> Iterator[None]:
    try:
        yield
    except SimstudyError as error:
        if name == MAIN:
            raise
        text = re.sub(r"(?<![\w.])(?=data\.[a-z]|population\.path)", key_of(name), str(error))
        raise type(error)(f"In the sample {name}: {text}") from None


def _with_what_is_simulated(keys: dict[str, Any], asked: Scenario, name: str) -> dict[str, Any]:
    """An experiment knows who volunteered, and who is on each list."""
    if name not in asked.sources or keys.get("data.drawn"):
        return keys
    design = asked.sources[name].design
    return {f"data.{key}": design.general(key) for key in ("volunteer", "listed") if design.general(key)} | keys


def _check(keys: dict[str, Any]) -> None:
    """An experiment may have keys of its own."""
    for key, value in keys.items():
        head = key.partition(".")[0]
        if key not in _KEYS and head not in _KEYS and (head in OWN_KEYS or "experiment" not in keys):
            raise SimstudyError(f"{key}={value} has no effect on estimate. {suggest(key, _KEYS)}")
    for key in ("seed", "design.spread"):
        if key in keys and keys.get("data.drawn"):
            raise SimstudyError(f"{key}={keys[key]} has no effect with data.drawn, which has its own.")


def _keys_of_totals(keys: dict[str, Any]) -> tuple[str, ...]:
    """A population that has a name may have a size of its own."""
    return ("totals",) if "population" in keys else ("totals", "size")


def _asked(keys: dict[str, Any], catalog: Catalog) -> tuple[Scenario, StudySettings]:
    """The estimators of all the study's scenarios, and the questions that they share."""
    resolver = Resolver(catalog)
    study = {key: value for key, value in keys.items() if key.partition(".")[0] not in ("data", "population", "design")}
    study |= {key: keys[key] for key in keys.keys() & {"population.eligible"}}
    if "experiment" not in keys:
        study.setdefault("estimators", "weighted")
    if "interval" not in study and resolver.compose(study).value("interval") == "normal":
        study["interval"] = "auto"
    scenarios, settings, _ = resolver.resolve(resolver.without_plan(study))
    if len({(each.questions.key, each.strategy.stream_key) for each in scenarios}) > 1:
        raise SimstudyError(
            "The experiment's scenarios differ in what they ask. Give estimand, variances and strategy."
        )
    if scenarios[0].strategy.design_arguments_replaced():
        raise SimstudyError(
            f"strategy={scenarios[0].strategy.label} needs a pilot sample, which the data does not have."
        )
    estimators = {each.label: each for scenario in scenarios for each in scenario.estimators}
    return dataclasses.replace(scenarios[0], estimators=tuple(estimators.values())), settings


def _named_by(population: Population) -> dict[str, Any]:
    """The roles that an experiment's population gives to columns."""
    return {key: value for key, value in spec_of(population).items() if key in OF_COLUMNS and value not in (None, [])}
