"""What the checks of the families with indicators must notice."""

import numpy as np
import pytest

import postodds as po
from support.sign_cases import regression

DATA = regression(60, 2, 1.0)
QUESTIONS = {
    "selection": lambda: po.Selection(*DATA),
    "spike-slab": lambda: po.Regression(*DATA, prior="spike-slab"),
}


def arrays(question):
    return {name: v.to_numpy() for name, v in question.sample(seed=0).posterior.data_vars.items()}


@pytest.mark.parametrize("family", QUESTIONS)
def test_coefficients_that_ignore_their_indicators_never_agree(family):
    question = QUESTIONS[family]()
    draws = arrays(question)
    check = question.check(draws | {"beta": draws["beta"] + 1e-9})
    assert check.verdict == "disagree"
    assert "is out but its coefficient is not 0" in check.reason
    assert "give the product as beta" in check.notes[0]


def test_draws_with_no_exact_answer_never_agree_whatever_they_lack():
    rng = np.random.default_rng(0)
    question = po.Selection(rng.normal(size=100), rng.normal(size=(100, 64)))
    included = question.sample(seed=0, n_draws=1000).posterior.included.to_numpy()
    check = question.check({"included": included})
    assert (check.verdict, check.not_checked) == ("inconclusive", ("sigma",))
    assert "only convergence" in check.reason
    assert question.check({"included": rng.random((4, 500, 64)) < 0.5}).verdict == "disagree"
