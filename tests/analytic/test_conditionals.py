"""The conditional laws and the points of a CDF, against plain formulas and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import postodds as po
from postodds.analytic.numerics.t_mixture import TMixtures, VarianceMixture
from postodds.analytic.selection.conditionals import selection_conditionals
from postodds.analytic.selection.model_average import ModelAverage
from postodds.analytic.selection.neighbours import Neighbours
from postodds.analytic.selection.projection import project
from postodds.analytic.shrinkage.conditionals import ShrinkageConditionals
from postodds.analytic.shrinkage.projection import ShrinkageProjection
from postodds.validation.verdict.batteries.margins import LEVELS

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(2 + RNG.normal(size=(30, 4)) * [1, 10, 0.1, 1], columns=list("abcy"))
DATA["w"], DATA["k"] = RNG.lognormal(size=30), list("pqr") * 10


def test_the_points_of_a_large_mixture():
    weights = RNG.dirichlet(np.ones(5000))
    loc = RNG.normal(6 * RNG.integers(2, size=(1, 5000)))
    scale = RNG.lognormal(0, 0.5, (1, 5000)) * (np.arange(5000) >= 1000)
    mixture = TMixtures(weights, loc * (scale > 0), scale, 4.0)
    x, p = np.transpose(mixture.marginal(0).cdf_points(LEVELS))
    np.testing.assert_allclose(p, [mixture.cdf(each)[0] for each in x], atol=1e-4)
    spike = weights[:1000].sum()
    np.testing.assert_allclose((p - spike * (x >= 0)) / (1 - spike), LEVELS, atol=3e-4)
    variances = VarianceMixture(weights, np.exp(RNG.normal(size=5000)), 12)
    x, p = np.transpose(variances.sd_marginal().cdf_points(LEVELS))
    np.testing.assert_allclose(p, [variances.cdf(each**2) for each in x], atol=1e-5)


@pytest.mark.parametrize("prior", ["ridge", "spike-slab"])
def test_the_normal_law_of_shrunken_coefficients(prior):
    problem = po.Regression(
        "y ~ a + b + c", DATA, prior=prior, keep="b", weights="w"
    )._posed.problem
    held = np.array([True, True, True, prior == "ridge"])
    beta, sigma, sigma_b = RNG.normal(size=4) * held, 1.3, 0.4
    values = {"beta": beta[:, None], "included": held[[1, 3], None] * 1.0}
    values |= {"sigma": np.array([sigma]), "sigma_b": np.array([sigma_b])}
    normal = ShrinkageConditionals(ShrinkageProjection(problem)).joint(values, RNG).normal

    x = problem.design.x[:, held]
    precision = (x.T * DATA.w.values) @ x / sigma**2 + np.diag(
        [0, 1, 0, 1][: held.sum()]
    ) / sigma_b**2
    covariance = np.linalg.inv(precision)
    mean, sd = covariance @ x.T @ (DATA.w * DATA.y) / sigma**2, np.sqrt(covariance.diagonal())
    np.testing.assert_allclose([normal.mean[held, 0], normal.sd[held, 0]], [mean, sd])
    gap = beta[held] - mean
    assert np.nansum(normal.scores**2) == pytest.approx(gap @ precision @ gap)
    pairs = np.array([[0, 1], [0, 2], [1, 2]])
    found = np.ravel(list(normal.correlations(pairs, slice(None))))
    np.testing.assert_allclose(found, (covariance / np.outer(sd, sd))[*pairs.T])


@pytest.mark.parametrize("prior", ["g", "hoff"])
def test_a_term_s_odds_are_those_of_two_whole_models(prior):
    options = {"prior": prior, "pi_prior": (1, 2), "max_size": 4, "keep": "c"}
    problem = po.Selection("y ~ a * k + b + c + a:b", DATA, **options)._posed.problem
    data, terms = project(problem), len(problem.space.free)
    models = (np.arange(2**terms)[:, None] >> np.arange(terms)) % 2 == 1
    logs = ModelAverage(data, models, np.full(len(models), 2.0**-terms)).log_marginals()
    logs += [problem.space.log_weight(model) for model in models]
    for k in np.flatnonzero(np.isfinite(logs)):
        expected = [logs[k | 1 << t] - logs[k & ~(1 << t)] for t in range(terms)]
        np.testing.assert_allclose(Neighbours(data).log_odds(models[k], problem.g), expected)


@pytest.mark.parametrize("prior", ["hyper-g", "zellner-siow"])
@pytest.mark.parametrize("size", [0, 1, 3])
@pytest.mark.parametrize("strength", [0.01, 1, 100])
def test_the_pivot_of_g(prior, size, strength):
    problem = po.Selection("y ~ a + b + c", DATA, prior=prior)._posed.problem
    included, x = np.arange(3) < size, DATA[list("abc")] - DATA[list("abc")].mean()
    slopes = strength * included / x.std().to_numpy()
    square, g = np.sum((x @ slopes) ** 2), np.geomspace(1e-3, 1e7, 21)

    def density(u):
        own = -1.5 * np.log1p(np.exp(u)) if prior == "hyper-g" else -1.5 * u - 15 * np.exp(-u)
        return own + u - size / 2 * u - square / 2 * np.exp(-u)

    grid = np.linspace(-25, 50, 75_001)
    cdf = integrate.cumulative_trapezoid(special.softmax(density(grid)), initial=0)
    draws = {"beta": np.append(0, slopes), "included": included * 1.0, "sigma": np.array(1.0)}
    values = {name: np.multiply.outer(each, np.ones(len(g))) for name, each in draws.items()}
    with np.errstate(all="ignore"):
        pivot = selection_conditionals(project(problem), values | {"g": g}, RNG).pivots[-1]
    np.testing.assert_allclose(pivot.values, np.interp(np.log(g), grid, cdf), atol=2e-4)


@pytest.mark.parametrize("dof", [2, 2.5, 7, 500, np.inf])
def test_the_quantiles_of_a_large_mixture(dof):
    weights, scale = RNG.dirichlet(np.ones(2000)), RNG.lognormal(0, 1, (3, 2000))
    mixture = TMixtures(weights, RNG.normal(size=(3, 2000)), scale, dof)
    for level in (1e-4, 0.025, 0.5, 0.975):
        np.testing.assert_allclose(mixture.cdf(mixture.quantile(level)), level, atol=1e-10)
