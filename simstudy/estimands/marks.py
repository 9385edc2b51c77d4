"""What an estimate is made under, and the marks on those that theory does not vouch for."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from simstudy.estimands.base import Estimand
from simstudy.samples.listing import Listing

# With a larger share sampled, a variance with no finite population correction is over 10% too large.
LARGE_FRACTION = 0.09


class Mark(NamedTuple):
    """A caveat that stands beside a figure. `reason` is a sentence or two for the study's notes.

    A variance is `invalid` if it can be far off either way, `approximate` if it is the usual makeshift for a design
    that has no exact one, and `conservative` if it errs on the large side. `biased` is said of the estimate: its
    variance may be right while its intervals miss.
    """

    kind: Literal["invalid", "approximate", "conservative", "biased"]
    reason: str


@dataclass(frozen=True)
class Circumstances:
    """Those of one estimate. `estimator` is a label, and `in_domain` says that it is of a domain of `estimand.by`.

    `selection` is the first stage's, and `fraction` the mean chance of its draws that were left to chance, which is
    0 with replacement. `share_of_units` is the units' mean π.
    `largest_weight` is in units of the mean design weight. `unseen_gain` and `misses_units`
    are the design's, and `lonely_remedies` those that it has had to use. `has_few_hits` is said of inverse sampling.
    With `for_a_model`, the true value is a parameter that many populations share.

    `samples` has the same facts of each further sample, by its name. `completes_list` says that every unit is on that
    sample's list or on the main one's. `misreported` are the columns whose answers need not be true.
    `with_shared_errors` are those in which groups other than the first stage's clusters err together.
    """

    frame: Listing
    estimator: str
    estimand: Estimand
    variable: str
    in_domain: bool = False

    selection: str = "high_entropy"
    fraction: float = 0.0
    share_of_units: float = 0.0
    has_certain_units: bool = False
    largest_weight: float = 1.0
    least_weight: float = 1.0
    unseen_gain: str = ""
    misses_units: bool = False
    has_strata_of_two: bool = False
    draws_in_a_stratum: float = float("inf")
    is_spread: bool = False
    has_few_hits: bool = False
    has_fpc: bool = True
    has_ultimate_clusters: bool = False
    lonely_remedies: frozenset[str] = frozenset()
    for_a_model: bool = False
    is_pooled: bool = False
    # Whether units are drawn one by one and alike, in one stratum and one phase.
    is_simple: bool = False

    is_volunteer: bool = False
    parent: str | None = None
    has_incomplete_list: bool = False
    completes_list: bool = False
    samples: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    misreported: frozenset[str] = frozenset()
    with_shared_errors: frozenset[str] = frozenset()

    has_unit_nonresponse: bool = False
    has_uneven_response: bool = False
    items_with_nonresponse: frozenset[str] = frozenset()
    items_with_uneven_response: frozenset[str] = frozenset()

    has_steps: bool = False
    imputations: int = 1
    # Whether a step jumps as the weights change, and whether one draws at random.
    has_rough_step: bool = False
    has_random_step: bool = False
    # Whether the first step fills in for the units that did not respond at all.
    imputes_units: bool = False
    # Whether a step divides by chances that it fits against another sample.
    has_pseudo_weights: bool = False
    # For a change between waves: the kind of their `Overlap`, and whether some draws are hardly ever in both.
    overlap: str | None = None
    has_draws_apart: bool = False
    # Whether it draws on earlier waves, and whether a unit's chance of responding does.
    is_composite: bool = False
    has_attrition: bool = False

    def of_sample(self, name: str) -> "Circumstances":
        return self if name not in self.samples else dataclasses.replace(self, **self.samples[name])

    def with_samples(self, names: Sequence[str]) -> list["Circumstances"]:
        """These, those of the named samples, and those of any sample that one of them was drawn from."""
        found, seen, waiting = [self], set[str](), [*names, self.parent]
        while waiting:
            if (name := waiting.pop()) and name in self.samples and name not in seen:
                seen.add(name)
                found.append(self.of_sample(name))
                waiting.append(found[-1].parent)
        return found

    def is_unanswered_by_some(self, *names: str) -> bool:
        return any(self.frame.name_of(name) in self.items_with_nonresponse for name in names)

    def has_gaps_to_fill(self) -> bool:
        variables = (self.variable, *self.estimand.other_variables(self.frame))
        return self.is_unanswered_by_some(*variables) or (self.has_unit_nonresponse and self.imputes_units)
