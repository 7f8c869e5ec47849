"""The check must be able to fail, and must say why."""

import numpy as np
import pytest

import postodds as po
from support.sign_cases import regression
from support.verdicts import assert_agrees

DATA = regression(80, 2, 1.0)


def pose(**changes):
    return po.SignTest(*DATA, **{"tau": 1.5, "pi_null": 0.7} | changes)


def arrays(test, **options):
    posterior = test.sample(seed=0, **options).posterior
    return {name: values.to_numpy().copy() for name, values in posterior.data_vars.items()}


@pytest.mark.parametrize("wrong", [{"tau": 2.0}, {"pi_null": 0.3}, {"pi_zero": 0.2}])
def test_draws_under_another_prior_disagree(wrong):
    check = pose().check(pose(**wrong).sample(seed=0))
    assert (check.verdict, bool(check)) == ("disagree", False)


@pytest.mark.parametrize(("column", "name"), [(0, "sd of Intercept"), (2, "sd of x2")])
def test_a_spread_15_percent_too_wide_disagrees(column, name):
    draws = arrays(pose())
    values = draws["beta"][..., column]
    values += 0.15 * (values - values.mean())
    check = pose().check(draws)
    assert check.verdict == "disagree"
    assert check.table.differs[name]


def test_variance_given_for_sigma_disagrees():
    draws = arrays(pose())
    check = pose().check(draws | {"sigma": draws["sigma"] ** 2})
    assert (check.verdict, "sigma" in check.reason) == ("disagree", True)


def test_an_indicator_that_contradicts_the_coefficient_disagrees():
    draws = arrays(pose())
    assert pose().check(draws | {"null": 1 - draws["null"]}).verdict == "disagree"


def test_a_chain_stuck_on_one_side_is_inconclusive():
    check = pose().check(arrays(pose(pi_null=0)))
    assert (check.verdict, "stuck" in check.reason) == ("inconclusive", True)


def test_a_certain_indicator_is_not_stuck():
    test = po.SignTest(*regression(80, 2, 20), tau=20)
    check = assert_agrees(test, arrays(test))
    assert "only bounds it" in check.notes[0]


def test_chains_stuck_on_different_sides_are_inconclusive():
    above, below = arrays(pose(pi_null=0), chains=2), arrays(pose(pi_null=1), chains=2)
    both = {name: np.concatenate([above[name], below[name]]) for name in above}
    assert pose().check(both).verdict == "inconclusive"


def test_draws_that_never_move_are_inconclusive():
    frozen = {name: values * 0 + values[:1, :1] for name, values in arrays(pose()).items()}
    assert pose().check(frozen).verdict == "inconclusive"


@pytest.mark.parametrize("draws", [1, 10, 50])
def test_short_runs_are_inconclusive(draws):
    assert pose().check(arrays(pose(), n_draws=draws)).verdict == "inconclusive"


def test_the_advised_number_of_draws_settles_it():
    needed = pose().check(arrays(pose(), n_draws=500)).draws_needed
    assert 500 < needed < 20_000
    assert pose().check(arrays(pose(), n_draws=needed)).verdict != "inconclusive"


def test_slow_mixing_cannot_buy_an_agree():
    slow = {k: np.repeat(v, 20, axis=1) for k, v in arrays(pose(tau=1.6), n_draws=500).items()}
    assert pose().check(slow).verdict == "inconclusive"


def test_a_divergence_is_inconclusive():
    draws = arrays(pose())
    diverging = np.zeros_like(draws["null"], bool)
    diverging[0, 0] = True
    check = pose().check(draws | {"diverging": diverging})
    assert (check.verdict, check.divergences) == ("inconclusive", 1)


def test_boolean_draws_and_a_single_chain_work():
    draws = arrays(pose(), chains=1, n_draws=40_000)
    assert_agrees(pose(), draws | {"null": draws["null"].astype(bool)})


def test_absent_quantities_are_listed():
    check = pose().check({"beta": arrays(pose())["beta"]})
    assert check.not_checked == ("sigma",)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_neither_probability_nor_verdict(unit):
    scaled = po.SignTest(DATA[0] * unit, DATA[1], tau=1.5 * unit, pi_null=0.7)
    assert scaled.exact().p_null == pytest.approx(pose().exact().p_null, rel=1e-10)
    one, other = scaled.check(seed=0), pose().check(seed=0)
    assert one.verdict == other.verdict
    np.testing.assert_allclose(one.table.ess, other.table.ess, rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d | {"sigma": d["sigma"] * np.nan}, "'sigma' hold nan at chain 0"),
        (lambda d: d | {"beta": d["beta"][..., :2]}, r"\(chain, draw, 3\)"),
        (lambda d: d | {"sigma": d["sigma"][:, 1:]}, "same .chain, draw. shape"),
        (lambda d: d | {"null": d["null"] * 2}, "0 or 1"),
        (lambda d: {"theta": d["sigma"]}, "nothing to check.*'theta'"),
        (lambda d: d["sigma"], "must be a DataTree"),
    ],
)
def test_bad_draws_are_named(change, cause):
    with pytest.raises(po.InputError, match=cause):
        pose().check(change(arrays(pose(), n_draws=50)))


def test_draws_without_the_tested_coefficient_never_agree():
    check = pose().check({"sigma": arrays(pose())["sigma"]})
    assert (check.verdict, "lack the tested" in check.reason) == ("inconclusive", True)


def test_a_probability_beyond_rao_blackwell_is_only_bounded():
    test = po.SignTest(*regression(100, 0, 30), tau=100)
    check = assert_agrees(test, test.sample(seed=0))
    assert not check.table.index.str.contains("Rao").any()
