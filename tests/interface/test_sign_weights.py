"""Weighted rows and the level of the intervals in a sign test."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import postodds as po

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.normal(1, 1, 40), "w": np.exp(RNG.normal(0, 1.5, 40))})
TABLE["y"] = 0.2 + TABLE.x + RNG.normal(size=40) / np.sqrt(TABLE.w)
WLS = sm.WLS(TABLE.y, sm.add_constant(TABLE.x), TABLE.w)


def weighted(table=TABLE, **options):
    return po.SignTest("y ~ x", table, **{"tau": 0.5, "weights": "w"} | options)


def test_the_answer_is_that_of_weighted_least_squares():
    fit = WLS.fit()

    def height(alpha):
        likelihood = stats.t.pdf(alpha, fit.df_resid, fit.params.const, fit.bse.const)
        return likelihood * stats.norm.pdf(alpha, 0, 0.5)

    below = integrate.quad(height, -5, 0)[0]
    above = integrate.quad(height, 0, 5)[0]
    result = weighted().exact()
    assert (result.estimate, result.se) == pytest.approx((fit.params.const, fit.bse.const))
    assert result.p_null == pytest.approx(below / (below + above), rel=1e-6)


def test_newey_west_errors_are_those_of_the_weighted_rows():
    fit = WLS.fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    unweighted = sm.OLS(TABLE.y, sm.add_constant(TABLE.x))
    plain = unweighted.fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    ratio = weighted(hac=3).exact().se / weighted(hac=3, weights=None).exact().se
    assert ratio == pytest.approx(fit.bse.const / plain.bse.const)


def test_the_unit_of_the_weights_changes_neither_the_answer_nor_the_evidence():
    one = weighted().exact()
    other = weighted(weights=100 * TABLE.w).exact()
    assert (other.p_null, other.log_marginal) == pytest.approx((one.p_null, one.log_marginal))


def test_a_wild_row_of_little_weight_is_no_outlier():
    table = TABLE.copy()
    table.loc[5, ["y", "w"]] = [-500, 1e-6]
    assert weighted(table).exact().decisive_rows == ()
    table.loc[5, "w"] = 1
    with pytest.warns(po.InputWarning):
        assert len(weighted(table).exact().decisive_rows) == 1


@pytest.mark.parametrize("engine", ["gibbs", pytest.param("pymc", marks=pytest.mark.slow)])
def test_the_samplers_agree(engine):
    assert weighted().check(engine, seed=1, tolerance=0.04).verdict == "agree"


def test_draws_that_ignore_the_weights_disagree():
    draws = weighted(weights=None).sample(seed=1)
    assert weighted().check(draws).verdict == "disagree"


@pytest.mark.slow
def test_the_evidence_is_that_of_the_pymc_model():
    assert weighted().check_evidence(seed=1).verdict == "agree"


def test_weights_are_refused_under_ar1_errors():
    with pytest.raises(po.InputError, match="can't be combined with weights"):
        weighted(errors="ar1")


def test_the_interval_has_the_level_that_was_asked_for():
    result = weighted().exact(level=0.8)
    row = result.table.iloc[0]
    assert result.posterior.cdf([row.low, row.high]) == pytest.approx([0.1, 0.9])
    assert "80% interval" in str(result)


def test_the_command_takes_both(run):
    TABLE.to_csv("t.csv", index=False)
    printed = run("sign t.csv -y y -x x --tau 0.5 --weights w --level 0.8 --json").json
    expected = weighted().exact(level=0.8).to_dict()
    assert [printed[key] for key in ("p_null", "low")] == pytest.approx(
        [expected[key] for key in ("p_null", "low")]
    )
