"""Proper multiple imputation, and Rubin's rules."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, row
from scipy.stats import t

from simstudy import Response, SimstudyError, Study, check_part, estimate
from simstudy.estimators import Weighted
from simstudy.populations import Formula

PEOPLE = Formula(
    size=20_000, columns={"x": "1 + gamma(3, 1)", "y": "2 * x + sqrt(x) * normal()", "z": "2 * x + normal(0, 2)"}
)


def imputing(method, times=5):
    return Weighted(steps={"impute": {"method": method, "times": times}}, name=method)


@pytest.fixture
def completed(tmp_path):
    sample = PEOPLE.frame().table[:40].assign(w=500.0)
    sample.loc[::3, "y"] = np.nan
    keys = {"weight": "w", "estimand": "mean", "estimand.of": "y", "output": tmp_path / "out"}
    result = estimate(sample, estimators=imputing("regression"), **keys).estimates.iloc[0]
    table = pd.read_csv(tmp_path / "out/weighted.csv")
    values = table[[f"y_imputed_{number}" for number in range(1, 6)]]
    assert (values.nunique(axis=1) == np.where(table["y"].isna(), 5, 1)).all()
    return result, values


def test_rubins_rules_on_the_saved_imputations(completed):
    result, values = completed
    between = 1.2 * values.mean().var()
    variance = values.var().mean() / 40 + between
    share = between / variance
    freedom = 1 / (share**2 / 4 + 1 / (40 / 42 * 39 * (1 - share)))
    expected = [values.mean().mean(), variance**0.5, values.mean().mean() + t.ppf(0.975, freedom) * variance**0.5]
    assert result[["estimate", "standard_error_rubin", "high_rubin"]].tolist() == pytest.approx(expected)


def test_rubins_rules_are_those_of_mitools(completed, rscript):
    figures = rscript(
        "d <- read.csv('out/weighted.csv');"
        "each <- lapply(1:5, function(k) data.frame(y = d[[paste0('y_imputed_', k)]], w = d$w));"
        "m <- mitools::MIcombine(with(svydesign(~1, weights = ~w, data = mitools::imputationList(each)), svymean(~y)));"
        "cat(coef(m), sqrt(vcov(m)))"
    )
    assert completed[0][["estimate", "standard_error_rubin"]].tolist() == pytest.approx(figures, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "variable", "chance"),
    [
        ("hot_deck", "y", 0.5),
        ("mean", "y", 0.5),
        ("ratio", "y", "expit(x / 2, mean=0.5)"),
        ("regression", "z", "expit(x / 2, mean=0.5)"),
    ],
)
def test_under_a_true_model_the_intervals_cover(method, variable, chance):
    results = Study.from_config(
        population=PEOPLE,
        design="srswor",
        n=200,
        response=Response(items={variable: chance}),
        estimators=imputing(method),
        estimand="mean",
        variances=["rubin", "linearised"],
        replicates=4000,
        **{"estimand.of": variable},
    ).run()
    assert_near(row(results, method, "variance_bias_rubin"), 0)
    assert_near(row(results, method, "coverage_rubin"), 95)
    assert row(results, method, "variance_bias_linearised")["value"] < -0.05
    assert row(results, method, "marked_invalid_linearised")["value"] == 1


def test_drawn_residuals_keep_the_spread():
    keys = {
        "population": PEOPLE,
        "design": "srswor",
        "n": 400,
        "response": Response(items={"y": 0.4}),
        "replicates": 300,
    }
    results = Study(estimators=imputing("ratio"), estimand="gini", **keys).run()
    assert abs(row(results, "ratio", "relative_bias")["value"]) < 0.01


def test_a_bootstrap_imputes_anew():
    keys = {
        "population": PEOPLE,
        "design": "srswor",
        "n": 100,
        "response": Response(items={"y": 0.5}),
        "estimand": "mean",
    }
    results = Study.from_config(estimators=imputing("hot_deck", 3), variances="bootstrap", resamples=10, **keys).run()
    assert_near(row(results, "hot_deck", "variance_bias_bootstrap"), 0)


def test_the_contract():
    check_part(
        imputing("regression"), design="poisson", n=30, response=Response(unit=0.9, items={"y": 0.7}), estimand="mean"
    )


def test_what_is_not_proper_is_refused_or_noted():
    with pytest.raises(SimstudyError, match="times needs the step impute, with the method"):
        imputing("nearest")
    keys = {
        "population": PEOPLE,
        "design": "srswor",
        "n": 50,
        "estimand": "mean",
        "replicates": 2,
        "response": Response(items={"y": 0.7}),
    }
    assert "no variance by Rubin's rules" in " ".join(
        Study(estimators=imputing("mean", 1), variances="rubin", **keys).run().notes
    )
    with pytest.raises(SimstudyError, match="cannot have several imputations"):
        Study.from_config(
            estimators=imputing("mean"), **keys | {"population": PEOPLE.replace(waves=2), "estimand.change": 1}
        ).run()
