"""AR(1) errors where the rows are several periods apart."""

import numpy as np
import pandas as pd
import pytest

import postodds as po
from support.plink import CASES

PATH = CASES / "ar1" / "even_steps.csv"
Y = pd.read_csv(PATH).y
STEPS = np.arange(len(Y))


def answer(table, **options):
    result = po.SignTest("y ~ 1", table, tau=0.5, **{"errors": "ar1"} | options).exact()
    return result.rho, result.se, result.p_value, result.p_null


def test_every_second_week(run):
    found = run("sign -y y --errors ar1 --date week --tau 0.5 --json", PATH).json
    assert found["rho"] == pytest.approx(0.759, abs=1e-3)
    assert found["p_value"] == pytest.approx(0.148, abs=1e-3)


@pytest.mark.parametrize("periods", [2 * STEPS + 1, 7 * STEPS - 30, 1000 - 5.0 * STEPS])
def test_any_even_step_is_one_period(periods):
    expected = answer({"y": Y})
    assert answer({"y": Y, "t": periods}, date="t") == pytest.approx(expected)


def test_gaps_are_counted_in_those_steps():
    periods = np.cumsum(np.resize([1, 1, 3, 1, 2], len(Y)))
    expected = answer({"y": Y, "t": periods}, date="t")
    assert expected != pytest.approx(answer({"y": Y}))
    assert answer({"y": Y, "t": 4 * periods}, date="t") == pytest.approx(expected)


def test_a_response_that_is_missing_in_every_second_row():
    table = pd.DataFrame({"y": Y.set_axis(2 * STEPS).reindex(range(2 * len(Y)))})
    months = pd.period_range("2000-01", periods=len(table), freq="M")
    for given in (table, table.assign(date=months)):
        with pytest.warns(po.InputWarning, match="rows are dropped"):
            assert answer(given) == pytest.approx(answer({"y": Y}))


def test_newey_west_lags_are_counted_in_those_steps():
    options = {"errors": "independent", "hac": 1}
    expected = answer({"y": Y}, **options)[1:]
    assert answer({"y": Y, "t": 2 * STEPS}, date="t", **options)[1:] == pytest.approx(expected)


def test_steps_that_are_long_but_not_quite_even_are_warned_of():
    with pytest.warns(po.InputWarning, match="typically 2 periods apart, and only 1 of the 119"):
        answer({"y": Y, "t": 2 * STEPS - (STEPS > 50)}, date="t")
