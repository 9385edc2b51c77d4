"""The samples of many replicates, as a design hands them to the rest of the chain."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.frame import Frame
from simstudy.core.memo import Memo
from simstudy.samples.stages import Nesting, Stage, nest
from simstudy.samples.variance import variance_of_sums


class Batch:
    """The samples of consecutive replicates.

    `units` holds row positions in the frame and `pi` their inclusion probabilities, both of shape
    (replicates, n). With replacement, a unit stands once for each draw and `pi` is its expected number of
    draws. Where `sizes` differ, a row is filled up with any valid units, which get no weight. `stages` says
    how the units were selected, and `responded` which of them did.

    `failed` marks the replicates whose draw gave up; their rows must still hold valid units. `cost` is each
    replicate's cost. `given` holds what the strategy found, with a value for each replicate.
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
        """A column of the frame for the sampled units, shape (replicates, n)."""
        return self.memo(("column", name), lambda: frozen(self.frame.column(name).take(self.units)))

    def nestings(self) -> list[Nesting]:
        return self.memo("nestings", lambda: nest(self.stages, self.sizes, self.pi, self.frame.size))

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

    def earlier_phases(self) -> dict[str, Array]:
        """The units of each earlier phase, by a title."""
        return {}

    def replace(self, *, same_values: bool = False, **changes: Any) -> Self:
        """A copy with other attributes. With `same_values` it shares what has been computed from the sample."""
        changed = copy.copy(self)
        vars(changed).update(changes, memo=self.memo if same_values else Memo())
        return changed

    def take(self, rows: Array) -> Self:
        """These replicates, in arrays no wider than they need."""
        sizes = self.sizes[rows]
        width = int(sizes.max())

        def cut(values: Array) -> Array:
            return values[rows if len(values) > 1 else np.zeros(1, np.int64), :width]

        return self.replace(
            units=frozen(self.units[rows, :width], np.int64),
            pi=frozen(self.pi[rows, :width]),
            sizes=frozen(sizes, np.int64),
            stages=tuple(stage.replace(**{k: cut(v) for k, v in stage.arrays().items()}) for stage in self.stages),
            responded=None if self.responded is None else self.responded[rows, :width],
            failed=None if self.failed is None else np.asarray(self.failed)[rows],
            cost=None if self.cost is None else np.asarray(self.cost)[rows],
            given={name: values[rows] for name, values in self.given.items()},
        )

    def by_size(self) -> Iterator[tuple[Array, Self]]:
        """The replicates of one size at a time, with no padding, and their places in this batch."""
        if (self.sizes == self.units.shape[1]).all():
            yield np.arange(len(self)), self
            return
        for size in np.unique(self.sizes):
            rows = np.flatnonzero(self.sizes == size)
            yield rows, self.take(rows)

    def respondents(self) -> "Batch":
        """The units that responded, with their design weights."""
        return self if self.responded is None else Subsample(self, self.responded & self.present)


class Subsample(Batch):
    """Some units of a sample. Its variance is the whole sample's, with zero for the others, as for a domain."""

    def __init__(self, whole: Batch, kept: Array) -> None:
        self.whole, self.places = whole, np.argsort(~kept, axis=1, kind="stable")
        units, pi = (np.take_along_axis(values, self.places, 1) for values in (whole.units, whole.pi))
        super().__init__(whole.frame, units, pi, failed=whole.failed, cost=whole.cost, sizes=kept.sum(axis=1))
        self.given, self.shared_columns = whole.given, whole.shared_columns

    def variances(self, z: Array, *, residuals: bool = False) -> Array:
        spread = np.zeros((*z.shape[:2], self.whole.units.shape[1]))
        np.put_along_axis(spread, self.places[:, None], np.where(self.present[:, None], z, 0), 2)
        return self.whole.variances(spread, residuals=residuals)

    def take(self, rows: Array) -> Self:
        part = super().take(rows)
        return part.replace(whole=self.whole.take(rows), places=self.places[rows, : part.units.shape[1]])
