"""Constant, collinear and oddly scaled columns."""

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGNS, EVERYTHING, SMALL, assert_near, data, row, small_study

from simstudy import Strategy
from simstudy.estimators import Greg
from simstudy.populations import Hmt


def test_constant_and_collinear_columns():
    results = small_study(data(gamma=1, x=np.full(60, 3.0), y=SMALL.y))
    assert row(results, "greg_linear_true", "failed")["value"] == 40
    assert row(results, "gamma_linear", "fell_back")["value"] == 40
    assert row(results, "greg", "rmse")["value"] == pytest.approx(row(results, "ht", "rmse")["value"])
    estimators = [Greg(name="both", columns=["x", "twice"]), Greg(name="one")]
    results = small_study(data(x=SMALL.x, twice=2 * SMALL.x, y=SMALL.y), estimators=estimators)
    assert row(results, "both", "rmse")["value"] == row(results, "one", "rmse")["value"]


def test_a_column_that_is_constant_only_in_a_sample_is_flagged():
    results = small_study(data(x=[0] * 9 + [1], y=range(10)), "srswor", 4, ["ht", "greg"], 2000)
    assert_near(row(results, "greg", "failed"), 1200)
    assert row(results, "ht", "failed")["value"] == 0


@pytest.mark.parametrize("intercept", [False, True])
def test_an_auxiliary_with_total_zero_calibrates(intercept):
    x = np.array([-2, -1, 1, 2.0])
    results = small_study(data(x=x, y=3 * x + 5 * intercept), "srswor", 3, Greg(intercept=intercept))
    np.testing.assert_allclose(results.replicates()["estimate"], 20 * intercept, atol=1e-12)


@pytest.mark.parametrize("strategy", ["A", "B"])
@pytest.mark.parametrize("slope", [2, 0])
def test_an_exact_line_and_all_zeros(strategy, slope):
    results = small_study(data(x=SMALL.x, y=slope * (1 + SMALL.x)), strategy=strategy, estimators=[*EVERYTHING, "reml"])
    for name in ("gamma_linear", "gamma_reml"):
        assert row(results, name, "fell_back")["value"] == 40
        assert row(results, name, "mean")["value"] == 1
    assert row(results, "greg_linear_estimated", "rmse")["value"] < 1e-9
    assert np.isnan(row(results, "ht", "relative_bias")["value"]) == (slope == 0)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e9, 1e-6])
def test_the_units_of_x_do_not_matter(unit):
    frame = Hmt(size=400).frame()
    # An iteration that does not settle amplifies rounding error, so it is cut short here.
    first, second = (
        small_study(
            data(gamma=1.5, x=frame.x * scale, y=frame.y), DESIGNS, 40, strategy=Strategy(max_steps=2)
        ).replicates()
        for scale in (1, unit)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)
