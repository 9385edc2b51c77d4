"""Consumers who buy as in Zaino's model."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import Share
from simstudy.core.frame import Frame
from simstudy.core.limits import Size
from simstudy.populations.base import Population
from simstudy.theory.purchase_model import Fraction, PurchaseModel, binomial


class Consumers(Population, PurchaseModel):
    """x is a consumer's purchases and y those of the brand. Rates and sizes are gamma, loyalty is beta.

    With `periods=2`, x2 and y2 are a second period at the same rates. Before it, the fraction `switching`
    of consumers draws its loyalty again, with the mean that brings the share to `share2`.
    """

    prefix: ClassVar[str] = "population."
    shown_arguments: ClassVar[tuple[str, ...]] = ("loyalty",)

    size: Size = 200_000
    periods: Literal[1, 2] = 1
    share2: Share | None = None
    switching: Fraction = 0.1

    @model_validator(mode="after")
    def _change_is_possible(self) -> Self:
        change = self.second_share - self.share
        if not -self.switching * self.share <= change <= self.switching * (1 - self.share):
            raise ValueError(
                f"population.share2={self.share2}: too far from the share of {self.share} when only "
                f"population.switching={self.switching} of consumers change their loyalty."
            )
        return self

    def idle_arguments(self) -> set[str]:
        inert = set() if self.loyalty_variance is None else {"loyalty"}
        return inert if self.periods == 2 else inert | {"share2", "switching"}

    def usual_estimators(self) -> str:
        return "brand_share" if self.periods == 1 else "brand_share_change"

    @property
    def second_share(self) -> float:
        return self.share2 or self.share

    @property
    def _switchers_share(self) -> float:
        return self.share + (self.second_share - self.share) / self.switching if self.switching else self.share

    def loyalty_change_variance(self) -> float:
        """var(p2 - p1)."""
        jump = self._switchers_share - self.share
        spread = self.loyalty_fraction * (binomial(self.share) + binomial(self._switchers_share))
        return self.switching * (spread + jump**2) - (self.switching * jump) ** 2

    def build(self, rng: np.random.Generator) -> Frame:
        rates = _gamma_sum(rng, np.ones(self.size), self.rate, self.rate_variance)
        chances = self._chances(rng, self.share)
        x, y = self._purchases(rng, rates, chances)
        columns = {"x": x, "y": y}
        if self.periods == 2:
            switches = rng.random(self.size) < self.switching
            chances = np.where(switches, self._chances(rng, self._switchers_share), chances)
            columns["x2"], columns["y2"] = self._purchases(rng, rates, chances)
        return Frame(columns)

    def _chances(self, rng: np.random.Generator, mean: float) -> Array:
        if self.loyalty_fraction == 0 or not 0 < mean < 1:
            return np.full(self.size, min(max(mean, 0.0), 1.0))
        if self.loyalty_fraction > 1 - 1e-9:
            return (rng.random(self.size) < mean).astype(np.float64)
        concentration = 1 / self.loyalty_fraction - 1
        return rng.beta(mean * concentration, (1 - mean) * concentration, self.size)

    def _purchases(self, rng: np.random.Generator, rates: Array, chances: Array) -> tuple[Array, Array]:
        occasions = rng.poisson(rates * self.length)
        ours = rng.binomial(occasions, chances)
        brand, other = (
            _gamma_sum(rng, count, self.purchase_size, self.purchase_size_variance)
            for count in (ours, occasions - ours)
        )
        return brand + other, brand


def _gamma_sum(rng: np.random.Generator, count: Array, mean: float, variance: float) -> Array:
    """The sum of `count` independent gamma variables."""
    return rng.gamma(count * mean * mean / variance, variance / mean) if variance else count * mean
