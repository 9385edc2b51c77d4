"""`simstudy plan` and `simstudy draw`: commands that give one answer and simulate nothing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.cli.main import Invocation, complain
from simstudy.config.catalog import Catalog
from simstudy.config.grid import ALIASES
from simstudy.config.overrides import parse_overrides
from simstudy.config.resolve import Resolver
from simstudy.core.atomic import write_atomically
from simstudy.core.errors import SimstudyError, printable, suggest
from simstudy.core.frame import Frame
from simstudy.core.sources import source_hash
from simstudy.engine.manifest import new_manifest
from simstudy.planning import drawing
from simstudy.planning.brand_share import plan_brand_share
from simstudy.planning.strata import plan_strata
from simstudy.planning.telephone import plan_telephone
from simstudy.report.files import write_figures
from simstudy.report.page import Page, Table, significant
from simstudy.report.plans import brand_share_page, strata_page, telephone_page
from simstudy.report.text import csv, show
from simstudy.results.cells import describe
from simstudy.results.folder import claim, default_folder, write_manifest, write_parquet


@dataclass
class _Answer:
    table: pd.DataFrame
    page: Page
    frame: Frame | None = None
    csv_files: dict[str, pd.DataFrame] = field(default_factory=dict)


def _take_frame(resolver: Resolver, request: dict[str, Any]) -> Frame | None:
    """Build the population that the request names, and take its keys out of the request."""
    keys = {
        key: request.pop(key) for key in list(request) if key.partition(".")[0] in ("population", "population_seed")
    }
    if not keys:
        return None
    scenarios, settings, _ = resolver.resolve(keys)
    if len(scenarios) > 1:
        raise SimstudyError(f"population={keys['population']}: give one population.")
    return scenarios[0].population.frame(settings.population_seed)


def _strata(resolver: Resolver, request: dict[str, Any]) -> _Answer:
    frame, write_frame = _take_frame(resolver, request), request.pop("write_frame", False)
    if frame is None:
        raise SimstudyError("Give the frame: population.path=frame.csv population.x=COLUMN.")
    if not isinstance(write_frame, bool):
        raise SimstudyError(f"write_frame={write_frame}: must be true or false. The frame goes to the output folder.")
    table = plan_strata(frame, **request)
    answer = _Answer(table, strata_page(table), frame)
    if write_frame:
        if table["stratum"].duplicated().any() or table["error"].any():
            raise SimstudyError("write_frame=true needs one method and one number of strata.")
        codes = np.searchsorted(table["upper"], frame.x)
        answer.csv_files["frame.csv"] = drawing.design_rows(
            frame, np.arange(frame.size), codes + 1, 1 / table["weight"].to_numpy()[codes]
        )
    return answer


def _telephone(resolver: Resolver, request: dict[str, Any]) -> _Answer:
    table = plan_telephone(**request)
    return _Answer(table, telephone_page(table))


def _brand_share(resolver: Resolver, request: dict[str, Any]) -> _Answer:
    frame = _take_frame(resolver, request)
    table = plan_brand_share(frame, **request)
    return _Answer(table, brand_share_page(table), frame)


def _sample(resolver: Resolver, request: dict[str, Any]) -> _Answer:
    known = ["population", "population_seed", "design", "n", "seed", *ALIASES]
    for key, value in request.items():
        if key.partition(".")[0] not in known:
            raise SimstudyError(f"{key}={value} has no effect on a draw. {suggest(key, known)}")
    if "n" not in request or not request.keys() & {"population", "population.path"}:
        raise SimstudyError("Give the frame and the sample size: population.path=frame.csv population.x=COLUMN n=50.")
    scenarios, settings, _ = resolver.resolve(request)
    if len(scenarios) > 1:
        raise SimstudyError("A draw takes one population, one design and one n.")
    design, frame = scenarios[0].design, scenarios[0].population.frame(settings.population_seed)
    table = drawing.draw(frame, design, scenarios[0].n, seed=settings.seed)
    measure = f", with size measure x^{design.power:g} (design.power)" if hasattr(design, "power") else ""
    findings = [
        f"Drew {len(table):,} of {frame.size:,} units by {design.label}{measure}, with seed={settings.seed}.",
        (
            f"{(table['weight'] == 1).sum():,} are certainty units. The weights add up to "
            f"{significant(table['weight'].sum(), 6)}."
        ),
    ]
    return _Answer(
        table,
        Page("Sample", findings, [Table.of("sample", "The first rows", table.head().to_dict("records"))]),
        frame,
        {"sample.csv": table},
    )


_PLANS = {"strata": _strata, "telephone": _telephone, "brand_share": _brand_share}


def plan(invocation: Invocation) -> int:
    kind = " ".join(invocation.names)
    if kind not in _PLANS:
        raise SimstudyError(f"Say what to plan, as in simstudy plan strata. {suggest(kind, _PLANS)}")
    return _answer(invocation, "plan", kind, _PLANS[kind])


def draw(invocation: Invocation) -> int:
    return _answer(invocation, "draw", "sample", _sample)


def _answer(
    invocation: Invocation, kind: str, name: str, compute: Callable[[Resolver, dict[str, Any]], _Answer]
) -> int:
    overrides = parse_overrides(invocation.overrides, multirun=invocation.multirun).without_launcher()
    output = overrides.values.pop("output", [None])[0]
    resolver, answers = Resolver(Catalog(invocation.config_dir)), []
    for request in overrides.jobs():
        keys = {key: str(request[key]) if isinstance(request[key], list) else request[key] for key in overrides.swept}
        try:
            answers.append((keys, compute(resolver, request)))
        except SimstudyError as error:
            complain(f"job {describe(keys)}: {error}" if keys else str(error))
    if not answers:
        return 1
    table = pd.concat(
        [answer.table.assign(**{k: v for k, v in keys.items() if k not in answer.table}) for keys, answer in answers],
        ignore_index=True,
    )

    identity = {
        "config": {
            "name": name,
            **{key: values if values[1:] else values[0] for key, values in overrides.values.items()},
        },
        "frame_hashes": {"frame": [answer.frame.content_hash() for _, answer in answers if answer.frame]},
        "code": {
            "simstudy": source_hash("simstudy.planning.drawing", *(f"simstudy.planning.{each}" for each in _PLANS))
        },
    }
    folder = Path(output) if output else default_folder(name, identity)
    with claim(folder, kind, identity):
        manifest = new_manifest(kind, identity, invocation.command_line)
        write_manifest(folder, manifest)
        written = ["plan.parquet" if kind == "plan" else "sample.parquet"]
        write_parquet(folder / written[0], table)
        for number, (keys, answer) in enumerate(answers, 1):
            place = folder / f"job-{number}" if keys else folder
            for file, content in answer.csv_files.items():
                write_atomically(place / file, csv(content))
            write_figures(answer.page, place)
            files = [*answer.csv_files, *(f"figures/{figure.name}.png" for figure in answer.page.figures)]
            written += [str((place / file).relative_to(folder)) for file in files]
        write_manifest(folder, manifest | {"complete": True})
    for keys, answer in answers:
        print(printable(f"== {describe(keys)} ==\n\n") * bool(keys), end="")
        answer.page.notes += answer.frame.notes if answer.frame else []
        show(answer.page)
    print(printable(f"Saved in {folder}: {', '.join(written)}"))
    return int(len(answers) < len(overrides.jobs()))
