import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import postodds as po
from postodds.analytic.scan import panel_fit
from postodds.models.runtime import pymc_sampler
from postodds.problem.design.panel.load import load_panel
from postodds.problem.errors import unwarned
from support.shared import real_file, reference_table, reference_values

PRIOR = {"tau": 0.5, "pi_null": 0.7}
FACTORS = ["MktRF", "SMB", "HML"]


@pytest.fixture
def factors(french):
    return french[["date", *FACTORS, "RF"]]


@pytest.fixture
def returns(french):
    """Ragged long-short returns."""
    table = french[["Enrgy", "Hlth", "Utils", "Money"]].sub(french.Manuf, axis=0)
    table.loc[:99, "Enrgy"] = table.loc[700:, "Hlth"] = table.loc[::7, "Utils"] = np.nan
    return table.assign(date=french.date)


@pytest.fixture(params=[0, np.inf], ids=["compiled", "by QR"])
def either_fit(request, monkeypatch):
    monkeypatch.setattr(panel_fit, "COMPILED_CELLS", request.param)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.table, other.table, rtol=1e-9)


@pytest.fixture(scope="module")
def downloads():
    names = ("anomalies/PredictorLSretWide.csv", "french/F-F_Research_Data_Factors.CSV")
    return [po.read_table(real_file(name), table=1) for name in names]


@pytest.mark.usefixtures("either_fit")
@pytest.mark.filterwarnings("ignore:The residuals of 12 of the 212", "ignore:One row, or a few")
def test_the_reference_scan(downloads):
    expected = reference_table("scan_osap_ff3.csv").set_index("name")
    result = po.scan(*downloads, **PRIOR, errors="independent")
    table = result.table.assign(se_hac6=po.scan(*downloads, **PRIOR, hac=6).table.se)
    assert len(table) == 212
    np.testing.assert_allclose(table.loc[expected.index, expected.columns], expected, rtol=1e-8)
    likely = expected.p_null[(expected.p_null <= 0.5) & (expected.estimate >= expected.se)]
    likely = likely.sort_values()
    assert set(result.discoveries) == set(likely.index[likely.expanding().mean() <= 0.05])


@pytest.mark.filterwarnings("ignore:The residuals of 12 of the 212", "ignore:One row, or a few")
def test_the_reference_empirical_bayes(downloads):
    with pytest.warns(po.InputWarning, match="published winners"):
        result = po.scan(*downloads, pi_zero=0)
    found = {
        "tau": result.prior.tau,
        "pi_null": result.prior.pi_null,
        "log_likelihood": result.log_likelihood,
    }
    assert found == pytest.approx(reference_values("scan_osap_ff3")["empirical_bayes"], abs=1e-5)


def test_a_long_download_in_decimals_on_factors_dated_in_two_columns():
    long = real_file("anomalies/[usa]_[all_themes]_[monthly]_[vw_cap].csv")
    q5 = real_file("anomalies/q5_factors_monthly_2023.csv")
    with pytest.warns(po.InputWarning, match="units differ"):
        result = po.scan(long, q5, tau=0.005, pi_null=0.5)
    value = pd.read_csv(long, parse_dates=["date"]).query("name == 'value'")
    rows = value.assign(year=value.date.dt.year, month=value.date.dt.month).merge(pd.read_csv(q5))
    single = po.SignTest("ret ~ R_MKT + R_ME + R_IA + R_ROE + R_EG", rows, tau=0.005).exact()
    assert len(result.table) == 13
    assert result.table.p_null["value"] == pytest.approx(single.p_null, rel=1e-9)


@pytest.mark.parametrize("hac", [None, 4])
@pytest.mark.usefixtures("either_fit")
def test_each_row_is_the_single_test_on_its_own_rows(returns, factors, hac):
    options = PRIOR | {"pi_zero": 0.2, "hac": hac}
    result = po.scan(returns, factors, **options)
    assert result.table.p_null.is_monotonic_increasing
    for name, row in result.table.drop(columns=["discovery", "discovery_bh"]).iterrows():
        single = po.SignTest(name, returns.merge(factors), x=FACTORS, **options).exact().to_dict()
        assert row.to_dict() == pytest.approx({key: single[key] for key in row.index}, rel=1e-8)
        assert result.test(name).exact().p_null == pytest.approx(row.p_null, rel=1e-9)


@pytest.mark.usefixtures("either_fit")
def test_series_that_cannot_be_tested_are_listed_with_the_reason(returns, factors):
    bad = {"empty": np.nan, "copy": factors.SMB, "flat": 1.0, "short": factors.RF[:4]}
    bad |= {"typo": ["x", *returns.Money[1:]], "huge": np.inf}
    result = po.scan(returns.assign(**bad), factors, **PRIOR)
    assert_same(result, po.scan(returns, factors, **PRIOR))
    causes = [
        "0 usable rows",
        "exactly by 'SMB'",
        "constant",
        "4 usable rows",
        "text 'x'",
        "infinite",
    ]
    for name, cause in zip(bad, causes, strict=True):
        assert cause in result.skipped[name]
        assert result.skipped[name] in " ".join(str(result).split())


@pytest.mark.usefixtures("either_fit")
def test_a_factor_that_barely_varies_on_a_series_own_rows(returns, factors):
    nearly = factors.assign(
        HML=factors.HML.where(factors.index < 100, factors.SMB + 1e-5 * factors.HML)
    )
    single = po.SignTest("Enrgy", returns.merge(nearly), x=FACTORS, **PRIOR).exact()
    assert po.scan(returns, nearly, **PRIOR).table.se["Enrgy"] == pytest.approx(single.se, rel=1e-9)


@given(st.integers(0, 10**6), st.sampled_from([None, 0, 3]))
def test_the_compiled_fit_equals_the_fit_by_qr(seed, hac):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(12, 200), rng.integers(1, 5)
    x = (rng.normal(size=(n, p)) + rng.normal(size=p)) * 10 ** rng.uniform(-3, 3, p)
    y = rng.normal(size=(n, 6)) * 10 ** rng.uniform(-3, 3, 6)
    y[rng.random(y.shape) < [0, 0, 0.1, 0.3, 0.6, 0.95]] = np.nan
    with unwarned():
        panel = load_panel(pd.DataFrame(y).add_prefix("s"), pd.DataFrame(x).add_prefix("f"))
    slow = panel_fit.fit_panel(panel, hac, 0)
    with mock.patch.object(panel_fit, "COMPILED_CELLS", 0):
        fast = panel_fit.fit_panel(panel, hac, 0)
    assert (fast.names, fast.skipped) == (slow.names, slow.skipped)
    np.testing.assert_allclose(fast.se, slow.se, rtol=1e-8)
    np.testing.assert_allclose(fast.estimate / fast.se, slow.estimate / slow.se, 1e-8, 1e-9)
    np.testing.assert_allclose(fast.lag_sums, slow.lag_sums, 1e-8, 1e-9)
    np.testing.assert_allclose(fast.largest_residual, slow.largest_residual, 1e-5)


def test_days_of_the_month_row_order_and_shape_do_not_matter(returns, factors):
    clean = po.scan(returns, factors, **PRIOR, hac=3)
    starts = returns.assign(date=returns.date + "-01").sample(frac=1, random_state=0)
    ends = factors.set_index(pd.PeriodIndex(factors.date, freq="M").end_time).drop(columns="date")
    long = returns.melt("date", var_name="strategy", value_name="gain").dropna()
    split = [factors[["date", "MktRF"]], factors[["date", "SMB", "HML"]][::-1]]
    undated = (returns.drop(columns="date"), factors[FACTORS].to_numpy())
    for pair in [(starts, ends), (long, factors), (returns, split), undated]:
        assert_same(po.scan(*pair, **PRIOR, hac=3), clean)


def test_a_long_table_with_several_columns_of_names_and_numbers(returns, factors):
    long = returns.melt("date", value_name="gain").assign(port="LS", firms=9)
    with pytest.raises(po.InputError, match="--name and --value"):
        po.scan(long, factors, **PRIOR)
    result = po.scan(long, factors, name=["variable", "port"], value="gain", **PRIOR)
    assert result.table.n["Enrgy LS"] == 719


def test_a_window_and_a_minimum_length(returns, factors):
    result = po.scan(returns, factors, start="1950-03", end=1959, min_rows=60, **PRIOR)
    assert (result.table.n["Money"], list(result.skipped)) == (118, ["Enrgy"])


def test_subtracting_the_rate(french, factors):
    total = french[["date", "Enrgy", "Hlth"]]
    expected = po.SignTest("Enrgy - RF ~ MktRF + SMB + HML", french, **PRIOR).exact().p_null
    in_decimals = factors.set_index("date") / 100
    for result in (
        po.scan(total, factors, subtract="rf", **PRIOR),
        po.scan(french, x=FACTORS, subtract="RF", **PRIOR),
        po.scan(
            total, in_decimals, subtract="RF", units="percent", factor_units="decimal", **PRIOR
        ),
    ):
        assert result.table.p_null["Enrgy"] == pytest.approx(expected, rel=1e-9)
    with pytest.warns(po.InputWarning, match="--subtract RF"):
        po.scan(total, factors, **PRIOR)
    with pytest.raises(po.InputError, match="--units and --factor-units"):
        po.scan(total, in_decimals, subtract="RF", **PRIOR)


def test_factors_in_other_units_warn_and_change_nothing(returns, factors):
    with pytest.warns(po.InputWarning, match="units differ"):
        result = po.scan(returns, factors.set_index("date") / 100, **PRIOR)
    assert_same(result, po.scan(returns, factors, **PRIOR))


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t.assign(date=pd.bdate_range("1990", periods=819)), {}, "daily, but .* monthly"),
        (lambda t: pd.concat([t, t[5:6]]), {}, "1949-06 is repeated, in data rows 6 and 820"),
        (
            lambda t: t[:9].assign(date=range(202001, 202010)),
            {},
            "No date has .* 2020-01 to 2020-09",
        ),
        (lambda t: t.drop(columns="date"), {}, "No dates were found in the returns"),
        (lambda t: t[:3], {}, "None of the 4 series"),
        (lambda t: t, {"x": ["SBM"]}, "Nearest: 'SMB'"),
        (lambda t: t, {"start": "2030"}, "No date lies between"),
        (lambda t: t, {"end": "soon"}, "end must be a date"),
        (lambda t: t, {"fdr": 5}, "fdr"),
    ],
)
def test_bad_input_is_named(returns, factors, change, options, cause):
    with pytest.raises(po.InputError, match=cause):
        po.scan(change(returns), factors, **PRIOR | options)


def test_a_prior_from_few_series_or_at_a_boundary_is_flagged(returns, factors):
    with pytest.warns(po.InputWarning):
        result = po.scan(returns.set_index("date") + 2, factors, pi_zero=0)
    assert [("boundary" in flag, "only 4 series" in flag) for flag in result.flags[:2]] == [
        (1, 0),
        (0, 1),
    ]


def test_published_estimates_give_what_the_raw_returns_gave(returns, factors):
    raw = po.scan(returns, factors, **PRIOR).table
    for published in (raw[["estimate", "se", "dof"]], raw[["estimate", "t", "dof"]].reset_index()):
        table = po.scan_estimates(published, **PRIOR).table
        pd.testing.assert_frame_equal(table.drop(columns="n"), raw.drop(columns="n"))
    with pytest.raises(po.InputError, match="no raw rows"):
        po.scan_estimates(published, **PRIOR).check()


def test_published_t_statistics_alone():
    result = po.scan_estimates(real_file("anomalies/SignalDoc.csv"), t="T-Stat", tau=4, pi_null=0.5)
    assert (len(result.table), len(result.skipped), result.table.t["Accruals"]) == (210, 121, 4.71)


@pytest.mark.slow
def test_the_check_covers_every_series_and_ignores_the_number_of_processes(returns, factors):
    result = po.scan(returns, factors, **PRIOR)
    one, two = (result.check(seed=0, jobs=jobs) for jobs in (1, 2))
    assert (one.verdict, set(one.series)) == ("agree", set(result.table.index))
    pd.testing.assert_frame_equal(one.table, two.table)

    # The shared false-alarm rate widens each series' intervals.
    own = one.series["Hlth"]
    alone = result.test("Hlth").check(seed=own.seed).table
    assert ((own.table.high - own.table.low) > (alone.high - alone.low)).all()


def test_one_wrong_series_makes_the_scan_disagree(returns, factors, monkeypatch):
    sample = po.SignTest.sample

    def wrong_for_one(test, *args, **options):
        draws = sample(test, *args, **options)
        draws.posterior["sigma"] *= 1.01 if draws.attrs["response"] == "Utils" else 1
        return draws

    monkeypatch.setattr(po.SignTest, "sample", wrong_for_one)
    check = po.scan(returns, factors, **PRIOR).check(seed=0)
    assert (check.verdict, "'Utils'" in check.reason) == ("disagree", True)


@pytest.mark.slow
def test_pymc_compiles_once_for_all_series(returns, factors, monkeypatch):
    builds, compile_model = [], pymc_sampler._CompiledModel
    monkeypatch.setattr(
        pymc_sampler, "_CompiledModel", lambda r: builds.append(r) or compile_model(r)
    )
    result = po.scan(returns, factors, y=["Enrgy", "Hlth", "Utils"], **PRIOR)
    check = result.check("pymc", seed=0, n_draws=500, warmup=300, chains=2)
    assert len(builds) <= 1
    assert not check.table.differs.any()


def test_sensitivity_is_the_answer_under_each_prior(returns, factors):
    result = po.scan(returns, factors, **PRIOR, pi_zero=0.35, fdr=0.2)
    grid = result.sensitivity([0.1, 2], [0.2, 0.9])
    for (tau, pi_null), rows in grid.table.groupby(["tau", "pi_null"]):
        again = po.scan(returns, factors, tau=tau, pi_null=pi_null, pi_zero=pi_null / 2, fdr=0.2)
        np.testing.assert_allclose(rows.p_null, again.table.p_null[rows.name], rtol=1e-10)
        assert grid.n_discoveries.loc[tau, pi_null] == len(again.discoveries)


def test_p_null_reaches_the_level_at_the_tipping_point(pima):
    def exact(pi_null):
        return po.SignTest(
            "glu ~ bmi + age", pima, tau=1, pi_null=pi_null, term="age", threshold=0.6
        ).exact()

    tips = exact(0.5).sensitivity(tip_at=0.1).tipping.loc["glu", 1.0]
    assert exact(tips).p_null == pytest.approx(0.1, rel=1e-10)


def test_plots_show_every_series_with_its_name_as_text():
    names = [r"$\x$", *(f"s{k}" for k in range(199))]
    table = pd.DataFrame({"estimate": np.linspace(-1, 9, 200), "se": 1.0}, names)
    result = po.scan_estimates(table, **PRIOR)
    forest = result.plot()
    assert sum(len(axes.get_yticklabels()) for axes in forest.axes) == 200
    for figure in (forest, result.plot_p_values(), result.sensitivity().plot()):
        figure.savefig(io.BytesIO(), format="svg")


def test_a_factor_of_another_vintage_is_no_discovery(french):
    factors = french[["date", "MktRF", "RF"]].rename(columns={"MktRF": "Mkt-RF"}).round(1)
    found = po.scan(french[["date", "MktRF", "RF", "Mom"]], factors, tau=1, pi_null=0.5)
    assert (found.table.index.tolist(), list(found.skipped)) == (["Mom"], ["MktRF", "RF"])


def test_series_of_a_longer_period_than_their_factors_warn(returns, factors):
    name, row = returns.columns[1], np.arange(len(returns))
    quarterly = returns.assign(**{name: returns[name].where(row % 3 == 0)})
    at_first = returns.assign(**{name: returns[name].where((row % 3 == 0) | (row > len(row) / 2))})
    for table in (quarterly, at_first, quarterly.melt("date").dropna(), returns[::2]):
        with pytest.warns(po.InputWarning, match=f"regular intervals in .*'{name}'"):
            po.scan(table, factors, **PRIOR)
    gaps = np.random.default_rng(0).random(len(row)) < 0.6
    assert not po.scan(
        returns.assign(**{name: returns[name].mask(gaps)}), factors, **PRIOR
    ).warnings
    assert not po.scan(returns[::2], factors[::2], **PRIOR).warnings


def test_undated_tables_are_joined_by_their_rows_names(returns, factors):
    returns, factors = returns.drop(columns="date"), factors.drop(columns="date")
    names = "row " + returns.index.astype(str)
    backwards = po.scan(returns.set_axis(names)[::-1], factors.set_axis(names), **PRIOR)
    assert_same(backwards, po.scan(returns, factors, **PRIOR))
    assert_same(backwards, po.scan(returns[::-1], factors[FACTORS][::-1].to_numpy(), **PRIOR))
    with pytest.warns(po.InputWarning, match="row labels differ"):
        po.scan(returns[::-1], factors, **PRIOR)
    assert_same(
        po.scan(returns[100:], factors[100:].reset_index(drop=True), **PRIOR),
        po.scan(returns[100:], factors[100:], **PRIOR),
    )
