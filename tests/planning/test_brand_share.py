import numpy as np
import pytest
from helpers import Z, assert_near, row

from simstudy import Frame, SimstudyError, Study, plan_brand_share
from simstudy.populations import Consumers

MODEL = {"share": 0.3, "rate": 2, "rate_variance": 3, "length": 1.5, "purchase_size": 2, "purchase_size_variance": 1}


def test_the_bound_against_a_calculation_by_hand():
    plan = plan_brand_share(share=0.2, cv=1.5, margin=0.01).iloc[0]
    assert (plan["n"], plan["n_binomial"]) == (19_976, 6147)
    assert plan_brand_share(share=0.2, cv=1.5, margin=0.01, population_size=19_976)["n"][0] == 9988


def test_the_exact_model_against_the_appendix():
    chance, habit, mean = 2 * 1.5 * (1 + 4), 4 * (3 + 4) * 1.5**2, 2 * 2 * 1.5
    scale = (1.959963984540054 / 0.01 / mean) ** 2
    plan = plan_brand_share(**MODEL, loyalty_variance=0.105, share2=0.3, correlation=0.8).iloc[0]
    assert plan["n_exact"] == np.ceil(scale * (chance * 0.21 + habit * 0.105))
    assert plan["n_change_approximate"] == np.ceil(scale * chance * 0.42)
    assert plan["n"] == np.ceil(scale * (chance * 0.42 + habit * 2 * 0.105 * 0.2))
    tight = plan_brand_share(**MODEL, loyalty=1, lengths=[1, 2, 4])
    assert tight["n_exact"].tolist() == tight["n_bound"].tolist()
    assert tight["n"].is_monotonic_decreasing
    assert tight["consumer_periods"].is_monotonic_increasing


def test_a_file_of_purchases_gives_table_1s_three_standard_deviations():
    x, y = np.array([4, 0, 2, 6, 3.0]), np.array([1, 0, 2, 0, 3.0])
    plan = plan_brand_share(Frame({"x": x, "y": y})).iloc[0]
    formula_2 = (y.var(ddof=1) + 0.16 * x.var(ddof=1) - 0.8 * np.cov(x, y)[0, 1]) / (5 * 9)
    expected = [0.4, *np.sqrt([formula_2, 0.24 / 5 * (1 + x.var(ddof=1) / 9), 0.24 / 5])]
    np.testing.assert_allclose(plan[["share", "sd_formula_2", "sd_formula_4", "sd_binomial"]].astype(float), expected)


@pytest.mark.slow
@pytest.mark.parametrize("loyalty", [0, 0.4, 1])
def test_simulation_against_the_exact_model(loyalty):
    population = Consumers(**MODEL, loyalty=loyalty, periods=2, share2=0.33, switching=0.2, size=500_000)
    estimators = ["brand_share", "brand_share_change"]
    results = Study(population=population, design="srswor", n=1000, estimators=estimators, replicates=10_000).run()
    change = population.change_variance(0.33, population.loyalty_change_variance())
    assert_near(row(results, "brand_share", "variance"), population.share_variance() * 0.998 / 1000)
    assert_near(row(results, "brand_share_change", "variance"), change * 0.998 / 1000)
    assert row(results, "brand_share_change", "target")["value"] == pytest.approx(
        0.03, abs=Z * np.sqrt(change / 500_000)
    )


def test_a_sample_with_no_purchases_is_flagged():
    population = Consumers(size=1000, rate=0.1, rate_variance=0)
    results = Study(population=population, design="srswor", n=5, replicates=2000).run()
    assert_near(row(results, "brand_share", "failed"), 2000 * np.mean(population.frame().x == 0) ** 5)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (MODEL | {"loyalty_variance": 0.22}, "must not exceed share"),
        ({"share": 1.2, "cv": 1}, "share=1.2"),
        ({"share": 0.2}, "either cv"),
        ({"share": 0.2, "cv": 1, "loyalty": 0.5}, "loyalty has no effect"),
    ],
)
def test_bad_input_is_named(request_, message):
    with pytest.raises(SimstudyError, match=message):
        plan_brand_share(**request_)
