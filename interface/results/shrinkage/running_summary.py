"""The posterior as a wide run knows it: by running means, and by a few whole draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError
from postodds.problem.families.shrinkage import ShrinkageProblem
from postodds.validation.draws.draws import Draws


@dataclass(frozen=True, eq=False)
class _SpikeAndNormal:
    """Each coefficient is 0, or with probability `presence` normal."""

    presence: Floats
    loc: Floats
    scale: Floats
    positive: Floats

    @property
    def mean(self) -> Floats:
        return self.presence * self.loc

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.presence * (self.scale**2 + (1 - self.presence) * self.loc**2))

    def quantile(self, level: float) -> Floats:
        with np.errstate(all="ignore"):
            below = self.presence * ndtr(-self.loc / self.scale)
            share = np.where(level < below, level, level - 1 + self.presence) / self.presence
            off_spike = (level < below) | (level > below + 1 - self.presence)
            return np.where(off_spike, self.loc + self.scale * ndtri(share), 0.0)

    def p_positive(self) -> Floats:
        return self.positive


@dataclass(frozen=True, eq=False)
class _Snapshots:
    """Normal predictions around the running mean, with the spread of a few whole draws."""

    mean: Floats
    snapshots: Floats
    sigma2: float

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> TMixtures:
        variance = (rows.astype(np.float32) @ self.snapshots.T).var(axis=1, dtype=np.float64)
        scale = np.sqrt(variance + noise * self.sigma2)
        return TMixtures(np.ones(1), (rows @ self.mean)[:, None], scale[:, None], np.inf)


def running_posterior(
    problem: ShrinkageProblem, draws: Draws, means: dict[str, Floats]
) -> tuple[Any, Any]:
    """The coefficients' distributions, and the posterior that predicts."""
    if draws.summary["mean"].predictor.to_numpy().tolist() != list(problem.effects.names):
        raise InputError("These draws are of other columns than this regression has.")
    flat = np.array(list(draws.vector("beta", [problem.terms[j] for j in problem.flat]).values()))
    flat = flat.reshape(len(problem.flat), np.prod(draws.shape))
    table = np.empty((4, len(problem.terms)))
    table[:, problem.flat] = (
        np.ones(len(flat)),
        flat.mean(axis=1),
        flat.std(axis=1),
        (flat > 0).mean(axis=1),
    )
    loc, square = (
        means[name] / np.maximum(means["pip"], 1e-300) for name in ("mean", "mean_square")
    )
    table[:, problem.shrunk] = (
        means["pip"],
        loc,
        np.sqrt(np.maximum(square - loc**2, 0)),
        means["p_positive"],
    )
    beta, snapshots = _SpikeAndNormal(*table), draws.summary["snapshots"].to_numpy()
    sigma2 = float(np.mean(draws.variables["sigma"].to_numpy() ** 2))
    return beta, _Snapshots(beta.mean, snapshots.reshape(-1, len(problem.terms)), sigma2)
