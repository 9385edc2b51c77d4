"""A generated frame of telephone numbers."""

from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.component import Count
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.limits import MOST_UNITS, at_most
from simstudy.populations.base import Population
from simstudy.theory.telephone_model import BANK, TelephoneFrame


class Banks(NamedTuple):
    """`edges` has the first number of each stratum. A bank's first `households` numbers are households."""

    model: TelephoneFrame
    edges: list[int]
    households: Array


class Telephone(Population, TelephoneFrame):
    """`banks` 100-banks in strata. A unit is a number: x is 1 for a household, and y is 0 for any other.

    Each stratum has its hit rate, empty banks, mean and variance exactly, but for rounding.
    """

    prefix: ClassVar[str] = "population."

    banks: Annotated[Count, at_most(MOST_UNITS // BANK)] = 10_000

    def usual_estimators(self) -> str:
        return "household_mean"

    def build(self, rng: np.random.Generator) -> Frame:
        edges = np.round(np.cumsum([0, *self._frame_shares]) * self.banks).astype(np.int64)
        households, y = np.zeros(self.banks, np.uint8), []
        for i, banks in enumerate(np.diff(edges)):
            live = round(banks * (1 - self.empty_shares[i]))
            count = min(round(banks * BANK * self.hit_rates[i]), live * BANK)
            if live < 2 or count < live:
                raise SimstudyError(
                    f"population.banks={self.banks}: stratum {i + 1} would have {live} live banks and {count} "
                    "households. It needs two live banks or more, with a household in each."
                )
            sizes = 1 + rng.multivariate_hypergeometric([BANK - 1] * live, count - live)
            households[edges[i] : edges[i] + live] = sizes
            shared = _standardised(np.repeat(rng.standard_normal(live), sizes))
            mixed = self.rho**0.5 * shared + (1 - self.rho) ** 0.5 * rng.standard_normal(count)
            y.append(self._mu[i] + self._sigma[i] * _standardised(mixed))
        x = (np.arange(BANK) < households[:, None]).ravel()
        values = np.zeros(len(x))
        values[x] = np.concatenate(y)
        return Frame({"x": x, "y": values}, model=Banks(self, (edges * BANK).tolist(), frozen(households, np.uint8)))


def _standardised(values: Array) -> Array:
    return (values - values.mean()) / values.std()
