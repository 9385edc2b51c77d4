"""The cube method's random walk. A row of `expanded` has a unit's balancing variables divided by its π."""

import numpy as np

from simstudy.compiled.jit import inner, kernel, part
from simstudy.compiled.random import State, below, shuffle, state_of, uniform
from simstudy.core.arrays import Array

DECIDED = 1e-11


@inner
def null_vector(matrix: Array, rows: int, direction: Array) -> None:
    """A non-zero solution of A u = 0, for A the first `rows` rows and rows + 1 columns of `matrix`."""
    free = rows
    for c in range(rows):
        best = c
        for i in range(c + 1, rows):
            if abs(matrix[i, c]) > abs(matrix[best, c]):
                best = i
        if abs(matrix[best, c]) < 1e-11:
            free = c
            break
        for j in range(c, rows + 1):
            matrix[c, j], matrix[best, j] = matrix[best, j], matrix[c, j]
        for i in range(c + 1, rows):
            factor = matrix[i, c] / matrix[c, c]
            for j in range(c + 1, rows + 1):
                matrix[i, j] -= factor * matrix[c, j]
    for j in range(rows + 1):
        direction[j] = j == free
    for c in range(free - 1, -1, -1):
        rest = 0.0
        for j in range(c + 1, free + 1):
            rest += matrix[c, j] * direction[j]
        direction[c] = -rest / matrix[c, c]


@inner
def step_along(state: State, chance: Array, direction: Array, count: int) -> State:
    """Move along ±direction to a face of the cube, with odds that keep each unit's expectation."""
    up = down = np.inf
    for j in range(count):
        u = direction[j]
        if u != 0:
            up = min(up, (1 - chance[j] if u > 0 else chance[j]) / abs(u))
            down = min(down, (chance[j] if u > 0 else 1 - chance[j]) / abs(u))
    draw, state = uniform(state)
    move = up if draw * (up + down) < down else -down
    for j in range(count):
        chance[j] += move * direction[j]
    return state


@part
def walk(state: State, order: Array, chances: Array, expanded: Array, land: bool) -> State:
    """Take `chances` to 0 or 1 in this order. Without the landing, up to p are left in between."""
    p = expanded.shape[1]
    units = np.empty(p + 1, np.int64)
    chance, direction, matrix = np.empty(p + 1), np.empty(p + 1), np.empty((p, p + 1))
    seen = held = 0
    while True:
        while held <= p and seen < order.shape[0]:
            units[held], chance[held] = order[seen], chances[order[seen]]
            held += 1
            seen += 1
        if held < (2 if land else p + 1):
            break
        # With fewer than p + 1 units left this is the landing: only held - 1 constraints are kept.
        for j in range(held):
            for i in range(held - 1):
                matrix[i, j] = expanded[units[j], i]
        null_vector(matrix, held - 1, direction)
        state = step_along(state, chance, direction, held)
        for j in range(held - 1, -1, -1):
            if not DECIDED < chance[j] < 1 - DECIDED:
                chances[units[j]] = chance[j] > 0.5
                held -= 1
                units[j], chance[j] = units[held], chance[held]
    for j in range(held):
        chances[units[j]] = chance[j]
    return state


@inner
def _collect(order: Array, chances: Array, out: Array) -> None:
    found = 0
    for unit in order:
        if chances[unit] > 0.5:
            out[found] = unit
            found += 1


@kernel
def draw_by_units(states: Array, rows: Array, pi: Array, expanded: Array, positions: Array) -> None:
    order = np.empty(pi.shape[0], np.uint32)
    for r in rows:
        chances = pi.copy()
        walk(shuffle(state_of(states, r), order), order, chances, expanded, True)
        _collect(order, chances, positions[r])


@kernel
def draw_by_groups(
    states: Array, rows: Array, pi: Array, expanded: Array, share: float, groups: int, positions: Array
) -> None:
    """The walk first moves random groups of units together, and keeps `share` of the groups.

    That is a flight like any other: it holds the balance and each unit's expectation. Only the units of
    the kept groups, and those with π above `share`, then need steps of their own.
    """
    size, p = expanded.shape
    group_of, order, chances = np.empty(size, np.uint16), np.empty(size, np.uint32), np.empty(size)
    group_order, is_kept = np.empty(groups, np.uint32), np.empty(groups, np.bool_)
    # π rises, so the units that move in groups come first.
    grouped = 0
    while grouped < size and pi[grouped] < share:
        grouped += 1
    for r in rows:
        state = shuffle(state_of(states, r), group_order)
        totals, kept = np.zeros((groups, p)), np.empty(groups)
        for group in range(groups):
            kept[group] = share
        for i in range(size):
            group_of[i], state = below(state, groups)
        _add_to_groups(group_of[:grouped], pi, expanded.reshape(-1), p, totals.reshape(-1))
        state = walk(state, group_order, kept, totals, False)
        for group in range(groups):
            is_kept[group] = kept[group] > 0
        count = 0
        for i in range(size):
            if is_kept[group_of[i]] or i >= grouped:
                chances[i] = pi[i] if i >= grouped else pi[i] * kept[group_of[i]] / share
                place, state = below(state, count + 1)
                order[count] = order[place]
                order[place] = i
                count += 1
        walk(state, order[:count], chances, expanded, True)
        _collect(order[:count], chances, positions[r])


@inner
def _add_to_groups(group_of: Array, pi: Array, expanded: Array, p: int, totals: Array) -> None:
    """Both matrices are flat. Two and three variables, the usual cases, are written out, which is far faster."""
    width, one, two = np.uint64(p), np.uint64(1), np.uint64(2)
    if 2 <= p <= 3:
        for i in range(np.uint64(group_of.shape[0])):
            at, own = group_of[i] * width, i * width
            first, second, last = (
                pi[i] * expanded[own],
                pi[i] * expanded[own + one],
                pi[i] * expanded[own + width - one],
            )
            totals[at] += first
            totals[at + one] += second
            if p == 3:
                totals[at + two] += last
        return
    for i in range(np.uint64(group_of.shape[0])):
        for j in range(width):
            totals[group_of[i] * width + j] += pi[i] * expanded[i * width + j]
