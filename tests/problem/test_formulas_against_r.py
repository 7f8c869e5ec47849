"""Formulas against R's `lm`. tests/reference/formulas.R made the reference values."""

import csv
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import postodds as po
from postodds.problem.design.build import build_design
from support.shared import ROOT, reference_table


def tabbed(name, **options):
    path = ROOT / "tests" / "reference" / name
    return pd.read_csv(path, sep="\t", quoting=csv.QUOTE_NONE, keep_default_na=False, **options)


CASES = tabbed("formulas.tsv")
LM = tabbed("formulas_lm.tsv", header=None, index_col=0)
ROWS = reference_table("formulas_rows.csv")
FITTED, NEW = ROWS[:-4], ROWS[-4:]


def fit(formula):
    return po.Regression(formula, FITTED if "gappy" in formula else FITTED.drop(columns="gappy"))


def assert_as_lm(formula, expected):
    result = pickle.loads(pickle.dumps(fit(formula).exact()))
    found = pd.concat([result.predict(), result.predict(NEW)])["mean"]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    assert result.predict(NEW[-1:])["mean"].item() == pytest.approx(expected.iloc[-1], abs=1e-9)


@pytest.mark.filterwarnings("ignore:The response .* is binary")
@pytest.mark.parametrize("formula", CASES.formula[CASES.offer == ""])
def test_a_formula_fits_and_predicts_as_lm_does(formula):
    assert_as_lm(formula, LM.loc[formula])


@pytest.mark.parametrize(
    ("formula", "part", "offer"), CASES[CASES.offer != ""].iloc[:, :3].to_numpy().tolist()
)
def test_a_doubtful_formula_is_offered_a_spelling_that_fits_as_lm_does(formula, part, offer):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fit(formula)
        except po.InputError as error:
            warnings.warn(str(error), po.InputWarning, stacklevel=1)
    assert any(f" {offer.removeprefix('+ ')}" in str(warning.message) for warning in caught)
    assert_as_lm(formula.replace(part, offer, 1), LM.loc[formula])


def test_bases_have_rs_own_columns_and_so_its_coefficients():
    design = build_design("y ~ 0 + poly(x, 3) + ns(x, 4) + bs(z, df = 5) + scale(w)", FITTED)
    np.testing.assert_allclose(design.x, tabbed("formulas_bases.tsv", header=None), atol=1e-11)
