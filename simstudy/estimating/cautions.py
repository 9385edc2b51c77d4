"""Warnings of returned data, and of weights, that give a figure but are probably not what was meant."""

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.core.errors import first_few
from simstudy.engine.fieldwork import key_of
from simstudy.estimating.analysis import Analysis, Outcome
from simstudy.estimating.survey import Survey
from simstudy.estimating.weights import Weights
from simstudy.estimators.analysis import RecipeAnalysis
from simstudy.estimators.areas.base import AreaEstimator
from simstudy.files.suspects import likely_codes
from simstudy.samples.origin import MAIN
from simstudy.weighting.base import Step


def of_answers(survey: Survey, columns: Sequence[str]) -> list[str]:
    """`columns` are those that the estimators use."""
    files = (
        {name: each.data for name, each in survey.several.samples.items()} if survey.several else {MAIN: survey.data}
    )
    notes = []
    for name, data in files.items():
        names = (*(survey.join.answers[each] for each in survey.join.blanks), *columns)
        numeric = dict.fromkeys(data.name_of(each) for each in names if data.has(each) and data.is_numeric(each))
        notes += [
            note.replace("population.", f"{key_of(name)}data.") for note in likely_codes(data.source, list(numeric))
        ]
    return [*notes, *_as_on_the_frame(survey), *_rows_with_no_answer(survey), *_far_apart(survey, columns)]


def _far_apart(survey: Survey, columns: Sequence[str]) -> Iterator[str]:
    """Columns of numbers in which a further sample hardly overlaps the main one."""
    data, main = survey.data, survey.selection.batch.units[0]
    for name, other in survey.further.items():
        for column in (each for each in columns if data.is_numeric(each) and other.batch.origin.measures(each)):
            own, others = (data.numbers(column)[units] for units in (main, other.batch.units[0]))
            within = (np.mean((a >= b.min()) & (a <= b.max())) for a, b in ((own, others), (others, own)))
            if min(within) < 0.2:
                yield (
                    f"Warning: '{column}' runs from {own.min():g} to {own.max():g}, and in the sample {name} from "
                    f"{others.min():g} to {others.max():g}. Check that it is in the same units."
                )


def of_lists(survey: Survey, steps: Sequence[Step]) -> list[str]:
    combined = [str(step.other_sample()) for step in steps if step.combines_samples()]
    selections = {MAIN: survey.selection, **survey.further}
    return [
        f"Warning: the list of the sample {name} is taken to hold every unit. If it does not, say which it holds, with "
        f"{key_of(name)}data.listed=FORMULA."
        for name in ([MAIN, *combined] if combined else ())
        if selections[name].batch.origin.is_listed is None
    ]


def of_lone_respondents(survey: Survey, steps: Sequence[Step]) -> list[str]:
    """An adjustment within the strata leaves a stratum's only respondent no residual."""
    selection = survey.selection
    if (strata := selection.classes()) is None or not any(getattr(step, "strata", False) for step in steps):
        return []
    labels, codes = np.unique(strata, return_inverse=True)
    responded = np.bincount(codes, survey.join.rows[selection.batch.units[0]] >= 0)
    if not len(lone := labels[(responded == 1) & (np.bincount(codes) > 1)]):
        return []
    return [
        f"Warning: one respondent stands for all of the stratum {first_few(lone)}. That shows no spread, so the "
        f'standard errors are too small. Join it to another, as in "data.joined_strata={{{lone[0]}: OTHER}}".'
    ]


def of_model(analysis: Analysis, outcome: Outcome) -> Iterator[str]:
    """For the whole population the direct estimate is precise, and so can show that a model of areas is off."""
    if not isinstance(outcome.estimator, AreaEstimator):
        return
    for cell, figures in zip(outcome.cells, outcome.figures, strict=True):
        block = analysis.scenario.questions.block_of(analysis.frame, cell.keys)
        if (
            block is None
            or cell.keys["domain"] is not None
            or (block.estimand.is_total() and outcome.survey_data.responded is not None)
        ):
            continue
        with np.errstate(all="ignore"):
            direct = RecipeAnalysis(
                outcome.survey_data, (), [block._replace(estimand=block.estimand.replace(by=None), domains=[])]
            )
            part = next(place for place, keys in enumerate(block.parts) if keys.items() <= cell.keys.items())
            estimate, error = direct.estimates[0, part], np.sqrt(direct.linearised()[0, part])
        if abs(figures["estimate", ""] - estimate) > 3 * error > 0:
            yield (
                f"Warning: for the whole population's {cell.keys['variable']}, {cell.label} gives "
                f"{figures['estimate', '']:.4g}, and the design's weights give {estimate:.4g} with a standard error of "
                f"{error:.2g}. Check that the model has the design's strata and size measure, and that each column is "
                "in the same units in the data and the frame."
            )


def of_weights(weights: Weights) -> list[str]:
    if not (negative := (weights.final < 0).sum()):
        return []
    return [
        f"Warning: {weights.estimator} has {negative:,} negative weights, as a linear adjustment may. Check that any "
        "totals are in the data's units. To calibrate without them, use distance=raking or bounds."
    ]


def _as_on_the_frame(survey: Survey) -> list[str]:
    """The sample's file has each stand-in under the answer's own name, so it can come back unchanged."""
    frame, data, join = survey.selection.frame, survey.data, survey.join
    notes = []
    for name in (name for name in join.kept_as if frame.is_numeric(name) and data.is_numeric(join.answers[name])):
        units = np.flatnonzero(join.rows >= 0)
        listed, given = frame.numbers(name)[units], data.numbers(join.answers[name])[join.rows[units]]
        # Zeros and counts may well stay as they were.
        is_telling = np.isfinite(listed) & np.isfinite(given) & ~np.isin(listed, np.arange(10))
        same = (is_telling & np.isclose(listed, given, rtol=1e-12, atol=0)).sum()
        if same > max(4, is_telling.sum() / 5):
            notes.append(
                f"Warning: {same:,} answers on '{name}' are exactly the frame's values. If those rows came back "
                "untouched, leave them out, or say who responded with data.responded=FORMULA."
            )
    return notes


def _rows_with_no_answer(survey: Survey) -> list[str]:
    rows, items = survey.join.rows[survey.selection.batch.units[0]], list(survey.join.blanks.values())
    count = np.all([blanks[rows[rows >= 0]] for blanks in items], axis=0).sum() if items else 0
    if not count or survey.data_keys.responded is not None:
        return []
    return [
        f"{count:,} rows answer none of the items that are used, and count as respondents. If they did not respond, "
        "say who did with data.responded=FORMULA."
    ]
