"""The collapsed Gibbs sampler of the hierarchical model."""

from dataclasses import dataclass

import numpy as np

from postodds.models.hierarchical.kernel import RotatedEstimates, Work, run, turned_back
from postodds.models.runtime.driver import Block
from postodds.problem.arrays import Floats
from postodds.problem.families.hierarchical import HierarchicalProblem


class HierarchicalGibbs:
    """It works from the estimates' `centre`, in a `unit` of their errors."""

    threaded = True

    def __init__(self, problem: HierarchicalProblem) -> None:
        self.problem, self.directions, prior = problem, None, problem.prior
        self.centre, self.unit = centre_and_unit(problem)
        values, se = (problem.estimate - self.centre) / self.unit, problem.se / self.unit
        variances, ones, loadings, first = (
            se**2,
            np.ones(len(se)),
            np.ones((len(se), 1)),
            problem.group,
        )
        if problem.corr is not None:
            # The largest variances go first, which keeps the digits of the smallest.
            order = np.argsort(-se)
            covariance = (problem.corr * np.outer(se, se))[np.ix_(order, order)]
            variances, vectors = np.linalg.eigh(covariance)
            self.directions = turn = np.ascontiguousarray(vectors[np.argsort(order)].T)
            members = np.eye(first.max() + 1)[first]
            values, ones, loadings, first = turn @ values, turn @ ones, turn @ members, 0 * first
        priors = np.array([-self.centre, prior.mean_sd, prior.tau_scale]) / self.unit
        self.data = RotatedEstimates(values, variances, ones, loadings, first, *priors)

    def start(self, rng: np.random.Generator) -> "_Chain":
        count, width = max(len(self.problem.groups), 1), self.data.loadings.shape[1]
        work = Work(*map(np.zeros, [(count, width), (2, count), (1,), (count, width), (3, count)]))
        return _Chain(self, rng, work, np.log(dispersed_scales(self.problem, rng) / self.unit))


def centre_and_unit(problem: HierarchicalProblem) -> tuple[float, float]:
    unit = float(np.median(problem.se))
    return float(np.average(problem.estimate, weights=(unit / problem.se) ** 2)), unit


def dispersed_scales(problem: HierarchicalProblem, rng: np.random.Generator) -> Floats:
    spread = np.hypot(problem.estimate.std(), np.median(problem.se))
    return np.asarray(spread * np.exp(rng.uniform(-3, 1, len(problem.scales))))


@dataclass(frozen=True)
class _Chain:
    sampler: HierarchicalGibbs
    rng: np.random.Generator
    work: Work
    logs: Floats

    def advance(self, steps: int, warming: bool) -> Block:
        sampler = self.sampler
        rows = sampler.unit * run(self.rng, sampler.data, self.work, self.logs, steps)
        theta = rows[:, 3:]
        if sampler.directions is not None:
            theta = turned_back(np.ascontiguousarray(theta), sampler.directions)
        scalars = {"tau": rows[:, 0], "tau_group": rows[:, 1], "mu": sampler.centre + rows[:, 2]}
        return {"theta": sampler.centre + theta} | {k: scalars[k] for k in sampler.problem.scalars}
