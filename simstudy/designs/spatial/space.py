"""A frame's coordinates."""

import re

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame

# A column whose standard deviation is this many times another's all but decides who is near.
_FAR_LARGER = 10
# Squared distances must not overflow.
_LARGEST = 1e100


def coordinates_of(frame: Frame, spread: tuple[str, ...]) -> Array:
    """Shape (N, columns)."""

    def compute() -> Array:
        columns = [frame.named_by("design.spread", name) for name in spread]
        if len(set(columns)) < len(columns):
            raise SimstudyError(f"design.spread=[{','.join(spread)}]: give each column once.")
        for column in columns:
            if (is_blank := ~(np.abs(frame.numbers(column)) < _LARGEST)).any():
                problem = frame.describe_rows(column, is_blank, "blank or far too large")
                raise SimstudyError(
                    f"design.spread: every unit needs coordinates, even one that did not respond. {problem}"
                )
        return frozen(np.column_stack(list(map(frame.numbers, columns))))

    return frame.memo(("coordinates", spread), compute)


def notes_on_coordinates(frame: Frame, spread: tuple[str, ...]) -> list[str]:
    points = coordinates_of(frame, spread)
    if _look_like_degrees(points, spread):
        return [
            f"Warning: {' and '.join(spread)} look like degrees, and off the equator a degree of longitude is the "
            'shorter. Project them, or for a small region spread on the latitude and on "population.columns.east='
            'LONGITUDE * cos(mean(LATITUDE) * 0.017453)".'
        ]
    sds = points.std(axis=0)
    if not sds.all():
        return [f"Warning: {spread[sds.argmin()]} is the same for every unit, and so spreads nothing."]
    if sds.max() <= _FAR_LARGER * sds.min():
        return []
    wide, narrow = spread[sds.argmax()], spread[sds.argmin()]
    return [
        f"Warning: {wide} varies far more than {narrow}, so it all but decides who is near. Unless they are in "
        'the same units, spread on columns such as "population.columns.NEW=COLUMN / sd(COLUMN)".'
    ]


def _look_like_degrees(points: Array, names: tuple[str, ...]) -> bool:
    """By their names, or else as fractions in a small region that is far from the origin."""
    reach = np.sort(np.abs(points).max(axis=0))
    if len(names) != 2 or reach[0] > 90 or reach[1] > 360:
        return False
    longitude, latitude = (any(re.search(word, name, re.IGNORECASE) for name in names) for word in ("lon|lng", "lat"))
    is_small_region = (np.abs(points).min(axis=0) > np.ptp(points, axis=0) / 2).all() and (points % 1 != 0).mean() > 0.5
    return longitude if latitude else bool(is_small_region)
