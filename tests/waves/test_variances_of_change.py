"""Variances of a change against closed forms, where the covariance is a large part of them."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, row

from simstudy import Study, estimate
from simstudy.designs import Poisson, Srswor, TwoStage
from simstudy.estimands import Total
from simstudy.populations import Data

RNG = np.random.default_rng(21)
UNITS = pd.DataFrame({"id": np.arange(120), "x": RNG.uniform(1, 4, 120), "y1": RNG.normal(10, 3, 120)})
UNITS["y2"] = UNITS["y1"] + RNG.normal(1, 0.5, 120)
SALES = {"estimand": "total", "estimand.of": "sales"}


def study(units, design, n, estimand=None, **keys):
    population = Data(data=units, y="y1", next={"y": ["y2"]})
    estimand = estimand or Total(change=1)
    return Study(population=population, design=design, n=n, estimand=estimand, estimators="weighted", **keys).run()


def rotating_variance(first, second, n, shared):
    """Of the change in a total, for two simple random samples of n with a fixed overlap."""
    size, ((s11, s12), (_, s22)) = len(first), np.cov(first, second)
    return size**2 * ((1 / n - 1 / size) * (s11 + s22) - 2 * (shared / n**2 - 1 / size) * s12)


def variance_from_files(earlier, later, method="linearised", of_earlier=None, **keys):
    earlier = {"data": earlier.assign(sales=earlier["y1"]), **(of_earlier or {})}
    rows = estimate(later.assign(sales=later["y2"]), earlier=earlier, variances=method, **SALES, **keys).estimates
    return rows.query("change == 1")[f"standard_error_{method}"].item() ** 2


def test_all_rotating_samples_of_three_from_five_have_an_unbiased_variance():
    units = UNITS[:5].assign(tag=2.0 ** np.arange(5))
    rows = study(
        units, Srswor(rotation=[3]), 3, [Total(change=1), Total(of="tag", name="tags")], replicates=900
    ).replicates()
    pairs = rows.query("variable == 'tag'").pivot(index="replicate", columns="wave")["estimate"].round(6)
    changes = rows.query("variable == 'y1'").set_index("replicate").loc[pairs.drop_duplicates().index]
    exact = rotating_variance(units["y1"], units["y2"], 3, 2)
    assert len(changes) == 60
    assert [changes["estimate"].var(ddof=0), changes["variance_linearised"].mean()] == pytest.approx([exact, exact])


def test_rotating_clusters_covary_at_the_second_stage_too():
    units = UNITS[:48].assign(home=np.arange(48) // 6)
    homes = units.groupby("home")
    between = rotating_variance(homes["y1"].sum(), homes["y2"].sum(), 6, 5)
    (v11, v12), (_, v22) = np.mean([6**2 * (1 / 2 - 1 / 6) * np.cov(own["y1"], own["y2"]) for _, own in homes], axis=0)
    exact = between + (8 / 6) ** 2 * (6 * (v11 + v22) - 2 * 5 * v12)
    results = study(units, TwoStage(cluster="home", take=2, rotation=[6]), 6, replicates=4000)
    assert_near(row(results, "weighted", "variance"), exact)
    assert_near(row(results, "weighted", "mean_variance_linearised"), exact)


def test_the_jackknife_of_one_poisson_sample_in_two_waves_is_that_of_the_differences():
    pi = 20 * UNITS["x"] / UNITS["x"].sum()
    results = study(UNITS, Poisson(power=1, overlap="positive"), 20, variances="jackknife", replicates=500)
    assert_near(row(results, "weighted", "mean_variance_jackknife"), ((UNITS["y2"] - UNITS["y1"]) ** 2 / pi).sum())


def test_files_with_the_same_units_have_the_variance_of_a_panel():
    sample = UNITS[:12].assign(size=30)
    exact = 30**2 * (1 / 12 - 1 / 30) * (sample["y2"] - sample["y1"]).var()
    assert variance_from_files(sample, sample[::-1], id="id", fpc="size") == pytest.approx(exact)


def test_the_jackknife_of_files_with_no_unit_in_common_adds_up_their_strata():
    units = UNITS.assign(part=UNITS["id"] % 2, weight=7.0)
    earlier, later = units[:6], units[6:14]
    parts = (earlier.groupby("part")["y1"], later.groupby("part")["y2"])
    exact = sum(7**2 * (each.size() * each.var()).sum() for each in parts)
    keys = {"id": "id", "weight": "weight", "strata": "part"}
    assert variance_from_files(earlier, later, "jackknife", **keys) == pytest.approx(exact)


def test_the_jackknife_of_a_change_makes_up_for_a_lonely_draw_by_the_average():
    sample = UNITS[:7].assign(part=[0, 0, 0, 1, 1, 1, 2], weight=7.0)
    differences = (sample["y2"] - sample["y1"])[:6].groupby(sample["part"])
    exact = 3 / 2 * 7**2 * 3 * differences.var().sum()
    keys = {"id": "id", "weight": "weight", "strata": "part", "design.lonely": "average"}
    assert variance_from_files(sample, sample, "jackknife", **keys) == pytest.approx(exact)


def test_a_shifted_poisson_sample_has_the_covariance_of_its_arcs(cli):
    """The later arc starts just before the earlier, and so passes the end of the circle."""
    samples = []
    for name, n, shift in (("a", 25, 0.03), ("b", 40, 0)):
        UNITS.to_csv("frame.csv", index=False)
        design = f"design=poisson design.power=1 design.id=id design.shift={shift}"
        cli(f"draw population.path=frame.csv population.x=x {design} n={n} seed=4 output={name}")
        samples.append(pd.read_csv(f"{name}/sample.csv"))
    both = samples[0].merge(samples[1], on=["id", "y1", "y2"])
    pi, other = both["inclusion_probability_x"], both["inclusion_probability_y"]
    joint = np.minimum(0.03 + pi, other) - 0.03
    covariance = ((1 - pi * other / joint) * both["y1"] / pi * both["y2"] / other).sum()
    apart = sum(
        ((each["weight"] - 1) * each["weight"] * each[y] ** 2).sum()
        for each, y in zip(samples, ("y1", "y2"), strict=True)
    )
    found = variance_from_files(*samples, of_earlier={"drawn": "a"}, drawn="b")
    assert found == pytest.approx(apart - 2 * covariance)
