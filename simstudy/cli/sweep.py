"""`simstudy -m`: a job for each combination, and one combined summary."""

import json
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from hydra.types import RunMode

from simstudy.api.study import job_of
from simstudy.cli.conclude import conclude
from simstudy.cli.main import Invocation, complain
from simstudy.config.catalog import Catalog
from simstudy.config.overrides import Overrides
from simstudy.config.resolve import Resolver
from simstudy.core.errors import SimstudyError
from simstudy.core.sources import digest
from simstudy.engine.job import check_run_folder
from simstudy.engine.manifest import new_manifest
from simstudy.results.cells import describe
from simstudy.results.folder import claim, default_folder, slug, write_manifest, write_parquet
from simstudy.results.results import VALUE_COLUMNS, Results, key_column, load


def sweep(invocation: Invocation, overrides: Overrides, resolver: Resolver) -> int:
    """Every job is checked before any runs. A bad or failed job is reported and costs the others nothing."""
    values, swept = overrides.jobs(), overrides.swept
    records: list[dict[str, Any]] = [
        {"folder": _folder_name(job, swept), "keys": {key: _scalar(job[key]) for key in swept}, "error": None}
        for job in values
    ]
    # Jobs are built again when they run, so that only one holds its frames at a time.
    identities, first = {}, None
    for number, record in enumerate(records):
        try:
            job = job_of(*resolver.resolve(values[number]))
            identities[number], first = (job.identity, job.schedule.settings.replicates), first or job
        except SimstudyError as error:
            record["error"] = str(error)
    if first is None:
        return _report_failures(records)
    reported = [record for record in records if record["error"]]
    _report_failures(reported)
    output = first.execution.output
    folder = output or default_folder("sweep", list(identities.values()))
    launcher = _launcher_config(overrides, resolver, folder)
    with claim(folder, "sweep", {"swept": swept}) as stored:
        kept = {record["folder"] for record in records if not record["error"]}
        lost = [
            job["folder"] for job in (stored or {}).get("jobs", []) if not job["error"] and job["folder"] not in kept
        ]
        if lost:
            raise SimstudyError(
                f"output={folder}: it holds other jobs ({', '.join(lost)}), and is left as it is. Choose "
                "another folder."
            )
        for number, (identity, replicates) in identities.items():
            check_run_folder(folder / records[number]["folder"], identity, replicates)
        manifest = new_manifest("sweep", {"swept": swept}, invocation.command_line) | {"jobs": records}
        write_manifest(folder, manifest)
        (folder / "summary.parquet").unlink(missing_ok=True)
        tasks = {
            number: (values[number], str((folder / records[number]["folder"]).absolute())) for number in identities
        }
        if launcher is None:
            errors = [
                _run_job(
                    resolver,
                    *tasks[number],
                    None,
                    f"Job {i} of {len(tasks)}: {describe(records[number]['keys'])}",
                )
                for i, number in enumerate(tasks, 1)
            ]
        else:
            errors = _launch(resolver, launcher, tasks)
        for number, failure in zip(tasks, errors, strict=True):
            records[number]["error"] = failure
        results = _combine(folder, manifest)
        write_manifest(folder, manifest)
    if results:
        conclude(results)
    _report_failures([record for record in records if record not in reported])
    return int(not manifest["complete"])


def _scalar(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def _folder_name(job: dict[str, Any], swept: list[str]) -> str:
    text = "_".join(f"{key}-{job[key]}" for key in swept) or "job"
    return text if slug(text) == text else f"{slug(text)}-{digest(text)[:6]}"


def _report_failures(records: list[dict[str, Any]]) -> int:
    failed = [record for record in records if record["error"]]
    for record in failed:
        complain(f"job {describe(record['keys'])}: {record['error']}")
    return int(bool(failed))


def _run_job(
    resolver: Resolver, values: dict[str, Any], folder: str, workers: int | None, heading: str = ""
) -> str | None:
    if heading and sys.stderr.isatty():
        print(heading, file=sys.stderr)
    try:
        scenarios, settings, execution = resolver.resolve(values)
        if workers and not (execution.workers or execution.scheduler):
            execution = execution.replace(workers=workers)
        job_of(scenarios, settings, execution).run(Path(folder))
    except SimstudyError as error:
        return str(error)
    return None


def _launcher_config(overrides: Overrides, resolver: Resolver, folder: Path) -> Any:
    if not overrides.hydra:
        return None
    for word in overrides.hydra:
        if not word.lstrip("+").startswith(("hydra/launcher", "hydra.launcher")):
            raise SimstudyError(
                f"{word} has no effect: only Hydra's launcher can be set. For the folder, use output=DIR."
            )
    place = str(folder.absolute() / "launcher").replace("'", "\\'")
    quiet = [
        "hydra/job_logging=none",
        "hydra/hydra_logging=none",
        "hydra.output_subdir=null",
        "hydra.job.name=simstudy",
    ]
    try:
        return resolver.composer.compose([*overrides.hydra, *quiet, f"hydra.sweep.dir='{place}'"], RunMode.MULTIRUN)
    except SimstudyError as error:
        raise SimstudyError(
            f'{error}\nThe joblib and submitit launchers are an extra: pip install ".[launchers]".'
        ) from None


def _launched(config_dir: Path | None, cwd: str, tasks: dict[int, Any], workers: int | None, config: Any) -> str | None:
    os.chdir(cwd)
    values, folder = tasks[config.job]
    return _run_job(Resolver(Catalog(config_dir)), values, folder, workers)


def _launch(resolver: Resolver, config: Any, tasks: dict[int, Any]) -> list[str | None]:
    """Jobs that share this machine share its cores. On Slurm each job uses the cores that it was given."""
    cores, launcher, numbers = joblib.cpu_count(), config.hydra.launcher, list(tasks)
    at_once, workers = len(numbers), None
    if "n_jobs" in launcher:
        workers = max(
            1,
            cores // min(len(numbers), joblib.effective_n_jobs(launcher.n_jobs) if launcher.n_jobs > 0 else cores),
        )
    elif "Local" in launcher._target_:
        # submitit's local executor starts all that it is given at once.
        at_once = min(len(numbers), cores)
        workers = cores // at_once
    task = partial(_launched, resolver.catalog.user, os.getcwd(), tasks, workers)
    errors: list[str | None] = []
    for start in range(0, len(numbers), at_once):
        wave = numbers[start : start + at_once]
        try:
            returns = resolver.composer.launch(config, task, wave)
            errors += [each._return_value and str(each._return_value) for each in returns]
        except Exception as error:  # A killed job makes a launcher raise, and hides how the others ended.
            errors += [None if _finished(tasks[number][1]) else f"the launcher failed: {error}" for number in wave]
    return errors


def _finished(folder: str) -> bool:
    try:
        return bool(load(folder))
    except SimstudyError:
        return False


def _combine(folder: Path, manifest: dict[str, Any]) -> Results | None:
    """Write the jobs' tables as one, with the swept keys as columns, and complete the manifest."""
    done = [(job["keys"], load(folder / job["folder"])) for job in manifest["jobs"] if not job["error"]]
    if not done:
        return None
    # Sweeping `replicates` must not overwrite the column of that name.
    columns = {key: f"swept_{key}" if key in VALUE_COLUMNS else key for key in manifest["swept"]}
    tables = {}
    held = [(keys, {"summary": results.summary, **results.tables}) for keys, results in done]
    for name in dict.fromkeys(name for _, own in held for name in own):
        parts = [(keys, own[name]) for keys, own in held if name in own]
        table = pd.concat([part for _, part in parts], ignore_index=True)
        for key, column in columns.items():
            if column not in table:
                table[column] = key_column([keys[key] for keys, part in parts for _ in range(len(part))])
        tables[name] = table[[*(c for c in table if c not in VALUE_COLUMNS), *(c for c in VALUE_COLUMNS if c in table)]]
        write_parquet(folder / f"{name}.parquet", tables[name])
    configs = [results.manifest["config"] for _, results in done]
    manifest |= {
        "complete": len(done) == len(manifest["jobs"]),
        "config": {
            "name": "sweep over " + ", ".join(manifest["swept"]),
            "view": "compare" if all(config["view"] == "compare" for config in configs) else None,
            "target_cv": configs[0]["target_cv"],
            "save_replicates": all(config["save_replicates"] for config in configs),
        },
        "tables": [name for name in tables if name != "summary"],
        "notes": list(dict.fromkeys(note for _, results in done for note in results.notes))
        + [f"Warning: job {describe(job['keys'])} failed: {job['error']}" for job in manifest["jobs"] if job["error"]],
    }
    manifest["timing"]["seconds"] = sum(results.manifest["timing"]["seconds"] for _, results in done)
    return Results(tables.pop("summary"), manifest, folder, tables)
