"""The contract that every part keeps, shipped or a user's."""

import contextlib
import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import SerializeAsAny

from simstudy.api.study import Study, schedule_of
from simstudy.config.kinds import BASES
from simstudy.core.arrays import Array
from simstudy.core.columns import Extended
from simstudy.core.component import Component
from simstudy.core.errors import SimstudyError, first_few
from simstudy.core.frame import Frame
from simstudy.core.targets import is_packaged
from simstudy.designs.base import Design
from simstudy.engine.schedule import Case
from simstudy.engine.series import of_estimates
from simstudy.estimands import Estimand
from simstudy.estimators import Weighted
from simstudy.estimators.base import Estimator
from simstudy.populations import Hmt, Population
from simstudy.samples.batch import Batch
from simstudy.strategies.base import Draws
from simstudy.variances import Variance
from simstudy.weighting import Step
from simstudy.weighting.base import WeightedSample

_REPLICATES, _SELECTIONS, _BLIND_REPLICATES = 24, 20_000, 8
# The chance that a sound design fails the test of its frequencies.
_LEVEL = 1e-5
# A numerical derivative deletes a unit of great leverage, and so is not exact in a small sample.
_MOST_OFF_DERIVATIVE = 0.2


def check_part(part: Component, **study: Any) -> None:
    """Check that a part keeps the contract of its kind.

    It must give the same bits in any batch size and leave the frame as it is. A design must select with the
    probabilities that it reports, and an estimate must not depend on what the survey did not observe. A step's
    `pass_back` must agree with its `adjust`. Of a population with several waves, it uses the first.

    Args:
        part: An object, such as your own design or estimator.
        **study: These replace the keywords of the small `Study` that it is run in. Give `population` as an object.

    Raises:
        SimstudyError: On a breach, which it names.

    Examples:
        ```python
        from simstudy import check_part
        from simstudy.designs import Pareto

        check_part(Pareto(power=1), n=10)
        ```
    """
    if isinstance(part, Step):
        part = Weighted(steps=(part,), name=part.label)
    key = next((key for key, base in BASES.items() if isinstance(part, base)), None)
    if key is None:
        given = f"the class itself: write {part.__name__}()" if isinstance(part, type) else type(part).__name__
        raise SimstudyError(f"check_part takes a part of a study, not {given}.")
    design = "ppswor" if key == "strategy" else "srswor"
    keys: dict[str, Any] = {
        "population": Hmt(size=60),
        "design": design,
        "n": 20,
        "estimators": "weighted" if key in ("estimand", "variances") else "ht",
        **study,
        key: part,
    }
    if isinstance(part, Design) and part.fixed_n() is not None:
        del keys["n"]
    population = keys["population"]
    frame = population.frame()
    frame = frame.replace() if frame.later_waves else frame
    before = _content(frame)
    if _content(population.frame()) != before:
        raise SimstudyError(f"{population.label} gives another frame from the same seed. Use only the given rng.")
    keys.update(population=_Fixed(held=frame), replicates=_REPLICATES)
    fixed = Study(**keys)
    whole, *others = (fixed.run(workers=1, batch_size=size) for size in (_REPLICATES, 7, 1))
    if _content(frame) != before:
        raise SimstudyError(f"{part.label} writes to the frame. Copy a column before changing it.")
    if not all(whole.summary.equals(other.summary) for other in others):
        raise SimstudyError(
            f"{part.label} gives other results in another batch size. A replicate must depend on its own row "
            "and its own random stream alone."
        )
    if isinstance(part, Estimator | Estimand | Variance):
        for case in schedule_of(fixed._scenarios, fixed._settings).cases:
            for estimator, _ in case.estimators:
                _check_blindness(part, case, estimator, frame)
    if isinstance(part, Weighted):
        _check_derivatives(part, keys)
    if isinstance(part, Design) and part.exact_probabilities:
        _check_frequencies(
            part, frame, keys["n"] if part.fixed_n() is None else part.fixed_n() or part.largest_n(frame)
        )


class _Fixed(Population):
    """One frame for every run, so that a change to it can be seen."""

    held: Frame

    def build(self, rng: np.random.Generator) -> Frame:
        return self.held


class _WithoutDerivative(Step):
    step: SerializeAsAny[Step]

    def adjust(self, sample: WeightedSample) -> Array:
        return self.step.adjust(sample)

    def other_sample(self) -> str | None:
        return self.step.other_sample()

    def tells_of_response(self, imputes_units: bool) -> bool:
        return self.step.tells_of_response(imputes_units)

    def response_chances(self, sample: WeightedSample, weights: Array) -> Array:
        return self.step.response_chances(sample, weights)


def _check_derivatives(recipe: Weighted, keys: dict[str, Any]) -> None:
    """A user's `pass_back` must give about the variances that differentiating `adjust` gives."""

    def variances(steps: Sequence[Step]) -> Array:
        changed: dict[str, Any] = {"estimators": Weighted(steps=tuple(steps)), "variances": "linearised"}
        study = Study(**keys | changed)
        return study.run(workers=1).replicates()["variance_linearised"].to_numpy()

    for step in (
        step for step in recipe.steps if step.has_own_derivative() and not (is_packaged(step) or step.imputes)
    ):
        own, numerical = variances([step]), variances([_WithoutDerivative(step=step)])
        compared = np.isfinite(own) & (numerical > 0)
        ratio = np.median(own[compared] / numerical[compared]) if compared.any() else 1
        if abs(ratio - 1) > _MOST_OFF_DERIVATIVE:
            raise SimstudyError(
                f"pass_back of {step.label} gives {ratio:.2f} times the variance that its adjust gives when it is "
                "differentiated numerically."
            )


def _content(frame: Frame) -> list[tuple[str, str]]:
    return [(str(name), values.to_json(double_precision=15)) for name, values in frame.table.items()]


def _check_blindness(part: Component, case: Case, estimator: Estimator, frame: Frame) -> None:
    """The same survey data must give the same results, whatever the rest of the population would have said."""
    scenario, seam = case.scenario, case.seams[estimator.label]
    variables = [name for name in sorted(seam.unobserved) if frame.is_numeric(name)]
    for replicate in range(_BLIND_REPLICATES):
        batch = scenario.sample(scenario.draws(frame, 1, 0, range(replicate, replicate + 1)), estimator)[1]
        samples = [batch, *map(batch.sample, scenario.samples)]
        changed = {name: _with_observed_values_only(frame, samples, name) for name in variables}
        results = []
        for population in (_with_columns(frame, changed), frame):
            # A part may have kept a truth from the hooks that set it up. They need not suit a changed population.
            with contextlib.suppress(SimstudyError):
                scenario.check_estimator(estimator, population)
                estimator.list_targets(population, scenario.questions)
            answers = seam.estimates(estimator, population, batch.replace())
            results.append([values for each in answers for values in of_estimates(each, 0.95).values()])
        if not np.array_equal(results[0], results[1], equal_nan=True):
            raise SimstudyError(
                f"{part.label} depends on values of {first_few(variables)} that the survey did not observe. Read "
                "them from the batch, as in batch.y, or name a truth that it is to be given in asks_truth."
            )


def _with_columns(frame: Frame, columns: dict[str, Array]) -> Frame:
    """The frame with other values in these columns, and with whatever else its population gave it."""
    changed = copy.copy(frame)
    vars(changed).pop("table", None)
    vars(changed).update(vars(frame.replace(columns=Extended(frame.source, columns))))
    return changed


def _with_observed_values_only(frame: Frame, samples: list[Batch], name: str) -> Array:
    """The column, where each unit that was not observed has the value of one that was."""
    units = np.concatenate([each.units[each.reported(name)] for each in samples if each.origin.measures(name)])
    true_values = frame.numbers(name)
    values = np.resize(true_values[units], frame.size) if len(units) else true_values.copy()
    values[units] = true_values[units]
    return values


def _check_frequencies(design: Design, frame: Frame, n: int) -> None:
    """Each unit's weight, taken as zero where it is not selected, must average 1."""
    from scipy.special import ndtri

    sums, squares = np.zeros((2, frame.size))
    for start in range(0, _SELECTIONS, 500):
        batch = Draws(frame, design, n, 1, 0, range(start, start + 500)).main()
        places = batch.units + frame.size * np.arange(len(batch))[:, None]
        chosen, which = np.unique(places[batch.present], return_inverse=True)
        weights = np.bincount(which, 1 / batch.pi[batch.present])
        sums += np.bincount(chosen % frame.size, weights, frame.size)
        squares += np.bincount(chosen % frame.size, weights**2, frame.size)
    mean = sums / _SELECTIONS
    # The variance if the design is sound: the weight of a selected unit, less 1.
    error = np.sqrt(np.maximum(squares / np.maximum(sums, 1e-300) - 1, 0) / _SELECTIONS)
    off = np.flatnonzero(np.abs(mean - 1) > -ndtri(_LEVEL / 2 / frame.size) * error + 1e-9)
    if len(off):
        shown = first_few(f"unit {unit} ({mean[unit]:.2f} times as often)" for unit in off[:6])
        raise SimstudyError(
            f"{design.label} does not select {len(off)} of {frame.size} units with the probability that it "
            f"reports: {shown}"
        )
