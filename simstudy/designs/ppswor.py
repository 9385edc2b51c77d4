"""Systematic pps selection, from a shuffled frame or a sorted one."""

from functools import partial

import numpy as np

from simstudy.arrays import Array
from simstudy.batch import Batch
from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.random import State, below, state_of, uniform
from simstudy.compiled.variance import paired, pooled
from simstudy.designs.pps import PpsDesign, fill_lengths, fill_probabilities, finish_sample
from simstudy.frame import Frame
from simstudy.streams import Streams


class Ppswor(PpsDesign):
    """Hartley and Rao's design: systematic pps from the frame in random order."""

    def _draw_with(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        return self._run(_draw, frame, n, streams, powers, True)._with_rule(pooled)


class Systematic(PpsDesign):
    """Systematic pps from the frame sorted by x. Its variance estimator pairs neighbours."""

    def _draw_with(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        batch = self._run(_draw, frame, n, streams, powers, False)
        return batch._with_rule(partial(paired, own_correction=True))


@inner
def _select(
    state: State, lengths: Array, pool: Array, step: int, room: int, shuffled: bool, out: Array
) -> None:
    """One pass both shuffles and selects: it takes a random unit of those left, and lays its length down."""
    rest = pool.shape[0]
    for i in range(rest):
        pool[i] = i
    u, state = uniform(state)
    ahead = min(np.int64(u * room), room - 1)
    found = 0
    for left in range(rest, 0, -1):
        unit = np.uint32(rest - left)
        if shuffled:
            j, state = below(state, left)
            unit = pool[np.uint64(j)]
            pool[np.uint64(j)] = pool[np.uint64(left - 1)]
        ahead -= lengths[unit]
        if ahead < 0:
            out[found] = unit
            found += 1
            if found == out.shape[0]:
                return
            ahead += step


@kernel
def _draw(
    states: Array, logs: Array, size: int, powers: Array, positions: Array, out: Array, shuffled: bool
) -> None:
    n = positions.shape[1]
    pi = np.empty(logs.shape)
    lengths = np.empty(size, np.int64)
    pool = np.empty(size, np.uint32)
    rest = m = bits = room = 0
    for r in range(positions.shape[0]):
        if r == 0 or powers[r] != powers[r - 1]:
            rest = fill_probabilities(logs, size, powers[r], n, pi)
            m = n - size + rest
            bits, room = fill_lengths(pi, rest, m, lengths)
        if m:
            _select(state_of(states, r), lengths, pool[:rest], 1 << bits, room, shuffled, positions[r, :m])
        finish_sample(pi, size, m, positions[r], out[r])
