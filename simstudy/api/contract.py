"""The contract that every part keeps, shipped or a user's."""

from typing import Any

import numpy as np

from simstudy.api.study import Study
from simstudy.core.component import Component
from simstudy.core.errors import SimstudyError, first_few
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.estimands import Estimand
from simstudy.estimators import Weighted
from simstudy.estimators.base import Estimator
from simstudy.populations import Hmt, Population
from simstudy.response import Response
from simstudy.strategies.base import BaseStrategy, Draws
from simstudy.variances import Variance
from simstudy.weighting import Step

_REPLICATES, _SELECTIONS = 24, 20_000
# The chance that a sound design fails the test of its frequencies.
_LEVEL = 1e-5
_KEYS: dict[type, str] = {
    Population: "population",
    Design: "design",
    BaseStrategy: "strategy",
    Estimator: "estimators",
    Estimand: "estimand",
    Variance: "variances",
    Response: "response",
}


def check_part(part: Component, **study: Any) -> None:
    """Raise `SimstudyError` unless the part keeps the contract of its kind.

    It must give the same bits in any batch size and leave the frame as it is, and a design must select
    with the probabilities that it reports. Keywords replace those of the small `Study` that it is run in;
    give `population` as an object.
    """
    if isinstance(part, Step):
        part = Weighted(steps=(part,), name=part.label)
    key = next((key for base, key in _KEYS.items() if isinstance(part, base)), None)
    if key is None:
        raise SimstudyError(f"check_part takes a part of a study, not {type(part).__name__}.")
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
    if isinstance(part, Design) and part.exact_probabilities:
        _check_frequencies(
            part, frame, keys["n"] if part.fixed_n() is None else part.fixed_n() or part.largest_n(frame)
        )


class _Fixed(Population):
    """One frame for every run, so that a change to it can be seen."""

    held: Frame

    def build(self, rng: np.random.Generator) -> Frame:
        return self.held


def _content(frame: Frame) -> list[tuple[str, str]]:
    return [(str(name), values.to_json(double_precision=15)) for name, values in frame.table.items()]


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
