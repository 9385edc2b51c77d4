"""Plausible versions of a frame's study variables, and each estimator's errors on them.

A stand-in for y has luck of its own, which some designs can exploit. A version keeps the fitted value of each unit,
and swaps the residuals at random among five neighbours. The samples stay the same.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from simstudy.advice.named_columns import Roles, roles
from simstudy.core.arrays import Array
from simstudy.core.columns import Extended
from simstudy.core.frame import Frame
from simstudy.designs.spatial.space import coordinates_of
from simstudy.designs.spatial.tree import Tree
from simstudy.engine.scenario import Scenario
from simstudy.strategies.base import Draws

# This many replicates in a row share a version. A large frame has less luck, and fewer versions.
BLOCK = 100
# A broken line has a piece for about this many units, and at most this many pieces.
_UNITS_A_PIECE, _MOST_PIECES = 100, 8
_NEIGHBOURS, _MOST_VERSIONS, _MOST_VALUES = 5, 200, 2_000_000


def versions(draws: Draws, scenario: Scenario) -> Iterator[tuple[Array, Draws]]:
    """Each block's places in the batch, and its draws on its version of the frame."""
    frame, first = draws.frame, draws.replicates.start
    count = int(np.clip(_MOST_VALUES // frame.size, 2, _MOST_VERSIONS))
    parts = ((type(part), part.stream_key) for part in scenario.parts())
    columns = frame.memo(("roles", *parts), partial(roles, scenario, frame))
    for block in range(first // BLOCK, -(-draws.replicates.stop // BLOCK)):
        replicates = range(max(first, block * BLOCK), min(draws.replicates.stop, (block + 1) * BLOCK))
        key = ("version", columns, draws.seed, block % count)
        version = frame.memo(key, partial(redrawn, frame, columns, [draws.seed, block % count]))
        yield np.array(replicates) - first, draws.memo((key, block), partial(draws.part_on, version, replicates))


def redrawn(frame: Frame, columns: Roles, seed: Sequence[int]) -> Frame:
    rng, new = np.random.default_rng(seed), {}
    for name in columns.variables:
        key = ("neighbours", name, columns.classes, columns.numbers, columns.spread)
        fitted, spread, order, starts = frame.memo(key, partial(_neighbours, frame, name, columns))
        # Runs of five begin at a random place, and never span two classes.
        run = np.cumsum(starts | ((np.arange(frame.size) + rng.integers(_NEIGHBOURS)) % _NEIGHBOURS == 0))
        partner = np.empty(frame.size, np.int64)
        partner[order] = order[np.argsort(run + rng.random(frame.size), kind="stable")]
        residuals = (frame.column(name) - fitted) / spread
        new[frame.name_of(name)] = fitted + spread * residuals[partner]
    known = {frame.name_of(name) for name in ("x", *frame.auxiliaries) if frame.has(name)}
    new = {name: values for name, values in new.items() if name not in known}
    return frame.replace(columns=Extended(frame.source, new)) if new else frame


def _neighbours(frame: Frame, name: str, named: Roles) -> tuple[Array, Array, Array, Array]:
    """Fitted values, the residuals' relative size, the units in order of likeness, and where a class starts in it."""
    y, ones = frame.column(name), np.ones(frame.size)
    x = frame.numbers("x") if frame.has("x") else ones
    columns = [each for each in (x, *map(frame.column, frame.auxiliaries)) if np.isfinite(each).all()]
    columns += [piece for each in named.numbers for piece in _broken_line(frame.numbers(each))]
    matrix, spread = np.column_stack([ones, *columns]), ones
    fitted = matrix @ np.linalg.lstsq(matrix, y)[0]
    if (x > 0).all() and x.min() < x.max():
        for _ in range(2):
            sizes = np.abs(y - fitted)
            slope = np.polyfit(np.log(x), np.log(sizes + 0.01 * sizes.mean() + 1e-300), 1)[0]
            spread = (x / np.median(x)) ** np.clip(slope, 0, 1)
            fitted = matrix @ np.linalg.lstsq(matrix / spread[:, None], y / spread)[0]
    codes = frame.classes(named.classes)[0]
    likeness = x if len(columns) == 1 else fitted
    if named.spread:
        # Swapping with units that are far away would wipe out what a spread sample gains.
        likeness = np.argsort(Tree.of(coordinates_of(frame, named.spread)).order)
    order = np.lexsort((likeness, codes))
    if np.isin(y, (0, 1)).all():
        fitted, spread = 0 * ones, ones
    return fitted, spread, order, np.append(True, np.diff(codes[order]) != 0)


def _broken_line(values: Array) -> list[Array]:
    """Columns that fit a line with bends at quantiles, as y need not be linear in what response depends on."""
    if not np.isfinite(values).all():
        return []
    pieces = int(np.clip(len(values) // _UNITS_A_PIECE, 1, _MOST_PIECES))
    return [np.maximum(values - bend, 0) for bend in np.unique(np.quantile(values, np.arange(pieces) / pieces))]
