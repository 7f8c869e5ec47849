"""From a scan's estimates to its prior and its ranked table."""

from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
import pandas as pd
from scipy.special import stdtr

from postodds._scan_result import ScanResult
from postodds.analytic._discoveries import bayesian_discoveries, benjamini_hochberg
from postodds.analytic._sign_evidence import log_bayes_factor, log_side_probabilities, sign_evidence
from postodds.analytic._sign_posterior import summarise_posteriors
from postodds.problem._arguments import fraction
from postodds.problem._errors import warn
from postodds.problem._estimates import Estimates
from postodds.problem._panel import Panel
from postodds.problem._sign import SignPrior

FEW_SERIES = 30


@dataclass(frozen=True)
class Settings:
    """None in the prior stands for a value to estimate."""

    tau: float | None
    pi_null: float | None
    pi_zero: float | None
    fdr: float
    hac: int | None

    def __post_init__(self) -> None:
        fraction("fdr", self.fdr)
        given = {name: getattr(self, name) for name in ("tau", "pi_null", "pi_zero")}
        SignPrior(**{"tau": 1, "pi_null": 1} | {k: v for k, v in given.items() if v is not None})

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(name for name in ("tau", "pi_null", "pi_zero") if getattr(self, name) is None)


def rank(found: Estimates, settings: Settings, origin: Panel | str) -> ScanResult:
    prior, flags = _prior(found, settings)
    evidence = sign_evidence(found.estimate, found.se, found.dof, prior.tau)
    _, at, above = log_side_probabilities(evidence, prior.pi_null, prior.pi_zero)
    log_p_null = evidence.log_p_null(prior.pi_null, prior.pi_zero)
    log_bf = log_bayes_factor(evidence, prior.pi_null, prior.pi_zero)
    t = found.estimate / found.se
    p_null, p_value = np.exp(log_p_null), stdtr(found.dof, -t)
    summaries = summarise_posteriors(found.estimate, found.se, found.dof, prior)
    columns = {
        "n": found.n if np.isnan(found.n).any() else found.n.astype(int),
        **{"dof": found.dof, "estimate": found.estimate, "se": found.se, "t": t},
        **{"p_value": p_value, "log_bf_alt_null": log_bf, "p_null": p_null, "p_zero": np.exp(at)},
        **{"log_p_null": log_p_null, "log_p_alt": above},
        **dict(zip(("mean", "sd", "low", "high"), summaries, strict=True)),
        "discovery": bayesian_discoveries(p_null, settings.fdr),
        "discovery_bh": benjamini_hochberg(p_value, settings.fdr),
    }
    table = pd.DataFrame(columns, pd.Index(found.names, name="name"))
    sides = np.array([evidence.log_l_null, evidence.log_l_zero, evidence.log_l_alt])
    with np.errstate(divide="ignore"):
        log_likelihood = np.logaddexp.reduce(sides + np.log(prior.weights)[:, None]).sum()
    return ScanResult(
        *(prior, settings.estimated, flags, float(log_likelihood), settings.fdr, settings.hac),
        skipped=MappingProxyType(found.skipped),
        _table=table.iloc[np.argsort(-log_bf, kind="stable")],
        _origin=origin,
    )


def _prior(found: Estimates, settings: Settings) -> tuple[SignPrior, tuple[str, ...]]:
    tau, pi_null, pi_zero = settings.tau, settings.pi_null, settings.pi_zero
    if tau is not None and pi_null is not None and pi_zero is not None:
        return SignPrior(tau, pi_null, pi_zero), ()
    from postodds.analytic._empirical_bayes import fit_prior

    fitted = fit_prior(found.estimate, found.se, found.dof, tau, pi_null, pi_zero)
    flags = [
        f"The estimate of {name}, {getattr(fitted.prior, name):.3g}, lies at a boundary, so the "
        f"probabilities are surer than the data allow. Give {name} yourself."
        for name in fitted.at_boundary
    ]
    if len(found.names) < FEW_SERIES:
        flags.append(
            f"The prior was estimated from only {len(found.names)} series, and its error is not in "
            f"the probabilities. With fewer than {FEW_SERIES}, give it yourself."
        )
    for flag in flags:
        warn(flag)
    return fitted.prior, tuple(flags)
