import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import INPUTS, assert_near, data, row
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy import Frame, SimstudyError, Study, plan_strata
from simstudy.config.catalog import Catalog
from simstudy.core.targets import build
from simstudy.designs import Stratified
from simstudy.populations import File, Hmt, Population
from simstudy.theory.allocation import allocate


def allocations(sizes, n):
    return [each for each in itertools.product(*(range(min(2, size), size + 1) for size in sizes)) if sum(each) == n]


def brute_force(x, strata, n):
    x, best = np.sort(x), np.inf
    for cuts in itertools.combinations(np.flatnonzero(np.diff(x)) + 1, strata - 1):
        parts = np.split(x, cuts)
        terms = [(len(part), len(part) ** 2 * part.var(ddof=1) if len(part) > 1 else 0) for part in parts]
        for takes in allocations([len(part) for part in parts], n):
            best = min(best, sum(w * (1 / k - 1 / size) for (size, w), k in zip(terms, takes, strict=True)))
    return best / len(x) ** 2


@pytest.mark.slow
@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(6, 15), st.integers(1, 4), st.floats(0, 1), st.sampled_from([1, 3, 100]))
def test_optimal_equals_brute_force(seed, size, strata, fraction, fineness):
    x = np.ceil(np.random.default_rng(seed).lognormal(0, 1.3, size) * fineness)
    n = max(1, round(fraction * size))
    best = brute_force(x, strata, n)
    if best == np.inf:
        with pytest.raises(SimstudyError, match=r"too small|distinct values"):
            plan_strata(Frame({"x": x}), strata=strata, n=n)
    else:
        plan = plan_strata(Frame({"x": x}), strata=strata, n=n).iloc[0]
        assert plan["variance"] == pytest.approx(best, rel=1e-8, abs=1e-12)
        assert plan["lower_bound"] <= best * (1 + 1e-8) + 1e-12


@given(st.lists(st.tuples(st.integers(1, 9), st.floats(0, 50)), min_size=1, max_size=4), st.floats(0, 1))
def test_allocation_equals_brute_force(strata, fraction):
    sizes, scores = (np.array(column) for column in zip(*strata, strict=True))
    least = np.minimum(sizes, 2).sum()
    n = int(least + round(fraction * (sizes.sum() - least)))
    takes = allocate(sizes, scores, n)
    assert tuple(takes) in allocations(sizes, n)
    assert np.sum(scores**2 / takes) == pytest.approx(min(np.sum(scores**2 / each) for each in allocations(sizes, n)))


def test_allocation_hard_cases():
    assert sorted(allocate(np.full(3, 50), np.full(3, 50.0), 10)) == [3, 3, 4]
    assert allocate(np.array([3, 100]), np.array([3000.0, 100.0]), 20).tolist() == [3, 17]
    assert allocate(np.array([10**6, 10**6]), np.array([1.0, 3.0]), 400_000).tolist() == [100_000, 300_000]


def test_cost_and_proportional_allocations_follow_equations_15_and_18():
    frame = Hmt().frame()
    plan = plan_strata(frame, strata=3, n=900, method="cum_root_f", allocation="cost", costs=[1, 4, 9])
    ideal = plan["size"] * plan["sd"] / [1, 2, 3]
    np.testing.assert_allclose(plan["sample_size"], 900 * ideal / ideal.sum(), atol=1)
    plan = plan_strata(frame, strata=3, n=900, method="cum_root_f", allocation="proportional")
    np.testing.assert_allclose(plan["sample_size"], 0.09 * plan["size"], atol=1)
    assert plan["variance"][0] == pytest.approx(plan["variance_equation_19"][0], rel=0.01)
    plan = plan_strata(frame, strata=3, n=900, method="cum_root_f")
    assert plan["variance"][0] == pytest.approx(plan["variance_equation_17"][0], rel=0.001)


@pytest.mark.parametrize(
    ("method", "x", "options", "sizes"),
    [
        # Averages of two: 1.5 2.5 3.5 4.5 10; less the mean of 5, cumulated: 3.5 6 7.5 8 13. Half is nearest 6.
        ("moving_average", [1, 2, 3, 4, 5, 15], {}, [3, 3]),
        # The boundary is 4, and a value on it goes up.
        ("geometric", [1, 2, 3, 4, 5, 16], {}, [3, 3]),
        ("equal_total", [1, 2, 3, 4, 5, 15], {}, [5, 1]),
        # Frequencies 9, 1, 1, 1: the roots cumulate to 3, 4, 5, 6.
        ("cum_root_f", [0] * 9 + [3, 5, 8], {"classes": 4}, [9, 3]),
    ],
)
def test_rules_against_a_calculation_by_hand(method, x, options, sizes):
    assert plan_strata(Frame({"x": x}), strata=2, n=4, method=method, **options)["size"].tolist() == sizes


def test_ties_are_never_split_and_one_failure_does_not_stop_the_others():
    x = np.floor(np.random.default_rng(0).lognormal(1, 1, 400))
    plan = plan_strata(Frame({"x": x}), n=60, method="all")
    assert set(plan["strata"]) == set(range(2, 11))
    assert plan.query("method == 'geometric'")["error"].str.contains("zero or negative").all()
    for _, one in plan[plan["error"] == ""].groupby(["method", "strata"]):
        assert (one["lower"].to_numpy()[1:] > one["upper"].to_numpy()[:-1]).all()
        assert one["size"].sum() == 400
        assert one["sample_size"].sum() == 60
    best = plan.dropna(subset="variance").groupby("strata")["variance"].min()
    np.testing.assert_allclose(plan.query("method == 'optimal'").groupby("strata")["variance"].first(), best)


@pytest.mark.parametrize(
    ("x", "request_", "message"),
    [
        ([1] * 100 + [2] * 101, {"strata": 3, "n": 10}, "only 2 distinct values"),
        ([1, 1.1, 1.2, 1.3, 1000], {"strata": 3, "n": 5, "method": "geometric"}, "stratum 2 of 3 empty"),
        (range(1, 101), {"strata": 5, "n": 6, "method": "equal_total"}, "n=6 is too small"),
        (range(1, 101), {"strata": 2, "n": 101}, "must not exceed"),
        (range(1, 101), {"strata": 2, "n": 10, "allocation": "cost", "costs": [1]}, "one cost for each"),
        (range(1, 101), {"strata": 2}, "either n"),
    ],
)
def test_each_failure_names_its_cause(x, request_, message):
    with pytest.raises(SimstudyError, match=message):
        plan_strata(Frame({"x": x}), **request_)


def test_a_target_cv_gives_the_least_n():
    frame = Hmt(size=500).frame()
    plan = plan_strata(frame, strata=4, target_cv=0.02).iloc[0]
    assert plan["cv"] <= 0.02 < plan_strata(frame, strata=4, n=int(plan["n"]) - 1)["cv"][0]


def test_many_distinct_values_use_a_grid_and_say_so(cli):
    pd.DataFrame({"size": np.random.default_rng(0).lognormal(0, 1.5, 20_000)}).to_parquet("f.parquet")
    out = cli("plan strata population.path=f.parquet population.x=size n=500 output=p write_frame=true").out
    plan, frame = pd.read_parquet("p/plan.parquet"), pd.read_csv("p/frame.csv")
    assert "no longer proves the optimum" in out
    assert (
        plan["variance"][0] < plan_strata(File(path="f.parquet", x="size"), n=500, method="cum_root_f")["variance"][0]
    )
    assert frame.groupby("stratum").size().tolist() == plan["size"].tolist()
    assert (1 / frame["weight"]).sum() == pytest.approx(500)


def test_against_r_stratification(outside):
    for line in pd.read_csv(outside("reference/strata.csv")).itertuples():
        population = File(
            path=str(outside(f"data/{line.frame}.csv")), x="population" if "nigeria" in line.frame else "size"
        )
        plan = plan_strata(population, n=100, strata=line.strata, method=line.method.replace("kozak", "optimal"))
        if line.method == "kozak":
            assert plan["variance"][0] <= line.variance * (1 + 1e-9)
            assert plan["gap"][0] == 0
        else:
            assert " ".join(map(str, plan["size"])) == line.stratum_sizes


@pytest.mark.parametrize("method", ["optimal", "moving_average", "cum_root_f", "geometric", "equal_total"])
def test_simulated_variance_against_equation_14(method):
    x = np.random.default_rng(0).lognormal(3, 1, 400)
    design = Stratified(method=method, strata=4)
    results = Study(
        population=data(x=x, y=x), design=design, n=60, estimators="stratified_mean", replicates=20_000
    ).run()
    plan = plan_strata(Frame({"x": x}), method=method, strata=4, n=60)
    parts = [x[(x >= low) & (x <= high)] for low, high in zip(plan["lower"], plan["upper"], strict=True)]
    exact = sum(
        (len(p) / 400) ** 2 * (1 - k / len(p)) * p.var(ddof=1) / k
        for p, k in zip(parts, plan["sample_size"], strict=True)
    )
    assert plan["variance"][0] == pytest.approx(exact)
    for measure in ("variance", "mean_variance_design", "exact_variance"):
        assert_near(row(results, "stratified_mean", measure), exact)


@pytest.mark.parametrize("name", ["data1", "data2", "data3", "data4"])
def test_a_stand_in_has_the_given_moments(name):
    population = build(Catalog().option("population", name), Population)
    x = population.frame(7).x
    found = [len(x), x.min(), x.max(), x.mean(), x.var(ddof=1), np.mean((x - x.mean()) ** 3) / x.std() ** 3]
    wanted = [getattr(population, key) for key in ("size", "minimum", "maximum", "mean", "variance", "skewness")]
    np.testing.assert_allclose(found, wanted, rtol=1e-4)
    assert population.label.endswith("_stand_in")


def test_a_far_negative_outlier_costs_no_precision(cli):
    x = np.sort(File(path=str(INPUTS / "neg_outlier.csv")).frame().x)
    least = np.inf
    for cuts in itertools.combinations(np.flatnonzero(np.diff(x))[1:] + 1, 2):
        parts = np.split(x[1:], np.array(cuts) - 1)
        for takes in itertools.product(range(1, 10), repeat=3):
            if sum(takes) == 11 and all(min(2, len(p)) <= k <= len(p) for p, k in zip(parts, takes, strict=True)):
                terms = [
                    len(p) * (len(p) / k - 1) * p.var(ddof=1) for p, k in zip(parts, takes, strict=True) if k < len(p)
                ]
                least = min(least, sum(terms) / len(x) ** 2)
    assert plan_strata(File(path=str(INPUTS / "neg_outlier.csv")), strata=4, n=12)["variance"][0] <= least * (1 + 1e-9)
    assert "gap" in cli(f"plan strata population.path={INPUTS / 'neg_outlier.csv'} strata=4 n=12").out


def test_the_least_n_when_the_cv_does_not_fall_at_every_step():
    frame = File(path=str(INPUTS / "skew.csv"), x="size").frame()
    keys = {"strata": 3, "allocation": "proportional"}
    first = next(n for n in range(6, 200) if plan_strata(frame, n=n, **keys)["cv"][0] <= 0.08)
    assert plan_strata(frame, target_cv=0.08, **keys)["n"][0] == first


def test_equation_17_is_never_a_negative_variance(cli):
    out = cli(f"plan strata population.path={INPUTS / 'skew.csv'} population.x=size strata=2 n=190").out
    assert "gives no variance here" in out
