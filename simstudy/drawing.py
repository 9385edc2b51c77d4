"""One real sample, and a frame's rows with the columns that a survey package needs."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.arrays import Array
from simstudy.config.catalog import Catalog
from simstudy.designs.base import Design
from simstudy.engine.plan import check_size, guarded
from simstudy.engine.sampling import Sampler
from simstudy.engine.settings import SampleSize, Scenario, StudySettings
from simstudy.errors import SimstudyError
from simstudy.frame import Frame
from simstudy.populations.base import Population
from simstudy.reading.numbers import with_decimal_points
from simstudy.strategies import Strategy
from simstudy.study import components


def draw(population: Population | Frame | str, design: Design | str, n: int, *, seed: int = 1) -> pd.DataFrame:
    """The sampled rows, with `row`, `stratum`, `inclusion_probability` and `weight`.

    It is the sample of replicate 0 in a study with the same design, n and seed.
    """
    catalog = Catalog()
    frame = (
        population
        if isinstance(population, Frame)
        else components(catalog, "population", population, Population)[0].frame()
    )
    chosen = components(catalog, "design", design, Design)[0]
    n, seed = SampleSize(n=n).n, StudySettings(seed=seed).seed
    if not chosen._single_phase:
        raise SimstudyError(f"design={chosen.label}: only a single-phase design can be drawn in advance.")
    check_size(n, frame)
    guarded(chosen, chosen.check, frame, n)
    no_population: Any = None
    scenario = Scenario(no_population, chosen, Strategy(), n, ())
    batch = guarded(chosen, Sampler(frame, seed, 0, 0, 1).sample, scenario, None)[1]
    if batch.failed is not None and batch.failed[0]:
        raise SimstudyError(f"design={chosen.label} found no sample. Raise design.tolerance or design.max_tries.")
    strata = chosen._strata(frame, n, batch)
    order = batch.units[0].argsort()
    return design_rows(frame, batch.units[0][order], 1 if strata is None else strata[order], batch.pi[0][order])


def design_rows(frame: Frame, units: Array, strata: Array | int, pi: Array) -> pd.DataFrame:
    """A column of the frame that has one of the new names is kept, with `_frame` added to its name."""
    rows = frame.table.iloc[units]
    if frame._parse:
        rows = with_decimal_points(rows, frame._parse)
    added = {"row": rows.index, "stratum": strata, "inclusion_probability": pi, "weight": 1 / pi}
    names: list[str] = []
    for name in map(str, rows.columns):
        while name in added or name in names:
            name += "_frame"
        names.append(name)
    rows = rows.set_axis(names, axis=1)
    whole = [
        name
        for name in names
        if rows[name].dtype == np.float64 and (rows[name] % 1 == 0).all() and rows[name].abs().max() < 2**53
    ]
    return rows.astype(dict.fromkeys(whole, np.int64)).assign(**added).reset_index(drop=True)
