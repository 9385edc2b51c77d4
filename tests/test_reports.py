import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_latex_compiles, data

from simstudy import SimstudyError, Study, load, write_report
from simstudy.estimators import HorvitzThompson
from simstudy.populations import Data
from simstudy.report import text
from simstudy.report.files import write_tables
from simstudy.report.page import Page, Table

LABELS = ["<b>", "50%_&", "=1+1", "$\\frac{$", "[a]|*b*", "\x1b[31mred", "größe 大"]


@pytest.fixture
def table():
    return Table.of("t", " ".join(LABELS), [{"=name": each, (each, each): "-1.5"} for each in LABELS], 1, LABELS[1])


def test_labels_are_harmless_in_csv_markdown_and_the_terminal(table):
    cells = [cell for line in csv.reader(io.StringIO(text.csv(text.as_data(table)))) for cell in line]
    assert {"'=1+1", "'=name", "-1.5", "<b>"} <= set(cells)
    assert not any(cell.startswith("=") for cell in cells)
    assert "\\<b\\>" in text.markdown(table)
    assert "\\[a\\]\\|\\*b\\*" in text.markdown(table)
    assert "\x1b" not in text.terminal(table)
    assert "50%_&" in text.terminal(table)


def test_labels_are_harmless_in_latex(table, tmp_path):
    assert "50\\%\\_\\&" in text.latex(table)
    write_tables(Page("", tables=[table]), tmp_path)
    assert_latex_compiles(tmp_path)


def test_labels_are_harmless_in_the_page_and_its_plots(tmp_path):
    x = np.arange(1.0, 60)
    frame = Data(data=pd.DataFrame({LABELS[3]: x, "<b>": x + x % 7}), x=LABELS[3], y="<b>", name="<script>")
    estimators = [HorvitzThompson(name=each) for each in LABELS]
    study = Study.from_config(experiment="compare", population=frame, design="ppswor", n=9, estimators=estimators)
    page = write_report(study.run(), output=tmp_path).read_text("utf-8")
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "<script" not in page


def test_a_sweeps_report_is_whole_and_self_contained(cli, tmp_path):
    command = "-m population=engel design=weighted_balance design.max_tries=20 n=20,40 replicates=50 output=sweep"
    cli(command)
    cli("report sweep")
    page = (tmp_path / "sweep/report.html").read_text("utf-8")
    parts = ["The lowest RMSE", "Failed and flagged", "Bias, RMSE and coverage", "RMSE against n", "Zip plot", command]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert all(address.startswith("data:image/png") for address in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_a_report_never_overwrites_someone_elses_page(tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    results = Study(population="engel", design="srswor", n=9, replicates=5).run()
    with pytest.raises(SimstudyError, match="not written by simstudy"):
        write_report(results, output=tmp_path / "mine.html")
    assert (tmp_path / "mine.html").read_text() == "mine"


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
