"""What a scan calls a discovery, and what it says when that word deserves doubt."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import postodds as po
from postodds.validation.calibration.false_discoveries import discovery_outcome, list_figures
from support.shared import real_file

ANOMALIES = ("anomalies/PredictorLSretWide.csv", "french/F-F_Research_Data_Factors.CSV")


def estimates(zero, count=400, scale=4):
    rng = np.random.default_rng(0)
    alpha = (np.arange(count) >= zero * count) * rng.normal(0.3 * scale, scale, count)
    return pd.DataFrame({"estimate": alpha + rng.normal(size=count), "se": 1.0}), alpha


def test_auto_estimates_the_spike_just_when_pi_null_is_left_out():
    table, _ = estimates(0.7)
    default, given = po.scan_estimates(table), po.scan_estimates(table, pi_null=0.6)
    assert (default.estimated, given.estimated) == (("tau", "pi_null", "pi_zero"), ("tau",))
    assert default.prior == po.scan_estimates(table, pi_zero=None).prior
    assert default.prior.pi_zero == pytest.approx(0.7, abs=0.1)
    assert given.table.equals(po.scan_estimates(table, pi_null=0.6, pi_zero=0).table)
    with pytest.raises(po.InputError, match="None or 'auto'"):
        po.scan_estimates(table, pi_zero="none")


def test_no_spike_is_doubted_only_where_one_fits_better():
    with pytest.warns(po.InputWarning, match="spike at zero fits clearly better"):
        assert po.scan_estimates(estimates(0.8)[0], pi_zero=0).prior.pi_zero == 0
    assert po.scan_estimates(estimates(0)[0], pi_zero=0).warnings == ()


def test_noise_with_a_lucky_mean_has_no_discovery():
    table = pd.DataFrame({"t": norm.ppf((np.arange(400) + 0.5) / 400, loc=0.1)})
    with pytest.warns(po.InputWarning):
        default, smooth = po.scan_estimates(table), po.scan_estimates(table, pi_zero=0)
    assert default.discoveries == []
    assert len(smooth.discoveries) == (table.t >= 1).sum()
    assert any("leaves no discovery" in flag for flag in smooth.flags)


def test_sure_series_do_not_pay_for_doubtful_or_negative_ones():
    table = pd.DataFrame({"t": [*np.linspace(8, 9, 100), 1.0, 0.99, -0.1, -6.4]})
    for prior, listed in [({"pi_null": 0.9}, 100), ({"pi_null": 0.001}, 101)]:
        result = po.scan_estimates(table, tau=5, **prior)
        assert len(result.discoveries) == listed
        assert result.sensitivity([5], [prior["pi_null"]]).n_discoveries.iloc[0, 0] == listed
        assert "published winners" in " ".join(str(result).split())


def test_a_hopeful_prior_lists_no_estimate_within_a_standard_error_of_zero():
    table = pd.DataFrame({"name": list("abcd"), "alpha": [0.9, 0.3, 0.29, 0.03], "se": 0.3})
    result = po.scan_estimates(table, tau=0.5, pi_null=0.01)
    assert (result.table.p_null < 0.05).all()
    assert result.discoveries == ["a", "b"]
    assert (
        "leaves out 2 series whose P(null) is low enough only through the prior: 'c' and 'd'"
        in (" ".join(str(result).split()))
    )


def test_spike_and_slab_lists_no_column_or_group_that_is_likelier_out():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 12))
    y, groups = x[:, :10].sum(axis=1) + rng.normal(size=200), 1
    result = po.Regression(y, x, prior=po.SpikeSlab(pi=0.5), groups=groups, fdr=0.2).exact()
    assert (1 - result.pip).mean() < 0.2
    assert len(result.discoveries) == result.groups.discovery.sum() == 10


def test_residuals_that_move_together_are_flagged():
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(200, 60)) + rng.normal(size=(200, 1)) + 0.8 * (np.arange(60) < 10)
    with pytest.warns(po.InputWarning, match=r"mean correlation of 0\.[45]"):
        assert po.scan(returns).flags


@pytest.mark.filterwarnings("ignore:The residuals of 12 of the 212", "ignore:One row, or a few")
def test_the_published_anomalies():
    with pytest.warns(po.InputWarning, match="published winners.*--start"):
        result = po.scan(*(po.read_table(real_file(name), table=1) for name in ANOMALIES))
    listed = result.table[result.table.discovery]
    assert (listed.t >= 1).all()
    assert "leaves out 13 series" in " ".join(str(result).split())
    assert 0 < len(result.decisive_rows) < 0.05 * 212
    assert (listed.p_null <= 0.5).all()


@pytest.mark.parametrize("pi_null", [0.5, 0])
def test_the_plot_shows_every_series_however_small_p_null_is(pi_null):
    table = pd.DataFrame({"t": np.linspace(9, 60, 30)})
    (axes,) = po.scan_estimates(table, tau=10, pi_null=pi_null).plot_p_values().axes
    x, y = np.hstack([line.get_data() for line in axes.lines if line.get_marker() != "None"])
    assert len(x) == 30
    assert axes.get_xlim()[0] < x.min() <= x.max() < axes.get_xlim()[1]
    assert axes.get_ylim()[0] < y.min() <= y.max() < axes.get_ylim()[1]


def test_the_study_runs_and_can_fail(run):
    outcome = run("calibrate discoveries/20-series-80-zero --runs 20 --seed 0 --jobs 1 --json")
    (study,) = outcome.json["studies"]
    assert (study["outcome"], 0.1 < study["power"] < 0.8) == ("met", True)
    for count, expected in [(21, "met"), (27, "missed")]:
        figures = dict.fromkeys(["power", "false_share_bh", "power_bh"], 0)
        records = [figures | {"false_share": k < count} for k in range(300)]
        assert discovery_outcome(records, True, 0.01)["outcome"] == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zero", "scale", "negative", "power_against_bh"),
    [
        (1, 0, 0, None),
        (0.95, 0.5, 0, 0.85),
        (0.8, 0.2, 0, 0),
        (0.5, 0.5, 0, 0.85),
        (0, 0.5, 0.3, 0),
    ],
)
def test_planted_alphas_on_real_residuals(monkeypatch, zero, scale, negative, power_against_bh):
    """A random sign for each month keeps the residuals' tails and correlations."""
    # The compiled fit gives the same estimates, and over 300 panels repays its loading.
    monkeypatch.setattr("postodds.analytic.scan.panel_fit.COMPILED_CELLS", 0)
    returns, factors = (po.read_table(real_file(name), table=1) for name in ANOMALIES)
    returns = returns[returns.date.between("1990", "2020")].drop(columns="date").dropna(axis=1)
    x = factors[factors.date.between(199001, 201912)][["Mkt-RF", "SMB", "HML"]].to_numpy()
    design = np.column_stack([np.ones(360), x])
    residuals = (returns - design @ np.linalg.lstsq(design, returns)[0]).to_numpy().T
    assert residuals.shape == (191, 360)
    rng, runs = np.random.default_rng(0), []
    for _ in range(300):
        signs = rng.choice([0, -1, 1], 191, p=[zero, negative, 1 - zero - negative])
        alpha = signs * np.abs(rng.normal(0, scale, 191))
        runs.append(list_figures(alpha, alpha[:, None] + residuals * rng.choice([-1, 1], 360), x))
    runs = pd.DataFrame(runs, dtype=float)
    print(runs.mean().round(3).to_dict())
    assert runs.false_share.mean() <= 0.05 + 2 * runs.false_share.sem()
    if power_against_bh:
        assert runs.power.mean() >= power_against_bh * runs.power_bh.mean()
