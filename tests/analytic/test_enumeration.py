from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import postodds as po
from support import slow_selection as slow
from support.shared import real_file, reference_table, reference_values

PRIORS = ["g", "hyper-g", "zellner-siow", "hoff"]


def simulate(n, p, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    x = 1 + rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1))
    return 2 + x[:, 0] - 0.4 * x[:, -1] + noise * rng.normal(size=n), x


def assert_matches(result, expected, rel=1e-8):
    models, w, table, sigma2 = expected
    np.testing.assert_allclose(result.pip, w @ models, atol=rel)
    assert (
        np.abs(result.mean.to_numpy() - table["mean"]) <= rel * (table.sd + table["mean"].abs())
    ).all()
    np.testing.assert_allclose(result.table.sd, table.sd, rtol=100 * rel)
    np.testing.assert_allclose(
        result.sizes, np.bincount(models.sum(axis=1), w, len(result.sizes)), atol=rel
    )
    np.testing.assert_allclose(result.models.probability[:2], np.sort(w)[::-1][:2], atol=rel)
    assert result.sigma2 == pytest.approx(sigma2, rel=rel)
    assert result.n_models == len(models)


@pytest.mark.parametrize("prior", PRIORS[:3])
@pytest.mark.parametrize("model_prior", ["uniform", "beta-binomial"])
def test_the_crime_reference(prior, model_prior):
    crime = po.read_table(real_file("hoff/crime.dat"))
    result = po.Selection("y", crime, prior=prior, model_prior=model_prior).exact()
    rows = reference_table("select_crime.csv").query(
        "prior == @prior and model_prior == @model_prior"
    )
    np.testing.assert_allclose(result.pip[rows.term], rows.pip, atol=1e-8, rtol=0)
    np.testing.assert_allclose(result.mean[rows.term], rows["mean"], atol=1e-6, rtol=0)


def test_the_published_pima_exercise(pima):
    published = reference_values("pima_hoff_selection")
    result = po.Selection("glu", pima, x=published["terms"], prior="hoff").exact()
    np.testing.assert_allclose(result.pip, published["exact_pip"], atol=1e-6, rtol=0)
    error = np.sqrt(result.pip * (1 - result.pip) / 10_000)
    assert (np.abs(result.pip - published["published_pip_10000_draws"]) <= 3 * error + 5e-5).all()

    # A published end is right if the exact CDF passes its level within rounding of it.
    ends = np.array([[0, 0], *published["published_interval_95"]])
    cdf, error = result._summary.coefficients.cdf, 3 * np.sqrt(0.025 * 0.975 / 10_000)
    for end, level in zip(ends.T, (0.025, 0.975), strict=True):
        assert (cdf(end - 0.005)[1:] <= level + error).all()
        assert (cdf(end + 0.005)[1:] >= level - error).all()


def test_the_oxygen_table():
    expected, data = (
        reference_values("oxygen_hoff_models"),
        po.read_table(real_file("hoff/oxygen.csv")),
    )
    models = [
        [t for t, z in zip(expected["terms"], m, strict=True) if z == "1"]
        for m in expected["models"]
    ]
    result = po.Selection("uptake", data, prior="hoff", intercept=False).exact()
    table = result.compare(*models)
    np.testing.assert_allclose(table.log_marginal, expected["log_marginal"], atol=1e-5)
    np.testing.assert_allclose(
        table.probability_among, expected["probability_among_these"], atol=1e-5
    )
    assert table.probability[3] == pytest.approx(
        result.models.set_index("terms").probability[[tuple(models[3])]].iloc[0]
    )


@pytest.mark.filterwarnings("ignore:The prior inflates")
@given(
    st.sampled_from(PRIORS),
    st.integers(9, 300),
    st.integers(1, 5),
    st.integers(0, 10**6),
    st.booleans(),
)
def test_equals_a_fit_of_each_model(prior, n, p, seed, intercept):
    y, x = simulate(n, p, seed)
    result = po.Selection(y, x, prior=prior, intercept=intercept).exact()
    assert_matches(result, slow.average(y, x, prior, intercept=intercept))


@pytest.mark.filterwarnings("ignore:The prior inflates")
@given(st.sampled_from(PRIORS), st.integers(0, 10**6), st.floats(-6, 0), st.floats(-6, 0))
def test_nearly_dependent_columns_and_r_squared_near_1(prior, seed, closeness, noise):
    y, x = simulate(40, 4, seed, 10**noise)
    x[:, 2] = x[:, 1] + 10**closeness * x[:, 2]
    assert_matches(po.Selection(y, x, prior=prior).exact(), slow.average(y, x, prior), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "log_prior"),
    [
        ({"pi": 0.2}, lambda z: z.sum() * np.log(0.25)),
        ({"pi": {"x2": 0.9}}, lambda z: z[1] * np.log(9)),
        ({"pi_prior": (1, 3)}, lambda z: special.betaln(1 + z.sum(), 7 - z.sum())),
        ({"max_size": 2}, lambda z: 0 if z.sum() <= 2 else -np.inf),
    ],
)
def test_priors_on_models(options, log_prior):
    y, x = simulate(30, 4)
    result = po.Selection(y, x, g=7, **options).exact()
    expected = slow.average(y, x, "g", log_prior, g=7)
    assert_matches(result, expected)
    prior = special.softmax([log_prior(z) for z in expected[0]]) @ expected[0]
    np.testing.assert_allclose(
        result.table.log_bf[1:], special.logit(result.pip) - special.logit(prior), atol=1e-7
    )


def test_the_beta_binomial_covers_the_free_terms_alone():
    y, x = simulate(30, 4)
    question = po.Selection(y, x, keep=["x1", "x3"], model_prior="beta-binomial")
    table = question.exact().compare([], "x2", "x4", "x2 + x4")
    assert special.softmax(table.log_weight - table.log_bf) == pytest.approx(
        [1 / 3, 1 / 6, 1 / 6, 1 / 3]
    )
    expected = slow.average(y, x, "g", lambda z: np.log(1 + (z[0] == z[1])), groups=[-1, 0, -1, 1])
    assert_matches(question.exact(), expected)


@pytest.mark.parametrize("heredity", [True, False])
def test_categories_move_whole_and_interactions_need_their_main_effects(heredity):
    y, x = simulate(60, 2)
    data = pd.DataFrame({"y": y, "a": x[:, 0], "c": ["u", "v", "w"] * 20})
    with nullcontext() if heredity else pytest.warns(po.InputWarning, match="level is first"):
        question = po.Selection("y ~ a * c", data, prior="hyper-g", heredity=heredity)
    dummies = pd.get_dummies(data.c, drop_first=True).to_numpy(float)
    columns = np.column_stack([data.a, dummies, x[:, :1] * dummies])

    def log_prior(z):
        return -np.inf if heredity and z[2] and not z.all() else 0

    assert_matches(
        question.exact(), slow.average(y, columns, "hyper-g", log_prior, [0, 1, 1, 2, 2])
    )


@pytest.mark.parametrize("prior", ["g", "hoff"])
def test_weights_are_a_scaling_of_the_rows(prior):
    y, x = simulate(30, 3)
    w = np.linspace(0.2, 5, 30)
    flat = np.average(np.column_stack([y, x]), 0, w) * (prior == "g")
    rows = (np.column_stack([y, x]) - flat) * np.sqrt(w)[:, None]
    if prior == "g":  # Rotating the constant direction onto the ones gives an unweighted problem.
        mirror = np.sqrt(w / w.sum()) - 30**-0.5
        rows -= 2 * np.outer(mirror, mirror @ rows) / (mirror @ mirror)
    result = po.Selection(y, x, weights=w, prior=prior, intercept=prior == "g").exact()
    plain = po.Selection(rows[:, 0], rows[:, 1:], prior=prior, intercept=prior == "g").exact()
    pd.testing.assert_frame_equal(result.table.tail(3), plain.table.tail(3), rtol=1e-7)


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_copies_share_their_inclusion_probability(noise):
    y, x = simulate(40, 3)
    x[:, 1] = x[:, 0] + noise * x[:, 1]
    with pytest.warns(po.InputWarning, match="'x1' and 'x2'"):
        result = po.Selection(y, x).exact()
    assert result.pip["x1"] == pytest.approx(result.pip["x2"], abs=1e-6)
    assert (result.n_models, result.n_excluded) == (6, 2)
    assert np.isfinite(result.table.drop(columns="log_bf")).all(axis=None)


@pytest.mark.filterwarnings("ignore:The prior inflates")
@pytest.mark.parametrize(("n", "p", "excluded"), [(14, 14, 15), (4, 9, 512 - 46)])
@pytest.mark.parametrize("prior", ["g", "hyper-g"])
def test_saturated_models_have_prior_0(n, p, excluded, prior):
    y, x = simulate(n, p)
    result = po.Selection(y, x, prior=prior).exact()
    assert (result.n_excluded, result.n_models) == (excluded, 2**p - excluded)
    row = result.predict(x[0]).iloc[0]
    assert row.new_low < row.low < row["mean"] < row.high < row.new_high
    if n == 4:
        assert_matches(result, slow.average(y, x, prior, lambda z: 0 if z.sum() < 3 else -np.inf))


@pytest.mark.parametrize("prior", PRIORS)
def test_no_signal_and_overwhelming_signal(prior):
    y, x = simulate(10_000, 3, noise=0.1)
    design = np.column_stack([np.ones(len(y)), x])
    for response in (y, y - design @ np.linalg.lstsq(design, y)[0]):
        result = po.Selection(response, x, prior=prior).exact()
        assert_matches(result, slow.average(response, x, prior))
        models = slow.average(response, x, prior)[0]
        logs = np.array([slow.fit_model(response, x[:, z], prior)[0] for z in models])
        odds = [special.logsumexp(logs[z]) - special.logsumexp(logs[~z]) for z in models.T]
        np.testing.assert_allclose(result.table.log_bf[1:], odds, rtol=1e-8)


@pytest.mark.parametrize("p", [40, 70])
def test_too_many_models_are_refused(p):
    with pytest.raises(po.InputError, match="sampler"):
        po.Selection(*simulate(100, p)).exact()


def test_a_largest_size_brings_many_terms_within_reach():
    y, x = simulate(3000, 50, noise=0.05)
    result = po.Selection(y, x, max_size=2).fit()
    assert (result.method, result.n_models, result.best_model) == ("exact", 1276, ("x1", "x50"))


def test_threads_change_nothing(monkeypatch):
    y, x = simulate(30, 17, noise=5)
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        results.append(po.Selection(y, x).exact()._summary._exact.sums)
    for name in ("log_odds", "second", "top", "sample", "sample_weights"):
        np.testing.assert_array_equal(*(getattr(sums, name) for sums in results))


def test_intervals_from_a_sample_of_models_are_close_to_those_from_all(monkeypatch):
    y, x = simulate(30, 15, noise=5)
    sampled = po.Selection(y, x).exact()
    assert "sample of the models" in str(sampled)
    monkeypatch.setattr("postodds.analytic.numerics.subsets.model_sample.SAMPLED_MODELS", 2**15)
    whole = po.Selection(y, x).exact()
    assert whole._summary.intervals_are_exact
    for end, level in [("low", 0.025), ("high", 0.975)]:
        ends = sampled.table[end].to_numpy()
        assert np.abs(whole._summary.coefficients.cdf(ends) - level)[ends != 0].max() < 0.002
