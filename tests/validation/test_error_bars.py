"""Error bars where draws are copied, mirrored, weighted or heavy-tailed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import postodds as po
from postodds.validation.calibration.awkward import AWKWARD, awkward_run
from postodds.validation.diagnostics.dependence import Dependence
from postodds.validation.draws.containers import take_draws
from postodds.validation.draws.rounding import rounding_step
from postodds.validation.verdict.batteries.shares import DrawBlocks
from support.chains import autoregressive
from support.exact_draws import PIMA, QUESTION, exact_draws, from_normals, to_digits

SHAPE = (4, 2000)


def resampled(rng):
    return {"x": rng.choice(rng.normal(size=4000), SHAPE)}


def mirrored(rng):
    half = autoregressive(0.5, (2, 2000), rng)
    return {"x": np.concatenate([half, -half])}


def shuffled_twins(rng):
    half = rng.normal(size=4000)
    return {"x": rng.permutation(np.append(half, -half)).reshape(SHAPE)}


def common_noise(rng):
    return {"x": (rng.normal(size=SHAPE) + 2 * rng.normal(size=2000)) / 5**0.5}


def weighted(rng):
    x = 1.5 * autoregressive(0.5, SHAPE, rng) + 0.5
    return {"x": x, ".log_weight": stats.norm.logpdf(x) - stats.norm.logpdf(x, 0.5, 1.5)}


def slow(rng):
    return {"x": autoregressive(0.9, SHAPE, rng)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [resampled, mirrored, shuffled_twins, common_noise, weighted, slow]
)
def test_the_stated_error_is_the_spread_over_runs(make):
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        draws = take_draws(make(rng)).with_weights_settled()
        dependence, inner = Dependence.of(draws), np.abs(draws.scalar("x")) < 0.6745
        blocks = DrawBlocks(SHAPE, dependence, np.inf)
        counts = blocks.counts(inner.ravel(), 2)
        share = blocks.shares(counts[..., 1:], counts.sum(2, keepdims=True), np.array([0.5]), 0.01)
        found.append((dependence.mean(inner), dependence.ess(inner * 1.0), share.ess[0]))
    shares, *sizes = np.transpose(found)
    for ess in sizes:
        assert np.sqrt(0.25 / ess).mean() == pytest.approx(shares.std(), rel=3 / np.sqrt(200))


RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=(4, 10_000))


@pytest.mark.parametrize(
    "values",
    [
        NORMAL,
        to_digits(NORMAL + 3, 6),
        to_digits(NORMAL, 4),
        to_digits(NORMAL + 9, 4) ** -0.5,
        NORMAL.astype(np.float32),
        np.repeat(NORMAL[:, :2500], 4, axis=1),
        NORMAL * (RNG.random(NORMAL.shape) < 0.3),
        np.maximum(NORMAL, -4 / 3),
        RNG.poisson(5000, NORMAL.shape) * 1.0,
        RNG.choice(np.linspace(0, 1, 1000), NORMAL.shape),
    ],
)
def test_ties_that_are_no_copies_cost_nothing(values):
    assert Dependence.of(take_draws({"x": values})).is_plain


def test_copies_are_found_in_rounded_draws():
    pool = to_digits(RNG.normal(5, 1, (40_000, 2)), 4)
    draws = take_draws({"x": pool[RNG.integers(40_000, size=NORMAL.shape)]})
    assert Dependence.of(draws).distinct_share == pytest.approx(0.5, abs=0.03)


def test_the_step_of_rounding():
    values = 5 + NORMAL / 2
    assert rounding_step(to_digits(values, 6)) == pytest.approx(1e-5)
    assert rounding_step((100 * NORMAL).round(2)) == pytest.approx(0.01)
    assert not rounding_step(values).any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_draws_seldom_disagree(kind):
    rng = np.random.default_rng(0)
    verdicts = [awkward_run(kind, rng)["verdict"] for _ in range(40)]
    assert stats.binom.sf(verdicts.count("disagree") - 1, 40, 0.01) > 1e-4
    assert "agree" in verdicts


def test_the_moments_of_a_heavy_tail():
    draws, sd = {"x": RNG.standard_t(3, (4, 10_000))}, 3**0.5
    assert po.check_draws(draws, {"x": {"mean": 0, "sd": sd}}).verdict != "disagree"
    for wrong in ({"mean": 0.1, "sd": sd}, {"mean": 0, "sd": 1}, {"mean": 0, "sd": 3}):
        assert po.check_draws(draws, {"x": wrong}).verdict == "disagree"


def importance_sample():
    normals = 1.2 * np.random.default_rng(0).normal(size=(4, 4000, 5))
    return from_normals(normals), np.exp((normals**2).sum(axis=2) * (1 / 1.44 - 1) / 2)


def test_weights_in_every_form_give_one_check():
    draws, weights = importance_sample()
    assert QUESTION.check(draws).verdict == "disagree"
    check = QUESTION.check(draws, weights=weights)
    assert (check.verdict, "weighted" in check.notes[0]) == ("agree", True)
    names = ["Intercept", "npreg", "bp", "age"]
    table = pd.DataFrame(draws["beta"].swapaxes(0, 1).reshape(-1, 4), columns=names)
    table = table.assign(sigma=draws["sigma"].T.ravel(), chain=np.tile(range(4), 4000))
    for same in (
        QUESTION.check(draws | {".log_weight": np.log(weights)}),
        QUESTION.check(draws | {"ratio": weights}, weights="ratio"),
        QUESTION.check(draws | {"log_w": np.log(weights)}, weights="log_w"),
        QUESTION.check(table, weights=weights.T.ravel()),
    ):
        np.testing.assert_allclose(same.table.sampled, check.table.sampled)


def test_weights_that_are_wrong_or_collapsed():
    draws, weights = importance_sample()
    assert QUESTION.check(draws, weights=weights**0.5).verdict == "disagree"
    check = QUESTION.check(draws, weights=weights**-8)
    assert (check.verdict, "collapsed" in check.reason) == ("inconclusive", True)


def test_weighted_draws_from_the_shell_reach_the_report(run, tmp_path):
    test = po.SignTest("glu ~ age", PIMA, term="age", tau=1, pi_null=0.9)
    posterior = po.SignTest("glu ~ age", PIMA, term="age", tau=1).sample(seed=0).posterior
    columns = dict(zip(["Intercept", "age"], posterior.beta.values.reshape(-1, 2).T, strict=True))
    logs = np.log(np.where(columns["age"] <= 0, 9, 1))
    pd.DataFrame(columns | {".log_weight": logs}).to_csv(tmp_path / "draws.csv", index=False)
    PIMA.to_csv(tmp_path / "data.csv", index=False)
    outcome = run(
        "sign data.csv -y glu -x age --term age --tau 1 --pi-null 0.9 --draws draws.csv --json "
        "--report page.html"
    )
    (check,) = outcome.json["checks"]
    assert check["verdict"] == "agree", check["reason"]
    assert (outcome.status, check["quantities"][0]["exact"]) == (0, test.exact().p_null)
    assert "weighted" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.ones(7), "the draws' shape"),
        (-np.ones((4, 50)), "gives no weight"),
        (np.zeros((4, 50)), "weight of 0"),
        ("beta", "one number a draw"),
        ("absent", "got 'absent'"),
    ],
)
def test_bad_weights(weights, cause):
    with pytest.raises(po.InputError, match=cause):
        QUESTION.check(exact_draws(n_draws=50), weights=weights)


def test_an_engine_takes_no_weights():
    with pytest.raises(po.InputError, match="made elsewhere"):
        QUESTION.check("gibbs", weights="w")


def test_a_cluster_of_large_weights_is_no_heavy_tail():
    weights = np.where(RNG.random(NORMAL.shape) < 0.01, 9.0, 1.0)
    assert po.check_draws({"x": NORMAL}, {"x": stats.norm()}, weights=weights).verdict == "agree"
