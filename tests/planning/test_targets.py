"""`plan strata` with targets. Each CV is computed again here, from the frame and the plan's rule alone."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, row, write_file

from simstudy import SimstudyError, Study, plan_strata
from simstudy.designs import Stratified
from simstudy.engine.targets import PrecisionTarget
from simstudy.planning.cutting import Units, _fixed_shares
from simstudy.planning.precision import Precision
from simstudy.populations import Data, Formula

FIRMS = (
    Formula(
        size=1500,
        columns={
            "trade": "choice(['farm', 'mill', 'shop'])",
            "coast": "choice(['east', 'west'])",
            "staff": "1 + floor(lognormal(1.5, 1.1))",
            "floor": "lognormal(3, 1)",
            "band": "cut(staff, [5, 25], ['small', 'mid', 'big'])",
            "sales": "staff * lognormal(2, 0.5)",
            "rent": "floor * lognormal(0, 0.4)",
            "exports": "bernoulli(0.3)",
        },
    )
    .frame()
    .table
)
TARGETS = [
    {"of": ["sales", "rent"], "cv": 0.06},
    {"of": "sales", "by": "coast", "cv": 0.07},
    {"of": "exports", "by": "trade", "margin": 0.12},
]
SWISS_TARGETS = [
    {"of": ["POPTOT", "Airbat"], "cv": 0.02},
    {"of": ["Surfacesbois", "Surfacescult"], "cv": 0.04},
    {"of": ["POPTOT", "Airbat"], "by": "REG", "cv": 0.08},
    {"of": ["Surfacesbois", "Surfacescult"], "by": "REG", "cv": 0.12},
]


def planned(frame=FIRMS, **request):
    plan = plan_strata(Data(data=frame), **request)
    return plan, pd.DataFrame(plan.attrs["targets"])


def strata_by_the_rule(frame, plan, by, cut=(), take_all=False):
    groups = frame[by].astype(str).agg("/".join, axis=1)
    strata = (groups + "/take all").where(np.broadcast_to(take_all, len(frame)))
    for each in plan.to_dict("records"):
        fits = np.all([groups == each["group"], *(frame[name] <= each[f"upper_{name}"] for name in cut)], axis=0)
        strata[strata.isna() & fits] = each["stratum"]
    return strata


def assert_values_are_right(frame, plan, targets, strata):
    plan = plan.set_index("stratum")
    assert strata.value_counts().sort_index().tolist() == plan["size"].sort_index().tolist()
    factors = plan["size"] ** 2 * (1 / (plan["response_rate"] * plan["sample_size"]) - 1 / plan["size"])
    for target in targets.to_dict("records"):
        y = frame[target["variable"]]
        inside = y * 0 + 1 if pd.isna(target["domain"]) else frame[target["breakdown"]].astype(str) == target["domain"]
        mean = (y * inside).sum() / inside.sum()
        z = (
            y * inside / (y * inside).sum()
            if target["bound"] == "cv"
            else 1.959964 * (y - mean) * inside / inside.sum()
        )
        value = np.sqrt((factors * z.groupby(strata).var().fillna(0)).sum())
        assert target["value"] == pytest.approx(value, rel=1e-6) and value <= target["limit"] * (1 + 1e-6)


def test_cvs_and_margins_in_domains_that_cross_the_strata():
    rates = {"small": 0.6, "mid": 0.8, "big": 1}
    plan, targets = planned(
        by=["trade", "band"], targets=TARGETS, response_rate=rates, take_all="staff > 60", minimum=5
    )
    assert len(targets) == 7 and targets["met"].all() and targets["binds"].any() and (plan["gap"] == 0).all()
    strata = strata_by_the_rule(FIRMS, plan, ["trade", "band"], take_all=FIRMS["staff"] > 60)
    assert_values_are_right(FIRMS, plan, targets, strata)
    assert plan["response_rate"].tolist() == [rates[group.split("/")[1]] for group in plan["group"]]
    apart = plan["stratum"].str.endswith("take all")
    assert apart.any() and (plan["sample_size"] == plan["size"])[apart].all()
    assert (plan["sample_size"] >= plan["size"].clip(upper=5)).all()


def test_a_unit_that_must_be_taken_is_taken_though_no_target_needs_it():
    plan, targets = planned(targets=[{"of": "exports", "margin": 0.45}], take_all="trade == 'mill'", minimum=9)
    assert plan["sample_size"].tolist() == [9, (FIRMS["trade"] == "mill").sum()] and not targets["binds"].any()


def test_one_stratum_needs_the_textbook_size_and_the_tighter_of_two_targets_counts():
    targets = [{"of": "rent", "margin": 4}, {"of": "rent", "margin": 9}]
    first = (1.644854 * FIRMS["rent"].std() / 4) ** 2
    plan, got = planned(targets=targets, confidence=0.9)
    assert plan["sample_size"].tolist() == [np.ceil(first / (1 + first / len(FIRMS)))]
    assert got["saving"][0] == pytest.approx(0.02 * first / (1 + first / len(FIRMS)) ** 2, rel=0.02)


def test_costs_move_the_sample_to_the_cheap_strata():
    equal, dear = (planned(by="trade", targets=TARGETS[:1], costs=costs)[0] for costs in ([1, 1, 1], [9, 1, 1]))
    assert dear["sample_size"][0] < 0.7 * equal["sample_size"][0] and dear["cost"][0] == 9 * dear["sample_size"][0]
    assert dear["cost"].sum() < equal["sample_size"] @ [9, 1, 1]


def test_targets_out_of_reach_are_named_with_what_a_census_gives():
    best = 100 * np.sqrt(len(FIRMS) * FIRMS["sales"].var()) / FIRMS["sales"].sum()
    with pytest.raises(
        SimstudyError, match=f"(?s)1 of 2 cannot be met.*CV of sales: {best:.3g}% at best, for a limit of 1%"
    ):
        planned(targets=[{"of": "sales", "cv": 0.01}, {"of": "rent", "cv": 0.5}], response_rate=0.5)


def test_a_domain_whose_total_is_zero_is_told_of(cli):
    FIRMS.assign(crops=FIRMS["sales"] * (FIRMS["trade"] == "farm")).to_csv("firms.csv", index=False)
    out = cli("plan strata population.path=firms.csv by=band targets=[{of:crops,by:trade,cv:0.1}]").out
    assert "the total of crops is 0 in mill, shop" in out
    plan, targets = planned(pd.read_csv("firms.csv"), by="band", targets=[{"of": "crops", "by": "trade", "cv": 0.1}])
    assert targets["domain"].tolist() == ["farm"] and "mill, shop" in plan.attrs["notes"][0]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"targets": TARGETS, "n": 50}, "n has no effect with targets"),
        ({"n": 50, "take_all": "staff > 9"}, "take_all needs targets"),
        ({"targets": TARGETS, "cut": "staff", "strata": [2, 3]}, "give one number"),
        ({"targets": TARGETS, "take_all": "staff"}, "true or false"),
        ({"targets": TARGETS, "by": "trade", "costs": [1, 2]}, "one for each of the 3 groups"),
        ({"targets": TARGETS, "by": "trade", "response_rate": {"farm": 0.5}}, "give one for the stratum mill, shop"),
        ({"targets": TARGETS, "response_rate": 80}, "response_rate=80"),
    ],
)
def test_bad_requests(request_, message):
    with pytest.raises(SimstudyError, match=message):
        planned(**request_)


@pytest.mark.parametrize(("costs", "least"), [((), 687), ({"a": 3, "b": 2, "c": 1, "d": 1}, 1172)])
def test_the_swiss_allocation_is_the_proved_optimum(outside, costs, least):
    swiss = pd.read_csv(outside("data/swiss.csv"))
    swiss["class"] = pd.cut(swiss["POPTOT"], [0, 500, 2000, 10000, np.inf], labels=list("abcd")).astype(str)
    plan, targets = planned(swiss, by=["REG", "class"], targets=SWISS_TARGETS, costs=costs)
    assert (len(plan), len(targets), plan["cost"].sum(), plan["lower_bound"][0]) == (28, 32, least, least)
    assert_values_are_right(swiss, plan, targets, strata_by_the_rule(swiss, plan, ["REG", "class"]))


@pytest.mark.slow
def test_swiss_strata_and_allocation_together_need_at_most_75(outside):
    swiss, cut = pd.read_csv(outside("data/swiss.csv")).query("REG <= 3"), ["POPTOT", "HApoly"]
    wanted = [{"of": ["Airbat", "Surfacesbois"], "by": "REG", "cv": 0.1}]
    plan, targets = planned(swiss, by="REG", cut=cut, strata=10, targets=wanted)
    assert plan["sample_size"].sum() <= 75 and plan["group"].value_counts().max() <= 10
    assert (plan["sample_size"] >= plan["size"].clip(upper=2)).all()
    assert_values_are_right(swiss, plan, targets, strata_by_the_rule(swiss, plan, ["REG"], cut))


@pytest.mark.slow
def test_chosen_strata_beat_quantile_classes_and_fresh_values_show_the_tuning():
    request, cut = {"targets": TARGETS[:2], "response_rate": 0.9, "take_all": "staff > 90"}, ["staff", "floor"]
    plan, targets = planned(by="coast", cut=cut, strata=9, **request)
    assert_values_are_right(FIRMS, plan, targets, strata_by_the_rule(FIRMS, plan, ["coast"], cut, FIRMS["staff"] > 90))
    thirds = FIRMS.assign(a=pd.qcut(FIRMS["staff"], 3, labels=False), b=pd.qcut(FIRMS["floor"], 3, labels=False))
    assert plan["n"][0] < 0.6 * planned(thirds, by=["coast", "a", "b"], **request)[0]["n"][0]
    assert 1.01 < (targets["fresh_value"] / targets["value"]).mean() < 1.5 and (targets["fresh_mcse"] > 0).all()


def test_one_cut_for_one_target_finds_the_proved_optimum_for_x():
    exact = plan_strata(Data(data=FIRMS, x="floor"), strata=4, target_cv=0.03)
    plan, targets = planned(cut="floor", strata=4, targets=[{"of": "floor", "cv": 0.03}])
    assert exact["n"][0] <= plan["n"][0] <= exact["n"][0] + 1
    assert targets["fresh_value"][0] == pytest.approx(targets["value"][0])


def test_fresh_values_allow_for_nonresponse():
    _, targets = planned(cut="floor", strata=3, targets=[{"of": "floor", "cv": 0.05}], response_rate=0.6)
    assert targets["fresh_value"][0] == pytest.approx(targets["value"][0])


def test_the_search_knows_what_nonresponse_among_the_take_all_units_adds():
    frame, is_big = Data(data=FIRMS).frame(), (FIRMS["staff"] > 60).to_numpy()
    precision = Precision(frame, [PrecisionTarget(of="sales", cv=0.1)], 0.95)
    units = Units(np.zeros(1500, int), is_big, np.ones(1500), np.full(1500, 0.8))
    variance = is_big.sum() * (1 / 0.8 - 1) * FIRMS["sales"][is_big].var()
    assert _fixed_shares(precision, units) == pytest.approx([variance / (0.1 * FIRMS["sales"].sum()) ** 2])


def test_a_simulation_of_the_plan_has_the_planned_cv(tmp_path):
    _, targets = planned(by="coast", cut="staff", strata=3, targets=TARGETS[1:2], output=tmp_path)
    design = Stratified(plan=str(tmp_path))
    results = Study(population=Data(data=FIRMS), design=design, targets=TARGETS[1:2], replicates=4000).run()
    for target in targets.to_dict("records"):
        assert_near(row(results, "weighted", "relative_rmse", domain=target["domain"]), target["value"])


def test_an_experiment_gives_the_frame_the_targets_and_the_response(cli, tmp_path):
    FIRMS.to_csv("firms.csv", index=False)
    experiment = {
        "population": {"path": "firms.csv"},
        "design": {"plan": "plan"},
        "response": {"unit": "where(band == 'small', 0.5, 0.9)"},
        "targets": TARGETS,
    }
    write_file(tmp_path / "mine/experiment/firms.yaml", json.dumps(experiment))
    out = cli("plan strata --config-dir mine experiment=firms by=band output=plan write_frame=true").out
    expected, targets = planned(by="band", targets=TARGETS, response_rate={"small": 0.5, "mid": 0.9, "big": 0.9})
    pd.testing.assert_frame_equal(pd.read_parquet("plan/plan.parquet"), expected)
    assert pd.read_parquet("plan/targets.parquet")["binds"].tolist() == targets["binds"].tolist()
    assert f"A sample of {expected['n'][0]:,} units in 3 strata meets all 7 targets" in out and "that is proved" in out
    assert pd.read_csv("plan/frame.csv")["stratum"].tolist() == FIRMS["band"].tolist()
    assert "within the 3 strata of the plan" in cli("--config-dir mine experiment=firms replicates=20").out


@pytest.mark.parametrize(
    ("keys", "warns"),
    [("response_rate=0.7", True), ("response_rate=0.7 minimum=6", False), ("response_rate=0.1 minimum=50", True)],
)
def test_a_warning_for_strata_that_may_get_no_respondent(cli, keys, warns):
    pd.DataFrame({"h": ["a"] * 60 + ["b"] * 5, "y": range(100, 165)}).to_csv("thin.csv", index=False)
    out = cli(f"plan strata population.path=thin.csv by=h targets=[{{of:y,cv:0.2}}] {keys}").out
    assert ("some may get none" in out) == warns
