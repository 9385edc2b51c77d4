"""The fieldwork of a repeated survey: each wave's sample, who responds to it, and how often units are asked."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import in_wave
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded
from simstudy.engine.scenario import Scenario
from simstudy.engine.seam import Seam
from simstudy.engine.series import critical, of_estimates, of_sample
from simstudy.engine.settings import StudySettings
from simstudy.estimands.base import Target
from simstudy.estimators.base import Estimator, Layout
from simstudy.response.base import RESPONDED_BEFORE, TIME_IN_SAMPLE
from simstudy.results.cells import Series
from simstudy.samples.batch import Batch
from simstudy.samples.overlap import Overlap, places_among
from simstudy.samples.streams import Streams
from simstudy.strategies.base import Draws


class Fielded(NamedTuple):
    """For each wave: its batch, the frame's rows that were `asked` (or -1), and the `burden` so far."""

    batches: list[Batch]
    overlap: Overlap
    asked: list[Array]
    burden: list[dict[Series, Array]]


def layout_of(scenario: Scenario, estimator: Estimator, frame: Frame) -> Layout:
    def compute() -> Layout:
        by_wave = []
        for number, wave in enumerate(scenario.waves(frame), 1):
            with in_wave(number):
                by_wave.append(guarded(estimator, estimator.list_targets, wave.frame, scenario.questions))
        return Layout.of(by_wave, scenario.questions)

    of_estimator = (type(estimator), estimator.label, estimator.stream_key)
    return frame.memo(("layout", *of_estimator, scenario.questions.key, scenario.design.general("listed")), compute)


def targets_of(scenario: Scenario, estimator: Estimator, frame: Frame) -> list[Target]:
    """What the estimator estimates, in a survey of one wave or of several."""
    if frame.later_waves:
        return layout_of(scenario, estimator, frame).targets
    return guarded(estimator, estimator.list_targets, frame, scenario.questions)


def key_of_fieldwork(scenario: Scenario, frame: Frame) -> Hashable:
    """It is equal for scenarios that share their draws and get the same answers."""
    return ("waves", scenario.fieldwork(frame).key())


def fielded(draws: Draws, scenario: Scenario) -> Fielded:
    return draws.memo(key_of_fieldwork(scenario, draws.frame), lambda: _fielded(draws, scenario))


def _fielded(draws: Draws, scenario: Scenario) -> Fielded:
    frame, fieldwork = draws.frame, scenario.fieldwork(draws.frame)
    drawn, overlap = scenario.over_waves(frame).draw(draws.main, draws.streams_of_design())
    asked = [np.where(np.isfinite(batch.pi), batch.units, -1) for batch in drawn]
    history, batches, burden = _History(asked, frame.size), [], []
    for number, (batch, wave) in enumerate(zip(drawn, scenario.waves(frame), strict=True)):
        streams = partial(_streams_of_wave, draws.stream_source, number + 1)
        batch = wave.holding(batch).replace(stream_source=streams, given=history.before(number))
        with in_wave(number + 1):
            batch = fieldwork.answered(batch).replace(given={})
        if batch.responded is not None:
            batch = batch.replace(responded=batch.responded & (asked[number] >= 0))
        history.add(number, batch.responded)
        batches.append(batch)
        burden.append(history.burden())
    return Fielded(batches, overlap, asked, burden)


def _streams_of_wave(source: Callable[[str], Streams], wave: int, purpose: str) -> Streams:
    """The first wave has those of a survey with no other."""
    return source(purpose if wave == 1 else f"{purpose} in wave {wave}")


class _History:
    """What has happened to each unit that is ever asked. Its time and memory do not depend on the frame's size."""

    def __init__(self, asked: list[Array], size: int) -> None:
        keys = np.hstack(asked) + 1 + (size + 1) * np.arange(len(asked[0]))[:, None]
        distinct, numbers = np.unique(keys, return_inverse=True)
        edges = np.cumsum([each.shape[1] for each in asked])[:-1]
        self._numbers, self._asked = np.split(numbers.reshape(keys.shape), edges, axis=1), asked
        self._times, self._responded = np.zeros(len(distinct)), np.ones(len(distinct))
        self._interviews, self._units, self._most = np.zeros((3, len(keys)))

    def before(self, wave: int) -> dict[str, Array]:
        numbers = self._numbers[wave]
        return {RESPONDED_BEFORE: self._responded[numbers], TIME_IN_SAMPLE: self._times[numbers] + 1}

    def add(self, wave: int, responded: Array | None) -> None:
        asked, numbers = self._asked[wave], self._numbers[wave]
        # A unit that is drawn twice is asked once.
        is_asked = places_among(asked, asked) == np.arange(asked.shape[1])
        self._times[numbers[is_asked]] += 1
        self._responded[numbers[is_asked]] = True if responded is None else responded[is_asked]
        times = self._times[numbers] * is_asked
        self._interviews += is_asked.sum(axis=1)
        self._units += (times == 1).sum(axis=1)
        self._most = np.maximum(self._most, times.max(axis=1))

    def burden(self) -> dict[Series, Array]:
        times = self._interviews / np.maximum(self._units, 1)
        return {("mean", "times_asked"): times, ("mean", "most_times_asked"): self._most}


def answers_in_waves(
    draws: Draws, scenario: Scenario, seam: Seam, estimator: Estimator, settings: StudySettings
) -> list[dict[Series, Array]]:
    """One estimator's series, for each cell of its layout."""
    fieldwork, layout = fielded(draws, scenario), layout_of(scenario, estimator, draws.frame)
    frames = [wave.frame for wave in scenario.waves(draws.frame)]
    batches = [batch.replace(confidence=settings.confidence, interval=settings.interval) for batch in fieldwork.batches]
    estimates = iter(seam.estimates_in_waves(estimator, frames, batches, fieldwork.overlap, layout))
    answers = []
    for row in layout.rows:
        batch = batches[row.wave]
        common = of_sample(batch) | draws.memo(
            (key_of_fieldwork(scenario, draws.frame), row.wave, row.lag), partial(_of_row, fieldwork, row.wave, row.lag)
        )
        for each in (next(estimates) for _ in row.cells):
            answers.append(of_estimates(each, settings.confidence) | common | critical(batch, each))
    return answers


def _of_row(fieldwork: Fielded, wave: int, lag: int) -> dict[Series, Array]:
    """A level's overlap is with the wave before."""
    asked = fieldwork.asked
    series = {("mean", "size"): (asked[wave] >= 0).sum(axis=1)} | fieldwork.burden[wave]
    if wave:
        series["mean", "overlap"] = (places_among(asked[wave], asked[wave - (lag or 1)]) >= 0).sum(axis=1)
    now, before = (of_sample(fieldwork.batches[each]) for each in (wave, wave - lag))
    return series | {key: now[key] | before.get(key, False) for key in now if key[0] == "failure"}
