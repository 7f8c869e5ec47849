"""The posterior of the hierarchical model: a mixture of normals over the nodes of its scales."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from postodds.analytic.hierarchical.given_scales import (
    GivenScales,
    Matrix,
    Normals,
    RotatedEstimates,
)
from postodds.analytic.hierarchical.quadrature import ScaleGrid, integrate_scales, scales_of
from postodds.analytic.hierarchical.scale import ScalePosterior
from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.problem.arrays import Floats
from postodds.problem.families.hierarchical import HierarchicalProblem

_MOST_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class PooledPosterior:
    """`weights` have a row for each of the `taus`, and a column for each of the `tau_groups`."""

    problem: HierarchicalProblem
    data: RotatedEstimates
    taus: Floats
    tau_groups: Floats
    weights: Floats
    log_marginal: float

    def effects(self) -> Iterator[TMixtures]:
        """Of theta, a block of estimates at a time."""
        return self._in_blocks(GivenScales.effects, self.data.basis)

    def group_means(self) -> Iterator[TMixtures]:
        rows = sparse.eye_array(len(self.problem.groups), format="csr")
        return self._in_blocks(GivenScales.group_means, rows)

    def average(self) -> TMixtures:
        """Of the mean of all the thetas."""
        row = np.full((1, len(self.problem.se)), 1 / len(self.problem.se)) @ self.data.basis
        return self._mixture(partial(GivenScales.effects, rows=row))

    @cached_property
    def mu(self) -> TMixtures:
        return self._mixture(lambda node: node.mu)

    def new_effect(self) -> TMixtures:
        """Of a further theta, in a group of its own."""
        rows, columns = np.nonzero(self.weights)
        spread = np.hypot(self.taus[rows], self.tau_groups[columns])
        return TMixtures(self.mu.weights, self.mu.loc, np.hypot(self.mu.scale, spread), np.inf)

    def _in_blocks(self, law: Callable[..., Normals], rows: Matrix) -> Iterator[TMixtures]:
        size = 1 + _MOST_CELLS // np.count_nonzero(self.weights)
        for start in range(0, rows.shape[0], size):
            yield self._mixture(partial(law, rows=rows[start : start + size]))

    def _mixture(self, law: Callable[[GivenScales], Normals]) -> TMixtures:
        mean, variance = map(np.hstack, zip(*map(law, self._nodes), strict=True))
        weights = self.weights[self.weights > 0]
        return TMixtures(weights / weights.sum(), mean, np.sqrt(variance), np.inf)

    @cached_property
    def _nodes(self) -> list[GivenScales]:
        rows = zip(self.taus, self.weights > 0, strict=True)
        return [GivenScales(self.data, t, self.tau_groups[own]) for t, own in rows if own.any()]


@dataclass(frozen=True, eq=False)
class HierarchicalSolution(PooledPosterior):
    grid: ScaleGrid

    @cached_property
    def scales(self) -> dict[str, ScalePosterior]:
        return {
            name: ScalePosterior(axis, self.weights.sum(axis=1 - k), partial(self._density, k))
            for k, (name, axis) in enumerate(zip(self.problem.scales, self.grid.axes, strict=True))
        }

    def _density(self, k: int, x: Floats) -> Floats:
        """Of the scale of axis k, with the other summed over its nodes."""
        scale, others = self.problem.prior.tau_scale, self.grid.axes[1 - k :][:1]
        taus, tau_groups = (self.taus, x) if k else (x, self.tau_groups)
        logs = np.array([GivenScales(self.data, tau, tau_groups).log_likelihood for tau in taus])
        logs = (logs.T if k else logs) + sum(axis.log_prior(scale) for axis in others)
        prior = 2 / (np.pi * scale * (1 + (x / scale) ** 2))
        return np.asarray(prior * np.exp(logs - self.log_marginal).sum(axis=1))


def solve_hierarchical(
    problem: HierarchicalProblem, progress: bool | None = None
) -> HierarchicalSolution:
    data = RotatedEstimates(problem)
    grid = integrate_scales(problem, data)
    return HierarchicalSolution(
        problem, data, *scales_of(grid.axes), grid.weights, grid.log_marginal, grid
    )
