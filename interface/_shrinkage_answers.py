"""The sources of a ridge or spike-and-slab result: exact, drawn, or summed up by a wide run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from postodds._check import Check, convergence_of
from postodds._drawn import Drawn, Sampled
from postodds._summaries import Distribution, Linear, tails
from postodds.analytic._shrinkage import ShrinkagePosterior, pi_marginal
from postodds.analytic._spike_slab import SpikeSlabPosterior
from postodds.analytic._t_mixture import TMixture, VarianceMixture
from postodds.problem._arrays import Floats
from postodds.problem._errors import InputError
from postodds.problem._shrinkage import ShrinkageProblem

type Summary = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Answer:
    """`parameters` has a mean and an interval for each scalar. `columns` are by shrunken column."""

    method: str
    mean: Floats
    sd: Floats
    coefficients: Distribution
    posterior: Linear
    parameters: dict[str, Summary]
    sizes: Floats
    columns: dict[str, Floats] = field(default_factory=dict)
    groups: Floats = field(default_factory=lambda: np.zeros(0))
    convergence: Check | None = None
    note: str | None = None


def exact_answer(exact: ShrinkagePosterior, level: float) -> Answer:
    problem, ends = exact.problem, tails(level)
    parameters = {
        name: (variance.mean, variance.quantile(ends[0]), variance.quantile(ends[1]))
        for name, variance in zip(("sigma2", "sigma2_b"), exact.variances, strict=True)
    }
    parameters["explained"], beta = _summary(exact.explained, level), exact.coefficients
    if not isinstance(exact, SpikeSlabPosterior):
        return Answer("exact", beta.mean, beta.sd, beta, exact, parameters, np.zeros(0))
    if exact.ratio.is_learned:
        mixture = VarianceMixture(*exact.components, exact.ratio.dof)
        parameters["sigma2"] = (
            exact.sigma2[0],
            mixture.quantile(ends[0]),
            mixture.quantile(ends[1]),
        )
    parameters["pi"] = (problem.hyper.pi,) * 3
    if problem.hyper.a:
        pi = pi_marginal(problem, exact.sizes)
        (low, _), (high, _) = pi.landmarks(ends)
        parameters["pi"] = (pi.mean, low, high)
    low, high = np.searchsorted(np.cumsum(exact.sizes), ends)
    parameters["size"] = (float(exact.pip.sum()), float(low), float(high))
    groups = np.array([exact.p_any(members) for members in problem.groups.values()])
    note = (
        None
        if exact.mixture_is_exact
        else "The intervals come from a weighted sample of the models."
    )
    return Answer(
        "exact",
        *exact.moments,
        beta,
        exact,
        parameters,
        exact.sizes,
        {"pip": exact.pip},
        groups,
        note=note,
    )


def sampled_answer(problem: ShrinkageProblem, draws: Any, level: float) -> Answer:
    from postodds.validation._draws import take_draws
    from postodds.validation._shrinkage import shrinkage_convergence

    taken = take_draws(draws)
    check = convergence_of(shrinkage_convergence(problem, taken))
    names = {
        "sigma2": "sigma",
        "sigma2_b": "sigma_b",
        "explained": "explained",
        "pi": "pi",
        "size": "size",
    }
    scalars = {
        name: values for name, own in names.items() if (values := taken.scalar(own)) is not None
    }
    parameters = {
        k: _summary(v**2 if k.startswith("sigma") else v, level) for k, v in scalars.items()
    }
    means = {name: values.mean("chain").to_numpy() for name, values in taken.summary.items()}
    sizes = (
        np.bincount(scalars["size"].astype(int).ravel()) / scalars["size"].size
        if "size" in scalars
        else np.zeros(0)
    )
    if "snapshots" in taken.summary:
        beta, posterior = _summed_up(problem, taken, means)
        note = "The run kept running summaries, so intervals take each effect's slab to be normal."
        columns, groups = {"pip": means["pip"]}, means.get("group_pip", np.zeros(0))
    else:
        posterior, note = Drawn.of_draws(problem.terms, taken), None
        beta, held = Sampled(posterior.beta.T), posterior.beta[:, problem.shrunk] != 0
        columns = {"pip": held.mean(axis=0)}
        groups = np.array(
            [held[:, members].any(axis=1).mean() for members in problem.groups.values()]
        )
    if len(groups) != len(problem.groups):
        raise InputError(
            "A wide run counts its groups as it goes, and these draws had other groups."
        )
    columns |= {"pip_rao_blackwell": means["pip_rao_blackwell"]} if means else {}
    columns = {} if problem.hyper.is_ridge else columns
    return Answer(
        check.engine,
        beta.mean,
        beta.sd,
        beta,
        posterior,
        parameters,
        sizes,
        columns,
        groups,
        check,
        note,
    )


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

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> TMixture:
        variance = (rows.astype(np.float32) @ self.snapshots.T).var(axis=1, dtype=np.float64)
        scale = np.sqrt(variance + noise * self.sigma2)
        return TMixture(np.ones(1), (rows @ self.mean)[:, None], scale[:, None], np.inf)


def _summed_up(problem: ShrinkageProblem, draws: Any, means: dict[str, Floats]) -> tuple[Any, Any]:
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
    sigma2 = float(np.mean(draws.scalar("sigma") ** 2))
    return beta, _Snapshots(beta.mean, snapshots.reshape(-1, len(problem.terms)), sigma2)


def _summary(values: Floats, level: float) -> Summary:
    low, high = np.quantile(values, tails(level), method="inverted_cdf")
    return float(values.mean()), float(low), float(high)
