"""Systematic pps selection, from a shuffled frame or a sorted one."""

from functools import partial

import numpy as np

from simstudy.arrays import Array
from simstudy.batch import Batch
from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.random import State, below_both, state_of, uniform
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
def _lay(unit: np.uint32, lengths: Array, step: int, ahead: int, found: int, out: Array) -> tuple[int, int]:
    """Lay a unit's length down, and select it if it covers the next point, which is `ahead`."""
    ahead -= lengths[unit]
    if ahead < 0 and found < out.shape[0]:
        out[found] = unit
        return ahead + step, found + 1
    return ahead, found


@inner
def _select(state: State, lengths: Array, pool: Array, step: int, room: int, shuffled: bool, out: Array) -> None:
    """One pass both shuffles and selects: it lays down a random unit of those left, two at a time."""
    rest = pool.shape[0]
    u, state = uniform(state)
    ahead, found = min(np.int64(u * room), room - 1), 0
    if not shuffled:
        for i in range(rest):
            ahead, found = _lay(np.uint32(i), lengths, step, ahead, found, out)
        return
    for i in range(rest):
        pool[i] = i
    for left in range(rest, 1, -2):
        j, k, state = below_both(state, left, left - 1)
        first, pool[j] = pool[j], pool[np.uint64(left - 1)]
        second, pool[k] = pool[k], pool[np.uint64(left - 2)]
        ahead, found = _lay(first, lengths, step, ahead, found, out)
        ahead, found = _lay(second, lengths, step, ahead, found, out)
    if rest % 2:
        _lay(pool[0], lengths, step, ahead, found, out)


@kernel
def _draw(states: Array, logs: Array, size: int, powers: Array, positions: Array, out: Array, shuffled: bool) -> None:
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
