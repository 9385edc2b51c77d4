"""Doty-Humphrey's SFC64 generator inside kernels. It gives the same words as NumPy's `SFC64`.

A state is a tuple of four words, which stays in registers. Each function returns the next state.
"""

from typing import Any

import numpy as np

from simstudy.compiled.jit import inner
from simstudy.core.arrays import Array

State = tuple[Any, Any, Any, Any]
_U = np.uint64
_LOW = _U(0xFFFFFFFF)


@inner
def state_of(states: Array, r: int) -> State:
    return states[r, 0], states[r, 1], states[r, 2], states[r, 3]


@inner
def word(state: State) -> tuple[Any, State]:
    a, b, c, counter = state
    out = a + b + counter
    rotated = (c << _U(24)) | (c >> _U(40))
    return out, (b ^ (b >> _U(11)), c + (c << _U(3)), rotated + out, counter + _U(1))


@inner
def uniform(state: State) -> tuple[Any, State]:
    """Uniform on [0, 1)."""
    bits, state = word(state)
    return np.int64(bits >> _U(11)) * 2.0**-53, state


@inner
def below(state: State, bound: int) -> tuple[Any, State]:
    """Exactly uniform on 0 to bound - 1, for a bound under 2^32, by Lemire's multiply and reject."""
    limit = _U(bound)
    while True:
        bits, state = word(state)
        product = (bits >> _U(32)) * limit
        low = product & _LOW
        if low >= limit or low >= (_LOW + _U(1)) % limit:
            return np.int64(product >> _U(32)), state


@inner
def below_both(state: State, first: int, second: int) -> tuple[Any, Any, State]:
    """Two independent results of `below` from the halves of one word."""
    limit, other = _U(first), _U(second)
    while True:
        bits, state = word(state)
        a, b = (bits >> _U(32)) * limit, (bits & _LOW) * other
        if (a & _LOW >= limit and b & _LOW >= other) or (
            a & _LOW >= (_LOW + _U(1)) % limit and b & _LOW >= (_LOW + _U(1)) % other
        ):
            return a >> _U(32), b >> _U(32), state


@inner
def _take(taken: Array, pick: Any, last: Any) -> Any:
    """`pick`, or `last` if that is taken. By arithmetic, as a branch here is often mispredicted."""
    pick += (last - pick) * _U(taken[pick])
    taken[pick] = 1
    return np.int64(pick)


@inner
def choose(state: State, first: int, size: int, taken: Array, out: Array) -> State:
    """Fill `out` with a simple random sample from first to first + size - 1, by Floyd's algorithm.

    `taken` is `size` zeros, and is left so. The set is uniform; its order is not.
    """
    n = out.shape[0]
    for i in range(0, n, 2):
        last = size - n + i
        a, b, state = below_both(state, last + 1, last + 2)
        out[_U(i)] = first + _take(taken, a, _U(last))
        if i + 1 < n:
            out[_U(i + 1)] = first + _take(taken, b, _U(last + 1))
    if size < 32 * n:
        for i in range(size):
            taken[_U(i)] = 0
    else:
        for i in range(n):
            taken[_U(out[i] - first)] = 0
    return state


@inner
def shuffle(state: State, order: Array) -> State:
    """Fill `order` with a random permutation of its positions (inside-out Fisher-Yates)."""
    n = order.shape[0]
    for i in range(0, n, 2):
        a, b, state = below_both(state, i + 1, i + 2)
        order[_U(i)] = order[a]
        order[a] = i
        if i + 1 < n:
            order[_U(i + 1)] = order[b]
            order[b] = i + 1
    return state


@inner
def _mixed(bits: Any) -> Any:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _U(27))) * _U(0x94D049BB133111EB)
    return bits ^ (bits >> _U(31))


@inner
def branch(state: State, number: int) -> State:
    """The state of another stream, one for each number."""
    step = _mixed(_U(number + 1) * _U(0x9E3779B97F4A7C15))
    return _mixed(state[0] + step), _mixed(state[1] ^ step), _mixed(state[2] - step), _mixed(state[3] + step)


@inner
def uniform_for(state: State, number: int) -> float:
    """A uniform on [0, 1) that depends on the state and the number alone."""
    bits = _mixed(_mixed(state[0] + _U(number) * _U(0x9E3779B97F4A7C15)) ^ state[1])
    return np.int64(bits >> _U(11)) * 2.0**-53


@inner
def first_above(cumulated: Array, point: float) -> int:
    """The first place whose cumulated length exceeds the point, or the last place."""
    low, count = 0, cumulated.shape[0]
    while count > 1:
        half = count // 2
        low += half if cumulated[np.uint64(low + half - 1)] <= point else 0
        count -= half
    return low
