"""`postodds pool`, on tables of estimates and on returns."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import postodds as po
from support.pooled import SCHOOLS, made_up
from support.shared import real_file, reference_values

Y, SE = np.array(SCHOOLS, float)
NAMES = list("ABCDEFGH")


def means(outcome):
    return [row["mean"] for row in outcome.json["estimates"]]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"estimate": Y, "se": SE}, ""),
        ({"year": range(1990, 1998), "yi": Y, "vi": SE**2}, ""),
        ({"TE": Y, "seTE": SE}, ""),
        ({"y": Y, "sigma": SE}, ""),
        ({"y": Y, "sigma": SE}, "--se sigma"),
        ({"y": Y, "sigma": SE}, "--estimate y"),
        ({"effect": Y, "t": Y / SE}, ""),
        ({"estimate": Y, "conf.low": Y - 1.959964 * SE, "conf.high": Y + 1.959964 * SE}, ""),
        ({"a": Y, "b": SE**2}, "--estimate a --variance b"),
    ],
)
def test_a_meta_analyst_s_table(run, columns, options):
    pd.DataFrame({"school": NAMES} | columns).to_csv("t.csv", index=False)
    outcome = run(f"pool t.csv --json {options}")
    assert means(outcome) == pytest.approx(
        reference_values("eight_schools", "dependence.json")["mean"]
    )
    assert [row["name"] for row in outcome.json["estimates"]] == NAMES


def test_groups_and_correlations_from_files_in_another_order_and_an_incomplete_row(run):
    case, kept = made_up(8, 3, True), np.arange(8) != 2
    table = pd.DataFrame({"name": NAMES} | {k: case[k] for k in ("estimate", "se", "groups")})
    table.assign(se=table.se.where(kept)).to_csv("t.csv", index=False)
    table[::-1][["groups", "name"]].to_csv("g.csv", index=False)
    pd.DataFrame(case["corr"], NAMES, NAMES).iloc[::-1, ::-1].to_csv("named.csv")
    np.savetxt("bare.csv", case["corr"], delimiter=",")
    rest = table[kept]
    expected = po.Hierarchical(
        rest.estimate, rest.se, case["corr"][kept][:, kept], rest.groups
    ).exact()
    for options in ("--group groups --corr bare.csv", "--groups g.csv --corr named.csv"):
        outcome = run(f"pool t.csv --json {options}")
        assert means(outcome) == pytest.approx(expected.table["mean"].tolist())
        assert "Left out: 'C'" in outcome.err


RATIOS = {"estimate": np.exp(Y / 40), "se": SE / 40}
ENDS = {"lower": np.exp((Y - 1.96 * SE) / 40), "upper": np.exp((Y + 1.96 * SE) / 40)}


@pytest.mark.parametrize(
    ("columns", "options", "doubt"),
    [
        (RATIOS | ENDS, "--se se", "seems to hold ratios"),
        ({"OR": np.exp(Y / 40), "se": SE / 40}, "--estimate OR", "seems to hold ratios"),
        ({"name": [*NAMES[:7], "Total (95% CI)"], "yi": Y, "sei": SE}, "", "count twice"),
        ({"yi": [f"{y}%" for y in Y], "sei": SE / 100}, "", "has % signs"),
        ({"estimate": Y / 40, "se": SE / 40} | ENDS, "--mean-sd 1", ""),
    ],
)
def test_what_should_not_be_pooled_as_it_stands(run, columns, options, doubt):
    pd.DataFrame(columns).to_csv("t.csv", index=False)
    warnings = run(f"pool t.csv --json {options}").json["warnings"]
    assert any(doubt in each for each in warnings) == bool(doubt)


@pytest.mark.parametrize("column", ["study", "code"])
def test_numbers_that_name_the_studies_are_not_taken_for_places(run, column):
    case, ids = made_up(5, 2, True), np.array([3, 1, 5, 2, 4])
    table = pd.DataFrame({column: ids} | {k: case[k] for k in ("estimate", "se")})
    table.to_csv("t.csv", index=False)
    pd.Series(case["groups"], ids).sort_index().to_csv("g.csv", index_label="id", header=["g"])
    corr = pd.DataFrame(case["corr"], ids, ids)
    corr.sort_index().sort_index(axis=1).to_csv("named.csv", index_label="id")
    np.savetxt("bare.csv", corr, delimiter=",")
    for matrix in ("named.csv", "bare.csv"):
        outcome = run(f"pool t.csv --groups g.csv --corr {matrix} --json")
        assert means(outcome) == pytest.approx(po.Hierarchical(**case).exact().table["mean"].array)


def test_a_triangle_of_correlations_and_groups_with_no_header(run):
    case = made_up(8, 3, True)
    pd.DataFrame({"name": NAMES, "yi": case["estimate"], "se": case["se"]}).to_csv("t.csv")
    pd.Series(case["groups"], NAMES).to_csv("g.csv", header=False)
    corr = pd.DataFrame(case["corr"], NAMES, NAMES)
    corr.where(np.tri(8, dtype=bool)).to_csv("c.csv")
    outcome = run("pool t.csv --groups g.csv --corr c.csv --json")
    assert means(outcome) == pytest.approx(po.Hierarchical(**case).exact().table["mean"].array)
    corr.rename(str.lower).rename(columns=str.lower).to_csv("other.csv")
    run("pool t.csv --corr other.csv").refused("corr has nothing for 'A'")


def test_autocorrelated_returns_are_warned_of_and_the_remedy_works(run):
    rng, months = np.random.default_rng(0), pd.period_range("2000-01", periods=200, freq="M")
    noise = pd.DataFrame(rng.normal(size=(200, 6)), months.rename("date"), list("abcdef"))
    noise.ewm(alpha=0.4).mean().to_csv("r.csv")
    assert "6 of the 6 series are clearly autocorrelated" in " ".join(run("pool r.csv").err.split())
    tests = run("scan r.csv --tau 1 --pi-null 0.5 --errors ar1 --out o.csv --json").json["tests"]
    pooled = run("pool o.csv --json").json["estimates"]
    assert {r["name"]: r["se"] for r in pooled} == pytest.approx(
        {r["name"]: r["se"] for r in tests}
    )


@pytest.mark.slow
def test_the_check_the_plots_and_the_report(run):
    pd.DataFrame({"estimate": Y, "se": SE}).to_csv("t.csv", index=False)
    outcome = run("pool t.csv --check gibbs --seed 0 --plot f.png --report r.html --out o.csv")
    assert (outcome.status, "Verdict: agree" in outcome.out) == (0, True)
    assert all(Path(name).exists() for name in ("f.png", "f-tau.png", "r.html", "o.csv"))


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"year": range(1990, 1998), "a": Y, "b": SE}, "", "Name the column of estimates"),
        (
            {"effect": np.exp(Y / 20), "lower": np.exp(Y / 20 - 1), "upper": np.exp(Y / 20 + 1)},
            "",
            "logarithms",
        ),
        (RATIOS | ENDS, "", "only in logs"),
        ({"yi": Y, "vi": SE}, "--se vi --variance vi", "one measure"),
        ({"yi": Y, "vi": SE}, "--estimate yi --volatility 10", "leave out 'volatility'"),
        ({"yi": Y, "vi": SE}, "--empirical-bayes --check gibbs", "leave out --empirical-bayes"),
        ({"name": NAMES, "yi": Y, "vi": SE}, "--groups pima.csv", "none of the names"),
        ({"name": NAMES, "yi": Y, "vi": SE}, "--groups t.csv", "Pick one with --group"),
        ({"name": NAMES, "yi": Y, "vi": SE}, "--among t.csv --among-column vi", "must be 1 or 0"),
    ],
)
def test_bad_input(run, columns, options, cause):
    pd.DataFrame(columns).to_csv("t.csv", index=False)
    run(f"pool t.csv {options}").refused(cause)


def ragged():
    rng, dates = np.random.default_rng(0), pd.period_range("2000-01", periods=120, freq="M")
    factors = pd.DataFrame({"mkt": rng.normal(0.5, 4, 120)}, dates)
    noise = rng.normal(size=(120, 6)) + rng.normal(size=(120, 2))[:, [0, 0, 0, 1, 1, 1]]
    returns = pd.DataFrame((0.3 + noise) * np.arange(1, 7), dates, list("abcdef"))
    returns.iloc[:60, 0] = returns.iloc[60:, 1] = returns.iloc[:30, 3] = np.nan
    return returns, factors, dict(zip("abcdef", "xxxyyy", strict=True))


@pytest.mark.parametrize("method", ["average", "pairwise", "none"])
def test_alphas_and_their_correlations_from_returns(method):
    returns, factors, groups = ragged()
    fits = {
        k: sm.OLS(y, sm.add_constant(factors), missing="drop").fit() for k, y in returns.items()
    }
    scale = np.array([10 / np.sqrt(12 * fit.scale) for fit in fits.values()])
    shared = returns.notna().T.astype(float) @ returns.notna()
    corr = pd.DataFrame({k: fit.resid for k, fit in fits.items()}).corr().fillna(0)
    if method == "average":
        pairs = pd.DataFrame({"r": corr.stack(), "n": shared.stack()}).query("r < 1")
        blocks = pairs.groupby(lambda pair: groups[pair[0]] + groups[pair[1]])
        average = blocks.apply(lambda block: np.average(block.r, weights=block.n))
        corr[:] = [
            [1 if a == b else average[groups[a] + groups[b]] for a in groups] for b in groups
        ]
    corr *= shared / np.sqrt(np.outer(returns.count(), returns.count()))
    estimate, se = (scale * [getattr(f, k).const for f in fits.values()] for k in ("params", "bse"))
    expected = po.Hierarchical(estimate, se, None if method == "none" else corr, list("xxxyyy"))
    found = po.Hierarchical.from_returns(
        returns, factors, groups=groups, corr=method, volatility=10
    )
    assert found.exact().table.p_null.tolist() == pytest.approx(
        expected.exact().table.p_null.tolist()
    )


def test_more_series_than_dates_need_averaging(run):
    months = pd.period_range("2000-01", periods=12, freq="M", name="date")
    pd.DataFrame(np.random.default_rng(0).normal(size=(12, 20)), months).add_prefix("s").to_csv(
        "r.csv"
    )
    run("pool r.csv --corr pairwise").refused("not positive definite", "fewer dates than series")
    assert run("pool r.csv --json").json["n"] == 20


def jkp_files():
    names = ("US_factors_SAS.parquet", "cluster_labels.csv", "factor_details.xlsx")
    return *(real_file(f"jkp/{name}") for name in names), real_file(
        "french/F-F_Research_Data_Factors.CSV"
    )


def test_jensen_kelly_and_pedersen_in_one_command(run):
    returns, clusters, details, french = jkp_files()
    line = "-x Mkt-RF --end 2020-12 --volatility 10 --mean-sd 0 --among-column significance --json"
    files = (returns, "--factors", french, "--groups", clusters, "--among", details)
    found = run("pool", *files, *line.split(), "--empirical-bayes").json
    assert (found["tau_group"], found["tau"]) == pytest.approx((0.35, 0.21), abs=0.01)
    assert found["among"]["n"] == 119
    assert 98 <= found["among"]["n_positive"] <= 100
    run("pool", *files, *line.split(), "--corr", "pairwise").refused("smallest eigenvalue is -")


@pytest.mark.parametrize("errors", ["block", "diagonal"])
def test_their_recipe_through_the_arrays(errors):
    returns, clusters, details, french = jkp_files()
    long = po.read_table(returns).query("date <= '2020-12-31'")
    wide = long.pivot(index="date", columns="name", values="ret").rename(
        lambda d: d.year * 100 + d.month
    )
    market = po.read_table(french, table=1).set_index("date")["Mkt-RF"].rename(int)
    wide, market = wide.align(market, "inner", axis=0)
    hedged = wide.apply(lambda y: y - market * y.cov(market) / market[y.notna()].var())
    hedged *= 10 / np.sqrt(12) / hedged.std()
    groups = pd.read_csv(clusters, index_col=0).cluster
    members = pd.get_dummies(groups[wide.columns], dtype=float).to_numpy()
    others = 1 - np.eye(153)
    blocks = (members.T @ (hedged.corr().to_numpy() * others) @ members) / (
        members.T @ others @ members
    )
    corr = members @ blocks @ members.T * others + np.eye(153) if errors == "block" else None
    result = po.Hierarchical(hedged.mean(), hedged.sem(), corr, groups, mean_sd=0).empirical_bayes()
    table = result.table.loc[po.read_table(details).query("significance == 1").abr_jkp]
    found = {name: getattr(result, name) for name in ("tau", "tau_group", "log_likelihood")}
    found |= {"replicated": (table["mean"] > 1.96 * table.sd).sum(), "of": len(table)}
    assert found == pytest.approx(reference_values("jkp", "dependence.json")[errors], abs=1e-5)
