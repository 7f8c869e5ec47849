"""AR(1) errors against reference values, and against dense covariance matrices."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import postodds as po
from postodds.validation.families.ar1 import ar1_errors
from support.shared import ROOT, reference_values

pytestmark = pytest.mark.filterwarnings("ignore:The estimate of")


@pytest.mark.parametrize("name", ["fund.csv", "gaps.csv"])
@pytest.mark.parametrize("form", ["as given", "shuffled", "without gap rows", "undated"])
def test_the_reference_values(name, form):
    table = po.read_table(ROOT / "tests" / "cases" / "smoothed" / name)
    table = {
        "as given": table,
        "shuffled": table.sample(frac=1, random_state=0),
        "without gap rows": table.dropna(),
        "undated": table.drop(columns="date"),
    }[form]
    result = po.SignTest("fund ~ mkt", table, tau=0.5, pi_null=0.7, errors="ar1").exact()
    found = {"p_null": result.p_null, "mean": result.posterior.mean, "rho_mean": result.rho}
    assert found == pytest.approx(reference_values("ar1", "dependence.json")[name], abs=1e-8)


def gauss_legendre(cuts, order):
    x, w = special.roots_legendre(order)
    pieces = [(a + (b - a) * (1 + x) / 2, w * (b - a) / 2) for a, b in pairwise(np.unique(cuts))]
    return map(np.concatenate, zip(*pieces, strict=True))


def dense_log_joint(z, b, x, y, times, j):
    """log p(y | rho, b), with the other coefficients and log sigma flat."""
    root = np.linalg.cholesky(np.tanh(z) ** np.abs(np.subtract.outer(times, times)))
    white = np.linalg.solve(root, np.column_stack([np.delete(x, j, 1), x[:, j], y]))
    r = np.linalg.qr(white, "r")
    half, rss = (len(y) - x.shape[1] + 1) / 2, (r[-2, -1] - b * r[-2, -2]) ** 2 + r[-1, -1] ** 2
    log_dets = np.log(np.diag(root)).sum() + np.log(np.abs(np.diag(r)[:-2])).sum()
    return special.gammaln(half) - half * np.log(np.pi * rss) - np.log(2) - log_dets


def by_dense_matrices(x, y, times, j, threshold, tau, weights):
    z, dz = gauss_legendre(np.append(np.arange(-10, 10.1, 0.5), np.arange(-3, 3, 0.25)), 8)
    reach = tau * np.append(np.arange(0, 15, 0.1), np.geomspace(1e-3, 1, 30))
    b, db = gauss_legendre(np.append(-reach, reach), 12)
    prior = 2 * stats.norm.pdf(b, 0, tau) * db * np.where(b < 0, weights[0], weights[2])
    b, prior = np.append(b, 0), np.append(prior, weights[1])
    logs = np.array([dense_log_joint(each, threshold + b, x, y, times, j) for each in z])
    mass = np.exp(logs - logs.max()) * np.outer(dz / np.cosh(z) ** 2 / 2, prior)
    log_marginal = logs.max() + np.log(mass.sum())
    of_b, of_rho = mass.sum(axis=0) / mass.sum(), mass.sum(axis=1) / mass.sum()
    plain = special.logsumexp(dense_log_joint(0, threshold + b, x, y, times, j), b=prior)
    return {
        "log_p_null": np.log(of_b[b <= 0].sum()),
        "p_zero": of_b[-1],
        "mean": threshold + of_b @ b,
        "sd": np.sqrt(of_b @ (b - of_b @ b) ** 2),
        "rho": of_rho @ np.tanh(z),
        "rho_sd": np.sqrt(of_rho @ (np.tanh(z) - of_rho @ np.tanh(z)) ** 2),
        "log_bf_ar1": log_marginal - plain,
    }, of_rho[z < 0.5].sum()


# Rows, rho, the share of periods seen, alpha, tau, the term tested, and the threshold.
CASES = {
    "near 1": (80, 0.995, 1, 1, 2, 0, 0),
    "near 1, a slope": (60, 0.98, 0.8, 1, 0.5, 1, 0.4),
    "near -1": (70, -0.97, 0.7, 0.1, 0.3, 0, 0),
    "negative": (50, -0.5, 0.5, 0.3, 1, 0, 0.1),
    "five rows": (5, 0.3, 1, 1, 3, 0, 0),
    "a narrow prior": (60, 0.2, 1, 6, 0.5, 0, 0),
    "a tiny probability": (100, 0.1, 0.9, 2, 3, 0, 0),
    "even steps but one": (60, 0.8, None, 0.5, 1, 0, 0),
}


def case_of(name):
    n, rho, seen, alpha, tau, j, threshold = CASES[name]
    rng = np.random.default_rng(n)
    times = np.cumsum(rng.geometric(seen, n) if seen else [*[2] * (n - 1), 1])
    x = np.column_stack([np.ones(n), 1 + rng.normal(size=n), times / 10])
    y = x @ [alpha, 0.5, 0.1] + ar1_errors(rng, rho, times)
    table = pd.DataFrame({"t": times, "y": y, "x1": x[:, 1], "x2": x[:, 2]})
    options = {"tau": tau, "pi_null": 0.7, "pi_zero": 0.2, "threshold": threshold, "date": "t"}
    test = po.SignTest("y ~ x1 + x2", table, term=["Intercept", "x1"][j], errors="ar1", **options)
    return test, (x, y, times, j, threshold, tau, (0.5, 0.2, 0.3))


@pytest.mark.filterwarnings("ignore:The rows are typically 2 periods apart")
@pytest.mark.parametrize("name", CASES)
def test_other_data_against_dense_matrices(name):
    test, arrays = case_of(name)
    result, (expected, rho_cdf) = test.exact(), by_dense_matrices(*arrays)
    found = {key: result.to_dict()[key] for key in expected}
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert result.rho_posterior.cdf(np.tanh(0.5)) == pytest.approx(rho_cdf, abs=1e-6)


@pytest.mark.parametrize("name", ["near 1", "negative"])
def test_the_densities_and_quantiles_go_with_the_cdfs(name):
    result = case_of(name)[0].exact()
    for posterior in (result.posterior, result.rho_posterior):
        x, step = posterior.quantile([0.01, 0.99]), 1e-4 * posterior.sd
        assert posterior.cdf(x) == pytest.approx([0.01, 0.99], abs=1e-8)
        slope = (posterior.cdf(x + step) - posterior.cdf(x - step)) / (2 * step)
        assert posterior.pdf(x) == pytest.approx(slope, rel=1e-3)


def test_the_grid_of_priors_gives_what_each_prior_does():
    test, (x, y, times, *_) = case_of("a narrow prior")
    table = test.exact().sensitivity([0.05, 50], [0.4]).table
    for tau, p_null in zip(table.tau, table.p_null, strict=True):
        weights = (0.4 * 5 / 7, 0.4 * 2 / 7, 0.6)
        expected = by_dense_matrices(x, y, times, 0, 0, tau, weights)[0]["log_p_null"]
        assert np.log(p_null) == pytest.approx(expected, abs=1e-6)


def test_a_long_series_has_the_textbook_large_sample_posterior():
    n, rng = 200_000, np.random.default_rng(0)
    y = ar1_errors(rng, 0.9, np.arange(n))
    result = po.SignTest(y, tau=100, errors="ar1").exact()
    rho, intercept = np.polyfit(y[:-1], y[1:], 1)
    sigma = np.std(y[1:] - rho * y[:-1] - intercept)
    assert result.rho == pytest.approx(rho, abs=3e-5)
    assert result.rho_posterior.sd == pytest.approx(np.sqrt((1 - rho**2) / n), rel=1e-3)
    assert result.posterior.sd == pytest.approx(sigma / (1 - rho) / np.sqrt(n), rel=1e-3)


@pytest.mark.parametrize(("unit", "level"), [(1e-60, 0), (1e60, 0), (1, 1e8)])
def test_units_and_levels_change_nothing(unit, level):
    x, y = case_of("near 1")[1][:2]

    def answer(unit, level):
        options = {"tau": unit, "threshold": level, "errors": "ar1"}
        result = po.SignTest(y * unit + level, x[:, 1:] / unit, **options).exact()
        return result.p_null, result.rho, result.log_bf_ar1

    assert answer(unit, level) == pytest.approx(answer(1, 0), rel=1e-6)


@pytest.mark.filterwarnings("ignore:The response .* is binary")
def test_residuals_that_alternate_exactly_are_refused():
    with pytest.raises(po.InputError, match="alternate exactly"):
        po.SignTest([1.0, 2.0] * 10, tau=1, errors="ar1").exact()
