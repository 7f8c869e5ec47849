"""Prediction, predictive draws and results, for `Regression` and `Selection` alike."""

import io

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import postodds as po
from postodds.plots.check import plot_check

FORMULA = "glu ~ bmi + center(age) + type"


@pytest.fixture(params=[po.Regression, po.Selection])
def kind(request):
    return request.param


def test_one_row_reordered_columns_and_missing_values(kind, pima):
    result = kind(FORMULA, pima).exact()
    expected = result.predict().iloc[[1]]
    for new in (pima.iloc[[1]], pima.iloc[[1], ::-1], pima.iloc[1], pima.iloc[1].to_dict()):
        np.testing.assert_allclose(result.predict(new), expected, rtol=1e-9)
    with pytest.warns(po.InputWarning, match="1 new row"):
        found = result.predict(pima[:2].assign(bmi=[np.nan, pima.bmi[1]]))
    np.testing.assert_allclose(found, [[np.nan] * 5, expected.iloc[0]], rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.assign(type="Maybe"), "level 'Maybe'"),
        (lambda t: t.drop(columns="age"), "no column 'age'"),
        (lambda t: t.assign(bmi="high"), "text 'high'"),
        (lambda t: np.ones((2, 5)), "shape"),
    ],
)
def test_bad_new_rows_are_named(kind, pima, change, cause):
    with pytest.raises(po.InputError, match=cause):
        kind(FORMULA, pima).exact().predict(change(pima[:2]))


def test_predictive_draws_fill_the_exact_intervals(kind, pima):
    question = kind(FORMULA, pima[:40])
    draws, new = question.sample(seed=0), pima[100:103]
    exact = question.exact().predict(new, weights=4)
    drawn = question.predictive_draws(draws, new, weights=4, seed=0).to_numpy()
    for end, level in [("new_low", 0.025), ("new_high", 0.975)]:
        assert (drawn < exact[end].to_numpy()).mean(axis=(0, 1)) == pytest.approx(level, abs=0.004)


def test_arviz_takes_the_predictive_and_log_likelihood_groups(pima):
    data = pima[:50]
    draws = po.Regression("glu ~ bmi", data).sample(
        seed=0, n_draws=1000, predictive=True, log_likelihood=True
    )
    assert draws.posterior_predictive.y.shape == (4, 1000, 50)

    def left_out(i):
        row = po.Regression("glu ~ bmi", data.drop(index=i)).exact().predict(data.iloc[i]).iloc[0]
        scale = (row.new_high - row["mean"]) / stats.t.ppf(0.975, 47)
        return stats.t.logpdf(data.glu[i], 47, row["mean"], scale)

    assert az.loo(draws).elpd == pytest.approx(sum(map(left_out, range(50))), abs=0.25)


def test_standardising_rescales_slopes_and_leaves_predictions(pima):
    plain, scaled = (
        po.Regression("glu", pima, x=["bmi", "age"], standardize=s).exact() for s in (False, True)
    )
    np.testing.assert_allclose(
        scaled.table["mean"][1:], plain.table["mean"][1:] * pima[["bmi", "age"]].std()
    )
    pd.testing.assert_frame_equal(scaled.predict(pima[:3]), plain.predict(pima[:3]))


def test_every_other_column_leaves_out_dates_and_weights(kind, french):
    data = french[["date", "Enrgy", "MktRF", "SMB"]].assign(w=2.0)
    for model in ("Enrgy", "Enrgy ~ ."):
        assert list(kind(model, data, weights="w").exact().table.index) == [
            "Intercept",
            "MktRF",
            "SMB",
        ]


def test_named_models_predict_as_their_own_g_prior_fit(pima):
    result = po.Selection("glu ~ npreg + bmi + ped + age", pima, prior="hoff").exact()
    assert result.best_model == result.median_model == ("bmi", "ped", "age")
    single = po.Regression("glu ~ bmi + ped + age", pima, prior="zellner").exact()
    for model in ("best", "median", "bmi + ped + age"):
        pd.testing.assert_frame_equal(
            result.predict(pima[:3], model=model), single.predict(pima[:3])
        )
    smaller = po.Regression("glu ~ bmi + age", pima, prior="zellner").exact()
    odds = np.exp(single.log_marginal - smaller.log_marginal)
    assert result.odds(result.best_model, ["age", "bmi"]) == pytest.approx(odds)


@pytest.mark.parametrize(
    "options", [{"prior": "zellner-siow", "pi_prior": (1, 2)}, {"max_size": 2}]
)
def test_the_sampled_result_estimates_the_exact_one(pima, options):
    question = po.Selection("glu ~ npreg + bp + skin + ped", pima[:120], **options)
    exact, sampled = question.fit(), question.fit("gibbs", seed=0)
    assert (exact.method, sampled.method, sampled.convergence.converged) == ("exact", "gibbs", True)
    gaps = (sampled.table - exact.table).abs()
    assert gaps[["pip", "p_positive"]].max(axis=None) < 0.015
    assert gaps.log_bf.max() < 0.15
    assert gaps[["mean", "sd"]].div(exact.table.sd, axis=0).max(axis=None) < 0.1
    high = sampled.table.high.to_numpy()
    assert exact._summary.coefficients.cdf(high)[high != 0] == pytest.approx(0.975, abs=0.005)
    np.testing.assert_allclose(sampled.predict(pima[:2]), exact.predict(pima[:2]), rtol=0.01)
    np.testing.assert_allclose(sampled.sizes, exact.sizes, atol=0.015)
    assert sampled.to_dict().keys() == exact.to_dict().keys()


def test_unconverged_draws_are_flagged(pima):
    with pytest.warns(po.InputWarning, match="not converged"):
        assert "NOT converged" in str(po.Selection(FORMULA, pima).fit("gibbs", n_draws=20, seed=0))


def test_a_check_explains_the_rows_that_it_shows_and_no_others(pima):
    question = po.Regression("glu ~ bmi + skin", pima[:40])
    wrong = question.check(po.sample_broken(question, "transposed-cholesky", seed=1, n_draws=3000))
    right = question.check("gibbs", seed=1, n_draws=3000)
    for words in ("An ECDF row", "A dependence row", "Whitened", "The Mahalanobis"):
        assert words in " ".join(str(wrong).split())
        assert words not in " ".join(str(right).split())


def test_a_check_s_long_labels_are_wrapped_whole_and_do_not_overlap():
    names = [f"dependence of whitened Intercept and whitened marker{k}" for k in range(3)]
    scores = dict.fromkeys([*names[:2], "mean of sigma", names[2]], 0.5)
    figure = plot_check(scores, [], "agree")
    figure.savefig(io.BytesIO())
    labels = figure.axes[0].get_yticklabels()
    assert [label.get_text().replace("\n", " ") for label in labels] == list(scores)
    boxes = [label.get_window_extent() for label in labels]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_plots_draw_with_names_as_text(pima):
    data = pima.rename(columns={"ped": r"$\x$"})
    question = po.Selection("glu", data, x=["bp", r"$\x$"])
    figures = [po.Regression("glu", data).exact().plot()]
    for result in (question.exact(), question.fit("gibbs", seed=0, n_draws=1000)):
        figures += [result.plot(), result.plot_models(), result.plot_coefficient(r"$\x$")]
        x, density = figures[-1].axes[0].lines[0].get_data()
        assert np.trapezoid(density, x) == pytest.approx(result.pip[r"$\x$"], abs=0.01)
    for figure in figures:
        figure.savefig(io.BytesIO(), format="svg")


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        (po.Selection, {"prior": "bic"}, "prior must be one of"),
        (po.Selection, {"prior": "hyper-g", "g": 3}, "learns g"),
        (po.Selection, {"pi": 1}, "strictly between"),
        (po.Selection, {"pi": [0.1, 0.2, 0.3]}, "one for each of 'bmi' and 'age'"),
        (po.Selection, {"pi": 0.2, "model_prior": "uniform"}, "belongs to the bernoulli"),
        (po.Selection, {"keep": "bim"}, "Nearest: 'bmi'"),
        (po.Selection, {"keep": ["bmi", "age"]}, "nothing to select"),
        (po.Selection, {"weights": [-1] * 532}, "data row 1 is negative"),
        (po.Regression, {"weights": [1, 2]}, "each of the 532 rows"),
        (po.Regression, {"prior": po.Zellner(g=0)}, "g must be greater"),
        (po.Regression, {"prior": po.SemiConjugate(sd=[1, 2])}, "one for each of"),
        (po.Regression, {"prior": po.SemiConjugate(cov=np.ones((3, 3)))}, "positive definite"),
        (po.Regression, {"prior": po.SemiConjugate(residual_prior=3)}, "two numbers"),
    ],
)
def test_bad_settings_are_named(pima, kind, options, cause):
    with pytest.raises(po.InputError, match=cause):
        kind("glu ~ bmi + age", pima, **options)


@pytest.mark.parametrize("kind", [po.Regression, po.Selection])
def test_predictions_keep_row_labels_and_weights(pima, kind):
    data = pima[:50].assign(bp=pima.bp.mask(pima.index == 2))
    result = kind("glu ~ bp + bmi", data, weights="age").fit()
    fitted = result.predict()
    assert list(fitted.index[:3]) == [0, 1, 3]
    pd.testing.assert_frame_equal(fitted, result.predict(data.drop(2)), check_index_type=False)
    renamed = data[:2].rename(columns={"age": "w"})
    np.testing.assert_allclose(result.predict(renamed, weights="w"), fitted[:2])
    with pytest.warns(po.InputWarning, match="weight of 1"):
        assert result.predict(renamed).new_high[0] > fitted.new_high[0]


@pytest.mark.filterwarnings("ignore:The chains have not")
@pytest.mark.parametrize("method", ["exact", "gibbs"])
def test_an_exact_fit_among_more_columns_than_rows_is_refused(method):
    x = np.random.default_rng(0).normal(size=(8, 12))
    seed = None if method == "exact" else 0
    with pytest.raises(po.InputError, match="exactly by 'x1' and 'x2'"):
        po.Selection(x[:, 0] + x[:, 1], x, prior="hyper-g").fit(method, seed=seed)


@pytest.mark.parametrize(
    ("formula", "heredity", "cause"),
    [("glu ~ type + bp - 1", True, "order of the terms"), ("glu ~ type * bp", False, "level")],
)
def test_a_coding_that_the_answer_depends_on_gets_a_warning(pima, formula, heredity, cause):
    with pytest.warns(po.InputWarning, match=cause):
        po.Selection(formula, pima, heredity=heredity)


def test_a_summary_fills_in_absent_indicators_from_the_coefficients(pima):
    question = po.Selection("glu ~ bp + bmi + skin", pima, keep=None)
    draws = question.sample(seed=0, n_draws=1000).posterior.to_dataset()
    partial = question.summary(draws.isel(predictor=[2, 0]))
    pd.testing.assert_series_equal(partial.pip, question.summary(draws).pip)
