"""`summary` and `predictive_draws` refuse draws that record that they are of another question."""

import numpy as np
import pytest
import xarray as xr

import postodds as po
from postodds.output.files import save_draws

PIMA = po.load_example("pima").head(60)
FORMULA = "glu ~ bmi + age"
SHORT = {"seed": 1, "n_draws": 1000}


def regression(formula=FORMULA, data=PIMA, g=100, **options):
    return po.Regression(formula, data, **{"prior": po.Zellner(g=g)} | options)


@pytest.fixture(scope="module")
def draws():
    return regression().sample(**SHORT)


def as_released(draws):
    """Return the draws with only the attributes that earlier releases saved."""
    earlier = draws.copy()
    del earlier.attrs["data_checksum"], earlier.attrs["prior_settings"]
    return earlier


@pytest.mark.parametrize(
    ("other", "difference", "was_recorded"),
    [
        (lambda: regression("bp ~ bmi + age"), "their response is 'glu'", True),
        (lambda: regression(data=PIMA.assign(glu=PIMA.glu + 1)), "other values of the resp", True),
        (lambda: regression(data=PIMA[1:]), "60 rows, and it has 59", True),
        (lambda: regression(prior="jeffreys"), "their prior is 'zellner'", True),
        (lambda: po.Selection(FORMULA, PIMA), "their model is 'regression'", True),
        (lambda: regression(g=101), "another g", False),
        (lambda: regression(weights="bp"), "other predictors or weights", False),
        (lambda: regression(standardize=True), "other predictors", False),
        (lambda: regression(data=PIMA.assign(age=PIMA.age.to_numpy()[::-1])), "other pred", False),
        (lambda: regression(data=PIMA.assign(age=PIMA.bmi, bmi=PIMA.age)), "other pred", False),
    ],
)
def test_draws_of_another_question_are_refused(draws, other, difference, was_recorded):
    question = other()
    for given in [draws, draws.posterior, *([as_released(draws)] if was_recorded else [])]:
        for method in (question.summary, question.predictive_draws):
            with pytest.raises(po.InputError, match=f"not of this question: .*{difference}"):
                method(given)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (po.SemiConjugate(mean={"bmi": 1}), po.SemiConjugate(mean={"age": 1})),
        (po.SemiConjugate(cov=np.eye(3)), po.SemiConjugate(cov=0.5 + 0.5 * np.eye(3))),
        (po.Zellner(), po.Zellner(residual_prior=(3, 2))),
    ],
)
def test_every_setting_of_a_prior_counts_in_a_saved_file(tmp_path, first, second):
    path = tmp_path / "draws.nc"
    save_draws(regression(prior=first).sample(**SHORT), path)
    assert regression(prior=first).summary(path).method == "gibbs"
    with pytest.raises(po.InputError, match="their prior has another"):
        regression(prior=second).summary(path)


def test_draws_of_the_same_posterior_are_accepted_however_it_is_written(draws):
    expected = draws.posterior.beta.mean(["chain", "draw"]).to_series()
    rounded = PIMA.astype({"bmi": np.float32})
    renamed = PIMA.rename(columns={"glu": "sugar"})
    questions = [
        regression("glu ~ age + bmi", PIMA[::-1]),
        regression(data=rounded),
        regression("sugar ~ bmi + age", renamed),
    ]
    for question in questions:
        for given in (draws, as_released(draws), draws.posterior.to_dataset()):
            np.testing.assert_allclose(question.summary(given).mean[expected.index], expected)


def test_another_sampler_s_observed_data_count_too(draws):
    def foreign(response):
        observed = xr.Dataset({"y": ("row", response.to_numpy())})
        groups = {"posterior": draws.posterior.to_dataset(), "observed_data": observed}
        return xr.DataTree.from_dict(groups)

    assert regression().summary(foreign(PIMA.glu)).method == "external"
    with pytest.raises(po.InputError, match="other values of the response"):
        regression().summary(foreign(PIMA.bp))


def test_a_check_still_tests_draws_of_another_question(draws):
    assert regression(g=1).check(regression().sample(seed=1, n_draws=2000)).verdict == "disagree"
