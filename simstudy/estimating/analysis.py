"""Runs each estimator on a real survey."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few
from simstudy.core.frame import Frame
from simstudy.core.targets import describe_exception, guarded
from simstudy.engine.compute import answers_of
from simstudy.engine.marks import mark_cells
from simstudy.engine.preparing import applicable
from simstudy.engine.schedule import Case
from simstudy.engine.seam import Seam
from simstudy.estimands import Total
from simstudy.estimands.base import Block, Questions
from simstudy.estimating.survey import Survey
from simstudy.estimators.base import Estimator
from simstudy.results.cells import Cell, Series
from simstudy.samples.batch import Batch
from simstudy.samples.joining import with_samples
from simstudy.samples.origin import MAIN
from simstudy.weighting.base import OnCategories, Step

# The failures that a category with no respondent causes.
_OF_CATEGORIES = {"empty_cell", "empty_class", "no_donors"}


@dataclass
class Outcome:
    """One estimator's `cells`, each with its figures. `survey_data` is what its `steps` were given."""

    estimator: Estimator
    cells: list[Cell]
    figures: list[dict[Series, float]]
    survey_data: Batch
    steps: Sequence[Step] | None
    seam: Seam


class Analysis:
    """`outcomes` are those of the estimators that apply."""

    def __init__(self, survey: Survey, *, other_filler: bool = False) -> None:
        self.survey = survey
        self.scenario, self.frame, self._totals = survey.prepared(other_filler=other_filler)
        self._draws = self.scenario.draws(self.frame, survey.settings.seed, 0, range(1))
        self._skipped: dict[str, list[str]] = defaultdict(list)

    def outcomes(self) -> tuple[list[Outcome], list[str]]:
        """With the notes on them."""
        scenario, frame = self.scenario, self.frame
        outcomes = [outcome for _, outcome in applicable(scenario, self._skipped, self._checked_outcome)]
        is_idle = self._totals and self._totals.knows_anything() and not self._totals.was_read
        if is_idle and not (self.survey.further or self.survey.data_keys.volunteer):
            labels = first_few(each.estimator.label for each in outcomes)
            raise SimstudyError(
                f"What is known of the population has no effect, as {labels} does not use it. Add "
                "estimators=calibrated or raked, or leave it out."
            )
        case = Case(scenario, {}, [(each.estimator, each.cells) for each in outcomes], {})
        notes = [f"Skipped {first_few(labels, 12)}. {why}" for why, labels in self._skipped.items()]
        notes += [note for each in outcomes for note in each.estimator.study_notes(frame, scenario.questions)]
        return outcomes, notes + mark_cells(case, frame, 0, self.survey.settings)

    def blocks(self) -> list[Block]:
        questions = self.scenario.questions
        return (questions if questions.estimands else Questions((Total(),))).blocks(self.frame)

    def _checked_outcome(self, estimator: Estimator) -> Outcome:
        outcome = self._outcome(estimator)
        if outcome.seam.notes():
            other = Analysis(self.survey, other_filler=True)._outcome(estimator)
            _check_that_filler_is_unread(outcome, other)
        if not any(np.isfinite(each["estimate", ""]) and not causes_of_failure(each) for each in outcome.figures):
            why = _why_it_failed(outcome, self.frame, self.survey.selection.classes(), self.blocks())
            raise NotApplicableError(" ".join([why, *(note for note in self.frame.notes if "look alike" in note)]))
        return outcome

    def _check_size_is_known(self, estimator: Estimator) -> None:
        """Volunteers' equal weights are N / n."""
        steps = estimator.route_to_estimands().among(self.scenario.further_samples()).steps or ()
        has_no_weights = self.survey.data_keys.volunteer and not any(step.can_weight_volunteers() for step in steps)
        if self._totals and has_no_weights and any(block.estimand.is_total() for block in self.blocks()):
            self._totals.size  # noqa: B018

    def _outcome(self, estimator: Estimator) -> Outcome:
        scenario, frame, settings = self.scenario, self.frame, self.survey.settings
        scenario.check_estimator(estimator, frame)
        self._check_size_is_known(estimator)
        seam = Seam(scenario, estimator, frame, estimator.shared_columns(), self._totals)
        keys = guarded(estimator, estimator.keys_of_estimates, frame, seam.listing(frame), scenario.questions)
        case = Case(scenario, {}, [], {estimator.label: seam})
        try:
            answers = answers_of(self._draws, case, estimator, settings)
        except SimstudyError:
            raise
        except Exception as error:
            raise SimstudyError(f"The estimator {estimator.label} failed: {describe_exception(error)}") from error
        figures = [{key: float(np.ravel(values)[0]) for key, values in each.items()} for each in answers]
        cells = [
            Cell(estimator.label, np.nan, None, dict.fromkeys(own, 0), keys=own_keys)
            for own_keys, own in zip(keys, figures, strict=True)
        ]
        survey_data = seam.survey_data(frame, scenario.sample(self._draws, estimator)[1])
        route = estimator.route_to_estimands().among(survey_data.further_samples)
        return Outcome(estimator, cells, figures, with_samples(survey_data, route.other_samples()), route.steps, seam)


def causes_of_failure(figures: dict[Series, float]) -> list[str]:
    return [name for (kind, name), value in figures.items() if kind == "failure" and value > 0]


def _check_that_filler_is_unread(outcome: Outcome, other: Outcome) -> None:
    others = {tuple(cell.keys.values()): figures for cell, figures in zip(other.cells, other.figures, strict=True)}
    for cell, figures in zip(outcome.cells, outcome.figures, strict=True):
        same = others.get(tuple(cell.keys.values()), figures)
        if not np.allclose(list(figures.values()), [same[key] for key in figures], rtol=1e-9, atol=0, equal_nan=True):
            raise NotApplicableError(f"It needs what only a simulation knows. {outcome.seam.notes()[0]}")


def _why_it_failed(outcome: Outcome, frame: Frame, strata: Array | None, blocks: list[Block]) -> str:
    causes = dict.fromkeys(cause for figures in outcome.figures for cause in causes_of_failure(figures))
    if causes.keys() & _OF_CATEGORIES and (empty := next(_empty_cells(outcome, frame, strata, blocks), None)):
        return empty
    if "not_converged" in causes and outcome.survey_data.answers.membership:
        return "No weights make the samples agree. Check that each column is in the same units in both, or use fewer."
    return f"It has no estimate on this data{': ' if causes else ''}{', '.join(causes).replace('_', ' ')}."


def _empty_cells(outcome: Outcome, frame: Frame, strata: Array | None, blocks: list[Block]) -> Iterator[str]:
    """A step that calibrates needs a respondent in each of the list's cells, and any other in each of the sample's."""
    batch = outcome.survey_data
    groups = {"No unit responded": np.ones(batch.units.shape, bool) if batch.responded is None else batch.responded}
    groups |= {
        f"No respondent answered {frame.name_of(each.variable)}": batch.reported(each.variable) for each in blocks
    }
    if membership := batch.answers.membership:
        groups = {who: is_counted & membership.of(MAIN) for who, is_counted in groups.items()}
    steps = [step for step in outcome.steps or () if isinstance(step, OnCategories)]
    for who, is_counted in groups.items():
        for step in steps:
            for names in step.margins(frame):
                codes, labels = batch.classes(names)
                cells, what = np.array(labels)[codes[0]], "/".join(str(frame.name_of(name)) for name in names)
                if getattr(step, "strata", False) and strata is not None and not membership:
                    cells = np.array([f"{h}/{cell}".rstrip("/") for h, cell in zip(strata, cells, strict=True)])
                    what = f"stratum/{what}".rstrip("/")
                needed = (
                    cells if step.imputes or step.adjusts_for_nonresponse or step.other_sample() else np.array(labels)
                )
                if len(empty := np.setdiff1d(needed, cells[is_counted[0]])):
                    how = f', as in "data.joined_strata={{{empty[0]}: OTHER}}"' if what == "stratum" else ""
                    yield (
                        f"{who} in the {what} {first_few(empty)}, where the step {step.label} needs one. Join it to "
                        f"the one that is most like it{how}."
                    )
