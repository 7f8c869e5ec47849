import numpy as np
import pandas as pd
import pytest

import postodds as po
from postodds.problem.design.build import build_design

AWKWARD = ["=1+1", "<script>", "[red]", "$x$", "print(1)", "Mkt-RF", "class", "a b"]


@pytest.fixture
def table():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["y", "a", "b"])


def test_formula_names_and_arrays_build_one_design(table):
    expected = np.column_stack([np.ones(30), table[["a", "b"]]])
    for design in (
        build_design("y ~ a + b", table),
        build_design("y ~ .", table),
        build_design("Y", table, ["A", "b"]),
        build_design(table.y, table[["a", "b"]]),
        build_design(table.y.to_numpy(), table[["a", "b"]].to_numpy()),
    ):
        np.testing.assert_array_equal(design.x, expected)
        np.testing.assert_array_equal(design.y, table.y)


def test_the_left_side_is_arithmetic(table):
    np.testing.assert_array_equal(build_design("y - a ~ b", table).y, table.y - table.a)


@pytest.mark.parametrize("model", [("y ~ a", None), ("y", ["a"])])
def test_only_rows_missing_a_used_value_are_dropped(table, model):
    table.loc[2, "y"] = table.loc[5, "a"] = table.loc[7, "b"] = np.nan
    design = build_design(model[0], table, model[1])
    assert (design.n, design.dropped_rows) == (28, (2, 5))


def test_text_columns_become_one_term_of_dummies(table):
    table["g"] = ["u", "v", "w"] * 10
    design = build_design("y", table, ["g", "a"])
    assert [(term.name, term.columns) for term in design.terms] == [("g", (1, 2)), ("a", (3,))]
    np.testing.assert_array_equal(design.x[:3, 1:3], [[0, 0], [1, 0], [0, 1]])


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("spelling", ["{}", "`{}`"])
def test_awkward_names_stay_text_in_formulas(table, name, spelling, capsys):
    design = build_design(f"y ~ {spelling.format(name)} + b", table.rename(columns={"a": name}))
    assert design.columns == ("Intercept", name, "b")
    np.testing.assert_array_equal(design.x[:, 1], table.a)
    assert capsys.readouterr().out == ""


def test_the_callers_data_are_not_shared(table):
    y = table.y.to_numpy().copy()
    design = build_design(y)
    y[0] = 99
    assert design.y[0] == table.y[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.rename(columns={"a": "aa"}), "no column 'a'. Nearest: 'aa'"),
        (lambda t: t.assign(a=["n/k", *t.a[1:]]), "'a' must hold numbers, but data row 1 .*'n/k'"),
        (lambda t: t.assign(b=t.b.mask(t.index == 3, np.inf)), "'b' is infinite in data row 4"),
        (lambda t: t.assign(b=2 * t.a + 1), "'b' is a linear combination of 'Intercept' and 'a'"),
        (lambda t: t.assign(a=3.0), "'a' is constant"),
        (lambda t: t.assign(y=t.b), "'y' is fitted exactly by 'b'"),
        (lambda t: t.assign(y=0.1), "'y' is constant"),
        (lambda t: t.assign(b=np.nan), "no values in 'b'"),
        (lambda t: t.head(3), "3 coefficients .* at least 4, and there are 3 rows"),
        (lambda t: t.head(0), "0 rows"),
        (lambda t: pd.concat([t, t.a], axis=1), "2 columns match 'a'"),
    ],
)
@pytest.mark.parametrize("model", [("y ~ a + b", None), ("y", ["a", "b"])])
def test_bad_data_are_named(table, change, cause, model):
    with pytest.raises(po.InputError, match=cause):
        po.SignTest(model[0], change(table), x=model[1], tau=1)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~", "A formula reads"),
        ("y ~ a +* b", "can't be evaluated"),
        ("y ~ log(a)", "not a finite number in data row"),
        ("y ~ a | b", "one part on each side"),
        ("y ~ 0 + a", "no intercept"),
    ],
)
def test_bad_formulas_are_named(table, formula, cause):
    with pytest.raises(po.InputError, match=cause):
        po.SignTest(formula, table, tau=1)


def test_arrays_must_line_up(table):
    with pytest.raises(po.InputError, match="30 rows but x has 29"):
        build_design(table.y.to_numpy(), table.a.to_numpy()[1:])
    with pytest.raises(po.InputError, match="different row labels"):
        build_design(table.y, table[["a"]][::-1])


def test_a_dict_of_series_has_row_labels(pima):
    with pytest.raises(po.InputError, match="different row labels"):
        build_design(pima.glu, {"bmi": pima.bmi.sort_values()})
    assert build_design(pima.glu, {"bmi": pima.bmi}).n == len(pima)


def test_a_masked_weight_is_missing(pima):
    weights = np.ma.masked_equal([999.0, *[1.0] * (len(pima) - 1)], 999)
    assert build_design("glu ~ bmi", pima, weights=weights).dropped_rows == (0,)
