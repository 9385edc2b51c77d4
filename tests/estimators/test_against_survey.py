"""Every estimand, step and variance on fixed samples, against R survey.

R's answers for `households` are stored. To store them anew, run this file with --long and SIMSTUDY_STORE_R=1.
"""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from simstudy import Study
from simstudy import estimands as e
from simstudy.config.catalog import Catalog
from simstudy.config.overrides import parse_overrides
from simstudy.config.resolve import Resolver
from simstudy.estimators import Weighted
from simstudy.variances import Bootstrap

STORED = ROOT / "tests/stored/r_survey"
AB = {"categories": ["a", "b"]}
RECIPES = {
    "none": {},
    "poststratify": {"poststratify": AB},
    "rake": {"rake": AB},
    "linear": {"calibrate": AB},
    "raking": {"calibrate": {**AB, "distance": "raking"}},
    "logit": {"calibrate": {**AB, "columns": [], "distance": "logit", "bounds": [0.2, 4]}},
    "bounded": {"calibrate": {"bounds": [0.8, 1.2]}},
    "rake_trim": {"rake": AB, "trim": {"upper": 1.15}},
}
ESTIMANDS = [
    e.Total(by="a"),
    e.Mean(by="a"),
    e.Ratio(),
    e.Regression(terms=["x", "a"]),
    e.Regression(of="high", family="logistic", name="logistic"),
    e.Quantile(),
    e.Gini(),
]
DESIGNS = {
    "srswor": "design=srswor n=300",
    "stratified": "design=srswor design.by=s design.allocation=equal n=300",
    "cluster": "design=cluster design.cluster=c n=90",
    "two_stage": "design=two_stage design.cluster=c design.by=s design.take=5 n=90",
}


def households():
    table = (
        Resolver(Catalog())
        .resolve({"population": "households", "population.size": 6000})[0][0]
        .population.frame()
        .table
    )
    names = {
        "income": "y",
        "register_income": "x",
        "poor": "high",
        "age_group": "a",
        "sex": "b",
        "region": "s",
        "village": "c",
    }
    return table[list(names)].rename(columns=names)


def schools(path):
    table = pd.read_csv(path).assign(
        high=lambda t: 1 * (t["meals"] > 50), s=lambda t: "s" + (t["dnum"] % 3).astype(str)
    )
    names = {"api00": "y", "api99": "x", "stype": "a", "sch.wide": "b", "dnum": "c", "high": "high", "s": "s"}
    return table[list(names)].rename(columns=names)


def scenario(design):
    return Resolver(Catalog()).resolve(
        parse_overrides(["population.path=units.csv", *DESIGNS[design].split()]).single()
    )[0][0]


def from_r(cli, rscript, design):
    """R is given our bootstrap's factors, as its own would be other random ones."""
    cli(f"draw population.path=units.csv {DESIGNS[design]} output=.")
    own = scenario(design)
    batch = own.sample(own.draws(own.population.frame(), 1, 0, range(1)), Weighted())[1]
    ((factors, _),) = Bootstrap(resamples=20).factors(batch)
    pd.DataFrame(factors[0].T[batch.units[0].argsort()]).to_csv("bootstrap.csv", index=False)
    Path("freedom.txt").write_text(f"{batch.degrees_of_freedom()[0]}\n")
    shutil.copy(Path(__file__).with_name("survey_oracle.R"), "oracle.R")
    rscript('source("oracle.R")')
    return pd.read_csv("answers.csv")


def assert_agrees(design, answers):
    own = scenario(design)
    rows = (
        Study(
            population=own.population,
            design=own.design,
            n=own.n,
            estimators=[Weighted(steps=steps, name=name) for name, steps in RECIPES.items()],
            estimand=ESTIMANDS,
            variances=["linearised", "jackknife", Bootstrap(resamples=20)],
            replicates=1,
        )
        .run()
        .replicates()
    )
    assert answers.groupby(["method", "recipe"]).ngroups >= 19
    for (method, recipe), theirs in answers.groupby(["method", "recipe"]):
        ours = rows[rows["estimator"] == recipe]
        # R survey has no linearised Gini coefficient.
        ours = ours[ours["estimand"] != "gini"] if method == "linearised" else ours
        np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-6, err_msg=f"{recipe}")
        if recipe == "rake_trim":
            # R takes trimmed weights as fixed. test_linearisation.py holds ours to the derivative.
            continue
        np.testing.assert_allclose(
            ours[f"variance_{method}"], theirs["variance"], rtol=1e-6, err_msg=f"{method} {recipe}"
        )


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_households_against_the_stored_answers(cli, design):
    households().to_csv("units.csv", index=False)
    assert_agrees(design, pd.read_csv(STORED / f"{design}.csv"))


@pytest.mark.long
@pytest.mark.parametrize("design", DESIGNS)
def test_households_against_r(cli, rscript, design):
    households().to_csv("units.csv", index=False)
    answers = from_r(cli, rscript, design)
    if os.environ.get("SIMSTUDY_STORE_R"):
        answers.to_csv(STORED / f"{design}.csv", index=False, float_format="%.10g")
    assert_agrees(design, answers)


@pytest.mark.long
@pytest.mark.parametrize("design", DESIGNS)
def test_schools_against_r(cli, rscript, outside, design):
    schools(outside("data/apipop.csv")).to_csv("units.csv", index=False)
    assert_agrees(design, from_r(cli, rscript, design))
