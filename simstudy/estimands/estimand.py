"""What an estimand is."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator

from simstudy.core.arrays import Array
from simstudy.core.component import Component, LabelColumns, Names, Whole, as_list
from simstudy.core.markers import Marker
from simstudy.estimands.truth import Truth
from simstudy.formulas.parsing import FormulaText, Parsed, parse
from simstudy.samples.batch import Batch
from simstudy.samples.listing import Listing


@dataclass(frozen=True)
class Observed:
    """The data for one variable. `weights` has shape (replicates, sets of weights, n), and `y` broadcasts to it.

    A unit that was not observed, or is outside the domain, has the weight 0. `column` gives a further column
    like `y`. `domains` has each unit's domain, shape (replicates, n), if there are `domain_count` of them;
    it is -1 for a unit whose domain is not known.
    """

    y: Array
    weights: Array
    column: Callable[[str], Array]
    batch: Batch
    domains: Array | None = None
    domain_count: int = 0

    def each_domain(self) -> list[Callable[[], "Observed"]]:
        """The whole population, and then each domain. Their weights are made when they are called for."""

        def only(code: int) -> Observed:
            inside = np.asarray(self.domains)[:, None] == code
            return dataclasses.replace(self, weights=self.weights * inside)

        return [lambda: self, *(partial(only, code) for code in range(self.domain_count))]


class Quotient(NamedTuple):
    """Σ w y, over Σ w x if there is an x, for the whole and each domain. Arrays are as in `Observed`, with one set."""

    weights: Array
    y: Array
    x: Array | None = None
    domains: Array | None = None
    domain_count: int = 0


class Estimand(Component):
    """A statistic of the columns `of`, for the whole population and each domain of `by`.

    `each` gives a breakdown by each of its columns on its own, crossed with `by` if there is one. With the
    formula `where`, only the units for which it holds count. In a repeated survey, `change` asks for the difference
    from so many waves before. It may list several, and 0 is the level itself.

    A new one overrides `statistic`, and so has replicate variances. `truth` replaces the frame's own value. It is
    one number, or goes by term, domain or variable.
    """

    prefix: ClassVar[str] = "estimand."
    # Whether a domain with no sampled unit has the estimate 0, and not none.
    zero_if_empty: ClassVar[bool] = False
    # Whether it is smooth enough for the jackknife.
    smooth: ClassVar[bool] = True
    general_keys: ClassVar[frozenset[str]] = frozenset({"each", "where", "change"})

    of: Names = ("y",)
    by: LabelColumns = None
    each: Names = ()
    where: FormulaText | None = None
    truth: Truth | None = None
    change: Annotated[tuple[Whole, ...], BeforeValidator(as_list), Marker.ONE_LIST] = ()

    def is_smooth(self) -> bool:
        return self.smooth

    def lags(self) -> tuple[int, ...]:
        return self.general("change") or (0,)

    def parsed_where(self) -> Parsed | None:
        return None if self.general("where") is None else parse("estimand.where", self.general("where"))

    def columns_of_where(self) -> tuple[str, ...]:
        """A unit that did not answer one of them is left out."""
        formula = self.parsed_where()
        return formula.names() if formula else ()

    def scope(self) -> str | None:
        """The name of the column that a study adds for `where`, which is 1 for the units that count."""
        formula = self.parsed_where()
        return f"(where {formula.text})" if formula else None

    def in_scope(self, batch: Batch) -> Array:
        """The sampled units that are known to count, shape (replicates, n)."""
        scope = self.scope()
        inside = batch.present & (batch.column(scope) != 0) if scope else batch.present
        for name in self.columns_of_where():
            inside = inside & batch.reported(name) if batch.frame.name_of(name) in batch.unseen else inside
        return inside

    def coded_as_in(self, frame: Listing) -> Self:
        """The same estimand, with the meaning that its parts have on this frame kept for other frames."""
        return self

    def by_each_breakdown(self) -> list["Estimand"]:
        """The same statistic, with each of its breakdowns as `by`."""
        crossed = [tuple(dict.fromkeys([*as_list(self.by or ()), name])) for name in self.general("each") or ()]
        return [self.replace(by=by, each=()) for by in crossed] or [self]

    @abstractmethod
    def statistic(self, data: Observed) -> Array:
        """Shape (replicates, sets), or with a last axis for each of `parts`."""

    def influence(self, data: Observed, estimate: Array) -> Array | None:
        """The derivative by each unit's weight, shape (replicates, n) or with a last axis for each of `parts`.

        It gives the linearised variance. `data` has one set of weights, and `estimate` shape (replicates, parts).
        """
        return None

    def parts(self, frame: Listing) -> list[dict[str, Any]]:
        """The keys of each number that the statistic gives, such as a quantile's p."""
        return [{}]

    def other_variables(self, frame: Listing) -> tuple[str, ...]:
        """Further study variables, which `data.column` gives as observed or imputed."""
        return ()

    def uses(self, frame: Listing) -> tuple[str, ...]:
        """Columns that it reads from the frame itself. A unit that did not answer one of them is left out."""
        return ()

    def share_of_total(self, units: int) -> float | None:
        """If it is a fixed multiple of a total over this many units, that multiple."""
        return None

    def is_total(self) -> bool:
        return self.share_of_total(1) is not None and not self.needs_domain_sizes()

    def needs_domain_sizes(self) -> bool:
        """Whether that multiple depends on the number of units."""
        return self.share_of_total(1) != self.share_of_total(2)

    def failures(self, data: Observed) -> dict[str, Array]:
        """Why a statistic can be NaN: yes or no for each replicate, by the name of the cause."""
        return {}

    def in_domains(self, data: Observed) -> Array:
        """Shape (replicates, sets, 1 + domains, parts). Override it only to be faster."""
        found = [np.asarray(self.statistic(each()), float) for each in data.each_domain()]
        if found[0].shape[:2] != data.weights.shape[:2]:
            raise ValueError(
                f"the statistic of {self.label} must have shape {data.weights.shape[:2]}, not {found[0].shape}"
            )
        return np.stack([np.atleast_3d(each) for each in found], axis=2)

    def expand_influence(self, data: Observed, estimates: Array, out: Array) -> None:
        """Fill `out`, zeros of shape (replicates, n, 1 + domains, parts), with weight times influence."""
        for d, each in enumerate(data.each_domain()):
            own = each()
            found = self.influence(own, estimates[:, d])
            weights = own.weights[:, 0, :, None]
            out[:, :, d] = np.nan if found is None else np.where(weights != 0, weights * np.atleast_3d(found), 0)

    def _quotient(self, data: Observed) -> "Quotient | None":
        """If that is all that it is. Many domains and the jackknife then have fast paths."""
        return None

    def from_linear_variance(self, data: Observed, estimates: Array, variances: Array) -> Array:
        """The variances of the estimates, from those of the sums of `influence`."""
        return variances

    def model_variances(self, data: Observed, estimates: Array) -> Array | None:
        """What a program that knows of no design would print, if that is not the variance of independent draws."""
        return None

    def woodruff_interval(
        self, data: Observed, estimates: Array, variances: Array, critical: Array
    ) -> tuple[Array, Array] | None:
        """A quantile's own interval, from the variances of the sums of `influence`.

        `critical` has shape (replicates, 1 + domains), and the others an axis of parts too.
        """
        return None

    def can_be_proportion(self) -> bool:
        """Whether it is a proportion when its variable is 0 or 1."""
        return False

    def is_linear_in_values(self) -> bool:
        """Whether a unit's influence is linear in its values, so that an imputed mean does as well as a draw."""
        return False

    def is_linearisable(self) -> bool:
        return (
            type(self).influence is not Estimand.influence
            or type(self).expand_influence is not Estimand.expand_influence
        )
