"""One real sample, and a frame's rows with the columns that a survey package needs."""

import numpy as np
import pandas as pd

from simstudy.config.catalog import Catalog
from simstudy.config.resolve import Resolver
from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded
from simstudy.designs.base import Design, check_size
from simstudy.engine.settings import SampleSize, StudySettings
from simstudy.files.numbers import with_decimal_points
from simstudy.populations.base import Population


def draw(population: Population | Frame | str, design: Design | str, n: int, *, seed: int = 1) -> pd.DataFrame:
    """The sampled rows, with `row`, `stratum`, `inclusion_probability` and `weight`.

    It is the sample of replicate 0 in a study with the same design, n and seed.
    """
    named = {"design": design, "n": SampleSize(n=n).n} | (
        {} if isinstance(population, Frame) else {"population": population}
    )
    scenario = Resolver(Catalog()).resolve(named, strict=False)[0][0]
    frame = population if isinstance(population, Frame) else scenario.population.frame()
    chosen, n, seed = scenario.design, scenario.n, StudySettings(seed=seed).seed
    if not chosen.single_phase:
        raise SimstudyError(f"design={chosen.label}: only a single-phase design can be drawn in advance.")
    check_size(n, frame)
    guarded(chosen, chosen.check, frame, n)
    batch = guarded(chosen, scenario.draws(frame, seed, 0, range(1)).main)
    if batch.failed is not None and batch.failed[0]:
        raise SimstudyError(f"design={chosen.label} found no sample. Raise design.tolerance or design.max_tries.")
    strata = chosen.stratum_labels(frame, n, batch)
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
