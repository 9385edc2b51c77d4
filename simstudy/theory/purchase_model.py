"""Zaino's model of purchases, and the variances that it gives a brand's share.

Each variance is for one consumer: divide by n, and multiply by 1 - n/N.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from simstudy.core.component import NonNegative, Positive, Settings, Share

Fraction = Annotated[float, Field(ge=0, le=1)]


class PurchaseModel(Settings):
    """Poisson purchases over a period of `length`, at rates with mean `rate` and variance `rate_variance`.

    A purchase has mean `purchase_size` and variance `purchase_size_variance`. A consumer picks the brand
    with a chance whose mean is `share`. Its variance is `loyalty_variance`, or else the fraction `loyalty`
    of the most that it can be, share (1 - share): 1 is all-or-nothing loyalty.
    """

    share: Share = 0.2
    rate: Positive = 4.0
    rate_variance: NonNegative = 16.0
    length: Positive = 1.0
    purchase_size: Positive = 1.0
    purchase_size_variance: NonNegative = 0.0
    loyalty: Fraction = 1.0
    loyalty_variance: NonNegative | None = None

    @model_validator(mode="after")
    def _loyalty_is_possible(self) -> Self:
        most = self.share * (1 - self.share)
        if self.loyalty_variance is not None and self.loyalty_variance > most * (1 + 1e-12):
            raise ValueError(
                f"{self.prefix}loyalty_variance={self.loyalty_variance}: must not exceed "
                f"share (1 - share) = {most:g}, the variance of all-or-nothing loyalty."
            )
        return self

    @property
    def loyalty_fraction(self) -> float:
        if self.loyalty_variance is None:
            return self.loyalty
        return min(1.0, self.loyalty_variance / (self.share * (1 - self.share)))

    @property
    def _chance_factor(self) -> float:
        """μ_n t (σ_s² + μ_s²) / μ_x², which falls as the period lengthens."""
        return (1 + self.purchase_size_variance / self.purchase_size**2) / (self.rate * self.length)

    @property
    def _loyalty_factor(self) -> float:
        """μ_s² t² (σ_λ² + μ_n²) / μ_x², which does not."""
        return 1 + self.rate_variance / self.rate**2

    @property
    def purchases_cv(self) -> float:
        """The CV of a consumer's purchases, from the appendix's equation 6."""
        return (self._chance_factor + self._loyalty_factor - 1) ** 0.5

    def share_variance(self) -> float:
        """The appendix's equation 4."""
        return binomial(self.share) * (self._chance_factor + self._loyalty_factor * self.loyalty_fraction)

    def change_variance(self, share2: float, loyalty_change_variance: float = 0.0) -> float:
        """For the change to `share2`. Section 5 takes var(p2 - p1) to be zero."""
        chance = self._chance_factor * (binomial(self.share) + binomial(share2))
        return chance + self._loyalty_factor * loyalty_change_variance


def binomial(share: float) -> float:
    return share * (1 - share)


def bound(share: float, cv: float) -> float:
    """Equation 4."""
    return binomial(share) * (1 + cv * cv)
