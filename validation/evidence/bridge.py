"""Warp-III bridge sampling (Meng and Wong 1996; Meng and Schilling 2002), with its error.

The target is whitened and made symmetric, and then bridged to a standard normal.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp

from postodds.problem.arrays import Floats
from postodds.validation.diagnostics.dependence import INDEPENDENT, Dependence
from postodds.validation.diagnostics.mixing import arviz
from postodds.validation.evidence.folds import FOLDS, Fold, folds_of

# Of points along the last axis. It may be minus infinity, but not NaN.
type LogDensity = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Bridge:
    """`at_draws` and `at_normals` are log ratios of the warped target to the normal, by chain."""

    at_draws: Floats
    at_normals: Floats
    dependence: Dependence = INDEPENDENT

    @cached_property
    def log_marginal(self) -> float:
        """Where the two means of `terms` balance. That is Meng and Wong's fixed point."""
        from scipy.optimize import brentq

        if not np.isfinite(self.at_normals).any():
            return np.nan
        both = np.concatenate([self.at_draws.ravel(), self.at_normals.ravel()])
        low, high = both[np.isfinite(both)].min() - 50, both.max() + 50
        return float(brentq(self._imbalance, low, high, xtol=1e-10))

    @cached_property
    def terms(self) -> tuple[Floats, Floats]:
        """At the draws and at the normals, each over its mean."""
        logs = self._log_terms(self.log_marginal)
        first, second = (np.exp(each - logsumexp(each)) * each.size for each in logs)
        return first, second

    @cached_property
    def se(self) -> float:
        if np.isnan(self.log_marginal):
            return np.nan
        draws, normals = self.terms
        ess = max(self.dependence.ess(draws), 1.0)
        # A target that is exactly normal still leaves the error of rounding.
        rounding = 1e-14 * (1 + abs(self.log_marginal))
        return float(np.sqrt(draws.var() / ess + normals.var() / normals.size + rounding**2))

    @property
    def overlap(self) -> float:
        """Of the warped target and the normal, from 0 to 1. Its inverse bounds the terms."""
        logs = self._log_terms(self.log_marginal)[1]
        return float(np.exp(logsumexp(logs)) / logs.size / self._share)

    @property
    def pareto_k(self) -> float:
        """Of the heavier of the two sets of terms."""
        with warnings.catch_warnings(action="ignore"):
            shapes = [
                arviz().pareto_khat(each.ravel(), None, -1, r_eff=1.0, tail="right")
                for each in self.terms
                if np.ptp(each) > 1e-9
            ]
        return float(np.fmax.reduce([np.nan, *shapes]))

    def part(self, first: int, last: int) -> "Bridge":
        """From some of the folds alone."""
        ends = np.linspace(0, self.at_draws.shape[1], FOLDS + 1).astype(int)
        draws = slice(ends[first], ends[last])
        return Bridge(self.at_draws[:, draws], self.at_normals[:, draws])

    @cached_property
    def _share(self) -> float:
        """The draws' share of the effective sample size."""
        ess = max(self.dependence.ess(expit(self.at_draws - np.median(self.at_draws))), 1.0)
        return ess / (ess + self.at_normals.size)

    def _log_terms(self, log_marginal: float) -> tuple[Floats, Floats]:
        shift = np.log(self._share / (1 - self._share)) - log_marginal
        return -np.logaddexp(0, self.at_draws + shift), -np.logaddexp(0, -self.at_normals - shift)

    def _imbalance(self, log_marginal: float) -> float:
        draws, normals = map(logsumexp, self._log_terms(log_marginal))
        return float(normals - draws + np.log((1 - self._share) / self._share))


def bridge(
    log_density: LogDensity,
    theta: Floats,
    at_theta: Floats,
    rng: np.random.Generator,
    dependence: Dependence = INDEPENDENT,
) -> Bridge:
    """`theta` is (chain, draw, parameter), and `at_theta` its log density."""
    at_draws, at_normals = np.empty((2, *theta.shape[:2]))
    for fold in folds_of(theta):
        own, whitened = theta[:, fold.draws], fold.whitened(theta)
        pair = at_theta[:, fold.draws], log_density(2 * fold.mean - own)
        at_draws[:, fold.draws] = _log_ratio(fold, whitened, *pair)
        normals = rng.standard_normal(own.shape)
        steps = normals @ fold.root.T
        pair = log_density(fold.mean + steps), log_density(fold.mean - steps)
        at_normals[:, fold.draws] = _log_ratio(fold, normals, *pair)
    return Bridge(at_draws, at_normals, dependence)


def _log_ratio(fold: Fold, whitened: Floats, one_way: Floats, other_way: Floats) -> Floats:
    normal = -(whitened**2 + np.log(2 * np.pi)).sum(axis=-1) / 2
    return np.asarray(fold.log_det + np.logaddexp(one_way, other_way) - np.log(2) - normal)
