"""Ridge and spike-and-slab against a grid over both variances, with n-by-n covariances."""

from itertools import product

import numpy as np
import pytest
from scipy import interpolate, linalg, special, stats

import postodds as po
from support.shared import reference_values

PRIORS = {"effect_prior": (6, 0.5), "residual_prior": (5, 1.0)}


def simulate(n, m, seed=0):
    rng = np.random.default_rng(seed)
    x = 1 + rng.normal(size=(n, m)) + 0.8 * rng.normal(size=(n, 1))
    return 2 + x[:, 0] - 0.5 * x[:, -1] + rng.normal(size=n), x


@pytest.mark.parametrize(
    ("kind", "key"), [(po.SpikeSlab, "pima_spike_slab"), (po.Ridge, "pima_ridge")]
)
def test_the_pima_reference(pima, kind, key):
    expected, prior = reference_values(key), kind(effect_prior=(4, 10), residual_prior=(4, 400))
    record = (
        po.Regression("glu", pima, x=expected["terms"], prior=prior, standardize=True)
        .exact()
        .to_dict()
    )
    for name in {"pip", "mean", "sigma2", "sigma2_b", "pi"} & {*expected}:
        found = record.get(name) or [term[name] for term in record["terms"]]
        assert found == pytest.approx(expected[name], abs=1e-6)


def on_a_grid(y, z, x, prior):
    """Weights by model and grid point, and there each effect's mean and variance."""

    def axis(fixed, given):
        if fixed:
            return np.array([fixed]), np.zeros(1)
        values = given[1] * np.exp(np.arange(-4, 13, 0.125))
        return values, stats.invgamma.logpdf(
            values, given[0] / 2, scale=given[0] * given[1] / 2
        ) + np.log(values)

    (e, log_e), (b, log_b) = (
        axis(prior.residual_variance, prior.residual_prior),
        axis(prior.effect_variance, prior.effect_prior),
    )
    e, b, log_prior = (
        a.ravel() for a in np.broadcast_arrays(e[:, None], b, log_e[:, None] + log_b)
    )
    contrasts, m = linalg.null_space(z.T).T, x.shape[1]
    y, x, is_sparse = contrasts @ y, contrasts @ x, isinstance(prior, po.SpikeSlab)
    models = np.array(list(product([0, 1] if is_sparse else [1], repeat=m)))
    logs, means, variances = [], [], []
    for held in models:
        spectrum, vectors = np.linalg.eigh((x * held) @ x.T)
        total, own, k = (
            e[:, None] + b[:, None] * spectrum.clip(0),
            vectors.T @ (x * held),
            held.sum(),
        )
        size = (
            0
            if not is_sparse
            else stats.bernoulli.logpmf(held, prior.pi).sum()
            if prior.pi
            else special.betaln(2 + k, 3 + m - k)
        )
        logs.append(
            log_prior + size - (np.log(total) + (vectors.T @ y) ** 2 / total).sum(axis=1) / 2
        )
        means.append(b[:, None] * ((vectors.T @ y) / total) @ own)
        variances.append(b[:, None] * held - b[:, None] ** 2 * ((1 / total) @ own**2))
    return special.softmax(logs), models, np.array(means), np.array(variances).clip(0), e, b


@pytest.mark.parametrize(("n", "m"), [(25, 4), (5, 7)])
@pytest.mark.parametrize(
    "prior",
    [
        po.Ridge(**PRIORS),
        po.Ridge(effect_variance=0.4, residual_prior=(5, 1.0)),
        po.SpikeSlab(**PRIORS, pi_prior=(2, 3)),
        po.SpikeSlab(effect_prior=(6, 0.5), residual_variance=0.8, pi=0.3),
        po.SpikeSlab(effect_variance=0.4, residual_prior=(5, 1.0), pi=0.3),
        po.SpikeSlab(effect_variance=0.4, residual_variance=0.8, pi_prior=(2, 3)),
    ],
)
def test_equals_the_grid(n, m, prior):
    y, x = simulate(n, m + 1)
    is_sparse = isinstance(prior, po.SpikeSlab)
    result = po.Regression(
        y, x, prior=prior, keep="x2", groups={"g": ["x3", "x4"]} if is_sparse else None
    ).exact()
    z, shrunk = np.column_stack([np.ones(n), x[:, 1]]), np.delete(x, 1, axis=1)
    w, models, means, variances, e, b = on_a_grid(y, z, shrunk, prior)

    table, mean = result.table.drop(["Intercept", "x2"]), np.tensordot(w, means, 2)
    np.testing.assert_allclose(table["mean"], mean, atol=1e-6)
    np.testing.assert_allclose(
        table.sd**2, np.tensordot(w, variances + (means - mean) ** 2, 2), rtol=1e-5
    )
    np.testing.assert_allclose(
        result.table["mean"][["Intercept", "x2"]],
        np.linalg.lstsq(z, y - shrunk @ mean)[0],
        atol=1e-5,
    )
    above = stats.norm.sf(table.high.to_numpy(), means, np.sqrt(variances) + 1e-30)
    np.testing.assert_allclose(np.tensordot(w, above, 2)[table.high != 0], 0.025, atol=1e-3)
    for name, values in [("sigma2", e), ("sigma2_b", b)]:
        found, levels = result.parameters.loc[name], np.unique(values)
        assert found["mean"] == pytest.approx(w.sum(axis=0) @ values, rel=1e-5)
        mass = np.array([w[:, values == level].sum() for level in levels])
        if len(levels) > 1:
            below = interpolate.CubicSpline(np.log(levels), mass / 0.125).antiderivative()
            assert below(np.log([found.low, found.high])) == pytest.approx([0.025, 0.975], abs=1e-3)
    if is_sparse:
        np.testing.assert_allclose(result.pip, w.sum(axis=1) @ models, atol=1e-7)
        np.testing.assert_allclose(
            result.sizes, np.bincount(models.sum(axis=1), w.sum(axis=1)), atol=1e-7
        )
        assert result.groups.pip["g"] == pytest.approx(
            w.sum(axis=1) @ models[:, 1:3].any(axis=1), abs=1e-7
        )


@pytest.mark.parametrize("prior", ["ridge", "spike-slab"])
def test_default_scales_follow_the_units(prior):
    y, x = simulate(30, 3)
    one, other = (
        po.Regression(y * a, x * b, prior=prior).exact() for a, b in [(1, 1), (1e9, 1e-4)]
    )
    np.testing.assert_allclose(
        other.table["mean"], one.table["mean"] * [1e9, 1e13, 1e13, 1e13], rtol=1e-7
    )


def test_the_mean_of_a_variance_with_a_long_tail():
    """With no signal to find, the posterior of sigma_b^2 is its prior."""
    y, x = simulate(30, 2)
    prior = po.SpikeSlab(effect_prior=(2.1, 1.0), pi=1e-12)
    assert po.Regression(y - x[:, 0], x, prior=prior).exact().parameters["mean"][
        "sigma2_b"
    ] == pytest.approx(21, rel=1e-6)


def test_a_prior_far_from_the_data_and_an_overwhelming_signal():
    y, x = simulate(5000, 3)
    result = po.Regression(
        y + 1e4 * x[:, 0], x, prior=po.SpikeSlab(effect_prior=(4, 1e-6), residual_prior=(4, 1))
    ).exact()
    assert result.table["mean"]["x1"] == pytest.approx(result.ols.estimate["x1"], abs=0.05)
    assert result.table.sd["x1"] == pytest.approx(result.ols.se["x1"], rel=0.2)


def test_copies_share_their_inclusion_probability_and_constants_are_set_aside():
    y, x = simulate(200, 2)
    with pytest.warns(po.InputWarning, match="constant: 'x4'"):
        question = po.Regression(
            y,
            np.column_stack([x[:, [0, 0, 1]], np.ones(200)]),
            prior=po.SpikeSlab(pi=0.01),
            groups=2,
        )
    result = question.exact()
    assert result.pip["x1"] == pytest.approx(result.pip["x2"], abs=1e-9)
    assert (round(result.pip["x1"], 1), round(result.groups.pip.iloc[0], 6)) == (0.5, 1)
    assert result.set_aside == ("x4",)
    assert result.predict([1, 1, 0, 1])["mean"][0] == pytest.approx(result.table["mean"][:3].sum())


def test_the_output_says_whether_pi_was_learned():
    y, x = simulate(30, 2)
    for prior, words in [(po.SpikeSlab(pi=0.2), "0.2, fixed"), (po.SpikeSlab(), "learned")]:
        lines = str(po.Regression(y, x, prior=prior).exact()).splitlines()
        assert next(line for line in lines if line.startswith("pi ")).endswith(words)


def test_too_many_columns_are_refused():
    with pytest.raises(po.InputError, match="sampler"):
        po.Regression(*simulate(50, 40), prior="spike-slab").exact()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior": po.SpikeSlab(pi=0.1, pi_prior=(1, 1))}, "not both"),
        ({"prior": po.Ridge(effect_variance=1, effect_prior=(1, 1))}, "not both"),
        ({"prior": po.SpikeSlab(effect_prior=(0.01, 1))}, "at least 0.5"),
        ({"prior": po.Ridge(r2=1)}, "r2"),
        ({"prior": "ridge", "groups": 2}, "need the spike-and-slab"),
        ({"prior": "ridge", "keep": ["x1", "x2"]}, "nothing to shrink"),
        ({"prior": "spike-slab", "groups": {"g": ["x9"]}}, "no shrunken column 'x9'"),
        ({"keep": "x1"}, "need the ridge or"),
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(po.InputError, match=cause):
        po.Regression(*simulate(20, 2), **options)
