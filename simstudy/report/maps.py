"""A sample on its map, and how well the designs spread theirs."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array
from simstudy.core.frame import Frame
from simstudy.designs.spatial.space import coordinates_of
from simstudy.engine.schedule import Schedule
from simstudy.report.naming import across_populations, varying
from simstudy.report.page import Figure, Page, Table, measured
from simstudy.report.style import COLOURS
from simstudy.results.cells import CELL_KEYS
from simstudy.results.results import Results

_MOST_POINTS, _MOST_MAPS = 10_000, 4
_FRAME = ""


def points_of(frame: Frame, spread: tuple[str, ...], samples: dict[str, Array]) -> pd.DataFrame:
    """The first two coordinates of each named sample's units, and under no name those of up to 10,000 of the frame."""
    points = np.pad(coordinates_of(frame, spread), ((0, 0), (0, 1)))[:, :2]
    shown = np.random.default_rng(0).permutation(frame.size)[:_MOST_POINTS]
    names = {"across_name": spread[0], "up_name": spread[1] if spread[1:] else ""}
    return pd.concat(
        pd.DataFrame({"sample": name, "across": points[units, 0], "up": points[units, 1], **names})
        for name, units in ({_FRAME: shown} | samples).items()
    ).reset_index(drop=True)


def map_table(schedule: Schedule) -> dict[str, pd.DataFrame]:
    """The first sample of a few designs, with those that spread it first."""
    group, settings = schedule.groups[0], schedule.settings
    scenarios = [case.scenario for case in group.cases if case.scenario.has_map()]
    by_design = {each.design.label: each for each in scenarios}
    chosen = sorted(by_design.values(), key=lambda each: not each.design.spreads_sample)[:_MOST_MAPS]
    if not chosen:
        return {}
    batches = {
        each.design.label: each.draws(group.frame, settings.seed, group.draw, range(1)).main() for each in chosen
    }
    samples = {name: batch.units[0, : batch.sizes[0]] for name, batch in batches.items()}
    return {"map": points_of(group.frame, chosen[0].design.spread, samples)}


def map_figure(points: pd.DataFrame) -> Figure:
    count, width, height = points["sample"].nunique() - 1, np.ptp(points["across"]), np.ptp(points["up"])
    shape = float(np.clip(height / width, 0.15, 1.5)) if width else 1.0
    columns = 1 if shape < 0.4 else min(count, 2)
    size = (
        5.0 * columns if shape >= 0.4 else 10.0,
        -(-count // columns) * (0.8 + shape * (4.3 if shape >= 0.4 else 9)),
    )
    return Figure("map", "One sample, over the frame's units in grey.", partial(_draw, points, columns), size)


def _draw(points: pd.DataFrame, columns: int, figure: Any) -> None:
    frame, samples = (
        points[points["sample"] == _FRAME],
        points[points["sample"] != _FRAME].groupby("sample", sort=False),
    )
    widths = np.ptp(frame[["across", "up"]].to_numpy(), axis=0)
    for number, (name, units) in enumerate(samples, 1):
        axes = figure.add_subplot(-(-len(samples) // columns), columns, number)
        axes.plot(frame["across"], frame["up"], ".", color="0.78", markersize=3, rasterized=True)
        axes.plot(units["across"], units["up"], "o", color=COLOURS[0], markersize=4)
        axes.set(title=name, xlabel=units["across_name"].iloc[0], ylabel=units["up_name"].iloc[0])
        axes.set_aspect("equal" if widths.min() > widths.max() / 20 else "auto")
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(nbins=4)
        axes.grid(False)


def add_map(page: Page, results: Results) -> None:
    page.figures.insert(min(len(page.figures), 1), map_figure(results.tables["map"]))
    pooled = across_populations(results)
    wide, keys = pooled.wide(), [key for key in varying(pooled) if key not in CELL_KEYS] or ["design"]
    if "mean_spatial_balance" in wide:
        rows = wide.dropna(subset="mean_spatial_balance").drop_duplicates(keys).to_dict("records")
        cells = [
            {key: row[key] for key in keys} | {"balance": measured(row, "mean_spatial_balance", 3)} for row in rows
        ]
        caption = "It is 0 for a sample that is spread perfectly, and about 0.3 for a random one on a plane."
        caption += " With clusters it is that of the first stage."
        page.tables.append(Table.of("spatial_balance", "The index of spatial balance", cells, len(keys), caption))
