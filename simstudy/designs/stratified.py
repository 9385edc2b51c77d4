"""Stratified simple random sampling."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.component import Count, LabelColumns
from simstudy.core.errors import NotApplicableError, first_few
from simstudy.core.frame import Frame
from simstudy.core.labels import natural_key
from simstudy.core.markers import Marker
from simstudy.designs.base import Costs, Design, Stratum
from simstudy.designs.sharing import notes_on_strata, scores_of, share_out, strata_in_words
from simstudy.designs.srswor import Srswor, draw_within
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams
from simstudy.theory import boundaries
from simstudy.theory.allocation import Allocation, stratum_sds, variance_of_mean
from simstudy.theory.optimal import Optimum, optimal

Method = Literal["optimal", "moving_average", "cum_root_f", "geometric", "equal_total"]


@dataclass(frozen=True)
class Strata:
    """`codes` has each unit's stratum, and `order` the units stratum by stratum."""

    codes: Array
    order: Array
    labels: list[str]
    sizes: Array
    sds: Array
    scores: Array
    sample_sizes: Array
    optimum: Optimum | None


class Stratified(Design, stream_name="Stratified"):
    """srswor within strata: those of the column `by`, or `strata` strata that `method` cuts on `column`.

    `allocation` is `neyman` (on `column`), `proportional`, `equal`, `root`, or `cost` with one of `costs` for each
    stratum. `classes` is the number of classes for `cum_root_f`.
    """

    shown_arguments: ClassVar[tuple[str, ...]] = ("method", "strata", "allocation")

    method: Method = "optimal"
    strata: Count = 5
    allocation: Allocation = "neyman"
    column: str = "x"
    by: Annotated[LabelColumns, Marker.OUTER_BRACKETED_NAME] = None
    costs: Costs = ()
    classes: Count | None = None

    @property
    def stratified(self) -> Design:
        """It makes its own strata."""
        return self

    def idle_arguments(self) -> set[str]:
        if self.plan:
            return {"method", "strata", "allocation", "column", "by", "costs", "classes"}
        inert = set() if self.allocation == "cost" else {"costs"}
        if self.sizes:
            inert = {"allocation", "costs"}
        if self.by:
            return inert | {"method", "strata", "classes"}
        return inert if self.method == "cum_root_f" else inert | {"classes"}

    def check(self, frame: Frame, n: int) -> None:
        self.stratify(frame, n)

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        strata = self.stratify(frame, n)
        units = strata.order.take(draw_within(streams, strata.sizes, strata.sample_sizes))
        pi = np.repeat(strata.sample_sizes / strata.sizes, strata.sample_sizes)
        if self.by and not self.planned and self.lonely == "collapse":
            in_natural_order = np.argsort(frame.classes(self.by)[0][units[0]], kind="stable")
            units, pi = units[:, in_natural_order], pi[in_natural_order]
        return Batch(frame, units, pi, stages=[Stage(stratum=strata.codes[units[0]])])

    def separate_strata(self, frame: Frame, n: int) -> list[Stratum]:
        strata = self.stratify(frame, n)
        members = np.split(strata.order, np.cumsum(strata.sizes)[:-1])
        parts = zip(members, strata.sample_sizes.tolist(), strata.labels, strict=True)
        separate = [Stratum(Srswor(), frame.take(own), own, size, label) for own, size, label in parts]
        return sorted(separate, key=lambda stratum: natural_key(stratum.label))

    def closed_form_variance(self, frame: Frame, n: int) -> float:
        strata = self.stratify(frame, n)
        sds = stratum_sds(frame.y, strata.codes, strata.sizes)
        return frame.size**2 * variance_of_mean(strata.sizes, sds, strata.sample_sizes)

    def probabilities(self, frame: Frame, n: int) -> Array:
        strata = self.stratify(frame, n)
        return (strata.sample_sizes / strata.sizes)[strata.codes]

    def in_words(self, frame: Frame, n: int) -> str:
        cut = strata_in_words(self) or f"{frame.name_of(self.column)}, cut by method={self.method}"
        return f"srswor within the {len(self.stratify(frame, n).sizes):,} strata of {cut}"

    def stratum_labels(self, frame: Frame, n: int, batch: Batch) -> Array:
        strata = self.stratify(frame, n)
        return np.array(strata.labels)[strata.codes[batch.units[0]]]

    def notes(self, frame: Frame, n: int) -> list[str]:
        return notes_on_strata(self, frame, self.stratify(frame, n).labels) if self.by or self.planned else []

    def stratify(self, frame: Frame, n: int) -> Strata:
        return frame.memo((self.stream_key, n), lambda: self.cut_and_allocate(frame, n))

    def cut_and_allocate(self, frame: Frame, n: int) -> Strata:
        optimum = None
        if self.planned:
            codes, labels = self.planned.codes(frame), self.planned.labels
            order = np.argsort(codes, kind="stable")
        elif self.by:
            # Released seeds depend on the order in which `labels` gives one column's strata.
            codes, labels = frame.labels(self.by) if isinstance(self.by, str) else frame.groups(self.by)
            order = np.argsort(codes, kind="stable")
        else:
            x = frame.column(self.column)
            order = frame.memo(("order", self.column), lambda: np.argsort(x, kind="stable"))
            cuts, optimum = self._cuts(x[order], n)
            codes = np.empty(frame.size, np.int32)
            codes[order] = np.repeat(np.arange(self.strata), np.diff([0, *cuts, frame.size]))
            labels = [str(h + 1) for h in range(self.strata)]
        sizes = np.bincount(codes, minlength=len(labels))
        if not sizes.all():
            raise NotApplicableError(
                f"method={self.method} leaves stratum {first_few(np.flatnonzero(sizes == 0) + 1)} of "
                f"{self.strata} empty: two boundaries fall between the same two values. Ask for fewer strata"
                + (", more classes," if self.method == "cum_root_f" else "")
                + " or use method=optimal."
            )
        needs_x = not self.planned and (not self.by or (self.allocation in ("neyman", "cost") and not self.sizes))
        sds = stratum_sds(frame.column(self.column), codes, sizes) if needs_x else np.ones(len(sizes))
        scores = np.ones(len(sizes))
        if not (self.sizes or self.planned):
            scores = scores_of(
                self, labels, sizes, sizes, lambda: sds, lambda: np.bincount(codes, self.size_of_units(frame)) / sizes
            )
        sample_sizes = share_out(self, n, labels, sizes, lambda: scores)
        return Strata(codes, order, labels, sizes, sds, scores, sample_sizes, optimum)

    def _cuts(self, x: Array, n: int) -> tuple[Array, Optimum | None]:
        distinct = np.count_nonzero(np.diff(x)) + 1
        if self.strata > distinct:
            raise NotApplicableError(
                f"strata={self.strata}: the column has only {distinct} distinct values, and tied values are "
                "never split. Ask for fewer strata."
            )
        if self.method == "optimal":
            optimum = optimal(x, self.strata, n, proportional=self.allocation == "proportional")
            return optimum.cuts, optimum if self.allocation == "neyman" else optimum._replace(bound=None)
        if self.method == "cum_root_f":
            return boundaries.cum_root_f(x, self.strata, self.classes), None
        return getattr(boundaries, self.method)(x, self.strata), None
