"""A prior that makes sigma^2 far larger than least squares does is named, with the way out."""

import numpy as np
import pandas as pd
import pytest

import postodds as po
from support.shared import real_file

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(50, 4)), columns=["k", "a", "b", "noise"])
DATA = DATA.assign(high=100 + DATA.a + DATA.noise, strong=30 * DATA.k + DATA.a + DATA.noise)
WIDE = RNG.normal(size=(30, 60))


def regression(formula, prior):
    return po.Regression(formula, DATA, prior=prior)


def selection(formula, **options):
    return po.Selection(f"{formula} + a + b", DATA, **options)


@pytest.mark.parametrize(
    ("question", "advice", "mended"),
    [
        (regression("high ~ a", "zellner"), "Centre y", regression("high - 100 ~ a", "zellner")),
        (
            regression("strong ~ k + a", "zellner"),
            "unit-information",
            regression("strong ~ k + a", "unit-information"),
        ),
        (
            regression("high ~ a", po.SemiConjugate(sd=1)),
            "widen its sd",
            regression("high ~ a", po.SemiConjugate(sd=100)),
        ),
        (
            regression("high ~ a", po.SemiConjugate(residual_prior=(10, 100))),
            "residual_prior",
            regression("high ~ a", po.SemiConjugate(residual_prior=(10, 1))),
        ),
        (
            regression("strong ~ k + a", "ridge"),
            "r2",
            regression("strong ~ k + a", po.Ridge(r2=0.999)),
        ),
        (
            regression("strong ~ k + a", "spike-slab"),
            "r2",
            regression("strong ~ k + a", po.SpikeSlab(r2=0.999)),
        ),
        (
            selection("strong ~ k", keep="k"),
            "keep_prior='flat'",
            selection("strong ~ k", keep="k", keep_prior="flat"),
        ),
        (selection("strong ~ k"), "hyper-g", selection("strong ~ k", prior="hyper-g")),
        (
            selection("high ~ k", prior="hoff"),
            "the intercept",
            selection("high ~ k", prior="hoff", keep_prior="flat"),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_warning_names_a_way_out_that_works(question, advice, mended):
    with pytest.warns(po.InputWarning, match=f"inflates sigma.*{advice}"):
        exact, sampled = question.exact(), question.fit("gibbs", seed=0, n_draws=2000)
    assert all("inflates" in result.warnings[-1] for result in (exact, sampled))
    assert mended.exact().sigma2 < 2 < 5 < exact.sigma2


def test_with_more_columns_than_rows():
    question = po.Regression(30 * WIDE[:, 0] + DATA.noise[:30].to_numpy(), WIDE, prior="spike-slab")
    with pytest.warns(po.InputWarning, match="inflates sigma.* in the residuals"):
        question.fit(seed=0)


def test_a_narrow_tau_turns_a_clear_alpha_into_noise():
    with pytest.warns(po.InputWarning, match="units of tau"):
        result = po.SignTest("high ~ a", DATA, tau=0.01).exact()
    assert result.p_null > 0.4
    with pytest.warns(po.InputWarning, match="'high'.* units of tau"):
        po.scan_estimates(
            pd.DataFrame({"t": [0.3, 40]}, ["low", "high"]), dof=48, tau=0.1, pi_null=0.5
        )
    assert po.SignTest("high ~ a", DATA, tau=100).exact().warnings == ()


@pytest.mark.parametrize("name", ["azdiabetes.dat", "crime.dat", "oxygen.csv"])
def test_the_textbook_examples_give_no_warning(name):
    table = po.read_table(real_file(f"hoff/{name}"))
    y = {"azdiabetes.dat": "glu", "crime.dat": "y"}.get(name, table.columns[0])
    x = [c for c in table.select_dtypes("number") if c != y and table[c].nunique() > 1]
    conjugate = ["jeffreys", "semi-conjugate", "unit-information", "zellner", "ridge", "spike-slab"]
    questions = [po.Regression(y, table, x=x, prior=p, standardize=True) for p in conjugate]
    questions += [po.Selection(y, table, x=x, prior=p) for p in ("g", "hyper-g", "hoff")]
    assert [question.exact().warnings for question in questions] == [()] * 9
