"""The ranking of designs and estimators."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import data

from simstudy import Study, load


def test_compare_against_theory():
    ranking = Study.from_config(experiment="compare", population="midwest", n=40).run().tables["ranking"]
    baseline = ranking.query("design == 'srswor' and estimator == 'ht'").iloc[0]
    assert abs(baseline["gain"] - 1) < 4.5 * baseline["gain_mcse"]
    assert abs(baseline["equivalent_n"] - 40) < 4.5 * baseline["equivalent_n_mcse"]
    assert "poor coverage" in baseline["warning"]
    assert not baseline["tied"]
    assert ranking["rmse"].is_monotonic_increasing
    assert list(ranking["ratio_to_best"]) == pytest.approx(list(ranking["rmse"] / ranking["rmse"][0]))


def test_compare_ties_equal_estimators_and_warns_of_bias():
    x = np.arange(1.0, 400)
    study = Study.from_config(experiment="compare", population=data(x=x, y=x**3), design="ppswor", n=20)
    ranking = study.run().tables["ranking"].set_index(["design.power", "estimator"])
    assert ranking["tied"][1.0, "ht"] == ranking["tied"][1.0, "ratio"]
    assert "biased" in ranking["warning"][1.0, "blup_linear_estimated"]
    assert "biased" not in ranking["warning"][1.0, "ht"]


def test_a_sweep_of_compare_finds_the_size_that_theory_gives(cli, tmp_path):
    y = np.random.default_rng(1).normal(10, 3, 2000)
    pd.DataFrame({"y": y}).to_csv(tmp_path / "f.csv", index=False)
    out = cli("-m experiment=compare population.path=f.csv design=srswor n=50,200 target_cv=0.03 output=run").out
    exact = 1 / ((0.03 * y.mean() / y.std(ddof=1)) ** 2 + 1 / len(y))
    # The CV has an MCSE of 1.1%, and n twice that.
    assert int(re.search(r"at about n=(\d+)", out)[1]) == pytest.approx(exact, rel=4.5 * 0.023)
    assert set(load(tmp_path / "run").tables["ranking"]["n"]) == {50, 200}


def test_the_size_needed_takes_the_best_job_of_a_sweep(cli):
    words = "-m experiment=compare population=engel design=stratified estimators=ht n=40 target_cv=0.5"
    found = [re.search(r"best CV % warning(.*?)At ", cli(f"{words} strata={order}").out)[1] for order in ("2,6", "6,2")]
    assert found[0] == found[1]


def test_a_total_near_zero_gets_no_cv(cli, tmp_path):
    y = np.random.default_rng(1).normal(size=80)
    pd.DataFrame({"x": np.arange(1, 81), "y": y - y.mean() + 1e-9}).to_csv(tmp_path / "f.csv", index=False)
    out = cli("experiment=compare population.path=f.csv n=20 replicates=50 design=srswor").out
    assert "total of y is near zero" in out
    assert "CV of" not in out
