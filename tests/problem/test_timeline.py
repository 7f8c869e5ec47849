import numpy as np
import pandas as pd
import pytest

import postodds as po

RNG = np.random.default_rng(0)


def table_on(dates):
    return pd.DataFrame(
        {"date": dates} | dict(zip("yx", RNG.normal(size=(2, len(dates))), strict=True))
    )


def gaps(table, formula="y ~ x", **options):
    """The steps above 1, by the row that they follow. A scan must find the same."""
    times = po.SignTest(formula, table, tau=1, errors="ar1", **options)._posed.problem.times
    if not options:
        factors = ["x"] if "x" in table else None
        result = po.scan(table, x=factors, tau=1, pi_null=0.5, errors="ar1")
        assert np.array_equal(np.diff(result.test("y")._posed.problem.times), np.diff(times))
    return {k: step for k, step in enumerate(np.diff(times)) if step != 1}


@pytest.mark.parametrize("frequency", ["D", "W-FRI", "2W", "MS", "BME", "2MS", "QE", "YS"])
def test_an_absent_or_incomplete_period_is_a_gap(frequency):
    table = table_on(pd.date_range("1970-01-01", periods=40, freq=frequency))
    assert gaps(table) == {}
    table.loc[5, "y"] = table.loc[10, "x"] = np.nan
    assert gaps(table.drop([20, 21])) == {4: 2, 8: 2, 17: 3}


def test_weekends_and_holidays_are_no_gaps():
    table = table_on(pd.bdate_range("2001-08-01", periods=60))
    closed = table.date.between("2001-09-11", "2001-09-14") | (table.date == "2001-09-03")
    assert gaps(table[~closed]) == {}
    with_empty_rows = table[~closed].set_index("date").asfreq("D").reset_index()
    with pytest.warns(po.InputWarning, match="dropped as incomplete"):
        assert gaps(with_empty_rows) == {}


def test_a_trading_day_without_a_value_and_a_missing_week_are_gaps():
    table = table_on(pd.bdate_range("2024-01-01", periods=60))
    table.loc[4, "y"] = np.nan
    assert gaps(table.drop(range(20, 30))) == {3: 2, 18: 11}
    assert gaps(table[["date", "y"]], "y ~ 1") == {3: 2}


def test_a_week_that_ends_early_is_still_a_week():
    fridays = pd.date_range("2024-01-05", periods=30, freq="W-FRI")
    assert gaps(table_on(fridays - pd.to_timedelta(1 * (np.arange(30) % 7 == 3), "D"))) == {}


def test_a_day_that_only_the_factors_have_is_a_gap():
    table = table_on(pd.bdate_range("2024-01-01", periods=60))
    returns, factors = table[["date", "y"]].drop(7), table[["date", "x"]]
    result = po.scan(returns, factors, tau=1, pi_null=0.5, errors="ar1")
    assert "without weekends and holidays, 1 period missing" in str(result.test("y").exact())


def test_dates_in_the_index_of_arrays_count():
    table = table_on(pd.period_range("2000-01", periods=30, freq="M")).drop(9).set_index("date")
    result = po.SignTest(table.y, table.x, tau=1, errors="ar1").exact()
    assert "monthly dates, 1 period missing" in str(result)


def test_period_numbers():
    table = table_on([*range(1, 10), *range(12, 30)]).rename(columns={"date": "t"})
    assert gaps(table, date="t") == {8: 3}
    with pytest.raises(po.InputError, match="numbers the periods, name it with --date"):
        gaps(table.rename(columns={"t": "date"}))


def test_data_of_seven_days_keep_their_gaps_though_most_weekends_are_absent():
    table = table_on(pd.date_range("2024-01-01", periods=63))
    is_absent = (table.date.dt.day_of_week > 4) & (table.index >= 21)
    assert list(gaps(table[~is_absent]).values()) == [3] * 5


def test_a_choice_between_columns_of_dates_is_named():
    table = table_on(pd.date_range("2000-01", periods=30, freq="MS")).rename(columns={"date": "a"})
    table["b"] = table.a[::-1].array
    with pytest.warns(po.InputWarning, match="from 'a', but 'b'"):
        po.SignTest("y ~ x", table, tau=1, errors="ar1")
    assert gaps(table, date="b") == dict.fromkeys(range(29), -1)


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        (["2000-01", "2000-02", "2000-03", "2000-02", "2000-04"], "rows 2 and 4 have one period"),
        (["2000-01", "2000-02", "soon", "2000-04", "2000-05"], "must hold dates"),
    ],
)
def test_dates_that_cannot_be_used_stop_ar1_errors_alone(dates, cause):
    with pytest.raises(po.InputError, match=cause):
        po.SignTest("y ~ x", table_on(dates), tau=1, errors="ar1")
    assert po.SignTest("y ~ x", table_on(dates), tau=1).exact().n == 5
