"""A time stamp belongs to the day that its owner meant."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import postodds as po
from postodds.problem.io.dates import parse_dates

CASES = Path(__file__).parents[1] / "cases" / "utc"
EAST = ["Asia/Tokyo", "Europe/London", "Europe/Berlin", "Asia/Kolkata", "Australia/Adelaide"]
EAST += ["Pacific/Auckland", "Asia/Tehran"]
WEST = ["America/New_York", "America/St_Johns", "America/Sao_Paulo", "Pacific/Honolulu"]
FREQUENCIES = ["MS", "ME", "BMS", "BME", "QS", "W-FRI", "W-MON", "B", "D"]
FORMS = {
    "aware": lambda stamps: stamps,
    "naive": lambda stamps: stamps.tz_localize(None),
    "Z": lambda stamps: stamps.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "offset": lambda stamps: stamps.astype(str),
    "American": lambda stamps: stamps.strftime("%b %d %Y %I:%M %p"),
}


def dates(frequency):
    return pd.date_range("2005-02-01", "2006-06-30", freq=frequency)


def in_utc(days, zone):
    return days.tz_localize(zone, nonexistent="shift_forward").tz_convert("UTC")


def assert_days(stamps, days):
    found = parse_dates(pd.Series(stamps, name="date")).days
    np.testing.assert_array_equal(found, days.to_numpy().astype("datetime64[D]"))


@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("zone", EAST)
def test_eastern_midnights_in_utc_are_moved_with_a_warning(zone, frequency):
    with pytest.warns(po.InputWarning, match="local midnights"):
        assert_days(in_utc(dates(frequency), zone), dates(frequency))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Kolkata", "Asia/Tokyo"])
def test_however_the_stamps_are_written(zone, form):
    with pytest.warns(po.InputWarning, match="local midnights"):
        assert_days(FORMS[form](in_utc(dates("MS"), zone)), dates("MS"))


@pytest.mark.parametrize("frequency", ["MS", "ME", "B"])
@pytest.mark.parametrize("zone", WEST)
def test_western_midnights_in_utc_keep_their_day(zone, frequency):
    assert_days(in_utc(dates(frequency), zone), dates(frequency))


@pytest.mark.parametrize("frequency", ["BME", "W-FRI", "B", "MS"])
@pytest.mark.parametrize("time", ["09:30:00", "12:00:00", "15:00:00", "16:00:00", "23:59:59"])
def test_true_times_of_day_stay(frequency, time):
    stamps = dates(frequency) + pd.Timedelta(time)
    for each in (
        stamps,
        stamps.tz_localize("UTC"),
        stamps.tz_localize("Europe/London").astype(str),
    ):
        assert_days(each, dates(frequency))


@pytest.mark.parametrize("frequency", ["BME", "B", "D"])
def test_new_yorks_close_stays_in_any_zone(frequency):
    closes = (dates(frequency) + pd.Timedelta(hours=16)).tz_localize("America/New_York")
    assert_days(closes, dates(frequency))
    assert_days(closes.tz_convert("UTC"), dates(frequency))


def test_new_yorks_close_is_not_taken_for_midnight_in_moscow():
    closes = in_utc(dates("ME") + pd.Timedelta(hours=16), "America/New_York")
    with pytest.warns(po.InputWarning, match="market's close"):
        assert_days(closes, dates("ME"))


def test_four_in_the_afternoon_at_month_ends_is_a_close_unless_it_is_utc():
    stamps = in_utc(dates("MS"), "Asia/Shanghai")
    with pytest.warns(po.InputWarning, match="look like local midnights"):
        assert_days(stamps, dates("MS"))
    with pytest.warns(po.InputWarning, match="market's close"):
        assert_days(stamps.tz_localize(None), dates("MS") - pd.Timedelta(days=1))


@pytest.mark.parametrize(
    "stamps",
    [
        in_utc(dates("ME") + pd.Timedelta("23:59:59"), "America/New_York"),
        dates("ME").tz_localize("UTC").tz_convert("America/New_York"),
        in_utc(dates("ME"), "Asia/Tokyo").tz_convert("Asia/Kolkata").astype(str),
    ],
    ids=["the last second in New York", "UTC's midnight in New York", "Tokyo's in India"],
)
def test_other_turns_of_the_day(stamps):
    with pytest.warns(po.InputWarning, match="local midnights"):
        assert_days(stamps, dates("ME"))


def test_half_years_are_not_taken_for_quarters_unsaid():
    returns = pd.DataFrame(
        {"date": pd.date_range("2001", periods=6, freq="6MS"), "a": range(-2, 4)}
    )
    with pytest.warns(po.InputWarning, match="half-yearly"):
        po.scan(returns, tau=1, pi_null=0.5)


def test_month_starts_from_several_zones():
    stamps = in_utc(dates("MS"), "Asia/Tokyo").append(in_utc(dates("MS"), "America/Chicago"))
    with pytest.warns(po.InputWarning, match="local midnights"):
        assert_days(stamps, dates("MS").append(dates("MS")))


@pytest.mark.parametrize("container", ["text", "Parquet", "polars"])
def test_a_scan_of_utc_stamps_is_that_of_local_ones(container):
    def scanned(returns):
        return po.scan(returns, CASES / "factors.csv", subtract="RF", tau=0.5, pi_null=0.5).table

    returns = CASES / "utc.csv"
    if container == "Parquet":
        content = pd.read_csv(returns, parse_dates=["date"]).to_parquet()
        returns = po.read_table(io.BytesIO(content))
    elif container == "polars":
        returns = pytest.importorskip("polars").read_csv(returns, try_parse_dates=True)
    with warnings.catch_warnings(action="error"):
        expected = scanned(CASES / "local.csv")
    with pytest.warns(po.InputWarning, match="read as 1990-01-01"):
        pd.testing.assert_frame_equal(scanned(returns), expected)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo"])
@pytest.mark.parametrize("frequency", ["MS", "B"])
@pytest.mark.parametrize("slip", ["-1s", "1s", "15h31min"])
def test_a_stray_stamp_leaves_the_others_their_days(zone, frequency, slip):
    days = dates(frequency)
    stamps = pd.Series(in_utc(days, zone))
    stamps.iloc[-1] += pd.Timedelta(slip)
    with pytest.warns(po.InputWarning, match="look like local midnights"):
        assert_days(stamps, days)


def test_a_stray_stamp_among_closes_moves_nothing():
    days = dates("B")
    stamps = pd.Series(days + pd.Timedelta("16h"))
    stamps.iloc[-1] -= pd.Timedelta("100min")
    assert_days(stamps, days)
