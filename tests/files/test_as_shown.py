"""A cell reads as the user's own program shows it, or the file is refused with the cause."""

import datetime
import shutil
import subprocess
import unicodedata

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyreadstat
import pytest
import xlsxwriter
from helpers import INPUTS

from simstudy import SimstudyError, load
from simstudy.core.columns import coded
from simstudy.core.labels import lookalikes
from simstudy.populations import Data, File


def read(path, **keys):
    return File(path=str(INPUTS / path), **keys).frame()


def shown(frame, name):
    return frame.source.shown[name].to_pylist()


def write_sheet(path, rows):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate(rows):
            sheet.write_row(place, 0, row)


def test_formulas_that_were_never_computed_are_refused():
    with pytest.raises(SimstudyError, match=r"B2, B3.* are formulas with no stored value"):
        read("formula.xlsx")


def test_a_computed_column_of_formulas_may_hold_a_zero(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "y"])
        for place, x in enumerate([1, 2, 4], 1):
            sheet.write(place, 0, x)
            sheet.write_formula(place, 1, f"=A{place + 1}-1", None, x - 1)
    assert read(tmp_path / "f.xlsx").y.tolist() == [0, 1, 3]


def test_havens_labels_and_missing_values_are_those_of_spss():
    from_r, from_spss = read("haven.rds"), read("s.sav")
    for frame in (from_r, from_spss):
        assert shown(frame, "y")[:4] == ["Refused", "Refused", "Refused", "27"]
        assert pd.isna(frame.numbers("y")[:4]).tolist() == [True, True, True, False]
        assert frame.labels("g")[1] == ["North", "South"]


def test_havens_ranges_and_text_labels(rscript, tmp_path):
    rscript("""
        spss <- c("haven_labelled_spss", "haven_labelled")
        d <- data.frame(x = 1:3)
        d$y <- structure(c(5, 98, NA), na_range = c(90, 99), class = spss)
        d$s <- structure(c("N", "S", "X"), labels = c(North = "N"), na_values = "X", class = spss)
        d$m <- matrix(1:6, 3, dimnames = list(NULL, c("a", "b")))
        d$t <- as.POSIXlt(c("2020-01-02 03:04:05", NA, NA))
        saveRDS(d, "d.rds")
        saveRDS(list(own = d, f = function(a) a), "l.rds")
        saveRDS(list(own = d, f = mean), "base.rds")""")
    with pytest.raises(SimstudyError, match="Save the data frame on its own"):
        read(tmp_path / "base.rds")
    for name in ("d.rds", "l.rds"):
        frame = read(tmp_path / name)
        assert pd.isna(frame.numbers("y")).tolist() == [False, True, True]
        assert frame.classes("s")[1] == ["(blank)", "North", "S"]
        assert frame.column("m.b").tolist() == [4, 5, 6]
        assert shown(frame, "t") == [datetime.datetime(2020, 1, 2, 3, 4, 5), None, None]


def test_text_has_its_labels_and_missing_values():
    frame = read("s.sav")
    assert shown(frame, "s")[:3] == ["North", "South", "Unknown"]
    assert shown(frame, "s_code")[:3] == ["N", "S", "X"]
    assert frame.classes("s")[1] == ["(blank)", "North", "South"]
    with pytest.raises(SimstudyError, match="'s' is blank"):
        frame.labels("s")
    assert read("s.sav", drop_rows=[1]).source.labels("s")[0][:2].tolist() == [1, -1]


def test_text_labels_that_would_join_two_codes_are_not_used(tmp_path):
    labels = {"s": {"a": "Other", "b": "Other"}}
    pyreadstat.write_sav(pd.DataFrame({"s": ["a", "b"]}), str(tmp_path / "f.sav"), variable_value_labels=labels)
    assert read(tmp_path / "f.sav").labels("s")[1] == ["a", "b"]


def test_codes_keep_their_leading_zeros(tmp_path):
    assert read("n5.sav").labels("zip")[1] == ["00501", "00502", "10001"]
    assert read("n5.sav").column("zip").tolist() == [501, 502, 10001]
    assert read("hive").labels("state")[1] == ["01", "02", "10"]
    pyreadstat.write_dta(pd.DataFrame({"zip": [501, 7]}), str(tmp_path / "f.dta"), variable_format={"zip": "%05.0f"})
    assert shown(read(tmp_path / "f.dta"), "zip") == ["00501", "00007"]


def test_folders_of_plain_numbers_stay_numbers(tmp_path):
    pd.DataFrame({"x": [1, 2, 3], "year": [9, 10, 10], "a b": list("pqr")}).to_parquet(
        tmp_path, partition_cols=["year", "a b"]
    )
    frame = read(tmp_path)
    assert (sorted(shown(frame, "year")), sorted(shown(frame, "a b"))) == ([9, 10, 10], ["p", "q", "r"])


def test_statas_times_keep_their_dates_and_its_periods_their_years(tmp_path):
    frame = read("dates.dta")
    assert shown(frame, "visit")[0] == datetime.datetime(2011, 6, 29, 10, 27)
    assert shown(frame, "month") == ["2011m6", "2011m7"]
    formats = {"q": "%tq", "w": "%tw", "d": "%tdMon_DD", "c": "%tc"}
    table = pd.DataFrame({"q": [-1.0, 5], "w": [51.0, 52], "d": [0.0, 31], "c": [1000.0, None]})
    pyreadstat.write_dta(table, str(tmp_path / "f.dta"), variable_format=formats)
    frame = read(tmp_path / "f.dta")
    assert (shown(frame, "q"), shown(frame, "w")) == (["1959q4", "1961q2"], ["1960w52", "1961w1"])
    assert shown(frame, "d") == [datetime.date(1960, 1, 1), datetime.date(1960, 2, 1)]
    assert shown(frame, "c") == [datetime.datetime(1960, 1, 1, 0, 0, 1), None]


def test_spsss_months_are_dates(tmp_path):
    seconds = (datetime.date(2011, 6, 1) - datetime.date(1582, 10, 14)).days * 86400.0
    pyreadstat.write_sav(pd.DataFrame({"m": [seconds]}), str(tmp_path / "f.sav"), variable_format={"m": "MOYR8"})
    assert shown(read(tmp_path / "f.sav"), "m") == [datetime.date(2011, 6, 1)]


@pytest.mark.parametrize(
    ("name", "column", "first"),
    [
        ("posixlt.rds", "t", [datetime.datetime(2020, 1, 1, 0, 0, 1)]),
        ("matcol.rds", "z", [pytest.approx(-0.824485)]),
        ("addna.rds", "f", [None, "a", "b"]),
        ("ws.rda", "x", [34, 43]),
        ("ragged.xlsx", "school", ["S1", "S2", "S3", "S4"]),
        ("utf8_117.dta", "town", ["Zürich", "Łódź"]),
        ("no_mimetype.ods", "village", ["V1", "V2"]),
        ("view.feather", "s", ["a", "b"]),
    ],
)
def test_it_is_read_and_can_be_drawn_from(cli, name, column, first):
    assert shown(read(name), column)[: len(first)] == first
    cli("draw", f"population.path={INPUTS / name}", "design=census")


def test_an_old_stata_file_that_is_not_utf8(tmp_path):
    pd.DataFrame({"town": ["Zürich"]}).to_stata(tmp_path / "f.dta", version=117, write_index=False)
    assert shown(read(tmp_path / "f.dta"), "town") == ["Zürich"]


def test_views_within_other_types(cli, tmp_path):
    views = pa.array(["a", "b"], pa.string_view())
    columns = {
        "kind": pa.DictionaryArray.from_arrays([1, 0], views),
        "tags": pa.ListArray.from_arrays([0, 1, 2], views),
    }
    pyarrow.feather.write_feather(pa.table(columns), tmp_path / "f.feather")
    assert shown(read(tmp_path / "f.feather"), "kind") == ["b", "a"]
    cli("draw population.path=f.feather design=census")


def test_a_header_that_would_leave_most_rows_above_it_is_asked_for(tmp_path):
    rows = [["school", "town"], ["a", "b"], ["c", None, "d"], ["e"], ["f", None, "g"], *3 * [["h", "i", "j", "k"]]]
    write_sheet(tmp_path / "f.xlsx", rows)
    with pytest.raises(SimstudyError, match=r"population\.header=1"):
        read(tmp_path / "f.xlsx")
    assert read(tmp_path / "f.xlsx", header=1).size == 7


def test_columns_with_one_name_are_described(cli):
    assert cli("describe", f"population.path={INPUTS / 'twice.csv'}").out.count("50%") == 4


@pytest.mark.slow
def test_a_public_workbook_with_repeated_names_is_described(cli, outside):
    assert "CHARGE" in cli("describe", f"population.path={outside('inputs/public/los-angeles-arrests-xlsx.xlsx')}").out


def test_unicode_forms_are_one_label_and_lookalikes_get_a_warning(drawn):
    printed, sample = drawn("near_labels.csv", "design.by=region", n=8)
    assert sample["stratum"].nunique() == 4
    assert "labels that look alike count as different: 'NORTH' and 'North'" in printed


@pytest.mark.parametrize(("in_file", "typed"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_a_formula_matches_either_form(in_file, typed):
    table = pd.DataFrame({"shop": [unicodedata.normalize(in_file, "Café"), "Bar"]})
    formula = f"shop == '{unicodedata.normalize(typed, 'Café')}'"
    assert Data(data=table, columns={"is_cafe": formula}).frame().column("is_cafe").tolist() == [1, 0]


@pytest.mark.parametrize(
    "labels", [["St. Ann", "St Ann"], ["Ａ１", "A1"], ["１", "1"], ["north-east", "North East"], ["Oslo", "Oslo."]]
)
def test_labels_that_look_alike(labels):
    assert [sorted(each) for each in lookalikes([*labels, "other"])] == [sorted(labels)]


def test_labels_that_only_share_their_digits_do_not():
    assert lookalikes(["1.0", "10", "-1", "1", "01", "1-10", "11-0", "<5", ">5", "A+", "A"]) == []


def test_joined_labels_are_distinct(cli, drawn, tmp_path):
    cli(
        f"population.path={INPUTS / 'slash.csv'}",
        *["population.y=x", "design=srswor", "n=20", "estimand.by=[a,b]", "output=run"],
    )
    assert {'"A/B"/C', 'A/"B/C"'} <= set(load(tmp_path / "run").summary["domain"])
    assert drawn("slash.csv", "design.by=[a,b]", n=8)[1]["stratum"].nunique() == len(
        pd.read_csv(INPUTS / "slash.csv").groupby(["a", "b"])
    )
    assert Data(data=pd.DataFrame({"a": ["A/B"], "b": ["C"]})).frame().classes(["a", "b"])[1] == ["A/B/C"]


def by_region(cli, labels):
    pd.DataFrame({"y": range(10 * len(labels)), "region": 10 * labels}).to_csv("f.csv", index=False)
    printed = cli("population.path=f.csv design=srswor n=15 estimand.by=region replicates=5 output=run").out
    cli("report run")
    return printed


@pytest.mark.slow
def test_a_domain_called_all_is_not_the_whole(cli):
    printed = by_region(cli, ["(all)", "north"])
    assert (printed.count('"(all)"'), printed.count(" (all) ")) == (1, 1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("labels", "engine"),
    [(["Łódź", "Świętokrzyskie & Żary"], "pdflatex"), (["Москва", "Đà Nẵng_1", "Łódź γ", "Αθήνα"], "lualatex")],
)
def test_latex_compiles_with_the_engine_that_it_names(cli, tmp_path, labels, engine):
    by_region(cli, labels)
    folder = tmp_path / "run/tables"
    assert (folder / "all.tex").read_text("utf-8").startswith("% !TeX program = lualatex") == (engine == "lualatex")
    if not shutil.which(engine):
        pytest.skip(f"{engine} is not installed")
    done = subprocess.run(
        [engine, "-halt-on-error", "-interaction=batchmode", "all.tex"], cwd=folder, capture_output=True
    )
    log = (folder / "all.log").read_text("utf-8", "replace")
    assert done.returncode == 0, log[-800:]
    assert "Missing character" not in log


def test_a_labelled_column_leaves_rs_long_integers_exact(rscript, tmp_path):
    rscript("""
        d <- data.frame(x = 1:2)
        bytes <- as.raw(c(1, 0, 0, 0, 0, 0, 32, 0, 0, 0, 0, 0, 0, 0, 32, 0))
        d$id <- structure(readBin(bytes, "double", 2, endian = "little"), class = "integer64")
        d$s <- structure(1:2, labels = c(m = 1, f = 2), class = "haven_labelled")
        d$h <- structure(c(60, 120), class = c("hms", "difftime"))
        saveRDS(d, "d.rds")""")
    frame = read(tmp_path / "d.rds")
    assert shown(frame, "id") == [2**53 + 1, 2**53]
    assert [note for note in frame.notes if "R's class" in note] == [
        "Warning: 'h' has R's class hms, and is read as the numbers beneath it."
    ]


def test_a_length_of_time_does_not_wrap_at_a_day(tmp_path):
    table = pd.DataFrame({"long": [3600.0, 90_000, -3661], "short": [3600.0, 60, 0]})
    pyreadstat.write_sav(table, str(tmp_path / "f.sav"), variable_format=dict.fromkeys(table, "TIME8"))
    assert shown(read(tmp_path / "f.sav"), "long") == ["1:00:00", "25:00:00", "-1:01:01"]
    assert shown(read(tmp_path / "f.sav"), "short")[0] == datetime.time(1)


def test_a_folder_of_blanks(cli, tmp_path):
    pd.DataFrame({"x": [1, 2, 3], "g": ["a", None, "a"]}).to_parquet(tmp_path / "parts", partition_cols=["g"])
    assert read(tmp_path / "parts").classes("g")[1] == ["(blank)", "a"]
    cli("draw population.path=parts design=census")


def test_empty_text_makes_one_class_of_blanks(tmp_path):
    (tmp_path / "f.csv").write_text("x,g\n1,b\n2,\n3,a\n")
    codes, labels = read(tmp_path / "f.csv").classes("g")
    assert (codes.tolist(), labels) == ([2, 0, 1], ["(blank)", "a", "b"])


def test_a_row_of_sums_is_dropped_on_request_with_no_column_named(cli, tmp_path):
    (tmp_path / "f.csv").write_text("name,beds,rare\na,1,1\nb,2,0\nc,3,0\nd,4,1\ne,5,0\n,15,\n")
    assert "of 5 units" in cli("draw population.path=f.csv population.drop_totals=true design=srswor n=2").out


@pytest.mark.parametrize("version", [114, 117, 118])
def test_a_stata_file_keeps_an_accent_at_the_end_of_a_word(tmp_path, version):
    pd.DataFrame({"place": ["Cité", "Citè", "Perú"]}).to_stata(tmp_path / "f.dta", version=version, write_index=False)
    assert shown(read(tmp_path / "f.dta"), "place") == ["Cité", "Citè", "Perú"]


def test_a_code_for_missing_is_found_behind_leading_zeros(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"y": [5, 7, 999, 3.0]}), tmp_path / "f.sav", variable_format={"y": "N5"})
    assert read(tmp_path / "f.sav", y="y", missing="999").y.tolist() == [5, 7, 3]


def test_sas_shows_leading_zeros_and_months(tmp_path):
    data = pd.DataFrame({"zip": [501.0], "month": [366.0]})
    pyreadstat.write_xport(data, tmp_path / "f.xpt", variable_format={"zip": "Z5.", "month": "MONYY7."})
    frame = read(tmp_path / "f.xpt")
    assert (shown(frame, "zip"), shown(frame, "month")) == (["00501"], [datetime.date(1961, 1, 1)])


def test_statas_half_years(tmp_path):
    pyreadstat.write_dta(pd.DataFrame({"half": [3.0]}), tmp_path / "f.dta", variable_format={"half": "%th"})
    assert shown(read(tmp_path / "f.dta"), "half") == ["1961h2"]


@pytest.mark.parametrize(
    ("declared", "keys"), [({}, {"missing": "9"}), ({"missing_ranges": {"y": ["9"]}}, {"drop": True})]
)
def test_labelled_text_gives_its_codes_as_numbers(tmp_path, declared, keys):
    labels = {"y": {"1": "10", "2": "20", "9": "Refused"}}
    data = pd.DataFrame({"y": ["1", "2", "9", "2"], "y_code": [7.0, 8, 9, 6]})
    pyreadstat.write_sav(data, tmp_path / "f.sav", variable_value_labels=labels, **declared)
    frame = read(tmp_path / "f.sav", y="y", **keys)
    assert (frame.y.tolist(), shown(frame, "y_code")) == ([1, 2, 2], [7, 8, 6])


@pytest.mark.parametrize("above", [["Prepared by", "the office", "March 2020"], ["Counties"]])
def test_a_title_of_several_cells_is_not_the_header(tmp_path, above):
    rows = [above, ["id", "kind", "x", "y"], *([f"u{i}", "a", i, 2 * i] for i in range(1, 8))]
    write_sheet(tmp_path / "f.xlsx", rows)
    (tmp_path / "f.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    for frame in (read(tmp_path / "f.xlsx"), read(tmp_path / "f.csv")):
        assert (frame.size, frame.names) == (7, ["id", "kind", "x", "y"])


def test_remarks_beside_most_rows_do_not_move_the_header(tmp_path):
    rows = [["x", "y"], *([i, 2 * i] for i in range(1, 4)), *([i, 2 * i, "seen"] for i in range(4, 12))]
    write_sheet(tmp_path / "f.xlsx", rows)
    assert read(tmp_path / "f.xlsx").size == 11


def test_formulas_that_all_give_zero_are_read_where_others_were_computed(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["y", "check"])
        for place in (1, 2):
            sheet.write_formula(place, 0, f"={place}+1", None, place + 1)
            sheet.write_formula(place, 1, "=1-1", None, 0)
    assert read(tmp_path / "f.xlsx").y.tolist() == [2, 3]


def test_formulas_that_all_give_zero_are_read_where_the_program_computed_them(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
        book.calc_on_load = False
        book.add_worksheet().write_column(0, 0, ["check", "=1-1", "=2-2"])
    assert shown(read(tmp_path / "f.xlsx"), "check") == [0, 0]


def test_columns_within_columns_of_r(rscript, tmp_path):
    rscript(
        """d <- data.frame(k = factor(c("lo", "hi"), c("lo", "hi"), ordered = TRUE))
        d$inner <- data.frame(a = 1:2, b = 3:4); saveRDS(d, "f.rds")
        d$inner.a <- 5:6; saveRDS(d, "clash.rds")"""
    )
    frame = read(tmp_path / "f.rds")
    assert (shown(frame, "inner.b"), frame.source.shown["k"].type.ordered) == ([3, 4], True)
    with pytest.raises(SimstudyError, match=r"two columns would be called 'inner\.a'"):
        read(tmp_path / "clash.rds")


def test_a_blank_stays_blank_among_labels_in_two_unicode_forms():
    codes, labels = coded(pd.Series(["é", unicodedata.normalize("NFD", "é"), None, "z"]))
    assert [labels[code] if code >= 0 else None for code in codes] == ["é", "é", None, "z"]
