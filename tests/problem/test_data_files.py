"""Files of Stata, SPSS, SAS and R, Feather, and French's text with two rows of names."""

import gzip
import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import postodds as po
from postodds.problem.io.tables import source

pyreadstat = pytest.importorskip("pyreadstat")
pytest.importorskip("rdata")

TESTS = Path(__file__).parents[1]
R = TESTS / "reference" / "r_objects"
TABLE = pd.DataFrame({"Y": [1.5, np.nan, -2], "N": [1, 2, 3], "S": ["001", None, "b"]})
WRITERS = {
    "Stata": pyreadstat.write_dta,
    "old Stata": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "SPSS": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "por": pyreadstat.write_por,
    "SAS": pyreadstat.write_xport,
    "old SAS": lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5),
    "Feather": pd.DataFrame.to_feather,
}


@pytest.fixture
def path(tmp_path):
    """The name says nothing of the kind."""
    return tmp_path / "table.csv"


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_is_read_packed_or_not(kind, path):
    WRITERS[kind](TABLE, path)
    for given in (path, io.BytesIO(gzip.compress(path.read_bytes()))):
        pd.testing.assert_frame_equal(po.read_table(given), TABLE, check_column_type=False)


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_keeps_to_the_limit_and_fails_as_bad_input(kind, path, monkeypatch):
    WRITERS[kind](TABLE, path)
    with pytest.raises(po.InputError, match="damaged"):
        po.read_table(io.BytesIO(path.read_bytes()[:100]))
    monkeypatch.setattr(source, "MAX_CELLS", 8)
    with pytest.raises(po.InputError, match="over the limit"):
        po.read_table(path)


@pytest.mark.parametrize(
    ("kind", "package"),
    [("Stata", "pyreadstat"), ("SPSS", "pyreadstat"), ("SAS", "pyreadstat"), ("R", "rdata")],
)
def test_a_missing_extra_is_named(kind, package, path, monkeypatch):
    if kind != "R":
        WRITERS[kind](TABLE, path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(po.InputError, match=rf"\[{kind.lower()}\].*pip install {package}"):
        po.read_table(R / "gzip.rds" if kind == "R" else path)


@pytest.mark.parametrize("unit", ["td", "tm", "tq", "tw", "th", "ty", "tc"])
def test_statas_dates_are_those_that_pandas_reads(unit, path):
    days = pd.DataFrame({"t": pd.to_datetime(["1926-08-20", None, "2001-12-31"])})
    days.to_stata(path, write_index=False, convert_dates={"t": unit})
    assert po.read_table(path)["t"].tolist() == pd.read_stata(path)["t"].tolist()


@pytest.mark.parametrize(
    ("kind", "form", "value", "expected"),
    [
        ("Stata", "%tmCCYY!mNN", 493, "2001-02-01"),
        ("Stata", "%tC", 21185 * 86_400_000 + 26_000, "2017-12-31 23:59:59"),
        ("SAS", "DATE9.", 15007, "2001-02-01"),
        ("SAS", "YYMMDDN8.", 15007, "2001-02-01"),
        ("SAS", "MONYY7.", -1, "1959-12-31"),
        ("SAS", "DATETIME20.", 86401, "1960-01-02 00:00:01"),
        ("SPSS", "ADATE10", 86400, "1582-10-15"),
        ("SPSS", "MOYR8", 12_219_379_200, "1970-01-01"),
    ],
)
def test_a_format_makes_a_number_a_date(kind, form, value, expected, path):
    table = pd.DataFrame({"t": [float(value)], "n": [0.5]})
    WRITERS[kind](table, path, variable_format={"t": form})
    assert po.read_table(path).iloc[0].tolist() == [pd.Timestamp(expected), 0.5]


def test_labels_and_codes_for_missing_values(path):
    table = pd.DataFrame({"size": [2.0, 1, 9], "age": [30.0, 98, 41], "same": [1.0, 2, 1]})
    labels = {
        "size": {1: "small", 2: "big", 9: "refused"},
        "age": {98: "unknown"},
        "same": {1: "a", 2: "a"},
    }
    pyreadstat.write_sav(table, path, variable_value_labels=labels, missing_ranges={"size": [9]})
    with pytest.warns(po.InputWarning, match="98 = unknown"):
        found = po.read_table(path)
    assert found["size"].cat.categories.tolist() == ["small", "big"]
    assert found["size"].cat.codes.tolist() == [1, 0, -1]
    assert found["same"].tolist() == ["1 = a", "2 = a", "1 = a"]
    found = po.read_table(path, na=98, text="same")
    np.testing.assert_array_equal(found["age"], [30, np.nan, 41])
    assert found["same"].tolist() == ["1", "2", "1"]


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "version2", "ascii"])
def test_an_r_data_frame(name):
    table = po.read_table(R / f"{name}.rds")
    assert table.index.tolist() == ["a", "b", "c"]
    expected = [[1.5, 1, 1, -1, 1, 1], [np.nan, np.nan, 0, 0, 2, np.nan], [-2, 3, np.nan, 1, 3, 2]]
    np.testing.assert_array_equal(table[["y", "n", "ok", "z", "big", "coded"]], expected)
    assert table["s"].fillna("").tolist() == ["café", "", "001"]
    assert table["f"].cat.categories.tolist() == ["low", "mid", "high"]
    assert table["f"].cat.codes.tolist() == [0, -1, 2]
    assert table["day"].tolist() == [pd.Timestamp("1959-12-31"), pd.NaT, pd.Timestamp("2001-02-03")]
    assert str(table["at"].iloc[0]) == "2001-02-01 00:00:00+09:00"


@pytest.mark.parametrize("name", ["monthly", "by_date", "by_month", "by_time", "nested$inner"])
def test_r_time_series_have_their_dates(name):
    table = po.read_table(R / "workspace.RData", table=name)
    assert table["date"].dt.strftime("%Y%m%d").tolist() == ["20010101", "20010201", "20010301"]
    assert table["b"].tolist() == [4, 5, 6.5]


def test_an_r_workspace_gives_its_first_table_and_lists_the_rest():
    with pytest.warns(po.InputWarning, match="6 tables.*2 'monthly'"):
        assert list(po.read_table(R / "workspace.RData")) == ["a", "b"]


def test_r_objects_that_are_not_tables():
    assert po.read_table(R / "vectors.rds").to_dict("list") == {"y": [1.5, 2], "x": [3, 4]}
    with pytest.raises(po.InputError, match="no data frame"):
        po.read_table(R / "function.rds")


def test_bz2_of_any_level():
    table = po.read_table(TESTS / "cases" / "limits" / "level1.csv.bz2")
    assert table.to_dict("list") == {"y": [k % 7 for k in range(20)], "x": list(range(20))}


@pytest.mark.parametrize(
    "upper",
    [
        "                 Small                   2                   Big",
        "        Small                 2                   Big",
        "        Small  Small  Small      2      2      2    Big    Big    Big",
    ],
)
def test_two_rows_of_names(upper):
    def block(title, dates):
        rows = [f"{date:>6}" + "".join(f"{k + 0.25:7.2f}" for k in range(9)) for date in dates]
        return "\n".join([title, upper, "      " + "    Low      2   High" * 3, *rows, "", ""])

    text = "These returns are made up.\nMissing data are indicated by -99.99 or -999.\n\n\n"
    text += block("  Average Value Weighted Returns -- Monthly", range(192607, 192613))
    text += block("  Average Equal Weighted Returns -- Annual", range(1927, 1931))
    names = [f"{size} {value}" for size in ("Small", 2, "Big") for value in ("Low", 2, "High")]
    for title, first in (("Value", 192607), ("Equal", 1927)):
        table = po.read_table(io.StringIO(text), table=title)
        assert list(table) == ["date", *names]
        assert table.iloc[0].tolist() == [first, *np.arange(9) + 0.25]
