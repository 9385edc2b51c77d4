"""What the advice needs to know of each design and frame, beyond the summary."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.frame import Frame
from simstudy.designs.frequencies import frequency_warning, keeps_probabilities
from simstudy.engine.schedule import Schedule
from simstudy.estimators.base import Estimator
from simstudy.results.cells import Cell, describe

_SECONDS_FOR_FREQUENCIES = 0.05


def facts(schedule: Schedule) -> pd.DataFrame:
    """A row for each cell.

    `ranked` marks the estimates of y's total, or of the estimands. `spread` is N² S², on the estimate's scale.
    """
    rows = []
    for group in schedule.groups:
        for case in group.cases:
            design = case.scenario.design
            of_case = {"size": group.frame.size, "keeps_pi": keeps_probabilities(design)}
            # Only a design that is drawn in advance is run on the versions of y.
            has_errors = design.drawn_in_advance or not schedule.settings.redraw
            for estimator, cells in case.estimators:
                rows += [of_case | _of_cell(group.frame, estimator, cell, has_errors) for cell in cells]
    return pd.DataFrame(rows)


def _of_cell(frame: Frame, estimator: Estimator, cell: Cell, has_errors: bool) -> dict[str, Any]:
    is_total = frame.has("y") and not estimator.diagnostic and cell.target == frame.total("y")
    is_estimand = bool(cell.keys)
    near_zero = (is_total or is_estimand) and frame.total_is_near_zero(cell.keys.get("variable", "y"))
    return {
        "ranked": has_errors and (is_total or (is_estimand and not np.isnan(cell.target))),
        "near_zero": near_zero or not cell.target,
        "spread": cell.srs_variance(1) / (1 - 1 / frame.size) if cell.srs_variance else np.nan,
    }


def frequency_warnings(schedule: Schedule) -> list[str]:
    """Of the designs that do not keep their π."""
    notes = []
    for group in schedule.groups:
        for case in group.cases:
            design, n = case.scenario.design, case.scenario.size(group.frame)
            if warning := frequency_warning(design, group.frame, n, _SECONDS_FOR_FREQUENCIES):
                where = describe({key: value for key, value in case.keys.items() if key == "n" or "design." in key})
                notes.append(f"Warning: at {where}, {warning}.")
    return list(dict.fromkeys(notes))
