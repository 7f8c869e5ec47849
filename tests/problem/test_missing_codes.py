"""The codes for a missing value that a file's notes declare."""

import io

import numpy as np
import pytest

import postodds as po
from postodds.problem.io.tables.missing_codes import declared_codes


@pytest.mark.parametrize(
    ("sentence", "codes"),
    [
        ("Missing data are indicated by -99.99 or -999.", {-99.99, -999}),
        ("Missing values are -66, -777 and 999", {-66, -777, 999}),
        ("Missing values are coded as -1.", {-1}),
        ("Fehlende Werte: -99,99", {-99.99}),
        ("Missing is coded as -1,5", {-1.5}),
        ("No data for 1990-99", set()),
        ("Missing days excluded, return: -12.5%", set()),
        ("Missing days excluded, return: -12,5%", set()),
        ("Missing days excluded, the worst lost -99.5%", set()),
        ("Missing days excluded, the best made 999.5%", set()),
        ("Missing is -9,999", {-9999, -9.999}),
        ("Missing is coded as -9,999.", {-9999, -9.999}),
        ("Missing is -9,999.99", {-9999.99}),
        ("Missing is -9,999,999", {-9999999}),
        ("Missing is -9,9999", {-9.9999}),
    ],
)
def test_declared_codes(sentence, codes):
    assert declared_codes([sentence]) == codes


@pytest.mark.parametrize(
    ("note", "expected"),
    [
        ("Missing days excluded, return: -12.5%", [-12, -9, -9.5, -10000]),
        ("Missing is coded as -10,000", [-12, -9, -9.5, np.nan]),
    ],
)
def test_only_the_declared_code_becomes_missing(note, expected):
    text = f"{note}\n\nname\tx\tz\na\t-12\t1\nb\t-9\t2\nc\t-9.5\t3\nd\t-10000\t4\n"
    np.testing.assert_array_equal(po.read_table(io.StringIO(text))["x"], expected)


def test_a_code_with_thousands_survives_the_commas_of_its_file():
    text = "Missing is -9,999\n\nname,x,z\na,-9,1\nb,999,2\nc,-9999,3\nd,1500,4\n"
    np.testing.assert_array_equal(po.read_table(io.StringIO(text))["x"], [-9, 999, np.nan, 1500])
