"""The search for missed modes, on plain densities and through `evidence`."""

import re

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import postodds as po
from postodds.validation.evidence.modes import search_modes
from support.evidence import assert_matches, unreliable

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
Y = np.array([0.3, -0.8, 1.1, 0.4, -0.2])


def two_normals(share, far, sd):
    def log_density(points):
        near = stats.norm.logpdf(points).sum(axis=-1) + np.log(1 - share)
        return np.logaddexp(near, stats.norm.logpdf(points, far, sd).sum(axis=-1) + np.log(share))

    return log_density


@pytest.mark.parametrize(("share", "size", "sd"), [(0.3, 1, 0.3), (0.03, 3, 2), (0.99, 12, 1)])
def test_the_missed_share_of_a_normal_mode(share, size, sd):
    rng = np.random.default_rng(0)
    theta, starts = rng.normal(size=(4, 500, size)), rng.normal(20, 10, (8, size))
    modes = search_modes(two_normals(share, 25, sd), theta, starts, np.log(1 - share))
    assert modes.missed_share == pytest.approx(share, rel=0.1)
    np.testing.assert_allclose(modes.missed[0].point, 25, atol=0.1)


@pytest.mark.parametrize("size", [2, 12])
def test_a_needle_is_not_taken_for_a_funnel(size):
    """The needle is far higher than the draws, and a thousand times as narrow in one direction."""
    sds = np.geomspace(0.001, 1, size)
    rng = np.random.default_rng(0)
    theta = rng.normal(size=(4, 500, size))
    for start in 9 + sds * rng.normal(size=(10, size)):
        modes = search_modes(two_normals(0.9, 9, sds), theta, start[None], np.log(0.1))
        assert modes.missed_share == pytest.approx(0.9, abs=0.05)


def test_a_minor_mode_that_the_draws_visit_is_not_missed():
    rng = np.random.default_rng(0)
    theta = rng.normal(size=(4, 500, 2))
    # No climb from the draws starts at these.
    theta[:, :15] = rng.normal(6, 1, (4, 15, 2))
    modes = search_modes(two_normals(0.03, 6, 1), theta, rng.normal(0, 10, (20, 2)), 0.0)
    assert (len(modes.visited), modes.missed) == (2, [])


def test_a_ring_is_one_mode():
    rng = np.random.default_rng(0)
    angles, radii = rng.uniform(0, 2 * np.pi, (4, 500)), rng.normal(10, 0.3, (4, 500))
    theta = np.dstack([radii * np.cos(angles), radii * np.sin(angles)])

    def log_density(points):
        return stats.norm.logpdf(np.linalg.norm(points, axis=-1), 10, 0.3)

    starts = rng.normal(0, 10, (32, 2))
    assert search_modes(log_density, theta, starts, np.log(20 * np.pi)).missed_share == 0


def roots(prior_mean=0.0):
    """Return a model, draws of each of its two modes, and the log mass of each."""
    y = 9 + Y / 2
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a", prior_mean, 2) ** 2, 0.5, observed=y)
    draws, log_masses = [], []
    for grid in (np.linspace(2, 4, 200_001), np.linspace(-4, -2, 200_001)):
        logs = stats.norm.logpdf(y, grid[:, None] ** 2, 0.5).sum(axis=1)
        logs += stats.norm.logpdf(grid, prior_mean, 2)
        uniforms = np.random.default_rng(len(draws)).random((4, 1000))
        draws.append(np.interp(uniforms, special.softmax(logs).cumsum(), grid))
        log_masses.append(special.logsumexp(logs) + np.log(1e-5))
    return model, draws, np.array(log_masses)


@pytest.mark.slow
def test_the_reason_names_the_parameter_the_share_and_the_remedies():
    model, draws, log_masses = roots(0.5)
    reason = unreliable(model, {"a": draws[0]}, seed=1).reason
    assert f"about {special.softmax(log_masses)[1]:.0%} of its mass" in reason
    assert "a is -3.01, against 3.01 in the draws" in reason
    assert "order the components" in reason
    assert 'method="smc"' in reason


@pytest.mark.slow
def test_chains_in_different_modes_are_told_so():
    model, draws, _ = roots()
    mixed = np.vstack([draws[0][:3], draws[1][:1]])
    assert "The chains are in different modes" in unreliable(model, {"a": mixed}, seed=1).reason


@pytest.mark.slow
def test_a_mode_too_small_to_object_to_is_added():
    model, draws, log_masses = roots(3.3)
    assert 0.005 < special.softmax(log_masses)[1] < 0.01
    assert_matches(po.evidence(model, {"a": draws[0]}, seed=1), special.logsumexp(log_masses))


@pytest.mark.slow
def test_the_other_labellings_of_a_mixture_are_found_under_a_vague_prior():
    centres = np.array([-8, 0, 8])
    with pm.Model() as model:
        means = pm.Normal("m", 0, 50, shape=3)
        pm.NormalMixture("y", np.ones(3) / 3, means, 1, observed=(centres[:, None] + Y).ravel())
    draws = np.random.default_rng(0).normal(centres + Y.mean(), 5**-0.5, (4, 1000, 3))
    assert "of the posterior, with about" in unreliable(model, {"m": draws}, seed=1).reason


def rare_component():
    return pm.NormalMixture("m", [1 - 1e-6, 1e-6], [0, 30], [1, 0.01])


def rare_state():
    is_far = pm.Bernoulli("is_far", 1e-6)
    return pm.Normal("m", 30 * is_far, pm.math.switch(is_far, 0.01, 1))


@pytest.mark.slow
@pytest.mark.parametrize("prior", [rare_component, rare_state])
def test_a_narrow_mode_in_a_rare_branch_of_the_prior_is_found(prior):
    y = np.array([29.9, 30.2])
    with pm.Model() as model:
        pm.Cauchy("y", prior(), 1, observed=y)
    grid = np.linspace(-6, 6, 12_001)
    near = stats.norm.pdf(grid) * stats.cauchy.pdf(y, grid[:, None]).prod(axis=1)
    far = 1e-6 * stats.cauchy.pdf(y, 30).prod()
    share = far / (far + 1e-3 * near.sum())
    values = np.interp(np.random.default_rng(0).random((4, 1000)), near.cumsum() / near.sum(), grid)
    reason = unreliable(model, {"m": values, "is_far": np.zeros((4, 1000))}, seed=1).reason
    assert "m is 30," in reason
    assert int(re.search(r"about (\d+)%", reason)[1]) == pytest.approx(100 * share, abs=3)


@pytest.mark.slow
def test_a_narrow_mode_in_the_tail_of_the_prior_is_found():
    times = np.arange(80)
    y = np.sin(0.1 * times) + 1.3 * np.sin(2 * times)
    with pm.Model() as model:
        pm.Normal("y", pm.math.sin(pm.LogNormal("w", np.log(0.1), 0.7) * times), 0.8, observed=y)
    grid = np.linspace(0.08, 0.12, 4001)
    logs = stats.norm.logpdf(y, np.sin(grid[:, None] * times), 0.8).sum(axis=1)
    logs += stats.lognorm.logpdf(grid, 0.7, scale=0.1)
    uniforms = np.random.default_rng(0).random((4, 1000))
    draws = np.interp(uniforms, special.softmax(logs).cumsum(), grid)
    assert "w is 2, against 0.1" in unreliable(model, {"w": draws}, seed=1).reason
