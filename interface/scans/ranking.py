"""From a scan's estimates to its prior and its ranked table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from postodds.analytic.scan.ar1_panel import Ar1Panel, fit_ar1_panel
from postodds.analytic.scan.influence import decisive_series
from postodds.analytic.scan.many_tests import ManyTests, many_tests
from postodds.analytic.scan.retest import Retest, retest_if_autocorrelated
from postodds.analytic.sign.evidence import log_bayes_factor, log_side_probabilities
from postodds.analytic.sign.posterior import summarise_posteriors
from postodds.problem.arguments import fraction
from postodds.problem.design.panel.estimates import EstimateTable
from postodds.problem.design.panel.panel import Panel
from postodds.problem.errors import InputError, warn
from postodds.problem.families.ar1 import AR1, INDEPENDENT, checked_errors
from postodds.problem.families.sign import SignPrior
from postodds.results.sign.autocorrelation import of_many_series
from postodds.results.sign.influence import decisive_series_warning, named_rows
from postodds.results.sign.row_names import RowNames
from postodds.scans import doubts
from postodds.scans.fallen import fallen_series, with_retest
from postodds.scans.result import ScanResult


@dataclass(frozen=True)
class Settings:
    """None in the prior stands for a value to estimate.

    `names_errors` is whether the user chose the model of the errors, by `errors` or by `hac`.
    """

    tau: float | None
    pi_null: float | None
    pi_zero: float | None
    fdr: float
    hac: int | None
    errors: str
    names_errors: bool

    @classmethod
    def checked(
        cls,
        tau: float | None,
        pi_null: float | None,
        pi_zero: float | str | None,
        fdr: float,
        hac: int | None = None,
        errors: str | None = None,
    ) -> "Settings":
        if isinstance(pi_zero, str):
            if pi_zero != "auto":
                raise InputError(f"pi_zero must be a number, None or 'auto'; got {pi_zero!r}.")
            pi_zero = None if pi_null is None else 0.0
        given = {"tau": tau, "pi_null": pi_null, "pi_zero": pi_zero}
        SignPrior(**{"tau": 1, "pi_null": 1} | {k: v for k, v in given.items() if v is not None})
        names_errors = errors is not None or hac is not None
        errors = checked_errors(INDEPENDENT if errors is None else errors, hac)
        return cls(tau, pi_null, pi_zero, fraction("fdr", fdr), hac, errors, names_errors)

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(name for name in ("tau", "pi_null", "pi_zero") if getattr(self, name) is None)


def rank(found: EstimateTable, settings: Settings, origin: Panel | str) -> ScanResult:
    """Test every estimate under one prior, list the discoveries, and warn of what is doubtful."""
    given = (settings.tau, settings.pi_null, settings.pi_zero)
    ar1 = None
    retest = None
    if isinstance(origin, Panel) and settings.errors == AR1:
        ar1 = fit_ar1_panel(origin, found)
        found = ar1.found
    elif isinstance(origin, Panel) and not settings.names_errors:
        retest = retest_if_autocorrelated(origin, found, *given)
    tests = many_tests(found, *given, likelihoods=ar1.likelihoods if ar1 else None)

    table = _table(tests, settings.fdr)
    if ar1:
        table["rho"] = ar1.likelihoods.average(ar1.rho, tests.prior)
        table["log_bf_ar1"] = ar1.log_bayes_factors(tests.prior)
    if retest:
        table = with_retest(table, retest, settings.fdr)
    order = np.argsort(-table.log_bf_alt_null.to_numpy(), kind="stable")
    table = table.iloc[order]

    flags = _doubts_of_prior(tests, table, settings, origin)
    for message in flags + _doubts_of_tests(tests, table, settings, ar1):
        warn(message)
    decisive_rows = {}
    if isinstance(origin, Panel):
        decisive_rows = _warn_of_decisive_rows(origin, tests, retest, settings)
    learns_pi_null = settings.pi_null is None
    winners = doubts.of_winners(table.discovery.to_numpy(), learns_pi_null)
    if learns_pi_null and winners:
        warn(winners[0])
    return ScanResult(
        prior=tests.prior,
        estimated=settings.estimated,
        flags=tuple(flags),
        log_likelihood=tests.log_likelihood,
        fdr=settings.fdr,
        hac=settings.hac,
        errors=settings.errors,
        skipped=dict(found.skipped),
        decisive_rows=decisive_rows,
        _table=table,
        _likelihoods=tests.likelihoods.take(order),
        _retest=retest,
        _origin=origin,
        _notes=() if learns_pi_null else tuple(winners),
    )


def _doubts_of_prior(
    tests: ManyTests, table: pd.DataFrame, settings: Settings, origin: Panel | str
) -> list[str]:
    flags = doubts.of_fit(tests) if settings.estimated else []
    if settings.pi_null is not None:
        return flags
    if settings.pi_zero == 0:
        flags += doubts.of_missing_spike(tests, settings.tau, settings.fdr)
    if table.discovery.any() and isinstance(origin, Panel):
        flags += doubts.of_common_errors(origin)
    return flags


def _doubts_of_tests(
    tests: ManyTests, table: pd.DataFrame, settings: Settings, ar1: Ar1Panel | None
) -> list[str]:
    messages = []
    if 0 < tests.prior.pi_null < 1:
        messages += doubts.of_large_rho(ar1, tests.prior) if ar1 else doubts.of_narrow_tau(table)
    found = tests.found
    if found.lag_sums is not None and settings.hac is None:
        messages += of_many_series(found.names, found.lag_sums, list(fallen_series(table)))
    return messages


def _warn_of_decisive_rows(
    panel: Panel, tests: ManyTests, retest: Retest | None, settings: Settings
) -> dict[str, tuple[str, ...]]:
    """Warn of the series that a few rows decide, and return the names of each one's rows."""
    decisive = decisive_series(panel, tests, retest, settings.fdr, settings.hac, settings.errors)
    rows = {}
    for place, name in enumerate(panel.names):
        if name in decisive:
            rows[name] = named_rows(decisive[name].rows, RowNames.of_series(panel, place))
    if decisive:
        warn(decisive_series_warning(decisive, rows))
    return rows


def _table(tests: ManyTests, fdr: float) -> pd.DataFrame:
    found, prior = tests.found, tests.prior
    _, at, above = log_side_probabilities(tests.evidence, prior.pi_null, prior.pi_zero)
    log_bf = log_bayes_factor(tests.evidence, prior.pi_null, prior.pi_zero)
    summaries = summarise_posteriors(tests.likelihoods, prior)
    columns = {
        "n": found.n if np.isnan(found.n).any() else found.n.astype(int),
        **{"dof": found.dof, "estimate": found.estimate, "se": found.se},
        **{"t": found.estimate / found.se, "p_value": tests.p_value, "log_bf_alt_null": log_bf},
        **{"p_null": np.exp(tests.log_p_null), "p_zero": np.exp(at)},
        **{"log_p_null": tests.log_p_null, "log_p_alt": above},
        **dict(zip(("mean", "sd", "low", "high"), summaries, strict=True)),
        "discovery": tests.discoveries(fdr),
        "discovery_bh": tests.discoveries_bh(fdr),
    }
    return pd.DataFrame(columns, pd.Index(found.names, name="name"))
