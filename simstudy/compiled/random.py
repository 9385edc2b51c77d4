"""Doty-Humphrey's SFC64 generator inside kernels. It gives the same words as NumPy's `SFC64`.

A state is a tuple of four words, which stays in registers. Each function returns the next state.
"""

from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.compiled.jit import inner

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
def choose(state: State, first: int, size: int, taken: Array, out: Array) -> State:
    """Fill `out` with a simple random sample from first to first + size - 1, by Floyd's algorithm.

    `taken` is `size` zeros, and is left so. The set is uniform; its order is not.
    """
    n = out.shape[0]
    for i in range(n):
        last = size - n + i
        pick, state = below(state, last + 1)
        pick = last if taken[_U(pick)] else pick
        taken[_U(pick)] = 1
        out[i] = first + pick
    for i in range(n):
        taken[_U(out[i] - first)] = 0
    return state


@inner
def shuffle(state: State, order: Array) -> State:
    """Fill `order` with a random permutation of its positions (inside-out Fisher-Yates)."""
    for i in range(order.shape[0]):
        j, state = below(state, i + 1)
        order[i] = order[_U(j)]
        order[_U(j)] = i
    return state
