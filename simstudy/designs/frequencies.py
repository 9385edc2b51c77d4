"""Measures how often a design really selects each unit, for one that may not keep to its π."""

import numpy as np

from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.samples.streams import streams_for

_MOST_SAMPLES, _LEAST_SAMPLES = 20_000, 500
# Units are judged alone, or with their neighbours in π until this many selections are expected.
_EXPECTED = 30
_FAR, _LEVEL = 0.25, 0.01


def keeps_probabilities(design: Design) -> bool:
    return all(getattr(part, "exact_probabilities", True) for part in design.with_inner_parts())


def frequency_warning(design: Design, frame: Frame, n: int, seconds: float = 1.0) -> str | None:
    """What is wrong, if units are selected over 25% more or less often than their π, beyond chance.

    `seconds` is roughly the time to spend.
    """
    exact, design = keeps_probabilities(design), design.whole
    pi = None if exact else design.probabilities(frame, n)
    if pi is None:
        return None
    from scipy.special import pdtr, pdtrc

    step = max(1, int(_LEAST_SAMPLES * seconds))
    wanted = int(np.clip(1e6 * seconds / design.replicate_cost(frame, n), step, _MOST_SAMPLES))
    step = min(wanted, _LEAST_SAMPLES)
    counts, samples = np.zeros(frame.size), 0
    for start in range(0, wanted, step):
        batch = design.draw(frame, n, streams_for(["frequencies", design.stream_key, n], start, start + step))
        drawn = np.ones(len(batch), bool) if batch.failed is None else ~batch.failed
        counts += np.bincount(batch.units[drawn[:, None] & batch.present], minlength=frame.size)
        samples += int(drawn.sum())
        if drawn.mean() < 0.5:
            break
    order = np.argsort(pi, kind="stable")
    group = np.unique((np.cumsum(pi[order]) - pi[order]) * samples // _EXPECTED, return_inverse=True)[1]
    seen, expected = np.bincount(group, counts[order]), np.bincount(group, pi[order]) * samples
    chance = np.minimum(pdtr(seen, expected), np.where(seen > 0, pdtrc(np.maximum(seen - 1, 0), expected), 1))
    far = ((chance < _LEVEL / 2 / len(seen)) & (np.abs(seen - expected) > _FAR * expected))[group]
    if not far.any():
        return None
    return (
        f"{design.label} selects {far.sum():,} of {frame.size:,} units over {_FAR:.0%} more or less often than "
        f"their π says, and {(far & (counts[order] == 0)).sum():,} of them never, in {samples:,} trial samples. "
        "Its weights can give biased estimates. design=cube balances and keeps π"
    )
