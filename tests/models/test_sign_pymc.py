"""Each shape of model compiles once. Short runs get a tolerance to match."""

from collections import OrderedDict

import arviz as az
import numpy as np
import pytensor
import pytest
import xarray as xr
from scipy import stats

import postodds as po
from postodds.models.runtime import pymc_sampler
from support.sign_cases import regression
from support.verdicts import assert_agrees


@pytest.mark.slow
def test_the_default_form_across_data_units_and_certain_priors():
    y, x = regression(40, 3, 1.0)
    for unit, pi_null in [(1e-9, 0.7), (1e9, 0.0), (1, 1.0)]:
        test = po.SignTest(y * unit, x, tau=2 * unit, pi_null=pi_null)
        draws = test.sample("pymc", seed=0, n_draws=1000, warmup=400)
        assert_agrees(test, draws, tolerance=0.1)
    assert draws.posterior["null"].to_numpy().all()


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param(None, marks=pytest.mark.slow)])
def test_a_seed_repeats_and_arviz_takes_the_one_layout_of_both_engines(mode, monkeypatch):
    if mode:  # Interpreted, which is quick for a few draws. No other test should get this model.
        monkeypatch.setattr(pymc_sampler, "_model_cache", OrderedDict())
    test = po.SignTest(*regression(40, 3, 1.0), tau=2, pi_null=0.7)
    with pytensor.config.change_flags(mode=mode or pytensor.config.mode):
        once, draws = (test.sample("pymc", seed=3, n_draws=n, warmup=20, chains=2) for n in (8, 24))
    assert once.posterior.to_dataset().equals(draws.posterior.to_dataset().isel(draw=slice(8)))

    gibbs = test.sample("gibbs", seed=0, n_draws=24, chains=2)
    assert xr.zeros_like(draws.posterior.to_dataset()).identical(
        xr.zeros_like(gibbs.posterior.to_dataset())
    )
    assert "beta[x3]" in az.summary(draws, var_names=["beta", "sigma"]).index


@pytest.mark.slow
@pytest.mark.parametrize(("form", "p"), [("sheared", 0), ("marginal", 2)])
def test_with_a_spike(form, p):
    test = po.SignTest(*regression(30, p, 1.2), tau=3, pi_null=0.6, pi_zero=0.2)
    assert_agrees(test, test.sample("pymc", form=form, seed=0))


def test_the_plain_form_is_the_stated_model_on_the_raw_rows():
    y, x = regression(20, 2, 1.0)
    model = po.SignTest(y, x, tau=2, pi_null=0.7).pymc_model("plain")
    outputs = model.replace_rvs_by_values([model["beta"], model["sigma"]])
    evaluate = model.compile_fn([model.logp(jacobian=False), *outputs], mode="FAST_COMPILE")
    rng, gaps = np.random.default_rng(0), []
    for z in (0, 1, 1, 0):
        point = {v.name: rng.normal(size=v.type.shape) for v in model.continuous_value_vars}
        logp, beta, sigma = evaluate(point | {"z": z})
        prior = np.log(0.7 if beta[0] <= 0 else 0.3) + stats.norm.logpdf(beta[0], 0, 2)
        gaps.append(logp - prior - stats.norm.logpdf(y, beta[0] + x @ beta[1:], sigma).sum())
    assert np.ptp(gaps) < 1e-8
