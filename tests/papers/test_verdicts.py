"""The papers' tables, and a verdict that can fail."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_latex_compiles

from simstudy import Study
from simstudy.papers.cells import published
from simstudy.papers.verdict import judge
from simstudy.papers.views import PAPERS


def share_agreeing(comparison):
    return comparison["verdict"].eq("agrees").sum() / comparison["verdict"].ne("misprint").sum()


@pytest.mark.parametrize(("gamma", "agrees"), [(2.0, True), (1.5, False)])
def test_the_verdict_catches_a_wrong_gamma(gamma, agrees):
    overrides = {"population": "hmt_gamma_2", "population.gamma": gamma, "n": 100, "strategy": "B"}
    study = Study.from_config(experiment="henry_valliant", population_draws=8, **overrides)
    comparison = study.run().tables["comparison"]
    assert (share_agreeing(comparison) > 0.9) == agrees
    assert agrees or set(comparison.query("measure == 'rmse'")["verdict"]) == {"disagrees"}


def test_the_verdict_catches_the_optimal_estimators_in_place_of_the_half_centred():
    results = Study.from_config(experiment="ash", population_draws=8, replicates=3000).run()
    assert share_agreeing(results.tables["comparison"]) > 0.95
    swapped = results.summary[results.summary["estimator"].str.startswith("optimal")]
    swapped = swapped.assign(estimator=swapped["estimator"].str.replace("optimal", "half_centred"))
    assert (
        share_agreeing(judge(published("ash"), swapped, ["population", "estimator", "measure"], 100_000, 5000)) < 0.75
    )


def test_the_prediction_interval_covers_as_it_claims():
    rng, cells, draws = np.random.default_rng(1), 4000, 12
    values = np.exp(rng.normal(0, np.hypot(0.05, 0.02), (cells, draws + 1)))
    printed = pd.DataFrame({"id": range(cells), "measure": "rmse", "published": values[:, 0]})
    ours = pd.DataFrame({"id": np.repeat(range(cells), draws), "measure": "rmse", "value": values[:, 1:].ravel()})
    ours = ours.assign(mcse=0.02 * ours["value"], replicates=1000)
    missed = 1 - share_agreeing(judge(printed, ours, ["id", "measure"], 1000, 0.0))
    assert missed == pytest.approx(0.01, abs=4.5 * np.sqrt(0.01 * 0.99 / cells))


def test_one_population_gives_no_verdict_and_comes_near_the_printed_cells():
    cells = Study.from_config(experiment="henry_valliant", n=100).run().tables["comparison"]
    assert set(cells["verdict"]) == {"not_judged", "misprint"}
    for _, rows in cells.groupby("population"):
        rmse, coverage = (rows[rows["measure"].str.startswith(name)] for name in ("rmse", "coverage"))
        difference = (rmse["value"] / rmse["published"] - 1).abs()
        assert difference.median() <= 0.05
        assert (difference <= 0.15).mean() >= 0.95
        assert ((coverage["value"] - coverage["published"]).abs() <= 3).mean() >= 0.95
    cells = Study.from_config(experiment="ash", replicates=5000).run().tables["comparison"]
    assert np.sqrt(np.mean(np.log(cells["value"] / cells["published"]) ** 2)) < 0.12


def test_data_4_on_the_real_frame(outside):
    real = {"data4.path": str(outside("data/nigeria_lga_2006.csv")), "data4.x": "population", "data4.scale": 0.001}
    cells = Study.from_config(experiment="kareem", population="data4", **real).run().tables["comparison"]
    assert set(cells.query("method != 'cum_root_f'")["verdict"]) == {"agrees"}


@pytest.mark.long
def test_tables_writes_every_paper_in_every_form(cli, tmp_path):
    cli("tables replicates=20 population_draws=2")
    folder = tmp_path / "outputs/tables"
    index = (folder / "index.html").read_text("utf-8")
    for paper in PAPERS:
        comparison = pd.read_parquet(folder / paper / "comparison.parquet")
        assert len(comparison) == len(published(paper)) * (3 if paper == "zaino" else 1)
        assert paper in index
        for table in (folder / paper / "tables").glob("*.parquet"):
            assert pd.read_csv(table.with_suffix(".csv")).shape == pd.read_parquet(table).shape
            assert "\\toprule" in table.with_suffix(".tex").read_text()
            assert table.with_suffix(".md").exists()
        assert_latex_compiles(folder / paper)
    assert set(pd.read_parquet(folder / "kareem/comparison.parquet")["verdict"]) == {"cannot_regenerate"}
    names = {path.name for path in (folder / "henry_valliant").glob("*/*")}
    assert {"figure_1.png", "figure_1.pdf", "figure_2.png", "figure_2.pdf", "table_4_n500.tex"} <= names
