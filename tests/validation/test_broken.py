import numpy as np
import pytest

import postodds as po
from postodds.validation.calibration.error_rates import fault_size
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
        assert fault_size(draws(**fault), draws(), ["sigma"], ["null"]) == pytest.approx(
            size, abs=0.12
        )


@pytest.mark.parametrize(
    ("question", "fault", "cause"),
    [
        (SIGN, "stale-residual", "fault of the spike-slab sampler"),
        (SIGN, "typo", "no fault 'typo'"),
        (po.Selection(Y, X, prior="hyper-g"), None, "prior='g'"),
        ("sign", None, "Give a SignTest"),
    ],
)
def test_bad_input(question, fault, cause):
    with pytest.raises(po.InputError, match=cause):
        po.sample_broken(question, fault)
