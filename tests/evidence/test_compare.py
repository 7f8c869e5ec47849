"""What `evidence`, `compare` and `check_model` say, refuse and warn of."""

import io
import json
import pickle
import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import postodds as po
from postodds.problem.errors import unwarned
from postodds.validation.evidence.priors import read_prior
from support.evidence import normal_posterior
from support.pymc_models import nuts

RNG = np.random.default_rng(0)
Y = RNG.normal(0.4, 1, 20)


def mean_model(sd=1.0, y=Y):
    """With exact draws, and its exact evidence."""
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, sd), observed=y)
    precision = len(y) + sd**-2
    draws = {"mu": np.random.default_rng(1).normal(y.sum() / precision, precision**-0.5, (4, 1000))}
    return model, draws, stats.multivariate_normal.logpdf(y, 0 * y, sd**2 + np.eye(len(y)))


def null_model(y=Y):
    with pm.Model() as model:
        pm.Normal("y", 0, 1, observed=y)
    return model


@pytest.fixture(scope="module")
def unit():
    return mean_model()


def test_probabilities_bayes_factors_and_their_errors(unit, tmp_path):
    model, draws, exact = unit
    question = po.Regression(Y, np.empty((20, 0)), prior="semi-conjugate")
    models = {"null": null_model(), "mean": (model, draws), "ours": question}
    both = po.compare(models, {"ours": 1, "null": 2, "mean": 5}, seed=1, loo=True)
    logs = np.array([stats.norm.logpdf(Y).sum(), exact, question.exact().log_marginal])
    table = both.table
    np.testing.assert_allclose(table.log_marginal, logs, atol=4 * table.se["mean"])
    np.testing.assert_allclose(
        table.probability, special.softmax(logs + np.log([2, 5, 1])), atol=0.002
    )
    assert (table.se[["null", "ours"]] == 0).all()
    assert (
        both.log_bf("mean", "null")
        == -both.log_bf("null", "mean")
        == pytest.approx(logs[1] - logs[0], abs=0.01)
    )
    noisy = table.log_marginal.to_numpy() + np.outer(RNG.normal(size=20_000), table.se)
    spread = special.softmax(noisy + np.log([2, 5, 1]), axis=1).std(axis=0)
    np.testing.assert_allclose(table.probability_se, spread, rtol=0.03)

    left_out = (Y.sum() - Y) / 20
    assert table.elpd_loo["mean"] == pytest.approx(
        stats.norm.logpdf(Y, left_out, 1.05**0.5).sum(), abs=0.1
    )
    assert table.elpd_loo["null"] == pytest.approx(logs[0])
    assert "Leave-one-out asks" in str(both)
    assert json.loads(json.dumps(both.to_dict()))["models"][1]["name"] == "mean"
    for result in (both, both.evidences["mean"]):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)
        result.plot().savefig(io.BytesIO())
        assert "<img" in result.report(tmp_path / "page.html").read_text()


def test_a_seed_repeats_and_an_evidence_can_be_reused(unit):
    found = po.evidence(*unit[:2], seed=3)
    assert po.evidence(*unit[:2], seed=3).to_dict() == found.to_dict()
    assert po.compare({"a": found, "b": null_model()}).table.log_marginal["a"] == found.log_marginal


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda mu: mu + 0.1, "not this model's: mu is too high"),
        (lambda mu: mu + np.arange(4)[:, None] / 8, "have not converged"),
        (lambda mu: RNG.choice(mu.ravel(), mu.shape), "copies"),
    ],
)
def test_draws_that_give_no_reliable_evidence(unit, change, cause):
    draws = {"mu": change(unit[1]["mu"])}
    with pytest.warns(po.InputWarning, match="not reliable"):
        both = po.compare({"a": (unit[0], draws), "b": null_model()})
    assert not both.reliable
    assert cause in both.reason
    assert "not reliable" in str(both)


@pytest.mark.slow
def test_the_stored_log_density_shows_another_model_s_draws(unit):
    draws = nuts(mean_model(sd=0.8)[0])
    with pytest.warns(po.InputWarning, match="stored with them belongs to another"):
        assert not po.evidence(unit[0], draws).reliable


def test_draws_outside_the_support():
    with pm.Model() as model:
        pm.Normal("y", 0, pm.HalfNormal("sd"), observed=Y)
    draws = {"sd": RNG.normal(1, 0.4, (4, 500))}
    with pytest.warns(po.InputWarning, match=r"impossible under the model.*in sd"):
        assert np.isnan(po.evidence(model, draws).log_marginal)
    assert po.check_model(model, draws).verdict == "disagree"


def test_labelled_draws_are_matched_by_their_labels():
    with pm.Model(coords={"group": ["a", "b"]}) as model:
        pm.Normal("y", pm.Normal("mu", dims="group"), observed=[4, -2])
    values = RNG.normal([-1, 2], 0.5**0.5, (4, 1000, 2))
    draws = xr.Dataset({"mu": (("chain", "draw", "group"), values)}, {"group": ["b", "a"]})
    assert po.evidence(model, draws).reliable
    assert "mu[b] is too high" in po.check_model(model, draws + np.array([0.2, 0])).reason


@pytest.mark.parametrize(
    ("y", "cause"), [(np.exp(Y), "y and log y"), (Y[1:], "20 and 19 observations")]
)
def test_models_of_different_data_are_refused(y, cause):
    with pytest.raises(po.InputError, match=cause):
        po.compare({"a": null_model(), "b": null_model(y)})
    with pytest.warns(po.InputWarning, match="in another order"):
        both = po.compare({"a": null_model(), "b": null_model(Y[::-1])})
    assert both.log_bf("a", "b") == pytest.approx(0)


def test_data_far_from_zero_are_told_apart_by_their_own_variation():
    def pool(values):
        return po.Hierarchical(values, np.ones(3), mean_sd=1e7, tau_scale=1)

    with unwarned():
        first, second = (
            pool(1e7 + np.array([0.1, 0.2, 0.3])),
            pool(1e7 + np.array([0.9, 0.1, -0.7])),
        )
        with pytest.raises(po.InputError, match="not of the same data"):
            po.compare({"a": first, "b": second})
    both = po.compare({"double": null_model(), "single": null_model(Y.astype(np.float32))})
    assert both.log_bf("double", "single") == pytest.approx(0, abs=1e-4)


def test_the_warnings_of_an_exact_answer_are_kept():
    estimates = np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.ones(8)
    narrow, wide = (po.Hierarchical(*estimates, mean_sd=9, tau_scale=s) for s in (1e-4, 9))
    with pytest.warns(po.InputWarning):
        (message,) = narrow.exact().warnings
    with pytest.warns(po.InputWarning, match="In the model 'narrow'"):
        both = po.compare({"narrow": narrow, "wide": wide})
    assert both.warnings == (f"In the model 'narrow': {message}",)
    with pytest.warns(po.InputWarning):
        assert po.evidence(narrow).warnings == (message,)


def test_leave_one_out_with_a_row_that_no_parameter_affects():
    x = np.append(0, RNG.normal(size=19))
    with pm.Model() as slope:
        pm.Normal("y", pm.Normal("b") * x, observed=Y)
    draws = {"b": normal_posterior(Y, x[:, None], np.eye(1))[0][..., 0]}
    both = po.compare({"slope": (slope, draws), "null": null_model()}, loo=True, seed=1)
    precision = 1 + x @ x - x**2
    scores = stats.norm.logpdf(Y, x * (x @ Y - x * Y) / precision, np.sqrt(1 + x**2 / precision))
    gaps = scores - stats.norm.logpdf(Y)
    table = both.table
    assert table.elpd_loo["slope"] == pytest.approx(scores.sum(), abs=0.1)
    assert sorted(table.elpd_loo_diff) == pytest.approx([-abs(gaps.sum()), 0], abs=0.1)
    assert sorted(table.elpd_loo_diff_se) == pytest.approx([0, 20**0.5 * gaps.std()], rel=0.1)


@pytest.mark.parametrize(
    ("options", "unused"),
    [({"method": "smc"}, "method"), ({"n_draws": 9}, "n_draws"), ({"max_seconds": 9}, "max_sec")],
)
def test_a_setting_that_applies_to_no_model_warns(options, unused):
    known = po.evidence(null_model())
    with pytest.warns(po.InputWarning, match=f"{unused}.* has no use"):
        po.compare({"a": known, "b": known}, **options)


def test_a_density_on_the_simplex_against_a_plain_one_warns():
    shares = np.array([0.2, 0.3, 0.5])
    with pm.Model() as on_simplex:
        pm.Dirichlet("y", np.ones(3), observed=shares)
    with pytest.warns(po.InputWarning, match="confine the data to a surface"):
        po.compare({"a": on_simplex, "b": null_model(shares)})


def test_a_probability_against_a_density_warns():
    with pm.Model() as censored:
        pm.Censored("y", pm.Normal.dist(), 0, None, observed=Y.clip(0))
    with pytest.warns(po.InputWarning, match="a probability where others give a density"):
        po.compare({"a": censored, "b": null_model(Y.clip(0))})


@pytest.mark.parametrize(
    ("name", "term", "role", "is_guess"),
    [
        ("loglik", lambda mu: -(mu**2), "part of the likelihood", False),
        ("right_censored", lambda mu: -(mu**2), "part of the likelihood", False),
        ("jacobian", lambda mu: pm.math.constant(2.0), "part of the likelihood", False),
        ("softPrior", lambda mu: -((mu - Y) ** 2), "part of the prior", False),
        ("bound", lambda mu: pm.math.switch(mu > -9, 0, -np.inf), "a constraint", False),
        ("unlikely", lambda mu: -(mu**2), "part of the prior", True),
        ("more", lambda mu: -((mu - Y) ** 2), "part of the likelihood", True),
        (
            "support",
            lambda mu: pm.math.switch(mu > Y - 9, 0, -np.inf),
            "part of the likelihood",
            True,
        ),
    ],
)
def test_what_a_potential_is_taken_for(name, term, role, is_guess):
    with pm.Model("wide_prior") as model:
        mu = pm.Normal("mu")
        pm.Potential(name, term(mu))
        pm.Normal("y", mu, observed=Y)
    with warnings.catch_warnings(record=True, action="always") as issued:
        (note,) = read_prior(model, {mu.name: RNG.normal(size=(4, 100))}).notes
    assert f"taken for {role}" in note
    assert any("guess" in str(each.message) for each in issued) == is_guess


def test_an_angle_counts_one_turn():
    angles = np.array([3.0, -3.0])
    with pm.Model() as model:
        pm.VonMises("y", pm.VonMises("mu", 2.5, 0.5), 0.5, observed=angles)
    pull = 0.5 * np.exp(1j * np.append(angles, 2.5)).sum()
    exact = np.log(2 * np.pi * special.i0(abs(pull)) / (2 * np.pi * special.i0(0.5)) ** 3)
    found = po.evidence(model, {"mu": RNG.vonmises(np.angle(pull), abs(pull), (4, 1000))})
    assert found.reliable
    assert abs(found.log_marginal - exact) < 4 * found.se < 0.05


def test_a_custom_prior_that_is_flat_is_not_sampled():
    with pm.Model() as model:
        pm.Normal("y", pm.CustomDist("mu", logp=lambda value: 0 * value), observed=Y)
    with pytest.warns(po.InputWarning, match="may be improper: its density doesn't fall away"):
        po.evidence(model, {"mu": RNG.normal(Y.mean(), 20**-0.5, (4, 500))})


def scale_model(power=1, name="sigma"):
    """The prior is 1 / sigma^power."""
    with pm.Model() as model:
        sigma = pm.HalfFlat(name)
        pm.Potential("reference", -power * pm.math.log(sigma))
        pm.Normal("y", 0, sigma, observed=Y)
    return model, {name: np.sqrt(Y @ Y / RNG.chisquare(19 + power, (4, 1000)))}


def test_improper_priors_must_be_shared():
    first = po.evidence(*scale_model())
    assert first.improper == ("sigma", "a Potential on sigma")
    assert "share the improper priors" in str(po.compare({"a": first, "b": scale_model()}))
    for other in (scale_model(2), null_model()):
        with pytest.raises(po.InputError, match="improper priors that they don't share"):
            po.compare({"a": first, "b": other})
    x = RNG.normal(size=(20, 2))
    for other in (po.Regression(Y, x), po.Regression(Y, x[:, 1:])):
        with pytest.raises(po.InputError, match=r"'x[12]' in 'b'"):
            po.compare({"a": po.Regression(Y, x[:, :1]), "b": other})


def test_a_likelihood_in_a_potential(unit):
    with pm.Model() as model:
        pm.Potential("rows", pm.logp(pm.Normal.dist(pm.Normal("mu")), Y).sum())
    with pytest.warns(
        po.InputWarning, match="can't be checked that all the models are of the same"
    ):
        both = po.compare({"a": (model, unit[1]), "b": null_model()})
    assert both.table.log_marginal["a"] == pytest.approx(unit[2], abs=0.01)
    assert "'rows' was taken for part of the likelihood" in str(both)
    with pytest.warns(po.InputWarning, match="can't be checked that it keeps every constant"):
        po.evidence(model, unit[1])


def test_a_vague_prior_warns_unless_all_share_it():
    vague = mean_model(1000)[:2]
    with pytest.warns(po.InputWarning, match=r"In 'a', the prior of 'mu' is up to [345],... times"):
        both = po.compare({"a": vague, "b": null_model()})
    assert both.warnings
    assert not po.compare({"a": vague, "b": vague}).warnings
    with pytest.warns(po.InputWarning, match="prior of 'Intercept'"):
        po.evidence(po.SignTest(Y, np.empty((20, 0)), tau=1000))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: pm.Bernoulli("z", 0.5, shape=11), "'z' have about 2.11.0 joint states"),
        (lambda: pm.Poisson("count", 3), "'count' can't be summed out"),
        (lambda: pm.Censored("c", pm.Normal.dist(), 0, None), "'c' has mass on a point"),
        (lambda: pm.HurdleGamma("h", 0.5, 2, 1, default_transform=None), "'h' has mass on a point"),
    ],
)
def test_what_cannot_be_summed_out_is_refused_before_sampling(build, cause):
    with pm.Model() as model:
        pm.Normal("y", build().sum(), observed=Y)
    with pytest.raises(po.InputError, match=cause):
        po.evidence(model)


@pytest.mark.slow
def test_a_model_that_is_all_discrete_is_summed_exactly():
    with pm.Model() as model:
        pm.Normal("y", pm.DiscreteUniform("k", -1, 2), observed=Y)
    found = po.evidence(model, {"k": np.zeros((4, 100))})
    logs = stats.norm.logpdf(Y[:, None], np.arange(-1, 3)).sum(axis=0)
    assert (found.log_marginal, found.se) == (pytest.approx(special.logsumexp(logs) - np.log(4)), 0)


@pytest.mark.slow
def test_discrete_scalars_and_vectors_are_summed_together():
    with pm.Model() as model:
        z, k = pm.Bernoulli("z", [0.2, 0.7]), pm.Categorical("k", [0.5, 0.3, 0.2])
        pm.Normal("y", z[0] - 0.4 * z[1], 1 + k, observed=Y)
    found = po.evidence(model, {"z": np.zeros((4, 100, 2)), "k": np.zeros((4, 100))})
    total = sum(
        (0.8, 0.2)[a] * (0.3, 0.7)[b] * prior * stats.norm.pdf(Y, a - 0.4 * b, sd).prod()
        for a, b in np.ndindex(2, 2)
        for sd, prior in [(1, 0.5), (2, 0.3), (3, 0.2)]
    )
    assert found.log_marginal == pytest.approx(np.log(total))


def test_check_model_says_what_it_would_have_seen(unit):
    model, draws, _ = unit
    check = po.check_model(model, draws)
    assert (check.verdict, bool(check)) == ("inconclusive", False)
    assert "a shift of 0.06" in check.reason or "a shift of 0.07" in check.reason
    mu = draws["mu"]
    narrow = po.check_model(model, {"mu": mu.mean() + 0.9 * (mu - mu.mean())})
    assert (narrow.verdict, "too narrow" in narrow.reason) == ("disagree", True)
    assert narrow.plot().axes


def test_check_model_refuses_a_density_with_a_wall():
    with pm.Model() as model:
        pm.Normal("y", pm.HalfNormal("mu", default_transform=None), observed=[0.0])
    with pytest.raises(po.InputError, match="drops to 0 at a bound"):
        po.check_model(model, {"mu": np.abs(RNG.normal(0, 0.5**0.5, (4, 1000)))})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m, d: po.evidence("y ~ x"), "pymc.Model or a bambi.Model"),
        (lambda m, d: po.evidence(m, {"nu": d["mu"]}), "lack 'mu'"),
        (lambda m, d: po.evidence(m, {"mu": np.dstack([d["mu"]] * 2)}), "another model's draws"),
        (lambda m, d: po.evidence(m, {"mu": d["mu"][:, :20]}), "at least 50 draws"),
        (lambda m, d: po.evidence(m, d | {".log_weight": d["mu"]}), "unequal weights"),
        (lambda m, d: po.evidence(m, method="nested"), "method must be one of"),
        (lambda m, d: po.evidence(m, method="smc", n_draws=20), "at least 200"),
        (lambda m, d: po.evidence(m, max_seconds=0), "greater than 0"),
        (lambda m, d: po.compare({"a": m}), "at least two"),
        (lambda m, d: po.compare({"a": m, "b": m}, [1]), "a weight for each"),
        (lambda m, d: po.compare({"a": m, "b": m}, [1, -1]), "at least 0"),
        (lambda m, d: po.compare({"a": m, "b": m}, {"a": 1, "c": 1}), "just the models"),
        (lambda m, d: po.compare({"a": (m, d, d), "b": m}), "In the model 'a'"),
        (lambda m, d: po.evidence(po.SignTest(Y, np.empty((20, 0)), tau=1, hac=2)), "Newey-West"),
    ],
)
def test_bad_input(unit, call, cause):
    with pytest.raises(po.InputError, match=cause):
        call(*unit[:2])
