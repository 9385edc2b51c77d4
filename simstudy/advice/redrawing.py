"""Plausible versions of a frame's study variables, and each estimator's errors on them.

A stand-in for y has luck of its own, which some designs can exploit. A version keeps the fitted value of each unit,
and swaps the residuals at random among five neighbours. The samples stay the same.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.columns import Extended
from simstudy.core.component import as_list
from simstudy.core.frame import Frame
from simstudy.engine.scenario import Scenario
from simstudy.strategies.base import Draws

# This many replicates in a row share a version. A large frame has less luck, and fewer versions.
BLOCK = 100
_NEIGHBOURS, _MOST_VERSIONS, _MOST_VALUES = 5, 200, 2_000_000


def versions(draws: Draws, scenario: Scenario) -> Iterator[tuple[Array, Draws]]:
    """Each block's places in the batch, and its draws on its version of the frame."""
    frame, first = draws.frame, draws.replicates.start
    count = int(np.clip(_MOST_VALUES // frame.size, 2, _MOST_VERSIONS))
    variables = scenario.questions.variables(frame) or ("y",)
    classes = _class_columns(scenario, frame)
    for block in range(first // BLOCK, -(-draws.replicates.stop // BLOCK)):
        replicates = range(max(first, block * BLOCK), min(draws.replicates.stop, (block + 1) * BLOCK))
        key = ("version", variables, classes, draws.seed, block % count)
        version = frame.memo(key, partial(redrawn, frame, variables, classes, [draws.seed, block % count]))
        yield np.array(replicates) - first, draws.memo((key, block), partial(draws.part_on, version, replicates))


def _class_columns(scenario: Scenario, frame: Frame) -> tuple[str, ...]:
    """Units are alike only within the same stratum, cluster, domain and categories."""
    names = [*frame.categories, *(name for each in scenario.questions.estimands for name in as_list(each.by))]
    for part in scenario.design.with_inner_parts():
        names += [name for key in ("by", "cluster") for name in as_list(getattr(part, key, None))]
    return tuple(dict.fromkeys(name for name in names if isinstance(name, str) and frame.has(name)))


def redrawn(frame: Frame, variables: Sequence[str], classes: tuple[str, ...], seed: Sequence[int]) -> Frame:
    rng, new = np.random.default_rng(seed), {}
    for name in variables:
        fitted, spread, order, starts = frame.memo(
            ("neighbours", name, classes), partial(_neighbours, frame, name, classes)
        )
        # Runs of five begin at a random place, and never span two classes.
        run = np.cumsum(starts | ((np.arange(frame.size) + rng.integers(_NEIGHBOURS)) % _NEIGHBOURS == 0))
        partner = np.empty(frame.size, np.int64)
        partner[order] = order[np.argsort(run + rng.random(frame.size), kind="stable")]
        residuals = (frame.column(name) - fitted) / spread
        new[frame.name_of(name)] = fitted + spread * residuals[partner]
    known = {frame.name_of(name) for name in ("x", *frame.auxiliaries) if frame.has(name)}
    new = {name: values for name, values in new.items() if name not in known}
    return frame.replace(columns=Extended(frame.source, new)) if new else frame


def _neighbours(frame: Frame, name: str, classes: tuple[str, ...]) -> tuple[Array, Array, Array, Array]:
    """Fitted values, the residuals' relative size, the units in order of likeness, and where a class starts in it."""
    y, ones = frame.column(name), np.ones(frame.size)
    x = frame.numbers("x") if frame.has("x") else ones
    columns = [each for each in (x, *map(frame.column, frame.auxiliaries)) if np.isfinite(each).all()]
    matrix, spread = np.column_stack([ones, *columns]), ones
    fitted = matrix @ np.linalg.lstsq(matrix, y)[0]
    if (x > 0).all() and x.min() < x.max():
        for _ in range(2):
            sizes = np.abs(y - fitted)
            slope = np.polyfit(np.log(x), np.log(sizes + 0.01 * sizes.mean() + 1e-300), 1)[0]
            spread = (x / np.median(x)) ** np.clip(slope, 0, 1)
            fitted = matrix @ np.linalg.lstsq(matrix / spread[:, None], y / spread)[0]
    codes = frame.classes(classes)[0]
    order = np.lexsort((x if len(columns) == 1 else fitted, codes))
    if np.isin(y, (0, 1)).all():
        fitted, spread = 0 * ones, ones
    return fitted, spread, order, np.append(True, np.diff(codes[order]) != 0)
