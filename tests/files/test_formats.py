"""Files as other programs save them. Those in inputs/ hold invented data."""

import bz2
import gzip
import lzma
import shutil
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from helpers import INPUTS

from simstudy import SimstudyError
from simstudy.populations import Data, File


def read(path, **keys):
    return File(path=str(INPUTS / path), **keys).frame()


@pytest.mark.parametrize("name", ["f.sav", "f.feather", "f.ods", "f.csv.zip", "f.dta.gz", "v8.xpt"])
def test_a_format_is_told_by_its_content(tmp_path, name):
    frame = read(shutil.copy(INPUTS / name, tmp_path / "frame.dat"))
    assert (frame.x.tolist(), frame.y.tolist()) == ([10, 20, 30, 45], [1.5, 2, 3, 4])
    assert frame.labels("id")[1] == ["001", "002", "003", "004"]


@pytest.mark.parametrize(
    ("name", "x"),
    [("f.rds", 4), ("f.rda", 4), ("rtable.txt", 3), ("geo.parquet", 3), ("list.parquet", 3), ("v5_lastrow.xpt", 4)],
)
def test_every_row_is_read(name, x):
    assert len(read(name).x) == x


@pytest.mark.parametrize("pack", [gzip, bz2, lzma])
def test_packed_text(tmp_path, pack):
    (tmp_path / "f").write_bytes(pack.compress(b"x\n1\n2\n"))
    assert read(tmp_path / "f").x.tolist() == [1, 2]


@pytest.mark.parametrize("rows", range(1, 21))
def test_blank_text_in_the_last_rows_of_a_transport_file(tmp_path, rows):
    table = pd.DataFrame({"x": np.arange(rows) + 1.0, "name": ["a" * 24] + [""] * (rows - 1)})
    pyreadstat.write_xport(table, str(tmp_path / "f.xpt"), file_format_version=5)
    assert read(tmp_path / "f.xpt").x.tolist() == table["x"].tolist()


def test_a_folder_of_parts_keeps_its_partitions_and_every_column(tmp_path):
    pd.DataFrame({"x": [1, 2, 3], "region": ["N", "S", "N"]}).to_parquet(tmp_path / "f", partition_cols=["region"])
    pd.DataFrame({"x": [4], "late": ["a"]}).to_parquet(tmp_path / "f/region=S/z.parquet")
    frame = read(tmp_path / "f")
    assert sorted(zip(frame.x, frame.table["region"], strict=True)) == [(1, "N"), (2, "S"), (3, "N"), (4, "S")]
    assert "late" in frame.table


@pytest.mark.parametrize(
    ("name", "column", "first"),
    [
        ("sample.sav", "mylabl", "Male"),
        ("sample.xpt", "MYDATE", "2018-05-06"),
        ("sample.sas7bdat", "dtime", "2018-05-06 10:10:10"),
        ("los-angeles-arrests-xlsx.xlsx", "BKG_NUM", "4894831"),
    ],
)
def test_public_files(drawn, outside, name, column, first):
    assert drawn(outside(f"inputs/public/{name}"))[1][column][0] == first


def test_the_types_of_r(rscript, tmp_path, drawn):
    rscript(
        'saveRDS(data.frame(x = c(1, 2), k = c(NA, 7L), f = factor(c("b", "a")), d = as.Date(c("2024-01-15", NA)), '
        't = as.POSIXct("2024-06-01 12:00", tz = "Europe/Berlin"), row.names = c("p", "q")), "f.rds")'
    )
    first = drawn(tmp_path / "f.rds")[1].iloc[0]
    assert first[["row name", "k", "f", "d"]].tolist() == ["p", "", "b", "2024-01-15"]
    assert first["t"].startswith("2024-06-01 12:00:00")


@pytest.mark.parametrize(("name", "x"), [("german_codes.csv", "umsatz"), ("textnum_de.xlsx", "x")])
def test_a_doubtful_mark_is_an_error(name, x):
    with pytest.raises(SimstudyError, match=r"ambiguous: '1.200' in row 2"):
        read(name, x=x)
    assert read(name, x=x, decimal="comma").x[0] == 1200


@pytest.mark.parametrize(
    "other", [("47.11", "10.2"), ("52.5201", "48.1374"), ("01.2024", "11.2024"), ("3.5", "120.25")]
)
def test_codes_dates_and_coordinates_never_make_a_point_decimal(tmp_path, other):
    (tmp_path / "f.csv").write_text(f"a;x\n{other[0]};1.200\n{other[1]};350\n")
    with pytest.raises(SimstudyError, match="ambiguous"):
        read(tmp_path / "f.csv")


def test_a_mark_from_another_column_gets_a_note(tmp_path):
    (tmp_path / "f.csv").write_text("price;x\n3,5;1.200\n120,25;350\n")
    frame = read(tmp_path / "f.csv")
    assert frame.x.tolist() == [1200, 350]
    assert "decimal comma, as column 'price' has one" in frame.notes[1]


def test_typed_numbers_are_never_parsed_again():
    assert read("dec_flip.parquet").x.tolist() == [1.234, 20.5, 3]
    mixed = pd.DataFrame({"x": [1.234, "2,5", "1.000,5"]})
    assert Data(data=mixed).frame().x.tolist() == [1.234, 2.5, 1000.5]


@pytest.mark.parametrize(
    ("cells", "values", "note"),
    [
        (['"$1,200.00"', "-$3.50"], [1200, -3.5], r"without their $"),
        (['"1.200,50 €"', "3 €"], [1200.5, 3], "without their €"),
        (['"(1,200)"', "300"], [-1200, 300], "brackets as negative"),
        (["12%", "7 %", "0"], [0.12, 0.07, 0], "as fractions"),
        (["TRUE", "false"], [1, 0], "TRUE as 1"),
    ],
)
def test_dressed_numbers(tmp_path, cells, values, note):
    (tmp_path / "f.csv").write_text("id,y\n" + "".join(f"u,{cell}\n" for cell in cells), "utf-8")
    frame = read(tmp_path / "f.csv")
    assert frame.y.tolist() == values
    assert note in frame.notes[-1]


@pytest.mark.parametrize("cells", [["12%", "0.5"], ["$3", "€4"], ["TRUE", "2"]])
def test_mixed_units_are_refused(cells):
    with pytest.raises(SimstudyError, match="is not a number"):
        Data(data=pd.DataFrame({"y": cells})).frame()


@pytest.mark.parametrize(
    ("name", "rows", "key", "units"),
    [
        ("footnote.csv", "row 6 ", {"drop_rows": [6]}, 3),
        ("units_row.csv", "row 2 ", {"drop_rows": [2]}, 8),
        ("tworow_years.xlsx", "row 2 ", {"drop_rows": [2]}, 4),
        ("total_label.csv", "row 4, 7, 8 ", {"drop_totals": True}, 4),
    ],
)
def test_a_row_that_is_no_unit_is_named_with_its_key(drawn, name, rows, key, units):
    for keys in ([], ["population.x=x"]):
        out = drawn(name, *keys)[0]
        assert f"Warning: {rows}" in out
        assert f"population.{next(iter(key))}=" in out
    frame = read(name, **key)
    assert frame.size == units
    assert not any("Warning" in note for note in frame.notes)


def test_a_firm_called_total_is_no_subtotal(tmp_path):
    (tmp_path / "f.csv").write_text("name,x\nAcme,10\nTotal Fitness,25\nAll Saints,7\nZed,3\n")
    assert read(tmp_path / "f.csv", drop_totals=True).size == 4


def test_a_file_with_no_header_is_warned_of(tmp_path):
    (tmp_path / "f.csv").write_text("a,10,3.5\nb,20,4\nc,30,5\nd,9,1\n")
    assert "header looks like a row of data" in read(tmp_path / "f.csv").notes[1]


def test_quotes():
    with pytest.raises(SimstudyError, match=r"Row 2 .* never closed"):
        read("inchquote.csv")
    assert read("multiline3.csv").table["x"].to_dict() == {2: 10, 5: 20, 6: 30}


@pytest.mark.parametrize(("name", "units"), [("coords.csv", 4), ("ylabel.csv", 3)])
def test_a_coordinate_called_y_costs_a_draw_no_unit(drawn, name, units):
    assert len(drawn(name, "population.x=beds", "population.drop=true")[1]) == units


def test_a_wide_file_with_no_column_named(tmp_path):
    pd.DataFrame(np.arange(100_000).reshape(20, 5000)).add_prefix("v").to_csv(tmp_path / "f.csv", index=False)
    assert "20 rows and 5000 columns" in read(tmp_path / "f.csv").notes[0]


def test_formulas_with_no_value():
    with pytest.raises(SimstudyError, match=r"C2, C3, C4 are formulas.*Excel"):
        read("formula_other.xlsx")


def test_a_sheet_shows_its_padding_and_errors(tmp_path, drawn):
    with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["ssn", "ratio"])
        sheet.write_number(1, 0, 1234567, book.add_format({"num_format": r"000\-00\-0000"}))
        sheet.write_formula(1, 1, "=1/0", None, "#DIV/0!")
    assert drawn(tmp_path / "f.xlsx")[1].iloc[0, :2].tolist() == ["001-23-4567", "#DIV/0!"]


def test_a_stray_far_cell_is_refused(tmp_path):
    with pytest.raises(SimstudyError, match=r"XFD1048576.*at most 20,000,000"):
        read("far_cell.xlsx")
    with zipfile.ZipFile(tmp_path / "f.ods", "w") as book:
        book.writestr(
            "content.xml",
            '<table:table><table:table-row table:number-rows-repeated="999999"/><table:table-row>'
            '<table:table-cell table:number-columns-repeated="999"/><table:table-cell office:value-type="float"/>',
        )
    with pytest.raises(SimstudyError, match="row 1,000,000 and column 1,000"):
        read(tmp_path / "f.ods")


def test_limits_are_checked_before_the_cells_are_read(tmp_path, monkeypatch):
    (tmp_path / "wide.csv").write_text("a," * 1_000_000 + "x\n1\n")
    with pytest.raises(SimstudyError, match="at most 20,000"):
        read(tmp_path / "wide.csv")
    monkeypatch.setattr("simstudy.core.limits.MOST_UNITS", 5)
    # It is cut short, so it would be called damaged if it were read to its end.
    (tmp_path / "long.gz").write_bytes(gzip.compress(b"x\n" + b"1\n" * 5_000_000)[:-100])
    with pytest.raises(SimstudyError, match="may have at most 5"):
        read(tmp_path / "long.gz")
    (tmp_path / "parts").mkdir()
    for part in "ab":
        pd.DataFrame({"x": [1, 2, 3]}).to_parquet(tmp_path / f"parts/{part}.parquet")
    with pytest.raises(SimstudyError, match="has 6 rows"):
        read(tmp_path / "parts")
    monkeypatch.setattr("simstudy.core.limits.MOST_UNPACKED_BYTES", 1000)
    (tmp_path / "large.gz").write_bytes(gzip.compress(b"x" * 2000))
    with pytest.raises(SimstudyError, match="unpack to at most 1,000"):
        read(tmp_path / "large.gz")
