import subprocess
import sys

import pandas as pd
import pytest
import yaml

from simstudy import load
from simstudy.cli.main import main
from simstudy.config.catalog import Catalog
from simstudy.config.resolve import Resolver
from simstudy.populations import File


def test_help_imports_no_heavy_library():
    code = "import sys; from simstudy.cli.main import main; main(['--help']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "usage: simstudy" in out
    assert not {"numba", "numpy", "pandas", "hydra"} & set(out.split())


def test_list_names_every_option(cli):
    words = cli("list").out.replace(",", " ").split()
    catalog = Catalog()
    assert {name for options in catalog.files.values() for name in options} | {"ht", "greg", "gamma_reml"} <= {*words}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design=ppswoor", "Did you mean 'ppswor'?"),
        ("replicats=5", "Did you mean 'replicates'?"),
        ("design=weighted_balance design.tolerence=1", "Did you mean 'design.tolerance'?"),
        ("estimators=[ht,ration]", "Did you mean 'ratio'?"),
        ("population=engel population.x=incme", "Did you mean 'income'?"),
        ("tabels", "Did you mean 'tables'?"),
        ("tables ashh", "Did you mean 'ash'?"),
        ("plan stratas", "Did you mean 'strata'?"),
        ("n=abc", "n=abc: should be a valid integer"),
        ("n=10.5", "n=10.5: should be a valid integer"),
        ("replicates=0", "replicates=0: should be greater than or equal to 1"),
        ("seed=-1", "seed=-1: should be greater"),
        ("workers=0", "workers=0: should be greater"),
        ("backend=gpu", "backend=gpu: should be 'threads'"),
        ("n=10,20", "need -m"),
        ("n=10 n=20", "given twice"),
        ("replicates=10000000000000", "at most"),
        ("population.size=10000000000", "at most"),
        ("population.path=nowhere.csv", "no such file"),
        ("population=engel estimators=greg_linear_true", "true γ is not known"),
        ("design=srswor strategy=A", "has none"),
        ("design=srswor design.power=1", "no such key for design srswor"),
        ("strategy.pilot_size=20", "has no effect"),
        ("strategy=A design.power=1", "has no effect"),
        ("population=engel population_seed=2", "has no effect"),
        ("population=engel population_draws=2", "has no effect"),
        ("experiment=ash strategy=A", "has no effect"),
        ("n2=50", "has no effect"),
        ("target_cv=0.1", "has no effect"),
        ("scheduler=tcp://127.0.0.1:1", "has no effect"),
        ("plan telephone seed=3", "no such key"),
        ("draw population=engel n=5 replicates=3", "has no effect"),
        ("report nowhere", "not a simstudy folder"),
    ],
)
def test_bad_input_is_named_before_any_work(cli, tmp_path, words, message):
    assert message in cli(words, status=1).err
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_is_named_before_any_work(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "needs the dask extra" in cli("backend=dask", status=1).err
    assert not list(tmp_path.iterdir())


def test_an_override_narrows_an_experiment():
    def scenarios(**overrides):
        return Resolver(Catalog()).resolve({"experiment": "henry_valliant", **overrides})[0]

    assert len(scenarios()) == 56
    assert [each.n for each in scenarios(n=100)] == [100] * 28
    assert [each.n for each in scenarios(n=60)] == [60] * 28
    assert {each.strategy.label for each in scenarios(design="srswor")} == {"B", "D"}


def test_a_run_folder_has_the_documented_files_and_columns(cli, tmp_path):
    out = cli("population=hmt_gamma_2 design=ppstrat strategy=A n=100 replicates=40")
    (folder,) = tmp_path.glob("outputs/*")
    assert f"Results: outputs/{folder.name}" in out.out
    summary, manifest = pd.read_parquet(folder / "summary.parquet"), load(folder).manifest
    assert " ".join(summary) == "population design strategy n estimator measure value mcse replicates"
    assert summary["mcse"].notna().all()
    assert len(pd.read_parquet(folder / "replicates")) == 40 * 11
    assert manifest["complete"]
    assert {"numpy", "numba", "simstudy"} <= manifest["versions"].keys()
    assert "%|" not in out.err


def test_cfg_prints_the_resolved_config_and_runs_nothing(cli, tmp_path, capsys):
    assert main(["population=engel", "n=30", "--cfg", "job"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["scenarios"][0]["n"] == 30
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("sweep", [[], ["-m", "seed=1,2"]])
@pytest.mark.parametrize(
    ("name", "x", "y"),
    [
        ("my frame (2020), final [v2].csv", "Größe (m²)", "sales, net"),
        ("année=1.csv", "2019", "[y]"),
        ("it's ${here}.csv", "a=b", "50%_&"),
    ],
)
def test_paths_and_names_as_a_person_types_them(cli, tmp_path, sweep, name, x, y):
    pd.DataFrame({x: range(1, 9), y: [3, 1, 4, 1, 5, 9, 2, 6]}).to_csv(tmp_path / name, index=False)
    keys = [f"population.path={name}", f"population.x={x}", f"population.y={y}", f"output={name} out"]
    cli(*sweep, *keys, "n=4", "replicates=5", "estimators=ht")
    assert set(load(tmp_path / f"{name} out").summary.query("measure == 'target'")["value"]) == {31}
    cli("report", f"{name} out")


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", ["srswor", "ppswor", "ppstrat", "weighted_balance", "systematic", "pareto", "cube", "stratified"]
)
def test_draw_writes_the_frames_rows_with_weights(cli, tmp_path, design):
    cli(f"draw population=midwest design={design} n=30 output=out")
    sample = pd.read_csv(tmp_path / "out/sample.csv")
    frame = File(path="shipped:midwest.csv").frame().table
    assert len(sample) == sample["row"].nunique() == 30
    assert list(frame.loc[sample["row"], "county"]) == list(sample["county"])
    assert list(sample["weight"] * sample["inclusion_probability"]) == pytest.approx([1] * 30)
    assert sample["stratum"].nunique() == {"ppstrat": 30, "stratified": 5}.get(design, 1)


def test_plans_are_saved_with_the_documented_columns(cli, tmp_path):
    cli("plan strata population=midwest strata=4 n=50 write_frame=true output=strata")
    cli("plan telephone cost_ratio=10 output=telephone")
    cli("plan brand_share share=0.2 cv=1.5 margin=0.01 output=brand")
    strata, telephone, brand = (
        pd.read_parquet(tmp_path / f"{n}/plan.parquet") for n in ("strata", "telephone", "brand")
    )
    frame = pd.read_csv(tmp_path / "strata/frame.csv").groupby("stratum")
    assert list(frame["population"].min()) == list(strata["lower"])
    assert list(frame["population"].max()) == list(strata["upper"])
    assert list(frame["weight"].first()) == pytest.approx(list(strata["size"] / strata["sample_size"]))
    assert telephone["design"].is_unique
    assert telephone["reduction"].between(0, 1).all()
    assert brand["n"][0] == pytest.approx(1.96**2 * 0.16 * (1 + 1.5**2) / 0.01**2, abs=1)
