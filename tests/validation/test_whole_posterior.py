"""Faults that keep every mean and sd, and what the check says of them."""

import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import postodds as po
from support.exact_draws import (
    PIMA,
    QUESTION,
    X,
    Y,
    arrays,
    exact_draws,
    from_normals,
    to_digits,
    with_moments_of,
)
from support.shared import real_file
from support.verdicts import assert_agrees


def test_exact_draws_agree():
    assert_agrees(QUESTION, exact_draws())


def test_a_wrong_shape_is_named_by_its_quantile():
    draws = exact_draws()
    age = draws["beta"][..., 3]
    age[:] = with_moments_of(age, np.exp(0.3 * (age - age.mean()) / age.std()))
    check = QUESTION.check(draws)
    level = float(check.reason.partition("age's ")[2].partition("% point")[0]) / 100
    fit = QUESTION.exact().table.loc["age"]
    exact = stats.t(36, fit["mean"], fit.sd * (34 / 36) ** 0.5).ppf(level)
    drawn, stated = map(float, check.reason.split("point is ")[1].split()[0:6:5])
    assert check.verdict == "disagree"
    assert (drawn, stated) == pytest.approx((np.quantile(age, level), exact), abs=0.002)


def test_a_narrow_bump_between_two_quantiles():
    values = np.random.default_rng(0).random((4, 3000))
    values[(values > 0.41) & (values < 0.425)] += 0.015
    check = po.check_draws({"u": values}, {"u": stats.uniform()})
    assert check.verdict == "disagree"
    assert "between its 40% and 42.5% points" in check.reason


def test_a_lost_correlation_is_named_and_drawn():
    draws = exact_draws()
    draws["beta"][..., 1] = np.roll(draws["beta"][..., 1], 500, axis=1)
    check = QUESTION.check(draws)
    covariance = np.linalg.inv(X.T @ X)
    exact = covariance[1, 3] / np.sqrt(covariance[1, 1] * covariance[3, 3])
    assert "npreg and age are less correlated than they should be" in check.reason
    assert f"against {exact:.2f} exactly" in check.reason
    figure = pickle.loads(pickle.dumps(check)).plot()
    figure.savefig(io.BytesIO())
    first = figure.axes[1]
    assert first.get_title("left").startswith("age, where npreg is")
    assert first.collections
    assert np.abs(first.lines[1].get_ydata()).max() > 0.1


@pytest.mark.parametrize("lacking", [None, "sigma"])
def test_a_dependence_that_is_not_a_correlation(lacking):
    rng = np.random.default_rng(0)
    normals = rng.normal(size=(4, 3000, 5))
    tied = rng.random((4, 3000)) < 0.3
    normals[tied, 1] = np.copysign(normals[tied, 2], normals[tied, 1])
    draws = {k: v for k, v in from_normals(normals).items() if k != lacking}
    assert QUESTION.check(draws).verdict == "disagree"


def test_a_dependence_that_leaves_the_quarters_alone():
    x = np.linalg.qr(
        np.column_stack([np.ones(300), np.random.default_rng(0).normal(size=(300, 15))])
    )[0]
    x[:, 0], y = 1, np.random.default_rng(1).normal(size=300)
    draws = exact_draws(0, 3000, x, y)
    first, second = (draws["beta"].reshape(-1, 16)[:, j] for j in (3, 9))
    quarters = np.searchsorted(np.quantile(second, [0.25, 0.5, 0.75]), second)
    second[np.lexsort((first, quarters))] = np.sort(second)
    assert "x3 and x9 " in po.Regression(y, x[:, 1:]).check(draws).reason


def test_draws_that_ran_away_disagree():
    draws = exact_draws()
    assert QUESTION.check(draws | {"beta": draws["beta"] * 1e200}).verdict == "disagree"


def test_steps_wider_than_the_sd_are_named():
    draws = exact_draws()
    check = QUESTION.check(draws | {"beta": draws["beta"].round()})
    assert (check.verdict, "Store more digits" in check.reason) == ("inconclusive", True)


def test_rounding_leaves_no_lattice_in_the_pivots():
    rng = np.random.default_rng(0)
    x, y = np.column_stack([np.ones(2000), rng.normal(size=(2000, 3))]), rng.normal(size=2000)
    draws = {name: values.round(3) for name, values in exact_draws(0, 10_000, x, y).items()}
    assert po.Regression(y, x[:, 1:]).check(draws).verdict == "agree"


def test_without_sigma_right_draws_agree_even_on_few_rows():
    question = po.Regression(Y[:8], X[:8, 1:])
    check = question.check({"beta": exact_draws(x=X[:8], y=Y[:8])["beta"]}, tolerance=0.03)
    assert (check.verdict, check.not_checked) == ("agree", ("sigma",))


def test_what_a_missing_variable_leaves_untested_is_listed():
    question = po.Selection("glu ~ npreg + age", PIMA, prior="hyper-g")
    draws = arrays(question.sample(seed=0, n_draws=1000))
    assert question.check(draws).not_checked == ()
    del draws["g"]
    assert question.check(draws).not_checked == ("g", "the coefficients' joint distribution")
    some = dict(
        zip(["age", "bp"], exact_draws()["beta"][..., [3, 2]].transpose(2, 0, 1), strict=True)
    )
    assert "the coefficients' joint distribution" in QUESTION.check(some).not_checked


FEW = PIMA[:12]
MODELS = {
    "sign": lambda: po.SignTest(
        "glu ~ bp + age", FEW, term="bp", threshold=1 / 7, tau=2, pi_zero=0.3
    ),
    "semi-conjugate": lambda: po.Regression("glu ~ bp + age", FEW, prior="semi-conjugate"),
    "hyper-g": lambda: po.Selection("glu ~ bp + age", FEW, prior="hyper-g"),
    "ridge": lambda: po.Regression("glu ~ bp + age", FEW, prior="ridge"),
    "spike-slab": lambda: po.Regression("glu ~ bp + age", FEW, prior="spike-slab"),
}


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *((model, "sigma") for model in MODELS),
        ("hyper-g", "g"),
        ("ridge", "sigma_b"),
        ("spike-slab", "pi"),
    ],
)
def test_a_variable_that_is_out_of_step_with_the_rest(model, name):
    question = MODELS[model]()
    draws = arrays(question.sample(seed=0))
    assert question.check(draws | {name: np.roll(draws[name], 1000, axis=1)}).verdict == "disagree"


def test_a_wrong_correlation_among_more_pairs_than_get_a_grid():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(300, 110)), rng.normal(size=300)
    draws = exact_draws(0, 800, np.column_stack([np.ones(300), x]), y)
    first, second = draws["beta"][..., 17], draws["beta"][..., 44]
    second[:] = with_moments_of(second, second + 0.3 * first)
    assert "x17 and x44" in po.Regression(y, x).check(draws).reason


@pytest.mark.parametrize("digits", [None, 6])
def test_one_draw_that_contradicts_its_indicator_is_enough_even_in_a_short_run(digits):
    question = po.SignTest("glu ~ age", PIMA, term="age", threshold=4 / 3, tau=1, pi_zero=0.3)
    draws = arrays(question.sample(seed=0, n_draws=50))
    draws["beta"] = to_digits(draws["beta"], digits) if digits else draws["beta"]
    assert question.check(draws).verdict == "inconclusive"
    draws["null"][2, 7] = 1 - draws["null"][2, 7]
    check = question.check(draws)
    assert (check.verdict, check.converged) == ("disagree", False)
    assert "chain 2, draw 7" in check.reason


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("store", [lambda v: to_digits(v, 4), lambda v: v.round(3), np.float32])
def test_rounded_draws_agree(model, store):
    question = MODELS[model]()
    draws = {k: store(v * 1.0) for k, v in arrays(question.sample(seed=0, n_draws=3000)).items()}
    assert_agrees(question, question._posed.translated(draws))


def test_too_few_digits_for_nearly_dependent_columns_are_not_a_disagreement():
    rng = np.random.default_rng(0)
    year = 2000 + rng.random(50) / 10
    x, y = np.column_stack([np.ones(50), year]), rng.normal(size=50)
    draws = {name: to_digits(values, 4) for name, values in exact_draws(0, 3000, x, y).items()}
    check = po.Regression(y, year).check(draws, tolerance=0.03)
    assert check.verdict != "disagree"
    assert "too few digits" in " ".join(check.notes)


@pytest.mark.parametrize(("n_draws", "verdict"), [(1500, "agree"), (10_000, "inconclusive")])
def test_a_rare_state_that_is_never_visited(n_draws, verdict):
    law = stats.rv_discrete(values=([0, 1, 2, 3], [0.4, 0.001, 0.299, 0.3]))()
    draws = np.random.default_rng(0).choice([0, 2, 3], (4, n_draws), p=[0.4005, 0.2995, 0.3])
    check = po.check_draws({"k": draws}, {"k": law}, tolerance=0.03)
    assert check.verdict == verdict
    assert "never visit the state 'k = 1'" in check.notes[0]


def test_a_short_run_leads_with_the_good_news():
    draws = exact_draws(n_draws=1000)
    check = QUESTION.check(draws)
    reached = check.tolerance_reached
    assert (check.verdict, check.to_dict()["tolerance_reached"]) == ("inconclusive", reached)
    assert check.reason.startswith(
        "Nothing differs, and the run pins each probability to within 0.02"
    )
    assert QUESTION.check(draws, tolerance=reached).verdict == "agree"
    assert QUESTION.check(draws, tolerance=0.999 * reached).verdict == "inconclusive"
    assert QUESTION.check(exact_draws(n_draws=20)).tolerance_reached is None


def posteriordb(name):
    with zipfile.ZipFile(real_file(f"posteriordb/{name}.json.zip")) as archive:
        return json.loads(archive.read(archive.namelist()[0]))


@pytest.mark.parametrize(
    ("name", "formula", "verdict"),
    [
        ("earnings-earn_height", "earn ~ height", "agree"),
        ("earnings-logearn_height_male", "log(earn) ~ height + male", "agree"),
        (
            "nes2000-nes",
            "partyid7 ~ real_ideo + race_adj + C(age_discrete) + educ1 + gender + income",
            "agree",
        ),
        (
            "mesquite-mesquite",
            "weight ~ diam1 + diam2 + canopy_height + total_height + density + group",
            "disagree",
        ),
    ],
)
def test_stan_s_reference_draws(name, formula, verdict):
    data, chains = pd.DataFrame(posteriordb(name.partition("-")[0])), posteriordb(name)
    columns = np.array([list(chain.values()) for chain in chains]).transpose(0, 2, 1)
    draws = {"beta": columns[..., :-1], "sigma": columns[..., -1]}
    check = po.Regression(formula, data).check(draws)
    assert (check.verdict, check.not_checked) == (verdict, ())
    if verdict == "disagree":
        # Their prior is flat in sigma, and Jeffreys's in its logarithm.
        assert "sigma" in check.reason
        assert po.Regression(formula, data).check(draws, weights=1 / draws["sigma"])
