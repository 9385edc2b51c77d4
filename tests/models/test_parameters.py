"""Poisson regression, the variance that ignores the design, true values by name, and poverty measures."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, row

from simstudy import SimstudyError, Study, estimate, load
from simstudy.estimands import Mean, Poverty, Regression
from simstudy.populations import Formula

PEOPLE = Formula(
    size=20_000,
    columns={
        "sex": "choice(['f', 'm'])",
        "x": "gamma(2, 1)",
        "y": "lognormal(3 + 0.3 * (sex == 'm'), 0.6)",
        "visits": "poisson(exp(4 + 0.5 * x))",
        "ill": "bernoulli(expit(x - 2))",
    },
)
SAMPLE = PEOPLE.frame().table[:80].assign(w=1.0 + np.arange(80) % 4, town=np.arange(80) // 4)


def estimated(estimand, **keys):
    return estimate(SAMPLE, weight="w", estimand=estimand, **keys).estimates


@pytest.mark.parametrize(
    ("family", "of", "in_r"),
    [("poisson", "visits", "poisson"), ("logistic", "ill", "binomial"), ("linear", "y", "gaussian")],
)
def test_regressions_and_both_variances_are_rs(rscript, tmp_path, family, of, in_r):
    SAMPLE.to_csv(tmp_path / "sample.csv", index=False)
    expected = rscript(
        f"d <- read.csv('sample.csv'); f <- {of} ~ x + sex; exact <- glm.control(1e-14, 100);"
        f"a <- svyglm(f, svydesign(~town, weights = ~w, data = d), family = {in_r}, control = exact);"
        f"b <- glm(f, {in_r}, d, weights = w / mean(w), control = exact); cat(coef(a), SE(a), sqrt(diag(vcov(b))))"
    )
    rows = estimated(
        Regression(of=of, terms=["x", "sex"], family=family), clusters="town", variances=["linearised", "model"]
    )
    ours = rows[["estimate", "standard_error_linearised", "standard_error_model"]].to_numpy().T.ravel()
    np.testing.assert_allclose(ours, expected, rtol=1e-6)


def test_a_poisson_fit_solves_its_equations_and_has_the_inverse_information():
    rows = estimated(Regression(of="visits", terms=["x"], family="poisson"), variances="model")
    x, w = np.column_stack([np.ones(80), SAMPLE["x"]]), SAMPLE["w"].to_numpy() / 2.5
    means = np.exp(x @ rows["estimate"].to_numpy())
    np.testing.assert_allclose(x.T @ (w * means), x.T @ (w * SAMPLE["visits"]))
    np.testing.assert_allclose(rows["standard_error_model"] ** 2, np.diag(np.linalg.inv(x.T * w * means @ x)))
    with pytest.raises(SimstudyError, match="needs values from 0 up"):
        estimate(SAMPLE.assign(y=-1.0), weight="w", estimand=Regression(family="poisson"))


def test_the_variance_that_ignores_the_design_is_s_squared_over_n():
    rows = estimated("mean", clusters="town", variances="model")
    assert rows["standard_error_model"][0] ** 2 == pytest.approx(np.cov(SAMPLE["y"], aweights=SAMPLE["w"], ddof=0) / 79)
    assert rows["mark_model"][0] == "invalid"
    keys = {"population": PEOPLE, "design": "srswor", "n": 50, "estimand": "total", "replicates": 3}
    results = Study(estimators=["ht", "weighted"], variances=["linearised", "model"], **keys).run()
    np.testing.assert_allclose(results.replicates().eval("variance_linearised / variance_model"), 1 - 50 / 20_000)
    assert "marked_invalid_model" not in results.wide()


def test_true_values_go_by_term(cli):
    model = "population=formula population.size=200 population.columns.x=normal()"
    model += " population.columns.y=poisson(exp(1+0.5*x))"
    keys = (
        f"{model} design=srswor n=150 design.fpc=false estimand=regression estimand.family=poisson estimators=weighted"
    )
    keys += " variances=[linearised,model] pool=true population_draws=400 replicates=1"
    cli(f"{keys} estimand.truth.x=0.5 estimand.truth.(Intercept)=1 output=run")
    for term, truth in {"x": 0.5, "(Intercept)": 1}.items():
        assert row(load("run"), "weighted", "target", term=term)["value"] == truth
        assert_near(row(load("run"), "weighted", "coverage_model", term=term), 95)
    assert "Did you mean '(Intercept)'" in cli(f"{keys} estimand.truth.Intercept=1", status=1).err


def test_true_values_go_by_variable_and_domain_and_leave_the_others():
    def targets(truth):
        estimand = Mean(of=["x", "y"], by="sex", truth=truth)
        return (
            Study(population=PEOPLE, design="srswor", n=9, estimand=estimand, estimators="weighted", replicates=2)
            .run()
            .wide()["target"]
        )

    own = targets(None).tolist()
    assert targets({"x": 2, "y": {"f": 24, "(all)": 28}}).tolist() == [2, 2, 2, 28, 24, own[5]]
    with pytest.raises(SimstudyError, match="f and x are of one estimate"):
        targets({"x": 2, "f": 24})


@pytest.mark.parametrize("keys", [{"line": 15}, {}, {"share": 0.8}], ids=str)
def test_poverty_measures_are_weighted_means_below_one_line(keys):
    ordered = SAMPLE.sort_values("y")
    median = ordered["y"][ordered["w"].cumsum() >= 100].iloc[0]
    gaps = (1 - SAMPLE["y"] / keys.get("line", keys.get("share", 0.6) * median)).clip(lower=0)
    domains = [SAMPLE["w"], *(SAMPLE["w"] * (SAMPLE["sex"] == sex) for sex in "fm")]
    expected = [np.average(each, weights=weights) for weights in domains for each in (gaps > 0, gaps, gaps**2)]
    rows = estimated(Poverty(alpha=[0, 1, 2], by="sex", **keys))
    np.testing.assert_allclose(rows["estimate"], expected)
    assert rows["term"][:3].tolist() == ["incidence", "gap", "severity"]


@pytest.mark.parametrize("keys", [{"line": 15}, {"share": 0.9}], ids=str)
def test_a_poverty_measures_variance_allows_for_its_line(keys):
    estimand = Poverty(alpha=[0, 1], by="sex", **keys)
    wide = (
        Study(population=PEOPLE, design="srswor", n=600, estimand=estimand, estimators="weighted", replicates=3000)
        .run()
        .wide()
    )
    assert wide["variance_bias_linearised"].abs().max() < 0.12


def test_the_functions_for_models():
    formulas = {"sin": "sin(x) + cos(x)", "back": "normal_quantile(normal_cdf(x / 4))", "half": "normal_cdf(1.959964)"}
    formulas |= {"span": "max(x, per=g) - min(x)", "sums": "cumsum(x, per=g)", "r": "cor(x, x * x, per=g)"}
    columns = {"g": "choice(3)", "x": "normal()", **formulas, "p": "pareto(3)", "w": "weibull(2)"}
    table = Formula(size=20_000, columns=columns).frame().table
    x, groups = table["x"], table.groupby("g")["x"]
    expected = [np.sin(x) + np.cos(x), x / 4, 0.975 + 0 * x, groups.transform("max") - x.min(), groups.cumsum()]
    expected.append(groups.transform(lambda each: each.corr(each**2)))
    np.testing.assert_allclose(table[list(formulas)], pd.concat(expected, axis=1), atol=1e-7)
    assert [(table["p"] > 1).mean(), (table["w"] > 1.5).mean()] == pytest.approx([2**-3, np.exp(-2.25)], abs=0.01)
    with pytest.raises(SimstudyError, match="use maximum"):
        Formula(size=5, columns={"y": "max(1, 2)"})
