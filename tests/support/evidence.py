"""Assertions on an estimated evidence, and a normal model whose evidence is exact."""

import numpy as np
import pytest

import postodds as po


def assert_matches(found, exact, most_se=0.02, slack=0.0):
    assert found.reliable, found
    assert abs(found.log_marginal - exact) <= 4 * found.se + slack, (found, exact)
    assert found.se <= most_se


def unreliable(*arguments, **options):
    """Return an evidence that must be unreliable, and warn of it."""
    with pytest.warns(po.InputWarning) as issued:
        found = po.evidence(*arguments, **options)
    assert not found.reliable, found
    assert any("not reliable" in str(each.message) for each in issued)
    return found


def normal_posterior(y, x, prior_covariance):
    """Return exact draws of b, and the log evidence, for y ~ N(x b, I) and a normal prior on b."""
    covariance = np.linalg.inv(x.T @ x + np.linalg.inv(prior_covariance))
    draws = np.random.default_rng(1).multivariate_normal(
        covariance @ x.T @ y, covariance, (4, 1000)
    )
    marginal = np.eye(len(y)) + x @ prior_covariance @ x.T
    exact = -(y @ np.linalg.solve(marginal, y) + np.linalg.slogdet(2 * np.pi * marginal)[1]) / 2
    return draws, exact
