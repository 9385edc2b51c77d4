"""Stevens and Olsen's GRTS design, from "Spatially Balanced Sampling of Natural Resources".

The map is cut into quarters, and those again, and each four are put in a random order. The units then lie along a line,
each with a length of π, and a systematic sample is taken from that.
"""

from typing import NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.random import State, branch, shuffle, state_of, uniform_for
from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import NotApplicableError, SimstudyError
from simstudy.core.frame import Frame
from simstudy.designs.spatial.base import SpatialDesign
from simstudy.designs.spatial.space import coordinates_of
from simstudy.samples.streams import Streams

_LEVELS = 30


class _Line(NamedTuple):
    """The units that are left to chance, by their `addresses`, which have two bits for each level of quarters.

    `ends` are their lengths added up. They are whole numbers, with `step` for a π of 1, so that rounding cannot lose a
    point. `draws` points are taken.
    """

    order: Array
    addresses: Array
    ends: Array
    step: int
    draws: int


class Grts(SpatialDesign, stream_name="Grts"):
    """Generalised random-tessellation stratified sampling, on one or two coordinates."""

    def check(self, frame: Frame, n: int) -> None:
        if len(self.spread) > 2:
            raise NotApplicableError("design=grts takes two columns in design.spread. local_pivotal takes any number.")
        super().check(frame, n)

    def _prepare(self, frame: Frame, n: int, power: float) -> tuple[Array, _Line | None]:
        pi, units = self._uncertain(frame, n, power)
        if not (draws := n - frame.size + len(units)):
            return pi, None
        addresses, step = _addresses(coordinates_of(frame, self.spread)[units]), 1 << (61 - draws.bit_length())
        order = np.argsort(addresses, kind="stable")
        ends = np.append(0, np.cumsum((pi[order] * step).astype(np.int64)))
        return pi, _Line(order, addresses[order], ends, step, draws)

    def _select(self, states: Array, rows: Array, pi: Array, prepared: _Line | None, positions: Array) -> None:
        if prepared:
            _draw(states, rows, prepared, prepared.step * np.arange(prepared.draws), positions)

    def reserves(self, frame: Frame, n: int, streams: Streams, count: int) -> Array:
        """So many further units for the first stream's sample, in their order of release.

        They lie halfway between the sample's points on the line, then at the quarters, and so on. Each round goes in
        reverse hierarchical order from a random place. So any first part is spread, and raises every π alike.
        """
        pi, line = self._own(frame, n)
        if line is None:
            return np.empty(0, np.int64)
        parts = 1 << (-(-count // line.draws)).bit_length()
        if (largest := pi[line.order].max()) > 1 / parts:
            raise SimstudyError(
                f"reserve: a unit with a chance of {largest:.2f} could be both in the sample and in that reserve. "
                f"No chance may lie between 1/{parts} and 1. Lower design.power or n, or draw a larger sample at once."
            )
        turn = int(streams.branches(-1).uniforms(np.zeros((1, 1)))[0, 0] * line.draws)
        places = (_reverse_hierarchical(line.draws) + turn) % line.draws
        offsets = (line.step // parts * _reverse_hierarchical(parts)[1:, None] + line.step * places).ravel()[:count]
        positions = np.empty((1, count), np.int64)
        _draw(streams.states, np.zeros(1, np.int64), line, frozen(offsets, np.int64), positions)
        return self._sorted(frame, np.array([self.power]))[0][positions[0]]

    def replicate_cost(self, frame: Frame, n: int) -> float:
        return 1.0 * n


def _addresses(points: Array) -> Array:
    """The cells are square."""
    corner, addresses = points.min(axis=0), np.zeros(len(points), np.int64)
    cells = ((points - corner) / ((points.max(axis=0) - corner).max() or 1) * (2**_LEVELS - 1)).astype(np.int64)
    for level in range(_LEVELS):
        for axis in range(points.shape[1]):
            addresses |= (cells[:, axis] >> level & 1) << (2 * level + axis)
    return addresses


def _reverse_hierarchical(count: int) -> Array:
    """0 to count - 1, by their binary digits read backwards, so that any first few are far apart."""
    numbers = np.arange(count)
    return np.lexsort([numbers >> digit & 1 for digit in range(count.bit_length(), -1, -1)])


@inner
def _in_random_order(state: State, ends: Array, edges: Array, order: Array, point: int) -> tuple[int, int]:
    """The part in which the point lies when they are shuffled, and its distance into that part."""
    shuffle(state, order)
    for part in order:
        length = ends[edges[part + 1]] - ends[edges[part]]
        if point < length:
            return part, point
        point -= length
    return order[-1], 0


@kernel
def _draw(states: Array, rows: Array, line: _Line, offsets: Array, positions: Array) -> None:
    """Each point finds its own way down. A cell's order depends on the stream and the cell alone, so they all agree.

    A cell is known by its first unit and its level, which is under 63. That number is for units at one point.
    """
    edges, order, each_unit = np.empty(5, np.int64), np.empty(4, np.int64), np.arange(len(line.ends))
    # The lengths were rounded down, so the start must leave room for the last point.
    room = min(line.step, line.ends[-1] - (line.draws - 1) * line.step)
    for r in rows:
        state = state_of(states, r)
        start = np.int64(uniform_for(state, 0) * room)
        for k in range(len(offsets)):
            point, first, last, level = (start + offsets[k]) % line.ends[-1], 0, len(line.order), _LEVELS
            while line.addresses[first] != line.addresses[last - 1]:
                level -= 1
                cell, edges[0], edges[4] = line.addresses[first] >> (2 * level + 2) << 2, first, last
                for quarter in range(1, 4):
                    edges[quarter] = first + np.searchsorted(
                        line.addresses[first:last], (cell + quarter) << (2 * level)
                    )
                part, point = _in_random_order(branch(state, 64 * first + level), line.ends, edges, order, point)
                first, last = edges[part], edges[part + 1]
            if last - first > 1:
                repeated = np.empty(last - first, np.int64)
                first += _in_random_order(
                    branch(state, 64 * first + 63), line.ends, each_unit[first:], repeated, point
                )[0]
            positions[r, k] = line.order[first]
