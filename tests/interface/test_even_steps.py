"""AR(1) errors where the rows are several periods apart."""

import numpy as np
import pandas as pd
import pytest

import postodds as po
from postodds.analytic.scan import panel_fit
from postodds.analytic.scan.retest import pooled_lag_z
from postodds.problem.design.panel.load import load_panel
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


def beside_a_complete_series(values):
    """Return a monthly table in which y has these values in every second month."""
    months = pd.period_range("2000-01", periods=2 * len(values), freq="M")
    table = pd.DataFrame({"other": np.random.default_rng(0).normal(size=len(months))}, months)
    table.loc[months[::2], "y"] = np.asarray(values)
    return table


def test_a_scan_counts_each_series_in_its_own_steps():
    rho, se, p_value, p_null = answer({"y": Y})
    result = po.scan(beside_a_complete_series(Y), errors="ar1", tau=0.5, pi_null=0.5)
    found = result.table.loc["y", ["rho", "se", "p_value", "p_null"]]
    assert found.tolist() == pytest.approx([rho, se, p_value, p_null], rel=1e-3)
    assert result.test("y").exact().rho == pytest.approx(rho)


@pytest.mark.parametrize("compiled_cells", [0, np.inf], ids=["compiled", "by QR"])
def test_a_default_scan_sees_the_dependence_between_even_steps(monkeypatch, compiled_cells):
    monkeypatch.setattr(panel_fit, "COMPILED_CELLS", compiled_cells)
    with pytest.warns(po.InputWarning, match="autocorrelated"):
        result = po.scan(beside_a_complete_series(Y), tau=0.5, pi_null=0.5)
    assert list(result.fallen) == ["y"]


def test_the_pooled_score_skips_dates_on_which_no_series_is_observed():
    spaced = load_panel(beside_a_complete_series(Y), y="y")
    series = np.array([0])
    expected = pooled_lag_z(load_panel(Y.to_frame()), series)
    assert pooled_lag_z(spaced, series) == pytest.approx(expected)


def test_a_typo_among_even_steps_keeps_its_row_number():
    values = np.random.default_rng(1).normal(0.5, 1, 120)
    values[10] = -60
    undated = beside_a_complete_series(values).reset_index(drop=True)
    with pytest.warns(po.InputWarning, match="data row 21"):
        po.scan(undated, tau=0.5, pi_null=0.5)


def test_newey_west_lags_are_counted_in_those_steps():
    options = {"errors": "independent", "hac": 1}
    expected = answer({"y": Y}, **options)[1:]
    assert answer({"y": Y, "t": 2 * STEPS}, date="t", **options)[1:] == pytest.approx(expected)


def test_steps_that_are_long_but_not_quite_even_are_warned_of():
    with pytest.warns(po.InputWarning, match="typically 2 periods apart, and only 1 of the 119"):
        answer({"y": Y, "t": 2 * STEPS - (STEPS > 50)}, date="t")
