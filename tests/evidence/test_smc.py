"""The evidence by sequential Monte Carlo, against quadrature and closed forms."""

import io
import json

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import postodds as po
from postodds.validation.evidence.proposals import fit_mixture
from postodds.validation.evidence.tempering import SmcRun, pooled, why_degenerate
from support.evidence import assert_matches, unreliable

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
Y = np.array([0.3, -0.8, 1.1, 0.4, -0.2])


def by_quadrature(log_density):
    grid = np.linspace(-100, 100, 200_001)
    return special.logsumexp(log_density(grid)) + np.log(0.001)


def marginal(y, covariance):
    return stats.multivariate_normal.logpdf(y, None, np.eye(len(y)) + covariance)


def two_roots():
    y = 9 + Y / 2
    pm.Normal("y", (pm.Normal("a", 0, 4) - 2) ** 2, 0.5, observed=y)
    return by_quadrature(
        lambda a: (
            stats.norm.logpdf(a, 0, 4) + stats.norm.logpdf(y, (a[:, None] - 2) ** 2, 0.5).sum(1)
        )
    )


def far_cluster():
    y = np.r_[Y / 3, 25 + Y / 3, 25.1]
    pm.Cauchy("y", pm.Normal("m", 0, 30), 0.3, observed=y)
    return by_quadrature(
        lambda m: stats.norm.logpdf(m, 0, 30) + stats.cauchy.logpdf(y, m[:, None], 0.3).sum(1)
    )


def unordered_mixture(**options):
    """An initval would give all of PyMC's own first particles the same value."""
    means = pm.Normal("m", 0, 10, shape=2, initval=[-8, 8], **options)
    pm.NormalMixture("y", [0.5, 0.5], means, 1, observed=np.r_[Y - 8, Y + 8])
    return marginal(Y - 8, 100) + marginal(Y + 8, 100) + 10 * np.log(0.5) + np.log(2)


def ordered_mixture():
    return unordered_mixture(transform=pm.distributions.transforms.ordered)


def car_prior():
    """PyMC's draws of a CAR don't follow its density."""
    ring = np.roll(np.eye(5), 1, axis=1) + np.roll(np.eye(5), -1, axis=1)
    pm.Normal("y", pm.CAR("phi", mu=np.zeros(5), W=ring, alpha=0.9, tau=0.3), observed=Y)
    return marginal(Y, np.linalg.inv(0.3 * (2 * np.eye(5) - 0.9 * ring)))


def with_an_indicator():
    pm.Normal("y", pm.Bernoulli("z", 0.3) * pm.Normal("mu"), observed=Y + 0.5)
    return special.logsumexp([marginal(Y + 0.5, 0), marginal(Y + 0.5, 1)], b=[0.7, 0.3])


def with_a_wall():
    pm.Uniform("y", 0, pm.Pareto("top", 2, 1), observed=[1.5, 2.0])
    return np.log(2 / 4) - 4 * np.log(2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The prior of 'm' is up to")
@pytest.mark.parametrize(
    "build",
    [
        *(two_roots, far_cluster, unordered_mixture, ordered_mixture),
        *(car_prior, with_an_indicator, with_a_wall),
    ],
)
def test_against_the_exact_evidence(build):
    with pm.Model() as model:
        exact = build()
    found = po.evidence(model, method="smc", seed=1, n_draws=800)
    assert found.method == "sequential Monte Carlo"
    assert_matches(found, exact, 0.1)


@pytest.mark.slow
def test_a_comparison_by_smc_repeats_and_shows_itself(tmp_path):
    with pm.Model() as null:
        pm.Normal("y", observed=Y)
    with pm.Model() as effect:
        pm.Normal("y", pm.Normal("mu"), observed=Y)
    options = {"method": "smc", "n_draws": 400, "loo": True, "seed": 1}
    both = po.compare({"null": null, "effect": effect}, **options)
    found = both.evidences["effect"]
    assert_matches(found, marginal(Y, 1), 0.05)
    left_out = stats.norm.logpdf(Y, (Y.sum() - Y) / 5, 1.2**0.5).sum()
    assert both.table.elpd_loo["effect"] == pytest.approx(left_out, abs=0.1)
    with pytest.warns(po.InputWarning, match="draws has no use"):
        again = po.evidence(effect, {"mu": np.zeros((4, 100))}, method="smc", seed=2)
    assert again.reliable
    assert po.evidence(effect, method="smc", seed=2, n_draws=400).to_dict() == found.to_dict()
    assert json.loads(json.dumps(both.to_dict()))["models"][1]["method"] == found.method
    found.plot().savefig(io.BytesIO())
    assert "independent runs" in found.report(tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_a_prior_that_is_too_wide_to_temper_is_not_reliable():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, 1e6, shape=5), 0.01, observed=Y)
    assert "Narrow the prior" in unreliable(model, method="smc", seed=1, n_draws=300).reason


def test_an_improper_prior_cannot_be_tempered_from():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mu"), observed=Y)
    with pytest.raises(po.InputError, match="that of 'mu' is improper"):
        po.evidence(model, method="smc")


def runs_of(logs, acceptance=0.5, unmoved=1.0):
    return [SmcRun(log, np.empty((0, 1)), acceptance, 1000.0, unmoved) for log in logs]


def test_the_interval_of_the_pooled_runs_covers_the_truth():
    """Each run is unbiased for an evidence of 1, so the mean of their logs is too low."""
    logs = np.random.default_rng(0).normal(-(0.3**2) / 2, 0.3, (2000, 10))
    estimates, errors = np.transpose([pooled(runs_of(row)) for row in logs])
    assert np.exp(estimates).mean() == pytest.approx(1, abs=0.01)
    assert np.mean(np.abs(estimates) < 1.96 * errors) == pytest.approx(0.95, abs=0.02)


def test_what_makes_the_runs_unreliable():
    steps = np.linspace(-1, 1, 10)
    assert why_degenerate(runs_of(0.1 * steps)) is None
    assert "disagree" in why_degenerate(runs_of(2 * steps))
    assert "hardly moved" in why_degenerate(runs_of(0.1 * steps, acceptance=0.001))
    assert "too seldom" in why_degenerate(runs_of(0.1 * steps, unmoved=9))


def test_the_proposal_finds_narrow_modes_and_draws_from_its_own_density():
    rng = np.random.default_rng(0)
    particles = rng.normal(rng.choice([-5, 1, 40], (1500, 1), p=[0.2, 0.3, 0.5]), 0.01)
    mixture = fit_mixture(particles, rng)
    grid = np.linspace(-6, 41, 200_001)
    cdf = integrate.cumulative_trapezoid(np.exp(mixture.logpdf(grid[:, None])), grid, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    draws = mixture.rvs(5000, rng)[:, 0]
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-4
    assert np.mean(np.abs(draws[:, None] - [-5, 1, 40]).min(axis=1) < 0.05) > 0.9
