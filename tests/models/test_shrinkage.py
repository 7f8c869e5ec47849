import numpy as np
import pytest

import postodds as po
from postodds.models.shrinkage.broken import Fault, ShrinkageTextbookGibbs
from postodds.models.shrinkage.engines import NARROW
from support.shrinkage_cases import pose
from support.verdicts import assert_agrees

UPDATES = {
    "block": po.Ridge,
    "single": po.Ridge,
    "collapsed": po.SpikeSlab,
    "textbook": po.SpikeSlab,
}


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("case", ["pima", "wide", "correlated"])
def test_every_update_agrees(pima, case, update):
    question = pose(case, UPDATES[update], pima)
    assert_agrees(question, question.sample(seed=0, update=update))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [po.Ridge, po.SpikeSlab])
def test_pymc_agrees(pima, kind):
    """Runs of the default length take minutes here. The contract test has smaller models."""
    for case in ("pima", "correlated"):
        question = pose(case, kind, pima)
        assert_agrees(
            question, question.sample("pymc", seed=0, n_draws=800, warmup=300), tolerance=0.15
        )


@pytest.mark.parametrize(
    "prior",
    [
        po.SpikeSlab(effect_variance=1, pi=0.3),
        po.SpikeSlab(residual_variance=700),
        po.Ridge(effect_variance=1, residual_variance=700),
    ],
)
def test_fixed_variances_weights_and_kept_covariates(pima, prior):
    question = po.Regression(
        "glu ~ bp + type + skin", pima[:40], prior=prior, keep="type", weights="ped"
    )
    assert_agrees(question, question.sample(seed=0))


@pytest.mark.parametrize("wrong", [{"effect_prior": (4, 13)}, {"pi_prior": (1, 1.5)}])
def test_draws_under_another_prior_disagree(pima, wrong):
    draws = pose("pima", lambda **right: po.SpikeSlab(**right | wrong), pima).sample(seed=0)
    assert pose("pima", po.SpikeSlab, pima).check(draws).verdict == "disagree"


@pytest.mark.parametrize("keep_draws", [True, False])
def test_the_sampled_result_estimates_the_exact_one(pima, keep_draws):
    question = po.Regression(
        "glu ~ npreg + bp + skin + ped", pima, prior="spike-slab", standardize=True, groups=2
    )
    exact, sampled = question.exact(), question.fit("gibbs", seed=0, keep_draws=keep_draws)
    for name in ("pip", "pip_rao_blackwell"):
        np.testing.assert_allclose(sampled.table[name], exact.table.pip, atol=0.012)
    ends = ["mean", "sd", "low", "high"]
    np.testing.assert_allclose(sampled.table[ends], exact.table[ends], atol=0.15)
    np.testing.assert_allclose(
        sampled.parameters, exact.parameters.loc[sampled.parameters.index], rtol=0.05
    )
    np.testing.assert_allclose(sampled.groups.pip, exact.groups.pip, atol=0.01)
    np.testing.assert_allclose(sampled.predict(pima[:2]), exact.predict(pima[:2]), rtol=0.02)


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(pima, monkeypatch):
    question, runs = pose("pima", po.SpikeSlab, pima), []
    for threads in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        runs.append(question.sample(seed=1, n_draws=500, keep_draws=False))
    assert runs[0].equals(runs[1])


def test_a_start_with_no_effect_is_quiet_in_large_units(pima):
    question = po.Regression(pima.glu * 1e6, pima[["bp"]], prior=po.SpikeSlab(pi=1e-6))
    assert np.isfinite(question.sample(seed=0, n_draws=5).posterior.beta).all()


def test_a_wide_broken_chain_sums_alike_however_its_steps_are_divided():
    """The driver divides the steps by the clock, so a seed would otherwise not repeat a run."""
    rng = np.random.default_rng(0)
    question = po.Regression(rng.normal(size=20), rng.normal(size=(20, NARROW + 1)), prior="ridge")
    sampler = ShrinkageTextbookGibbs(question._posed.problem, Fault())
    summaries = []
    for rounds in ([600], [1, 7, 92, 233, 267]):
        chain = sampler.start(np.random.default_rng(1))
        for steps in rounds:
            chain.advance(steps, warming=False)
        summaries.append(chain.summary())
    np.testing.assert_equal(summaries[0], summaries[1])
