"""What the list says of each area: its size, and its units' columns."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array, frozen
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError, first_few
from simstudy.estimands import Estimand
from simstudy.fitting.model import check_parameters
from simstudy.fitting.sums import class_sums
from simstudy.samples.listing import Listing

_MOST_VALUES = 200_000_000


class Census:
    """Units that are alike in their area and columns are of one kind, and each kind is held once.

    Kind k has the model's row `x[k]`, the area `area[k]` and `count[k]` units on the list. Its area is -1 if it is
    outside the estimand's scope. `kind[batch.units]` are the kinds of the sampled units. A real sample need not be
    matched to the list, so a kind may have no unit there.
    """

    def __init__(
        self, listed: Listing, sampled: Listing, estimand: Estimand, columns: Sequence[str], categories: Sequence[str]
    ) -> None:
        self._frames = (listed,) if sampled is listed else (listed, sampled)
        areas, self.labels = self._classes(estimand.by or ())
        if scope := estimand.scope():
            # The list refuses a column that only the survey has.
            self._classes(estimand.columns_of_where())
            areas = np.where(self._column(scope) != 0, areas, -1)
        numbers, levels = list(map(self._column, columns)), list(map(self._classes, categories))
        kinds = _kinds([areas, *numbers, *(codes for codes, _ in levels)])
        firsts = np.empty(kinds.max() + 1, np.int64)
        firsts[kinds] = np.arange(len(kinds))
        _check_size(len(firsts), 1 + len(numbers) + sum(len(labels) - 1 for _, labels in levels))
        dummies = [codes[firsts] == level for codes, labels in levels for level in range(1, len(labels))]
        centred = [values[firsts] - values[: listed.size].mean() for values in numbers]
        self.x, self.area = frozen(np.column_stack([np.ones(len(firsts)), *centred, *dummies])), areas[firsts]
        self.count = np.bincount(kinds[: listed.size], minlength=len(firsts))
        self.kind = kinds[-sampled.size :]
        self.sizes = self.sums(np.ones((len(firsts), 1)))[:, 0]

    def _column(self, name: str) -> Array:
        return np.concatenate([frame.column(name) for frame in self._frames])

    def _classes(self, names: str | Sequence[str]) -> tuple[Array, list[str]]:
        """With the list's codes."""
        (codes, labels), *others = (frame.classes(names) for frame in self._frames)
        for own_codes, own_labels in others:
            places = pd.Index(labels).get_indexer(pd.Index(own_labels))
            if (places < 0).any():
                unknown = first_few(np.array(own_labels)[places < 0])
                raise SimstudyError(
                    f"The data's {'/'.join(as_list(names))} has {unknown}, and the frame's has only "
                    f"{first_few(labels, 12)}. Write them alike in both."
                )
            codes = np.concatenate([codes, places[own_codes]])
        return codes, labels

    def sums(self, by_kind: Array) -> Array:
        """Over each area's units on the list, shape (areas, columns)."""
        return class_sums((self.count[:, None] * by_kind)[None], self.area[None], len(self.labels))[0]

    @cached_property
    def means(self) -> Array:
        """Shape (1, areas, p)."""
        return (self.sums(self.x) / np.maximum(self.sizes, 1)[:, None])[None]

    @cached_property
    def shares(self) -> Array:
        return self.sizes / self.sizes.sum()

    def with_whole(self, by_area: Array) -> Array:
        """The areas are on the second axis. Their mean by size goes before them."""
        weighted = by_area * self.shares.reshape(-1, *(1,) * (by_area.ndim - 2))
        return np.concatenate([weighted.cumsum(axis=1)[:, -1:], by_area], axis=1)

    def with_variance_of_whole(self, by_area: Array) -> Array:
        """The same, for the variances of errors that are independent between areas. Shape (replicates, areas)."""
        return np.concatenate([(by_area * self.shares**2).cumsum(axis=1)[:, -1:], by_area], axis=1)

    def check_sample_sizes(self, sampled: Array) -> None:
        """`sampled` counts each area's distinct respondents, shape (replicates, areas)."""
        if (too_many := np.flatnonzero((sampled > self.sizes).any(axis=0))).size:
            raise SimstudyError(
                f"The area {self.labels[too_many[0]]} has more units in the data than in the frame. If a row of the "
                "frame stands for several, give population.count."
            )

    @cached_property
    def has_only_means(self) -> bool:
        """Whether the list's units are alike throughout each area, though the sample's are not."""
        inside = self.area >= 0
        return bool(np.bincount(self.area[inside & (self.count > 0)]).max() == 1 and (self.count[inside] == 0).any())

    @cached_property
    def constant_columns(self) -> int:
        """How many of the model's are the same throughout each area."""
        inside = (self.area >= 0) & (self.count > 0)
        gaps = np.abs(self.x[inside] - self.means[0, self.area[inside]])
        return int((gaps <= 1e-9 * np.abs(self.x).max(axis=0)).all(axis=0).sum())


def _kinds(columns: list[Array]) -> Array:
    kinds = np.zeros(len(columns[0]), np.int64)
    for values in columns:
        codes, distinct = pd.factorize(values)
        kinds = pd.factorize(kinds * len(distinct) + codes)[0]
    return kinds


def _check_size(rows: int, width: int) -> None:
    check_parameters(width)
    if rows * width > _MOST_VALUES:
        raise SimstudyError(
            f"A model of {width:,} columns for {rows:,} kinds of unit has more than the {_MOST_VALUES:,} values that "
            "it may hold. Use fewer categories."
        )
