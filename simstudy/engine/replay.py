"""One stored replicate again, with its sample."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.errors import SimstudyError, first_few, suggest
from simstudy.core.frame import Frame
from simstudy.engine.agreement import agreement
from simstudy.engine.compute import compute
from simstudy.engine.manifest import describe_frame, frame_hashes, identity, versions
from simstudy.engine.rows import RowWriter
from simstudy.engine.schedule import Case, Group, Schedule
from simstudy.engine.waves import fielded
from simstudy.files.table import Table
from simstudy.results.folder import read_manifest
from simstudy.results.paired import row_names
from simstudy.results.parts import stored_parts
from simstudy.samples.batch import Batch
from simstudy.samples.second_phase import FIRST_PHASE
from simstudy.strategies.base import Draws


class Replay(NamedTuple):
    """`matches` is whether `estimates` equals the stored rows, or None if there are none. `how` says how closely."""

    scenario: str
    samples: dict[str, pd.DataFrame]
    estimates: pd.DataFrame
    matches: bool | None
    notes: list[str]
    how: str


def run_manifest(path: Path) -> dict[str, Any]:
    manifest = read_manifest(path)
    if manifest["kind"] != "run":
        raise SimstudyError(f"{path} holds a {manifest['kind']}, not one run. Give the folder of a run.")
    return manifest


def changes_since(manifest: dict[str, Any], schedule: Schedule) -> list[str]:
    """Refuse a frame that has changed. Changed code is allowed, as comparing is one use of a rerun."""
    for label, hashes in frame_hashes(schedule).items():
        if hashes != manifest["frame_hashes"].get(label, hashes) and not _only_read_better(manifest, schedule, label):
            cause = _another_numpy(manifest, schedule, label)
            raise SimstudyError(f"The frame of population {label} differs from the one that this run used.{cause}")
    code = identity(schedule, True)["code"]
    return [
        f"Warning: the code of {name} differs from this run's."
        for name in code
        if code[name] != manifest["code"].get(name)
    ]


def _another_numpy(manifest: dict[str, Any], schedule: Schedule, label: str) -> str:
    then, now = manifest["versions"].get("numpy"), versions()["numpy"]
    is_random = any(
        each.population.label == label and each.population.changes_with_seed() for each in schedule.scenarios
    )
    if then == now or not is_random:
        return ""
    return (
        f" It is made of NumPy's random numbers, which may change between versions. The run had NumPy {then}, and "
        f"this is {now}: pip install numpy=={then} brings the frame back."
    )


def _only_read_better(manifest: dict[str, Any], schedule: Schedule, label: str) -> bool:
    """Format 1 hashed the cells of typed files and sheets in another form, so there the figures must match."""
    groups = [group for group in schedule.groups if group.label == label]
    stored = [each for each in manifest.get("populations", []) if each["population"] == label]
    source = groups[0].frame.source
    if manifest["format_version"] > 1 or len(stored) != 1 or not isinstance(source, Table) or source.delimiter:
        return False
    now = describe_frame(groups[0])
    return all(stored[0].get(key) == now.get(key) for key in ("size", "y_total", "y_variance"))


def replay(folder: Path, manifest: dict[str, Any], schedule: Schedule, replicate: int, keys: dict[str, Any]) -> Replay:
    notes = changes_since(manifest, schedule)
    settings, keys = schedule.settings, dict(keys)
    draw = keys.pop("population_draw", 0) if settings.pool else 0
    case = _chosen(_stored_cases(folder, schedule), keys)
    group = next(group for group in schedule.groups if any(case is each for each in group.cases))
    if replicate >= settings.replicates:
        raise SimstudyError(f"replicate={replicate}: the run has replicates 0 to {settings.replicates - 1}.")
    if draw not in range(settings.population_draws):
        raise SimstudyError(f"population_draw={draw}: the run has draws 0 to {settings.population_draws - 1}.")
    number = draw * settings.replicates + replicate
    estimates = (
        RowWriter(schedule).table([case], compute(group, [case], settings, number, number + 1), number).to_pandas()
    )
    place = {"replicate": replicate} | ({"population_draw": draw} if settings.pool else {})
    stored = _stored_rows(folder, _stored_place(manifest, schedule, group), number, case.keys | place)
    matches, how = None, ""
    if not stored.empty:
        matches, how, more_notes = agreement(
            manifest, stored[[name for name in stored if name in estimates]], estimates
        )
        notes += more_notes

    frame, draw, replicates = next(group.pieces(settings, number, number + 1))
    samples = _samples(case, case.scenario.draws(frame, settings.seed, draw, replicates))
    shown = [*dict.fromkeys(key for cell in case.cells for key in cell.keys), "estimator", *schedule.columns, "flag"]
    return Replay(case.describe(), samples, estimates[shown], matches, notes, how)


def _stored_cases(folder: Path, schedule: Schedule) -> list[Case]:
    """Without the scenarios that the stored run had to skip, which a finished run's summary shows."""
    if not (folder / "summary.parquet").exists():
        return schedule.cases
    summary = pd.read_parquet(folder / "summary.parquet")
    keys = ["population", "design"]
    stored = set(row_names(summary, keys))
    return [case for case in schedule.cases if tuple(case.keys[key] for key in keys) in stored] or schedule.cases


def _stored_place(manifest: dict[str, Any], schedule: Schedule, group: Group) -> int:
    """The group's number in the stored run, which has none for a population that it had to skip."""
    stored = [each for each in schedule.groups if each.label in manifest["frame_hashes"] or each is group]
    return next(place for place, each in enumerate(stored) if each is group)


def _samples(case: Case, draws: Draws) -> dict[str, pd.DataFrame]:
    strategy, frame = case.scenario.strategy, draws.frame
    if frame.later_waves:
        waves = zip(case.scenario.waves(frame), fielded(draws, case.scenario).batches, strict=True)
        return {f"Wave {number}": sample_rows(wave.frame, batch) for number, (wave, batch) in enumerate(waves, 1)}
    samples = {title: sample_rows(frame, batch) for title, batch in strategy.other_samples(draws).items()}
    users: dict[int, tuple[Batch, list[str]]] = {}
    for estimator, _ in case.estimators:
        batch = case.scenario.sample(draws, estimator)[1]
        users.setdefault(id(batch.units), (batch, []))[1].append(estimator.label)
    for batch, labels in users.values():
        for name in batch.further_samples:
            rows = sample_rows(frame, batch.sample(name))
            samples["First phase" if name == FIRST_PHASE else f"Sample {name}"] = rows.iloc[:, :1]
        samples[f"Sample for {', '.join(labels)}" if len(users) > 1 else "Sample"] = sample_rows(frame, batch)
    return samples


def sample_rows(frame: Frame, batch: Batch) -> pd.DataFrame:
    """The frame's rows for the batch's first sample, in the frame's order."""
    asked = np.flatnonzero(np.isfinite(batch.pi[0]))
    order = asked[batch.units[0, asked].argsort(kind="stable")]
    rows = frame.table.iloc[batch.units[0][order]].copy()
    rows.insert(0, "row", rows.index, allow_duplicates=True)
    rows.insert(rows.shape[1], "inclusion_probability", batch.pi[0][order], allow_duplicates=True)
    if batch.responded is not None:
        rows.insert(rows.shape[1], "responded", batch.responded[0][order], allow_duplicates=True)
    return rows


def _chosen(cases: list[Case], keys: dict[str, Any]) -> Case:
    for key, value in keys.items():
        if key not in cases[0].keys:
            raise SimstudyError(
                f"{key}={value}: the run has no such key. {suggest(key, ['replicate', *cases[0].keys])}"
            )
        options = [str(case.keys[key]) for case in cases]
        cases = [case for case in cases if case.keys[key] == value]
        if not cases:
            raise SimstudyError(f"{key}={value}: no such scenario was run. {suggest(str(value), options)}")
    if len(cases) > 1:
        choices = {key: list(dict.fromkeys(case.keys[key] for case in cases)) for key in cases[0].keys}
        listed = "; ".join(f"{key}= one of {first_few(values, 8)}" for key, values in choices.items() if values[1:])
        raise SimstudyError(f"{len(cases)} scenarios fit. Choose one: {listed}.")
    return cases[0]


def _stored_rows(folder: Path, group: int, number: int, keys: dict[str, Any]) -> pd.DataFrame:
    for part in stored_parts(folder):
        if part.group == group and part.start <= number < part.stop:
            content = part.read()
            if content is None:
                raise SimstudyError(f"{part.path} is damaged. The run's own command recomputes it.")
            rows = pq.read_table(pa.BufferReader(content)).to_pandas()
            for key, value in keys.items():
                rows = rows[rows[key].isna() if value is None else rows[key] == value]
            return rows.reset_index(drop=True)
    return pd.DataFrame()
