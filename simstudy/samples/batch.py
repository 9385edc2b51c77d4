"""The samples of many replicates, as a design hands them to the rest of the chain."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.frame import Frame
from simstudy.core.memo import Memo
from simstudy.samples.gathering import gather
from simstudy.samples.stages import Nesting, Stage, degrees_of_freedom, nest
from simstudy.samples.streams import Streams, streams_for
from simstudy.samples.variance import variance_of_sums
from simstudy.samples.wide_variance import suits_wide, wide_variance


class Batch:
    """The samples of consecutive replicates.

    `units` holds row positions in the frame and `pi` their inclusion probabilities, both of shape
    (replicates, n). With replacement, a unit stands once for each draw and `pi` is its expected number of
    draws. Where `sizes` differ, a row is filled up with any valid units, which get no weight. `stages` says
    how the units were selected, and `responded` which of them did.

    `failed` marks the replicates whose draw gave up; their rows must still hold valid units. `cost` is each
    replicate's cost. `given` holds what the strategy found, with a value for each replicate.
    `answered` says who answered each item that has nonresponse, `chances` are the true chances of responding,
    and `unseen` names the columns that are known only where they were answered.
    `shared_columns` are those that the scenario's estimators have asked to share.
    """

    def __init__(
        self,
        frame: Frame,
        units: Any,
        pi: Any,
        *,
        failed: Array | None = None,
        cost: Array | None = None,
        sizes: Any = None,
        stages: Sequence[Stage] = (Stage(),),
        responded: Array | None = None,
    ) -> None:
        self.frame = frame
        self.units = frozen(units, np.int64)
        self.varies = sizes is not None
        self.sizes = frozen(sizes if self.varies else np.full(len(self.units), self.units.shape[-1]), np.int64)
        self.pi = frozen(np.where(self.present, pi, np.inf) if self.varies else np.broadcast_to(pi, self.units.shape))
        self.failed, self.cost, self.stages, self.responded = failed, cost, tuple(stages), responded
        self.given: Mapping[str, Array] = {}
        self.shared_columns: tuple[str, ...] = ()
        self.answered: Mapping[str, Array] = {}
        self.chances: Array | None = None
        self.unseen: frozenset[str] = frozenset()
        self.own_y: Array | None = None
        self.stream_source: Callable[[str], Streams] = partial(streams_for, start=0, stop=len(self.units))
        self.memo = Memo()

    def __len__(self) -> int:
        return len(self.units)

    @property
    def present(self) -> Array:
        """Which places hold a sampled unit, shape (replicates, n)."""
        return np.arange(self.units.shape[1]) < self.sizes[:, None]

    @property
    def x(self) -> Array:
        return self.column("x")

    @property
    def y(self) -> Array:
        return self.column("y")

    def column(self, name: str) -> Array:
        """A column of the frame for the sampled units, shape (replicates, n). What was not observed is NaN."""

        def compute() -> Array:
            values = gather(self.frame, name, self.units)
            seen = self.observed(name) if self.unseen and self.frame.name_of(name) in self.unseen else None
            if seen is not None:
                values = np.where(seen, values, np.where(self.present, np.nan, 0) if self.varies else np.nan)
            return frozen(values)

        return self.own_y if name == "y" and self.own_y is not None else self.memo(("column", name), compute)

    def observed(self, name: str) -> Array | None:
        """Who responded and answered this item, or None if everyone did."""
        item = self.answered.get(self.frame.name_of(name)) if self.answered and self.frame.has(name) else None
        return self.responded if item is None else item

    def with_y(self, values: Array) -> Self:
        """The same samples with another study variable, of shape (replicates, n)."""
        changed = self.replace(own_y=frozen(values))
        changed.memo["nestings"] = self.nestings()
        return changed

    def streams(self, purpose: str) -> Streams:
        """Random streams for a purpose of your own. They move no sample."""
        return self.stream_source(purpose)

    def nestings(self) -> list[Nesting]:
        return self.memo("nestings", lambda: nest(self.stages, self.sizes, self.pi, self.frame.size))

    def degrees_of_freedom(self) -> Array:
        return self.memo("freedom", lambda: degrees_of_freedom(self.stages, self.nestings()))

    def variance(self, z: Array, *, residuals: bool = False) -> Array:
        """The design's estimate of the variance of each row's sum of z, where z is like y / pi.

        Say `residuals=True` if z comes from regression residuals, which some designs do not centre again.
        """
        if np.shape(z) != self.units.shape:
            raise ValueError(f"z must have the batch's shape {self.units.shape}, not {np.shape(z)}")
        return self.variances(np.asarray(z)[:, None], residuals=residuals)[:, 0]

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        """As `variance` for k sums at once: shape (replicates, k), for z of shape (replicates, k, n)."""
        return variance_of_sums(self.stages, self.nestings(), frozen(z), residuals)

    def variances_by_column(self, z: Array) -> Array:
        """As `variances`, for z of shape (replicates, n, k). That is faster when k is large."""
        if type(self) is Batch and suits_wide(self.stages, z.shape[2]):
            return wide_variance(self.stages, self.nestings(), z)
        return self.variances(z.transpose(0, 2, 1))

    def earlier_phases(self) -> dict[str, Array]:
        """The units of each earlier phase, by a title."""
        return {}

    def replace(self, *, same_values: bool = False, **changes: Any) -> Self:
        """A copy with other attributes. With `same_values` it shares what has been computed from the sample."""
        changed = copy.copy(self)
        vars(changed).update(changes, memo=self.memo if same_values else Memo())
        return changed

    def take(self, rows: Array, least_width: int = 0) -> Self:
        """These replicates, in arrays no wider than they need."""
        sizes = self.sizes[rows]
        width = max(int(sizes.max()), least_width)
        by_unit = {key: getattr(self, key) for key in ("responded", "chances", "own_y")}

        def cut(values: Array) -> Array:
            return values[rows if len(values) > 1 else np.zeros(1, np.int64), :width]

        return self.replace(
            units=frozen(self.units[rows, :width], np.int64),
            pi=frozen(self.pi[rows, :width]),
            sizes=frozen(sizes, np.int64),
            stages=tuple(stage.replace(**{k: cut(v) for k, v in stage.arrays().items()}) for stage in self.stages),
            **{key: values[rows, :width] for key, values in by_unit.items() if values is not None},
            answered={name: values[rows, :width] for name, values in self.answered.items()},
            stream_source=lambda purpose: Streams(frozen(self.streams(purpose).states[rows], np.uint64)),
            failed=None if self.failed is None else np.asarray(self.failed)[rows],
            cost=None if self.cost is None else np.asarray(self.cost)[rows],
            given={name: values[rows] for name, values in self.given.items()},
        )

    def by_size(self, least_width: int = 0) -> Iterator[tuple[Array, Self]]:
        """The replicates of one size at a time, with no padding, and their places in this batch."""
        if (self.sizes == self.units.shape[1]).all():
            yield np.arange(len(self)), self
            return
        for size in np.unique(self.sizes):
            rows = np.flatnonzero(self.sizes == size)
            yield rows, self.take(rows, least_width)

    def respondents(self, variable: str = "y") -> "Batch":
        """The units for which the variable was observed, with their design weights."""
        seen = self.observed(variable)
        return (
            self
            if seen is None
            else self.memo(("respondents", variable), lambda: Subsample(self.replace(), seen & self.present))
        )


class Subsample(Batch):
    """Some units of a sample. Its variance is the whole sample's, with zero for the others, as for a domain."""

    def __init__(self, whole: Batch, kept: Array) -> None:
        self.whole, self.places = whole, np.argsort(~kept, axis=1, kind="stable")
        units, pi = (np.take_along_axis(values, self.places, 1) for values in (whole.units, whole.pi))
        super().__init__(whole.frame, units, pi, failed=whole.failed, cost=whole.cost, sizes=kept.sum(axis=1))
        self.given, self.shared_columns = whole.given, whole.shared_columns
        self.unseen, self.stream_source = whole.unseen, whole.stream_source
        self.answered = {name: np.take_along_axis(each, self.places, 1) for name, each in whole.answered.items()}

    def column(self, name: str) -> Array:
        return self.memo(("kept", name), lambda: frozen(np.where(self.present, super(Subsample, self).column(name), 0)))

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        spread = np.zeros((*z.shape[:2], self.whole.units.shape[1]))
        np.put_along_axis(spread, self.places[:, None], np.where(self.present[:, None], z, 0), 2)
        return self.whole.variances(spread, residuals=residuals)

    def take(self, rows: Array, least_width: int = 0) -> Self:
        part = super().take(rows, least_width)
        return part.replace(whole=self.whole.take(rows), places=self.places[rows, : part.units.shape[1]])
