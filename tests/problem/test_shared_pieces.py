"""What the exact answers and the samplers both take from the problem, so that no check can see a
mistake in it. Each piece is held to a value from elsewhere. docs/architecture.md lists them."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import postodds as po
from support.plink import simulated, write_set


def posed(question):
    return question._posed.problem


def wls(pima, y, x):
    return sm.WLS(pima[y], sm.add_constant(pima[x]), pima.ped).fit()


def test_the_rows_their_weights_and_standardising(pima):
    table = pima.assign(bp=pima.bp.mask(pima.index == 3))
    design = posed(po.Regression("glu ~ bp + age", table, weights="ped", standardize=True)).design
    kept = table.dropna()
    np.testing.assert_allclose(design.x[:, 1:], stats.zscore(kept[["bp", "age"]], ddof=1))
    np.testing.assert_array_equal([design.y, design.row_weights], [kept.glu, kept.ped])
    assert (design.x[:, 0] == 1).all()


def test_the_conjugate_defaults(pima):
    model, fit = ("glu ~ bp + age", pima), wls(pima, "glu", ["bp", "age"])
    for prior, mean in [("unit-information", fit.params), ("zellner", [0, 0, 0])]:
        problem = posed(po.Regression(*model, prior=prior, weights="ped"))
        np.testing.assert_allclose(problem.mean, mean, rtol=1e-10)
        assert (problem.g, problem.v, problem.s) == pytest.approx((len(pima), 1, fit.scale))
    slopes = 2.5 * pima.glu.std() / pima[["bp", "age"]].std()
    level = 2.5 * math.sqrt((pima.glu**2).mean())
    intercept = math.hypot(level, *(slopes * pima[["bp", "age"]].mean()))
    root = posed(po.Regression(*model, prior="semi-conjugate")).root
    np.testing.assert_allclose(root, np.diag([intercept, *slopes]))


def test_the_root_of_a_prior_covariance(pima):
    prior = po.SemiConjugate(mean={"bp": 3}, cov=[[4, 2], [2, 10]])
    problem = posed(po.Regression("glu ~ bp", pima, prior=prior))
    assert (problem.root.tolist(), problem.mean.tolist()) == ([[2, 0], [1, 3]], [0, 3])


def test_the_shrinkage_defaults(pima):
    prior = po.SpikeSlab(r2=0.3, pi_prior=(1, 3))
    question = po.Regression("glu ~ bp + age + skin", pima, prior=prior, keep="age", weights="ped")
    of_y, *of_columns = (wls(pima, name, ["age"]).scale for name in ("glu", "bp", "skin"))
    expected = (5, 0.7 * of_y, 5, 0.3 * of_y / (0.25 * sum(of_columns)), 0.25, 1, 3)
    problem = posed(question)
    assert problem.hyper == pytest.approx(expected, rel=1e-10)
    assert (problem.flat.tolist(), problem.shrunk.tolist()) == ([0, 2], [1, 3])
    np.testing.assert_array_equal(problem.z[:, 1], pima.age)
    np.testing.assert_array_equal(problem.effects.block(slice(0, 2)).T, pima[["bp", "skin"]])


@pytest.mark.parametrize("standardize", [False, True])
def test_imputed_genotypes(tmp_path, standardize):
    calls, ids, trait = simulated()
    calls[1, :5] = -1
    markers = [f"1 m{j} {j + 1} A G" for j in range(len(calls))]
    genotypes = po.read_genotypes(write_set(tmp_path / "g", calls, ids, markers, trait))
    masked = np.ma.masked_less(calls, 0)
    filled = np.where(masked.mask, masked.mean(axis=1)[:, None], calls)
    question = po.Regression(
        "PHENOTYPE", genotypes=genotypes, prior="ridge", standardize=standardize
    )
    expected = stats.zscore(filled, axis=1, ddof=1) if standardize else filled
    np.testing.assert_allclose(
        posed(question).effects.block(slice(0, len(calls))), expected, atol=1e-12
    )


def test_the_sign_prior_s_masses_and_the_tested_column(pima):
    problem = posed(po.SignTest("glu ~ bp + age", pima, tau=1, pi_null=0.7, pi_zero=0.2, term="bp"))
    assert problem.prior.weights == pytest.approx((0.5, 0.2, 0.3))
    assert (problem.index, problem.others) == (1, [0, 2])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"pi": [0.2, 0.5, 0.9]}, [0.8 * 0.5 * 0.1, 0.2 * 0.5 * 0.9]),
        ({"pi_prior": (2, 3)}, stats.betabinom(3, 2, 3).pmf([0, 2]) / [1, 3]),
    ],
)
def test_the_model_prior_and_the_kept_columns(pima, options, expected):
    kept = {"keep": "age", "keep_prior": "flat"}
    problem = posed(po.Selection("glu ~ bp + age + skin + ped", pima, **kept, **options))
    empty, two = (problem.space.log_weight(np.array(z, bool)) for z in ([0, 0, 0], [1, 0, 1]))
    assert math.exp(two - empty) == pytest.approx(expected[1] / expected[0])
    assert (problem.flat.tolist(), problem.owners.tolist(), problem.g) == (
        [0, 2],
        [0, 1, 2],
        len(pima),
    )
