"""The other parameters' marginals against a grid over the tested coefficient."""

import numpy as np
import pytest
from scipy import special, stats

import postodds as po
from postodds.analytic.sign.joint import SignJoint, _by_owens_t, _expected_ndtr
from support.sign_cases import regression


@pytest.mark.parametrize(("n", "pi_zero"), [(9, 0.0), (40, 0.3)])
def test_slope_and_sigma(n, pi_zero):
    y, x = regression(n, 2, 1.5)
    joint = SignJoint(po.SignTest(y, x, tau=2, pi_null=0.6, pi_zero=pi_zero)._posed.exact())

    # Given the intercept b, the rest is a regression of y - b under Jeffreys's prior.
    nodes, widths = special.roots_legendre(200)
    b = np.concatenate([-10 * (nodes + 1), [0], 10 * (nodes + 1)])
    half = 10 * widths * stats.halfnorm.pdf(10 * (nodes + 1), scale=2)
    slopes, rss = np.linalg.lstsq(x, y[:, None] - b)[:2]
    dof = n - 2
    weight = np.concatenate([(0.6 - pi_zero) * half, [pi_zero], 0.4 * half]) * rss ** (-dof / 2)
    weight /= weight.sum()
    slope = stats.t(dof, slopes[0], np.sqrt(rss / dof * np.linalg.inv(x.T @ x)[0, 0]))
    variance = stats.invgamma(dof / 2, scale=rss / 2)

    exact = joint.coefficient(1)
    assert exact.mean == pytest.approx(weight @ slope.mean(), rel=1e-8)
    assert exact.sd**2 + exact.mean**2 == pytest.approx(weight @ slope.moment(2), rel=1e-8)
    for point, level in exact.cdf_points((0.1, 0.9)):
        assert weight @ slope.cdf(point) == pytest.approx(level, abs=1e-7)
    sigma = joint.sigma()
    assert sigma.sd**2 + sigma.mean**2 == pytest.approx(weight @ variance.mean(), rel=1e-8)
    for point, level in sigma.cdf_points((0.1, 0.9)):
        assert weight @ variance.cdf(point**2) == pytest.approx(level, abs=1e-7)


def test_owens_t_and_quadrature_give_one_answer():
    level, slope = np.random.default_rng(0).normal(size=(2, 300)) * np.geomspace(0.01, 1e4, 300)
    z = np.append(np.random.default_rng(1).uniform(-4.5, 9, 299), 0)
    np.testing.assert_allclose(
        _by_owens_t(level, slope, z), _expected_ndtr(level, slope, z), atol=1e-8
    )
