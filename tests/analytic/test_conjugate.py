import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats

import postodds as po
from support.shared import real_file, reference_values
from support.sign_cases import regression


def test_jeffreys_and_the_classical_fit_match_statsmodels(pima):
    weights = 1.0 + pima.npreg
    result = po.Regression("glu ~ bmi + age", pima, weights=weights).exact(level=0.9)
    peer = sm.WLS.from_formula("glu ~ bmi + age", pima, weights=weights).fit()
    expected = np.column_stack(
        [peer.params, peer.bse, peer.tvalues, peer.pvalues, peer.conf_int(0.1)]
    )
    np.testing.assert_allclose(result.ols, expected, rtol=1e-9)
    np.testing.assert_allclose(
        result.table[["median", "low", "high"]], expected[:, [0, 4, 5]], rtol=1e-9
    )
    np.testing.assert_allclose(result.table.p_positive, stats.t.cdf(peer.tvalues, 529))
    frame = peer.get_prediction(weights=np.arange(1.0, 533)).summary_frame(0.1)
    for ols in (False, True):
        found = result.predict(pima[:3], weights=[1, 2, 3], ols=ols)
        np.testing.assert_allclose(found, frame.drop(columns="mean_se")[:3], rtol=1e-9)
    assert result.log_marginal is None


def test_zellner_on_the_oxygen_data():
    expected = reference_values("oxygen_hoff_models")
    data = po.read_table(real_file("hoff/oxygen.csv"))
    result = po.Regression("uptake", data, prior="zellner", intercept=False).exact()
    np.testing.assert_allclose(
        result.table["mean"], expected["zellner_full_model"]["mean"], atol=1e-6
    )
    np.testing.assert_allclose(result.table.sd, expected["zellner_full_model"]["sd"], atol=1e-6)
    assert result.log_marginal == pytest.approx(expected["log_marginal"][-1], abs=1e-5)


def test_semi_conjugate_on_the_reference_line():
    expected = reference_values("jags_linear_semi_conjugate")
    prior = po.SemiConjugate(sd=100, residual_prior=(0.002, 1))
    result = po.Regression("y ~ x", po.read_table(real_file(expected["data"])), prior=prior).exact()
    np.testing.assert_allclose(
        result.table[["mean", "sd"]].T, [expected["mean"], expected["sd"]], rtol=1e-8
    )
    assert result.sigma2 == pytest.approx(expected["sigma2_mean"], rel=1e-8)


def by_quadrature(y, x, w, mean, cov_at, v, s):
    """Textbook matrices at each sigma^2, integrated on a fine grid."""
    variances = np.exp(np.arange(-9, 22, 0.02))
    logs, means, covs = [], [], []
    for variance in variances:
        cov = cov_at(variance)
        spread = x @ cov @ x.T + np.diag(variance / w)
        gain, left = np.linalg.solve(spread, x @ cov).T, y - x @ mean
        logs.append(
            -(np.linalg.slogdet(2 * np.pi * spread)[1] + left @ np.linalg.solve(spread, left)) / 2
        )
        means.append(mean + gain @ left)
        covs.append(cov - gain @ x @ cov)
    logs += stats.invgamma.logpdf(variances, v / 2, scale=v * s / 2) + np.log(0.02 * variances)
    return (
        special.logsumexp(logs),
        special.softmax(logs),
        np.array(means),
        np.array(covs),
        variances,
    )


@pytest.mark.filterwarnings("ignore:The prior inflates")
@pytest.mark.parametrize("kind", ["unit", "zellner", "semi", "conflict", "wide"])
def test_each_proper_prior_against_quadrature(kind):
    y, z = regression(12, 2, 1.0)
    z = (
        np.column_stack([z, np.random.default_rng(0).normal(size=(12, 14))])
        if kind == "wide"
        else z
    )
    x, w = np.column_stack([np.ones(12), z]), np.linspace(0.5, 2, 12)
    inverse, p = np.linalg.pinv(x.T @ (w[:, None] * x)), x.shape[1]
    ols = inverse @ x.T @ (w * y)
    cov = (0.02 if kind == "conflict" else 2) * (np.eye(p) + 0.5)
    mean = np.full(p, 4.0 if kind == "conflict" else 0.3)
    prior, settings = {
        "unit": (
            po.UnitInformation(),
            (ols, lambda v: 12 * v * inverse, 1, w @ (y - x @ ols) ** 2 / 9),
        ),
        "zellner": (po.Zellner(5, (3, 2)), (0 * mean, lambda v: 5 * v * inverse, 3, 2)),
    }.get(
        kind, (po.SemiConjugate(mean, cov=cov, residual_prior=(3, 2)), (mean, lambda v: cov, 3, 2))
    )
    result = po.Regression(y, z, prior=prior, weights=w).exact()
    log_marginal, share, means, covs, variances = by_quadrature(y, x, w, *settings)
    sds = np.sqrt(covs.diagonal(axis1=1, axis2=2))

    assert result.log_marginal == pytest.approx(log_marginal, abs=1e-7)
    assert result.sigma2 == pytest.approx(share @ variances, rel=1e-7)
    below = integrate.cumulative_simpson(share, initial=0)
    assert np.interp(result.sigma2_interval, variances, below) == pytest.approx(
        [0.025, 0.975], abs=1e-4
    )
    np.testing.assert_allclose(result.table["mean"], share @ means, rtol=1e-7)
    np.testing.assert_allclose(
        result.table.sd**2, share @ (sds**2 + (means - share @ means) ** 2), rtol=1e-6
    )
    np.testing.assert_allclose(
        share @ stats.norm.cdf(result.table.high.to_numpy(), means, sds), 0.975, atol=1e-7
    )
    np.testing.assert_allclose(
        result.table.p_positive, share @ stats.norm.sf(0, means, sds), atol=1e-7
    )
    new, spread = result.predict(z[0], weights=[1]).iloc[0], np.sqrt(covs @ x[0] @ x[0] + variances)
    assert share @ stats.norm.cdf(new.new_low, means @ x[0], spread) == pytest.approx(
        0.025, abs=1e-7
    )


def test_a_vague_prior_on_badly_scaled_columns_gives_least_squares():
    y, x = regression(50, 3, 1.0)
    x = x * [1e-7, 1, 1e7]
    vague = po.Regression(y, x, prior=po.SemiConjugate(sd=1e14, residual_prior=(1e-9, 1))).exact()
    pd.testing.assert_frame_equal(vague.table, po.Regression(y, x).exact().table, rtol=1e-7, atol=0)


def test_default_priors_follow_the_units():
    y, x = regression(30, 2, 1.0)
    one, other = (
        po.Regression(y * a, x * b, prior="semi-conjugate").exact()
        for a, b in [(1, 1), (1e6, 1e-3)]
    )
    np.testing.assert_allclose(other.table["mean"], one.table["mean"] * [1e6, 1e9, 1e9], rtol=1e-8)
