"""The seam between the world and the analyst, where a sample of the population becomes survey data."""

from collections.abc import Callable, Sequence
from functools import partial

from simstudy.core.arrays import Array
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded, is_packaged
from simstudy.engine.known_list import Access, KnownList, WatchedFrame
from simstudy.engine.scenario import Scenario
from simstudy.estimators.base import Estimator
from simstudy.response.base import Response
from simstudy.results.truth import note_on_truth
from simstudy.samples.answers import Questionnaires
from simstudy.samples.batch import Batch
from simstudy.samples.listing import RESPONSE_CHANCES, TRUE_GAMMA, Listing


class Seam:
    """What one estimator may know in one scenario.

    The list has every column but the survey's variables. Of those it has the ones that the estimator is told to
    use as auxiliaries or asks for as truths, and `shared_columns`, which the scenario's estimators pass over together.
    """

    def __init__(self, scenario: Scenario, estimator: Estimator, frame: Frame, shared_columns: Sequence[str]) -> None:
        self.shared_columns, self._label = tuple(shared_columns), estimator.label
        self._variables = scenario.survey_variables(frame)
        asked = _asked_truths(estimator, frame)
        named = [*guarded(estimator, estimator.auxiliary_columns, frame), *shared_columns, *asked]
        hidden = self._variables - {frame.name_of(name) for name in named if frame.has(name)}
        counted = hidden & _domains_of_known_size(scenario, estimator, frame)
        self.access = Access(hidden - counted, asked, partial(_chances, scenario.response))

        parts = [*estimator.with_inner_parts(), *scenario.questions.estimands, *scenario.questions.variances]
        self._users_parts = [part.label for part in parts if not is_packaged(part)]
        response = scenario.response and (type(scenario.response), scenario.response.stream_key)
        self._watch_key = ("watched", self._label, *self._users_parts, self.access.hidden, response)

        # A shipped estimator that asks for a truth says so in its name, and needs no note.
        noted = [name for name in asked if self._users_parts and not _is_listed(name, frame, self._variables)]
        self._truths_given = [f"asks for the true {name}" for name in noted]
        self._truths_given += [f"divides by the true size of each domain of {name}" for name in counted]
        self._truths_read: set[str] = set()

    def survey_data(self, frame: Frame, batch: Batch, confidence: float) -> Batch:
        """The batch, with the answers of its own units and the list in place of the population."""
        further = {name: partial(self._further_sample, frame, make) for name, make in batch.further_samples.items()}
        return batch.replace(
            frame=self._listing(frame),
            answers=batch.answers.replace(questionnaires=Questionnaires(frame, batch.units, self._variables)),
            further_samples=further,
            shared_columns=self.shared_columns,
            confidence=confidence,
            same_values=True,
        )

    def _further_sample(self, frame: Frame, make: Callable[[], Batch]) -> Batch:
        """It observed none of the survey's variables."""
        return make().replace(frame=KnownList(frame, self.access))

    def _listing(self, frame: Frame) -> Listing:
        if self._users_parts:
            return frame.memo(self._watch_key, lambda: WatchedFrame(frame, self.access, self._truths_read))
        return KnownList(frame, self.access)

    def notes(self) -> list[str]:
        """Each truth that the estimator has used so far."""
        others = [label for label in self._users_parts if label != self._label]
        who = f"{self._label} (with {', '.join(others)})" if others else self._label
        uses = self._truths_given + [f"reads {what}" for what in self._truths_read.copy()]
        return [note_on_truth(who, use) for use in sorted(uses)]


def _asked_truths(estimator: Estimator, frame: Frame) -> frozenset[str]:
    names = as_list(guarded(estimator, estimator.asks_truth))
    for name in names:
        if name not in (TRUE_GAMMA, RESPONSE_CHANCES) and not frame.has(name):
            hint = suggest(str(name), [TRUE_GAMMA, RESPONSE_CHANCES, *frame.roles, *map(str, frame.names)])
            raise SimstudyError(f"{estimator.label} asks for the true {name}, and there is no such truth. {hint}")
    return frozenset(names)


def _is_listed(name: str, frame: Frame, survey_variables: frozenset[str]) -> bool:
    is_column = name not in (TRUE_GAMMA, RESPONSE_CHANCES)
    return is_column and frame.name_of(name) not in survey_variables


def _domains_of_known_size(scenario: Scenario, estimator: Estimator, frame: Frame) -> set[str]:
    """The fast path's mean of a domain is its total over its true size."""
    route = estimator.route_to_estimands()
    means = [each for each in scenario.questions.estimands if route.has_fast_path(each) and each.needs_domain_sizes()]
    return {frame.name_of(name) for each in means if each.by for name in as_list(each.by)}


def _chances(response: Response | None, frame: Frame) -> Array | None:
    return None if response is None else response.chances(frame)[0]
