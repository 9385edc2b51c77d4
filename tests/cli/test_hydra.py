"""A Hydra user's habits."""

import datetime
import json
import random
from pathlib import Path

import pytest
import yaml

import simstudy
from simstudy.cli.main import main

SMALL = "population=engel n=20 replicates=5 estimators=ht"


def write(name, text, encoding="utf-8"):
    path = Path("mine", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding)


@pytest.fixture
def config(cli, capsys):
    def show(words):
        capsys.readouterr()
        assert main(["--cfg", "job", *words.split()]) == 0, capsys.readouterr().err
        return yaml.safe_load(capsys.readouterr().out)

    return show


def designs(config):
    return {each["design"]["name"]: each["design"] for each in config["scenarios"]}


def test_an_option_is_composed_by_hydra_wherever_it_stands_in_a_list(config, monkeypatch):
    monkeypatch.setenv("POWER", "0.8")
    write(
        "design/mine.yaml",
        "defaults: [_self_, weighted_balance]\npower: 1.0\n",
    )
    write("design/late.yaml", "defaults: [weighted_balance, _self_]\npower: ${oc.env:POWER}\nmax_tries: 1e3\n")
    first, second = (
        designs(config(f"--config-dir mine design=[{order}] {SMALL}"))
        for order in ("mine,late,srswor", "srswor,late,mine")
    )
    assert first == second
    assert (first["mine"]["power"], first["late"]["power"], first["late"]["max_tries"]) == (0.5, 0.8, 1000)


def test_an_experiments_design_keys_reach_every_design(config):
    write("experiment/full.yaml", "design: {power: 1.0}\n")
    found = designs(config(f"--config-dir mine experiment=full design=[pareto,ppswor] {SMALL}"))
    assert [each["power"] for each in found.values()] == [1, 1]


def test_an_experiments_hydra_block_is_honoured(cli):
    write(
        "experiment/swept.yaml",
        "hydra:\n  mode: MULTIRUN\n  sweeper: {params: {seed: '1,2'}}\n"
        "  sweep: {dir: here, subdir: 'job${hydra.job.num}'}\n",
    )
    cli(f"--config-dir mine experiment=swept {SMALL}")
    assert sorted(simstudy.load("here").summary["seed"].unique()) == [1, 2]
    assert simstudy.load("here/job1").manifest["config"]["seed"] == 2
    write("experiment/single.yaml", "hydra: {run: {dir: 'at_${n}'}}\n")
    cli(f"--config-dir mine experiment=single {SMALL}")
    assert Path("at_20/summary.parquet").exists()


@pytest.mark.long
def test_an_experiments_launcher_is_used(cli):
    write("experiment/away.yaml", "defaults:\n  - override /hydra/launcher: submitit_local\n")
    assert "has no effect without -m" in cli(f"--config-dir mine experiment=away {SMALL}", status=1).err
    cli(f"-m --config-dir mine experiment=away {SMALL} seed=1,2 output=out")
    assert list(Path("out/launcher").rglob("*.out"))


@pytest.mark.slow
def test_folders_are_interpolated_and_expanded(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    cli(f"{SMALL} output=o/${{now:%Y}}")
    cli(f"{SMALL} output=~/x")
    cli(f"{SMALL} hydra.run.dir=r/${{n}}")
    cli(f"-m {SMALL} seed=1,2 hydra.sweep.dir=s hydra.sweep.subdir=${{hydra.job.num}}")
    for folder in (f"o/{datetime.date.today().year}", "home/x", "r/20", "s/1"):
        assert Path(folder, "summary.parquet").exists()


@pytest.mark.slow
def test_keys_can_be_added_deleted_and_interpolated(config, cli):
    assert config(f"{SMALL} seed=${{n}}")["seed"] == 20
    assert config(f"{SMALL} +mine=7 seed=${{mine}}")["seed"] == 7
    write("experiment/full.yaml", "design: {power: 1.0}\nreference: {estimator: ht}\n")
    found = config(f"--config-dir mine experiment=full {SMALL} ~design.power ~reference")
    assert (designs(found)["ppswor"]["power"], found["reference"]) == (0.5, {})
    assert "no ${mine} refers to it" in cli(f"{SMALL} +mine=7", status=1).err
    assert "no such key to delete" in cli(f"{SMALL} ~mine", status=1).err


def test_glob_sweeps_over_options(cli):
    cli(f"-m {SMALL} design=glob(ppst*) output=out")
    assert set(simstudy.load("out").summary["design"]) == {"ppstrat"}


def test_a_main_config_of_the_users_own_and_the_hydra_folder(cli):
    write("study.yaml", "defaults:\n  - design: pareto\n  - population: engel\nn: 12\nreplicates: 5\n")
    cli("--config-path mine --config-name study seed=3 output=first")
    assert yaml.safe_load(Path("first/.hydra/overrides.yaml").read_text()) == ["seed=3", "output=first"]
    cli("--config-path first/.hydra --config-name config output=second")
    first, second = simstudy.load("first").summary, simstudy.load("second").summary
    assert set(first["design"]) == {"pareto"}
    assert first["value"].equals(second["value"])


def test_hydras_flags(cli, monkeypatch):
    assert "seed: 20" in cli(f"--cfg job --resolve {SMALL} seed=${{n}}").out
    assert "BasicSweeper" in cli("--cfg hydra").out
    assert "Pareto" in cli(f"--cfg job --package design design=pareto {SMALL}").out
    assert "design/pareto" in cli("--info defaults design=pareto").out
    assert "complete" in cli("-sc install=bash").out
    monkeypatch.setenv("COMP_LINE", "simstudy design=ppst")
    assert cli("-sc query=bash").out == "design=ppstrat"


@pytest.mark.parametrize(
    ("line", "completions"),
    [
        ("simstudy draw design=pareto design.po", "design.power="),
        ("simstudy -m n=5,6 population_s", "population_seed="),
        ("simstudy --config-dir mine design=ppsw", "design=ppswor design=ppswr design=ppswx"),
        ("simstudy population.path=./mi", "population.path=./mine"),
    ],
)
@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completion_needs_no_parser_of_hydras(cli, monkeypatch, shell, line, completions):
    """Python 3.14 cannot build that parser."""
    monkeypatch.delattr("hydra._internal.utils.get_args_parser")
    write("design/ppswx.yaml", "_target_: simstudy.designs.Ppswr")
    monkeypatch.setenv("COMP_LINE", line)
    assert cli(f"-sc query={shell}").out == completions


@pytest.mark.parametrize("word", ["hydra.job.chdir=true", "hydra/sweeper=optuna", "hydra.verbose=true", "--hydra-help"])
def test_what_cannot_work_is_refused_by_name(cli, word):
    assert word.partition("=")[0] in cli(f"{SMALL} {word}", status=1).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "encoding"), [("", "utf-8-sig"), ("---\n", "utf-8"), ("", "utf-16"), ("", "cp1252"), ("", "utf-8")]
)
@pytest.mark.parametrize("package", ["", "# @package _global_\n"])
def test_yaml_as_editors_save_it(config, start, encoding, package):
    write("experiment/saved.yaml", f"{start}{package}name: Zürich\n", encoding)
    assert config(f"--config-dir mine experiment=saved {SMALL}")["name"] == "Zürich"


LAUGHS = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(9))
WIDE = json.dumps(
    {"grid": {key: list(range(1, 101)) for key in ("n", "design.power", "population.size", "population.gamma")}}
)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (LAUGHS, "50,000 values"),
        ("a: " + "[" * 500 + "]" * 500, "20 deep"),
        ("a: &a [*a]", "refers to itself"),
        (WIDE, "10,000"),
        ("#" * 1_000_001, "1,000,000 bytes"),
    ],
    ids=["aliases", "depth", "cycle", "grid", "bytes"],
)
def test_limits_of_yaml(cli, text, limit):
    write("experiment/large.yaml", text)
    assert limit in cli("--config-dir mine experiment=large", status=1).err


def test_the_limit_of_jobs(cli):
    assert "10,000 jobs" in cli("-m n=range(1,1000000000)", status=1).err
    assert "at most 10,000" in cli("-m n=range(1,1000) seed=range(1,1000)", status=1).err


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_neither_the_order_of_a_list_nor_the_route_changes_a_study(cli, seed):
    rng = random.Random(seed)
    write("design/mine.yaml", "defaults: [pareto]\npower: 0.7\n")
    lists = {
        "design": ["mine", *rng.sample(["srswor", "ppswor", "ppstrat", "systematic"], 2)],
        "population": rng.sample(["engel", "hmt", "hmt_gamma_2"], 2),
        "estimators": rng.sample(["ht", "ratio", "greg"], 2),
        "n": rng.sample(range(10, 30), 2),
    }
    single = {"replicates": 4, "seed": rng.randrange(100)} | rng.choice([{}, {"design.power": 0.9}])

    def shuffled():
        keys = {key: rng.sample(values, len(values)) for key, values in lists.items()} | single
        return dict(rng.sample(list(keys.items()), len(keys)))

    words = [f"{key}={str(value).replace(' ', '')}" for key, value in shuffled().items()]
    cli("--config-dir", "mine", "output=typed", *words)
    write("experiment/written.yaml", yaml.safe_dump(shuffled(), sort_keys=False))
    cli("--config-dir mine experiment=written output=written")
    runs = [
        simstudy.load("typed"),
        simstudy.load("written"),
        simstudy.Study.from_config(config_dir="mine", **shuffled()).run(),
    ]
    keys = ["population", "design", "n", "estimator", "measure"]
    first, *others = (run.summary.sort_values(keys, ignore_index=True) for run in runs)
    assert first.groupby(keys[:4]).ngroups == 24
    assert all(first.equals(other) for other in others)
