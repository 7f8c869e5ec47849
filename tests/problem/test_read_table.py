"""One small table, saved in many ways, must read as the same values."""

import bz2
import datetime as dt
import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import postodds as po
from postodds.problem.io.tables import source

CSV = """date,Mkt-RF,café,size
192607,2.96,-2.5,1200
192608,-0.25,,34500
192609,0.5,1.25,7
192610,-3,4.75,1000000
"""
EXPECTED = pd.DataFrame(
    {
        "date": [192607, 192608, 192609, 192610],
        "Mkt-RF": [2.96, -0.25, 0.5, -3],
        "café": [-2.5, np.nan, 1.25, 4.75],
        "size": [1200, 34500, 7, 1000000],
    }
)
HEADER, BODY = CSV.split("\n", 1)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
SPACED = CSV.replace(",,", ",NA,").replace(",", "   ")


def read(content, **options):
    return po.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def assert_expected(table):
    pd.testing.assert_frame_equal(table, EXPECTED, check_column_type=False, check_exact=True)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(formats=None, **sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, form in (formats or {}).items():
        sheet[cell].number_format = form
    book.save(buffer)
    return buffer.getvalue()


GRID = [
    list(EXPECTED.columns),
    *EXPECTED.astype(object).where(EXPECTED.notna(), None).to_numpy().tolist(),
]

SAME = {
    "plain": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "decomposed accent": CSV.replace("é", "e\u0301"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "padding": CSV.replace(",", " ,  "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CSV),
    "spaces": SPACED,
    "spaces, first name absent": SPACED.removeprefix("date"),
    "spaces, prose around": f"Made in 2019 from CRSP.\n\n{SPACED}\nCopyright 2019 K. French\n",
    "commented header": f"# {SPACED}",
    "decimal commas": EUROPEAN,
    "decimal commas, quoted": re.sub(r"-?\d+\.\d+", lambda m: f'"{m[0].replace(".", ",")}"', CSV),
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("34500", "34.500"),
    "thousands spaces": EUROPEAN.replace("1000000", "1\u00a0000\u00a0000"),
    "thousands commas": CSV.replace("1200", '"1,200"').replace("34500", '"34,500"'),
    "percent signs": re.sub(r"(\d{6},[-.\d]+)", r"\1%", CSV),
    "unicode minus": CSV.replace(",-", ",\u2212"),
    "brackets": re.sub(r",-([\d.]+)", r",(\1)", CSV),
    "sep line": f"sep=;\n{EUROPEAN}",
    "title": f"Returns, in percent, since 1926\n\n{CSV}",
    "title, padded by a spreadsheet": f"Returns,,,\n,,,\n{CSV},,,\nSource: CRSP,,,\n",
    "export details": f"Exported,2024-01-05\nRows,4\n{CSV}",
    "group names": f",Factors,Factors,Other\n{CSV}",
    "comments": "# made by, a, b, c\n" + CSV.replace("192609", "# revised\n192609"),
    "footer": f"{CSV}\nCopyright 2024, all rights reserved\n",
    "footer with a year": f"{CSV}Source: CRSP, 2024\n",
    "empty rows": CSV.replace("192609", "\n,,,\n  \n192609"),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "unnamed dates": CSV.removeprefix("date"),
    "R row names": EXPECTED.set_axis(["1", "2", "5", "9"]).to_csv(quoting=2, na_rep="NA"),
    "R row names, unnamed": EXPECTED.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "declared code": "Missing data are indicated by -99.99 or\n-999.\n\n"
    + CSV.replace(",,", ",-999.0,"),
    **{f"missing as {word}": CSV.replace(",,", f",{word},") for word in ("NA", "NaN", "#N/A", ".")},
    "gz": gzip.compress(CSV.encode()),
    "bz2": bz2.compress(CSV.encode()),
    "zip": zipped(**{"a/t.csv": CSV, "__MACOSX/._t.csv": "x", "README.txt": "Hello"}),
    "parquet": EXPECTED.to_parquet(),
    "parquet with an index": EXPECTED.set_index("date").to_parquet(),
    "xlsx": workbook(data=GRID),
    "xlsx, offset, after notes": workbook(
        notes=[["About"]], data=[["Title"], [], *([None, *r] for r in GRID)]
    ),
    "xlsx in a zip": zipped(**{"t.xlsx": workbook(data=GRID)}),
}

WARNED = {
    "not UTF-8": CSV.encode("cp1252"),
    "Line 2 .* left out": f"{HEADER}\nYYYYMM,%,%,USD\n{BODY}",
    "Line 6 .* left out: 'Total": f"{CSV}Total,0.21,3.5,1035707\n",
    "2 'Annual Factors'": f"{CSV}\n Annual Factors\n{HEADER}\n1927,1,2,3\n",
    "2 'Annual'": f"{CSV}\nAnnual\n1927,1,2,3\n1928,1,2,3\n1929,1,2,3\n",
    "2 'Annual rows'": f"{CSV}1927,1,2,3\n",
    "2 'other'": workbook(data=GRID, other=[["a", "b"], [1, 2]]),
}


@pytest.mark.parametrize("kind", SAME)
def test_the_same_content_however_it_was_saved(kind):
    assert_expected(read(SAME[kind]))


@pytest.mark.parametrize("warning", WARNED)
def test_what_was_guessed_or_left_out_is_said(warning):
    with pytest.warns(po.InputWarning, match=warning):
        assert_expected(read(WARNED[warning]))


@pytest.mark.filterwarnings("ignore:.*looks like a code for a missing value")
@given(
    st.lists(st.floats(-1e12, 1e12).filter(lambda v: v % 1), min_size=2, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.integers(1, 3),
)
def test_floats_come_back_exactly(values, marks, width):
    table = pd.DataFrame({f"v{k}": [*values, 0.5] for k in range(width)})
    text = table.to_csv(index=False, sep=marks[0], decimal=marks[1])
    np.testing.assert_array_equal(read(text), table)


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAME["gz"])))
    assert_expected(po.read_table("-"))


def test_a_table_is_picked_by_number_or_title():
    text = WARNED["2 'Annual Factors'"]
    assert_expected(read(text, table=1))
    assert read(text, table="annual").date.tolist() == read(text, table=2).date.tolist() == [1927]


def test_a_cell_shown_as_percent_reads_as_it_is_shown():
    rows = [["a", "b"], [1, 0.0296], [2, -0.07]]
    assert read(workbook({"B2": "0.00%", "B3": "0.0 %"}, s=rows)).b.tolist() == [2.96, -7]


def test_workbook_dates_stay_dates():
    rows = [["d", "v"], [dt.date(1926, 7, 31), 1], [dt.datetime(1926, 8, 31, 12), 2]]
    assert read(workbook(s=rows)).d.dt.month.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("date,10001,10002\n202001,1.5,2\n202002,1,2\n", ["date", "10001", "10002"]),
        ("Deciles\n,1,2\n202001,1.5,2\n202002,1,2\n", ["date", "1", "2"]),
        ("name,1,2\na,0.5,1.5\nb,2.5,3\n", ["name", "1", "2"]),
        ("=1+1,<script>,[red]\n1,2,3\n4,5,6\n", ["=1+1", "<script>", "[red]"]),
        ('"a b" c\n1 2\n3 4\n', ["a b", "c"]),
        ("excess return\n1.5\n2.5\n", ["excess return"]),
    ],
)
def test_unusual_headers(text, names):
    table = read(text)
    assert (list(table.columns), len(table)) == (names, 2)


def test_rows_with_little_in_them_are_kept():
    table = read("name,kind,t\na,,\nb,x,1.5\nc,y,\nd,x,2\ne,y,\n")
    assert table.name.tolist() == list("abcde")


def test_text_row_names_become_the_index():
    assert read('"","mpg"\n"Mazda",21\n"Fiat",32.4\n').mpg.to_dict() == {"Mazda": 21, "Fiat": 32.4}


def test_a_file_without_a_header_needs_the_option():
    with pytest.raises(po.InputError, match="--header 0"):
        read(BODY)
    assert_expected(read(BODY, header=0).set_axis(EXPECTED.columns, axis=1))
    assert_expected(read(f"a,b,c,d\n1,2,3,4\n{CSV}", header=3))


def test_an_undeclared_code_is_flagged_until_it_is_named():
    text = CSV.replace(",,", ",-99.99,")
    with pytest.warns(po.InputWarning, match="--na=-99.99"):
        assert read(text)["café"][1] == -99.99
    assert_expected(read(text, na=-99.99))
    assert_expected(read(CSV.replace(",,", ",n/k,"), na=["n/k"]))


def test_an_ambiguous_mark_needs_the_option():
    text = "a;b\n1,234;1\n2,345;2\n"
    with pytest.raises(po.InputError, match=r"'1,234'.*--decimal"):
        read(text)
    assert read(text, decimal="comma").a.tolist() == [1.234, 2.345]
    assert read(text, decimal="point").a.tolist() == [1234, 2345]


def test_another_code_page_can_be_named():
    assert list(read("доход,b\n1,2\n".encode("cp1251"), encoding="cp1251")) == ["доход", "b"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (EUROPEAN.replace("0,5", "ca. 0,5"), "data row 3 has the text 'ca. 0,5'"),
        (CSV.replace("0.5", "1_0"), "data row 3 has the text '1_0'"),
        (SAME["percent signs"].replace("0.5%", "0.005"), "data row 3 .*no % sign"),
    ],
)
def test_one_bad_cell_is_named_when_its_column_is_used(text, cause):
    with pytest.raises(po.InputError, match=cause):
        po.SignTest("Mkt-RF", read(text), tau=1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("\n , \n", "it is empty"),
        (CSV.replace("0.5", "0,5"), "line 4 has 5 cells, but the header has 4"),
        (SPACED.replace("NA", ""), "line 3 has 3 cells"),
        (CSV.replace("0.5", '"0.5'), "line 4 opens a quote"),
        ("<!DOCTYPE html><p>404</p>", "web page"),
        (bytes(range(256)), "neither text"),
        (SAME["gz"][:-12], "cut short"),
        (SAME["xlsx"][:-50], "damaged"),
        (SAME["parquet"][:-9], "damaged"),
        (zipped(**{"a.csv": CSV, "b.csv": CSV}), "'a.csv' and 'b.csv'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_what_cannot_be_read_says_why(content, cause):
    with pytest.raises(po.InputError, match=cause):
        read(content)


@pytest.mark.parametrize("kind", ["plain", "gz", "zip", "xlsx", "parquet"])
@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 100), ("MAX_CELLS", 15)])
def test_the_limits_hold_for_every_kind_of_file(monkeypatch, kind, limit, value):
    monkeypatch.setattr(source, limit, value)
    with pytest.raises(po.InputError, match="over the limit"):
        read(SAME[kind])


def test_one_far_cell_in_a_sheet_is_refused_before_it_fills_memory():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(buffer)
    with pytest.raises(po.InputError, match="over the limit"):
        read(buffer.getvalue())


def test_an_address_is_not_fetched():
    with pytest.raises(po.InputError, match="only local files"):
        po.read_table("https://example.invalid/t.csv")
