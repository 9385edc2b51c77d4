"""What `estimate` warns of or refuses, though it could give a figure."""

import numpy as np
import pandas as pd
import pytest
from helpers import TOWNS

from simstudy import SimstudyError, draw, estimate
from simstudy.designs import Stratified
from simstudy.estimands import Mean, Total
from simstudy.populations import File

FRAME = TOWNS.frame().table.assign(id=[f"{k:04}" for k in range(240)])
ROWS = pd.DataFrame({"h": list("aaaabbbb"), "y": [1.0, 5, 3, 8, 20, 30, 25, 60], "x": np.arange(1, 9), "w": 5.0})


@pytest.fixture
def drawn(tmp_path):
    FRAME.to_csv(tmp_path / "frame.csv", index=False)
    frame, design = File(path=str(tmp_path / "frame.csv")), Stratified(by="region", allocation="equal")
    return draw(frame, design, 45, output=tmp_path / "sample", reserve=0.2), {"drawn": tmp_path / "sample"}


def notes(data, **keys):
    return " ".join(estimate(data, **keys).notes)


def test_a_likely_code_negative_weights_and_blank_items_get_warnings():
    assert "Warning" not in notes(ROWS, weight="w", totals={"x": 180}, estimators="ratio")
    assert "say data.missing=-99" in notes(ROWS.replace({"y": {3: -99}}), weight="w")
    keys = {"totals": {"x": 18}, "population.size": 40, "estimators": "calibrated"}
    assert "negative weights" in notes(ROWS, weight="w", **keys)
    assert "left y blank" in notes(ROWS.replace({"y": {3: np.nan}}), weight="w")


def test_a_total_row_gets_a_warning():
    total = pd.DataFrame([ROWS.sum(numeric_only=True).to_dict() | {"h": "Total"}])
    assert 'looks like a "Total" row' in notes(pd.concat([ROWS, total], ignore_index=True), weight="w")


def test_answers_that_are_the_frames_own_get_a_warning(drawn):
    sample, keys = drawn
    assert "are exactly the frame's values" in notes(sample, **keys)
    assert "exactly" not in notes(sample.assign(y=sample["y"] + 1), **keys)


def test_lost_zeros_and_too_many_reserves_are_named(drawn):
    sample, keys = drawn
    with pytest.raises(SimstudyError, match=f"The frame has {sample['id'].iloc[0]}: a spreadsheet"):
        estimate(sample.assign(id=sample["id"].astype(int)), id="id", **keys)
    with pytest.raises(SimstudyError, match="at most its 3 reserves"):
        estimate(sample, released={"mid": 4}, **keys)


def test_a_stratum_with_no_respondent_can_be_joined_to_another(drawn):
    sample, keys = drawn
    back, keys = sample[sample["region"] != "mid"], keys | {"estimators": "reweighted"}
    with pytest.raises(SimstudyError, match=r"data.joined_strata=\{mid: OTHER\}"):
        estimate(back, **keys)
    sizes, means = FRAME["region"].value_counts(), back.groupby("region")["y"].mean()
    found = estimate(back, **keys, joined_strata={"mid": "south"}).estimates["estimate"][0]
    assert found == pytest.approx(sizes["north"] * means["north"] + (240 - sizes["north"]) * means["south"])
    with pytest.raises(SimstudyError, match="there is no stratum east"):
        estimate(back, **keys, joined_strata={"mid": "east"})


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({}, {"weight": "w", "totals": {"x": 100}}, "has no effect, as weighted does not use it"),
        ({"N": [40, 400, 40, 40, 20, 20, 20, 20]}, {"fpc": "N", "strata": "h"}, "the same for all that were drawn"),
        ({"w": 1.3}, {"weight": "w", "second_phase": "x > 2"}, "must be N / n"),
        ({"w": 1.0}, {"weight": "w", "second_phase": "x > 2"}, "must be N / n"),
        ({"w": [2] * 4 + [3] * 4}, {"weight": "w", "second_phase": "x > 2"}, "must be equal within each"),
    ],
)
def test_a_description_that_cannot_be_meant_is_refused(change, keys, message):
    with pytest.raises(SimstudyError, match=message):
        estimate(ROWS.assign(**change), **keys)


def test_fpc_counts_clusters():
    row = estimate(ROWS.assign(c=[1, 1, 1, 2, 2, 3, 4, 4], N=10), clusters="c", fpc="N").estimates.iloc[0]
    totals = np.array([9, 28, 30, 85])
    assert row["estimate"] == pytest.approx(10 * totals.mean())
    assert row["standard_error_linearised"] == pytest.approx(10 * np.sqrt(0.6 * totals.var(ddof=1) / 4))


@pytest.mark.parametrize("room", [0.99, 1.01])
def test_targets_are_judged_on_the_half_width_and_on_the_size_of_the_estimate(room):
    data = ROWS.assign(y=-ROWS["y"])
    error = data["y"].std() / np.sqrt(8)
    for target in ({"margin": room * 2.364624 * error}, {"cv": room * error / ROWS["y"].mean()}):
        keys = {"estimand": Total()} if "cv" in target else {}
        assert estimate(data, weight="w", targets=[target], **keys).estimates["meets_target"].tolist() == [room > 1]


def test_a_mean_of_one_respondent_meets_no_target():
    data = ROWS.assign(y=np.arange(100.0, 108), part=["alone"] + ["others"] * 7)
    keys = {"estimand": Mean(by="part"), "targets": [{"by": "part", "cv": 0.1}]}
    found = estimate(data, weight="w", **keys).estimates.set_index("domain")
    assert found.loc[["alone", "others"], "meets_target"].tolist() == [False, True]
