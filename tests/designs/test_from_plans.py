"""Designs that take their strata from a plan, and the further ways to share and size a sample."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import TOWNS

from simstudy import SimstudyError, draw
from simstudy.designs import Cluster, Pareto, Srswor, Stratified, TwoStage
from simstudy.populations import Data

TABLE = TOWNS.frame().table
FRAME = "population.path=towns.csv"
PPS = ["ppswor", "ppswr", "poisson", "systematic", "pareto", "sampford", "cube", "weighted_balance"]


@pytest.fixture
def towns(cli):
    TABLE.to_csv("towns.csv", index=False)
    return cli


def sample_of(cli, keys):
    shutil.rmtree("sample", ignore_errors=True)
    cli(f"draw {FRAME} {keys} output=sample")
    return pd.read_parquet("sample/sample.parquet")


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["strata=3 n=40", "by=region n=40", "by=sex cut=x strata=3 targets=[{cv:0.05}]"])
@pytest.mark.parametrize("design", ["", "design=systematic design.power=0"])
def test_a_draw_has_the_strata_and_sizes_of_any_plan(towns, keys, design):
    towns(f"plan strata {FRAME} {keys} write_frame=true output=plan")
    sample, plan = sample_of(towns, f"design.plan=plan {design}"), pd.read_parquet("plan/plan.parquet")
    plan = plan.set_index(plan["stratum"].astype(str))
    assert sample["stratum"].value_counts().to_dict() == plan["sample_size"].to_dict()
    assert sample["weight"].to_numpy() == pytest.approx(plan["weight"][sample["stratum"]].to_numpy())
    placed = pd.read_parquet("plan/frame.parquet").set_index("row")["stratum"].astype(str)
    assert placed[sample["row"]].tolist() == sample["stratum"].tolist()
    assert placed.value_counts().to_dict() == plan["size"].to_dict()


def test_a_sample_depends_on_what_the_plan_says_and_not_on_its_folder(towns, tmp_path):
    towns(f"plan strata {FRAME} by=region n=40 output=plan")
    towns(f"plan strata {FRAME} by=sex n=40 output=other")
    shutil.copytree("plan", "moved")
    assert sample_of(towns, "design.plan=plan").equals(sample_of(towns, "design.plan=moved"))
    assert Stratified(plan="plan").sample_key != Stratified(plan="other").sample_key
    towns(f"{FRAME} design.plan=plan replicates=10 output=run")
    assert "The summary equals" in towns("rerun run output=again").out


def test_a_plan_that_does_not_fit_is_refused(towns, tmp_path):
    towns(f"plan strata {FRAME} by=region take_all=x>2 targets=[{{cv:0.05}}] output=plan")
    for keys, message in {
        "design.plan=plan n=7": "Leave n out",
        "design.plan=nowhere": "there is no plan.json",
        "design.plan=plan design.by=sex": "design.by=sex has no effect",
        "design.plan=plan design=cluster design.cluster=town": "design.plan counts units",
    }.items():
        assert message in towns(f"draw {FRAME} {keys}", status=1).err
    TABLE.replace({"region": {"mid": "new"}}).to_csv("towns.csv", index=False)
    assert "no stratum for" in towns(f"draw {FRAME} design.plan=plan", status=1).err
    pd.concat([TABLE, TABLE.nlargest(1, "x")]).to_csv("towns.csv", index=False)
    assert "take all, which has" in towns(f"draw {FRAME} design.plan=plan", status=1).err
    pd.concat([TABLE, TABLE.nsmallest(1, "x")]).to_csv("towns.csv", index=False)
    assert "the plan was made on another frame" in towns(f"draw {FRAME} design.plan=plan").out
    (tmp_path / "plan/plan.json").write_text("{")
    assert "is damaged" in towns(f"draw {FRAME} design.plan=plan", status=1).err


def test_root_allocation_goes_by_the_root_of_the_units():
    sizes = [100, 400, 900]
    frame = Data(
        data=pd.DataFrame({"h": np.repeat(list("abc"), sizes), "c": np.r_[0:100, np.arange(1300) // 10 + 100]})
    )
    for design in (Stratified, Srswor):
        assert draw(frame, design(by="h", allocation="root"), 60)["h"].value_counts(sort=False).tolist() == [10, 20, 30]
    clusters = draw(frame, Cluster(by="h", cluster="c", allocation="root"), 60)
    assert clusters.groupby("h")["c"].nunique().tolist() == [10, 20, 30]


def test_the_take_may_go_by_stratum(towns):
    keys = "design=two_stage design.by=region design.cluster=town n=7 design.take="
    sample = sample_of(towns, keys + "{north:2,mid:3,south:5}")
    assert set(sample.groupby(["region", "town"]).size().droplevel(1).items()) == {
        ("north", 2),
        ("mid", 3),
        ("south", 5),
    }
    within = sample.groupby("town")["row"].transform("size") / sample["town"].astype(int).map(
        TABLE["town"].value_counts()
    )
    assert sample["probability_2"].to_numpy() == pytest.approx(within.to_numpy())
    assert "give one for the stratum south" in towns(f"draw {FRAME} {keys}{{north:2,mid:3}}", status=1).err
    with pytest.raises(SimstudyError, match="only in the strata"):
        draw(TOWNS, TwoStage(cluster="town", take={"north": 2}), 4)


@pytest.mark.slow
@pytest.mark.parametrize("design", PPS)
def test_a_measure_gives_chances_in_plain_proportion(towns, design):
    for power, keys in ((1, ""), (0.5, "design.power=0.5")):
        sample = sample_of(towns, f"design={design} design.measure=town n=12 {keys}")
        expected = 12 * sample["town"].astype(float) ** power / (TABLE["town"] ** power).sum()
        assert sample["inclusion_probability"].tolist() == pytest.approx(expected.tolist())


def test_a_measure_leaves_x_to_the_others():
    frame = TOWNS.frame()
    by_town, by_x = (design.probabilities(frame, 12) for design in (Pareto(measure="town"), Pareto(power=1)))
    assert by_town == pytest.approx(12 * TABLE["town"] / TABLE["town"].sum())
    assert by_x == pytest.approx(12 * frame.x / frame.x.sum())


def test_a_list_of_villages_gives_line_numbers_and_equal_weights(cli):
    villages = pd.DataFrame({"village": list("ABCDEFG"), "homes": [40, 0, 25, 31, 12, 55, 37]})
    villages.to_csv("villages.csv", index=False)
    keys = "design=two_stage design.cluster=village design.first=systematic design.take=12 n=3"
    out = cli(f"draw population.path=villages.csv population.count=homes {keys} output=sample").out
    sample = pd.read_csv("sample/sample.csv")
    assert "the 7 rows stand for 200 units, and 1 of them for none" in out
    assert sample["weight"].tolist() == pytest.approx([200 / 36] * 36) and not sample.duplicated(["row", "line"]).any()
    assert villages["village"][sample["row"] - 2].tolist() == sample["village"].tolist()
    everyone = draw(Data(data=villages, count="homes"), "census")
    assert everyone["line"].tolist() == [line for homes in villages["homes"] for line in range(1, homes + 1)]


def test_a_count_may_come_from_a_formula_and_later_formulas_are_for_units():
    rows = pd.DataFrame({"people": [10, 21]})
    frame = Data(data=rows, count="homes", columns={"homes": "floor(people / 5)", "y": "uniform()"}).frame()
    assert frame.column("homes").tolist() == [2, 2, 4, 4, 4, 4] and len(set(frame.y)) == 6


@pytest.mark.parametrize("count", [2.5, -1, np.nan])
def test_a_count_must_be_whole(count):
    with pytest.raises(SimstudyError, match=r"whole number.*row 2"):
        Data(data=pd.DataFrame({"homes": [3, count]}), count="homes").frame()
