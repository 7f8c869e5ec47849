"""Where there is no exact answer, the full conditionals can still show a fault."""

import numpy as np
import pytest

import postodds as po
from postodds.output.files import save_draws
from support.exact_draws import arrays

RNG = np.random.default_rng(0)
X = RNG.normal(size=(100, 1000))
Y = X[:, :3].sum(axis=1) / 2 + RNG.normal(size=100)
PLAN = {"seed": 0, "n_draws": 1000, "warmup": 200, "thin": 2}


def spike_slab(pi=0.01, columns=1000):
    return po.Regression(Y, X[:, :columns], prior=po.SpikeSlab(pi=pi))


def assert_nothing_differs(check):
    assert (check.verdict, check.converged, check.tolerance_reached) == ("inconclusive", True, None)
    assert "full conditionals" in check.reason
    assert "nothing differs" in check.reason


def test_the_real_sampler_passes_and_its_saved_draws_fail_another_prior(tmp_path):
    save_draws(spike_slab().sample(**PLAN), tmp_path / "draws.nc")
    assert_nothing_differs(spike_slab().check(tmp_path / "draws.nc", burn_in=100))
    check = spike_slab(0.015).check(tmp_path / "draws.nc")
    assert check.verdict == "disagree"
    assert check.plot().axes


def test_the_textbook_sampler_passes():
    draws = po.sample_broken(spike_slab(), None, **PLAN)
    assert_nothing_differs(spike_slab().check(draws))
    assert spike_slab().summary(draws).pip.idxmax() in ("x1", "x2", "x3")


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    ["occam-factor-dropped", "variance-for-sd", "excluded-effects-counted", "uniform-effects"],
)
def test_a_fault_that_converges_disagrees(fault):
    check = spike_slab().check(po.sample_broken(spike_slab(), fault, **PLAN | {"n_draws": 2000}))
    assert check.verdict == "disagree", check


def test_a_run_stored_without_its_snapshots_variances_is_still_tested():
    draws = spike_slab().sample(**PLAN)
    summary = draws["summary"].to_dataset()
    draws["summary"] = summary.drop_vars([k for k in summary if k.startswith("snapshot_")])
    assert_nothing_differs(spike_slab().check(draws))
    assert spike_slab(0.02).check(draws).verdict == "disagree"


def test_a_wide_ridge_is_tested_though_it_keeps_no_effects():
    question = po.Regression(Y, X[:, :300], prior="ridge")
    draws = question.sample(**PLAN | {"thin": 10})
    assert question.check(draws, tolerance=0.1).verdict == "agree"
    draws["summary/snapshots"] = draws["summary/snapshots"] * np.append(1, [1.1] * 300)
    assert question.check(draws, tolerance=0.1).verdict == "disagree"


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["g", "hyper-g", "hoff"])
def test_another_sampler_s_draws_of_a_wide_selection(prior):
    def question(pi):
        return po.Selection(Y, X[:, :60], prior=prior, pi=pi)

    draws = arrays(question(0.1).sample(**PLAN | {"n_draws": 3000}))
    assert_nothing_differs(question(0.1).check(draws))
    assert question(0.15).check(draws).verdict == "disagree"
    assert question(0.1).check(draws | {"beta": 1.1 * draws["beta"]}).verdict == "disagree"
