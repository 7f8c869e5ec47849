"""The proof behind the list of trusted distributions: each one's density integrates to 1.

A free variable is integrated over its unconstrained space, so its default transform is proved too.
Its draws, from which SMC starts, and its CDF, which Truncated and Censored use, must match.
"""

import inspect
import itertools

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

from postodds.validation.evidence import distributions as lists
from postodds.validation.evidence.density import Density
from postodds.validation.evidence.distributions import has_own_transform, is_normalised
from postodds.validation.evidence.graphs import compiled

pytestmark = pytest.mark.filterwarnings("ignore")

BASES = {"Continuous", "Discrete", "Distribution", "SymbolicRandomVariable"}
DIMS_BASES = {"DimDistribution", "PositiveDimDistribution", "UnitDimDistribution"}
DIMS_BASES |= {"VectorDimDistribution"}
COVARIANCE = np.array([[1.5, 0.4], [0.4, 0.7]])
CUTS = np.array([-0.4, 0.9])


def exported(module):
    """Return the names of the distributions, by whatever route the module has them."""
    if module is pm:
        classes = {name for name, each in vars(pm).items() if inspect.isclass(each)}
        derived = {name for name in classes if issubclass(getattr(pm, name), pm.Distribution)}
        return (set(pm.distributions.__all__) | derived) - BASES
    return {
        name
        for name, each in vars(module).items()
        if inspect.isclass(each) and hasattr(each, "dist") and "pymc.dims" in each.__module__
    } - DIMS_BASES


CONTINUOUS = {
    "AsymmetricLaplace": {"kappa": 1.7, "mu": 0.3, "b": 0.8},
    "Beta": {"alpha": 0.7, "beta": 2.6},
    "Cauchy": {"alpha": 0.3, "beta": 1.7},
    "ChiSquared": {"nu": 3.4},
    "ExGaussian": {"mu": 0.3, "sigma": 0.7, "nu": 1.6},
    "Exponential": {"lam": 1.7},
    "Gamma": {"alpha": 2.6, "beta": 1.7},
    "Gumbel": {"mu": 0.3, "beta": 1.7},
    "HalfCauchy": {"beta": 1.7},
    "HalfNormal": {"sigma": 1.7},
    "HalfStudentT": {"nu": 3.4, "sigma": 1.7},
    "Interpolated": {"x_points": np.array([0.0, 1, 3]), "pdf_points": np.array([2.0, 5, 1])},
    "InverseGamma": {"alpha": 2.6, "beta": 1.7},
    "Kumaraswamy": {"a": 1.7, "b": 2.6},
    "Laplace": {"mu": 0.3, "b": 1.7},
    "Logistic": {"mu": 0.3, "s": 1.7},
    "LogitNormal": {"mu": 0.3, "sigma": 0.7},
    "LogNormal": {"mu": 0.3, "sigma": 0.7},
    "Lognormal": {"mu": 0.3, "tau": 1.7},
    "Moyal": {"mu": 0.3, "sigma": 1.7},
    "Normal": {"mu": 0.3, "sigma": 1.7},
    "Pareto": {"alpha": 2.6, "m": 0.7},
    "Rice": {"nu": 2.6, "sigma": 1.7},
    "SkewNormal": {"mu": 0.3, "sigma": 1.7, "alpha": -2.6},
    "SkewStudentT": {"a": 2.6, "b": 4.3, "mu": 0.3, "sigma": 1.7},
    "StudentT": {"nu": 3.4, "mu": 0.3, "sigma": 1.7},
    "Triangular": {"lower": -0.3, "c": 0.7, "upper": 2.6},
    "TruncatedNormal": {"mu": 0.3, "sigma": 1.7, "lower": -0.7, "upper": 2.6},
    "Uniform": {"lower": -0.3, "upper": 2.6},
    "VonMises": {"mu": 2.6, "kappa": 1.7},
    "Wald": {"mu": 1.7, "lam": 2.6},
    "Weibull": {"alpha": 1.7, "beta": 2.6},
    "Mixture": {"w": [0.3, 0.7], "comp_dists": [pm.Gamma.dist(2, 3), pm.LogNormal.dist(1, 0.4)]},
    "NormalMixture": {"w": [0.3, 0.7], "mu": [-1, 2], "sigma": [0.7, 1.7]},
    "Truncated": {"dist": pm.StudentT.dist(3.4, mu=0.3, sigma=1.7), "lower": -0.7, "upper": 2.6},
}
DISCRETE = {
    "Bernoulli": {"p": 0.3},
    "BetaBinomial": {"n": 7, "alpha": 0.7, "beta": 2.6},
    "Binomial": {"n": 7, "p": 0.3},
    "Categorical": {"p": np.array([0.2, 0.3, 0.5])},
    "DiracDelta": {"c": 3},
    "DiscreteUniform": {"lower": -2, "upper": 4},
    "DiscreteWeibull": {"q": 0.7, "beta": 1.3},
    "Geometric": {"p": 0.3},
    "HyperGeometric": {"N": 20, "k": 7, "n": 9},
    "NegativeBinomial": {"mu": 2.6, "alpha": 1.7},
    "OrderedLogistic": {"eta": 0.3, "cutpoints": CUTS},
    "OrderedProbit": {"eta": 0.3, "cutpoints": CUTS, "sigma": 1.7},
    "Poisson": {"mu": 2.6},
    "HurdleNegativeBinomial": {"psi": 0.7, "mu": 2.6, "alpha": 1.7},
    "HurdlePoisson": {"psi": 0.7, "mu": 2.6},
    "ZeroInflatedBinomial": {"psi": 0.7, "n": 7, "p": 0.3},
    "ZeroInflatedNegativeBinomial": {"psi": 0.7, "mu": 2.6, "alpha": 1.7},
    "ZeroInflatedPoisson": {"psi": 0.7, "mu": 2.6},
    "Truncated": {"dist": pm.Poisson.dist(2.6), "lower": 2, "upper": 6},
}
# Each has a density above 0, and its remaining mass at 0.
WITH_ATOMS = {
    "Censored": {"dist": pm.Normal.dist(0.3, 1.7), "lower": 0.0, "upper": None},
    "HurdleGamma": {"psi": 0.7, "alpha": 2.6, "beta": 1.7},
    "HurdleLogNormal": {"psi": 0.7, "mu": 0.3, "sigma": 0.7},
}
COUNTS = {
    "DirichletMultinomial": {"n": 5, "a": [0.7, 1.7, 2.6]},
    "Multinomial": {"n": 5, "p": [0.2, 0.3, 0.5]},
    "OrderedMultinomial": {"n": 5, "eta": 0.3, "cutpoints": CUTS},
}
START, STARTS = pm.Normal.dist(0.3, 1.7), pm.MvNormal.dist([0.3, -1], COVARIANCE)
WALK = {"mu": np.array([0.3, 0.1]), "init_dist": STARTS, "steps": 1}
MULTIVARIATE = {
    "Dirichlet": {"a": [0.7, 1.7, 2.6]},
    "KroneckerNormal": {"mu": np.zeros(4), "covs": [COVARIANCE, COVARIANCE.T / 2], "sigma": 0.7},
    "LKJCholeskyCov": {"n": 3, "eta": 1.7, "sd_dist": pm.Gamma.dist(3, 2), "compute_corr": False},
    "LKJCorr": {"n": 4, "eta": 1.7},
    "MatrixNormal": {"mu": np.ones((2, 2)), "rowcov": COVARIANCE, "colcov": COVARIANCE / 2},
    "MvNormal": {"mu": [0.3, -1], "tau": COVARIANCE},
    "MvStudentT": {"nu": 5.4, "mu": [0.3, -1], "scale": COVARIANCE},
    "StickBreakingWeights": {"alpha": 1.7, "K": 2},
    "Wishart": {"nu": 4, "V": COVARIANCE},
    "WishartBartlett": {"nu": 5, "S": COVARIANCE},
    "ZeroSumNormal": {"sigma": 1.7, "shape": (2, 3), "n_zerosum_axes": 2},
    "AR": {"rho": [0.3, 0.6], "sigma": 0.7, "constant": True, "init_dist": START, "steps": 2},
    "EulerMaruyama": {
        "dt": 0.3,
        "sde_fn": lambda x, rate: (-rate * x, 1 + pt.tanh(x) / 2),
        "sde_pars": (0.7,),
        "init_dist": START,
        "steps": 2,
    },
    "GARCH11": {"omega": 0.7, "alpha_1": 0.2, "beta_1": 0.3, "initial_vol": 1.7, "steps": 2},
    "GaussianRandomWalk": {"mu": 0.3, "sigma": 0.7, "init_dist": START, "steps": 2},
    "MvGaussianRandomWalk": {"cov": COVARIANCE, **WALK},
    "MvStudentTRandomWalk": {"nu": 5.4, "scale": COVARIANCE, **WALK},
    "RandomWalk": {"init_dist": START, "innovation_dist": pm.Laplace.dist(0.3, 0.7), "steps": 2},
}


def labelled(values, *dims):
    return pmd.as_xtensor(np.asarray(values), dims=dims)


# In pymc.dims these take labelled arrays. The others take the same arguments as above.
DIMS_ARGUMENTS = {
    "Categorical": {"p": labelled([0.2, 0.3, 0.5], "a"), "core_dims": "a"},
    "Censored": {"dist": pmd.Normal.dist(0.3, 1.7), "lower": 0.0},
    "Dirichlet": {"a": labelled([0.7, 1.7, 2.6], "a"), "core_dims": "a"},
    "MvNormal": {
        "mu": labelled([0.3, -1], "b"),
        "cov": labelled(COVARIANCE, "b", "c"),
        "core_dims": ("b", "c"),
    },
    "ZeroSumNormal": {"sigma": 1.7, "core_dims": "a", "dims": "a"},
}
TABLES = (CONTINUOUS, DISCRETE, WITH_ATOMS, COUNTS, MULTIVARIATE)


def cases(table):
    pairs = [(module, name) for module in (pm, pmd) for name in table if name in exported(module)]
    return [pytest.param(*pair, id=f"{pair[0].__name__}.{pair[1]}") for pair in pairs]


def model_of(module, name, table, size=None):
    """Return a model whose one variable has this distribution, and require it to be trusted."""
    arguments = dict(table[name])
    with pm.Model(coords={"row": range(size or 1), "a": range(3), "b": range(2)}) as model:
        model.add_coord("c", range(2))
        if module is pmd:
            arguments = dict(DIMS_ARGUMENTS.get(name, arguments))
        if size:
            arguments["dims"] = "row"
        getattr(module, name)("x", **arguments)
    (rv,) = model.free_RVs
    assert is_normalised(model, rv)
    assert not has_own_transform(model, rv)
    return model, rv


def entrywise_density(model, rv, nodes):
    value = model.rvs_to_values[rv]
    logs = compiled([value], model.logp(sum=False)[0], quickly=True)(nodes.astype(value.dtype))
    return np.nan_to_num(np.exp(logs))


def assert_follows(draws, nodes, cdf):
    """Hold the draws to a CDF by the Dvoretzky-Kiefer-Wolfowitz bound, at a level of 1e-6."""
    ecdf = np.searchsorted(np.sort(draws), nodes, side="right") / len(draws)
    assert np.abs(ecdf - cdf).max() < np.sqrt(np.log(2e6) / 2 / len(draws))


def assert_cdf_matches(module, name, table, nodes, cdf):
    """A distribution without a CDF can't be truncated or censored."""
    if module is pmd:  # It shares the CDF of its namesake.
        return
    rv = getattr(pm, name).dist(**table[name])
    value = rv.type()
    try:
        graphs = [pm.logcdf(rv, value), pm.logccdf(rv, value)]
    except NotImplementedError:
        return
    function = compiled([value], graphs, quickly=True)
    below, above = np.exp([function(np.array(node, value.dtype)) for node in nodes]).T
    np.testing.assert_allclose(below, cdf, atol=1e-4)
    np.testing.assert_allclose(above, 1 - cdf, atol=1e-4)


@pytest.mark.parametrize("module", [pm, pmd])
def test_every_distribution_is_classified_once(module):
    classified = [*lists.NORMALISED, *lists.IMPROPER, *lists.FIELDS, *lists.UNPROVEN]
    classified += lists.REFUSED
    assert len(classified) == len(set(classified))
    assert len(exported(module)) > 30
    assert exported(module) - set(classified) == set()


def test_every_trusted_distribution_has_a_proof_here():
    assert set(lists.NORMALISED) == {name for table in TABLES for name in table}


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), cases(CONTINUOUS))
def test_a_continuous_density_integrates_to_one(module, name):
    steps = np.linspace(-15, 15, 30_001)
    nodes = steps * np.pi / 15 if name == "VonMises" else np.sinh(steps)
    model, rv = model_of(module, name, CONTINUOUS, len(nodes))
    transform = model.rvs_to_transforms[rv]
    if transform is not None and name != "VonMises":
        nodes = 2 * steps
    cdf = integrate.cumulative_trapezoid(entrywise_density(model, rv, nodes), nodes, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-5)

    value = model.rvs_to_values[rv]
    points = compiled([value], model.replace_rvs_by_values([rv])[0], quickly=True)(nodes)
    assert_follows(compiled([], rv, quickly=True)(), points[1:-1], cdf[1:-1])
    inner = np.searchsorted(cdf, np.linspace(0.01, 0.99, 25))
    assert_cdf_matches(module, name, CONTINUOUS, points[inner], cdf[inner])


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), cases(DISCRETE))
def test_a_discrete_distribution_sums_to_one(module, name):
    nodes = np.arange(-10, 4990)
    model, rv = model_of(module, name, DISCRETE, len(nodes))
    cdf = entrywise_density(model, rv, nodes).cumsum()
    assert cdf[-1] == pytest.approx(1, abs=1e-6)
    assert_follows(compiled([], rv, quickly=True)(), nodes, cdf)
    assert_cdf_matches(module, name, DISCRETE, nodes[5:30], cdf[5:30])


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), cases(WITH_ATOMS))
def test_a_density_with_an_atom_has_a_mass_of_one(module, name):
    nodes = np.append(0, np.geomspace(1e-9, 100, 20_000))
    model, rv = model_of(module, name, WITH_ATOMS, len(nodes))
    value = rv.type()
    atom, *density = np.exp(compiled([value], pm.logp(rv, value), quickly=True)(nodes))
    assert atom + integrate.trapezoid(density, nodes[1:]) == pytest.approx(1, abs=1e-5)
    assert lists.has_atom(model, rv)


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), cases(COUNTS))
def test_a_distribution_of_counts_sums_to_one(module, name):
    _, rv = model_of(module, name, COUNTS)
    counts = np.array(list(itertools.product(range(7), repeat=3)))
    logs = compiled([], pm.logp(rv, counts), quickly=True)()
    assert np.exp(logs).sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), cases(MULTIVARIATE))
def test_a_multivariate_density_integrates_to_one(module, name):
    """By quasi-random importance sampling from a wide t, which is fitted to some draws."""
    model, rv = model_of(module, name, MULTIVARIATE)
    density = Density(model)
    draw = compiled([], rv, quickly=True)
    draws = np.array([[draw() for _ in range(1500)]])
    theta = density.unconstrained({rv.name: draws}, (1, 1500))[0]

    size = theta.shape[1]
    uniforms = stats.qmc.Sobol(size + 1, rng=0).random(2**16)
    steps = special.ndtri(uniforms[:, 1:]) / np.sqrt(stats.chi2.ppf(uniforms[:, :1], 3) / 3)
    points = theta.mean(axis=0) + steps @ np.linalg.cholesky(np.cov(theta.T)).T
    proposal = stats.multivariate_t(theta.mean(axis=0), np.cov(theta.T), 3)
    weights = np.exp(density(points) - proposal.logpdf(points))
    assert weights.mean() == pytest.approx(1, abs=0.01)

    for direction in [*np.eye(size), np.ones(size)]:
        order = np.argsort(points @ direction)
        cdf = weights[order].cumsum() / weights.sum()
        assert_follows(theta @ direction, points[order] @ direction, cdf)


class Unscaled(pt.random.basic.NormalRV):
    pass


class Bell(pm.Continuous):
    rv_op = Unscaled()

    @classmethod
    def dist(cls, mu, sigma, **options):
        return super().dist([mu, sigma], **options)

    def logp(value, mu, sigma):
        return -(((value - mu) / sigma) ** 2) / 2


def custom(**options):
    return pm.CustomDist.dist(logp=lambda value: -(value**2), **options)


UNTRUSTED = {
    "a subclass": lambda: Bell("x", 0, 1),
    "a borrowed name": lambda: pm.CustomDist("x", logp=lambda v: -(v**2), class_name="NormalRV"),
    "the name of a custom one": lambda: pm.CustomDist(
        "x", logp=lambda v: -(v**2), class_name="LogitNormal"
    ),
    "in a mixture": lambda: pm.Mixture("x", [0.5, 0.5], [pm.Normal.dist(), custom()]),
    "truncated": lambda: pm.Truncated("x", custom(logcdf=lambda value: 0 * value), lower=0),
    "a walk's start": lambda: pm.GaussianRandomWalk("x", init_dist=custom(), steps=3),
    "in dims": lambda: pmd.CustomDist("x", logp=lambda value: -(value**2)),
    "scales that may be negative": lambda: pm.LKJCholeskyCov("x", 2, 2, pm.Normal.dist()),
    "counts cut between two": lambda: pm.Truncated("x", pm.Poisson.dist(2), lower=0.5),
    "PolyaGamma": lambda: pm.PolyaGamma("x"),
}


@pytest.mark.parametrize("kind", UNTRUSTED)
def test_anything_else_is_not_trusted(kind):
    with pm.Model() as model:
        UNTRUSTED[kind]()
    assert not is_normalised(model, model.free_RVs[0])


def test_a_transform_of_the_user_s_own_is_seen_in_dims():
    transforms = pmd.distributions.transforms
    with pm.Model() as model:
        pmd.Normal("positive", transform=transforms.log_transform)
        pmd.Uniform("cut", 0, 2, default_transform=transforms.IntervalTransform(0, 1))
    assert all(has_own_transform(model, rv) for rv in model.free_RVs)
