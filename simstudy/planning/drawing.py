"""One real sample."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from simstudy.config.catalog import Catalog
from simstudy.config.resolve import Resolver
from simstudy.core.component import Settings, as_list
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded, spec_of
from simstudy.designs.base import Design, check_design
from simstudy.designs.frequencies import frequency_warning
from simstudy.engine.manifest import new_manifest
from simstudy.engine.scenario import Scenario
from simstudy.engine.settings import SampleSize, StudySettings
from simstudy.planning.design_columns import StageColumns, design_columns
from simstudy.planning.fingerprints import fingerprints
from simstudy.planning.handover import Formats, Handover
from simstudy.planning.reserves import Reserves, reserves_of
from simstudy.populations.base import Population
from simstudy.results.folder import default_folder, save_answer
from simstudy.strategies.base import Draws


class DrawRequest(Settings):
    """The keys of `draw` that no study has."""

    sample: str | None = None
    reserve: Annotated[float, Field(gt=0, le=100)] | None = None
    formats: Formats = ()


@dataclass
class Drawn:
    """`record` is what `estimate` needs to make the sample again."""

    rows: Handover
    stages: list[StageColumns]
    reserves: Handover | None
    notes: list[str]
    record: dict[str, Any]
    figures: dict[str, bytes] = field(default_factory=dict)


def draw(
    population: Population | Frame | str,
    design: Design | str,
    n: int | None = None,
    *,
    seed: int = 1,
    output: str | Path | None = None,
    reserve: float | None = None,
    formats: Sequence[str] = (),
) -> pd.DataFrame:
    """Draw one sample. It is that of replicate 0 in a study with the same design, n and seed.

    Args:
        population: The frame, as an object or a name. It needs no y.
        design: Any single-phase design.
        n: The sample size, unless the design sets it.
        seed: Choose your own for a real survey.
        output: A folder for the files that `simstudy draw` writes, which `estimate` can then read.
        reserve: So many more units in each stratum, as a share of its sample. They go to that folder.
        formats: `dta` and `sav` add files for Stata and SPSS to that folder.

    Returns:
        The sampled rows, with `row`, `stratum`, `inclusion_probability` and `weight`.

    Examples:
        ```python
        from simstudy import draw

        sample = draw("midwest", "pareto", 50, seed=20417)
        ```
    """
    request = DrawRequest(reserve=reserve, formats=tuple(as_list(formats)))
    if output is None and (reserve or formats):
        raise SimstudyError("reserve and formats make further files, so they need output, a folder.")
    named: dict[str, object] = {"design": design} | ({} if n is None else {"n": SampleSize(n=n).n})
    if not isinstance(population, Frame):
        named["population"] = population
    scenario = Resolver(Catalog()).resolve(named, strict=False)[0][0]
    check_drawn_in_advance(scenario.design)
    if n is None and scenario.design.fixed_n() is None:
        raise SimstudyError("n is required.")
    frame = population if isinstance(population, Frame) else scenario.population.frame(selection_only=True)
    drawn = draw_one(scenario, frame, StudySettings(seed=seed), request)
    sample = drawn.rows.pandas()
    if output is not None:
        if isinstance(population, Frame):
            drawn.record["population"] = None
        save_draw(drawn, scenario.design, request, {"seed": seed}, Path(output).expanduser(), None)
    return sample


def check_drawn_in_advance(design: Design) -> None:
    if not design.drawn_in_advance:
        raise SimstudyError(f"design={design.label}: only a single-phase design can be drawn in advance.")
    if design.general("volunteer"):
        raise SimstudyError("design.volunteer=true: volunteers select themselves, and cannot be drawn.")
    if key := design.key_of_overlap():
        raise SimstudyError(
            f"design.{key} is for a simulation. To make real samples overlap, draw each with design.id=COLUMN and the "
            "same seed, and move the start with design.shift."
        )


def checked_draws(frame: Frame, design: Design, n: int, seed: int, name: str | None = None) -> Draws:
    """Replicate 0, once it is seen to have a sample. n is 0 for a design that takes none, and `name` is
    that of a further sample."""
    check_drawn_in_advance(design)
    draws = Draws(frame, design, n or design.whole.largest_n(frame), seed, 0, range(1), name=name)
    check_design(design.whole, frame, draws.n)
    design.check_permanent_numbers(frame, draws.n)
    batch = guarded(design, draws.main)
    if batch.failed is not None and batch.failed[0]:
        raise SimstudyError(f"design={design.label} found no sample. Raise design.tolerance or design.max_tries.")
    if not batch.sizes[0]:
        raise SimstudyError(f"design={design.label} drew no unit with seed={seed}. Raise n.")
    return draws


def draw_one(scenario: Scenario, frame: Frame, settings: StudySettings, request: DrawRequest) -> Drawn:
    design, draws = scenario.design, checked_draws(frame, scenario.design, scenario.n, settings.seed, request.sample)
    batch = draws.main()
    columns, stages = design_columns(batch, design.whole.stratum_labels(frame, draws.n, batch))
    units = batch.units[0, : batch.sizes[0]]
    order = units.argsort(kind="stable")
    rows = Handover(frame, units[order], {name: values[order] for name, values in columns.items()})
    reserves = _listed(frame, reserves_of(draws, request.reserve)) if request.reserve else None
    notes = [*design.whole.notes(frame, draws.n), *design.notes_on_spread(frame), *batch.notes_on_variance()]
    if design.general("spread") and not any(stage.selection == "local" for stage in batch.stages):
        notes.append(f"Warning: design={design.label} does not spread its sample. local_pivotal and grts do.")
    record = {"population": spec_of(scenario.population), "design": spec_of(design), "n": scenario.n}
    record |= {"seed": settings.seed, "population_seed": settings.population_seed, "reserve": request.reserve}
    record |= {"sample": request.sample} if request.sample else {}
    return Drawn(rows, stages, reserves, notes, record)


def _listed(frame: Frame, reserves: Reserves) -> Handover:
    if not len(reserves.units):
        raise SimstudyError("reserve: the sample takes every unit, so none is left for a reserve.")
    strata = reserves.labels[reserves.codes[reserves.units]]
    return Handover(frame, reserves.units, {"stratum": strata, "release_order": reserves.order})


def save_draw(
    drawn: Drawn, design: Design, request: DrawRequest, keys: dict[str, Any], output: Path | None, command: str | None
) -> tuple[Path, list[str], list[str]]:
    """Returns the folder, the names of its files, and all notes. `keys` are those that the user gave."""
    frame = drawn.rows.frame
    files, notes = drawn.rows.files("sample", sheet=True, formats=request.formats)
    files |= drawn.rows.scripts("sample", drawn.stages, request.formats)
    if drawn.reserves:
        files |= drawn.reserves.files("reserve", sheet=True, formats=request.formats)[0]
    files |= drawn.figures
    if design.planned:
        files |= design.planned.as_file()
    notes = [*frame.notes, *drawn.notes, *notes]
    if warning := frequency_warning(design, frame, drawn.record["n"] or design.whole.largest_n(frame)):
        notes.append(f"Warning: {warning}.")
    identity = {"config": {"name": "sample", **keys}, "sample": hashlib.sha256(files["sample.csv"]).hexdigest()}
    record = drawn.record | {"columns": fingerprints(frame.source)}
    folder = output or default_folder("sample", identity)
    save_answer(folder, new_manifest("draw", identity, command) | {"notes": notes, "drawn": record}, identity, files)
    return folder, list(files), notes
