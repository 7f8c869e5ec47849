"""Terms under the names that R, brms and Bambi give them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import postodds as po
from postodds.problem.parameters import Parameter
from postodds.validation.draws.containers import take_draws
from postodds.validation.draws.renaming import renamed
from postodds.validation.families.linear import linear_vocabulary

NOISE = np.random.default_rng(0).normal(size=(2, 20, 12))
# Ours, R's, brms's and Bambi's.
NAMES = [
    ("Intercept", "(Intercept)", "b_Intercept", "Intercept"),
    ("np.log(z)", "log(z)", "b_logz", "log(z)"),
    ("I(x ** 2)", "I(x^2)", "b_IxE2", "I(x ** 2)"),
    ("I(x / z)", "I(x/z)", "b_IxDz", "I(x / z)"),
    ("t", "tTRUE", "b_tTRUE", "t"),
    ("x:z", "z:x", "b_x:z", "x:z"),
    ("factor(k)[T.2]", "as.factor(k)2", "b_factork2", "C(k)[2]"),
    ("c[T.b]:g[T.v]", "cb:gv", "b_gv:cb", "c:g[b, v]"),
    ("h[T.10:30]:x", "h10:30:x", "b_h10:30:x", "h:x[10:30]"),
    ("c[T.New York]", "cNew York", "b_cNewYork", "c[New York]"),
    ("poly(z, 2)[1]", "poly(z, 2)1", "b_polyz21", "poly(z, 2)[0]"),
    ("poly(z, 2)[2]", "poly(z, 2)2", "b_polyz22", "poly(z, 2)[1]"),
]
TERMS = [row[0] for row in NAMES]


def coefficients(draws, terms, names=None):
    return renamed(
        take_draws(draws),
        names,
        linear_vocabulary(
            SimpleNamespace(terms=terms, parameters=[Parameter("beta", dim="term", labels=terms)])
        ),
    ).vector("beta", terms)


def labelled(labels, values=NOISE):
    return xr.DataArray(values[..., : len(labels)], {"k": labels}, ("chain", "draw", "k"))


def scalars(*names):
    return {name: NOISE[..., k] for k, name in enumerate(names)}


def assert_in_order(found, count):
    np.testing.assert_array_equal(np.dstack(list(found.values())), NOISE[..., :count])


@pytest.mark.parametrize("package", [1, 2, 3])
def test_each_package_s_names(package):
    draws = scalars(*(row[package] for row in NAMES))
    table = pd.DataFrame({k: v.ravel() for k, v in draws.items()}).assign(chain=[1] * 20 + [2] * 20)
    assert_in_order(coefficients(table, TERMS), len(TERMS))


def test_bambi_s_coordinates_are_matched_by_label():
    draws = {
        "c:g": labelled(["c, v", "b, v"], NOISE[..., [1, 0]]),
        "mu": labelled(["row", "row"]),
    }
    assert_in_order(coefficients(draws, ["c[T.b]:g[T.v]", "c[T.c]:g[T.v]"]), 2)


@pytest.mark.parametrize(
    "labels", [["cb", "(Intercept)"], [b"c[T.b]", b"Intercept"], [2, 1], [1, 0]]
)
def test_a_vector_is_matched_by_its_labels(labels):
    draws = {"beta": labelled(labels, NOISE[..., [1, 0]])}
    assert_in_order(coefficients(draws, ["Intercept", "c[T.b]"]), 2)


def test_labels_that_are_numbers_or_no_index():
    vector = labelled([10, 20])
    assert_in_order(dict(sorted(coefficients({"beta": vector}, ["20", "10"]).items())), 2)
    named = labelled([0, 1]).assign_coords(name=("k", ["a", "b"]))
    assert_in_order(dict(sorted(coefficients({"beta": named}, ["b", "a"]).items())), 2)


def test_brms_s_centred_intercept_is_not_the_intercept():
    assert list(coefficients(scalars("b_x", "Intercept", "lprior"), ["Intercept", "x"])) == ["x"]
    with pytest.warns(po.InputWarning, match="centred"):
        assert_in_order(coefficients(scalars("Intercept", "b_x"), ["Intercept", "x"]), 2)


@pytest.mark.parametrize(
    ("draws", "terms", "cause"),
    [
        (scalars("b_logz"), ["log(z)", "logz"], "could be any of"),
        (scalars("cab"), ["c[T.ab]", "ca[T.b]"], "could be any of"),
        (scalars("b_x", "x"), ["x"], "Each of 'b_x' and 'x'"),
        ({"k": NOISE[..., :2]}, ["C(k)[T.1]", "C(k)[T.2]"], "positions"),
        ({"c": labelled(["a", "c"])}, ["c[T.b]", "c[T.c]"], "same baseline"),
        ({"beta": labelled(["x", "x"])}, ["x", "z"], "repeat a label"),
        ({"beta": labelled([30, 7])}, ["x", "z"], "neither terms nor positions"),
    ],
)
def test_doubt_is_an_error(draws, terms, cause):
    with pytest.raises(po.InputError, match=cause):
        coefficients(draws, terms)


def test_names_settle_a_doubt():
    assert_in_order(coefficients(scalars("b_x", "x"), ["x"], {"b_x": "x"}), 1)
    draws = scalars("b_logz", "other")
    assert_in_order(coefficients(draws, ["log(z)", "logz"], {"other": "logz"}), 2)


def test_an_array_that_is_partly_mapped_is_not_guessed_at():
    assert list(coefficients({"x": NOISE[..., :2]}, ["z", "x"], {"x[0]": "z"})) == ["z"]


def test_exact_values_with_coordinates_are_matched_by_label():
    exact = xr.DataArray([2.0, 1.0], {"k": ["v", "u"]})
    check = po.check_draws({"b": labelled(["u", "v"])}, {"b": exact})
    assert check.table.exact.to_dict() == {"mean of b[u]": 1, "mean of b[v]": 2}
