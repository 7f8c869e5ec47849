"""Weights are used or refused, and never taken for a variable."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import postodds as po
from support.chains import autoregressive
from support.shared import ROOT

CASE = ROOT / "tests" / "cases" / "log_weight" / "draws.csv"
DIMS = ("chain", "draw")
A = autoregressive(0, (2, 1000))
LOGS = A / 2
W = np.exp(LOGS)
MEAN = np.average(A, weights=W)
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["y", "x"])


def table(**columns):
    flat = {name: np.ravel(values) for name, values in columns.items()}
    return pd.DataFrame({"chain": np.repeat([1, 2], 1000), "a": A.ravel(), **flat})


def test_the_file_that_posterior_writes(run):
    found = run("diagnose --json", CASE)
    (a,) = found.json["variables"]
    rows = pd.read_csv(CASE)
    weights = np.exp(rows[".log_weight"])
    assert (found.status, a["name"], round(a["mean"], 3)) == (0, "a", 1.014)
    assert a["sd"] ** 2 == pytest.approx(np.cov(rows.a, aweights=weights))
    assert found.json["weights_ess"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert list(po.read_draws(CASE).posterior.data_vars) == ["a"]


HOLDERS = {
    "dict": lambda: {"a": A, "log_weights": LOGS + 1e4},
    "dotted": lambda: table(**{".weight": W}),
    "stan": lambda: table(weight__=W),
    "as R renames it": lambda: table(**{"X.log_weight": LOGS}),
    "polars": lambda: pl.from_pandas(table(logwt=LOGS)),
    "index": lambda: table(importance_weight=W).set_index("importance_weight"),
    "long": lambda: table(log_weight=LOGS).melt(["chain", "log_weight"]),
    "coordinate": lambda: xr.Dataset({"a": (DIMS, A)}, {"weight": (DIMS, W)}),
    "statistic": lambda: xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"a": (DIMS, A)}),
            "sample_stats": xr.Dataset({"weights": (DIMS, W)}),
        }
    ),
    "beside the groups": lambda: {"posterior": {"a": A}, "weights": W},
    "twice": lambda: {"a": A, ".log_weight": LOGS, ".weight": 3 * W},
    "draws_array": lambda: pd.DataFrame(
        {f"{c + 1}.{k}": v[c] for k, v in {"a": A, ".log_weight": LOGS}.items() for c in (0, 1)}
    ),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_weights_are_found_wherever_they_are(holder):
    draws = HOLDERS[holder]()
    assert po.diagnose(draws).table["mean"].to_dict() == {"a": pytest.approx(MEAN)}
    assert po.check_draws(draws, {"a": 0}).table.sampled.tolist() == [pytest.approx(MEAN)]


def test_weights_follow_burn_in_and_thinning(tmp_path):
    table(weight=W / W.sum()).to_csv(tmp_path / "t.csv", index=False)
    with pytest.warns(po.InputWarning, match="was taken for them"):
        found = po.diagnose(po.read_draws(tmp_path / "t.csv"), burn_in=100, thin=3)
    assert found.table["mean"]["a"] == pytest.approx(np.average(A[:, 100::3], weights=W[:, 100::3]))


SHUFFLED = table(ratio=W, draw=np.tile(np.arange(1000), 2)).sample(frac=1, random_state=0)
GIVEN_APART = {
    "array": ({"a": A}, W, "the given weights"),
    "transposed": ({"a": A}, xr.DataArray(W.T, dims=DIMS[::-1]), "the given weights"),
    "by row": (SHUFFLED.drop(columns="ratio"), SHUFFLED.ratio.to_numpy(), "the given weights"),
    "name": ({"a": A, "ratio": W}, "ratio", "'ratio'"),
    "name of logs": ({"a": A, "lw": LOGS}, "lw", "'lw'"),
}


@pytest.mark.parametrize("case", GIVEN_APART)
def test_diagnose_takes_weights_as_an_argument(case):
    draws, weights, source = GIVEN_APART[case]
    diagnosis = po.diagnose(draws, burn_in=100, thin=2, weights=weights)
    a = A[:, 100::2].ravel()
    w = W[:, 100::2].ravel()
    assert diagnosis.table["mean"].to_dict() == {"a": pytest.approx(np.average(a, weights=w))}
    assert diagnosis.table["sd"]["a"] ** 2 == pytest.approx(np.cov(a, aweights=w))
    assert diagnosis.weights_ess == pytest.approx(w.sum() ** 2 / (w**2).sum())
    assert f"weighted by {source}." in diagnosis.notes[0]


@pytest.mark.parametrize(
    ("weights", "cause"),
    [(W[:, 1:], "draws' shape"), ("absent", "must name a variable"), (-W, "gives no weight")],
)
def test_diagnose_refuses_unusable_weights_as_an_argument(weights, cause):
    with pytest.raises(po.InputError, match=cause):
        po.diagnose({"a": A}, weights=weights)


def test_a_bare_weight_may_be_a_parameter():
    with pytest.warns(po.InputWarning, match="taken for a parameter"):
        assert po.diagnose(table(weight=W)).table["mean"]["a"] == pytest.approx(A.mean())
    for silent in ({"weight": A}, {"w": W}, {"log(weight)": W}, {"weights": np.dstack([W, W])}):
        assert po.diagnose({"a": A} | silent).weights_ess is None
    assert po.diagnose(table(log_weight=LOGS), variables="log_weight").weights_ess is None


@pytest.mark.parametrize("name", ["weight", "log_weight"])
def test_a_term_may_be_named_like_weights(name):
    question = po.Regression(f"y ~ {name}", DATA.rename(columns={"x": name}))
    assert "mean of " + name in question.check(table(**{name: W})).table.index
    sampled = question.check(table(**{name: W, ".weight": W})).table.sampled
    assert sampled["mean of " + name] == pytest.approx(np.average(W, weights=W))


def test_weights_beside_a_term_of_their_name():
    question = po.Regression("y ~ log_weight", DATA.rename(columns={"x": "log_weight"}))
    check = question.check({"beta": np.dstack([A, -A]), "log_weight": LOGS})
    assert check.table.sampled["mean of Intercept"] == pytest.approx(MEAN)
    assert not any("Not used" in note for note in check.notes)


def test_nested_sampling_is_no_chain():
    order = np.argsort(-(A.ravel() ** 2))
    a = A.ravel()[order]
    with pytest.warns(po.InputWarning, match="taken for them"):
        found = po.diagnose(pd.DataFrame({"a": a, "logL": -(a**2), "weights": W.ravel()[order]}))
    assert (found.applies, found.converged) == (False, False)
    assert found.table["mean"]["a"] == pytest.approx(MEAN)


@pytest.mark.slow
def test_the_weighted_mean_s_error_is_its_spread_over_runs():
    runs = autoregressive(0.5, (60, 1000), 1)
    found = pd.concat(po.diagnose({"a": x, "log_weight": x / 2}).table for x in runs)
    assert found.mcse.mean() == pytest.approx(found["mean"].std(), rel=3 / np.sqrt(2 * 60))


@pytest.mark.parametrize(
    ("draws", "cause"),
    [
        ({"a": A, "log_weight": 5 * A}, "collapsed"),
        (
            {
                "a": autoregressive(0.5, (2, 1000)),
                ".weight": np.repeat([[1, 0]], 500, 1).repeat(2, 0),
            },
            "together",
        ),
        ({"a": A, ".weight": np.equal(A, A.max())}, "count as 1,"),
        (
            {
                "a": autoregressive(0, (4, 20_000)),
                ".weight": (np.arange(1, 80_001) ** -0.8).reshape(4, -1),
            },
            "Pareto k",
        ),
    ],
)
def test_bad_weights_are_a_problem(draws, cause):
    found = po.diagnose(draws)
    assert not found.converged
    assert cause in found.problems[0]


def test_truncated_weights_have_no_tail_to_fit():
    assert po.diagnose({"a": A, ".weight": np.minimum(W, 1.2) ** 2}).converged


def test_whatever_counts_draws_alike_refuses_unequal_weights():
    regression = po.Regression("y ~ x", DATA)
    draws = {"beta": np.dstack([A, -A]), "sigma": W}
    uses = [
        regression.summary,
        lambda draws: regression.predictive_draws(draws, DATA),
    ]
    for use in uses:
        with pytest.raises(po.InputError, match="unequal weights"):
            use(draws | {".log_weight": LOGS})
    equal = regression.check(draws | {".log_weight": np.full(A.shape, -7.6)})
    assert equal.to_dict() == regression.check(draws).to_dict()


def test_resampling_as_advised_gives_draws_that_agree():
    rows = pd.read_csv(CASE)
    weights = np.exp(rows[".log_weight"])
    resampled = rows[["a"]].sample(2000, replace=True, weights=weights, random_state=0)
    assert po.check_draws(resampled, {"a": stats.norm(1)}, tolerance=0.1).verdict == "agree"


@pytest.mark.parametrize(
    ("draws", "cause"),
    [
        ({"a": A, ".weight": A}, "gives no weight"),
        ({"a": A, ".log_weight": np.where(A > 3, np.nan, A)}, "'.log_weight' holds nan"),
        ({"a": A, ".weight": 0 * W}, "weight of 0"),
        ({"a": A, ".weight": W, "log_weight": A}, "different weights"),
        (xr.Dataset({"a": (DIMS, A), "log_weight": ("chain", [0, 1])}), "chain and draw"),
        (table(log_weight=LOGS)[:-5], "differ in length"),
    ],
)
def test_unusable_weights(draws, cause):
    with pytest.raises(po.InputError, match=cause):
        po.diagnose(draws)


def test_a_series_of_weights_goes_by_its_index():
    weights = pd.Series(W.ravel())
    found = po.diagnose(table(), weights=weights[::-1])
    assert found.table["mean"]["a"] == pytest.approx(MEAN)
    for index in (weights.index + 5, [0] * len(weights)):
        with pytest.raises(po.InputError, match="by its index"):
            po.diagnose(table(), weights=weights.set_axis(index))
