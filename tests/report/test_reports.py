import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_latex_compiles

from simstudy import SimstudyError, Study, write_report
from simstudy.estimators import HorvitzThompson
from simstudy.files.writing import csv_of
from simstudy.populations import Data
from simstudy.report import text
from simstudy.report.files import write_tables
from simstudy.report.page import Page, Table
from simstudy.report.terminal import terminal

LABELS = ["<b>", "50%_&", "=1+1", "$\\frac{$", "[a]|*b*", "\x1b[31mred", "größe 大"]


@pytest.fixture
def table():
    return Table.of("t", " ".join(LABELS), [{"=name": each, (each, each): "-1.5"} for each in LABELS], 1, LABELS[1])


def test_labels_are_harmless_in_csv_markdown_and_the_terminal(table):
    cells = [cell for line in csv.reader(io.StringIO(csv_of(text.as_data(table)).decode("utf-8-sig"))) for cell in line]
    assert {"'=1+1", "'=name", "-1.5", "<b>"} <= set(cells)
    assert not any(cell.startswith("=") for cell in cells)
    assert "\\<b\\>" in text.markdown(table)
    assert "\\[a\\]\\|\\*b\\*" in text.markdown(table)
    assert "\x1b" not in terminal(table)
    assert "50%_&" in terminal(table)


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


@pytest.mark.slow
def test_a_sweeps_report_is_whole_and_self_contained(cli, tmp_path):
    command = "-m population=engel design=weighted_balance design.max_tries=20 n=20,40 replicates=50 output=sweep"
    cli(command)
    cli("report sweep")
    page = (tmp_path / "sweep/report.html").read_text("utf-8")
    parts = [
        "simulated surveys of",
        "has an RMSE of",
        "RMSE against n",
        "Failed and flagged",
        "Zip plot",
        "design.max_tries=20",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert all(address.startswith("data:image/png") for address in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_a_report_never_overwrites_someone_elses_page(tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    results = Study(population="engel", design="srswor", n=9, replicates=5).run()
    with pytest.raises(SimstudyError, match="not written by simstudy"):
        write_report(results, output=tmp_path / "mine.html")
    assert (tmp_path / "mine.html").read_text() == "mine"
