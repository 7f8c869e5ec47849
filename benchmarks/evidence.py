"""Bridge sampling against the sampling before it, PyMC's SMC, and R's bridgesampling."""

import logging
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

import postodds as po
from benchmarks.measure import Figure, timed
from benchmarks.r_peers import is_installed, run_r
from tests.support import pymc_models as models

_SMC_RUNS = 8
_BRIDGE = """
colnames(draws) <- paste0("b", seq_len(ncol(draws)))
bound <- setNames(rep(Inf, ncol(draws)), colnames(draws))
log_joint <- function(b, data) {
  eta <- drop(x %*% b)
  sum(y * eta - log1p(exp(eta))) + sum(dnorm(b, 0, 10, log = TRUE))
}
set.seed(1)
fit <- function(method) bridge_sampler(draws, log_posterior = log_joint, data = NULL,
  lb = -bound, ub = bound, method = method, silent = TRUE)
normal <- fit("normal")
result <- c(normal$logml, error_measures(normal)$cv, fit("warp3")$logml)
"""


def figures() -> Iterator[Figure]:
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    warnings.simplefilter("ignore")
    pima = po.load_example("pima")
    y, x = (pima.type == "Yes").to_numpy(float), pima[["npreg", "glu", "bmi", "ped", "age"]]
    x = ((x - x.mean()) / x.std()).to_numpy()
    cases = {
        "Pima, logistic": models.logistic(y, x),
        "eight schools": models.eight_schools(),
        "101 parameters": models.hierarchical(np.random.default_rng(0).normal(0, 2, 100), False),
    }
    runs = {}
    for name, model in cases.items():
        sampling, draws = timed(lambda model=model: models.nuts(model), 1)
        cost, found = timed(lambda model=model, draws=draws: po.evidence(model, draws, seed=1), 1)
        runs[name] = (draws, found, sampling + cost)
        detail = (
            f"{cost:.1f} s against {sampling:.1f} s, each with its compiling; SE {found.se:.2g}"
        )
        yield Figure(f"Evidence over sampling, {name}", cost / sampling, detail, at_most=1)
    draws, found, seconds = runs["Pima, logistic"]
    yield _against_smc(cases["Pima, logistic"], found, seconds)
    yield _against_r(y, x, draws, found)


def _against_smc(model: Any, found: po.Evidence, seconds: float) -> Figure:
    """Its error is scaled to the time that sampling and the evidence took together."""
    start = time.perf_counter()
    draws = pm.sample_smc(model=model, chains=_SMC_RUNS, cores=1, random_seed=1, progressbar=False)
    spent = time.perf_counter() - start
    stages = np.reshape(
        draws.sample_stats["log_marginal_likelihood"].to_numpy().tolist(), (_SMC_RUNS, -1)
    )
    estimates = np.nansum(np.array(stages, float), axis=1)
    each = np.sqrt(np.mean((estimates - found.log_marginal) ** 2))
    error = each * np.sqrt(spent / _SMC_RUNS / seconds)
    detail = (
        f"SE {found.se:.2g} in {seconds:.1f} s; one SMC run errs by {each:.2g} in "
        f"{spent / _SMC_RUNS:.1f} s"
    )
    return Figure("Error over sample_smc's at equal time", found.se / error, detail, at_most=0.1)


def _against_r(y: np.ndarray, x: np.ndarray, draws: Any, found: po.Evidence) -> Figure:
    name = "Distance from R's bridgesampling, in errors"
    if not is_installed("bridgesampling"):
        return Figure(name, None, "R's bridgesampling is not installed")
    beta = draws.posterior.beta.to_numpy().reshape(-1, 1 + x.shape[1])
    rows = np.column_stack([np.ones(len(y)), x])
    normal, error, warped = run_r("bridgesampling", _BRIDGE, y=y, x=rows, draws=beta)
    # It gives no error for Warp-III, which on half the draws should be about twice ours.
    gaps = abs(np.array([normal, warped]) - found.log_marginal)
    distance = float((gaps / np.hypot(found.se, [error, 2 * found.se])).max())
    detail = (
        f"{found.log_marginal:.4f} (SE {found.se:.2g}) against {normal:.4f} (SE {error:.2g}), and "
        f"{warped:.4f} by its Warp-III"
    )
    return Figure(name, distance, detail, at_most=3)
