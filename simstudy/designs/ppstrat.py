"""One or two units from each of many strata of equal total size."""

from typing import Literal

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.compiled.random import below, choose, state_of
from simstudy.core.arrays import Array
from simstudy.core.frame import Frame
from simstudy.designs.pps import PpsDesign, fill_probabilities
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams


class Ppstrat(PpsDesign, stream_name="Ppstrat"):
    """Sort by x, cut the cumulated size into equal parts, and draw `per_stratum` units from each by srswor.

    With two a stratum and an odd number to draw, the last stratum is larger and gives three.
    """

    per_stratum: Literal[1, 2] = 1

    def draw_with_powers(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        strata = np.empty((len(streams), n), np.int64)
        stage = Stage("paired") if self.per_stratum == 1 else Stage(stratum=strata)
        return self._run(_draw, frame, n, streams, powers, self.per_stratum, strata, stages=[stage])

    def probabilities(self, frame: Frame, n: int) -> None:
        """They are equal within a stratum, and so only near those of the other pps designs."""

    def stratum_labels(self, frame: Frame, n: int, batch: Batch) -> Array:
        return np.arange(1, n + 1) if self.per_stratum == 1 else batch.stages[0].stratum[0] + 1


@kernel
def _draw(
    states: Array,
    rows: Array,
    logs: Array,
    size: int,
    powers: Array,
    positions: Array,
    out: Array,
    each: int,
    strata: Array,
) -> None:
    n = positions.shape[1]
    pi, taken = np.empty(logs.shape), np.zeros(size, np.uint8)
    edges = np.empty(n + 1, np.int64)
    m = 0
    power = np.nan
    for r in rows:
        if powers[r] != power:
            power = powers[r]
            rest = fill_probabilities(logs, size, power, n, pi)
            m = n - size + rest
            # A unit goes where its midpoint falls. Midpoints are under 1 apart, so no part is empty.
            h, cumulated = 0, 0.0
            for i in range(rest):
                if h < m and (cumulated + pi[0, i] / 2 >= h or rest - i == m - h):
                    edges[h] = i
                    h += 1
                cumulated += pi[0, i]
            edges[m] = rest
        state, h = state_of(states, r), 0
        while h < m:
            end = m if m - h < 2 * each else h + each
            count = edges[end] - edges[h]
            if each == 1:
                j, state = below(state, count)
                positions[r, h] = edges[h] + j
            else:
                state = choose(state, edges[h], count, taken, positions[r, h:end])
            for i in range(h, end):
                out[r, i], strata[r, i] = (end - h) / count, h // each
            h = end
        for i in range(m, n):
            positions[r, i], out[r, i], strata[r, i] = size - n + i, 1.0, max(m // each, min(m, 1))
