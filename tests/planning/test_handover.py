"""What `draw` writes: every cell as it was, and a design that R reads rightly."""

import csv
import gzip

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
import xlsxwriter
from helpers import DESIGNS, INPUTS, row
from python_calamine import CalamineWorkbook

from simstudy import Study, draw
from simstudy.designs import Pareto
from simstudy.populations import Data, File


def sheet(path):
    header, *rows = CalamineWorkbook.from_path(str(path)).get_sheet_by_index(0).to_python()
    return pd.DataFrame(rows, columns=header)


@pytest.mark.parametrize(
    ("name", "column", "cells"),
    [
        ("codes_comma.csv", "wards", ["1,2", "3,10", "007", "3,1"]),
        ("id18_null.parquet", "id", ["123456789012345678", ""]),
        ("formats.xlsx", "zip", ["02134", "00501"]),
        ("float32.dta", "z", ["10.1", "20.2"]),
        ("labels.dta", "region", ["North", "North"]),
        ("labels.dta", "region_code", ["1", "1"]),
        ("v5_utf8_date.xpt", "id", ["Zürich", "Ærø"]),
        ("v5_utf8_date.xpt", "d", ["2024-01-15"]),
        ("list.parquet", "tags", ['["a", "b"]']),
    ],
)
def test_cells_are_written_as_the_user_sees_them(drawn, name, column, cells):
    assert drawn(name, "population.x=x")[1][column].tolist()[: len(cells)] == cells


def test_long_ids_stay_exact_in_every_form(drawn, tmp_path):
    ids = pq.read_table(INPUTS / "id18_null.parquet")["id"].to_pylist()
    drawn("id18_null.parquet")
    assert pq.read_table(tmp_path / "sample/sample.parquet")["id"].to_pylist() == ids
    assert sheet(tmp_path / "sample/sample.xlsx")["id"].tolist() == [str(each or "") for each in ids]
    assert draw(File(path=str(INPUTS / "id18_null.parquet")), "srswor", 4)["id"][0] == ids[0]


@pytest.mark.slow
@pytest.mark.parametrize(("x", "value"), [("size", "3.400"), ("turnover", "3400")])
def test_one_rule_for_a_whole_column(drawn, x, value):
    samples = [drawn("semi.csv", f"population.x={x}", f"seed={seed}", n=2)[1] for seed in range(1, 9)]
    assert set(pd.concat(samples).query("id == 'c'")["turnover"]) == {value}


def test_only_the_csv_is_guarded_and_a_note_says_where(drawn, tmp_path):
    out, sample = drawn("ids.csv", "population.x=x")
    given = pd.read_csv(INPUTS / "ids.csv", dtype=str).drop(columns="x")
    assert "leading apostrophe, in the columns phone, phone2, note" in out
    assert sample["note"].tolist() == ["'=1+1", "'-none-", "Zürich Ærø"]
    assert (tmp_path / "sample/sample.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    for exact in (pd.read_parquet(tmp_path / "sample/sample.parquet"), sheet(tmp_path / "sample/sample.xlsx")):
        assert exact[given.columns].to_numpy().tolist() == given.to_numpy().tolist()


def test_strata_that_look_alike_stay_distinct(drawn):
    sample = drawn("strata_case.csv", "design=stratified", "design.by=region")[1]
    assert sample["stratum"].tolist() == sample["region"].tolist()


def test_an_edited_file_is_never_overwritten(cli, tmp_path):
    command = "draw population=engel design=srswor n=5 output=s"
    cli(command)
    cli(command)
    (tmp_path / "s/sample.csv").write_text("mine")
    assert "sample.csv has been changed" in cli(command, status=1).err
    assert (tmp_path / "s/sample.csv").read_text() == "mine"


def test_a_written_frame_keeps_its_cells(cli, tmp_path):
    cli(f"plan strata population.path={INPUTS / 'codes_comma.csv'} strata=1 n=2 write_frame=true output=p")
    assert pd.read_csv(tmp_path / "p/frame.csv", dtype=str)["wards"].tolist() == ["1,2", "3,10", "007", "3,1"]


def test_a_dataframe_keeps_its_types():
    given = pd.DataFrame({"x": [1.5, 2.5], "kind": pd.Categorical(["b", "a"]), "odd": [1, "one"]})
    pd.testing.assert_frame_equal(draw(Data(data=given), "srswor", 2)[given.columns], given)


def as_text(table, path, **options):
    table.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC, **options)


def as_workbook(table, path):
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        for i, cells in enumerate([list(table), *table.to_numpy().tolist()]):
            for j, cell in enumerate(cells):
                (page.write_string if isinstance(cell, str) else page.write_number)(i, j, cell)


WRITERS = {
    "f.csv": lambda table, path: table.to_csv(path, index=False),
    "f.tsv": lambda table, path: as_text(table, path, sep="\t", encoding="utf-16"),
    "f.txt": lambda table, path: as_text(table, path, sep=";", lineterminator="\r\n", encoding="utf-8-sig"),
    "f.gz": lambda table, path: path.write_bytes(gzip.compress(table.to_csv(index=False).encode())),
    "f.parquet": lambda table, path: table.to_parquet(path),
    "f.feather": lambda table, path: table.to_feather(path),
    "f.xlsx": as_workbook,
    "f.ods": lambda table, path: table.replace("\n", " ", regex=True).to_excel(path, index=False),
    "f.sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "f.dta": lambda table, path: pyreadstat.write_dta(table, str(path)),
    "f.xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "f.rds": lambda table, path: rdata.write_rds(path, table.astype({"word": object, "code": object})),
}
PIECES = [
    *"aZ09,;|\"'\\$%<>&é東",
    "NA",
    "\n",
    " b",
    "007",
    "1.200",
    "3,10",
    "+44 20",
    "=1",
    "-x",
    "@",
    "<r>",
    "</r>",
    "TRUE",
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", WRITERS)
def test_any_cell_of_any_format_comes_back(drawn, tmp_path, name, seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 30))
    pieces = [piece for piece in PIECES if not (name == "f.ods" and piece in ("\n", "=1"))]
    words = ["".join(rng.choice(pieces, rng.integers(1, 5))).strip() or "w" for _ in range(size)]
    codes = [f"{number:018}" for number in rng.integers(0, 10**18, size)]
    table = pd.DataFrame({"word": words, "code": codes, "x": rng.lognormal(3, 2, size).round(5) + 1.0})
    table["x"] = table["x"].round(5)
    WRITERS[name](table, tmp_path / name)
    text = drawn(tmp_path / name, "population.x=x")[1]
    text["word"] = text["word"].where(text["word"] == table["word"], text["word"].str.removeprefix("'"))
    for back in (text, pd.read_parquet(tmp_path / "sample/sample.parquet"), sheet(tmp_path / "sample/sample.xlsx")):
        assert (back["word"].tolist(), back["code"].tolist()) == (words, codes)
        assert back["x"].astype(float).tolist() == table["x"].tolist()


SOURCE = "source('sample/survey.R', chdir = TRUE); "


@pytest.mark.parametrize("design", DESIGNS)
def test_r_sources_the_script_of_each_design(drawn, rscript, design):
    keys = [f"design={design}", *["design.power=1"] * (design not in ("srswor", "stratified"))]
    sample = drawn("skew.csv", "population.x=size", *keys, n=61)[1]
    total, variance = rscript(SOURCE + "t <- svytotal(~val, design); cat(coef(t), vcov(t))")
    population = File(path=str(INPUTS / "skew.csv"), x="size", y="val")
    given = dict(key.split("=") for key in keys)
    study = Study.from_config(population=population, n=61, estimators="ht", replicates=1, **given)
    ours = study.run().replicates().iloc[0]
    assert total == pytest.approx(ours["estimate"], rel=1e-12)
    if design in ("srswor", "stratified"):
        assert variance == pytest.approx(ours["variance_design"], rel=1e-9)
    elif design != "cube":
        assert 0.6 < variance / ours["variance_design"] < 1.3
    certain = sample["weight"] == "1"
    assert not set(sample["stratum"][certain]) & set(sample["stratum"][~certain])


def test_r_takes_a_census(drawn, rscript):
    drawn("f.csv")
    assert rscript(SOURCE + "t <- svytotal(~y, design); cat(coef(t), SE(t))") == pytest.approx([10.5, 0], abs=1e-4)


@pytest.mark.long
def test_with_certainty_units_the_variance_in_r_is_near_the_true_one(cli, rscript):
    for seed in range(40):
        cli(f"draw population.path={INPUTS / 'skew.csv'} population.x=size design=pareto design.power=1 n=120 "
            f"seed={seed} output=s{seed}")  # fmt: skip
    variances = rscript(
        "for (s in 0:39) {source(paste0('s', s, '/survey.R'), chdir = TRUE); cat(vcov(svytotal(~val, design)), '')}"
    )
    population = File(path=str(INPUTS / "skew.csv"), x="size", y="val")
    truth = Study(population=population, design=Pareto(power=1), n=120, estimators="ht", replicates=20_000).run()
    assert variances.mean() == pytest.approx(row(truth, "ht", "variance")["value"], rel=0.1)


@pytest.mark.parametrize("name", ["na_label.csv", "dotted.csv"])
def test_r_sees_our_strata(drawn, rscript, name):
    sample = drawn(name, "population.x=size", "design=stratified", "design.by=region", n=40)[1]
    counts = rscript(SOURCE + "cat(nrow(unique(design$strata)), length(unique(design$variables$region)))")
    assert counts.tolist() == [sample["region"].nunique()] * 2


def test_a_name_or_a_cell_is_only_text_in_r(drawn, rscript, tmp_path):
    name = 'a"); stop("é\\'
    pd.DataFrame({name: ["=1+1", "Zürich"], "part": ["1,5", "2.000,25"]}).to_csv(
        tmp_path / "f.csv", sep=";", index=False
    )
    drawn(tmp_path / "f.csv")
    found = rscript(
        SOURCE + "cat(utf8ToInt(names(sampled)[1]), utf8ToInt(paste0(sampled[1, 1], sampled[2, 1])), sampled$part)"
    )
    assert found.tolist() == [*map(ord, name + "=1+1Zürich"), 1.5, 2000.25]


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_costs_follow_the_natural_order_of_the_labels(drawn, tmp_path, form):
    pd.read_csv(INPUTS / "zones.csv").to_parquet(tmp_path / "zones.parquet")
    keys = ["design=stratified", "design.by=zone", "design.allocation=cost", f"design.costs={[1] * 9 + [16] * 3}"]
    path = "zones.csv" if form == "csv" else tmp_path / "zones.parquet"
    out, sample = drawn(path, "population.x=size", *keys, n=195)
    assert sample["zone"].astype(int).value_counts().sort_index().tolist() == [20] * 9 + [5] * 3
    assert "9: 1, 10: 16" in out


def test_a_design_that_misses_its_probabilities_is_warned_of(drawn):
    keys = ["population.x=size", "design=weighted_balance", "design.power=1"]
    assert "of 200 units over 25% more or less often" in drawn("small_units.csv", *keys, n=20)[0]
    assert "Warning" not in drawn("small_units.csv", *keys, "design.tolerance=50", n=20)[0]
