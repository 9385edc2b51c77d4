"""`simstudy estimate` on a returned file: its figures against plain NumPy, its files, and its refusals."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import TOWNS, snapshot, write_file

from simstudy import SimstudyError, estimate
from simstudy.estimands import Mean, Total
from simstudy.estimators import Weighted
from simstudy.weighting import Impute

FRAME = TOWNS.frame().table.assign(id=[f"{k:04}" for k in range(240)])
DRAW = "draw population.path=frame.csv design=stratified design.by=region design.allocation=equal n=45"
ESTIMATE = "estimate data.path=back.csv data.drawn=sample data.id=id"


@pytest.fixture
def back(cli):
    """Draws a sample, and returns two thirds of it with a y that is not the frame's."""
    FRAME.to_csv("frame.csv", index=False)
    cli(f"{DRAW} reserve=0.4 output=sample")
    sample = pd.read_csv("sample/sample.csv", dtype={"id": str})
    rows = sample.assign(y=sample["y"] ** 2).iloc[np.arange(45) % 3 > 0].reset_index(drop=True)
    rows[["id", "y"]].to_csv("back.csv", index=False)
    return rows


def found(cli, keys, table="estimates"):
    shutil.rmtree("out", ignore_errors=True)
    cli(f"{keys} output=out")
    return pd.read_parquet(f"out/{table}.parquet")


def stratified_total(rows):
    """With its standard error, as if the rows were a stratified simple random sample."""
    sizes, by_stratum = FRAME["region"].value_counts(), rows.groupby("region")["y"]
    n = by_stratum.size()
    return (sizes * by_stratum.mean()).sum(), np.sqrt((sizes * (sizes / n - 1) * by_stratum.var()).sum())


def test_reweighting_within_strata_gives_the_stratified_total_of_the_answers(cli, back):
    row = found(cli, f"{ESTIMATE} estimand=total estimators=reweighted").iloc[0]
    total, error = stratified_total(back)
    assert row["estimate"] == pytest.approx(total) and row["respondents"] == 30 and not row["biased"]
    # Linearisation has the divisors of the whole sample, where the textbook has those of the respondents.
    assert row["standard_error_linearised"] == pytest.approx(error, rel=0.04)
    assert (row["high_linearised"] - total) / row["standard_error_linearised"] == pytest.approx(2.018082)
    assert pd.read_csv("out/estimates.csv")["estimate"][0] == pytest.approx(total)
    assert found(cli, f"{ESTIMATE} estimand=total")["biased"].all()


def test_response_rates_and_the_spread_of_the_weights(cli, back):
    back.assign(y=back["y"].mask(back.index < 4))[["row", "y"]].to_csv("back.csv", index=False)
    out = cli("estimate data.path=back.csv data.drawn=sample estimators=reweighted output=out").out
    rates = pd.read_parquet("out/response.parquet").set_index("name")
    assert rates.loc["", ["asked", "responded"]].tolist() == [45, 30] and rates.loc["y", "responded"] == 26
    assert rates.loc["", "weighted_rate"] == pytest.approx(back["weight"].sum() / 240)
    assert rates.loc["y", "weighted_rate"] == pytest.approx(back["weight"][4:].sum() / back["weight"].sum())
    assert rates.loc[["mid", "north", "south"], "responded"].tolist() == back.groupby("region").size().tolist()
    weights = back["region"].map(FRAME["region"].value_counts() / back["region"].value_counts())
    assert "30 of the 45 sampled units responded: 66.7%" in out
    assert f"30 240.000 {weights.min():.2f} {weights.median():.2f} {weights.max():.2f}" in out
    spread = estimate("back.csv", drawn="sample", estimators="reweighted").weight_spread
    assert spread["kish_factor"][0] == pytest.approx(1 + weights.var(ddof=0) / weights.mean() ** 2)


def test_the_saved_replicate_weights_give_the_estimate_and_its_standard_error(cli, back):
    keys = "estimand=mean estimators=[raked,ratio] population.categories=[sex,region] variances=bootstrap formats=dta"
    estimates = found(cli, f"{ESTIMATE} {keys}").set_index("estimator")
    weights = pd.read_parquet("out/weights.parquet").query("estimator == 'raked'").merge(back[["id", "y"]], on="id")
    sets = weights.filter(like="bootstrap_").to_numpy()
    mean = np.average(weights["y"], weights=weights["weight"])
    error = np.sqrt(np.mean((weights["y"] @ sets / sets.sum(axis=0) - mean) ** 2))
    assert estimates.loc["raked", ["estimate", "standard_error_bootstrap"]].tolist() == pytest.approx([mean, error])
    assert sets.shape == (30, 200) and sets.sum(axis=0) == pytest.approx(240)
    stata = pyreadstat.read_dta("out/weighted.dta")[0].query("responded == 1")
    assert stata["y"].tolist() == pytest.approx(back["y"].tolist()) and stata["id"].tolist() == back["id"].tolist()
    assert np.array_equal(stata.filter(like="bootstrap_"), sets) and "y_frame" in stata
    assert "jkrweight(bootstrap_1-bootstrap_200" in Path("out/svyset.do").read_text()


def test_released_reserves_join_their_strata(cli, back):
    reserve = pd.read_csv("sample/reserve.csv", dtype={"id": str})
    more = reserve.query("region == 'mid' and release_order in (1, 3)")
    rows = pd.concat([back, more])
    rows[["id", "y"]].to_csv("back.csv", index=False)
    assert found(cli, f"{ESTIMATE} estimators=reweighted")["estimate"][0] == pytest.approx(stratified_total(rows)[0])
    for keys, asked in (("", [18, 15, 15]), ("data.released={mid:5}", [20, 15, 15]), ("data.released=4", [19] * 3)):
        assert found(cli, f"{ESTIMATE} {keys}", "response")["asked"].tolist()[1:] == asked
    assert "must be at least 3" in cli(f"{ESTIMATE} data.released=2", status=1).err


def test_a_domain_is_the_datas_only_where_it_differs_from_the_frames(cli, back):
    moved = back.assign(region=back["region"].mask(back.index == 0, "abroad"), x=back["x"] * 2)
    moved[["id", "y", "region"]].to_csv("back.csv", index=False)
    keys = f"{ESTIMATE} estimand=total estimand.by=region estimators=poststratified population.categories=region"
    weights = back["region"].map(FRAME["region"].value_counts() / back["region"].value_counts())
    expected = (weights * back["y"]).groupby(moved["region"]).sum()
    assert found(cli, keys)["estimate"].tolist()[1:] == pytest.approx(expected.tolist())
    assert "differs from the frame's in 1 rows" in cli(keys).out


def test_a_domain_that_agrees_but_for_blanks_is_the_frames_and_says_so(cli, back):
    back.assign(region=back["region"].mask(back.index < 2))[["id", "y", "region"]].to_csv("back.csv", index=False)
    keys = f"{ESTIMATE} estimand=total estimand.by=region estimators=weighted"
    expected = (back["weight"] * back["y"]).groupby(back["region"]).sum()
    assert found(cli, keys)["estimate"].tolist()[1:] == pytest.approx(expected.tolist())
    assert "'region' is blank for 2 respondents, who get the frame's value." in cli(keys).out


def test_the_size_measure_may_be_surveyed_under_its_own_name(cli, back):
    FRAME.rename(columns={"x": "staff"}).to_csv("staff.csv", index=False)
    cli("draw population.path=staff.csv population.x=staff design=srswor n=20 output=other")
    sample = pd.read_csv("other/sample.csv")
    sample.assign(staff=3 * sample["staff"]).to_csv("back.csv", index=False)
    keys = "estimate data.path=back.csv data.drawn=other estimand.of=staff estimators=ratio"
    assert found(cli, keys)["estimate"][0] == pytest.approx(3 * FRAME["x"].sum())


def test_households_on_a_list_of_villages_are_matched_by_row_and_line(cli):
    pd.DataFrame({"village": list("ABCDE"), "homes": [40, 25, 31, 12, 52]}).to_csv("villages.csv", index=False)
    design = "design=two_stage design.cluster=village design.first=sampford design.take=5 n=3"
    cli(f"draw population.path=villages.csv population.count=homes {design} output=sample")
    sample = pd.read_csv("sample/sample.csv")
    sample.assign(y=sample["line"] % 4)[::-1].to_csv("back.csv", index=False)
    total = found(cli, "estimate data.path=back.csv data.drawn=sample")["estimate"][0]
    assert total == pytest.approx(160 * (sample["line"] % 4).mean())


def test_a_unit_that_was_drawn_twice_has_one_row_or_two_alike(cli, back):
    cli("draw population.path=frame.csv design=srswr n=100 output=twice")
    sample, keys = pd.read_csv("twice/sample.csv"), "estimate data.path=back.csv data.drawn=twice"
    for rows in (sample, sample.drop_duplicates("row")):
        rows.to_csv("back.csv", index=False)
        assert found(cli, keys)["estimate"][0] == pytest.approx(240 * sample["y"].mean())
    sample.assign(y=range(100)).to_csv("back.csv", index=False)
    assert "drawn twice has one answer" in cli(keys, status=1).err


def test_a_draw_of_an_earlier_release_serves_too(cli, back):
    cli(f"{DRAW} output=old")
    manifest = json.loads(Path("old/manifest.json").read_text())
    del manifest["drawn"]
    Path("old/manifest.json").write_text(json.dumps(manifest))
    assert found(cli, ESTIMATE.replace("=sample", "=old")).equals(found(cli, ESTIMATE))


def test_one_experiment_serves_from_the_plan_to_the_estimates(cli, tmp_path):
    experiment = {
        "population": {"path": "frame.csv", "categories": ["sex"]},
        "design": {"plan": "plan"},
        "targets": [{"of": "y", "by": "region", "cv": 0.1}, {"of": "y", "margin": 5}],
        "estimators": {"final": {"_target_": "simstudy.estimators.Weighted", "steps": ["rake"]}},
    }
    FRAME.to_csv("frame.csv", index=False)
    write_file(tmp_path / "mine/experiment/one.yaml", json.dumps(experiment))
    cli("plan strata --config-dir mine experiment=one by=region output=plan")
    cli("draw --config-dir mine experiment=one output=sample")
    shutil.rmtree("plan")
    shutil.copy("sample/sample.csv", "back.csv")
    table = found(cli, "estimate --config-dir mine experiment=one data.path=back.csv data.drawn=sample")
    assert set(table["estimator"]) == {"final"} and table["meets_target"].isna().tolist() == [True, *[False] * 4]
    assert table["meets_target"][1:].tolist() == [*(table["cv"][1:4] <= 0.1), True]


SURVEY = pd.DataFrame(
    {
        "w": [2.0, 2, 3, 3, 5, 5, 4, 4],
        "h": list("aaaabbbb"),
        "psu": [1, 1, 2, 2, 1, 1, 2, 2],
        "sex": list("fmfmfmff"),
        "works": [1, 0, 1, 1, 0, 1, 1, 1],
        "pay": [10, np.nan, 30, 25, np.nan, 40, 22, 18],
    }
)


def test_columns_give_the_variance_of_ultimate_clusters_and_a_blank_outside_where_is_no_gap():
    design = {"weight": "w", "strata": "h", "clusters": "psu", "estimators": "reweighted"}
    results = estimate(SURVEY[::-1], **design, estimand=Total(of="pay", where="works == 1"))
    totals = (SURVEY["w"] * SURVEY["pay"]).groupby([SURVEY["h"], SURVEY["psu"]]).sum().unstack()
    error = np.sqrt(((totals[1] - totals[2]) ** 2).sum())
    assert results.estimates.loc[0, ["estimate", "standard_error_linearised"]].tolist() == pytest.approx(
        [totals.sum().sum(), error]
    )
    assert (
        "item" not in set(results.response["of"]) and results.weights["weight"].tolist() == SURVEY["w"][::-1].tolist()
    )


def test_chances_give_the_weights_and_the_correction_and_the_design_effect_is_one():
    data = SURVEY.assign(p=0.4)
    for estimand, scale in ((Mean(of="w"), 1), (Total(of="w"), 20)):
        row = estimate(data, probabilities="p", estimand=estimand).estimates.iloc[0]
        assert row["standard_error_linearised"] == pytest.approx(scale * np.sqrt(0.6 * data["w"].var() / 8))
        assert row["design_effect"] == pytest.approx(1)


def test_codes_derived_columns_and_who_responded():
    data = SURVEY.assign(pay=SURVEY["pay"].fillna(-9), outcome=["ok"] * 7 + ["refused"])
    keys = {"missing": "-9", "columns": {"rich": "pay > 24"}, "responded": "outcome == 'ok'"}
    results = estimate(data, weight="w", **keys, estimand=Mean(of="rich"))
    assert results.estimates["estimate"][0] == pytest.approx(11 / 17) and results.response["responded"].tolist() == [
        7,
        5,
    ]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_missing_code_leaves_the_text_columns_of_a_dataframe_whole(dtype):
    data = SURVEY.assign(pay=["10", "-9", "30", "25", "-9", "40", "22", "18"]).astype({"pay": dtype, "sex": dtype})
    given = data.copy()
    keys = {"weight": "w", "estimand": Mean(of="pay", by="sex")}
    ours, blank = estimate(data, missing="-9", **keys).estimates, estimate(SURVEY, **keys).estimates
    pd.testing.assert_frame_equal(ours, blank)
    assert ours["estimate"].tolist() == pytest.approx([545 / 21, 270 / 13, 275 / 8])
    pd.testing.assert_frame_equal(data, given)


def test_imputed_values_are_handed_over(tmp_path):
    estimator = Weighted(steps=[Impute(categories="h")])
    estimate(SURVEY, weight="w", estimand=Total(of="pay"), estimators=estimator, output=tmp_path)
    assert pd.read_csv(tmp_path / "weighted.csv")["pay_imputed"][[1, 4]].tolist() == pytest.approx([185 / 8, 360 / 13])


@pytest.mark.parametrize("estimator", ["raked", "poststratified", "calibrated"])
def test_totals_as_a_mapping_a_table_or_a_frame(cli, estimator):
    SURVEY.assign(sex=SURVEY["sex"].map({"f": "01", "m": "02"})).to_csv("survey.csv", index=False)
    Path("totals.csv").write_text("column,label,total\nsex,01,20\nsex,02,30\n")
    pd.DataFrame({"sex": ["01", "02"], "people": [20, 30]}).to_csv("cells.csv", index=False)
    shares = (SURVEY["w"] * SURVEY["works"]).groupby(SURVEY["sex"]).sum() / SURVEY.groupby("sex")["w"].sum()
    frame = "path=cells.csv population.count=people population.categories=sex"
    for known in ("totals={sex:{01:20,02:30}}", "totals=totals.csv", frame):
        keys = (
            f"estimate data.path=survey.csv data.weight=w estimand.of=works estimators={estimator} population.{known}"
        )
        assert found(cli, keys)["estimate"][0] == pytest.approx(shares @ [20, 30])


def test_the_ratio_and_the_regression_estimator_use_the_known_totals():
    data = SURVEY.assign(x=[1, 2, 3, 4, 5, 6, 7, 9], y=[3, 5, 4, 9, 12, 10, 17, 20])
    results = estimate(data, weight="w", totals={"x": 200}, **{"population.size": 30}, estimators=["ratio", "greg"])
    slope, intercept = np.polyfit(data["x"], data["y"], 1, w=np.sqrt(data["w"]))
    expected = [200 * (data["w"] @ data["y"]) / (data["w"] @ data["x"]), 30 * intercept + 200 * slope]
    assert results.estimates["estimate"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"w": [0, *[1] * 7]}, {}, "data.weight=w: each value must be above zero.*row 1"),
        ({"w": [np.nan, *[1] * 7]}, {}, "data.weight=w: each value must be above zero"),
        ({}, {"strata": "hh"}, "the data has no column 'hh'. Did you mean 'h'"),
        ({}, {"weight": None}, "Say how the sample was taken"),
        ({}, {"id": "psu"}, "the data repeats an ID"),
        ({"p": 2}, {"probabilities": "p"}, "above 1"),
        ({"p": np.arange(1, 9) / 9}, {"probabilities": "p", "clusters": "psu"}, "not the same for a whole cluster"),
        ({}, {"estimators": "raked", "population.categories": "sex"}, "needs the population's counts by sex"),
        ({}, {"estimators": "unweighted"}, "needs the population's size"),
        ({}, {"estimators": "raked", "totals": {"sex": {"f": 9, "m": 9, "x": 1}}}, "No respondent has sex x"),
        ({}, {"estimators": "raked", "totals": {"sex": {"f": 9}}}, "The data's sex has m"),
        ({}, {"totals": {"sex": {"f": 9, "m": 9}, "h": {"a": 5, "b": 5}}}, "must add up to one size"),
        (
            {"x": range(1, 9)},
            {"estimators": "blup_minimal_true", "population.gamma": 1, "population.size": 90},
            "every unit of the frame",
        ),
        ({"works": np.nan}, {}, "No respondent answered works"),
        ({}, {"n": 5}, "n=5 has no effect on estimate"),
    ],
)
def test_bad_columns_and_totals(change, keys, message):
    with pytest.raises(SimstudyError, match=message):
        estimate(SURVEY.assign(**change), **{"weight": "w", "estimand": Total(of="works")} | keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "keys", "message"),
    [
        (lambda rows: rows.assign(id=["9999", *rows["id"][1:]]), "", "(9999 in row 2) of the data match no drawn unit"),
        (lambda rows: pd.concat([rows, rows[:1]]), "", "The data repeats an ID. 2 of the 31 rows"),
        (lambda rows: rows.drop(columns="y"), "", "the frame's is only a stand-in"),
        (lambda rows: rows.assign(y="many"), "", "'y'"),
        (lambda rows: rows.assign(x=1), "estimand.of=x", "Rename the data's"),
        (lambda rows: rows.query("region != 'mid'"), "estimators=reweighted", "No unit responded in the stratum mid"),
        (lambda rows: rows.query("sex == 1"), "estimators=raked population.categories=sex", "in the sex 0, where"),
        (lambda rows: rows, "data.weight=weight", "no effect with data.drawn"),
        (lambda rows: rows, "population.totals={x:5}", "no effect where there is a frame"),
    ],
)
def test_bad_returns(cli, back, edit, keys, message):
    edit(back).to_csv("back.csv", index=False)
    assert message in cli(f"{ESTIMATE} {keys}", status=1).err


def test_a_frame_may_move_or_gain_a_column_and_may_not_change(cli, back):
    before = found(cli, ESTIMATE)
    FRAME.assign(more=1).to_csv("moved.csv", index=False)
    assert found(cli, f"{ESTIMATE} population.path=moved.csv").equals(before)
    for changed, what in (
        (FRAME.assign(street=FRAME["street"][::-1].to_numpy()), "differs in street"),
        (FRAME[1:], "its rows"),
    ):
        changed.to_csv("frame.csv", index=False)
        error = cli(ESTIMATE, status=1).err
        assert "the frame has changed since the draw" in error and what in error


def test_a_key_that_would_change_the_sample_is_refused(cli, back):
    cli("draw population.path=frame.csv design=pareto n=20 output=other")
    error = cli("estimate data.path=other/sample.csv data.drawn=other population.x=town", status=1).err
    assert "no longer gives its sample" in error


def test_no_input_is_overwritten(cli, back, tmp_path):
    Path("mine").mkdir()
    shutil.copy("back.csv", "mine/weighted.csv")
    before = snapshot(tmp_path)
    assert "different work" in cli(f"{ESTIMATE} output=sample", status=1).err
    keys = ESTIMATE.replace("back.csv", "mine/weighted.csv")
    assert "weighted.csv is from elsewhere" in cli(f"{keys} output=mine", status=1).err
    assert before.items() <= snapshot(tmp_path).items()
