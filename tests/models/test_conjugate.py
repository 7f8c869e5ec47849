import numpy as np
import pytest

import postodds as po
from support.sign_cases import regression
from support.verdicts import assert_agrees

PRIORS = [po.Jeffreys(), po.UnitInformation(), po.Zellner(4, (3, 2)), po.SemiConjugate(0.5, 0.7)]


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: type(prior).__name__)
@pytest.mark.parametrize(("n", "p"), [(6, 2), (300, 5)])
def test_gibbs_agrees(prior, n, p):
    question = po.Regression(*regression(n, p, 1.0), prior=prior, weights=np.linspace(0.5, 2, n))
    assert_agrees(question, question.sample(seed=0))


def test_gibbs_agrees_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    prior = po.SemiConjugate(sd=1, residual_prior=(4, 1))
    question = po.Regression(rng.normal(0, 3, 6), rng.normal(size=(6, 9)), prior=prior)
    assert_agrees(question, question.sample(seed=0))


@pytest.mark.slow
def test_pymc_agrees_under_every_prior():
    for prior in PRIORS:
        question = po.Regression(
            *regression(30, 2, 1.0), prior=prior, weights=np.linspace(0.5, 2, 30)
        )
        assert_agrees(question, question.sample("pymc", seed=0))


def test_right_marginals_with_wrong_correlations_disagree():
    question = po.Regression(*regression(50, 2, 1.0))
    posterior = question.sample(seed=0).posterior
    beta = posterior.beta.to_numpy().copy()
    beta[..., 1] = beta[::-1, :, 1]
    check = question.check({"beta": beta, "sigma": posterior.sigma.to_numpy()})
    assert (check.verdict, "correlated" in check.reason) == ("disagree", True)


@pytest.mark.parametrize("mean", [20, 30])
def test_a_prior_in_conflict_with_the_data(mean):
    rng = np.random.default_rng(0)
    prior = po.SemiConjugate(mean=[mean, 0, 0], sd=1)
    question = po.Regression(rng.normal(size=100), rng.normal(size=(100, 2)), prior=prior)
    assert_agrees(question, question.sample(seed=0, chains=8, n_draws=5000))
