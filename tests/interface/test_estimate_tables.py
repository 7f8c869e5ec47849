"""Tables of estimates that are not what they seem, or are taken for something else."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.meta_analysis import combine_effects

import postodds as po
from support.plink import CASES

POOL = CASES / "pool"
ESTIMATE = np.array([-1.9, -0.4, -2.6, -1.1, 0.3, 1.2, -0.2])
SE = np.array([0.8, 0.6, 1.1, 0.5, 0.9, 0.7, 0.4]) * 0.6


def mu_of(outcome):
    return outcome.json["parameters"][0]


@pytest.mark.parametrize("command", ["pool", "scan"])
@pytest.mark.parametrize(
    "option", ["-x dose", "--units percent", "--min-rows 2", "--subtract dose"]
)
def test_an_option_for_returns_is_named_and_refused(run, command, option):
    run(f"{command} {option}", POOL / "estimates.csv").refused(option.split()[0], "'yi' and 'vi'")


def test_named_series_don_t_make_pool_take_estimates_for_returns(run):
    run("pool -y yi,dose", POOL / "estimates.csv").refused("Leave out -y")


@pytest.mark.parametrize(
    "errors", [{"se": SE}, {"t": ESTIMATE / SE}, {"lower": ESTIMATE - SE, "upper": ESTIMATE + SE}]
)
@pytest.mark.parametrize("function", [po.scan, po.Hierarchical.from_returns])
def test_estimates_are_not_returns_in_python_even_with_dates(function, errors):
    dates = pd.date_range("2001-01-31", periods=len(SE), freq="ME")
    table = pd.DataFrame({"date": dates, "estimate": ESTIMATE, **errors})
    with pytest.raises(po.InputError, match="Leave out units"):
        function(table, units="percent")


def test_returns_that_are_only_named_like_estimates_are_scanned():
    names = ["Mean", "Low", "High"]
    returns = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)), columns=names)
    table = po.scan(returns, tau=1, pi_null=0.5).table
    np.testing.assert_allclose(table.estimate[names], returns.mean())


def test_a_summary_row_is_warned_of_whatever_its_name(run):
    columns = ["--estimate", "Effect Estimate", "--interval", "CI Start,CI End"]
    whole = run("pool --json", POOL / "summary_row.csv", *columns)
    (warning,) = whole.json["warnings"]
    assert warning.startswith("'Symptom score' ")
    assert "weighted mean" in warning
    pd.read_csv(POOL / "summary_row.csv")[1:].to_csv("studies.csv", index=False)
    studies = run("pool --json studies.csv", *columns)
    assert studies.json["warnings"] == []
    assert mu_of(studies)["sd"] == pytest.approx(0.648, abs=5e-4)


def summary_of(estimate, se, model):
    pooled = combine_effects(estimate, se**2, method_re="dl")
    if model == "fixed":
        return pooled.mean_effect_fe, pooled.sd_eff_w_fe
    return pooled.mean_effect_re, pooled.sd_eff_w_re


def warned_of(rows, decimals=6, **columns):
    """Return the names, which count the rows from 1, that a warning calls summaries."""
    table = pd.DataFrame(rows, columns=["estimate", "se"]).round(decimals).assign(**columns)
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        po.Hierarchical.from_table(table)
    return "".join(str(each.message).partition(" in the table")[0] for each in issued)


@pytest.mark.parametrize("decimals", [2, 6])
@pytest.mark.parametrize(
    ("model", "place"), [("fixed", 0), ("fixed", 3), ("fixed", 7), ("random", 0), ("random", 7)]
)
def test_an_overall_result_is_found(model, place, decimals):
    rows = list(zip(ESTIMATE, SE, strict=True))
    rows.insert(place, summary_of(ESTIMATE, SE, model))
    assert warned_of(rows, decimals) == f"'{place + 1}'"


def test_two_overall_results_are_found():
    summaries = [summary_of(ESTIMATE, SE, model) for model in ("fixed", "random")]
    assert warned_of([*zip(ESTIMATE, SE, strict=True), *summaries], 2) == "'8' and '9'"


def test_the_results_of_subgroups_are_found():
    rows = []
    for part, model in [(slice(0, 3), "fixed"), (slice(3, 7), "random")]:
        rows += zip(ESTIMATE[part], SE[part], strict=True)
        rows.append(summary_of(ESTIMATE[part], SE[part], model))
    assert warned_of(rows) == "'4' and '9'"


def test_a_result_of_any_method_is_found_by_its_weight():
    rows = [*zip(ESTIMATE, SE, strict=True), (-0.5, 0.45)]
    assert warned_of(rows, Weight=[10, 20, 5, 20, 10, 15, 20, 100]) == "'8'"
    assert warned_of(rows, Weight=[10, 20, 5, 20, 10, 15, 50, 100]) == ""


@pytest.mark.parametrize("decimals", [2, 6])
def test_real_studies_are_seldom_taken_for_summaries(decimals):
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(100):
        se = rng.lognormal(-1.5, 0.6, rng.integers(3, 20))
        estimate = rng.normal(0.2, np.hypot(se, rng.choice([0, 0.2])))
        alarms += bool(warned_of(np.column_stack([estimate, se]), decimals))
    assert alarms <= 3  # A rate of 0.5% passes 998 times in 1000.


def test_studies_that_repeat_are_warned_of(run):
    line = ["pool --json", POOL / "two_outcomes.csv", "--interval", "CI start,CI end"]
    (warning,) = run(*line).json["warnings"]
    assert warning.startswith("The values of 'Study' repeat")
    assert "'Study' repeat" not in run(*line, "--group", "study").err


@pytest.mark.parametrize("column", ["study_id", "Trial", "studlab", "Author"])
def test_a_study_repeats_unless_its_years_differ(column):
    table = pd.DataFrame({"name": list("abc"), column: list("xyx"), "yi": [1, 2, 4], "vi": 1})
    with pytest.warns(po.InputWarning, match=f"values of '{column}' repeat"):
        po.Hierarchical.from_table(table.assign(Year=1990))
    assert po.Hierarchical.from_table(table.assign(Year=[1990, 1990, 1991]))._warnings == ()


def test_a_column_of_zero_variances_is_named_with_the_way_out(run):
    path = POOL / "zero_variance.csv"
    run("pool", path).refused("'Variance'", '--interval "CI start,CI end"')
    run("pool --se", "GIV SE", path).refused("by 'GIV SE'", "--interval")
    outcome = run("pool --json --interval", "CI start,CI end", path)
    assert mu_of(outcome)["sd"] == pytest.approx(0.648, abs=5e-4)


def test_the_column_is_named_where_only_some_rows_lack_an_error():
    table = pd.DataFrame({"estimate": [1.0, 2.0, 4.0], "vi": [1, 0, 2], "se": 0})
    with pytest.warns(po.InputWarning, match="Left out: '2'.* by 'vi'"):
        po.Hierarchical.from_table(table, variance="vi")
    with pytest.raises(po.InputError, match="standard error by 'se'"):
        po.scan_estimates(table, tau=1, pi_null=0.5)
