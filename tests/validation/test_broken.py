import numpy as np
import pytest

import postodds as po
from postodds.validation.calibration.bending import BENDS, bent_columns
from postodds.validation.calibration.fault_sizes import fault_size
from postodds.validation.draws.containers import take_draws

RNG = np.random.default_rng(0)
X = 1 + RNG.normal(size=(14, 3)) + RNG.normal(size=(14, 1))
Y = 0.2 + 0.35 * X.sum(axis=1) + RNG.normal(size=14)
SIGN = po.SignTest(Y, X, tau=0.4)


def test_the_size_of_a_fault():
    def draws(shift=0.0, sd=1.0, p=0.5):
        values = {
            "sigma": RNG.normal(shift, sd, (4, 100_000)),
            "null": RNG.random((4, 100_000)) < p,
        }
        return take_draws(values)

    for fault, size in [({}, 0), ({"shift": 0.2}, 2), ({"sd": 0.7}, 3), ({"p": 0.55}, 1)]:
        found = fault_size(draws(**fault), draws(), ["sigma"], ["null"])
        assert found == pytest.approx(size, abs=0.12)


def test_the_size_of_a_fault_that_keeps_the_moments():
    def draws(beta=None, rare=0.004):
        beta = RNG.normal(size=(4, 50_000, 2)) if beta is None else beta
        return take_draws({"beta": beta, "included": RNG.random((4, 50_000)) < rare})

    def size(**fault):
        return fault_size(draws(**fault), draws(), ["beta"], ["included"])

    # A uniform's CDF and a normal's of the same variance are up to 0.0572 apart.
    first, second = RNG.uniform(-(3**0.5), 3**0.5, (4, 50_000)), RNG.normal(size=(4, 50_000))
    assert size(beta=np.dstack([first, second])) == pytest.approx(1.144, abs=0.1)
    correlated = RNG.multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], (4, 50_000))
    assert size(beta=correlated) == pytest.approx(2, abs=0.12)
    assert size(rare=0) == pytest.approx(4, abs=0.7)


@pytest.mark.parametrize(
    ("question", "fault", "cause"),
    [
        (SIGN, "stale-residual", "fault of the spike-slab sampler"),
        (SIGN, "typo", "no fault 'typo'"),
        (po.Selection(Y, X, prior="hyper-g"), None, "prior='g'"),
        ("sign", None, "Give a question"),
    ],
)
def test_bad_input(question, fault, cause):
    with pytest.raises(po.InputError, match=cause):
        po.sample_broken(question, fault)


def test_a_fault_of_the_indicators_warns_in_a_model_that_has_none():
    with pytest.warns(po.InputWarning, match="no use in a ridge model.*'stale-residual'"):
        po.sample_broken(po.Regression(Y, X, prior="ridge"), "effect-not-redrawn", n_draws=20)


@pytest.mark.parametrize("kind", BENDS)
def test_a_random_bend_knows_its_size(kind):
    straight = RNG.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 4000)
    bent, size = next(filter(None, (bent_columns(straight, kind, RNG) for _ in range(50))))
    cuts = [*np.linspace(-2.5, 2.5, 101), np.inf]
    cdfs = [np.less_equal.outer(each.T, cuts) * 1.0 for each in (bent, straight)]
    moves = np.abs(np.subtract(*(x.T @ y / 4000 for x, y in cdfs)))
    assert size >= 0.05
    assert 0.9 * size <= moves.max() <= 1.5 * size
