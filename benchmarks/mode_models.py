"""Models with one mode, and models with several of which a chain from `initval` sees only one."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from tests.support.pymc_models import SCHOOLS

ORDERED = pm.distributions.transforms.ordered
type Rng = np.random.Generator


def groups(size: int, rows: int, centred: bool, scale: str, rng: Rng) -> None:
    """Normal group effects, each seen in several rows."""
    group = np.arange(size * rows) % size
    y = 1 + rng.normal(0, 1.5, size)[group] + rng.normal(size=len(group))
    priors = {
        "half-normal": lambda: pm.HalfNormal("tau", 2),
        "half-Cauchy": lambda: pm.HalfCauchy("tau", 1),
        "inverse gamma": lambda: pm.InverseGamma("variance", 0.5, 0.005) ** 0.5,
        "log-normal": lambda: pm.LogNormal("tau", 0, 1),
    }
    mu, tau = pm.Normal("mu", 0, 5), priors[scale]()
    if centred:
        theta = pm.Normal("theta", mu, tau, shape=size)
    else:
        theta = mu + tau * pm.Normal("z", shape=size)
    pm.Normal("y", theta[group], pm.HalfNormal("sigma", 2) if rows > 1 else 1, observed=y)


def schools(centred: bool, rng: Rng) -> None:
    mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
    theta = pm.Normal("theta", mu, tau, shape=8) if centred else mu + tau * pm.Normal("z", shape=8)
    pm.Normal("y", theta, SCHOOLS[1], observed=SCHOOLS[0])


def regression(columns: int, prior: str, family: str, rng: Rng) -> None:
    x = 0.6 * rng.normal(size=(60 + 3 * columns, 1)) + rng.normal(size=(60 + 3 * columns, columns))
    mean = x @ rng.normal(0, columns**-0.5, columns)
    priors = {
        "normal": lambda: pm.Normal("b", 0, 2, shape=columns),
        "vague": lambda: pm.Normal("b", 0, 100, shape=columns),
        "flat": lambda: pm.Flat("b", shape=columns),
        "Cauchy": lambda: pm.Cauchy("b", 0, 2.5, shape=columns),
        "Laplace": lambda: pm.Laplace("b", 0, 0.3, shape=columns),
        "positive": lambda: pm.HalfNormal("b", 1, shape=columns),
        "simplex": lambda: pm.Dirichlet("b", np.ones(columns)),
        "zero-sum": lambda: pm.ZeroSumNormal("b", 1, shape=columns),
    }
    eta = pm.Normal("a", 0, 3) + x @ priors[prior]()
    noisy = mean + rng.standard_t(4, len(x))
    counts = rng.poisson(np.exp(mean / 2) * rng.gamma(3, 1 / 3, len(x)))
    if family == "normal":
        pm.Normal("y", eta, pm.HalfCauchy("sigma", 2), observed=noisy)
    elif family == "t":
        nu, sigma = pm.Gamma("nu", 2, 0.1), pm.HalfNormal("sigma", 2)
        pm.StudentT("y", nu=nu, mu=eta, sigma=sigma, observed=noisy)
    elif family == "median":
        pm.Laplace("y", eta, pm.HalfNormal("scale", 2), observed=noisy)
    elif family == "logistic":
        pm.Bernoulli("y", logit_p=eta, observed=noisy > 0)
    elif family == "Poisson":
        pm.Poisson("y", pt.exp(eta), observed=counts)
    else:
        pm.NegativeBinomial("y", mu=pt.exp(eta), alpha=pm.Gamma("k", 2, 0.5), observed=counts)


def cauchy_location(rng: Rng) -> None:
    y = rng.standard_cauchy(15)
    pm.Cauchy("y", pm.Cauchy("m", 0, 10), pm.HalfCauchy("s", 2), observed=y)


def beta_binomial(rng: Rng) -> None:
    mean, size = pm.Uniform("mean"), pm.Pareto("size", 1.5, 1)
    p = pm.Beta("p", mean * size, (1 - mean) * size, shape=18)
    pm.Binomial("y", 45, p, observed=rng.binomial(45, rng.beta(3, 6, 18)))


def ordinal(rng: Rng) -> None:
    x = rng.normal(size=150)
    y = np.digitize(x + rng.logistic(size=150), [-1, 0.5, 2])
    cuts = pm.Normal("cuts", 0, 3, shape=3, transform=ORDERED, initval=[-1, 0, 1])
    pm.OrderedLogistic("y", pm.Normal("b") * x, cuts, observed=y, compute_p=False)


def ordered_mixture(rng: Rng) -> None:
    y = rng.choice([-4, 0, 4], 120) + rng.normal(size=120)
    means = pm.Normal("m", 0, 5, shape=3, transform=ORDERED, initval=[-4, 0, 4])
    pm.NormalMixture("y", pm.Dirichlet("w", [3, 3, 3]), means, pm.HalfNormal("s", 2), observed=y)


def covariance(rng: Rng) -> None:
    y = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 2]], 30)
    root, _, _ = pm.LKJCholeskyCov("root", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
    pm.MvNormal("y", pm.Normal("mu", shape=2), chol=root, observed=y)


def random_walk(rng: Rng) -> None:
    y = rng.normal(size=60).cumsum() + rng.normal(0, 0.5, 60)
    start = pm.Normal.dist(0, 3)
    level = pm.GaussianRandomWalk("level", 0, pm.HalfNormal("s", 1), init_dist=start, steps=59)
    pm.Normal("y", level, 0.5, observed=y)


def angle(rng: Rng) -> None:
    y = rng.vonmises(3, 2, 20)
    pm.VonMises("y", pm.VonMises("mu", 2, 0.3), pm.Gamma("kappa", 2, 1), observed=y)


def ridge_of_a_product(rng: Rng) -> None:
    """Only the product is identified, so the mass lies along a curve."""
    product = pm.Uniform("p") * pm.Uniform("q")
    pm.Binomial("y", 200, product, observed=rng.binomial(200, 0.3))


def banana(rng: Rng) -> None:
    mean = pm.Normal("a") + pm.Normal("b") ** 2
    pm.Normal("y", mean, 2, observed=rng.normal(0.2, 2, 30))


def growth_curve(rng: Rng) -> None:
    time = np.linspace(0, 10, 25)
    y = 5 * (1 - np.exp(-0.4 * time)) + rng.normal(0, 0.3, 25)
    curve = pm.LogNormal("top", 1, 1) * (1 - pt.exp(-pm.LogNormal("rate", -1, 1) * time))
    pm.Normal("y", curve, pm.HalfNormal("sigma"), observed=y)


def censored(rng: Rng) -> None:
    lifetimes = pm.Weibull.dist(pm.Gamma("shape", 2, 1), pm.LogNormal("scale", 0, 2))
    pm.Censored("y", lifetimes, None, 3, observed=(2 * rng.weibull(1.5, 40)).clip(0, 3))


def zero_inflated(rng: Rng) -> None:
    y = rng.poisson(2, 50) * (rng.random(50) < 0.7)
    pm.ZeroInflatedPoisson("y", pm.Beta("psi", 1, 1), pm.Gamma("mu", 1, 0.1), observed=y)


ONE_MODE: dict[str, Callable[[Rng], None]] = {
    f"{size} groups of {rows}, {'centred' if centred else 'non-centred'}, {scale}": partial(
        groups, size, rows, centred, scale
    )
    for size, rows, scale in [
        (8, 6, "half-normal"),
        (25, 3, "half-Cauchy"),
        (40, 1, "inverse gamma"),
        (97, 2, "log-normal"),
    ]
    for centred in (True, False)
}
ONE_MODE |= {
    f"{family} regression, {columns} columns, {prior} prior": partial(
        regression, columns, prior, family
    )
    for columns, prior, family in [
        (3, "flat", "normal"),
        (98, "normal", "normal"),
        (8, "Laplace", "normal"),
        (5, "positive", "normal"),
        (4, "simplex", "normal"),
        (6, "zero-sum", "normal"),
        (4, "Cauchy", "t"),
        (3, "normal", "median"),
        (5, "Cauchy", "logistic"),
        (40, "normal", "logistic"),
        (4, "vague", "Poisson"),
        (20, "normal", "negative binomial"),
    ]
}
ONE_MODE |= {
    "eight schools, centred": partial(schools, True),
    "eight schools, non-centred": partial(schools, False),
}
ONE_MODE |= {
    build.__name__.replace("_", " "): build
    for build in (
        *(cauchy_location, beta_binomial, ordinal, ordered_mixture, covariance, random_walk),
        *(angle, ridge_of_a_product, banana, growth_curve, censored, zero_inflated),
    )
}


# Each of these returns the share of the mass outside the mode that its initval lies in.


def share_beyond(log_density: Callable, low: float, high: float, own: tuple[float, float]) -> float:
    grid = np.linspace(low, high, 200_001)
    weights = special.softmax(log_density(grid))
    return float(weights[(grid < own[0]) | (grid > own[1])].sum())


def mixture(components: int, prior_sd: float, learns_all: bool, rng: Rng) -> float:
    centres = 7.0 * np.arange(components) - 5
    y = np.repeat(centres, 30) + rng.normal(size=30 * components)
    means = pm.Normal("m", 0, prior_sd, shape=components, initval=centres)
    weights, sigma = np.full(components, 1 / components), 1.0
    if learns_all:
        weights = pm.Dirichlet("w", np.ones(components))
        sigma = pm.HalfNormal("s", 2, shape=components, initval=np.ones(components))
    pm.NormalMixture("y", weights, means, sigma, observed=y)
    return 1 - 1 / special.factorial(components)


def poisson_mixture(rng: Rng) -> float:
    y = rng.poisson(np.repeat([2, 15], 40))
    rates = [pm.Gamma(name, 1, 0.1, initval=start) for name, start in (("low", 2), ("high", 15))]
    share = pm.Beta("share", 2, 2)
    pm.Mixture("y", [share, 1 - share], [pm.Poisson.dist(rate) for rate in rates], observed=y)
    return 0.5


def two_lines(rng: Rng) -> float:
    x = rng.normal(size=80)
    y = np.where(np.arange(80) % 2, 2, -1) * x + rng.normal(0, 0.3, 80)
    slopes = pm.Normal("b", 0, 5, shape=2, initval=[-1, 2])
    pm.NormalMixture("y", [0.5, 0.5], x[:, None] * slopes, pm.HalfNormal("s"), observed=y)
    return 0.5


def square_root(prior_mean: float, nuisance: int, rng: Rng) -> float:
    """The data fix a square. A regression of other data adds parameters."""
    y = rng.normal(9, 0.5, 5)
    pm.Normal("y", pm.Normal("a", prior_mean, 3, initval=3) ** 2, 0.5, observed=y)
    if nuisance:
        x = rng.normal(size=(3 * nuisance, nuisance))
        eta = x @ pm.Normal("b", shape=nuisance)
        pm.Bernoulli("z", logit_p=eta, observed=rng.random(len(x)) < 0.5)

    def log_density(a: np.ndarray) -> np.ndarray:
        likelihood = stats.norm.logpdf(y, a[:, None] ** 2, 0.5).sum(axis=1)
        return likelihood + stats.norm.logpdf(a, prior_mean, 3)

    return share_beyond(log_density, -6, 6, (0, 6))


def cubic(rng: Rng) -> float:
    y = rng.normal(0, 0.3, 10)
    a = pm.Normal("a", 0, 4, initval=3)
    pm.Normal("y", a**3 - 9 * a, 0.3, observed=y)

    def log_density(a: np.ndarray) -> np.ndarray:
        likelihood = stats.norm.logpdf(y, (a**3 - 9 * a)[:, None], 0.3).sum(axis=1)
        return likelihood + stats.norm.logpdf(a, 0, 4)

    return share_beyond(log_density, -5, 5, (1.5, 5))


def product(rng: Rng) -> float:
    x = rng.normal(size=30)
    slope = pm.Normal("a", 0, 2, initval=2) * pm.Normal("b", 0, 2, initval=2)
    pm.Normal("y", slope * x, 1, observed=4 * x + rng.normal(size=30))
    return 0.5


def factor(rows: int, rng: Rng) -> float:
    """The loadings and the scores can change their signs together."""
    truth, loadings = rng.normal(size=rows), np.array([1.5, 1, -1, 2, 1])
    y = np.outer(truth, loadings) + rng.normal(0, 0.7, (rows, 5))
    scores = pm.Normal("scores", shape=rows, initval=truth)
    mean = scores[:, None] * pm.Normal("loadings", 0, 2, shape=5, initval=loadings)
    pm.Normal("y", mean, pm.HalfNormal("s"), observed=y)
    return 0.5


def signed_scale(rng: Rng) -> float:
    """A non-centred hierarchy whose scale may be negative."""
    effects = rng.normal(size=30)
    y = 2 * effects + rng.normal(size=(4, 30))
    theta = pm.Normal("tau", 0, 3, initval=2) * pm.Normal("z", shape=30, initval=effects)
    pm.Normal("y", theta, 1, observed=y)
    return 0.5


def clusters(prior_sd: float, rng: Rng) -> float:
    y = np.repeat([0, 40], 6) + np.tile(rng.normal(0, 0.3, 6), 2)
    pm.Cauchy("y", pm.Normal("m", 10, prior_sd, initval=0), 0.3, observed=y)

    def log_density(m: np.ndarray) -> np.ndarray:
        likelihood = stats.cauchy.logpdf(y, m[:, None], 0.3).sum(axis=1)
        return likelihood + stats.norm.logpdf(m, 10, prior_sd)

    return share_beyond(log_density, -20, 60, (-20, 20))


def two_humped_prior(rng: Rng) -> float:
    mean = pm.NormalMixture("m", [0.8, 0.2], [-3, 12], [0.3, 0.3], initval=-3)
    pm.Normal("y", mean, 10, observed=[4.5])
    return 0.2


def aliased_frequency(rng: Rng) -> float:
    """At whole times, a cosine can't tell the frequency f from 1 - f."""
    time = np.arange(20)
    y = np.cos(2 * np.pi * 0.23 * time) + rng.normal(0, 0.3, 20)
    wave = pt.cos(2 * np.pi * pm.Uniform("f", initval=0.23) * time)
    pm.Normal("y", wave, 0.3, observed=y)
    return 0.5


def phase(rng: Rng) -> float:
    time = np.linspace(0, 6, 30)
    y = np.sin(time + 1) + rng.normal(0, 0.3, 30)
    wave = pt.sin(time + pm.Uniform("phase", 0, 6 * np.pi, initval=1))
    pm.Normal("y", wave, pm.HalfNormal("s", initval=0.3), observed=y)
    return 2 / 3


def two_decays(rng: Rng) -> float:
    time = np.linspace(0, 10, 40)
    y = 3 * np.exp(-2 * time) + 2 * np.exp(-0.15 * time) + rng.normal(0, 0.05, 40)
    fast = pm.LogNormal("a", 0, 1, initval=3) * pt.exp(-pm.LogNormal("j", 0, 2, initval=2) * time)
    slow = pm.LogNormal("b", 0, 1, initval=2) * pt.exp(
        -pm.LogNormal("k", 0, 2, initval=0.15) * time
    )
    pm.Normal("y", fast + slow, 0.05, observed=y)
    return 0.5


def position(rng: Rng) -> float:
    """Distances from beacons on a slanting line fix a point only up to its reflection."""
    beacons = np.array([[-3.0, -3], [0, 0], [4, 4]])
    y = np.linalg.norm(beacons - [3, -2], axis=1) + rng.normal(0, 0.1, 3)
    point = pm.Normal("point", 0, 10, shape=2, initval=[3, -2])
    pm.Normal("y", pt.sqrt(((beacons - point) ** 2).sum(axis=1)), 0.1, observed=y)
    return 0.5


def absolute_value(rng: Rng) -> float:
    """The modes are kinks."""
    y = 5 + rng.laplace(0, 0.3, 9)
    pm.Laplace("y", abs(pm.Normal("a", 2, 10, initval=7) - 2), 0.3, observed=y)
    return 0.5


SEVERAL_MODES: dict[str, Callable[[Rng], float]] = {
    "two components": partial(mixture, 2, 10, False),
    "two components, vague prior": partial(mixture, 2, 1000, True),
    "three components": partial(mixture, 3, 10, True),
    "four components": partial(mixture, 4, 10, False),
    "a square": partial(square_root, 0, 0),
    "a square, with a minor root": partial(square_root, 3, 0),
    "a square among 60 other parameters": partial(square_root, 2, 60),
    "a factor with 20 scores": partial(factor, 20),
    "a factor with 90 scores": partial(factor, 90),
    "two clusters": partial(clusters, 20),
    "two clusters, vague prior": partial(clusters, 1000),
}
SEVERAL_MODES |= {
    build.__name__.replace("_", " "): build
    for build in (
        *(poisson_mixture, two_lines, cubic, product, signed_scale, two_humped_prior),
        *(aliased_frequency, phase, two_decays, position, absolute_value),
    )
}
