"""Cluster samples in one stage or more. A stage is any element design, applied to a frame of clusters."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, cast

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, model_validator

from simstudy.core.arrays import Array
from simstudy.core.component import Count, NonNegative, as_list
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few
from simstudy.core.frame import Frame
from simstudy.core.limits import MOST_UNITS
from simstudy.core.markers import Marker
from simstudy.core.targets import build, shipped_class, spec_of
from simstudy.designs.at_once import AtOnce, at_once, is_plain
from simstudy.designs.base import Design, check_design
from simstudy.designs.cluster_frame import cluster_frame
from simstudy.designs.parts import Parts, explicit
from simstudy.designs.pps import PpsDesign
from simstudy.designs.sharing import by_label
from simstudy.designs.srswor import Srswor
from simstudy.designs.subsampling import Subsampling, has_equal_chances, subsampling
from simstudy.designs.unrestricted import Bernoulli, Census, Srswr
from simstudy.samples.batch import Batch
from simstudy.samples.streams import Streams


def _stage(value: Any, *, first: bool) -> Design:
    """A design, its name, or its keys. Clusters are drawn in plain proportion unless a power is given."""
    if isinstance(value, str):
        value = shipped_class(value, "simstudy.designs", Design)()
    elif isinstance(value, dict):
        value = build({"_target_": "simstudy.designs.Srswor", **value}, Design)
    if not isinstance(value, Design) or not value.drawn_in_advance:
        raise ValueError("should be a single-phase design")
    if first and isinstance(value, Cluster):
        raise ValueError("should be an element design. For three stages, make design.second a cluster design")
    if not first and value.random_n:
        raise ValueError("should draw a fixed number, so that no cluster is left empty")
    plain = first and isinstance(value, PpsDesign) and "power" not in value.model_fields_set
    return value.replace(power=1.0) if plain else value


First = Annotated[Design, BeforeValidator(partial(_stage, first=True)), PlainSerializer(spec_of)]
Second = Annotated[Design, BeforeValidator(partial(_stage, first=False)), PlainSerializer(spec_of)]


class Cluster(Design, stream_name="Cluster"):
    """n of the clusters in the column `cluster`, drawn by `first`, with all their units.

    A cluster's size measure is its number of units, or its total of `measure`. Each draw costs `cluster_cost`.
    `lonely_moves_sample` gives the samples of a run folder before format 4, which depended on a stage's `lonely`.
    """

    usual_estimators: ClassVar[str] = "basic"
    draws_what: ClassVar[str] = "clusters"
    inner_keys: ClassVar[tuple[str, ...]] = ("first",)
    analysis_only: ClassVar[frozenset[str]] = frozenset({"cluster_cost", "lonely_moves_sample"})

    cluster: Annotated[str | tuple[str, ...], Marker.BRACKETED_NAME]
    first: First = Srswor()
    measure: str | None = None
    cluster_cost: NonNegative | None = None
    lonely_moves_sample: bool = False

    @model_validator(mode="before")
    @classmethod
    def _stages_share_the_spread(cls, values: Any) -> Any:
        if not (isinstance(values, dict) and values.get("spread") and "spread" in cls.general_keys):
            return values
        for key in (key for key in cls.inner_keys if key in values):
            stage = _stage(values[key], first=key == "first")
            if stage.spreads_sample and not stage.spread:
                values = values | {key: stage.replace(spread=values["spread"])}
        return values

    def inner_keys_that_move_no_sample(self) -> frozenset[str]:
        return super().inner_keys_that_move_no_sample() - ({"lonely"} if self.lonely_moves_sample else set())

    def idle_arguments(self) -> set[str]:
        """The size measure counts only for unequal chances, and for sharing n among strata by size or spread."""
        has_equal_first_stage = type(self.first) in (Srswor, Srswr, Bernoulli, Census) and not self.first.by
        allocates_by_it = self.by and not self.sizes and self.allocation not in ("proportional", "equal", "root")
        return {"measure"} if has_equal_first_stage and not allocates_by_it else set()

    def _subsampling(self, clusters: Parts) -> Subsampling:
        return subsampling(Census(), 0, clusters)

    def _within(self, frame: Frame) -> Subsampling:
        return frame.memo((self.stream_key, "within"), lambda: self._subsampling(Parts.of(frame, self.cluster)))

    def sampling_units(self, frame: Frame) -> Frame:
        spread = self.first.general("spread") or ()
        key = ("clusters", self.cluster, self.measure, *spread)
        return frame.memo(key, lambda: cluster_frame(Parts.of(frame, self.cluster), self.measure, spread))

    def first_stage(self, frame: Frame) -> tuple[Design, Frame, Array]:
        return self.first.whole, self.sampling_units(frame), Parts.of(frame, self.cluster).codes

    def size_of_units(self, frame: Frame) -> Array:
        return self.sampling_units(frame).x

    def fixed_n(self) -> int | None:
        return super().fixed_n() or self.first.fixed_n()

    def with_replacement(self) -> bool:
        return self.first.with_replacement()

    def check(self, frame: Frame, n: int) -> None:
        clusters = self.sampling_units(frame)
        if isinstance(self.first, PpsDesign) and (clusters.x <= 0).any():
            names = first_few(np.array(Parts.of(frame, self.cluster).labels)[clusters.x <= 0])
            raise NotApplicableError(f"design.measure={self.measure}: its total is not above zero in cluster {names}.")
        check_design(self.first.whole, clusters, n)
        if (units := n * self._within(frame).width) > MOST_UNITS and self.repeats_units():
            raise SimstudyError(f"n={n}: its samples would have about {units:,} units, and may have {MOST_UNITS:,}.")

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        return self.expand(frame, self.first.draw_in_full(self.sampling_units(frame), n, streams), streams)[0]

    def expand(self, frame: Frame, chosen: Batch, streams: Streams) -> tuple[Batch, Array]:
        """The units from a batch of clusters, and each one's place in that batch, counted row by row."""
        return self._expanded(self._within(frame), chosen, streams)

    def _expanded(self, subsampling: Subsampling, chosen: Batch, streams: Streams) -> tuple[Batch, Array]:
        frame, (within, slots) = subsampling.clusters.whole, subsampling.draw(chosen, streams.branches(0))
        places = slots + chosen.units.shape[1] * np.arange(len(chosen))[:, None]

        def by_unit(values: Array) -> Array:
            if values.shape[1:] == (1,):
                return values
            by_draw = np.broadcast_to(values, chosen.units.shape + values.shape[2:]).reshape(-1, *values.shape[2:])
            return by_draw.take(places, axis=0)

        stages = []
        for stage in (explicit(stage, chosen) for stage in chosen.stages):
            stages.append(
                stage.replace(**{"cluster": slots} | {key: by_unit(each) for key, each in stage.arrays().items()})
            )
        costs = [chosen.cost, within.cost, None if self.cluster_cost is None else self.cluster_cost * chosen.sizes]
        costs = [each for each in costs if each is not None]
        failures = [each for each in (chosen.failed, within.failed) if each is not None]
        batch = Batch(
            frame,
            within.units,
            by_unit(chosen.pi) * within.pi,
            sizes=within.sizes,
            stages=[*stages, *within.stages],
            failed=np.any(failures, axis=0) if failures else None,
            cost=np.sum(np.array(costs), axis=0) if costs else None,
        )
        return batch, places

    def closed_form_variance(self, frame: Frame, n: int) -> float | None:
        """The first stage's, and each cluster's own over its π."""
        clusters, first = self.sampling_units(frame), self.first.whole
        between = first.closed_form_variance(clusters, n)
        pi = None if between is None else first.probabilities(clusters, n)
        within = None if pi is None else self._within(frame).variances()
        return None if between is None or pi is None or within is None else between + float(np.sum(within / pi))

    def in_words(self, frame: Frame, n: int) -> str:
        first = self.first.whole.in_words(self.sampling_units(frame), n)
        return f"taking clusters of {' and '.join(as_list(self.cluster))} by {first}"

    def notes(self, frame: Frame, n: int) -> list[str]:
        return self.first.whole.notes(self.sampling_units(frame), n)

    def sample_width(self, frame: Frame, n: int) -> int:
        return self._within(frame).width * n

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return self.first.whole.replicate_cost(self.sampling_units(frame), n) + n * self._within(frame).cost


class TwoStage(Cluster, stream_name="TwoStage"):
    """Clusters as in `Cluster`, then `take` units from each by `second`, or all of a smaller cluster.

    With `by`, `take` may go by the stratum's label.
    """

    inner_keys: ClassVar[tuple[str, ...]] = ("first", "second")

    take: Count | dict[str, Count]
    second: Second = Srswor()

    def in_strata(self, labels: Sequence[str]) -> list[Design]:
        if isinstance(self.take, int):
            return super().in_strata(labels)
        return [self.replace(take=take) for take in by_label("design.take", self.take, labels)]

    def _subsampling(self, clusters: Parts) -> Subsampling:
        if not isinstance(self.take, int):
            raise SimstudyError("design.take goes by label only in the strata of design.by.")
        if self.second.general("sizes"):
            raise SimstudyError("design.second.sizes cannot suit every cluster. Use design.second.allocation.")
        second = self.second
        if (
            type(second) in (Cluster, TwoStage)
            and second.whole is second
            and has_equal_chances(cast(Cluster, second).first)
        ):
            return _Subclusters(second, self.take, clusters)
        return subsampling(second, self.take, clusters)

    def in_words(self, frame: Frame, n: int) -> str:
        takes = sorted(set(self.take.values())) if isinstance(self.take, dict) else [self.take]
        most = f"{takes[0]} to {takes[-1]}" if takes[1:] else f"up to {takes[0]}"
        in_first = int(self.replace(take=takes[0])._within(frame).takes[0])
        second = self.second.whole.in_words(Parts.of(frame, self.cluster).frame(0), in_first)
        return f"{super().in_words(frame, n)}, then {most} {self.second.draws_what} from each by {second}"


class _Subclusters(Subsampling):
    """A cluster design with equal chances as a second stage. All its clusters are drawn from one frame."""

    def _counts(self) -> Array:
        inner, frame = cast(Cluster, self.design), self.clusters.whole
        self._everywhere = inner.replace(cluster=(*as_list(self.clusters.columns), *as_list(inner.cluster)))
        self._groups = Parts.of(self._everywhere.sampling_units(frame), self.clusters.columns)
        return self._groups.sizes

    def _check(self) -> float:
        self._everywhere.check(self.clusters.whole, 1)
        self._first = subsampling(self._everywhere.first, int(self.takes.max()), self._groups)
        return 0.0

    def draw(self, chosen: Batch, streams: Streams) -> tuple[Batch, Array]:
        subclusters, slots = self._first.draw(chosen, streams)
        batch, places = self._everywhere.expand(self.clusters.whole, subclusters, streams)
        return self.design.finished(batch), slots.take(places)


class ClustersAtOnce:
    """A cluster design in many strata. As an `AtOnce`, but its units are places in the whole frame."""

    def __init__(self, design: Cluster, first: AtOnce, strata: Parts) -> None:
        codes = np.empty(strata.whole.size, np.int64)
        labels: list[str] = []
        for h, frame in enumerate(strata.frames()):
            clusters = Parts.of(frame, design.cluster)
            codes[strata.members(h)] = len(labels) + clusters.codes
            labels += clusters.labels
        self._design, self._first = design, first
        self._within = design._subsampling(Parts(strata.whole, codes, labels))

    @staticmethod
    def of(design: Design, strata: Parts, takes: Array) -> "ClustersAtOnce | None":
        """None unless all strata have one design of at most two stages, whose first has a kernel for this."""
        if type(design) not in (Cluster, TwoStage):
            return None
        design = cast(Cluster, design)
        if isinstance(design, TwoStage) and (isinstance(design.second, Cluster) or not isinstance(design.take, int)):
            return None
        frames = [design.sampling_units(each) for each in strata.frames()]
        first = at_once(design.first, frames, takes) if is_plain(design.first) else None
        return ClustersAtOnce(design, first, strata) if first else None

    def draw(self, whole: Frame, parts: Array, streams: Streams) -> Batch:
        chosen = self._design.first.finished(self._first.draw(whole, parts, streams))
        return self._design._expanded(self._within, chosen, streams)[0]
