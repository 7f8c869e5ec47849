import numpy as np
import pytest
from scipy import stats

import postodds as po
from postodds.models.sign.gibbs import positive_normal
from support.sign_cases import CASES, regression
from support.verdicts import assert_agrees


@pytest.mark.parametrize("case", CASES, ids=str)
def test_agrees_with_the_exact_answer(case):
    test = po.SignTest(*case.data(), **case.prior)
    assert_agrees(test, test.sample(seed=0))


def test_any_term_and_threshold(pima):
    test = po.SignTest("glu ~ bmi + age", pima, tau=0.3, pi_zero=0.2, term="bmi", threshold=0.9)
    assert_agrees(test, test.sample(seed=0))


def test_a_probability_of_1e_minus_12_is_measured_not_just_bounded():
    test = po.SignTest(*regression(600, 2, 7.5), tau=4)
    row = assert_agrees(test, test.sample(seed=0)).table.loc["P(null), Rao-Blackwell"]
    assert row.exact < 1e-12
    assert row.sampled == pytest.approx(row.exact, rel=0.2, abs=0)


def test_slopes_have_the_right_covariance():
    """Marginals alone would pass a factor that is wrong off the diagonal."""
    y, x = regression(200, 3, 0.5)
    beta = po.SignTest(y, x, tau=1e4).sample(seed=0).posterior.beta.to_numpy().reshape(-1, 4)
    design = np.column_stack([np.ones(200), x])
    whitened = beta @ np.linalg.cholesky(design.T @ design)
    np.testing.assert_allclose(np.corrcoef(whitened.T), np.eye(4), atol=5 / np.sqrt(len(beta)))


@pytest.mark.parametrize("mean", [-40.0, -1.0, 0.0, 0.3, 6.0])
def test_the_cut_normal_holds_in_far_tails(mean):
    rng = np.random.default_rng(0)
    draws = [positive_normal(rng, mean) for _ in range(5000)]
    assert stats.kstest(draws, stats.truncnorm(-mean, np.inf, loc=mean).cdf).pvalue > 1e-4


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(monkeypatch):
    test = po.SignTest(*regression(50, 3, 1), tau=1)
    runs = []
    for threads, seed in [("1", 5), ("3", 5), ("3", 6)]:
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        runs.append(test.sample(seed=seed, n_draws=3000).posterior.to_dataset())
    assert runs[0].equals(runs[1])
    assert not runs[0].equals(runs[2])


@pytest.mark.parametrize("tau", [1.0, 2.6, 5.0])
def test_a_prior_in_conflict_with_the_data(tau):
    """The posterior has a mode near each, and either may hold nearly all the mass."""
    test = po.SignTest(*regression(300, 2, 100), tau=tau)
    assert_agrees(test, test.sample(seed=0, chains=8, n_draws=5000))
