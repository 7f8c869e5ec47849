"""assert_agrees, with samplers whose runs are scripted."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import postodds as po
from postodds.testing import assert_agrees
from support.chains import autoregressive
from support.exact_draws import QUESTION, exact_draws

NORMAL = {"x": stats.norm()}


class Sampler:
    """Normal chains, shifted in the runs that `shifts` lists."""

    def __init__(self, shifts=(), phi=0.0):
        self.shifts, self.phi, self.calls = list(shifts), phi, []

    def __call__(self, seed, n_draws):
        self.calls.append((seed, n_draws))
        shift = self.shifts.pop(0) if self.shifts else 0
        return {"x": autoregressive(self.phi, (4, n_draws), seed) + shift}


def test_a_question_or_exact_values():
    assert assert_agrees(exact_draws, QUESTION).verdict == "agree"
    assert assert_agrees(Sampler(), NORMAL, seed=7, n_draws=4000).n_draws == 4000


def test_a_slow_sampler_is_run_for_longer():
    sampler = Sampler(phi=0.9)
    assert_agrees(sampler, NORMAL)
    seeds, lengths = zip(*sampler.calls, strict=True)
    assert len(set(seeds)) == len(seeds) > 1
    assert lengths[-1] >= 2 * lengths[0]


def test_a_disagreement_must_be_repeated_on_a_fresh_seed():
    sampler = Sampler([0.3])
    assert assert_agrees(sampler, NORMAL)
    assert sampler.calls == [(1, 5000), (2, 10_000)]
    with pytest.raises(AssertionError, match="disagrees with the exact answer") as failure:
        assert_agrees(Sampler([0.3, 0.3]), NORMAL)
    assert "seed 2, 10,000 draws: disagree" in str(failure.value)
    assert "R-hat" in str(failure.value)


def test_inconclusive_at_the_limit_fails():
    sampler = Sampler(phi=0.999)
    with pytest.raises(AssertionError, match=r"could not be shown to agree.*max_draws=20,000"):
        assert_agrees(sampler, NORMAL, max_draws=20_000)
    assert sampler.calls[-1][1] == 20_000


def test_what_no_length_would_mend_fails_soon():
    sampler = Sampler()
    with pytest.raises(AssertionError, match="lack 'y'"):
        assert_agrees(sampler, NORMAL | {"y": 0})
    with pytest.raises(AssertionError, match="divergences"):
        assert_agrees(lambda *run: sampler(*run) | {"diverging": np.ones((4, run[1]))}, NORMAL)
    assert [n_draws for _, n_draws in sampler.calls] == [5000] * 4


def test_a_rare_state_that_a_short_run_only_notes_fails():
    def sample(seed, n_draws):
        return {"k": np.random.default_rng(seed).choice([0, 2], (4, n_draws))}

    law = stats.rv_discrete(values=([0, 1, 2], [0.4995, 0.001, 0.4995]))()
    with pytest.raises(AssertionError, match="k = 1"):
        assert_agrees(sample, {"k": law}, n_draws=1500, max_draws=6000, tolerance=0.03)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((exact_draws(n_draws=10), QUESTION), {}, "must be a function"),
        ((exact_draws, "jeffreys"), {}, "dict of exact values"),
        ((Sampler(), NORMAL), {"names": {"a": "x"}}, "names can't apply"),
        ((Sampler(), NORMAL), {"n_draws": 10, "max_draws": 5}, "at most max_draws"),
    ],
)
def test_bad_input(arguments, options, cause):
    with pytest.raises(po.InputError, match=cause):
        assert_agrees(*arguments, **options)


def test_it_does_not_import_pytest():
    code = "import sys, postodds.testing; sys.exit('pytest' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
