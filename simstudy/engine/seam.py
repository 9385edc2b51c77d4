"""The seam between the world and the analyst, where a sample of the population becomes survey data."""

from collections.abc import Sequence
from functools import partial

from simstudy.core.arrays import Array
from simstudy.core.component import as_list
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded, is_packaged
from simstudy.engine.known_list import Access, KnownList, WatchedFrame
from simstudy.engine.scenario import Scenario
from simstudy.estimators.base import Estimator
from simstudy.response.base import Response
from simstudy.samples.answers import Questionnaires
from simstudy.samples.batch import Batch
from simstudy.samples.listing import Listing

_SAW_THE_TRUTH = "No analyst of a real survey could, so its figures may be too good."


def is_note_on_truth(note: str) -> bool:
    return note.endswith(_SAW_THE_TRUTH)


class Seam:
    """What one estimator may know in one scenario.

    The list has every column but the survey's variables. Of those it has the ones that the estimator is told to
    use as auxiliaries or asks for as truths, and `shared_columns`, which the scenario's estimators pass over together.
    """

    def __init__(self, scenario: Scenario, estimator: Estimator, frame: Frame, shared_columns: Sequence[str]) -> None:
        questions, self.shared_columns = scenario.questions, tuple(shared_columns)
        self._variables = scenario.survey_variables(frame)
        asked = frozenset(guarded(estimator, estimator.asks_truth))
        named = [*guarded(estimator, estimator.auxiliary_columns, frame), *shared_columns, *asked]
        hidden = self._variables - {frame.name_of(name) for name in named if frame.has(name)}

        # The fast path's mean of a domain is its total over its true size.
        route = estimator.route_to_estimands()
        means = [each for each in questions.estimands if route.has_fast_path(each) and each.needs_domain_sizes()]
        counted = hidden & {frame.name_of(name) for each in means if each.by for name in as_list(each.by)}

        self.access = Access(hidden - counted, asked, partial(_chances, scenario.response))
        self._notes = [f"{estimator.label} divides by the true size of each domain of {name}." for name in counted]

        parts = [*estimator.with_inner_parts(), *questions.estimands, *questions.variances]
        own_parts = [part.label for part in parts if not is_packaged(part)]
        self._is_watched = bool(own_parts)
        self._who = estimator.label
        if own_parts not in ([], [estimator.label]):
            self._who += f" (with {', '.join(label for label in own_parts if label != estimator.label)})"
        response = scenario.response and (type(scenario.response), scenario.response.stream_key)
        self._key = ("watched", self._who, self.access.hidden, response)
        self.read_unasked: set[str] = set()

    def survey_data(self, frame: Frame, batch: Batch, confidence: float) -> Batch:
        """The batch, with the answers of its own units and the list in place of the population."""
        return batch.replace(
            frame=self._listing(frame),
            answers=batch.answers.replace(questionnaires=Questionnaires(frame, batch.units, self._variables)),
            shared_columns=self.shared_columns,
            confidence=confidence,
            same_values=True,
        )

    def _listing(self, frame: Frame) -> Listing:
        if self._is_watched:
            return frame.memo(self._key, lambda: WatchedFrame(frame, self.access, self.read_unasked))
        return KnownList(frame, self.access)

    def notes(self) -> list[str]:
        """Each truth that the estimator has used so far. A shipped one that asks for a truth says so in its name."""
        notes = self._notes + [f"{self._who} reads {what}." for what in self.read_unasked.copy()]
        if self._is_watched:
            notes += [f"{self._who} asks for the true {name}." for name in self.access.asked]
        return sorted(f"{note} {_SAW_THE_TRUTH}" for note in notes)


def _chances(response: Response | None, frame: Frame) -> Array | None:
    return None if response is None else response.chances(frame)[0]
