"""Every downloaded file against pandas, told by hand where its table lies."""

import numpy as np
import pandas as pd
import pytest

import postodds as po
from support.shared import real_file

CODES = {"na_values": [-99.99, -999], "skipinitialspace": True}
FILES = {
    "french/F-F_Research_Data_Factors.CSV": {"skiprows": 3, "nrows": 1182},
    "french/F-F_Research_Data_Factors_CSV.zip": {"skiprows": 3, "nrows": 1182},
    "french/F-F_Research_Data_Factors.txt": {
        "skiprows": 4,
        "nrows": 1115,
        "sep": r"\s+",
        "header": None,
    },
    "french/F-F_Research_Data_5_Factors_2x3.csv": {"skiprows": 4, "nrows": 748},
    "french/F-F_Momentum_Factor.CSV": {"skiprows": 13, "nrows": 1176},
    "french/F-F_Research_Data_5_Factors_2x3_daily_CSV.zip": {"skiprows": 3},
    "french/25_Portfolios_5x5_CSV.zip": {"skiprows": 15, "nrows": 1192, **CODES},
    "french/49_Industry_Portfolios.CSV": {"skiprows": 11, "nrows": 1147, **CODES},
    "anomalies/PredictorLSretWide.csv": {},
    "anomalies/SignalDoc.csv": {},
    "anomalies/[usa]_[all_themes]_[monthly]_[vw_cap].csv": {},
    "anomalies/q5_factors_monthly_2023.csv": {},
    "anomalies/Simple_Strategies_Returns.xlsx": None,
    "hoff/azdiabetes.dat": {"sep": r"\s+"},
    "hoff/crime.dat": {"sep": r"\s+"},
    "hoff/diabetes.csv": {"index_col": 0},
    "hoff/diabetes_train.csv": {},
    "hoff/diabetes_test.csv": {},
    "hoff/oxygen.csv": {},
}


@pytest.mark.parametrize("name", FILES)
def test_the_first_table_is_read_right(name):
    path, options = real_file(name), FILES[name]
    expected = (
        pd.read_excel(path, engine="openpyxl") if options is None else pd.read_csv(path, **options)
    )
    table = po.read_table(path, table=1)
    assert table.shape == expected.shape
    numeric = [dtype.kind in "fi" for dtype in expected.dtypes]
    assert [dtype.kind in "fi" for dtype in table.dtypes] == numeric
    if options is not None:  # pandas' own parser can drop the last digits of a long number.
        expected = pd.read_csv(path, dtype=object, **options)
    wanted = expected.loc[:, numeric].astype(float)
    np.testing.assert_allclose(table.loc[:, numeric], wanted, rtol=1e-12)
    if not name.endswith(".txt"):
        assert list(table.columns[1:]) == [column.strip() for column in expected.columns[1:]]


def test_a_later_table_under_a_title_of_several_lines():
    table = po.read_table(real_file("french/25_Portfolios_5x5_CSV.zip"), table="Average of OP")
    assert (table.shape, table.date[0]) == ((748, 26), 196307)


def test_a_sheet_by_name_with_numbers_for_column_names():
    table = po.read_table(real_file("anomalies/Simple_Strategies_Returns.xlsx"), table="Value")
    assert list(table.columns) == ["Month", "Short", *map(str, range(2, 10)), "Long"]
