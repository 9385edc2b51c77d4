"""One unit from each of n strata of equal total size."""

import numpy as np

from simstudy.compiled.jit import kernel
from simstudy.compiled.random import below, state_of
from simstudy.core.arrays import Array
from simstudy.core.frame import Frame
from simstudy.designs.pps import PpsDesign, fill_probabilities, finish_sample
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams


class Ppstrat(PpsDesign):
    """Sort by x, cut the cumulated size into n equal parts, and draw one unit from each."""

    def draw_with_powers(self, frame: Frame, n: int, streams: Streams, powers: Array) -> Batch:
        return self._run(_draw, frame, n, streams, powers, stages=[Stage("paired")])

    def probabilities(self, frame: Frame, n: int) -> None:
        """They are equal within a stratum, and so only near those of the other pps designs."""

    def stratum_labels(self, frame: Frame, n: int, batch: Batch) -> Array:
        return np.arange(1, n + 1)


@kernel
def _draw(states: Array, logs: Array, size: int, powers: Array, positions: Array, out: Array) -> None:
    n = positions.shape[1]
    pi = np.empty(logs.shape)
    edges = np.empty(n + 1, np.int64)
    m = 0
    for r in range(positions.shape[0]):
        if r == 0 or powers[r] != powers[r - 1]:
            rest = fill_probabilities(logs, size, powers[r], n, pi)
            m = n - size + rest
            # A unit goes where its midpoint falls. Midpoints are under 1 apart, so no stratum is empty.
            h, cumulated = 0, 0.0
            for i in range(rest):
                if h < m and (cumulated + pi[0, i] / 2 >= h or rest - i == m - h):
                    edges[h] = i
                    h += 1
                cumulated += pi[0, i]
            edges[m] = rest
        state = state_of(states, r)
        for h in range(m):
            j, state = below(state, edges[h + 1] - edges[h])
            positions[r, h] = edges[h] + j
        finish_sample(pi, size, m, positions[r], out[r])
        for h in range(m):
            out[r, h] = 1 / (edges[h + 1] - edges[h])
