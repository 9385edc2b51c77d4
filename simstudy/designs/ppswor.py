"""Systematic pps selection, from a shuffled frame or a sorted one."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from simstudy.compiled.jit import inner, kernel
from simstudy.compiled.prefetch import prefetch
from simstudy.compiled.random import State, below, below_both, state_of, uniform, word
from simstudy.core.arrays import Array
from simstudy.core.component import Names
from simstudy.core.frame import Frame
from simstudy.core.markers import Marker
from simstudy.designs.pps import PpsDesign, fill_lengths, fill_probabilities, finish_sample
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Selection, Stage
from simstudy.samples.streams import Streams

# Shuffling a larger frame would wait on memory at every step. Up to this size, a place fits in 16 bits.
MOST_SHUFFLED = 50_000


class Ppswor(PpsDesign, stream_name="Ppswor"):
    """Hartley and Rao's design: systematic pps from the frame in random order."""

    def draw_with_powers(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        draw = _draw_shuffled if frame.size <= MOST_SHUFFLED else _draw_by_buckets
        return self._run(draw, frame, n, streams, powers, stages=[Stage("pooled")])


class Systematic(PpsDesign, stream_name="Systematic"):
    """Systematic pps from the frame sorted by x, or by the columns `order`. Its variance estimator pairs neighbours."""

    general_keys = PpsDesign.general_keys | {"order"}

    order: Annotated[Names, Marker.ONE_LIST] = ()

    def check(self, frame: Frame, n: int) -> None:
        super().check(frame, n)
        self._listed(frame)

    def _listed(self, frame: Frame) -> Array:
        """Each unit's place in the list. Ties keep the frame's order."""
        names = self.general("order") or ()
        keys = (_sort_key(frame, name) for name in reversed(names))
        return frame.memo(("listed", names), lambda: np.argsort(np.lexsort(list(keys))) if names else np.empty(0))

    def in_words(self, frame: Frame, n: int) -> str:
        order = " and ".join(self.general("order") or ())
        return super().in_words(frame, n) + (f", in the order of {order}" if order else "")

    def draw_with_powers(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        listed = self._positions(frame, powers)
        return self._run(_draw_listed, frame, n, streams, powers, listed, stages=[Stage("neighbours")])

    def _positions(self, frame: Frame, powers: Array) -> Array:
        """The positions in the frame sorted by x, in the order of selection."""
        if not self.general("order"):
            return np.arange(frame.size)
        by_size = self._sorted(frame, powers)[0]
        key = ("listed positions", self.order, self.measure, bool(powers.any()))
        return frame.memo(key, lambda: np.argsort(self._listed(frame)[by_size]))


class _Lines(NamedTuple):
    """The lines of many parts. Part k has the places from edges[k], and the others have a value for each part or place.

    `units` and `pi` are in order of x, and `rest` of them are not certain. `lengths` are in the order of selection,
    and `listed` has their positions in the order of x. `steps` and `room` are those of `fill_lengths`.
    """

    edges: Array
    takes: Array
    rest: Array
    steps: Array
    room: Array
    units: Array
    pi: Array
    listed: Array
    lengths: Array


class SystematicInParts:
    """Either design, with the line of each of many parts laid out once."""

    def __init__(self, design: PpsDesign, frames: Sequence[Frame], takes: Array) -> None:
        self._is_shuffled, powers = isinstance(design, Ppswor), np.array([design.power])
        self.selection: Selection = "high_entropy" if self._is_shuffled else "neighbours"
        pi, rest = zip(
            *(design._probabilities(*each, design.power) for each in zip(frames, takes.tolist(), strict=True)),
            strict=True,
        )
        listed = [
            design._positions(each, powers) if isinstance(design, Systematic) else np.arange(each.size)
            for each in frames
        ]
        edges = np.cumsum([0, *(each.size for each in frames)])
        self._lines = _Lines(
            edges,
            takes=np.array(takes, np.int64),
            rest=np.array(rest),
            steps=np.zeros(len(frames), np.int64),
            room=np.zeros(len(frames), np.int64),
            units=np.concatenate([design._sorted(each, powers)[0] for each in frames]),
            pi=np.concatenate(pi),
            listed=np.concatenate(listed),
            lengths=np.zeros(edges[-1], np.int64),
        )
        _lay_out(self._lines)

    def select(self, states: Array, parts: Array, places: Array, pi: Array) -> None:
        pool = np.empty(MOST_SHUFFLED, np.uint16)
        _draw_in_parts(states, parts, self._lines, self._is_shuffled, pool, places, pi)


def _sort_key(frame: Frame, name: str) -> Array:
    """Numbers by their value, and labels in their natural order."""
    codes, labels = frame.groups(name)
    try:
        return np.array(labels, float)[codes]
    except ValueError:
        return frame.column(name) if frame.is_numeric(name) else codes


@inner
def _lay(unit: np.uint32, lengths: Array, step: int, ahead: int, found: int, out: Array) -> tuple[int, int]:
    """Lay a unit's length down, and select it if it covers the next point, which is `ahead`."""
    ahead -= lengths[unit]
    if ahead < 0 and found < out.shape[0]:
        out[found] = unit
        return ahead + step, found + 1
    return ahead, found


@inner
def _select_in_order(lengths: Array, step: int, ahead: int, out: Array) -> None:
    found = 0
    for i in range(lengths.shape[0]):
        ahead, found = _lay(np.uint32(i), lengths, step, ahead, found, out)


@inner
def _select_shuffled(state: State, lengths: Array, pool: Array, step: int, ahead: int, out: Array) -> None:
    """One pass both shuffles and selects: it lays down a random unit of those left, two at a time."""
    rest, found = pool.shape[0], 0
    for i in range(rest):
        pool[i] = i
    for left in range(rest, 1, -2):
        j, k, state = below_both(state, left, left - 1)
        first, pool[j] = pool[j], pool[np.uint64(left - 1)]
        second, pool[k] = pool[k], pool[np.uint64(left - 2)]
        # Most pairs cover no point, and pass with one test.
        if ahead >= lengths[first] + lengths[second]:
            ahead -= lengths[first] + lengths[second]
        else:
            ahead, found = _lay(first, lengths, step, ahead, found, out)
            ahead, found = _lay(second, lengths, step, ahead, found, out)
    if rest % 2:
        _lay(pool[0], lengths, step, ahead, found, out)


@inner
def _drop(unit: int, bucket: np.uint64, lengths: Array, sums: Array, heads: Array, links: Array) -> None:
    """Put a unit at the head of a bucket's list."""
    at = np.uint64(unit)
    sums[bucket] += lengths[at]
    links[at], heads[bucket] = heads[bucket], unit


@inner
def _scatter(state: State, lengths: Array, sums: Array, heads: Array, links: Array) -> State:
    """Drop each unit into a random bucket. The number of buckets is a power of two, up to 2^16."""
    rest, mask = links.shape[0], np.uint64(sums.shape[0] - 1)
    for bucket in range(sums.shape[0]):
        sums[bucket], heads[bucket] = 0, -1
    for i in range(0, rest - 3, 4):
        bits, state = word(state)
        for k in range(4):
            _drop(i + k, (bits >> np.uint64(16 * k)) & mask, lengths, sums, heads, links)
    for i in range(rest - rest % 4, rest):
        bits, state = word(state)
        _drop(i, bits & mask, lengths, sums, heads, links)
    return state


@inner
def _select_by_buckets(
    state: State,
    lengths: Array,
    sums: Array,
    heads: Array,
    links: Array,
    pool: Array,
    step: int,
    ahead: int,
    out: Array,
) -> None:
    """Random buckets, each in random order, are a random order of the frame.

    A bucket that holds no point is passed by its total length, so only a few units are ever shuffled.
    """
    state, found = _scatter(state, lengths, sums, heads, links), 0
    for bucket in range(sums.shape[0]):
        length = sums[bucket]
        if ahead < length:
            left, unit = 0, heads[bucket]
            while unit >= 0:
                pool[left], unit = unit, links[np.uint64(unit)]
                left += 1
            while left and ahead < length:
                j, state = below(state, left)
                left -= 1
                picked, pool[j] = pool[j], pool[left]
                length -= lengths[picked]
                ahead, found = _lay(picked, lengths, step, ahead, found, out)
        ahead -= length


@inner
def _start(state: State, room: int) -> tuple[int, State]:
    """How far ahead the first point lies."""
    u, state = uniform(state)
    return min(int(u * room), room - 1), state


@kernel
def _draw_shuffled(
    states: Array, rows: Array, logs: Array, size: int, powers: Array, positions: Array, out: Array
) -> None:
    n = positions.shape[1]
    pi, lengths, pool = np.empty(logs.shape), np.empty(size, np.int64), np.empty(size, np.uint16)
    rest = m = bits = room = 0
    power = np.nan
    for r in rows:
        if powers[r] != power:
            power = powers[r]
            rest = fill_probabilities(logs, size, power, n, pi)
            m = n - size + rest
            bits, room = fill_lengths(pi, rest, m, lengths)
        if m:
            ahead, state = _start(state_of(states, r), room)
            _select_shuffled(state, lengths, pool[:rest], 1 << bits, ahead, positions[r, :m])
        finish_sample(pi, size, m, positions[r], out[r])


@kernel
def _draw_by_buckets(
    states: Array, rows: Array, logs: Array, size: int, powers: Array, positions: Array, out: Array
) -> None:
    n = positions.shape[1]
    # More buckets take longer to pass, and leave fewer units to shuffle.
    buckets = 1
    while buckets < 1 << 16 and 2 * buckets * buckets <= n * size:
        buckets *= 2
    pi, lengths = np.empty(logs.shape), np.empty(size, np.int64)
    sums, heads = np.empty(buckets, np.int64), np.empty(buckets, np.int32)
    links, pool = np.empty(size, np.int32), np.empty(size, np.uint32)
    rest = m = bits = room = 0
    power = np.nan
    for r in rows:
        if powers[r] != power:
            power = powers[r]
            rest = fill_probabilities(logs, size, power, n, pi)
            m = n - size + rest
            bits, room = fill_lengths(pi, rest, m, lengths)
        if m:
            ahead, state = _start(state_of(states, r), room)
            _select_by_buckets(state, lengths, sums, heads, links[:rest], pool, 1 << bits, ahead, positions[r, :m])
        finish_sample(pi, size, m, positions[r], out[r])


@kernel
def _draw_listed(
    states: Array, rows: Array, logs: Array, size: int, powers: Array, positions: Array, out: Array, listed: Array
) -> None:
    """`listed` has the positions in the order of selection. A certainty unit has no length there."""
    n = positions.shape[1]
    pi, by_size, lengths = np.empty(logs.shape), np.empty(size, np.int64), np.empty(size, np.int64)
    m = bits = room = 0
    power = np.nan
    for r in rows:
        if powers[r] != power:
            power = powers[r]
            rest = fill_probabilities(logs, size, power, n, pi)
            m = n - size + rest
            bits, room = fill_lengths(pi, rest, m, by_size)
            for i in range(size):
                lengths[i] = by_size[listed[i]] if listed[i] < rest else 0
        if m:
            _select_in_order(lengths, 1 << bits, _start(state_of(states, r), room)[0], positions[r, :m])
        for i in range(m):
            positions[r, i] = listed[positions[r, i]]
        finish_sample(pi, size, m, positions[r], out[r])


@kernel
def _lay_out(lines: _Lines) -> None:
    for k in range(lines.takes.shape[0]):
        first, size, rest = lines.edges[k], lines.edges[k + 1] - lines.edges[k], lines.rest[k]
        by_size = np.zeros(size, np.int64)
        pi = lines.pi[first : first + size].reshape(1, size)
        bits, lines.room[k] = fill_lengths(pi, rest, lines.takes[k] - size + rest, by_size)
        lines.steps[k] = 1 << bits
        for i in range(first, first + size):
            lines.lengths[i] = by_size[lines.listed[i]]


@kernel
def _draw_in_parts(
    states: Array, parts: Array, lines: _Lines, is_shuffled: bool, pool: Array, places: Array, pi: Array
) -> None:
    for j in range(parts.shape[0]):
        coming = parts[min(j + 2, parts.shape[0] - 1)]
        for i in range(lines.edges[coming], min(lines.edges[coming + 1], lines.edges[coming] + 64), 8):
            prefetch(lines.lengths, i)
        k = parts[j]
        first, size, n, rest = lines.edges[k], lines.edges[k + 1] - lines.edges[k], lines.takes[k], lines.rest[k]
        m, lengths = n - size + rest, lines.lengths[first : first + size]
        ahead, state = _start(state_of(states, j), lines.room[k])
        if m and is_shuffled:
            _select_shuffled(state, lengths, pool[:rest], lines.steps[k], ahead, places[j, :m])
        elif m:
            _select_in_order(lengths, lines.steps[k], ahead, places[j, :m])
        for i in range(m, n):
            places[j, i] = size - n + i
    # Each look-up waits for memory. In a loop of their own, they wait together.
    for j in range(parts.shape[0]):
        k = parts[j]
        first, uncertain = lines.edges[k], lines.takes[k] - (lines.edges[k + 1] - lines.edges[k]) + lines.rest[k]
        for i in range(lines.takes[k]):
            position = first + (places[j, i] if is_shuffled or i >= uncertain else lines.listed[first + places[j, i]])
            places[j, i], pi[j, i] = lines.units[position], lines.pi[position]
