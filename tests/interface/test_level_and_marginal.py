"""The level of a sign test's intervals, and the marginal likelihood that exact results carry."""

import pytest

import postodds as po

FORMULA = "glu ~ bmi + age + bp"
QUESTIONS = {
    "sign": lambda data: po.SignTest(FORMULA, data, tau=1, term="bmi", pi_zero=0.2),
    "ar1": lambda data: po.SignTest(FORMULA, data, tau=1, term="bmi", errors="ar1"),
    "selection": lambda data: po.Selection(FORMULA, data),
    "hoff": lambda data: po.Selection(FORMULA, data, prior="hoff"),
    "ridge": lambda data: po.Regression(FORMULA, data, prior="ridge", standardize=True),
    "spike-slab": lambda data: po.Regression(FORMULA, data, prior="spike-slab", standardize=True),
}


@pytest.mark.filterwarnings("ignore::postodds.InputWarning")
@pytest.mark.parametrize("name", QUESTIONS)
def test_an_exact_result_has_the_marginal_likelihood_that_evidence_gives(name, pima):
    question = QUESTIONS[name](pima)
    result = question.exact()
    assert result.log_marginal == po.evidence(question).log_marginal
    assert result.to_dict()["log_marginal"] == result.log_marginal
    if not isinstance(question, po.SignTest):
        assert f"{result.log_marginal:.4f}" in str(result)


@pytest.mark.parametrize("name", ["selection", "ridge"])
def test_a_sampled_result_has_no_marginal_likelihood(name, pima):
    question = QUESTIONS[name](pima)
    result = question.summary(question.sample(seed=1))
    assert result.log_marginal is None
    assert result.to_dict()["log_marginal"] is None
    assert "log p(y)" not in str(result)


def test_newey_west_errors_have_no_marginal_likelihood(pima):
    assert po.SignTest(FORMULA, pima, tau=1, term="bmi", hac=2).exact().log_marginal is None


def test_the_level_sets_every_interval_of_a_sign_result(pima):
    test = QUESTIONS["ar1"](pima)
    assert test.exact().level == 0.95
    result = test.exact(level=0.8)
    record = result.to_dict()
    assert record["level"] == 0.8
    assert (record["low"], record["high"]) == result.posterior.interval(0.8)
    assert (record["rho_low"], record["rho_high"]) == result.rho_posterior.interval(0.8)
    assert str(result).count("80% interval") == 2
    assert "95%" not in str(result)
