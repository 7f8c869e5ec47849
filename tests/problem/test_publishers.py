"""Invented numbers in the layouts of other publishers, and of the programs that save them again."""

import contextlib
import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import postodds as po
from postodds.problem.design.panel.estimates import published_estimates
from postodds.problem.design.panel.series import TableLayout, as_series

DATES = pd.date_range("2001-01-31", periods=12, freq="ME")
A, B = np.arange(12) / 4 - 1.25, 2.5 - np.arange(12) / 2
GERMAN = ["Jan", "Feb", "Mrz", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]


def lines(form):
    rows = zip(DATES, A, B, strict=True)
    return "".join(form.format(d=d, a=a, b=b, de=GERMAN[d.month - 1]) + "\n" for d, a, b in rows)


def read(content):
    return po.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content))


def series(content):
    return as_series(read(content), "returns", TableLayout())


def sheet(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


def assert_read(content, names):
    found = series(content)
    assert found.names == names
    assert [*map(found.calendar.label, found.calendar.periods)] == [*DATES.strftime("%Y-%m")]
    np.testing.assert_array_equal(found.values, [A, B])


BODY = lines("{d:%Y%m},{a},{b}")
CSV = f"date,a,b\n{BODY}"
ALIGNED = lines("{d:%Y%m}{a:7.2f}{b:7.2f}")
CELLS = [["Date", "a", "b"], *([d.date(), a, b] for d, a, b in zip(DATES, A, B, strict=True))]
WIDE = {
    "percent comments": f"% Liquidity factors\n% 1962 2023\n%\n% Month a b\n{ALIGNED}",
    "names padded with tabs": "Month\t\ta\t\tb\n" + BODY.replace(",", "\t"),
    "markdown": "| date | a | b |\n|---|---:|---:|\n" + lines("| {d:%Y-%m} | {a} | {b} |"),
    "lines in one cell": sheet([line] for line in f"Title\n{CSV}".splitlines()),
    "lines in quotes": "".join(f'"{line}"\n' for line in CSV.splitlines()),
    "notes under the numbers": sheet([*CELLS, [None, "Dec price is a close", "Estimated"]]),
    "typed dates among date cells": sheet([CELLS[0], ["01/31/2001", A[0], B[0]], *CELLS[2:]]),
    "a last row of nothing": f"{CSV}NA,NA,NA\n",
    "SAS times": "DATE,a,b\n" + lines("{d:%d%b%Y}:00:00:00,{a},{b}"),
    "weekdays": "Date,a,b\n" + lines('"{d:%A, %B %d, %Y}",{a},{b}'),
    "R's names": ",a,b\n" + lines("X{d:%Y.%m.%d},{a},{b}"),
    "German months": "Datum;a;b\n" + lines("{de} {d:%y};{a};{b}").replace(".", ","),
    "German parts": "Jahr;Monat;a;b\n" + lines("{d.year};{d.month};{a};{b}"),
    "wide digits": "date,a,b\n" + lines("{d:%Y-%m},{a},{b}").replace("2001", "\uff12001"),
}


@pytest.mark.parametrize("kind", WIDE)
def test_wide_layouts(kind):
    assert_read(WIDE[kind], ["a", "b"])


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("        Lo 30  Hi 30", ["Lo 30", "Hi 30"]),
        ("       Med 40 Med 50", ["Med 40", "Med 50"]),
        ("       Mkt RF    SMB", ["Mkt RF", "SMB"]),
        ("% Liquidity\n% Month   Agg Liq.   Traded Liq (V)", ["Agg Liq.", "Traded Liq (V)"]),
    ],
)
def test_aligned_names_with_spaces(header, names):
    assert_read(f"{header}\n{ALIGNED}", names)


@pytest.mark.parametrize(
    ("header", "form", "names"),
    [
        ("year,month,rank_BM,nstocks,ret_vw", "{d.year},{d.month},KEY,9KEY,RET", ["1", "2"]),
        ("crsp_fundno,caldt,mtna,mret", "10KEY,{d:%Y%m%d},1.5,RET", ["101", "102"]),
        ("TICKER,PERMNO,date,RET", "T{d.quarter}KEY,KEY,{d:%Y%m%d},RET", ["1", "2"]),
        ("KEY,FREQ,TIME_PERIOD,OBS_VALUE", "M.KEY,M,{d:%Y-%m},RET", ["M.1", "M.2"]),
        ("name,date,ret", "KEY,{d:%Y%m},RET", ["Low", "Mean"]),
    ],
)
def test_long_layouts(header, form, names):
    keys = names if header.startswith("name") else "12"
    forms = (
        form.replace("KEY", k).replace("RET", f"{{{v}}}") for k, v in zip(keys, "ab", strict=True)
    )
    assert_read(f"{header}\n" + "".join(map(lines, forms)), names)


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (f"sasdate,a,b\nTransform:,5,5\n{BODY}", "Transform"),
        (f"{CSV}YTD,1.5,2.5\n", "YTD"),
        (CSV.replace("200103", "# 200103,9,9\n200103"), "# 200103"),
    ],
)
def test_rows_that_are_not_dated_are_left_out_aloud(text, row):
    with pytest.warns(po.InputWarning, match=f"left out: '{row}"):
        assert_read(text, ["a", "b"])


def test_codes_of_crsp_and_stata():
    with pytest.warns(po.InputWarning, match="CRSP's codes .* 'B' and 'C'"):
        table = read("id,RET,size\n1,C,.a\n2,0.5,1.5\n3,B,.\n")
    np.testing.assert_array_equal(
        table[["RET", "size"]].T, [[np.nan, 0.5, np.nan], [np.nan, 1.5, np.nan]]
    )
    with pytest.warns(po.InputWarning, match="--na=-66"):
        read("id,RET\n1,-66.0\n2,0.5\n3,-0.1\n")


def test_a_number_typed_in_wide_characters():
    assert read(sheet([["a"], ["\uff0d\uff11\uff0e764"], [0.5]])).a.tolist() == [-1.764, 0.5]


def test_quarters_as_five_digits():
    found = series("yyyyq,a\n" + "".join(f"{y}{q},0.5\n" for y in (2001, 2002) for q in "1234"))
    assert (found.calendar.frequency, found.calendar.label(found.calendar.periods[-1])) == (
        "quarterly",
        "2002-10",
    )


def test_a_date_cell_that_may_be_swapped_is_not_mixed_with_typed_dates():
    rows = [CELLS[0], ["01/31/2001", 1, 2], [dt.date(2001, 2, 3), 1, 2], ["03/31/2001", 1, 2]]
    with pytest.raises(po.InputError, match="all written one way"):
        series(sheet(rows))


def test_a_strategy_called_value_does_not_make_a_table_long():
    found = series("date,Value,Size,id\n" + lines("{d:%Y%m},{a},{b},x{d.quarter}"))
    np.testing.assert_array_equal(found.values[:2], [A, B])


def test_dates_across_the_columns_are_refused():
    with pytest.raises(po.InputError, match="Transpose"):
        series(pd.DataFrame([A, B], ["a", "b"], DATES.strftime("%Y-%m")).to_csv(index_label="fund"))


def test_rows_of_text_before_the_first_value_are_data():
    table = read("name,author,note,t\nA,Fama,old,\nB,Li,new,1.5\nC,Xu,,\n\nD,Wu,,\nE,Wu,new,2\n")
    assert table.name.tolist() == list("ABCDE")


@pytest.mark.parametrize(
    "text",
    [
        "name,alpha,t\n# of firms,0.50***,(2.5)\nb c,-0.2,(-1.0)\n",
        "name,alpha,t\n# of firms,0.5,[2.5]\nb c,-0.2,[-1.0]\n",
        "name,alpha,s.e.\n# of firms,0.5,(0.2)\nb c,(0.2),(0.2)\n",
        "Anomaly,Alpha (%),t(alpha)\n# of firms,0.5,2.5\nb c,-0.2,-1\n",
        "name  alpha  t\na  0.5  2.5\nb c  -0.2  -1\n",
    ],
)
def test_estimates_as_papers_print_them(text):
    found, _ = published_estimates(read(text), None, None, None, None, None)
    assert found.names[1] == "b c"
    np.testing.assert_allclose([found.estimate, found.se], [[0.5, -0.2], [0.2, 0.2]])


@pytest.mark.parametrize(("name", "sign"), [("t-stat", 1), ("cost", -1)])
def test_a_column_all_in_brackets_is_read_by_its_name(name, sign):
    with pytest.warns(po.InputWarning, match="in brackets"):
        assert read(f"k,{name}\na,(2.5)\nb,(1)\n")[name].tolist() == [2.5 * sign, sign]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("date,a,b\n" + lines("{d:%Y%m},{a}%,{b}"), "none in 'b'"),
        ("date,Close\n" + lines("{d:%Y%m},10{d.month}.5"), "look like prices"),
        ("name,date,ret\n" + lines("a,{d:%Y%m},{a}").replace("a", "A", 4), "two series"),
    ],
)
def test_doubtful_returns_get_a_warning(text, warning):
    with pytest.warns(po.InputWarning, match=warning):
        po.scan(read(text), tau=1, pi_null=0.5)


def test_a_percent_sign_on_the_estimates_alone_gets_a_warning():
    with pytest.warns(po.InputWarning, match="Only one of 'alpha' and 'se'"):
        po.scan_estimates(read("name,alpha,se\na,0.5%,0.002\nb,1%,0.004\n"), tau=1, pi_null=0.5)


def test_remarks_in_a_factor_file_are_not_a_factor():
    factors = read("date,f,Remarks\n" + lines("{d:%Y%m},{d.day}.5,checked"))
    with pytest.warns(po.InputWarning, match="not factors: 'Remarks'"):
        result = po.scan(read(CSV), factors, tau=1, pi_null=0.5)
    assert result.to_dict()["factors"] == ["f"]


@pytest.mark.filterwarnings("ignore::postodds.InputWarning")
def test_damaged_parquet_fails_only_as_bad_input():
    content = pd.DataFrame({"date": ["2001-01", "2001-02"], "a": [0.5, 1]}).to_parquet()
    for k in range(4, len(content), 23):
        with contextlib.suppress(po.InputError):
            series(content[:k] + b"\x88" + content[k + 1 :])
