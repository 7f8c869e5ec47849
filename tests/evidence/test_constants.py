"""Densities that lack a constant: each is corrected, or the evidence is called unreliable."""

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest
from scipy import sparse, special, stats

import postodds as po
from postodds.validation.evidence.data_mass import data_mass
from support.evidence import assert_matches, normal_posterior, unreliable

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
slow = pytest.mark.slow
RING = np.roll(np.eye(5), 1, axis=1) + np.roll(np.eye(5), -1, axis=1)
PATH = np.eye(5, k=1) + np.eye(5, k=-1)
Y = np.array([0.3, -0.8, 1.1, 0.4, -0.2])
ONES = np.ones((5, 1))


def laplacian(adjacency, alpha=1.0):
    return np.diag(adjacency.sum(axis=0)) - alpha * adjacency


def icar_model(adjacency, sigma):
    with pm.Model() as model:
        pm.Normal("y", pm.ICAR("phi", W=adjacency, sigma=sigma, zero_sum_stdev=0.1), observed=Y)
    precision = laplacian(adjacency) / sigma**2 + 4
    if np.linalg.matrix_rank(precision) < 5:
        precision += 1e-9 * np.eye(5)
    draws, exact = normal_posterior(Y, np.eye(5), np.linalg.inv(precision))
    return model, {"phi": draws}, exact


@slow
@pytest.mark.parametrize("as_given", [np.asarray, sparse.csr_matrix])
def test_a_car_prior_gets_its_constant(as_given):
    with pm.Model() as model:
        phi = pm.CAR("phi", mu=np.zeros(5), W=as_given(PATH), alpha=0.6, tau=2.0)
        pm.Normal("y", phi, observed=Y)
    draws, exact = normal_posterior(Y, np.eye(5), np.linalg.inv(2 * laplacian(PATH, 0.6)))
    assert_matches(po.evidence(model, {"phi": draws}, seed=1), exact)


@slow
def test_a_car_likelihood_of_several_rows_gets_its_constant():
    y = np.array([Y, Y[::-1] / 2])
    with pm.Model() as model:
        pm.CAR("y", mu=np.zeros(5), W=RING, alpha=0.6, tau=pm.Gamma("tau", 3, 2), observed=y)
    precision = laplacian(RING, 0.6)
    shape, rate = 3 + 5, 2 + np.einsum("ij,jk,ik", y, precision, y) / 2
    exact = np.linalg.slogdet(precision / (2 * np.pi))[1] + 3 * np.log(2) - special.gammaln(3)
    exact += special.gammaln(shape) - shape * np.log(rate)
    draws = {"tau": np.random.default_rng(0).gamma(shape, 1 / rate, (4, 1000))}
    assert_matches(po.evidence(model, draws, seed=1), exact)


@slow
def test_icar_priors_of_different_scales_and_maps_are_compared_rightly():
    cases = {"ring": icar_model(RING, 1), "wide": icar_model(RING, 6), "path": icar_model(PATH, 1)}
    both = po.compare({name: case[:2] for name, case in cases.items()}, seed=1)
    for name, case in cases.items():
        assert_matches(both.evidences[name], case[2])


@slow
def test_an_icar_with_islands_is_improper_and_must_be_shared_exactly():
    islands = PATH.copy()
    islands[1, 2] = islands[2, 1] = 0
    first = po.evidence(*icar_model(islands, 1)[:2], seed=1)
    assert first.improper == ("phi",)
    with pytest.raises(po.InputError, match="improper priors that they don't share"):
        po.compare({"a": first, "b": icar_model(islands, 3)[:2]})


@slow
def test_an_icar_with_an_unknown_sigma_is_not_the_model_that_was_written():
    with pm.Model() as model:
        phi = pm.ICAR("phi", W=RING, sigma=pm.LogNormal("sigma", 0, 0.2), zero_sum_stdev=0.1)
        pm.Normal("y", phi, observed=Y)
    assert "Give the ICAR a sigma of 1" in unreliable(model, seed=1).reason


class BellRV(pt.random.op.RandomVariable):
    name = "bell"
    signature = "()->()"
    dtype = "floatX"


class Bell(pm.Continuous):
    """A normal without its constant."""

    rv_op = BellRV()

    @classmethod
    def dist(cls, sd, **options):
        return super().dist([sd], **options)

    def logp(value, sd):
        return -((value / sd) ** 2) / 2


@slow
@pytest.mark.parametrize(
    "prior",
    [
        lambda: Bell("mu", 1.0, initval=0.0),
        lambda: pm.CustomDist("mu", logp=lambda v: -(v**2) / 2, class_name="Bell", initval=0.0),
    ],
)
def test_a_prior_of_the_user_s_own_has_its_mass_measured(prior):
    with pm.Model() as model:
        pm.Normal("y", prior(), observed=Y)
    draws, exact = normal_posterior(Y, ONES, np.eye(1))
    found = po.evidence(model, {"mu": draws[..., 0]}, seed=1)
    assert_matches(found, exact)
    assert found.log_prior_mass == pytest.approx(np.log(2 * np.pi) / 2, abs=0.01)


@slow
@pytest.mark.parametrize("keeps_the_scale", [True, False])
def test_a_missing_constant_must_not_depend_on_a_parameter(keeps_the_scale):
    def log_density(value, sd):
        return -((value / sd) ** 2) / 2 - int(keeps_the_scale) * pt.log(sd)

    with pm.Model() as model:
        pm.Normal(
            "y", pm.CustomDist("mu", pm.LogNormal("sd", 0, 0.3), logp=log_density), observed=Y
        )
    if keeps_the_scale:
        sds = stats.lognorm(0.3).ppf((np.arange(400) + 0.5) / 400)
        logs = [stats.multivariate_normal.logpdf(Y, None, np.eye(5) + sd**2) for sd in sds]
        assert_matches(po.evidence(model, seed=1), special.logsumexp(logs) - np.log(400))
    else:
        assert "constant that depends on 'sd'" in unreliable(model, seed=1).reason


@slow
def test_a_prior_that_is_undefined_where_its_scale_is_negative_is_normalised():
    with pm.Model() as model:
        scale = pt.switch(pm.Normal("s") > -1, 1.0, -1.0)
        pm.Normal("y", pm.Normal("mu", 0, scale), observed=Y)
    mu, exact = normal_posterior(Y, ONES, np.eye(1))
    s = stats.truncnorm(-1, np.inf).rvs((4, 1000), np.random.default_rng(0))
    found = po.evidence(model, {"mu": mu[..., 0], "s": s}, seed=1)
    assert_matches(found, exact)
    assert found.log_prior_mass == pytest.approx(stats.norm.logcdf(1), abs=0.03)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_simulator_is_refused():
    with pm.Model() as model:
        pm.Simulator(
            "y", lambda rng, mu, size: rng.normal(mu, 1, size), pm.Normal("mu"), observed=Y
        )
    with pytest.raises(po.InputError, match="random stand-in for a likelihood"):
        po.evidence(model)


@slow
@pytest.mark.parametrize("constant", [0, np.log(2 * np.pi) / 2])
def test_a_likelihood_of_the_user_s_own_is_integrated_over_the_data(constant):
    with pm.Model() as model:
        mu = pm.Normal("mu")
        pm.CustomDist("y", mu, logp=lambda y, mu: -((y - mu) ** 2) / 2 - constant, observed=Y)
    draws, exact = normal_posterior(Y, ONES, np.eye(1))
    if constant:
        assert_matches(po.evidence(model, {"mu": draws[..., 0]}, seed=1), exact)
    else:
        assert "integrates to 2.507" in unreliable(model, {"mu": draws[..., 0]}).reason


@slow
def test_a_likelihood_that_cannot_be_integrated_is_not_reliable():
    with pm.Model() as model:
        mu = pm.Normal("mu")
        pm.CustomDist("y", mu, logp=lambda y, mu: -((y - mu) ** 2).sum() / 2, observed=Y)
    draws = {"mu": normal_posterior(Y, ONES, np.eye(1))[0][..., 0]}
    assert "could not be checked" in unreliable(model, draws).reason


POSITIVE, COUNTS, SHARES = np.exp(Y), np.array([0.0, 3, 1, 7]), special.expit(3 * Y)
DENSITIES = {
    "narrow and far away": (lambda y: stats.norm.logpdf(y, 1e6, 0.01), 1e6 + Y / 100),
    "tiny": (lambda y: stats.norm.logpdf(y, 0, 1e-9), Y * 1e-9),
    "with an outlier": (lambda y: stats.norm.logpdf(y), np.append(Y, 12)),
    "heavy-tailed": (lambda y: stats.t.logpdf(y, 0.7), Y),
    "with jumps": (lambda y: stats.uniform.logpdf(y, -1.3, 3), Y),
    "with a pole": (lambda y: stats.gamma.logpdf(y, 0.2), POSITIVE),
    "with two poles": (lambda y: stats.beta.logpdf(y, 0.5, 0.5), SHARES),
    "with no stated support": (lambda y: np.log(2) - 2 * y, POSITIVE),
    "of angles": (lambda y: 2 * np.cos(y) - np.log(2 * np.pi * special.i0(2)), Y),
    "of counts": (lambda y: y * np.log(2) - 2 - special.gammaln(y + 1), COUNTS),
    "of whole numbers that were measured": (lambda y: stats.norm.logpdf(y, 2, 0.3), COUNTS),
    "of trials": (lambda y: y * np.log(0.3) + (1 - y) * np.log(0.7), np.array([0.0, 1, 1])),
    "with an atom": (
        lambda y: np.where(y == 0, np.log(0.3), np.log(0.7) + stats.expon.logpdf(y)),
        np.append(POSITIVE, 0),
    ),
}


@pytest.mark.parametrize("kind", DENSITIES)
def test_the_mass_of_a_hand_written_density(kind):
    log_density, data = DENSITIES[kind]
    with np.errstate(all="ignore"):
        assert data_mass(log_density, data, False).is_one
        first_is_off = 0.005 * (np.arange(len(data)) == 0)
        assert not data_mass(lambda y: log_density(y) + first_is_off, data, False).is_one


def test_a_density_whose_observations_depend_on_each_other_has_no_separate_masses():
    assert data_mass(lambda y: stats.norm.logpdf(y - np.roll(y, 1) / 2), Y, False) is None


@slow
def test_a_flat_prior_of_pymc_dims_must_be_shared():
    def fitted(prior, variance):
        with pm.Model(coords={"row": range(5)}) as model:
            pmd.Normal("y", prior("mu"), 1, observed=pmd.as_xtensor(Y, dims=("row",)))
        return model, {"mu": normal_posterior(Y, ONES, variance * np.eye(1))[0][..., 0]}

    with pytest.raises(po.InputError, match="improper priors that they don't share: 'mu' in 'a'"):
        po.compare({"a": fitted(pmd.Flat, 1e8), "b": fitted(pmd.Normal, 1)})


@slow
def test_the_discrete_variables_of_pymc_dims_are_summed_out():
    with pm.Model(coords={"row": range(5), "kind": range(3)}) as model:
        chances = pmd.as_xtensor(np.array([0.2, 0.3, 0.5]), dims=("kind",))
        shift = pmd.Bernoulli("z", 0.3) - pmd.Categorical("k", chances, core_dims="kind")
        pmd.Normal("y", shift, 1, observed=pmd.as_xtensor(Y, dims=("row",)))
    found = po.evidence(model, {"z": np.zeros((4, 100)), "k": np.zeros((4, 100))})
    total = sum(
        (0.7, 0.3)[z] * (0.2, 0.3, 0.5)[k] * stats.norm.pdf(Y, z - k).prod()
        for z, k in np.ndindex(2, 3)
    )
    assert found.log_marginal == pytest.approx(np.log(total))
