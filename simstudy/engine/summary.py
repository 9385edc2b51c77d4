"""The summary of a study, from its running sums."""

from collections.abc import Sequence

import pandas as pd

from simstudy.core.arrays import Array
from simstudy.engine.schedule import Schedule
from simstudy.results.measures import Measure, measures
from simstudy.results.results import key_column
from simstudy.results.tally import Tally


def summarise(schedule: Schedule, tallies: Sequence[Tally], done: Array) -> pd.DataFrame:
    rows = []
    numbers: list[int] = []
    for group, tally in zip(schedule.groups, tallies, strict=True):
        for case in group.cases:
            for cell in case.cells:
                label = cell.label
                rows += [(label, *measure) for measure in measures(cell, tally.sums, int(done[case.number]))]
            numbers += [case.number] * (len(rows) - len(numbers))
    keys = key_table(schedule).iloc[numbers].reset_index(drop=True)
    values = pd.DataFrame(rows, columns=["estimator", *Measure._fields]).astype({"value": float, "mcse": float})
    return pd.concat([keys, values], axis=1)


def key_table(schedule: Schedule) -> pd.DataFrame:
    """A row for each case. A key that is whole or absent stays whole."""
    rows = [case.keys for case in schedule.cases]
    return pd.DataFrame({key: key_column([keys[key] for keys in rows]) for key in rows[0]})
