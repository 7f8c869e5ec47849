from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import postodds as po
from support.verdicts import assert_agrees

PRIORS = ["g", "hyper-g", "zellner-siow", "hoff"]
FORMULA, FLAT = "y ~ a + k + b + site + c", {"keep": ["k", "site"], "keep_prior": "flat"}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(50, 4)) + rng.normal(size=(50, 1)), columns=[*"kabc"]) + 2
    y = 30 * table.k + 0.5 * table.a + 0.25 * table.b + rng.normal(size=50)
    return table.assign(y=y, site=rng.choice([*"pqr"], 50), w=rng.uniform(0.5, 2, 50))


def brute_force(y, z, x, prior):
    """Each model and g as one dense normal regression, whose prior precision is 0 on z."""
    n, q, p = len(y), z.shape[1], x.shape[1]
    u = np.arange(-12, 40, 0.1) if prior in PRIORS[1:3] else np.log([n])
    density = {"hyper-g": u - 1.5 * np.log1p(np.exp(u)), "zellner-siow": -(u + n * np.exp(-u)) / 2}
    beyond, rows = x - z @ np.linalg.lstsq(z, x)[0], []
    for flags in map(np.array, product([False, True], repeat=p)):
        both, k = np.hstack([z, x[:, flags]]), flags.sum()
        place = np.append(np.ones(q, bool), flags)
        own = np.sum((y - both @ np.linalg.lstsq(both, y)[0]) ** 2) / (n - q - k)
        for g, log_prior in zip(np.exp(u), density.get(prior, [0]), strict=True):
            slab = np.zeros((q + k, q + k))
            slab[q:, q:] = beyond[:, flags].T @ beyond[:, flags] / g
            covariance = np.linalg.inv(both.T @ both + slab)
            centre = covariance @ both.T @ y
            squares, dof = np.sum((y - both @ centre) ** 2) + centre @ slab @ centre, n - q
            log = (np.linalg.slogdet(slab[q:, q:])[1] + np.linalg.slogdet(covariance)[1]) / 2
            if prior == "hoff":
                squares, dof, log = squares + own, dof + 1, log + np.log(own) / 2
            mean, variance = np.zeros((2, q + p))
            mean[place], variance[place] = centre, covariance.diagonal() * squares / (dof - 2)
            rows.append((log + log_prior - dof / 2 * np.log(squares), flags, mean, variance))
    logs, flags, means, variances = map(np.array, zip(*rows, strict=True))
    w = softmax(logs)
    return w @ flags, w @ means, np.sqrt(w @ (variances + (means - w @ means) ** 2))


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("weights", [None, "w"])
def test_matches_brute_force(data, prior, weights):
    result = po.Selection(FORMULA, data, prior=prior, weights=weights, **FLAT).exact()
    root = np.sqrt(data.w.to_numpy())[:, None] if weights else np.ones((50, 1))
    z = np.column_stack([np.ones(50), data.k, data.site == "q", data.site == "r"]) * root
    pip, mean, sd = brute_force(
        data.y.to_numpy() * root[:, 0], z, data[[*"abc"]].to_numpy() * root, prior
    )
    table = result.table.loc[["Intercept", "k", "site[T.q]", "site[T.r]", *"abc"]]
    np.testing.assert_allclose(result.pip, pip, rtol=1e-7)
    np.testing.assert_allclose(table[["mean", "sd"]], np.column_stack([mean, sd]), rtol=1e-6)
    assert result.models.log_marginal.isna().all()


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("multiple", [-30, 7, 1e5])
def test_a_multiple_of_a_kept_column_changes_nothing_else(data, prior, multiple):
    moved = data.assign(y=data.y + multiple * (data.k + (data.site == "q")))
    one, other = (po.Selection(FORMULA, d, prior=prior, **FLAT).exact() for d in (data, moved))
    np.testing.assert_allclose(other.pip, one.pip, atol=1e-8, rtol=0)
    assert other.mean.k - one.mean.k == pytest.approx(multiple)
    shift = (moved.y - data.y).to_numpy()[:3, None]
    np.testing.assert_allclose(other.predict(data[:3]) - shift, one.predict(data[:3]), rtol=1e-7)


@pytest.mark.parametrize(
    "options",
    [{"prior": prior} for prior in PRIORS] + [{"intercept": False, "keep": "k", "weights": "w"}],
    ids=str,
)
def test_gibbs_agrees(data, options):
    formula = FORMULA.replace(" + site", "") if "intercept" in options else FORMULA
    question = po.Selection(formula, data, **FLAT | options)
    assert_agrees(question, question.sample(seed=0))


@pytest.mark.slow
def test_pymc_agrees(data):
    question = po.Selection(FORMULA, data, weights="w", **FLAT)
    assert_agrees(question, question.sample("pymc", seed=0))


def test_the_default_hides_the_effect_and_says_so(data, run):
    data.assign(y=data.y + 0.5 * data.a).to_csv("d.csv", index=False)
    line = "select d.csv -y y -x a,b,c --keep k --json"
    hidden, found = run(line).json, run(line, "--keep-prior", "flat").json
    assert hidden["terms"][0]["pip"] < 0.5 < 0.99 < found["terms"][0]["pip"]
    assert "--keep-prior flat" in hidden["warnings"][0]
    assert (found["warnings"], found["prior"]["keep_prior"]) == ([], "flat")


def test_columns_that_the_kept_ones_determine(data):
    data = data.assign(twice=2 * data.k + 1)
    with pytest.warns(po.InputWarning, match="No model can hold 'twice'"):
        question = po.Selection("y ~ k + a + twice", data, keep="k", keep_prior="flat")
    assert question.exact().pip.twice == question.fit("gibbs", seed=0).pip.twice == 0
    for formula, keep, cause in [
        ("y ~ k + a + twice", ["k", "twice"], "depends on other kept columns"),
        ("twice ~ k + a", "k", "fitted exactly by 'k'"),
    ]:
        with pytest.raises(po.InputError, match=cause):
            po.Selection(formula, data, keep=keep, keep_prior="flat")
    with pytest.raises(po.InputError, match="keep_prior must be one of"):
        po.Selection("y ~ k + a", data, keep="k", keep_prior="wide")
