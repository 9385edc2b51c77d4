"""Designs whose draws are independent: with replacement, Poisson's, and the census."""

from typing import ClassVar

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.compiled.lanes import exp
from simstudy.compiled.random import below, first_above, state_of, uniform
from simstudy.core.arrays import Array, frozen
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.designs.by_numbers import ByNumbers
from simstudy.designs.pps import PpsDesign
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams


class Census(Design, stream_name="Census"):
    """Every unit. It takes no n."""

    usual_estimators: ClassVar[str] = "basic"

    def fixed_n(self) -> int:
        return 0

    def idle_arguments(self) -> set[str]:
        return {"by", "lonely"}

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        return Batch(frame, np.broadcast_to(np.arange(frame.size), (len(streams), frame.size)), 1.0)

    def probabilities(self, frame: Frame, n: int) -> Array:
        return np.ones(frame.size)

    def closed_form_variance(self, frame: Frame, n: int) -> float:
        return 0.0


class Srswr(Design, stream_name="Srswr"):
    """Simple random sampling with replacement."""

    usual_estimators: ClassVar[str] = "basic"

    def with_replacement(self) -> bool:
        return True

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        units = np.empty((len(streams), n), np.int64)
        _draw_equal(streams.states, frame.size, units)
        return Batch(frame, units, n / frame.size, stages=[Stage("replacement")])

    def probabilities(self, frame: Frame, n: int) -> Array:
        return np.full(frame.size, n / frame.size)

    def closed_form_variance(self, frame: Frame, n: int) -> float:
        return frame.size**2 * float(np.var(frame.y)) / n


class Ppswr(PpsDesign, stream_name="Ppswr"):
    """n independent draws in proportion to size. Its `pi` is a unit's expected number of draws."""

    usual_estimators: ClassVar[str] = "basic"

    def with_replacement(self) -> bool:
        return True

    def _probabilities(self, frame: Frame, n: int, power: float) -> tuple[Array, int]:
        sizes = exp(power * self._sorted(frame, np.array([power]))[1][0, : frame.size])
        return sizes * (n / sizes.sum()), frame.size

    def _prepared(self, frame: Frame, n: int, power: float) -> tuple[Array, Array]:
        expected = self._probabilities(frame, n, power)[0]
        return expected, np.cumsum(expected)

    def draw_with_powers(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        own = frame.memo((self.stream_key, n), lambda: self._prepared(frame, n, self.power))
        positions, pi = np.empty((len(streams), n), np.int64), np.empty((len(streams), n))
        for power in np.unique(powers).tolist():
            rows = np.flatnonzero(powers == power)
            expected, cumulated = own if power == self.power else self._prepared(frame, n, power)
            _draw_unequal(streams.states, rows, cumulated, positions)
            pi[rows] = expected[positions[rows]]
        return Batch(frame, self._sorted(frame, powers)[0].take(positions), pi, stages=[Stage("replacement")])

    def closed_form_variance(self, frame: Frame, n: int) -> float:
        expected = self.probabilities(frame, n)
        return float(np.sum(expected * (frame.y / expected - frame.total("y") / n) ** 2))

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return 1 + 0.15 * n


class _Poisson(Design, ByNumbers):
    """Each unit is selected on its own, with its π."""

    usual_estimators: ClassVar[str] = "basic"
    random_n: ClassVar[bool] = True

    def draw(self, frame: Frame, n: int, streams: Streams) -> Batch:
        return self._draw(frame, self._own_pi(frame, n), streams)

    def _own_pi(self, frame: Frame, n: int) -> Array:
        return frame.memo((self.stream_key, n), lambda: np.asarray(self.probabilities(frame, n))[None])

    def selected(self, frame: Frame, n: int, numbers: Array) -> Array:
        return numbers < self._own_pi(frame, n)

    def _draw(self, frame: Frame, pi: Array, streams: Streams) -> Batch:
        """`pi` has one row, or one for each replicate."""
        pi, sizes, width = frozen(pi), np.empty(len(streams), np.int64), 0
        for _ in range(2):
            # The second pass is needed only if some sample outgrew a width that is very seldom too small.
            width = max(width, int(pi[0].sum() + 7 * np.sqrt(pi[0].sum()) + 7))
            units = np.zeros((len(streams), width), np.int64)
            _draw_each(streams.states, pi, units, sizes)
            width = max(int(sizes.max()), 1)
            if width <= units.shape[1]:
                break
        units = units[:, :width]
        return Batch(frame, units, np.take_along_axis(pi, units, 1), sizes=sizes, stages=[Stage("poisson")])

    def closed_form_variance(self, frame: Frame, n: int) -> float | None:
        pi = self.probabilities(frame, n)
        return None if pi is None else float(np.sum((1 / pi - 1) * frame.y**2))

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return 1 + 0.2 * n + 0.002 * frame.size


class Bernoulli(_Poisson, stream_name="Bernoulli"):
    """Each unit with probability n / N."""

    def probabilities(self, frame: Frame, n: int) -> Array:
        return np.full(frame.size, n / frame.size)


class Poisson(_Poisson, PpsDesign, stream_name="Poisson"):
    """Each unit with a probability in proportion to its size. n is the expected size."""

    general_keys: ClassVar[frozenset[str]] = PpsDesign.general_keys

    def draw_with_powers(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        return self._draw(
            frame, np.array([self.replace(power=power).probabilities(frame, n) for power in powers]), streams
        )


@kernel
def _draw_equal(states: Array, size: int, out: Array) -> None:
    for r in range(out.shape[0]):
        state = state_of(states, r)
        for i in range(out.shape[1]):
            out[r, i], state = below(state, size)


@kernel
def _draw_unequal(states: Array, rows: Array, cumulated: Array, out: Array) -> None:
    for r in rows:
        state = state_of(states, r)
        for i in range(out.shape[1]):
            u, state = uniform(state)
            out[r, i] = first_above(cumulated, u * cumulated[-1])


@kernel
def _draw_each(states: Array, pi: Array, units: Array, sizes: Array) -> None:
    for r in range(units.shape[0]):
        state, own, found = state_of(states, r), pi[min(r, pi.shape[0] - 1)], 0
        for i in range(own.shape[0]):
            u, state = uniform(state)
            if u < own[i]:
                if found < units.shape[1]:
                    units[r, found] = i
                found += 1
        sizes[r] = found
