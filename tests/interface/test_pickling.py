"""joblib and Dask pickle whatever crosses between processes."""

import copy
import pickle

import pytest

import postodds as po

pytestmark = pytest.mark.filterwarnings("ignore::postodds.InputWarning")


def scan(french):
    returns, factors = french[["date", "Enrgy", "Hlth"]], french[["date", "MktRF", "RF"]]
    return po.scan(returns, factors, subtract="RF", tau=0.5, pi_null=0.5)


def sign(french):
    return po.SignTest("Enrgy - RF ~ MktRF + poly(SMB, 2)", french, tau=0.5)


RESULTS = {
    "sign": lambda french: sign(french).exact(),
    "sensitivity": lambda french: sign(french).exact().sensitivity(),
    "check": lambda french: sign(french).check(seed=0, n_draws=100),
    "diagnosis": lambda french: po.diagnose(sign(french).sample(seed=0, n_draws=100)),
    "scan": scan,
    "scan of estimates": lambda french: po.scan_estimates(scan(french).table[["estimate", "se"]]),
    "scan's check": lambda french: scan(french).check(seed=0, n_draws=100),
    "calibration": lambda french: po.calibrate("discoveries/20-series-0-zero", runs=2, seed=0),
}
QUESTIONS = {
    "selection": po.Selection,
    **{
        prior: lambda *model, prior=prior: po.Regression(*model, prior=prior)
        for prior in ("jeffreys", "semi-conjugate", "ridge", "spike-slab")
    },
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_results(french, make):
    result = make(french)
    for again in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert (again.to_dict(), str(again)) == (result.to_dict(), str(result))


@pytest.mark.parametrize("method", ["exact", "gibbs"])
@pytest.mark.parametrize("pose", QUESTIONS.values(), ids=QUESTIONS)
def test_regressions_before_and_after_their_answer(pima, pose, method):
    question = pose("glu ~ scale(bmi) + type + I(age - mean(age))", pima)
    before = pickle.dumps(question)
    result = question.fit(method, seed=0, n_draws=100)
    predicted = result.predict(pima[:3])
    fits = [
        pickle.loads(each).fit(method, seed=0, n_draws=100)
        for each in (before, pickle.dumps(question))
    ]
    for again in (*fits, pickle.loads(pickle.dumps(result))):
        assert again.to_dict() == result.to_dict()
        assert again.predict(pima[:3]).equals(predicted)
