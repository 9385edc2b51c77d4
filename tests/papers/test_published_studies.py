"""Published studies beyond the five papers, from the command line alone. A figure may be four combined MCSEs off."""

import numpy as np
import pytest
from helpers import row

from simstudy import load

pytestmark = pytest.mark.long


def assert_printed(measure, printed, their_replicates=10_000):
    combined = measure["mcse"] * np.sqrt(1 + measure["replicates"] / their_replicates)
    assert abs(measure["value"] - printed) <= 4 * combined, (measure, printed)


@pytest.mark.parametrize(
    ("design", "exact", "printed"),
    [
        ("design=srswr n=40", 55.69, {"variance": 55.8, "coverage_design": 100 - 11.32}),
        ("design=srswr design.by=stratum design.sizes={BA:12,EA:8,PA:9,RA:4,XF:7}", 42.50, {"variance": 55.8 / 1.310}),
        (
            "design=cluster design.cluster=cluster design.first=ppswr n=6",
            125.79,
            {"variance": 126.2, "mean_variance_design": 125.9},
        ),
        (
            "design=two_stage design.cluster=psu design.first=ppswr design.second=srswr design.take=10 n=4",
            182.57,
            {"variance": 179.6, "mean_variance_design": 182.5},
        ),
    ],
)
def test_brus_voorst(cli, outside, design, exact, printed):
    keys = "population.y=z estimand=mean estimators=ht confidence=0.9 interval=t replicates=10000 output=out"
    cli(f"population.path={outside('data/voorst.csv')} {design} {keys}")
    assert row(load("out"), "ht", "exact_variance")["value"] == pytest.approx(exact, abs=0.005)
    for measure, value in printed.items():
        assert_printed(row(load("out"), "ht", measure), value)


def test_brus_kandahar(cli, outside):
    keys = "population.y=poppy population.x=size design=pivotal design.power=1 n=40 replicates=10000 output=out"
    cli(f"population.path={outside('data/kandahar.csv')} {keys} estimand=[total,mean] estimators=[ht,weighted]")
    results = load("out")
    assert_printed(row(results, "ht", "variance", estimand="total"), 11_684**2)
    assert_printed(row(results, "ht", "interval_length_design", estimand="total"), 2 * 1.96 * 12_332)
    assert_printed(
        row(results, "weighted", "variance", estimand="mean"),
        (31_234 / results.manifest["populations"][0]["size"]) ** 2,
    )


SIZES = "Burgenland:75,Lower Austria:250,Vienna:250,Carinthia:125,Styria:200,Upper Austria:225,Salzburg:125,Tyrol:150"


@pytest.mark.parametrize(
    ("keys", "printed"),
    [(["n=1500"], 26.67), (["design.by=region", f"design.sizes={{{SIZES},Vorarlberg:100}}"], 26.82)],
)
def test_alfons_templ_and_filzmoser(cli, outside, keys, printed):
    words = "population.y=eqIncome design=cluster design.cluster=hid estimand=gini estimand.by=gender output=out"
    cli(f"population.path={outside('data/eusilc.csv.gz')}", *words.split(), *keys)
    wide = load("out").wide()
    assert (100 * wide["target"]).tolist() == pytest.approx([26.804, 27.443, 25.987], abs=0.0005)
    assert abs(100 * wide["mean"][0] - printed) <= 4 * np.hypot(0.07, 100 * wide["mean_mcse"][0])


def test_kang_and_schafer(cli):
    assert "The printed figures beside ours" in cli("experiment=kang_schafer output=out").out
    results = load("out")
    assert len(results.manifest["config"]["published"]) == 4
    for entry in results.manifest["config"]["published"]:
        stable = ["bias", "rmse"] if entry["estimator"] == "true_chances" else []
        for measure in [*stable, "median_absolute_error"]:
            ours = row(results, entry["estimator"], measure, **{"population.size": entry["population.size"]})
            assert_printed(ours, entry[measure], 2500)


def test_a_whole_survey_in_one_command(cli, outside):
    keys = (
        "population.y=api00 population.categories=[stype,sch.wide] design=two_stage design.cluster=dnum design.take=5"
    )
    asked = (
        "n=40 estimand=mean estimand.by=stype estimators=[weighted,raked] variances=[linearised,jackknife] output=out"
    )
    cli(
        f"population.path={outside('data/apipop.csv')}",
        *f"{keys} {asked}".split(),
        "response.unit=expit(1.5 - meals / 50)",
    )
    wide = load("out").wide()
    assert len(wide) == 8
    # Schools with fewer subsidised meals respond more, and score higher.
    assert (wide["bias"] > 4 * wide["bias_mcse"]).all()
