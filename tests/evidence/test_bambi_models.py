"""Bambi's models: their priors, weights and rewritten draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import postodds as po
from postodds.validation.evidence.bambi_models import warning_of_automatic_priors
from support.evidence import assert_matches, normal_posterior, unreliable

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": 3 + RNG.normal(size=40), "g": list("abcde") * 8, "w": [1, 2] * 20})
DATA["y"] = DATA.x / 2 + RNG.normal(size=5)[np.arange(40) % 5] + RNG.normal(size=40)
ONES = np.ones((40, 1))


@pytest.fixture(scope="module")
def bmb():
    import bambi

    return bambi


def normal(bmb, sd=1):
    return bmb.Prior("Normal", mu=0, sigma=sd)


def test_a_fit_in_any_form_gives_the_same_evidence(bmb, tmp_path):
    spread = bmb.Prior("Normal", mu=0, sigma=bmb.Prior("LogNormal", mu=0, sigma=0.3))
    priors = {"Intercept": normal(bmb), "x": normal(bmb), "1|g": spread, "sigma": 1.0}
    model = bmb.Model("y ~ x + (1|g)", DATA, priors=priors)
    fit = model.fit(chains=4, cores=1, random_seed=1, progressbar=False, target_accept=0.9)
    centred, groups = DATA.x - DATA.x.mean(), np.equal.outer(*[np.arange(40) % 5] * 2)
    fixed = np.eye(40) + 1 + np.outer(centred, centred)
    sds = stats.lognorm(0.3).ppf((np.arange(400) + 0.5) / 400)
    logs = [stats.multivariate_normal.logpdf(DATA.y, None, fixed + sd**2 * groups) for sd in sds]
    whole = po.evidence(model, fit, seed=1)
    assert_matches(whole, special.logsumexp(logs) - np.log(400), 0.03, 1e-3)

    fit.to_netcdf(tmp_path / "fit.nc")
    plain = {name: values.to_numpy() for name, values in fit.posterior.items()}
    for draws in (fit.posterior, fit.posterior.to_dataset(), tmp_path / "fit.nc", plain):
        assert po.evidence(model, draws, seed=1).log_marginal == pytest.approx(whole.log_marginal)
    assert po.check_model(model, fit.posterior).table.equals(po.check_model(model, fit).table)
    for draws in (fit, fit.posterior):
        with pytest.raises(po.InputError, match=r"give the bambi\.Model"):
            po.evidence(model.backend.model, draws)


def test_draws_of_the_pymc_model_keep_their_centred_intercept(bmb):
    priors = {"Intercept": normal(bmb), "x": normal(bmb), "sigma": 1.0}
    x = np.column_stack([ONES, DATA.x - DATA.x.mean()])
    draws, exact = normal_posterior(DATA.y.to_numpy(), x, np.eye(2))
    draws = {"Intercept": draws[..., 0], "x": draws[..., 1]}
    assert_matches(po.evidence(bmb.Model("y ~ x", DATA, priors=priors), draws, seed=1), exact)


def test_priors_that_were_set_after_building_count(bmb):
    model = bmb.Model("y ~ 1", DATA, priors={"sigma": 1.0, "Intercept": normal(bmb)})
    model.build()
    model.set_priors({"Intercept": normal(bmb, 8)})
    draws, exact = normal_posterior(DATA.y.to_numpy(), ONES, 64 * np.eye(1))
    assert_matches(po.evidence(model, {"Intercept": draws[..., 0]}, seed=1), exact)


def test_automatic_priors_are_named_until_they_are_replaced(bmb):
    model = bmb.Model("y ~ x + (1|g)", DATA)
    assert "'sigma', 'Intercept', 'x' and '1|g' automatically" in warning_of_automatic_priors(model)
    model.set_priors({"x": normal(bmb)})
    assert "'sigma', 'Intercept' and '1|g' automatically" in warning_of_automatic_priors(model)
    spread = bmb.Prior("Normal", mu=0, sigma=bmb.Prior("HalfNormal", sigma=1))
    model.set_priors({"Intercept": normal(bmb), "sigma": 1.0, "1|g": spread})
    assert warning_of_automatic_priors(model) is None


def test_automatic_priors_warn_in_a_comparison_too(bmb):
    model = bmb.Model("y ~ 1", DATA, priors={"sigma": 1.0})
    with pytest.warns(po.InputWarning, match="scales such priors to the data"):
        found = po.evidence(model, seed=1)
    with pytest.warns(po.InputWarning, match="In the model '[ab]': Bambi chose"):
        assert po.compare({"a": found, "b": found}).warnings


def test_weights_are_part_of_the_data(bmb):
    def fitted(response, repeats):
        priors = {"sigma": 1.0, "Intercept": normal(bmb)}
        y = np.repeat(DATA.y.to_numpy(), repeats)
        draws, exact = normal_posterior(y, np.ones((len(y), 1)), np.eye(1))
        model = bmb.Model(f"{response} ~ 1", DATA.assign(half=DATA.w / 2), priors=priors)
        return (model, {"Intercept": draws[..., 0]}), exact

    pair, exact = fitted("weighted(y, w)", DATA.w)
    weighted = po.evidence(*pair, seed=1)
    assert_matches(weighted, exact)
    with pytest.raises(po.InputError, match="different weights"):
        po.compare({"weighted": weighted, "plain": fitted("y", 1)[0]})
    assert "not whole numbers" in unreliable(*fitted("weighted(y, half)", 1)[0]).reason
