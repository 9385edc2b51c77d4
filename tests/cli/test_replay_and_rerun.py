"""Replay and rerun."""

import shutil

import pytest
from helpers import assert_same

from simstudy import load
from simstudy.cli.stored import replay_of


@pytest.mark.slow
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
    sample = replay_of(tmp_path / "run", 11, {}).samples["Sample"]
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


@pytest.mark.slow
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
