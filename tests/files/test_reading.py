import gzip

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import SimstudyError
from simstudy.populations import Data, File

TABLE = pd.DataFrame({"name": ["Île", "a, b", "c"], "size": [1200.0, 85, 0], "sales": [3456.5, 1.234, 987.0]})
CLEAN = 'name,size,sales\nÎle,1200,3456.5\n"a, b",85,1.234\nc,0,987\n'
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "tabs": "name\tsize\tsales\nÎle\t1200\t3456.5\na, b\t85\t1.234\nc\t0\t987\n".encode(),
    "decimal commas": b"name;size;sales\nI;1200;3456,5\na, b;85;1,234\nc;0;987\n",
    "point thousands": b"name;size;sales\nI;1.200;3.456,5\na, b;85;1,234\nc;0;987\n",
    "space thousands": "name;size;sales\nI;1 200;3\u202f456,5\na;85;1,234\nc;0;987\n".encode(),
    "comma thousands": b'name,size,sales\nI,"1,200","3,456.5"\na,85,1.234\nc,0,987\n',
    "full-width digits": CLEAN.replace("1200", "１２００").encode(),
    "title": ("Sales, 2020\nSource: ours,,\n\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "spaces and case": CLEAN.replace("name,size,sales", " Name , SIZE,Sales\u00a0").replace(",85,", ", 85 ,").encode(),
    "declared separator": b"sep=;\nname;size;sales\nI;1200;3456.5\na;85;1.234\nc;0;987\n",
    "trailing delimiters": CLEAN.replace("\n", ",,\n").encode(),
    "line break in a cell": CLEAN.replace("a, b", "a\nb").encode(),
    "spaces before quotes": CLEAN.replace(",", ", ").replace("a,  b", "a, b").encode(),
    "spaces": b'name size sales\nI 1200 3456.5\n"a b" 85 1.234\nc 0 987\n',
    "an end-of-file mark": CLEAN.encode() + b"\x1a",
    "no last line break": CLEAN.strip().encode(),
    "repeated header": CLEAN.replace("c,0", "name,size,sales\nc,0").encode(),
}


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return File(path=str(path), **{"x": "size", "y": "sales", **options}).frame()


def assert_table(frame):
    assert frame.x.tolist() == TABLE["size"].tolist()
    assert frame.y.tolist() == pytest.approx(TABLE["sales"].tolist(), rel=1e-14)
    assert "Read 3 rows" in frame.notes[0]


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_text_as_people_save_it(tmp_path, content):
    assert_table(read(tmp_path / "f.csv", content))


WRITERS = {
    "f.parquet": TABLE.to_parquet,
    "indexed.parquet": TABLE.set_index("size").to_parquet,
    "f.xlsx": lambda path: TABLE.to_excel(path, index=False, startrow=3, startcol=1),
    "f.dta": lambda path: TABLE.to_stata(path, write_index=False),
    "f.xpt": lambda path: pyreadstat.write_xport(TABLE.assign(name="n" * 70), str(path), file_format_version=5),
    "f.csv.gz": lambda path: path.write_bytes(gzip.compress(CLEAN.encode())),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_formats(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_table(read(tmp_path / name))


@pytest.mark.parametrize("rows", [1, 2, 5, 6, 10])
def test_a_narrow_sas_transport_file_keeps_every_row(tmp_path, rows):
    table = pd.DataFrame({"size": [float(i) for i in range(rows)], "sales": 2.0})
    pyreadstat.write_xport(table, str(tmp_path / "f.xpt"), file_format_version=5)
    assert read(tmp_path / "f.xpt").x.tolist() == table["size"].tolist()


def test_sheets(tmp_path):
    path = tmp_path / "f.xlsx"
    for others, fits in (({"notes": ["see the data"]}, True), (TABLE, False)):
        with pd.ExcelWriter(path) as book:
            pd.DataFrame(others).to_excel(book, sheet_name="First", index=False)
            TABLE.to_excel(book, sheet_name="Data", index=False)
        if fits:
            assert_table(read(path))
    with pytest.raises(SimstudyError, match=r"population\.sheet"):
        read(path)
    assert_table(read(path, sheet="data"))


def test_a_code_page_is_found_from_the_column_that_was_asked_for(tmp_path):
    frame = read(tmp_path / "f.csv", "размер;sales\n5;1\n7;2\n".encode("cp1251"), x="размер")
    assert frame.x.tolist() == [5, 7]
    assert any("cp1251" in note for note in frame.notes)


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path / "f.csv", "size\n1,5\n2,25\n30\n", y=None).x.tolist() == [1.5, 2.25, 30]


@pytest.mark.parametrize(("decimal", "value"), [("point", 1.234), ("comma", 1234)])
def test_an_ambiguous_number_names_the_key_that_settles_it(tmp_path, decimal, value):
    content = "size;sales\n1.234;1\n567;2\n"
    with pytest.raises(SimstudyError, match=r"ambiguous: '1.234' in row 2.*population.decimal"):
        read(tmp_path / "f.csv", content)
    assert read(tmp_path / "f.csv", decimal=decimal).x[0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("size,sales\n1,2\n3,4,5\n", "Row 3 has 3 cells"),
        ("size,sales\n1,2\nabout 3,4\n", r"row 3 \('about 3'\)"),
        ("size;sales\n1,5;2\n2.5;4\n", "is not a number"),
        ("size,size,sales\n1,2,3\n", "2 columns are called"),
        ('size,sales,name\n1,2,"a\n3,4,b\n5,6,c\n', "never closed"),
        ('size,sales,name\n1,2,"a\n3,4,b\n5,6,c"\n7,8,d\n', "never closed"),
        ("sise,sales\n1,2\n", "Did you mean 'sise'"),
        ("size,sales\n", "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(SimstudyError, match=message):
        read(tmp_path / "f.csv", content)


@pytest.mark.parametrize("name", ["f.parquet", "f.dta", "f.sas7bdat", "f.xlsx"])
def test_a_damaged_file_is_refused(tmp_path, name):
    with pytest.raises(SimstudyError, match="cannot be read"):
        read(tmp_path / name, b"PK\x03\x04 and no more")


@pytest.mark.parametrize("last", ["Total,150,16", "x,150,15"])
def test_a_total_row_is_warned_of_and_can_be_dropped(tmp_path, last):
    content = "name,size,sales\n" + "".join(f"u,{10 * i},{i}\n" for i in range(1, 6)) + last
    assert any('row 7 looks like a "Total"' in note for note in read(tmp_path / "f.csv", content).notes)
    assert read(tmp_path / "f.csv", drop_totals=True).size == 5


def test_a_blank_y_is_never_taken_for_a_number(tmp_path):
    with pytest.raises(SimstudyError, match=r"'sales' is blank.*row 3"):
        read(tmp_path / "f.csv", "size,sales\n1,2\n3,NA\n").total("y")


def test_a_dataframe_is_left_unchanged():
    table = TABLE.astype({"size": str})
    frame = Data(data=table, x="Size", y="size", min_size=5).frame()
    assert (frame.x[-1], frame.y[-1]) == (5, 0)
    pd.testing.assert_frame_equal(table, TABLE.astype({"size": str}))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_any_float_reads_back_exactly(values):
    for mark in ".,":
        text = pd.DataFrame({"x": [f"0{mark}5", *(repr(value).replace(".", mark) for value in values)]})
        assert Data(data=text).frame().x.tolist() == [0.5, *values]


@pytest.mark.parametrize("name", ["f.csv", "f.parquet"])
def test_a_frame_beyond_the_limit_is_refused(tmp_path, monkeypatch, name):
    getattr(TABLE, f"to_{name[2:]}")(tmp_path / name, index=False)
    monkeypatch.setattr("simstudy.core.limits.MOST_UNITS", 3)
    assert File(path=str(tmp_path / name)).frame().size == 3
    monkeypatch.setattr("simstudy.core.limits.MOST_UNITS", 2)
    with pytest.raises(SimstudyError, match="has 3 rows, and may have at most 2"):
        File(path=str(tmp_path / name)).frame()


def test_rows_keep_their_numbers(tmp_path):
    (tmp_path / "f.csv").write_text("x,y\n1,2\n\n3,4\nx,y\nx,y\n5,6\n7,8\n9,10\n")
    frame = File(path=str(tmp_path / "f.csv")).frame()
    assert frame.table["x"].to_dict() == {2: 1, 4: 3, 7: 5, 8: 7, 9: 9}
    assert frame.notes[1:] == ["Skipped 1 blank rows, or line breaks inside cells.", "Skipped 2 repeats of the header."]


def test_a_missing_value_code_in_full_width_digits_is_dropped(tmp_path):
    (tmp_path / "f.csv").write_text("x,y\n1,2\n3,－９９\n5,6\n", "utf-8")
    assert list(File(path=str(tmp_path / "f.csv"), missing=["-99"]).frame().y) == [2, 6]
