"""The survey data of all waves, and the estimates that are wanted from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.limits import MOST_ESTIMATES_IN_WAVES
from simstudy.estimands.base import Questions, Target
from simstudy.samples.batch import Batch
from simstudy.samples.overlap import Overlap


class Row(NamedTuple):
    """The level in a wave, counted from 0, or with a `lag` the change to it. `cells` say of what."""

    wave: int
    lag: int
    cells: Array


class Layout(NamedTuple):
    """The cells are those of all waves together, as a domain may come and go.

    `places` has shape (waves, cells): where each stands among one wave's own estimates, or -1. The `rows` go by wave,
    and `targets` has the true value for each cell of each row.
    """

    places: Array
    rows: list[Row]
    targets: list[Target]

    @staticmethod
    def of(by_wave: Sequence[Sequence[Target]], questions: Questions) -> "Layout":
        numbers: dict[tuple[Any, ...], int] = {}
        cells = [[numbers.setdefault(tuple(each.keys.items()), len(numbers)) for each in own] for own in by_wave]
        places = np.full((len(by_wave), len(numbers)), -1)
        for wave, own in enumerate(cells):
            places[wave, own] = np.arange(len(own))
        of_estimands = {each.label: each.lags() for each in reversed(questions.estimands)}
        lags = [of_estimands.get(dict(keys).get("estimand", ""), (0,)) for keys in numbers]
        rows = []
        for wave, own in enumerate(cells):
            for lag in sorted({lag for each in lags for lag in each if lag <= wave}):
                wanted = [cell for cell in own if lag in lags[cell] and places[wave - lag, cell] >= 0]
                rows += [Row(wave, lag, np.array(wanted))] if wanted else []
        if (count := sum(len(row.cells) for row in rows)) > MOST_ESTIMATES_IN_WAVES:
            raise SimstudyError(
                f"The waves make {count:,} estimates, and may make {MOST_ESTIMATES_IN_WAVES:,}. Use fewer domains."
            )
        has_changes = any(row.lag for row in rows)

        def target(wave: int, lag: int, cell: int) -> Target:
            now, before = (by_wave[each][places[each, cell]] for each in (wave, wave - lag))
            keys = now.keys | {"wave": wave + 1} | ({"change": lag} if has_changes else {})
            return Target(keys, now.value - before.value if lag else now.value)

        return Layout(places, rows, [target(row.wave, row.lag, cell) for row in rows for cell in row.cells])


@dataclass(frozen=True)
class Waves:
    """A batch of survey data for each wave, with the questions as they are laid out there."""

    batches: Sequence[Batch]
    questions: Sequence[Questions]
    overlap: Overlap
    layout: Layout
