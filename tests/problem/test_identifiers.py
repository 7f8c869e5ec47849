"""Identifiers keep the text that the file has."""

import io

import pandas as pd
import pytest

from postodds import InputWarning, read_table


def read(content, **options):
    return read_table(io.StringIO(content), **options)


@pytest.mark.parametrize("names", ["FID IID", "#FID IID", "fid #IID"])
def test_plink_ids_are_always_text(names):
    table = read(f"{names} y\n1 001 0.5\n2 10E1 1.5\n0 NA 2.5\n-9 7 3.5\n")
    assert table.iloc[:, 0].tolist() == ["1", "2", "0", "-9"]
    assert table.iloc[:, 1].tolist() == ["001", "10E1", "NA", "7"]
    assert table["y"].tolist() == [0.5, 1.5, 2.5, 3.5]


@pytest.mark.parametrize("name", ["id", "Sample", "sample_id", "individual", "SubjectID"])
@pytest.mark.parametrize("cell", ["001", "10E1", "1.10", "12345678901234567"])
def test_an_identifier_stays_text_where_a_number_would_lose_something(name, cell):
    assert read(f"{name},y\n{cell},0.5\n2,1.5\n")[name].tolist() == [cell, "2"]


def test_plain_numbers_and_other_columns_stay_numbers():
    table = read("id,acid\n1,1.10\n2,007\n")
    assert table.to_dict("list") == {"id": [1, 2], "acid": [1.1, 7]}


def test_named_columns_are_text_and_absent_ones_are_warned_of():
    with pytest.warns(InputWarning, match="text has no use for 'absent',"):
        table = read("Line,y\n01,0.5\n,1.5\n3,2\n", text=[" line", "absent"])
    assert table["Line"].fillna("none").tolist() == ["01", "none", "3"]


def test_numbers_in_a_typed_file_become_text():
    content = pd.DataFrame({"IID": [1, 2], "line": [3.0, 4.0]}).to_parquet()
    table = read_table(io.BytesIO(content), text="line")
    assert table.to_dict("list") == {"IID": ["1", "2"], "line": ["3", "4"]}
