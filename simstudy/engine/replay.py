"""One stored replicate again, with its sample."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.batch import Batch
from simstudy.designs.two_phase import TwoPhaseBatch
from simstudy.engine.cells import Plan, Run
from simstudy.engine.compute import compute
from simstudy.engine.folder import read_manifest
from simstudy.engine.manifest import frame_hashes, identity, study_of
from simstudy.engine.plan import make_plan
from simstudy.engine.rows import RowWriter
from simstudy.engine.sampling import Sampler
from simstudy.engine.store import stored_parts
from simstudy.errors import SimstudyError, first_few, suggest


class Replay(NamedTuple):
    """`matches` is whether `estimates` equals the stored rows to the last bit, or None if none are stored."""

    scenario: str
    samples: dict[str, pd.DataFrame]
    estimates: pd.DataFrame
    matches: bool | None
    notes: list[str]


def run_manifest(path: Path) -> dict[str, Any]:
    manifest = read_manifest(path)
    if manifest["kind"] != "run":
        raise SimstudyError(f"{path} holds a {manifest['kind']}, not one run. Give the folder of a run.")
    return manifest


def changes_since(manifest: dict[str, Any], plan: Plan) -> list[str]:
    """Refuse a frame that has changed. Changed code is allowed, as comparing is one use of a rerun."""
    for label, hashes in frame_hashes(plan).items():
        if hashes != manifest["frame_hashes"].get(label):
            raise SimstudyError(f"The frame of population {label} differs from the one that this run used.")
    code = identity(plan, True)["code"]
    return [
        f"Warning: the code of {name} differs from this run's."
        for name in code
        if code[name] != manifest["code"].get(name)
    ]


def replay(folder: Path, replicate: int, keys: dict[str, Any], path: str | None = None) -> Replay:
    manifest = run_manifest(folder)
    plan = make_plan(*study_of(manifest, path))
    notes = changes_since(manifest, plan)
    run = _chosen(plan.runs, keys)
    index, group = next((i, group) for i, group in enumerate(plan.groups) if any(run is r for r in group.runs))
    if replicate >= manifest["replicates"]:
        raise SimstudyError(f"replicate={replicate}: the run has replicates 0 to {manifest['replicates'] - 1}.")
    seed = plan.settings.seed
    data = compute(group, [run], seed, replicate, replicate + 1)
    estimates = RowWriter(plan).table([run], data, replicate).to_pandas()
    values = [*plan.columns, "estimator", "flag"]
    stored = _stored_rows(folder, index, run, replicate)
    matches = None if stored.empty else stored[values].astype(str).equals(estimates[values].astype(str))

    sampler = Sampler(group.frame, seed, group.draw, replicate, replicate + 1)
    samples = {"Pilot sample": sample_rows(sampler.pilot(run.scenario))} if run.scenario.strategy.pilot else {}
    users: dict[Any, tuple[Batch, list[str]]] = {}
    for cell in run.cells:
        key, batch = sampler.sample(run.scenario, cell.estimator._gamma_rule())
        users.setdefault(key, (batch, []))[1].append(cell.estimator.label)
    for batch, labels in users.values():
        if isinstance(batch, TwoPhaseBatch):
            samples["First phase"] = pd.DataFrame({"row": sorted(batch.frame.table.index[batch.first_units[0]])})
        samples["Sample" + f" for {', '.join(labels)}" * (len(users) > 1)] = sample_rows(batch)
    return Replay(run.describe(), samples, estimates[["estimator", *plan.columns, "flag"]], matches, notes)


def sample_rows(batch: Batch) -> pd.DataFrame:
    """The frame's rows for the batch's first sample, in the frame's order."""
    order = batch.units[0].argsort()
    rows = batch.frame.table.iloc[batch.units[0][order]].copy()
    rows.insert(0, "row", rows.index, allow_duplicates=True)
    rows.insert(rows.shape[1], "inclusion_probability", batch.pi[0][order], allow_duplicates=True)
    return rows


def _chosen(runs: list[Run], keys: dict[str, Any]) -> Run:
    for key, value in keys.items():
        if key not in runs[0].keys:
            raise SimstudyError(f"{key}={value}: the run has no such key. {suggest(key, ['replicate', *runs[0].keys])}")
        options = [str(run.keys[key]) for run in runs]
        runs = [run for run in runs if run.keys[key] == value]
        if not runs:
            raise SimstudyError(f"{key}={value}: no such scenario was run. {suggest(str(value), options)}")
    if len(runs) > 1:
        choices = {key: list(dict.fromkeys(run.keys[key] for run in runs)) for key in runs[0].keys}
        listed = "; ".join(f"{key}= one of {first_few(values, 8)}" for key, values in choices.items() if values[1:])
        raise SimstudyError(f"{len(runs)} scenarios fit. Choose one: {listed}.")
    return runs[0]


def _stored_rows(folder: Path, group: int, run: Run, replicate: int) -> pd.DataFrame:
    for part in stored_parts(folder):
        if part.group == group and part.start <= replicate < part.stop:
            content = part.read()
            if content is None:
                raise SimstudyError(f"{part.path} is damaged. The run's own command recomputes it.")
            rows = pq.read_table(pa.BufferReader(content)).to_pandas()
            for key, value in {**run.keys, "replicate": replicate}.items():
                rows = rows[rows[key].isna() if value is None else rows[key] == value]
            return rows.reset_index(drop=True)
    return pd.DataFrame()
