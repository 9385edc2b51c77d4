"""The papers' tables, and a verdict that can fail."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_latex_compiles, write_file

from simstudy import Results, Study
from simstudy.papers.cells import QUESTIONS, published
from simstudy.papers.conclusions import derive
from simstudy.papers.contrasts import judge_contrasts
from simstudy.papers.verdict import confusion, judge, resolution
from simstudy.papers.views import PAPERS, page_of


def share_agreeing(comparison):
    return comparison["verdict"].eq("agrees").sum() / (~comparison["verdict"].isin(["misprint", "inconsistent"])).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("gamma", "agrees"), [(2.0, True), (1.5, False)])
def test_the_verdict_catches_a_wrong_gamma(gamma, agrees):
    overrides = {"population": "hmt_gamma_2", "population.gamma": gamma, "n": 100, "strategy": "B"}
    study = Study.from_config(experiment="henry_valliant", population_draws=8, **overrides)
    comparison = study.run().tables["comparison"]
    assert (share_agreeing(comparison) > 0.9) == agrees
    assert agrees or set(comparison.query("measure == 'rmse'")["verdict"]) == {"disagrees"}


@pytest.mark.slow
def test_the_verdict_catches_the_optimal_estimators_in_place_of_the_half_centred():
    results = Study.from_config(experiment="ash", population_draws=8, replicates=3000).run()
    comparison, contrasts = results.tables["comparison"], results.tables["contrasts"]
    assert share_agreeing(comparison) > 0.95
    assert comparison["verdict_as_derived"].dropna().eq("agrees").mean() < 0.75
    assert share_agreeing(contrasts) > 0.9
    assert contrasts["agrees_if_shuffled"].mean() < 0.5
    page = page_of(results)
    assert re.search(r"as the paper derives them, \d+ of these 132 cells disagree", " ".join(page.findings))
    questions = next(table for table in page.tables if table.name == "questions").cells
    variances = (
        results.wide().query("population == 'es_12' and population_draw == 0").set_index("estimator")["variance"]
    )
    assert float(questions["as derived", "es_12"][0]) == pytest.approx(
        variances["optimal_1a"] / variances["ht"], abs=0.005
    )


def test_the_prediction_interval_covers_as_it_claims():
    rng, cells, draws = np.random.default_rng(1), 4000, 12
    values = np.exp(rng.normal(0, np.hypot(0.05, 0.02), (cells, draws + 1)))
    printed = pd.DataFrame({"id": range(cells), "measure": "rmse", "published": values[:, 0]})
    ours = pd.DataFrame({"id": np.repeat(range(cells), draws), "measure": "rmse", "value": values[:, 1:].ravel()})
    ours = ours.assign(mcse=0.02 * ours["value"], replicates=1000)
    missed = 1 - share_agreeing(judge(printed, ours, ["id", "measure"], 1000, 0.0))
    assert missed == pytest.approx(0.01, abs=4.5 * np.sqrt(0.01 * 0.99 / cells))


@pytest.mark.slow
def test_one_population_gives_no_verdict_and_comes_near_the_printed_cells():
    cells = Study.from_config(experiment="henry_valliant", n=100).run().tables["comparison"]
    assert set(cells["verdict"]) == {"not_judged", "misprint", "inconsistent"}
    for _, rows in cells.groupby("population"):
        rmse, coverage = (rows[rows["measure"].str.startswith(name)] for name in ("rmse", "coverage"))
        difference = (rmse["value"] / rmse["published"] - 1).abs()
        assert difference.median() <= 0.05
        assert (difference <= 0.15).mean() >= 0.95
        assert ((coverage["value"] - coverage["published"]).abs() <= 3).mean() >= 0.95
    cells = Study.from_config(experiment="ash", replicates=5000).run().tables["comparison"]
    assert np.sqrt(np.mean(np.log(cells["value"] / cells["published"]) ** 2)) < 0.12


def test_data_4_is_judged_on_the_census():
    cells = Study.from_config(experiment="kareem", population="nigeria_2006").run().tables["comparison"]
    judged = cells.query("verdict != 'cannot_regenerate'")
    assert len(judged) == 30
    assert set(judged.query("method != 'cum_root_f'")["verdict"]) == {"agrees"}


def test_a_users_own_data_4_is_judged_too():
    real = {"data4.path": str(ROOT / "populations/nigeria_2006.csv"), "data4.x": "population", "data4.scale": 0.001}
    cells = Study.from_config(experiment="kareem", population="data4", **real).run().tables["comparison"]
    assert set(cells.query("method != 'cum_root_f'")["verdict"]) == {"agrees"}


@pytest.mark.long
def test_tables_writes_every_paper_in_every_form(cli, tmp_path):
    assert len(cli("tables replicates=20 population_draws=2").out) < 4000
    folder = tmp_path / "outputs/tables"
    index = (folder / "index.html").read_text("utf-8")
    for paper in PAPERS:
        comparison = pd.read_parquet(folder / paper / "comparison.parquet")
        assert len(comparison) == len(published(paper)) * (3 if paper == "zaino" else 1)
        assert QUESTIONS[paper] in html.unescape(index)
        has_figures_of_ours = comparison["value"].notna().any()
        assert (folder / paper / "figures/printed_against_ours.png").exists() == has_figures_of_ours
        for table in (folder / paper / "tables").glob("*.parquet"):
            assert pd.read_csv(table.with_suffix(".csv")).shape == pd.read_parquet(table).shape
            assert "\\toprule" in table.with_suffix(".tex").read_text()
            assert table.with_suffix(".md").exists()
        assert_latex_compiles(folder / paper)
    assert (pd.read_parquet(folder / "kareem/comparison.parquet")["verdict"] == "cannot_regenerate").sum() == 83
    names = {path.name for path in (folder / "henry_valliant").glob("*/*")}
    assert {"figure_1.png", "figure_1.pdf", "figure_2.png", "figure_2.pdf", "table_4_n500.tex"} <= names


@pytest.mark.parametrize("replicates", [250, 1000, 16_000])
def test_the_interval_allows_for_the_papers_own_noise(replicates):
    """All populations are alike here, so a printed cell strays by its Monte Carlo error alone."""
    rng, cells, draws = np.random.default_rng(2), 3000, 40
    noise = 0.02 * np.sqrt(1000 / replicates)
    printed = pd.DataFrame({"id": range(cells), "measure": "rmse", "published": np.exp(rng.normal(0, 0.02, cells))})
    ours = pd.DataFrame(
        {"id": np.repeat(range(cells), draws), "measure": "rmse", "value": np.exp(rng.normal(0, noise, cells * draws))}
    )
    found = judge(printed, ours.assign(mcse=noise * ours["value"], replicates=replicates), ["id", "measure"], 1000, 0.0)
    assert np.log(found["high"] / found["low"]).median() / 2 == pytest.approx(
        2.708 * np.hypot(0.02, noise / draws**0.5), rel=0.08
    )


def test_resolution_and_confusion_by_hand():
    cells = pd.DataFrame(
        {"design": list("abc"), "published": [100.0, 104, 130], "measure": "rmse", "verdict": "agrees"}
    )
    cells = cells.assign(low=0.9005 * cells["published"], high=1.0995 * cells["published"])
    assert resolution(cells) == {"RMSE": 10.0}
    assert confusion(cells, ["design", "measure"], "design") == pytest.approx(2 / 6)


def test_contrasts_ignore_a_common_level_and_catch_shuffled_labels():
    rng, keys, effects = (
        np.random.default_rng(3),
        ["population", "design", "estimator"],
        {"a": 0.0, "b": 0.04, "c": -0.04},
    )
    cells = pd.DataFrame([("p", design, i) for design in effects for i in range(10)], columns=keys)

    def table(level):
        return np.exp(level + cells["design"].map(effects) + rng.normal(0, 0.01, 30))

    ours = pd.concat(
        [
            cells.assign(population_draw=draw, value=table(rng.normal(0, 0.2)), mcse=0.01, replicates=1000)
            for draw in range(8)
        ]
    )
    right = judge_contrasts(cells.assign(published=table(1.0)), ours, keys, ["design"], 1000, 0)
    assert right["verdict"].tolist() == ["agrees"] * 3
    assert right["published"].tolist() == pytest.approx([0, 4, -4], abs=1.2)
    assert right["agrees_if_shuffled"][1:].max() < 0.05
    swapped = cells.assign(published=table(0), design=cells["design"].map({"a": "a", "b": "c", "c": "b"}))
    assert judge_contrasts(swapped, ours, keys, ["design"], 1000, 0).set_index("label")["verdict"].tolist() == [
        "agrees",
        "disagrees",
        "disagrees",
    ]


def test_a_conclusion_is_the_first_named_over_the_second():
    rows = [
        {
            "population": "hmt_gamma_2",
            "design": design,
            "strategy": "B",
            "population_draw": draw,
            "estimator": "greg_linear_estimated",
        }
        | {"measure": "rmse", "value": value, "mcse": 0.0, "replicates": 9}
        for draw, values in enumerate([(2.0, 1.0), (24.0, 3.0)])
        for design, value in zip(("ppswor", "ppstrat"), values, strict=True)
    ]
    found = derive(Results(pd.DataFrame(rows), {}), None)["findings"].iloc[0]
    assert found["comparison"].endswith("ppswor / ppstrat")
    assert found[["ratio", "least", "most", "high"]].tolist() == pytest.approx([4, 2, 8, 4 * 2**12.7062], rel=1e-4)


@pytest.mark.long
def test_further_populations_keep_their_counts_without_their_totals():
    keys = {"experiment": "henry_valliant", "population": "hmt_gamma_2", "n": 500, "design": "ppswor", "replicates": 20}
    lean = [{"n": 500, "estimator": pattern} for pattern in ("ht", "blup_*", "greg_*")]
    whole, short = (Study.from_config(population_draws=2, first_draw_only=each, **keys).run() for each in ([], lean))
    assert len(short.summary) < 0.7 * len(whole.summary)
    pd.testing.assert_frame_equal(whole.tables["comparison"], short.tables["comparison"])
    assert {"mean_gamma", "relative_bias_1", "printed"} <= {table.name for table in page_of(whole).tables}


def test_tables_is_not_run_again_until_something_changes(cli, tmp_path, monkeypatch):
    runs, index = [], tmp_path / "outputs/tables/index.html"

    def regenerate(invocation):
        runs.append(write_file(index, "page"))
        return Path("outputs", "tables"), "the verdicts"

    monkeypatch.setattr("simstudy.cli.papers.regenerate", regenerate)
    cli("tables")
    assert ("the verdicts" in cli("tables").out, len(runs)) == (True, 1)
    index.write_text("damaged")
    cli("tables")
    cli("tables seed=2")
    assert len(runs) == 3
