"""The warning that one row, or a few, decide the answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import postodds as po
from postodds.analytic.numerics.discoveries import bayesian_discoveries, listed_if_changed
from postodds.analytic.scan import panel_fit
from postodds.problem.design.panel.load import load_panel

PRIOR = {"tau": 0.5, "pi_null": 0.7}
MONTHS = pd.period_range("2000-01", periods=240, freq="M")


def fund(alpha=0.4, **typos):
    """Return a table whose fund has exactly this estimated alpha, before the typos by column."""
    rng = np.random.default_rng(0)
    market = rng.normal(0.5, 4, 240)
    noise = sm.OLS(rng.normal(size=240), sm.add_constant(market)).fit().resid
    table = pd.DataFrame({"fund": alpha + 0.8 * market + noise, "mkt": market}, MONTHS.astype(str))
    for column, values in typos.items():
        table.loc[list(values), column] = list(values.values())
    return table.rename_axis("date").reset_index()


def answer(table, **options):
    with warnings.catch_warnings(action="ignore", category=po.InputWarning):
        return po.SignTest("fund ~ mkt", table, **PRIOR, **options).exact()


def scanned(table, **options):
    with warnings.catch_warnings(action="ignore", category=po.InputWarning):
        return po.scan(table, x="mkt", **PRIOR | options)


@pytest.mark.parametrize("model", [{}, {"errors": "ar1"}, {"hac": 3}])
def test_a_typo_is_named_with_the_answer_that_blanking_it_gives(model):
    table = fund(fund={"2008-03": -60}, mkt={"2001-01": np.nan}).sample(frac=1, random_state=0)
    table = table.sort_index() if "hac" in model else table
    with pytest.warns(po.InputWarning, match="One row decides the answer: 2008-03 lies") as caught:
        result = po.SignTest("fund ~ mkt", table, **PRIOR, **model).exact()
    blanked = answer(table.assign(fund=table.fund.mask(table.fund == -60)), **model)
    change = f"from {result.p_null:.3g} to {blanked.p_null:.3g}"
    assert change in str(caught[0].message)
    assert (result.decisive_rows, blanked.decisive_rows) == (("2008-03",), ())
    scan = scanned(table, **model)
    assert scan.decisive_rows == {"fund": ("2008-03",)}
    assert f"{change}, and the series becomes a discovery" in scan.warnings[-1]


def test_the_distance_is_the_externally_studentised_residual():
    table = fund(fund={"2008-03": -60})
    influence = sm.OLS(table.fund, sm.add_constant(table.mkt)).fit().get_influence()
    distance = np.abs(influence.resid_studentized_external).max()
    assert f"lies {distance:.0f} standard deviations" in answer(table).warnings[0]


@pytest.mark.parametrize("compiled_cells", [0, np.inf], ids=["compiled", "by QR"])
def test_a_scan_finds_each_largest_studentised_residual(monkeypatch, compiled_cells):
    monkeypatch.setattr(panel_fit, "COMPILED_CELLS", compiled_cells)
    table = fund(fund={"2000-02": np.nan}, mkt={"2008-03": 150})
    fit = sm.OLS(table.fund, sm.add_constant(table.mkt), missing="drop").fit()
    expected = np.abs(fit.get_influence().resid_studentized_internal).max()
    found = panel_fit.fit_panel(load_panel(table, x="mkt"), None, 0)
    assert found.largest_residual == pytest.approx([expected])


def test_adjacent_typos_do_not_hide_each_other():
    dates = ("2008-03", "2008-04", "2008-05", "2015-01")
    table = fund(fund=dict.fromkeys(dates, -25))
    assert answer(table).decisive_rows == scanned(table).decisive_rows["fund"] == dates
    assert answer(table).warnings[0].startswith("4 rows decide the answer: 2008-03, 2008-04,")


def test_a_typo_in_a_predictor_is_named():
    assert answer(fund(0, mkt={"2008-03": 900})).decisive_rows == ("2008-03",)


def test_a_typo_that_makes_a_discovery_is_named():
    result = scanned(fund(0.1, fund={"2008-03": 14, "2012-06": 14, "2016-01": 14}))
    assert result.discoveries == ["fund"]
    assert "2008-03, 2012-06 and 2016-01 lie" in result.warnings[-1]
    assert "no longer a discovery" in result.warnings[-1]


def test_an_outlier_that_leaves_the_conclusion_alone_is_not_named():
    assert answer(fund(1.5, fund={"2008-03": -20})).warnings == ()


def test_an_extreme_row_in_a_turbulent_spell_is_not_taken_for_a_typo():
    table = fund(0.25)
    table.loc[100, "fund"] -= 30
    assert answer(table).decisive_rows == ("2008-05",)
    table.loc[94:106, "fund"] += [8, 8, -8, -8, 8, -8, 0, 8, -8, -8, 8, 8, -8]
    assert answer(table).decisive_rows == ()


def test_a_row_with_its_own_dummy_and_a_fit_that_is_otherwise_exact_are_no_trouble():
    table = fund(fund={"2008-03": -60}).assign(crash=lambda t: 1.0 * (t.date == "2008-03"))
    assert po.SignTest("fund ~ mkt + crash", table, **PRIOR).exact().decisive_rows == ()
    with pytest.warns(po.InputWarning, match="is binary"):
        assert po.SignTest(np.append(np.full(50, 0.1), 3), tau=1).exact().decisive_rows == ()


def test_the_term_and_the_threshold_are_those_of_the_test():
    table = fund(fund={"2008-03": -60})
    assert answer(table, threshold=-3).decisive_rows == ()
    assert answer(table, term="mkt", threshold=0.75).decisive_rows == ("2008-03",)


def test_rows_without_a_date_of_their_own_are_named_by_number():
    table = fund(fund={"2000-01": np.nan, "2000-04": -60})
    undated = table.drop(columns="date")
    assert answer(undated).decisive_rows == ("data row 4",)
    assert scanned(undated).decisive_rows == {"fund": ("data row 4",)}
    stacked = pd.concat([table, fund()], ignore_index=True)
    assert answer(stacked.replace(-60, -200)).decisive_rows == ("2000-04 (data row 4)",)


def test_the_commands_name_the_date(run):
    fund(fund={"2008-03": -60}).to_csv("f.csv", index=False)
    sign = run("sign f.csv -y fund -x mkt --tau 0.5 --json")
    scan = run("scan f.csv -x mkt --tau 0.5 --pi-null 0.5 --json")
    assert "2008-03" in sign.err
    assert "In 'fund', 2008-03" in scan.err
    assert sign.json["decisive_rows"] == ["2008-03"]
    assert scan.json["decisive_rows"] == [{"name": "fund", "rows": ["2008-03"]}]


def test_a_test_taken_from_a_scan_keeps_the_dates():
    test = scanned(fund(fund={"2000-01": np.nan, "2008-03": -60})).test("fund")
    with pytest.warns(po.InputWarning, match="One row decides"):
        assert test.exact().decisive_rows == ("2008-03",)


@pytest.mark.filterwarnings("ignore::postodds.InputWarning")
def test_fat_tails_seldom_set_it_off_and_normal_errors_hardly_ever():
    rng = np.random.default_rng(0)
    fat_tailed = 2 * rng.standard_t(4, (240, 600)) + rng.normal(0.2, 0.4, 600)
    assert len(po.scan(fat_tailed, **PRIOR).decisive_rows) < 0.05 * 600
    short = rng.normal(0.5, 1, (8, 600))
    assert len(po.scan(short, **PRIOR).decisive_rows) < 0.01 * 600


@given(st.integers(0, 10**6))
def test_a_changed_test_is_listed_just_when_a_new_list_would_hold_it(seed):
    rng = np.random.default_rng(seed)
    p_null, new_p_null = rng.random((2, 12)) ** 4
    eligible = rng.random(12) < 0.8
    tests = np.arange(12)
    expected = []
    for test in tests:
        changed = np.where(tests == test, new_p_null, p_null)
        expected.append(bayesian_discoveries(changed, 0.05, eligible | (tests == test))[test])
    assert listed_if_changed(p_null, 0.05, eligible, tests, new_p_null).tolist() == expected
