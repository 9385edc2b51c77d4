"""A key is read by the type of the field that it sets, in shipped parts and in plug-ins."""

from pathlib import Path

import pytest

from simstudy import SimstudyError, Study
from simstudy.config.catalog import Catalog
from simstudy.config.key_types import KeyTypes
from simstudy.config.overrides import parse_overrides, parts_in_play
from simstudy.config.resolve import Resolver

PLUG_INS = """
from pathlib import Path
from typing import Annotated, Any

from simstudy.core.markers import Marker
from simstudy.designs import Srswor
from simstudy.estimands import Mean
from simstudy.estimators import HorvitzThompson
from simstudy.weighting import Equalise

class MyDesign(Srswor):
    label_column: str = "a"
    measure: float = 1.0
    prices: dict[str, float] = {}
    options: dict[str, Any] = {}
    file: Path | None = None
    anything: Any = None
    columns: list = []
    order: list[str] = []
    levels: Annotated[list[float], Marker.ONE_LIST] = []

class MyEstimator(HorvitzThompson):
    label_column: str = "a"
    bare: list = []
    bounds: tuple = (0.5, 2)

class MyEstimand(Mean):
    label_column: str = "a"
    cuts: list[float] = []

class MyStep(Equalise):
    label_column: str = "a"
"""
FILES = {
    "parts.py": PLUG_INS,
    "unused.py": "open('loaded', 'w').close()\nraise RuntimeError",
    "design/mine.yaml": "_target_: parts.py:MyDesign",
    "design/unused.yaml": "_target_: unused.py:Unused",
    "estimand/mine.yaml": "_target_: parts.py:MyEstimand",
    "estimators/mine.yaml": "own_0.5: {_target_: 'parts.py:MyEstimator'}\nown: {_target_: 'parts.py:MyEstimator'}",
    "estimators/recipe.yaml": "_target_: simstudy.estimators.Weighted\nsteps: {own: {_target_: 'parts.py:MyStep'}}",
    "experiment/by_default.yaml": "defaults:\n  - override /design: mine",
    "experiment/inline.yaml": "design: {_target_: 'parts.py:MyDesign'}",
    "experiment/both.yaml": "grid: [{design: mine, n: 10}, {design: unused, n: 20}]",
    "experiment/varied.yaml": "grid: {design: mine, design.label_column: [a, b, '01']}",
    "experiment/referring.yaml": "which: mine\ncolumn: a\ngrid: {design: '${which}', design.label_column: '${column}'}",
    "experiment/lists.yaml": """
grid:
  design: mine
  design.levels: [1, 2]
  design.order: [a, b]
  design.measure: [1, 2]
  estimand: mine
  estimand.cuts: [1, 2]
""",
}


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path("mine", name).parent.mkdir(parents=True, exist_ok=True)
        Path("mine", name).write_text(text)


def parsed(words, multirun=False):
    return parse_overrides(words, KeyTypes(parts_in_play(Catalog("mine"), words)).of, multirun=multirun)


def last_values(*words, multirun=False):
    return list(parsed(words, multirun).values.values())[-1]


def scenarios(*words):
    return Resolver(Catalog("mine")).resolve(parsed(words).single())[0]


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("population.y=01", "01"),
        ("population.y=[a]", "[a]"),
        ("population.y=range(1,3)", "range(1,3)"),
        ("population.auxiliaries=[2019,Size (m²)]", ["2019", "Size (m²)"]),
        ("population.columns.St. Gallen=max(x, 1)", "max(x, 1)"),
        ("response.items={a b: max(x, 1), c: 0.5}", {"a b": "max(x, 1)", "c": 0.5}),
        ("design.by=[a]", "[a]"),
        ("design.by=[a,01]", ["a", "01"]),
        ("design.second.by=[a]", ["a"]),
        ("design.second.cluster=[a]", "[a]"),
        ("design.sizes={01: 5, North East: 8}", {"01": 5, "North East": 8}),
        ("estimand.by=[01]", ["01"]),
        ("estimand.ratio.over=01", "01"),
        ("estimators.raked.steps.rake.categories=[2019]", ["2019"]),
        ("estimators.calibrated.steps.calibrate.bounds=[0.5,2]", [0.5, 2]),
        ("estimators.model_assisted.regressor.hidden_layer_sizes=[4,4]", [4, 4]),
        ("reference.design.by=2019", "2019"),
        ("reference.design.power=1", 1),
        ("precision.measure=1.50", "1.50"),
    ],
)
def test_shipped_keys(word, value):
    assert last_values(word) == [value]


@pytest.mark.parametrize(
    ("words", "values"),
    [
        ("population.y=01,a, b", ["01", "a, b"]),
        ("population.delimiter=,", [","]),
        ("output=a,b", ["a,b"]),
        ("population.path=a,b", ["a,b"]),
        ("population.path=a,c", ["a", "c"]),
        ("population.y=a,b", ["a", "b"]),
        ("population.encoding=utf-8, latin1", ["utf-8", "latin1"]),
        ("design=mine|design.label_column=range(1,3)", [1, 2]),
        ("design=mine|design.label_column=choice(a,b)", ["a", "b"]),
        ("design=mine|design.file=a,b", ["a,b"]),
        ("design=mine|design.file=1.50,c.csv", ["1.50", "c.csv"]),
        ("design=pareto,mine|design.label_column=1.50", ["1.50"]),
    ],
)
def test_sweeps_of_texts(words, values):
    Path("a,b").mkdir()
    assert last_values(*words.split("|"), multirun=True) == values


@pytest.mark.parametrize(
    "words",
    [
        "design=mine design.",
        "design=[pareto,mine] design.",
        "experiment=by_default design.",
        "experiment=inline design.",
        "experiment=referring design.",
        "design=two_stage design.first=mine design.first.",
        "design=two_stage design.second._target_=parts.py:MyDesign design.second.",
        "estimators=mine estimators.own_0.5.",
        "estimators.own.",
        "estimators=recipe estimators.recipe.steps.own.",
        "estimand=mine estimand.",
        "estimand=[mean,mine] estimand.mine.",
    ],
)
@pytest.mark.parametrize("text", ["01", "1.50"])
def test_a_plug_ins_text_is_kept_wherever_it_is_chosen(words, text):
    assert last_values(*f"{words}label_column={text}".split()) == [text]


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("design.measure=0.5", 0.5),
        ("design.anything=[1,a]", [1, "a"]),
        ("design.columns=[2019]", ["2019"]),
        ("estimators.own.bare=[2019,Size (m²)]", ["2019", "Size (m²)"]),
        ("estimators.own.bounds=[1,2]", [1, 2]),
    ],
)
def test_a_plug_ins_other_fields(word, value):
    assert last_values("design=mine", "estimators=mine", word) == [value]


def test_a_dot_is_part_of_a_name_or_goes_a_level_down():
    (scenario,) = scenarios("design=mine", "design.prices.St. Gallen=2", "design.options.a.b=3")
    assert (scenario.design.prices, scenario.design.options) == ({"St. Gallen": 2.0}, {"a": {"b": 3}})
    with pytest.raises(SimstudyError, match="not of the form key=value"):
        parsed(["design=mine", "design.options.a b=3"])


def test_a_text_may_refer_to_a_key_or_only_look_so():
    for text, value in (("${n}", "100"), ("${.name}", "mine"), ("${price}", "${price}")):
        assert scenarios("design=mine", f"design.label_column={text}")[0].design.label_column == value


def test_a_grid_spreads_a_list_unless_it_is_marked():
    built = Study.from_config(config_dir="mine", experiment="lists")._scenarios
    assert [each.design.measure for each in built] == [1, 2]
    assert (built[0].design.levels, built[0].design.order) == ([1, 2], ["a", "b"])
    assert built[0].questions.estimands[0].cuts == [1, 2]


@pytest.mark.parametrize("words", ["experiment=varied design.label_column", "experiment=referring column"])
def test_a_text_that_a_grid_varies_takes_a_list(words):
    assert [each.design.label_column for each in scenarios(*f"{words}=[a,01]".split())] == ["a", "01"]


def test_a_key_of_the_users_own_has_the_type_of_the_field_that_takes_it():
    assert last_values("experiment=kareem", "data4.x=1.50") == ["1.50"]
    assert last_values("experiment=kareem", "data4.scale=1.50") == [1.5]
    assert last_values("name=${size}", "n=${size}", "+size=50") == [50]
    assert last_values("+a=${b}", "+b=${a}") == ["${a}"]


@pytest.mark.parametrize("choice", ["design=mine", "experiment=both design=mine", "experiment=both n=10"])
def test_a_plug_in_that_is_not_used_is_not_loaded(cli, choice):
    out = cli(f"--config-dir mine --cfg job population=engel estimators=ht {choice} design.label_column=1.50").out
    assert "label_column: '1.50'" in out
    assert not Path("loaded").exists()


def test_clusters_of_two_columns_as_in_python(cli):
    keys = {"population": "households", "design": "cluster", "n": 5, "design.cluster": ["region", "village"]}
    words = ["population=households", "design=cluster", "n=5", "design.cluster=[region,village]"]
    assert scenarios(*words)[0].design == Study.from_config(**keys)._scenarios[0].design
    cli("draw", *words)


def test_a_plan_reads_its_own_keys(cli):
    Path("frame.csv").write_text("1.50,y\n" + "".join(f"{row // 4},{row % 7 + 1}\n" for row in range(40)))
    for key in ("cluster", "design.cluster"):
        cli(f"plan clusters population.path=frame.csv population.y=y {key}=1.50 cluster_cost=3 unit_cost=1 budget=30")


def test_a_replay_reads_the_keys_of_the_runs_parts(cli):
    cli("--config-dir mine experiment=varied design.label_column=[1,2] population=engel n=9 replicates=2 output=run")
    assert "matches" in cli("replay run replicate=0 design.label_column=2").out


@pytest.mark.parametrize("command", ["draw", "describe", "tables"])
def test_a_word_with_no_key_is_refused(cli, command):
    assert "not of the form key=value" in cli(f"{command} =:~", status=1).err


@pytest.mark.parametrize(("text", "values"), [("null,01", [None, "01"]), ("'null',01", ["null", "01"])])
def test_null_is_none_among_swept_texts(text, values):
    assert parse_overrides([f"design.by={text}"], multirun=True).values["design.by"] == values
