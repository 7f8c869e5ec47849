"""The coverage of SMC's 95% intervals, on models whose evidence is exact."""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pymc as pm
from scipy import special, stats

import postodds as po
from benchmarks.measure import Figure
from tests.support.pymc_models import SCHOOLS

_SEEDS = 15
# These runs take ten times as long as the others.
_FEWER_SEEDS = {"regression, 30 parameters": 8, "regression, 50 parameters": 2}
type Rng = np.random.Generator


def normal_evidence(y: np.ndarray, covariance: np.ndarray | float) -> float:
    """Return the log density of unit noise plus a normal effect with this covariance."""
    return stats.multivariate_normal.logpdf(y, None, np.eye(len(y)) + covariance)


def mean_over(prior: stats.rv_continuous, log_likelihood) -> float:
    """Return the log of the likelihood's mean over the prior, by its quantiles."""
    values = prior.ppf((np.arange(4000) + 0.5) / 4000)
    return special.logsumexp([log_likelihood(value) for value in values]) - np.log(len(values))


def regression(columns: int, rng: Rng) -> float:
    x = rng.normal(size=(20 + columns, columns)) + rng.normal(size=(20 + columns, 1))
    y = x @ rng.normal(0, 0.3, columns) + rng.normal(size=len(x))
    pm.Normal("y", x @ pm.Normal("b", 0, 0.3, shape=columns), observed=y)
    return normal_evidence(y, 0.09 * x @ x.T)


def unknown_variance(rng: Rng) -> float:
    x = np.column_stack([np.ones(30), rng.normal(3, 1, (30, 2))])
    y = x @ [2, 1, -1] + rng.normal(0, 0.5, 30)
    sd = pm.InverseGamma("variance", 2, 1) ** 0.5
    pm.Normal("y", x @ pm.Normal("b", 0, 10 * sd, shape=3), sd, observed=y)
    return stats.multivariate_t.logpdf(y, None, (np.eye(30) + 100 * x @ x.T) / 2, 4)


def schools(centred: bool, rng: Rng) -> float:
    y, se = SCHOOLS
    mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
    theta = pm.Normal("theta", mu, tau, shape=8) if centred else mu + tau * pm.Normal("z", shape=8)
    pm.Normal("y", theta, se, observed=y)
    return mean_over(
        stats.halfcauchy(0, 5),
        lambda tau: stats.multivariate_normal.logpdf(y, None, 25 + np.diag(se**2 + tau**2)),
    )


def shares(rng: Rng) -> float:
    counts = [30, 2, 0, 11, 7]
    pm.Multinomial("y", 50, pm.Dirichlet("p", np.full(5, 0.5)), observed=counts)
    return stats.dirichlet_multinomial.logpmf(counts, np.full(5, 0.5), 50)


def cauchy_prior(rng: Rng) -> float:
    y = rng.normal(2, 1, 10)
    pm.Normal("y", pm.Cauchy("mu", 0, 0.7), observed=y)
    return mean_over(stats.cauchy(0, 0.7), lambda mu: stats.norm.logpdf(y, mu).sum())


def two_roots(rng: Rng) -> float:
    y = rng.normal(9, 1, 5)
    pm.Normal("y", (pm.Normal("a", 0, 4) - 2) ** 2, observed=y)
    return mean_over(stats.norm(0, 4), lambda a: stats.norm.logpdf(y, (a - 2) ** 2).sum())


def mixture(components: int, rng: Rng) -> float:
    """The clusters are far apart, so the labellings that respect them hold all the mass."""
    clusters = rng.normal(16 * (np.arange(components) - 1), 1, (6, components)).T
    means = pm.Normal("m", 0, 20, shape=components)
    pm.NormalMixture("y", np.ones(components) / components, means, 1, observed=clusters.ravel())
    one_labelling = sum(normal_evidence(y, 400) for y in clusters)
    return one_labelling - clusters.size * np.log(components) + special.gammaln(components + 1)


MODELS = {
    "regression, 3 parameters": partial(regression, 3),
    "regression, 20 parameters": partial(regression, 20),
    "regression, 50 parameters": partial(regression, 50),
    "unknown variance": unknown_variance,
    "eight schools, non-centred": partial(schools, False),
    "eight schools, centred": partial(schools, True),
    "shares": shares,
    "Cauchy prior": cauchy_prior,
    "two roots": two_roots,
    "two components": partial(mixture, 2),
    "three components": partial(mixture, 3),
    "regression, 30 parameters": partial(regression, 30),
}


def figures() -> Iterator[Figure]:
    warnings.simplefilter("ignore")
    errors = []
    n_runs = 0
    for number, (name, build) in enumerate(MODELS.items()):
        with pm.Model() as model:
            exact = build(np.random.default_rng(number))
        start = time.process_time()
        seeds = range(number * _SEEDS, number * _SEEDS + _FEWER_SEEDS.get(name, _SEEDS))
        n_runs += len(seeds)
        runs = [po.evidence(model, method="smc", seed=seed) for seed in seeds]
        reliable = np.array([(run.log_marginal - exact) / run.se for run in runs if run.reliable])
        errors.extend(np.abs(reliable))
        print(
            f"  {name}: {len(reliable)} of {len(runs)} reliable, {np.sum(abs(reliable) < 1.96)} "
            f"cover; errors {reliable.round(1)}; SE {np.median([run.se for run in runs]):.2g}; "
            f"{(time.process_time() - start) / len(runs):.0f} s each",
            *{run.reason[:80] for run in runs if not run.reliable},
            flush=True,
        )
    detail = f"in {len(errors)} reliable runs of {n_runs}"
    yield Figure("Coverage", np.mean(np.less(errors, 1.96)), detail, at_least=0.91, at_most=0.99)
    yield Figure("Largest error, in standard errors", max(errors), detail, at_most=5)
