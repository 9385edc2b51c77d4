"""A frame whose rows are the clusters of another, so that any element design can draw them."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array
from simstudy.core.columns import Columns
from simstudy.core.frame import Frame
from simstudy.designs.parts import Parts


class _Totals(Columns):
    """A cluster's number is the total of its units', and its label is that of its first unit. Its
    `coordinates` are their means."""

    def __init__(self, clusters: Parts, name: str, measure: Array, coordinates: set[Any]) -> None:
        self._clusters, self._name, self._measure, self._coordinates = clusters, name, measure, coordinates
        self.rows, self.names = np.array(clusters.labels), [*clusters.whole.names, name]

    def numbers(self, name: Any) -> Array:
        if name == self._name:
            return self._measure
        totals = np.bincount(self._clusters.codes, self._clusters.whole.numbers(name))
        return totals / self._clusters.sizes if name in self._coordinates else totals

    def labels(self, name: Any) -> tuple[Array, list[str]]:
        codes, labels = self._clusters.whole.labels(name)
        kept, codes = np.unique(codes[self._clusters.order[self._clusters.edges[:-1]]], return_inverse=True)
        return codes, [labels[code] for code in kept]

    def pandas(self) -> pd.DataFrame:
        whole = self._clusters.whole
        table = whole.table.iloc[self._clusters.order[self._clusters.edges[:-1]]].reset_index(drop=True)
        for name in self.names:
            if name == self._name or whole.is_numeric(name):
                table[name] = self.numbers(name)
        return table


def cluster_frame(clusters: Parts, measure: str | None, spread: tuple[str, ...] = ()) -> Frame:
    """Its x is the number of units, or the total of `measure`."""
    frame = clusters.whole
    name = f"their total of {measure}" if measure else "their number of units"
    sizes = np.bincount(clusters.codes, frame.column(measure)) if measure else clusters.sizes.astype(float)
    coordinates = {frame.named_by("design.spread", each) for each in spread}
    return Frame(
        _Totals(clusters, name, sizes, coordinates), auxiliaries=frame.auxiliaries, roles=frame.roles | {"x": name}
    )
