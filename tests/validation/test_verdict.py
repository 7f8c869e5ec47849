"""The false-alarm rate of each kind of comparison, on chains whose truth is known."""

import numpy as np
import pytest
from scipy import signal, stats

from postodds.validation.diagnostics.mixing import standard_diagnostics
from postodds.validation.verdict.comparisons import Mean, Probability, ScalarDraws, Spread
from postodds.validation.verdict.verdict import judge


def normal_chains(rng, correlation, draws=2000):
    noise = rng.normal(size=(2, draws + 200)) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)[:, 200:]


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_a_correct_chain_seldom_disagrees(correlation):
    rng, runs, alarms = np.random.default_rng(0), 200, 0
    for _ in range(runs):
        series = ScalarDraws(normal_chains(rng, correlation))
        events = [
            Probability(str(p), (series.values < stats.norm.ppf(p)) * 1.0, p, series)
            for p in (0.3, 1e-4, 1e-7)
        ]
        moments = [Mean("mean", series, 0, 1), Spread("sd", series, 1, 3)]
        alarms += judge([*events, *moments], 2000).word == "disagree"
    assert stats.binom.sf(alarms - 1, runs, 0.01) > 1e-4


def test_tiny_values_get_their_true_ess():
    values = normal_chains(np.random.default_rng(0), 0.95)
    assert ScalarDraws(values * 1e-18).mixing.ess == pytest.approx(ScalarDraws(values).mixing.ess)
    assert ScalarDraws(values).mixing.ess < 400


def test_a_difference_in_unconverged_chains_is_not_a_disagreement():
    series = ScalarDraws(normal_chains(np.random.default_rng(0), 0) + np.array([[5], [6]]))
    assert judge([Mean("mean", series, 0, 1)], 2000).word == "inconclusive"


@pytest.mark.parametrize("decimals", [1, 15])
def test_r_hat_and_ess_are_arviz_s(decimals):
    values = np.exp(normal_chains(np.random.default_rng(0), 0.8, 501)).round(decimals)
    rhat, bulk, tail, _ = standard_diagnostics(values)
    mixing = ScalarDraws(values).mixing
    assert (mixing.rhat, mixing.ess) == pytest.approx((rhat, min(bulk, tail)), rel=1e-9)
