import numpy as np
import pytest
from helpers import Z, assert_near, row, samples

from simstudy import SimstudyError, Study, plan_telephone
from simstudy.designs import Dialling
from simstudy.papers.cells import published
from simstudy.populations import Telephone

OWN = {"shares": [0.5, 0.5], "hit_rates": [0.5, 0.15], "empty": [0.05, 0.7]}
DIFFERING = OWN | {"means": [10, 11], "sds": [1, 2]}


def test_table_3_and_the_allocation_ratios():
    for cell in published("casady_lepkowski").fillna(2).itertuples():
        plan = plan_telephone(cost_ratio=cell.cost_ratio).set_index("design")
        assert plan[cell.measure][cell.design] == pytest.approx(cell.published, abs=0.0007)
    for cost_ratio, ratio in ((2, 2.54), (10, 1.42)):
        first, second = plan_telephone(cost_ratio=cost_ratio)["allocation"][0]
        assert first / second == pytest.approx(ratio, abs=0.01)


def test_the_general_form_against_the_papers_equations():
    plan = plan_telephone(cost_ratio=4, budget=1e6, **DIFFERING).set_index("design")
    p, h, t, mu, sd = (np.array(DIFFERING[key], float) for key in ("shares", "hit_rates", "empty", "means", "sds"))
    z = p * h / (p @ h)
    lam, cost, m = (mu - z @ mu) ** 2 / sd**2, 1 + 3 * h, np.array(plan["dial"]["stratified"])
    variance = z @ (sd**2 + (mu - z @ mu) ** 2)
    shape = z * sd / np.sqrt(h) * np.sqrt((1 + (1 - h) * lam) / cost)
    assert plan["allocation"]["stratified"] == pytest.approx(shape / shape.sum())
    assert plan["variance"]["stratified"] == pytest.approx(np.sum(z**2 * sd**2 * (1 + (1 - h) * lam) / (m * h)))
    assert plan["expected_cost"]["stratified"] == pytest.approx(m @ cost)
    assert plan["reduction"]["stratified"] == pytest.approx(1 - p @ h * (shape @ cost) ** 2 / (variance * (p @ cost)))
    assert plan["bias"]["truncated"] == pytest.approx(mu[0] - z @ mu)
    equal = plan_telephone(cost_ratio=4, **OWN).set_index("design")
    continuous = 1 - (np.sqrt((p @ cost - p @ t) * 0.95) + np.sqrt(0.05 * (p @ t))) ** 2 / (p @ cost)
    assert equal["reduction_continuous"]["mitofsky_waksberg"] == pytest.approx(continuous)


def test_a_budget_or_a_target_variance_is_met():
    assert plan_telephone(budget=5000, unit_cost=2)["expected_cost"].between(4900, 5000).all()
    assert plan_telephone(target_variance=1e-4)["variance"].between(0.99e-4, 1e-4).all()


@pytest.mark.slow
@pytest.mark.parametrize("frame", [OWN, DIFFERING], ids=["equal strata", "differing strata"])
@pytest.mark.parametrize("scheme", ["stratified", "truncated", "mitofsky_waksberg", "mixed"])
def test_simulation_against_the_formulas(frame, scheme):
    design = Dialling(scheme=scheme, cost_ratio=2)
    results = Study(population=Telephone(**frame), design=design, n=3000, replicates=6000).run()
    cost = row(results, "household_mean", "mean_cost")
    plan = plan_telephone(cost_ratio=2, budget=3000 * 1.325, **frame).set_index("design").loc[scheme]
    # Whole clusters move the cost a little off the budget, so the formula is taken at the cost that was spent.
    expected = plan["variance"] * plan["expected_cost"] / cost["value"]
    assert cost["value"] == pytest.approx(plan["expected_cost"], rel=0.01)
    assert_near(row(results, "household_mean", "variance"), expected)
    assert_near(row(results, "household_mean", "bias"), plan["bias"])
    variance = row(results, "household_mean", "variance")
    assert (
        abs(row(results, "household_mean", "mean_variance_design")["value"] - variance["value"]) < Z * variance["mcse"]
    )


def test_the_frame_has_its_parameters_and_clusters_stay_in_one_bank():
    frame = Telephone(**OWN, rho=0.2).frame()
    x, y = frame.x.reshape(2, -1, 100), (frame.y - 10 * frame.x).reshape(-1, 100)
    np.testing.assert_allclose(x.mean((1, 2)), OWN["hit_rates"])
    np.testing.assert_allclose((x.sum(2) == 0).mean(1), OWN["empty"])
    counts = x.sum(2).ravel()
    assert np.sum(y.sum(1) ** 2 - (y**2).sum(1)) / (counts @ (counts - 1)) == pytest.approx(0.2, abs=0.01)
    batch = samples(Dialling(scheme="mitofsky_waksberg", cost_ratio=2), Telephone(**OWN).frame(), 500, 50)
    k = int(plan_telephone(cost_ratio=2, **OWN).set_index("design")["cluster_size"]["mitofsky_waksberg"][0])
    clusters = np.sort(batch.units.reshape(-1, k))
    assert k > 1
    assert (batch.x == 1).all()
    assert (np.diff(clusters) > 0).all()
    assert (np.ptp(clusters // 100, axis=1) == 0).all()


def test_a_sample_with_no_households_is_flagged():
    results = Study(population="two_stratum", design="simple_dialling", n=3, replicates=2000).run()
    assert_near(row(results, "household_mean", "failed"), 2000 * (1 - 0.2108) ** 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shares": [0.5, 0.4]}, "must add up to 1"),
        ({"hit_rates": [0.5, 0.4]}, "above 1 - empty"),
        ({"cost_ratio": 0.5}, "cost_ratio=0.5"),
        ({"empty": [0.1]}, "one value for each"),
        ({"budget": 1}, "too small"),
        ({"hit_rate": 1}, "Did you mean 'hit_rates'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(SimstudyError, match=message):
        plan_telephone(**OWN | change)
