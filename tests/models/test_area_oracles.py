"""Small-area estimates against R's sae package, on its own data, and against dense linear algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

from simstudy import SimstudyError, estimate
from simstudy.estimators import FayHerriot, NestedError, Synthetic
from simstudy.populations import Data

RNG = np.random.default_rng(5)
FRAME = pd.DataFrame({"id": range(360), "area": np.repeat(np.arange(12), 30), "x": RNG.gamma(3, 1, 360)})
FRAME["y"] = np.exp(1 + 0.2 * FRAME["x"] + RNG.normal(0, 0.4, 12)[FRAME["area"]] + RNG.normal(0, 0.3, 360))
# The first area has no sample, the second one unit, and so on.
SAMPLE = FRAME[FRAME["id"] % 30 < FRAME["area"]].assign(w=lambda rows: 2 + rows["id"] % 3)
X, ALL_X = (np.column_stack([np.ones(len(each)), each["x"]]) for each in (SAMPLE, FRAME))
Z, ALL_Z = (1.0 * np.equal.outer(each["area"].to_numpy(), np.arange(12)) for each in (SAMPLE, FRAME))
# A row for the whole population's mean, and one for each area's.
MEANS = np.vstack([np.full(360, 1 / 360), ALL_Z.T / 30])


def estimated(estimator, data=SAMPLE, **keys):
    keys = {"population": Data(data=FRAME.drop(columns="y")), "weight": "w", "estimand": "mean"} | keys
    return estimate(data, estimators=estimator, **{"estimand.of": "y", "estimand.by": "area"} | keys).estimates


def reml(x, y, known, parts, start):
    """Fisher scoring for the variance `known` + Σ θ part."""
    theta = np.array(start)
    for _ in range(200):
        inverse = np.linalg.inv(known + np.tensordot(theta, parts, 1))
        p = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
        score = [y @ p @ a @ p @ y - np.trace(p @ a) for a in parts]
        theta = theta + np.linalg.solve([[np.trace(p @ a @ p @ b) for a in parts] for b in parts], score)
    return theta, inverse, p


def nested(y):
    return reml(X, y, 0, np.array([Z @ Z.T, np.eye(len(y))]), [y.var() / 2] * 2)


@pytest.mark.parametrize("matched", [{}, {"id": "id"}], ids=["unmatched", "matched"])
def test_the_nested_error_predictor_is_the_blup_with_its_mse(matched):
    y = SAMPLE["y"].to_numpy()
    parts = np.array([ALL_Z @ ALL_Z.T, np.eye(360)])
    theta, inverse, _ = nested(y)

    def weights(theta, with_beta):
        """Of the sample's y in each mean. The sampled units are predicted as themselves."""
        v = np.tensordot(theta, parts, 1)
        inverse = np.linalg.inv(v[np.ix_(SAMPLE.index, SAMPLE.index)])
        through = MEANS @ v[:, SAMPLE.index] @ inverse
        gls = np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
        return through + with_beta * (MEANS @ ALL_X - through @ X) @ gls

    errors = -MEANS
    errors[:, SAMPLE.index] += weights(theta, True)
    blup_mse = np.einsum("ai,ij,aj->a", errors, np.tensordot(theta, parts, 1), errors)
    own = parts[:, SAMPLE.index][:, :, SAMPLE.index]
    information = [[np.trace(inverse @ a @ inverse @ b) / 2 for a in own] for b in own]
    slopes = [(weights(theta + step, False) - weights(theta - step, False)) / 2e-5 for step in 1e-5 * np.eye(2)]
    g3 = np.einsum("kl,kai,ij,laj->a", np.linalg.inv(information), slopes, np.linalg.inv(inverse), slopes)
    rows = estimated("nested_error", **matched)
    np.testing.assert_allclose(rows["estimate"], weights(theta, True) @ y, rtol=1e-8)
    np.testing.assert_allclose(rows["standard_error_model"] ** 2, blup_mse + 2 * g3, rtol=1e-6)
    assert rows["flag"].tolist() == ["", "area_not_sampled", *[""] * 11]
    totals = estimated("nested_error", estimand="total", **matched)
    for column in ("estimate", "standard_error_model"):
        np.testing.assert_allclose(totals[column], rows[column] * [360, *[30] * 12])


def test_the_synthetic_estimator_is_a_weighted_regression_with_its_mse_under_the_model():
    y, w = SAMPLE["y"].to_numpy(), SAMPLE["w"].to_numpy()
    weights = MEANS @ ALL_X @ np.linalg.solve(X.T * w @ X, X.T * w)
    errors, (of_areas, of_units) = -MEANS, nested(y)[0]
    errors[:, SAMPLE.index] += weights
    rows = estimated("synthetic")
    np.testing.assert_allclose(rows["estimate"], weights @ y)
    mse = of_areas * ((errors @ ALL_Z) ** 2).sum(axis=1) + of_units * (errors**2).sum(axis=1)
    np.testing.assert_allclose(rows["standard_error_model"] ** 2, mse)


@pytest.mark.parametrize("smooth", [False, True])
def test_fay_and_herriots_estimator_from_a_stratified_sample(smooth):
    sample = SAMPLE[SAMPLE["area"] > 1].assign(size=30, stratum=lambda rows: rows["area"])
    by_area = sample.groupby("area")["y"]
    y, n, spread = by_area.mean().to_numpy(), by_area.size().to_numpy(), by_area.var().to_numpy()
    weights = n * (1 - n / 30)
    psi = (np.average(spread, weights=weights) if smooth else spread) * (1 / n - 1 / 30)
    x = (MEANS @ ALL_X)[1:]
    (a,), inverse, _ = reml(x[2:], y, np.diag(psi), np.eye(10)[None], [1.0])
    q = np.linalg.inv(x[2:].T @ inverse @ x[2:])
    synthetic, b = x @ q @ x[2:].T @ inverse @ y, np.append([1, 1], psi / (a + psi))
    g3 = np.append([0, 0], 2 * b[2:] ** 2 * np.diag(inverse) / (inverse**2).sum())
    rows = estimated(FayHerriot(smooth=smooth), sample, weight=None, fpc="size", strata="stratum")
    np.testing.assert_allclose(rows["estimate"][1:], b * synthetic + (1 - b) * np.append([0, 0], y))
    np.testing.assert_allclose(rows["standard_error_model"][1:] ** 2, a * b + b**2 * np.diag(x @ q @ x.T) + 2 * g3)
    whole = np.mean(a * b + 2 * g3) / 12 + (b @ x / 12) @ q @ (b @ x / 12)
    assert rows.loc[0, ["estimate", "standard_error_model"]].tolist() == pytest.approx(
        [rows["estimate"][1:].mean(), whole**0.5]
    )


def test_an_area_with_one_unit_has_no_direct_variance_unless_it_is_smoothed():
    assert estimated(FayHerriot(smooth=False))["flag"][1:4].tolist() == ["area_not_sampled", "no_direct_variance", ""]
    assert estimated(FayHerriot())["flag"][1:4].tolist() == ["area_not_sampled", "", ""]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [NestedError, Synthetic])
def test_the_closed_forms_are_the_integrals(kind):
    logs, w = np.log(SAMPLE["y"].to_numpy() + 1), SAMPLE["w"].to_numpy()
    (of_areas, of_units), inverse, p = nested(logs)
    if kind is NestedError:
        beta = np.linalg.solve(X.T @ inverse @ X, X.T @ inverse @ logs)
        effects, variances = of_areas * Z.T @ p @ logs, of_areas - of_areas**2 * np.diag(Z.T @ inverse @ Z)
    else:
        beta, effects, variances = np.linalg.solve(X.T * w @ X, X.T * w @ logs), np.zeros(12), np.full(12, of_areas)
    points = (np.arange(40_000) + 0.5) / 40_000
    y = lognorm(np.sqrt(ALL_Z @ variances + of_units), -1, np.exp(ALL_X @ beta + ALL_Z @ effects)).ppf(points[:, None])
    if kind is NestedError:
        y[:, SAMPLE.index] = SAMPLE["y"]
    estimator, gaps = kind(transform="log", shift=1, resamples=0), np.maximum(1 - y / 4, 0)
    rows = estimated(estimator, estimand="poverty", **{"estimand.line": 4, "estimand.alpha": [0, 1, 2]})
    expected = MEANS @ np.array([each.mean(axis=0) for each in (gaps > 0, gaps, gaps**2)]).T
    np.testing.assert_allclose(rows["estimate"], expected.ravel(), atol=2e-5)
    np.testing.assert_allclose(estimated(estimator)["estimate"], MEANS @ y.mean(axis=0), rtol=1e-4)


def test_milk(outside):
    keys = {"weight": "ni", "estimand": "mean", "estimand.of": "yi", "estimand.by": "SmallArea"}
    model = FayHerriot(standard_error="SD", categories=["MajorArea"])
    rows = estimate(outside("data/milk.csv"), estimators=model, **keys).estimates
    expected = pd.read_csv(outside("reference/milk_expected.csv"))
    np.testing.assert_allclose(rows["estimate"], expected["eblup_REML"], rtol=1e-8)
    np.testing.assert_allclose(rows["standard_error_model"] ** 2, expected["mse_REML"], rtol=1e-7)


def test_corn(outside):
    segments = pd.read_csv(outside("data/cornsoybean.csv")).drop(32).assign(w=100)
    names = {"CountyIndex": "County", "MeanCornPixPerSeg": "CornPix", "MeanSoyBeansPixPerSeg": "SoyBeansPix"}
    counties = pd.read_csv(outside("data/cornsoybeanmeans.csv")).rename(columns=names)
    frame = Data(data=counties, count="PopnSegments", auxiliaries=["CornPix", "SoyBeansPix"])
    keys = {"population": frame, "weight": "w", "estimand": "mean", "estimand.of": "CornHec", "estimand.by": "County"}
    finite, of_model = (
        estimate(segments, estimators=NestedError(finite=each), **keys).estimates[1:] for each in (True, False)
    )
    expected = pd.read_csv(outside("reference/cornsoybean_expected.csv"))
    np.testing.assert_allclose(finite["estimate"], expected["eblup_finite_mean"], atol=1e-5, rtol=0)
    np.testing.assert_allclose(of_model["estimate"], expected["eblup_model_mean"], atol=1e-5, rtol=0)
    np.testing.assert_allclose(of_model["standard_error_model"], expected["root_mse"], atol=1e-5, rtol=0)


def test_poverty(outside):
    sample, others = (pd.read_csv(outside(f"reference/mr_{name}.csv")) for name in ("sample", "nonsample"))
    frame = Data(
        data=pd.concat([sample.drop(columns="welfare").assign(count=1), others], ignore_index=True),
        count="count",
        auxiliaries=["x1", "x2"],
    )
    keys = {"estimand.of": "welfare", "estimand.by": "area", "estimand.line": 12, "estimand.alpha": [0, 1]}
    model = NestedError(transform="log", resamples=0)
    rows = estimate(
        sample.assign(w=5), weight="w", population=frame, estimators=model, estimand="poverty", **keys
    ).estimates
    expected = pd.read_csv(outside("reference/mr_expected.csv"))[["eb_incidence", "eb_gap"]]
    np.testing.assert_allclose(rows["estimate"][2:], expected.to_numpy().ravel(), atol=1e-6, rtol=0)


def test_a_model_that_misses_the_whole_gets_a_warning():
    def notes(sample):
        keys = {"estimand": "mean", "estimand.of": "y", "estimand.by": "area", "estimators": "nested_error"}
        return " ".join(estimate(sample, weight="w", population=Data(data=FRAME.drop(columns="y")), **keys).notes)

    assert "has an intercept and x" in notes(SAMPLE) and "the design's weights give" not in notes(SAMPLE)
    assert "the design's weights give" in notes(SAMPLE.assign(x=SAMPLE["x"] / 100))


def test_an_area_that_the_data_changes_is_refused():
    with pytest.raises(SimstudyError, match="needs the frame's area for every unit"):
        estimated("nested_error", SAMPLE.assign(area=SAMPLE["area"].clip(upper=9)), id="id")


def test_given_estimates_may_be_blank_or_exact():
    table = pd.DataFrame(
        {"area": range(8), "y": [np.nan, 9, 3, 1, 4, 6, 2, 7], "se": [np.nan, 0, np.nan, 1, 1, 1, 1, 1]}
    )
    keys = {"weight": "w", "estimand": "mean", "estimand.by": "area", "estimators": FayHerriot(standard_error="se")}
    rows = estimate(table.assign(w=1), **keys).estimates
    assert rows["flag"][:4].tolist() == ["area_not_sampled", "", "no_direct_variance", ""]
    assert (
        rows["estimate"][:2].tolist() == pytest.approx([rows["estimate"][2], 9]) and rows["design_effect"].isna().all()
    )


def test_a_poverty_rate_and_its_interval_stay_from_0_to_1():
    rows = estimated("fay_herriot", estimand="poverty", **{"estimand.line": 3})
    assert rows["low_model"].min() == 0 and rows[["estimate", "high_model"]].stack().between(0, 1).all()


def test_a_scope_needs_no_matching():
    matched, unmatched = (
        estimated("nested_error", **keys, **{"estimand.where": "x > 1.5"}) for keys in ({"id": "id"}, {})
    )
    np.testing.assert_allclose(unmatched["estimate"], matched["estimate"])


def test_a_frame_of_means_needs_its_counts_and_is_not_enough_for_logs():
    means = FRAME.groupby("area", as_index=False)["x"].mean().assign(units=30)
    for name in ("fay_herriot", "nested_error"):
        with pytest.raises(SimstudyError, match=r"give population\.count"):
            estimated(name, population=Data(data=means))
    with pytest.raises(SimstudyError, match="the frame has only means"):
        estimated(NestedError(transform="log"), population=Data(data=means, count="units"))
