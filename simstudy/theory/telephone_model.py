"""Casady and Lepkowski's formulas, in one form for every design.

A design splits the frame into parts. In each it dials numbers at random, and from the bank of each
household found it takes k households in all; k = 1 is simple dialling. Costs are in units of c0, the
cost of an unproductive number.
"""

import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import Numbers, Settings

BANK = 100
# From b banks a stratum's households are estimated, which inflates its variance by about 1 / (b - 2).
ENOUGH_BANKS = 20
Scheme = Literal["simple", "stratified", "truncated", "mitofsky_waksberg", "mixed"]
CostRatio = Annotated[float, Field(ge=1)]


class Part(NamedTuple):
    """Strata `first` to `last` - 1. Over m first-stage dials, the variance is variance / m."""

    first: int
    last: int
    k: float
    hit_rate: float
    empty: float
    variance: float
    cost: float


class TelephoneFrame(Settings):
    """Strata of 100-banks, with the residual stratum last.

    `shares` are the strata's shares of all numbers (P), `hit_rates` the shares that are households (h) and
    `empty` the shares of banks with none (t). `means` and `sds` are those of y, and `rho` is its
    correlation within a bank.
    """

    shares: Numbers
    hit_rates: Numbers
    empty: Numbers = ()
    means: Numbers = ()
    sds: Numbers = ()
    rho: Annotated[float, Field(ge=0, lt=1)] = 0.05

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        def fail(key: str, rule: str) -> None:
            raise ValueError(f"{self.prefix}{key}={list(getattr(self, key))}: {rule}.")

        for key in ("hit_rates", "empty", "means", "sds"):
            if len(getattr(self, key)) != len(self.shares) and (getattr(self, key) or key == "hit_rates"):
                fail(key, f"give one value for each of the {len(self.shares)} strata")
        # Shares rounded to two places are each off by up to 0.005.
        if abs(sum(self.shares) - 1) > 0.005 * len(self.shares) + 1e-12 or not self.shares:
            fail("shares", f"must add up to 1, not {sum(self.shares):g}")
        for key in ("shares", "hit_rates", "sds"):
            if any(value <= 0 for value in getattr(self, key)):
                fail(key, "each must be above zero")
        if any(not 0 <= t < 1 for t in self.empty):
            fail("empty", "each must be at least 0 and under 1")
        for i, (h, t) in enumerate(zip(self.hit_rates, self.empty_shares, strict=True)):
            if h > 1 - t + 1e-12:
                fail("hit_rates", f"stratum {i + 1}'s is above 1 - empty = {1 - t:g}, its share of live banks")
        return self

    def _filled(self, values: tuple[float, ...], default: float) -> Array:
        return np.array(values or [default] * len(self.shares))

    @property
    def _frame_shares(self) -> Array:
        return np.array(self.shares) / sum(self.shares)

    @property
    def empty_shares(self) -> Array:
        return self._filled(self.empty, 0.0)

    @property
    def household_shares(self) -> Array:
        """The strata's shares of the households."""
        households = self._frame_shares * self.hit_rates
        return households / households.sum()

    @property
    def _mu(self) -> Array:
        return self._filled(self.means, 10.0)

    @property
    def _sigma(self) -> Array:
        return self._filled(self.sds, 1.0)

    def parts(self, scheme: Scheme, cost_ratio: float, *, whole: bool = True) -> list[Part]:
        count = len(self.shares)
        if scheme == "truncated" and count == 1:
            raise ValueError("truncation needs two strata or more")
        scope = count - (scheme == "truncated")
        pooled = scheme in ("simple", "mitofsky_waksberg")
        spans = [(0, count)] if pooled else [(i, i + 1) for i in range(scope)]
        two_stage = scheme in ("mitofsky_waksberg", "mixed")
        return [self._part(*span, scope, cost_ratio, two_stage, whole) for span in spans]

    def _part(self, first: int, last: int, scope: int, cost_ratio: float, two_stage: bool, whole: bool) -> Part:
        inside = slice(first, last)
        p, z = self._frame_shares[inside], self.household_shares[inside]
        h, t = np.average(self.hit_rates[inside], weights=p), np.average(self.empty_shares[inside], weights=p)
        mean = np.average(self._mu[inside], weights=z)
        within = np.average(self._sigma[inside] ** 2, weights=z)
        between = np.average((self._mu[inside] - mean) ** 2, weights=z)
        offset = mean - np.average(self._mu[:scope], weights=self.household_shares[:scope])
        # A bank's mean has variance shared + own / k; equation 2.1's λ term joins the shared part.
        shared, own = self.rho * within + between + (1 - h) * offset**2, (1 - self.rho) * within
        per_household = 1 + (cost_ratio - 1) * h - t
        weight = (z.sum() / self.household_shares[:scope].sum()) ** 2 / h

        def part(k: float) -> Part:
            return Part(first, last, k, h, t, weight * (shared + own / k), k * per_household + t)

        if not two_stage:
            return part(1)
        # A bank cannot give more households than it has.
        most = max(1.0, math.floor(BANK * h / (1 - t)))
        best = min(max(math.sqrt(own * t / (shared * per_household)), 1.0), most) if shared else most
        sizes = {math.floor(best), math.ceil(best)} if whole else {best}
        return min(map(part, sorted(sizes)), key=lambda each: each.variance * each.cost)

    def reduction(self, scheme: Scheme, cost_ratio: float, *, whole: bool = True) -> float:
        """Equations 2.5, 2.7, 2.8 and 3.2: the cut in variance times cost against simple dialling."""
        parts, simple = self.parts(scheme, cost_ratio, whole=whole), self.parts("simple", cost_ratio)
        return 1 - _variance_times_cost(parts) / _variance_times_cost(simple)

    def truncation(self) -> tuple[float, float]:
        """The share of households out of scope, and equation 3.1's bias."""
        lost = float(self.household_shares[-1])
        return lost, lost * float(self.household_shares @ (self._mu - self._mu[-1])) / (1 - lost)


def _variance_times_cost(parts: list[Part]) -> float:
    return sum(math.sqrt(part.variance * part.cost) for part in parts) ** 2


def first_stage_dials(parts: list[Part], *, budget: float | None = None, variance: float = 1.0) -> Array:
    """Equation 2.4, scaled to an expected cost or else to a variance."""
    product = _variance_times_cost(parts)
    cost = product / variance if budget is None else budget
    return np.array([math.sqrt(part.variance / part.cost) for part in parts]) * cost / math.sqrt(product)
