"""Replay, rerun, and the folders that every release must open."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import assert_same, snapshot

from simstudy import SimstudyError, load
from simstudy.engine import replay as replaying

FORMAT_1 = Path(__file__).with_name("stored") / "format_1"


@pytest.mark.parametrize(
    ("study", "keys", "shown"),
    [
        ("population=engel design=[ppswor,ppstrat] strategy=[A,B] n=20", "design=ppstrat strategy=A", "Pilot sample"),
        ("population=es_1 design=two_phase_stratified n2=40 population_draws=2", "population_draw=1", "First phase"),
        ("population=two_stratum design=mixed_dialling n=200", "", "inclusion_probability"),
    ],
)
def test_replay_matches_the_stored_row(cli, study, keys, shown):
    cli(f"{study} replicates=30 batch_size=7 output=run")
    out = cli(f"replay run replicate=23 {keys}").out
    assert shown in out
    assert "matches the stored rows to the last bit" in out


def test_the_replayed_sample_gives_the_stored_estimate(cli, tmp_path):
    cli("population=engel design=pareto n=20 estimators=ht replicates=30 output=run")
    sample = replaying.replay(tmp_path / "run", 11, {}).samples["Sample"]
    stored = load(tmp_path / "run").replicates()["estimate"][11]
    assert (sample["foodexp"] / sample["inclusion_probability"]).sum() == pytest.approx(stored, rel=1e-12)


def test_replay_and_rerun_notice_a_difference(cli, tmp_path):
    cli("population=engel n=20 replicates=5 output=run")
    path = tmp_path / "run/manifest.json"
    path.write_text(path.read_text().replace('"seed": 1', '"seed": 2'))
    assert "differs from the stored rows" in cli("replay run replicate=3", status=1).err
    assert "DIFFERS" in cli("rerun run", status=1).out


def test_replay_asks_for_what_it_needs(cli):
    cli("population=engel n=[20,30] replicates=5 output=run")
    assert "replicate is required" in cli("replay run", status=1).err
    assert "n= one of 20, 30" in cli("replay run replicate=1", status=1).err
    assert "replicates 0 to 4" in cli("replay run replicate=5 n=20", status=1).err


@pytest.mark.parametrize(
    "study",
    [
        "experiment=compare population=engel n=30",
        "experiment=ash population=es_1 design.second.column=x1",
        "experiment=kareem population=data1 strata=3",
        "population=consumer_panel population.size=500 design=srswor precision.mcse=0.001 seed=4",
    ],
)
def test_a_rerun_needs_only_the_manifest(cli, tmp_path, study):
    cli(f"{study} replicates=20 output=first")
    shutil.copy(tmp_path / "first/manifest.json", tmp_path / "kept.json")
    cli("rerun kept.json output=second")
    assert_same(load(tmp_path / "first"), load(tmp_path / "second"))


def test_format_1_opens_whole(cli, tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "old")
    sweep, run = load(tmp_path / "old"), load(tmp_path / "old/n-20")
    assert sweep.manifest["format_version"] == run.manifest["format_version"] == 1
    assert set(sweep.summary["n"]) == {20, 30}
    rows = sweep.replicates()
    means = rows.groupby(["n", "estimator"], observed=True)["estimate"].mean()
    stored = sweep.summary.query("measure == 'mean'").set_index(["n", "estimator"])["value"]
    assert len(rows) == 2 * 3 * 10
    assert means.to_dict() == pytest.approx(stored.to_dict())
    assert len(pd.read_parquet(tmp_path / "old/n-20/replicates")) == 3 * 10
    cli("report old")
    assert "matches the stored rows" in cli("replay old/n-20 replicate=7").out
    assert "equals, to the last bit" in cli("rerun old/n-30 output=new").out


def test_a_newer_format_is_refused(cli, tmp_path):
    shutil.copytree(FORMAT_1 / "n-20", tmp_path / "new")
    path = tmp_path / "new/manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    before = snapshot(tmp_path / "new")
    for command in ("report new", "replay new replicate=0", "rerun new", "population=engel output=new"):
        assert "format version 99" in cli(command, status=1).err
    with pytest.raises(SimstudyError, match="Upgrade simstudy"):
        load(tmp_path / "new")
    assert snapshot(tmp_path / "new") == before
