"""The seam between the world and the analyst, where a sample of the population becomes survey data."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from simstudy.core.arrays import Array
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded, is_packaged
from simstudy.engine.known_list import Access, KnownList, WatchedFrame, watched
from simstudy.engine.scenario import Scenario
from simstudy.estimators.base import Estimator, Layout, Waves
from simstudy.response.base import Response
from simstudy.results.truth import note_on_truth
from simstudy.samples.answers import Questionnaires
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates
from simstudy.samples.listing import RESPONSE_CHANCES, TRUE_GAMMA, Listing
from simstudy.samples.overlap import Overlap


class Seam:
    """What one estimator may know in one scenario.

    The list has every column but the survey's variables. `shared_columns` are those that the scenario's estimators
    pass over together. `unobserved` are the variables of which it should know only what the sample said.
    `totals` takes the list's place in a real survey that has none.
    """

    def __init__(
        self,
        scenario: Scenario,
        estimator: Estimator,
        frame: Frame,
        shared_columns: Sequence[str],
        totals: Listing | None = None,
    ) -> None:
        self._totals, self._samples = totals, frozenset(scenario.samples)
        self.shared_columns, self._label = tuple(shared_columns), estimator.label
        self._questions, self._variables = scenario.questions, scenario.survey_variables(frame)
        parts = [*estimator.with_inner_parts(), *self._questions.estimands, *self._questions.variances]
        self._users_parts = [part.label for part in parts if not is_packaged(part)]

        def variables_among(names: Iterable[str]) -> frozenset[str]:
            return self._variables & {frame.name_of(name) for name in names if frame.has(name)}

        truths = _asked_truths(estimator, frame)
        counted_domains = variables_among(_domains_of_known_size(scenario, estimator))
        self.unobserved = self._variables - variables_among(truths) - counted_domains

        # To name a variable among a shipped estimator's columns is to say that the list has it.
        self._auxiliaries, hidden = frozenset[str](), self.unobserved
        if all(map(is_packaged, estimator.with_inner_parts())):
            self._auxiliaries = variables_among([*estimator.auxiliary_columns(frame), *estimator.shared_columns()])
            hidden = hidden - self._auxiliaries - variables_among(shared_columns)
        self.access = Access(hidden, truths, partial(_chances, scenario.response))

        # Scenarios that agree in these share one watched frame, and so the set-up work in its memo.
        deciding = (estimator, scenario.response) if scenario.response else (estimator,)
        self._watch_key = ("watched", hidden, *self._users_parts, *((type(each), each.stream_key) for each in deciding))

        self._uses_of_truth = {f"divides by the true size of each domain of {name}" for name in counted_domains}
        # A shipped estimator that asks for a truth says so in its name.
        if self._users_parts:
            unlisted = (name for name in truths if name in (TRUE_GAMMA, RESPONSE_CHANCES) or variables_among([name]))
            self._uses_of_truth |= {f"asks for the true {name}" for name in unlisted}

    def estimates(self, estimator: Estimator, frame: Frame, batch: Batch) -> list[Estimates]:
        """What the estimator makes of a batch of samples from this frame."""
        survey_data = self.survey_data(frame, batch)
        estimates = estimator.estimate_all(survey_data, self._questions.laid_out(frame, self._variables))
        self._note_what_was_read(survey_data)
        return estimates

    def estimates_in_waves(
        self, estimator: Estimator, frames: Sequence[Frame], batches: Sequence[Batch], overlap: Overlap, layout: Layout
    ) -> list[Estimates]:
        """The same for a repeated survey, which has a frame and a batch for each wave."""
        survey_data = list(map(self.survey_data, frames, batches))
        questions = [self._questions.laid_out(frame, self._variables) for frame in frames]
        estimates = estimator.estimate_waves(Waves(survey_data, questions, overlap, layout))
        for each in survey_data:
            self._note_what_was_read(each)
        return estimates

    def _note_what_was_read(self, survey_data: Batch) -> None:
        if isinstance(survey_data.frame, WatchedFrame):
            self._uses_of_truth.update([f"reads {what}" for what in survey_data.frame.truths_read.copy()])

    def survey_data(self, frame: Frame, batch: Batch) -> Batch:
        """The batch, with the answers of its own units and the list in place of the population."""
        further = {
            name: partial(self._further_sample, frame, name, make) for name, make in batch.further_samples.items()
        }
        return batch.replace(
            frame=self.listing(frame),
            answers=batch.answers.replace(questionnaires=Questionnaires(frame, batch.units, self._variables)),
            further_samples=further,
            shared_columns=self.shared_columns,
            same_values=True,
        )

    def _further_sample(self, frame: Frame, name: str, make: Callable[[], Batch]) -> Batch:
        """One that a design brings with it observed none of the survey's variables."""
        batch = make()
        origin = batch.origin if name in self._samples else batch.origin._replace(observes=frozenset())
        questionnaires = Questionnaires(frame, batch.units, frozenset(filter(origin.measures, self._variables)))
        said = {
            column: values
            for column, values in batch.answers.said.items()
            if column not in self._variables or origin.measures(column)
        }
        answers = batch.answers.replace(questionnaires=questionnaires, said=said)
        return batch.replace(frame=self._totals or KnownList(frame, self.access), answers=answers, origin=origin)

    def listing(self, frame: Frame) -> Listing:
        if self._totals:
            return self._totals
        if self._users_parts:
            return frame.memo(self._watch_key, lambda: watched(frame, self.access, set()))
        return KnownList(frame, self.access)

    def notes(self) -> list[str]:
        """Each truth that the estimator has used so far."""
        others = [label for label in self._users_parts if label != self._label]
        who = f"{self._label} (with {', '.join(others)})" if others else self._label
        notes = [note_on_truth(who, use) for use in sorted(self._uses_of_truth.copy())]
        return notes + [
            f"{who} takes {name} from the frame as an auxiliary, though the survey is to estimate it. If the frame "
            "does have it for everyone, list it in population.auxiliaries."
            for name in sorted(self._auxiliaries)
        ]


def _asked_truths(estimator: Estimator, frame: Frame) -> frozenset[str]:
    names = as_list(guarded(estimator, estimator.asks_truth))
    for name in names:
        if name not in (TRUE_GAMMA, RESPONSE_CHANCES) and not frame.has(name):
            hint = suggest(str(name), [TRUE_GAMMA, RESPONSE_CHANCES, *frame.roles, *map(str, frame.names)])
            raise SimstudyError(f"{estimator.label} asks for the true {name}, and there is no such truth. {hint}")
    return frozenset(names)


def _domains_of_known_size(scenario: Scenario, estimator: Estimator) -> list[str]:
    """The fast path's mean of a domain is its total over its true size."""
    route = estimator.route_to_estimands()
    estimands = scenario.questions.by_breakdown
    means = [each for each in estimands if route.has_fast_path(each) and each.needs_domain_sizes()]
    return [name for each in means for name in (*as_list(each.by or ()), *each.columns_of_where())]


def _chances(response: Response | None, frame: Frame) -> Array | None:
    return None if response is None else response.chances(frame)[0]
