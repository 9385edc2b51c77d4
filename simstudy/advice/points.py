"""Some of a frame's units, kept with a run so that its report can show the frame."""

import numpy as np
import pandas as pd

from simstudy.core.errors import NotApplicableError
from simstudy.core.frame import Frame
from simstudy.engine.schedule import Schedule
from simstudy.estimators.henry_valliant.gamma import fit_gamma
from simstudy.samples.batch import Batch

_MOST_POINTS = 10_000


def frame_points(schedule: Schedule) -> pd.DataFrame:
    """x and y of up to 10,000 units of each population, and γ by REML from all its units with x above 0."""
    tables = []
    for group in schedule.groups:
        if group.draw:
            continue
        frame = group.frame
        try:
            x, y = frame.numbers("x"), frame.y
        except NotApplicableError:
            continue
        gamma, sized = np.nan, (x > 0) & np.isfinite(x)
        if sized.any():
            census = Batch(Frame({"x": x[sized], "y": y[sized]}), np.arange(sized.sum())[None], 1.0)
            gamma = fit_gamma(census, "reml", 0.0, 0)[0][0]
        kept = np.argsort(x, kind="stable")[np.linspace(0, len(x) - 1, min(len(x), _MOST_POINTS)).astype(int)]
        names = {"x_name": str(frame.name_of("x")), "y_name": str(frame.name_of("y"))}
        tables.append(pd.DataFrame({"population": group.label, "x": x[kept], "y": y[kept], "gamma": gamma, **names}))
    return pd.concat(tables) if tables else pd.DataFrame(columns=["population", "x", "y", "gamma", "x_name", "y_name"])
