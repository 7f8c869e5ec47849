"""The default list of an autocorrelated panel must also hold under AR(1) and long-run errors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import postodds as po
from postodds.analytic.scan.retest import pooled_lag_z
from postodds.problem.design.panel.load import load_panel
from postodds.validation.calibration.false_discoveries import block_bootstrap, list_figures
from postodds.validation.families.ar1 import ar1_errors

pytestmark = pytest.mark.filterwarnings("ignore::postodds.InputWarning")
PRIOR = {"tau": 0.5, "pi_null": 0.7}


def panel(rho, series=40, months=240):
    """Return series of which every fourth has an alpha of 0.5, and the others none."""
    rng = np.random.default_rng(0)
    columns = {
        f"s{k}": ar1_errors(rng, rho, np.arange(months)) + 0.5 * (k % 4 == 0) for k in range(series)
    }
    return pd.DataFrame(columns, pd.period_range("2000-01", periods=months, freq="M"))


@pytest.mark.parametrize("prior", [PRIOR, {}], ids=["given", "estimated"])
def test_the_default_list_is_what_all_three_scans_list_and_the_probabilities_stay(prior):
    returns = panel(0.6)
    default = po.scan(returns, **prior)
    independent = po.scan(returns, errors="independent", **prior)
    ar1 = po.scan(returns, errors="ar1", **prior)
    table = default.table
    long_run = po.scan_estimates(
        pd.DataFrame({"alpha": table.estimate, "t": table.t_long_run, "dof": table.dof}), **prior
    )
    holding = set(ar1.discoveries) & set(long_run.discoveries)
    assert set(default.discoveries) == set(independent.discoveries) & holding
    assert set(default.fallen) == set(independent.discoveries) - holding != set()
    unchanged = independent.table.drop(columns="discovery")
    pd.testing.assert_frame_equal(default.table[unchanged.columns], unchanged)
    assert (default.prior, default.errors) == (independent.prior, "independent")
    second = ar1.table.loc[default.table.index, ["rho", "t", "p_null"]]
    np.testing.assert_allclose(default.table[["rho_ar1", "t_ar1", "p_null_ar1"]], second)


@pytest.mark.parametrize("model", [{"errors": "independent"}, {"errors": "ar1"}, {"hac": 0}])
def test_naming_a_model_turns_it_off(model):
    result = po.scan(panel(0.6), **PRIOR, **model)
    assert (result.retested, result.fallen) == (False, {})
    assert "fell" not in result.table


def test_independent_residuals_get_no_second_scan():
    assert not po.scan(panel(0), **PRIOR).retested


def test_a_correlation_too_slight_for_any_one_series_is_seen_in_the_panel():
    result = po.scan(panel(0.04, series=100, months=120), **PRIOR)
    assert not any("autocorrelated" in warning for warning in result.warnings)
    assert result.retested


def test_the_pooled_score_is_no_wider_than_normal_when_errors_and_volatility_are_shared():
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(200):
        volatility = np.exp(ar1_errors(rng, 0.9, np.arange(200)) / 4)
        errors = rng.standard_t(4, (200, 10)) + rng.normal(size=(200, 1))
        scores.append(pooled_lag_z(load_panel(volatility[:, None] * errors), np.arange(10)))
    assert np.mean(scores) < 3 / np.sqrt(200)
    assert stats.chi2.sf(199 * np.var(scores, ddof=1), 199) > 0.001


def test_the_long_run_standard_error_is_newey_west_on_prewhitened_scores():
    returns = panel(0.6, series=3, months=360)
    factors = pd.DataFrame({"f": np.random.default_rng(1).normal(1, 2, 360)}, returns.index)
    table = po.scan(returns, factors, **PRIOR).table
    for name, y in returns.items():
        fit = sm.OLS(y.to_numpy(), sm.add_constant(factors.to_numpy())).fit()
        scores = fit.model.pinv_wexog[0] * fit.resid
        rho = sm.tsa.acf(scores, nlags=1)[1]
        variance = S_hac_simple(scores[1:] - rho * scores[:-1], nlags=23).item()
        se = np.sqrt(variance * 360 / (360 - 24)) / (1 - rho)
        assert table.t_long_run[name] == pytest.approx(fit.params[0] / se)


def test_a_slow_cycle_that_ar1_errors_miss_takes_a_series_off_the_list():
    cycle = 0.45 * np.sin(2 * np.pi * np.arange(240) / 80)
    uncorrelated_at_lag_1 = np.tile([1, 1, -1, -1], 60)
    returns = (panel(0.6, series=1) - 2).assign(slow=0.17 + cycle + uncorrelated_at_lag_1)
    result = po.scan(returns, **PRIOR)
    assert result.table.discovery_ar1["slow"]
    assert "long-run standard error" in result.fallen["slow"]


def test_every_output_says_which_series_fell_and_why(run):
    panel(0.6).rename_axis("date").to_csv("r.csv")
    line = "scan r.csv --tau 0.5 --pi-null 0.7"
    record = run(f"{line} --json --out t.csv --report r.html").json
    table = pd.read_csv("t.csv", index_col="name")
    names = [fallen["name"] for fallen in record["fallen"]]
    assert record["retested"]
    assert names == table.index[table.fell].tolist() != []
    assert not set(names) & set(record["discoveries"])
    printed = run(line)
    assert f"took {len(names)} series off the list" in printed.err
    assert printed.out.count("(fell)") == len(names)
    for fallen in record["fallen"]:
        row = table.loc[fallen["name"]]
        cause = "long-run" if row.discovery_ar1 else f"AR(1) errors, with rho {row.rho_ar1:.2f}"
        assert cause in fallen["reason"]
        assert f"{fallen['name']} {fallen['reason']}" in " ".join(printed.out.split())
        assert fallen["reason"] in Path("r.html").read_text()
    for option in ("--errors independent", "--hac 0"):
        named = run(f"{line} --json {option}").json
        assert (named["retested"], named["fallen"]) == (False, [])


def test_the_grid_of_priors_counts_what_a_scan_under_each_would_list():
    returns = panel(0.6, series=16)
    counts = po.scan(returns, **PRIOR).sensitivity([0.2, 1], [0.1, 0.9]).n_discoveries
    for (tau, pi_null), count in counts.stack().items():
        assert count == len(po.scan(returns, tau=tau, pi_null=pi_null).discoveries)


def test_a_series_that_ar1_errors_cannot_fit_falls_with_that_reason():
    returns = panel(0.6, series=3).assign(flip=[2.0, -1.0] * 120)
    result = po.scan(returns, **PRIOR)
    assert "alternate exactly" in result.fallen["flip"]
    assert result.sensitivity([0.5], [0.7]).n_discoveries.iloc[0, 0] == len(result.discoveries)
    assert not po.scan(returns[["flip"]], **PRIOR).retested


def test_the_study_measures_the_list_that_users_get():
    returns = panel(0.6)
    factors = np.random.default_rng(1).normal(size=(240, 1))
    is_real = np.arange(40) % 4 == 0
    figures = list_figures(0.5 * is_real, returns.to_numpy().T.copy(), factors)
    result = po.scan(returns.reset_index(drop=True), factors)
    listed = returns.columns.isin(result.discoveries)
    assert result.fallen
    assert figures["false_share"] == np.mean(~is_real[listed])
    assert figures["power"] == np.mean(listed[is_real])


def test_the_block_bootstrap_takes_the_same_runs_of_months_for_all_series():
    months = np.arange(50)
    first, second = block_bootstrap(np.array([months, -months]), 12, np.random.default_rng(0))
    assert (len(first), (first == -second).all()) == (50, True)
    within_blocks = np.delete(np.diff(first) % 50, [11, 23, 35, 47])
    assert (within_blocks == 1).all()


@pytest.mark.slow
def test_the_block_study_runs(run):
    outcome = run("calibrate discoveries/blocks-50-zero --runs 20 --seed 0 --jobs 1 --json")
    (study,) = outcome.json["studies"]
    assert study["outcome"] != "missed"
    assert study["power"] > 0.85 * study["power_bh"]
