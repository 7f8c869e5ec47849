import numpy as np
import pytest

import postodds as po
from postodds.validation._calibration._error_rates import fault_size
from postodds.validation._draws import take_draws
from support.verdicts import assert_agrees

RNG = np.random.default_rng(0)
X = 1 + RNG.normal(size=(14, 3)) + RNG.normal(size=(14, 1))
Y = 0.2 + 0.35 * X.sum(axis=1) + RNG.normal(size=14)
QUESTIONS = {
    "sign": po.SignTest(Y, X, tau=0.4, pi_null=0.8, pi_zero=0.1),
    "conjugate": po.Regression(Y, X, prior=po.Zellner(g=3)),
    "selection": po.Selection(Y, X, g=5),
    "spike-slab": po.Regression(Y, X, prior=po.SpikeSlab(effect_prior=(2, 0.3), pi=0.3)),
}


@pytest.mark.parametrize("family", QUESTIONS)
def test_with_no_fault_the_textbook_sampler_is_right(family):
    assert_agrees(
        QUESTIONS[family], po.sample_broken(QUESTIONS[family], None, seed=0, n_draws=5000)
    )


@pytest.mark.parametrize("fault", po.list_faults().index)
def test_no_fault_gets_an_agree(fault):
    question = QUESTIONS[po.list_faults().family[fault]]
    check = question.check(po.sample_broken(question, fault, seed=0, n_draws=5000), tolerance=0.25)
    assert check.verdict == "disagree" or not check.converged
    assert check.engine == fault


def test_the_size_of_a_fault():
    def draws(shift=0.0, sd=1.0, p=0.5):
        values = {
            "sigma": RNG.normal(shift, sd, (4, 100_000)),
            "null": RNG.random((4, 100_000)) < p,
        }
        return take_draws(values)

    for fault, size in [({}, 0), ({"shift": 0.2}, 2), ({"sd": 0.7}, 3), ({"p": 0.55}, 1)]:
        assert fault_size(draws(**fault), draws()) == pytest.approx(size, abs=0.12)


@pytest.mark.parametrize(
    ("question", "fault", "cause"),
    [
        (QUESTIONS["sign"], "stale-residual", "fault of the spike-slab sampler"),
        (QUESTIONS["sign"], "typo", "no fault 'typo'"),
        (po.Selection(Y, X, prior="hyper-g"), None, "prior='g'"),
        ("sign", None, "Give a SignTest"),
    ],
)
def test_bad_input(question, fault, cause):
    with pytest.raises(po.InputError, match=cause):
        po.sample_broken(question, fault)
