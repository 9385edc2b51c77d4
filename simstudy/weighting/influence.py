"""How the estimates depend on each unit, as that is passed back through a recipe."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.fitting.model import Model
from simstudy.fitting.regression import add_predictions, coefficients

# Values that a column might have had instead, shape (replicates, n), each with the chance of that.
Alternatives = Sequence[tuple[Array, Array | float]]


class Projection(NamedTuple):
    """A step's derivative, where that is a regression of the influence. The arrays have shape (replicates, n).

    A unit's x is the row `rows` of the model, and never -1. With z for the influence's `weights`,
    β = (Σ fit x x')⁻¹ Σ share x z. Each effect that `adds` names gains that factor times x' β.
    """

    model: Model
    rows: Array
    fit: Array
    shares: Array
    adds: dict[str, Array]

    @staticmethod
    def of_calibration(model: Model, rows: Array, before: Array, after: Array) -> "Projection":
        """From the weights `before` to `after`, each with an axis of one set. A value gives way to its residual from a
        regression with the former (Deville and Särndal, "Calibration Estimators in Survey Sampling")."""
        has_weight = after[:, 0] != 0
        fit = np.where(has_weight, before[:, 0], 0)
        return Projection(model, rows, fit, fit / np.where(has_weight, after[:, 0], 1), {"weights": -after[:, 0]})


@dataclass
class Influence:
    """What each of k estimates owes to each unit. An array has shape (replicates, n, k), and is 0 until it is added to.

    `weights` is the derivative by the unit's weight, times that weight. A step turns it from that for its new weights
    into that for those it was given. It adds to the others where it reads more than those weights:

    - `counted`: the effect of being among the units that have a weight, as when it counts them;
    - `sampled`: that of being in the sample, as when it reads `design_weights`;
    - `responding`: that of responding, for a unit that stays in the sample, as when it reads `batch.responded`.

    The last two are no effects. They are the variances from answering items, given that the unit responded, and
    from being drawn as a donor.
    `gain_over(column, alternatives)` is what a unit's value adds to the estimates, beyond their average.
    """

    weights: Array
    gain_over: Callable[[str, Alternatives], Array]
    counted: Any = 0.0
    sampled: Any = 0.0
    responding: Any = 0.0
    item_variance: Any = 0.0
    donor_variance: Any = 0.0

    def project(self, projections: Sequence[Projection]) -> None:
        for model, rows, fit, shares, adds in projections:
            beta = coefficients(model, rows, fit, shares, self.weights)
            for name, factors in adds.items():
                if not np.ndim(getattr(self, name)):
                    setattr(self, name, np.zeros(self.weights.shape))
                add_predictions(model, rows, factors, beta, getattr(self, name))

    def forget_weights(self) -> None:
        """For a step that reads only who has a weight."""
        self.counted, self.weights = self.counted + self.weights, np.zeros(self.weights.shape)

    def of_selection(self) -> Array:
        """Once every step has passed it back: the effect of the unit's being drawn."""
        return _added(self.weights, self.counted, self.sampled)

    def of_response(self) -> Array:
        """And that of a respondent's responding."""
        return _added(self.weights, self.counted, self.responding)


def _added(first: Array, *others: Any) -> Array:
    return sum((each for each in others if np.ndim(each)), first)


def by_column(weights: Array) -> Array:
    """One set of weights, shape (replicates, 1, n), as a column to multiply an influence by."""
    return weights[:, 0, :, None]
