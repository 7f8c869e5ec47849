import numpy as np
import pandas as pd
import pytest

import postodds as po
from support.shared import real_file
from support.sign_cases import regression
from support.verdicts import assert_agrees

PIMA = "glu ~ npreg + bp + skin + bmi + ped + age"


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "hoff"},
        {"prior": "g", "g": 10, "pi": [0.1, 0.3, 0.5, 0.7, 0.9, 0.2], "max_size": 3},
        {"prior": "hyper-g", "model_prior": "beta-binomial", "keep": "bp"},
        {"prior": "zellner-siow", "intercept": False, "weights": "ped"},
    ],
    ids=lambda options: options["prior"],
)
def test_gibbs_agrees_with_the_enumeration(pima, options):
    question = po.Selection(PIMA, pima, **options)
    assert_agrees(question, question.sample(seed=0))


def test_categories_and_interactions(pima):
    data = pima[:150].assign(band=pd.qcut(pima.age[:150], 3, ["a", "b", "c"]))
    question = po.Selection("skin ~ band * bp + type", data, g=10)
    assert_agrees(question, question.sample(seed=0))


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    question = po.Selection(rng.normal(size=6), rng.normal(size=(6, 8)), prior="hoff")
    assert_agrees(question, question.sample(seed=0))


def test_swaps_move_between_copies_of_a_strong_predictor():
    y, x = regression(200, 2, 0.0)
    with pytest.warns(po.InputWarning):
        question = po.Selection(y + 30 * x[:, 0], x[:, [0, 0, 1]])
    assert assert_agrees(question, question.sample(seed=0)).table.sampled[
        "P(x1 in)"
    ] == pytest.approx(0.5, abs=0.02)


def test_indicators_that_the_data_say_nothing_about_are_independent():
    question = po.Selection(*regression(30, 2, 0.0), g=1e-9)
    draws = question.sample(seed=0, thin=1)
    z = draws.posterior.included.to_numpy()
    assert np.bincount((z @ [1, 2]).ravel()) / 40_000 == pytest.approx([0.25] * 4, abs=0.01)
    in_lock_step = question.check({"included": z[..., [0, 0]]})
    assert (bool(in_lock_step), in_lock_step.table.differs["P(size <= 0)"]) == (False, True)


def test_a_certain_predictor_agrees_and_a_stuck_chain_does_not():
    y, x = regression(100, 2, 0.0)
    question = po.Selection(y / y.std() + 3 * x[:, 0], x, g=1)
    draws = question.sample(seed=0)
    assert assert_agrees(question, draws).table.sampled["P(x1 in)"] == 1
    draws.posterior["included"].loc[{"predictor": "x2"}] = 1
    assert "stuck" in question.check(draws.posterior.to_dataset().drop_vars("beta")).reason


def test_dropping_the_model_prior_disagrees(pima):
    draws = po.Selection(PIMA, pima).sample(seed=0)
    assert po.Selection(PIMA, pima, pi=0.4).check(draws).verdict == "disagree"


@pytest.mark.slow
def test_beyond_enumeration_only_convergence_is_checked():
    train, test = (
        po.read_table(real_file(f"hoff/diabetes_{name}.csv")) for name in ("train", "test")
    )
    question = po.Selection("y", train, prior="hoff", intercept=False)
    draws = question.sample(seed=0, n_draws=4000)
    check, result = question.check(draws), question.summary(draws)
    assert (check.verdict, check.converged, "only convergence" in check.reason) == (
        "inconclusive",
        True,
        True,
    )

    def error(fit):
        return np.mean((fit.predict(test)["mean"] - test["y.te"]) ** 2)

    assert error(result) == pytest.approx(0.452, abs=0.005)
    assert error(po.Regression("y", train, intercept=False).exact()) == pytest.approx(
        0.67, abs=0.005
    )


def test_a_seed_gives_the_same_draws_however_the_run_is_cut(pima):
    question = po.Selection(PIMA, pima, prior="hyper-g")
    short, long = (question.sample(seed=1, n_draws=n).posterior.to_dataset() for n in (300, 2000))
    assert short.equals(long.isel(draw=slice(300)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*carry the same information")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("glu ~ bp + skin + ped", {"prior": "hyper-g", "max_size": 2}),
        ("glu ~ bp + ped + I(2 * ped)", {"prior": "hoff"}),
    ],
)
def test_pymc_agrees(pima, formula, options):
    question = po.Selection(formula, pima[:60], **options)
    assert_agrees(question, question.sample("pymc", seed=0))


@pytest.mark.parametrize(("strength", "max_size"), [(1.0, None), (0.4, 8)])
def test_an_interaction_with_no_main_effects_is_reached(strength, max_size):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 6)), columns=list("abcdey"))
    data["y"] += strength * data.a * data.b * data.c
    question = po.Selection("y ~ a * b * c + d + e", data, max_size=max_size)
    assert question.exact().pip["a:b:c"] > 0.05
    assert_agrees(question, question.sample(seed=0))


def test_the_family_move_keeps_the_prior():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)), columns=list("abcy"))
    question = po.Selection("y ~ a * b * c", data, g=1e-9, pi=0.7, max_size=7)
    assert_agrees(question, question.sample(seed=0, thin=1), tolerance=0.04)


def test_pymc_refuses_a_residual_that_it_would_lose():
    y, x = regression(60, 2, 0.0)
    with pytest.raises(po.InputError, match="Use Gibbs"):
        po.Selection(x[:, 0] + 1e-8 * y, x).pymc_model()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("glu ~ npreg + bp + skin + bmi + ped + age", {"prior": "hyper-g"}),
        ("glu ~ bp * skin + C(npreg > 3) + poly(age, 2) + ped", {"max_size": 3}),
    ],
)
def test_rao_blackwell_is_nearer_the_exact_inclusion_than_the_shares(pima, formula, options):
    question = po.Selection(formula, pima, **options)
    exact, errors = question.exact().pip.to_numpy(), []
    for seed in range(10):
        draws = question.sample(seed=seed, n_draws=1000, thin=1)
        shares = draws.posterior["included"].mean(("chain", "draw")).to_numpy()
        errors.append([question.summary(draws).pip.to_numpy() - exact, shares - exact])
    ours, plain = np.square(errors).mean(axis=(0, 2))
    assert ours < min(plain, 0.01**2)


def test_a_part_of_a_run_and_draws_from_elsewhere_give_their_own_shares(pima):
    question = po.Selection("glu ~ bp + skin + ped", pima)
    draws = question.sample(seed=0, n_draws=2000)
    for part in (draws.isel(draw=slice(1000, None)), draws.posterior.to_dataset()):
        included = part.posterior["included"] if hasattr(part, "posterior") else part["included"]
        shares = included.mean(("chain", "draw")).to_numpy()
        assert question.summary(part).pip.to_numpy() == pytest.approx(shares, abs=1e-12)


@pytest.mark.filterwarnings("ignore:.*carry the same information")
@pytest.mark.parametrize(
    "options", [{"pi": 0.1}, {"prior": "hoff", "max_size": 3}, {"model_prior": "beta-binomial"}]
)
def test_rao_blackwell_within_clusters_of_correlated_terms(options):
    rng = np.random.default_rng(0)
    x = 3 * rng.normal(size=(80, 4)).repeat(6, axis=1)[:, :22] + rng.normal(size=(80, 22))
    x[:, 1] = x[:, 0]
    y = x[:, [0, 6, 7, 12]] @ [0.3, 0.25, -0.2, 0.08] + rng.normal(size=80)
    question = po.Selection(y, x, **options)
    runs = [question.sample(seed=seed, n_draws=2000, thin=1) for seed in range(12)]
    ours = np.array([run["summary"]["pip_rao_blackwell"].mean("chain") for run in runs])
    shares = np.array([run.posterior["included"].mean(("chain", "draw")) for run in runs])
    error = ours.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert (np.abs(ours.mean(axis=0) - question.exact().pip) < 5 * error).all()
    assert ours.var(axis=0).sum() < shares.var(axis=0).sum()


def test_a_near_certain_term_in_a_cluster_keeps_its_bayes_factor():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(100, 2)).repeat(11, axis=1)
    x = 0.7**0.5 * shared + 0.3**0.5 * rng.normal(size=(100, 22))
    question = po.Selection(2 * x[:, 0] + x[:, 11] + rng.normal(size=100), x)
    exact, sampled = question.exact().pip, question.fit("gibbs", seed=0).pip
    assert (1 - sampled[exact > 0.99] < 10 * (1 - exact[exact > 0.99]) + 1e-9).all()
    assert (exact > 0.99).sum() == 2


@pytest.mark.parametrize("signal", [0.42, 1.0])
def test_two_columns_that_matter_only_together_are_found(signal):
    rng = np.random.default_rng(0)
    x, hidden = rng.normal(size=(300, 22)), rng.normal(size=300)
    x[:, 1] = x[:, 0] + 0.01 * hidden
    question = po.Selection(signal * hidden + rng.normal(size=300), x, pi=1e-4)
    exact, sampled = question.exact().pip, question.fit("gibbs", seed=0).pip
    assert exact.iloc[0] > 0.01
    np.testing.assert_allclose(sampled, exact, atol=0.02)


def test_a_stored_run_that_has_not_converged_says_so(pima, tmp_path):
    question = po.Selection(PIMA, pima)
    question.sample(seed=0, n_draws=30, thin=2).to_netcdf(tmp_path / "short.nc")
    with pytest.warns(po.InputWarning, match="with a thinning of 2"):
        question.summary(tmp_path / "short.nc")
