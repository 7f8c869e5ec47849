"""The same table gives the same answer, whichever library or types hold it."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import postodds as po
from postodds.problem.io.columns import as_table, is_frame


def two_levels(table):
    return table.set_axis(pd.MultiIndex.from_product([["ret"], table.columns]), axis=1)


def arrow(table):
    return pa.Table.from_pandas(table, preserve_index=False)


FORMS = {
    "padded": lambda table: table.rename(columns=" {} ".format),
    "two levels": two_levels,
    "nullable": lambda table: table.convert_dtypes(),
    "Arrow-backed": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "sparse": lambda table: table.astype({"a": "Sparse[float]"}),
    "polars": pl.from_pandas,
    "lazy": lambda table: pl.from_pandas(table).lazy(),
    "Arrow": arrow,
    "batch": lambda table: arrow(table).combine_chunks().to_batches()[0],
    "reader": lambda table: arrow(table).to_reader(),
}
RANDOM = np.random.default_rng(0)
WIDE = pd.DataFrame(RANDOM.normal(size=(40, 3)), columns=["a", "b", "m"])
WIDE = WIDE.assign(date=pd.date_range("2001-01-01", periods=40, freq="MS"), b=WIDE.b.shift())
LONG = WIDE.assign(date=WIDE.date.astype(str)).melt("date", var_name="name", value_name="a_")
LONG = LONG.rename(columns={"a_": "a"})
PUBLISHED = pd.DataFrame({"name": ["p", "q", "r"], "a": [0.5, -0.25, 1.5], "se": [0.2, 0.3, 0.4]})
PRIOR = {"tau": 1, "pi_null": 0.5}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_clean_frames_answers(form):
    def answers(change):
        yield po.scan(change(WIDE), x="m", **PRIOR).table
        yield po.scan(change(LONG), value="a", **PRIOR).table
        yield po.scan_estimates(change(PUBLISHED), estimate="a", **PRIOR).table
        yield po.Selection("a ~ b + m", change(WIDE)).fit().table

    assert is_frame(form(WIDE))
    for found, expected in zip(answers(form), answers(lambda table: table), strict=True):
        pd.testing.assert_frame_equal(found, expected)


def test_levels_that_differ_are_joined():
    columns = pd.MultiIndex.from_tuples([("date", ""), ("Small", "Low"), ("Big", "High")])
    assert list(as_table(pd.DataFrame([[1, 2, 3]], columns=columns))) == [
        *("date", "Small Low", "Big High")
    ]


def test_padding_stays_where_only_it_tells_names_apart():
    assert list(as_table({"a": [1], "a ": [2], " b": [3]})) == ["a", "a ", "b"]


def typed():
    return pl.DataFrame(
        {
            "day": [dt.date(2001, 2, 3), None, dt.date(1950, 1, 1)],
            "at": pl.Series([dt.datetime(2001, 2, 1)] * 3).dt.replace_time_zone("Asia/Tokyo"),
            "level": pl.Series(["low", None, "high"], dtype=pl.Enum(["low", "high"])),
            "price": [Decimal("1.10"), None, Decimal("0.30")],
            "flag": [True, None, False],
            "count": [1, None, 3],
            "real": [np.nan, None, 0.5],
            "nothing": [None] * 3,
        }
    )


@pytest.mark.parametrize("form", [lambda frame: frame, pl.DataFrame.to_arrow, pl.DataFrame.to_dict])
def test_types_arrive_as_pandas_has_them(form):
    table = as_table(form(typed()))
    assert table["day"].tolist() == [pd.Timestamp("2001-02-03"), pd.NaT, pd.Timestamp("1950")]
    assert str(table["at"][0]) == "2001-02-01 00:00:00+09:00"
    assert table["level"].cat.codes.tolist() == [0, -1, 1]
    assert set(table.dtypes["price":]) == {np.dtype(float)}
    expected = [[1.1, 1, 1, np.nan, np.nan], [np.nan] * 5, [0.3, 0, 3, 0.5, np.nan]]
    np.testing.assert_array_equal(table.loc[:, "price":], expected)


def test_a_polars_series_is_one_series():
    found = po.scan(pl.Series("a", WIDE.a.to_numpy()), **PRIOR).table
    pd.testing.assert_frame_equal(found, po.scan(WIDE.a, **PRIOR).table)


def test_polars_needs_no_pyarrow(tmp_path):
    typed().with_columns(text=pl.lit("t")).write_ipc(tmp_path / "typed")
    script = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name == "pyarrow":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import polars
from postodds.problem.io.columns import as_table
print(*(dtype.kind for dtype in as_table(polars.scan_ipc(sys.argv[1])).dtypes))
"""
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "typed"], text=True)
    assert output.split() == list("MMOfffffO")
