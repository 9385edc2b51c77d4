"""Figures that plain NumPy or theory gives, on unequal areas and with no outside data."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import t

from simstudy import estimate
from simstudy.estimands import Mean, Poverty, Regression, Total
from simstudy.estimators import FayHerriot, NestedError, Weighted
from simstudy.populations import Data

RNG = np.random.default_rng(11)
AREAS, EACH = 10, 5
SIZES = 10 + 6 * np.arange(AREAS)
FRAME = pd.DataFrame({"area": np.repeat(np.arange(AREAS), SIZES), "x": RNG.gamma(3, 1, SIZES.sum())})
SAMPLE = FRAME.groupby("area").head(EACH).assign(w=lambda rows: SIZES[rows["area"]] / EACH)
SAMPLE["y"] = np.exp(1 + RNG.normal(0, 0.6, AREAS)[SAMPLE["area"]] + RNG.normal(0, 0.3, len(SAMPLE)))
MEAN = Mean(of="y", by="area")


def by_area(estimator, estimand=MEAN, data=SAMPLE, frame=FRAME):
    return estimate(data, weight="w", population=Data(data=frame), estimators=estimator, estimand=estimand).estimates


def imputed(data, method, times, **keys):
    estimator = Weighted(steps={"impute": {"method": method, "times": times}})
    return estimate(data.assign(w=100.0), weight="w", estimand=Mean(of="y"), estimators=estimator, **keys).estimates


def test_the_models_mean_of_a_balanced_sample_is_that_of_the_analysis_of_variance():
    groups = SAMPLE.groupby("area")["y"]
    means, within = groups.mean().to_numpy(), groups.var().mean()
    between = EACH * means.var(ddof=1)
    shrinkage, of_mean = within / between, within / EACH
    g1, g2 = (1 - shrinkage) * of_mean, shrinkage * of_mean / AREAS
    g3 = 2 * shrinkage * of_mean * (1 / AREAS + 1 / (AREAS * (EACH - 1)))
    rows = by_area(NestedError(finite=False, columns=[]))[1:]
    np.testing.assert_allclose(rows["estimate"], means - shrinkage * (means - means.mean()))
    np.testing.assert_allclose(rows["standard_error_model"] ** 2, g1 + g2 + 2 * g3)


def test_given_standard_errors_are_squared():
    y, errors = np.array([3.0, 7, 4, 9, 5, 1, 6, 8]), np.linspace(0.5, 2, 8)

    def deviance(variance):
        w = 1 / (variance + errors**2)
        return w @ (y - np.average(y, weights=w)) ** 2 - np.log(w).sum() + np.log(w.sum())

    variance = minimize_scalar(deviance, bounds=(0, 50), options={"xatol": 1e-9}).x
    w = 1 / (variance + errors**2)
    mean = np.average(y, weights=w)
    data = pd.DataFrame({"area": range(8), "y": y, "se": errors, "w": 1.0})
    rows = estimate(data, weight="w", estimand=MEAN, estimators=FayHerriot(standard_error="se", columns=[])).estimates
    np.testing.assert_allclose(rows["estimate"], mean + variance * w * (y - mean), rtol=1e-6)


@pytest.mark.parametrize("name", ["fay_herriot", "nested_error", "synthetic"])
def test_totals_are_means_times_sizes_and_add_up(name):
    means, totals = by_area(name), by_area(name, Total(of="y", by="area"))
    for column in ("estimate", "standard_error_model"):
        np.testing.assert_allclose(totals[column], means[column] * [SIZES.sum(), *SIZES])
    assert totals["estimate"][0] == pytest.approx(totals["estimate"][1:].sum())


def test_a_shift_scales_the_gaps_and_their_errors():
    """1 - y / line is (1 - (y + shift) / (line + shift)) times (line + shift) / line, which is 3 here."""
    keys, model = {"of": "y", "by": "area", "alpha": [0, 1, 2]}, NestedError(transform="log", resamples=200)
    # With one unit unseen in each area, its own variance is most of the MSE.
    frame = FRAME.groupby("area").head(EACH + 1)
    shifted = by_area(model.replace(shift=6), Poverty(line=3, **keys), frame=frame)
    plain = by_area(model, Poverty(line=9, **keys), SAMPLE.assign(y=SAMPLE["y"] + 6), frame)
    factors = np.tile([1, 3, 9], 1 + AREAS)
    np.testing.assert_allclose(shifted["estimate"], factors * plain["estimate"], atol=1e-10)
    ratios = shifted["standard_error_model"] / plain["standard_error_model"] / factors
    np.testing.assert_allclose(ratios.groupby(shifted["term"]).mean(), 1, rtol=0.1)


def test_a_bootstraps_interval_has_its_resamples_as_degrees_of_freedom():
    rows = by_area(NestedError(transform="log", resamples=3))
    np.testing.assert_allclose(rows.eval("(high_model - estimate) / standard_error_model"), t.ppf(0.975, 3))


def test_a_unit_on_the_line_is_not_poor():
    data = pd.DataFrame({"y": [1.0, 2, 2, 3], "w": 5.0})
    rows = estimate(data, weight="w", estimand=Poverty(of="y", line=2, alpha=[0, 1])).estimates
    assert rows["estimate"].tolist() == pytest.approx([1 / 4, 1 / 8])


@pytest.mark.slow
def test_a_regression_in_a_domain_has_the_domains_classical_variance():
    data = SAMPLE.assign(w=3.0, half=SAMPLE["area"] // 5)
    rows = estimate(data, weight="w", estimand=Regression(of="y", terms=["x"], by="half"), variances="model").estimates
    parts = [data, *(own for _, own in data.groupby("half"))]
    expected = [np.diag(np.polyfit(own["x"], own["y"], 1, cov=True)[1])[::-1] for own in parts]
    np.testing.assert_allclose(rows["standard_error_model"] ** 2, np.ravel(expected))


def test_a_ratios_drawn_residuals_grow_with_the_root_of_x(tmp_path):
    """Each donor is 1 from the line at x = 1, so a unit at x = 4 is put 2 from it."""
    data = pd.DataFrame({"x": [1.0] * 40 + [4.0] * 60, "y": [9.0, 11.0] * 20 + [np.nan] * 60})
    imputed(data, "ratio", 2, output=tmp_path / "out", **{"population.x": "x"})
    assert np.ptp(pd.read_csv(tmp_path / "out/weighted.csv")["y_imputed_1"][40:]) == pytest.approx(2 * 2)


def test_rubins_degrees_of_freedom_are_of_the_completed_domain(tmp_path):
    data = SAMPLE[:12].assign(half=np.arange(12) // 6, y=lambda rows: rows["y"].where(np.arange(12) % 2 == 0), w=9.0)
    estimator = Weighted(steps={"impute": {"method": "hot_deck", "times": 4}})
    keys = {"estimators": estimator, "estimand": Mean(of="y", by="half"), "output": tmp_path / "out"}
    result = estimate(data, weight="w", **keys).estimates.iloc[1]
    means = pd.read_csv(tmp_path / "out/weighted.csv").filter(like="y_imputed_")[:6].mean()
    share = 1.25 * means.var() / result["standard_error_rubin"] ** 2
    freedom = 1 / (share**2 / 3 + 1 / (6 / 8 * 5 * (1 - share)))
    critical = (result["high_rubin"] - result["estimate"]) / result["standard_error_rubin"]
    assert critical == pytest.approx(t.ppf(0.975, freedom))
