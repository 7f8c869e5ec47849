"""Spike-and-slab, exactly: the walk over all models, at each node of the variance ratio.

At a node the prior is one more row for each column, so the walk is selection's own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, logsumexp

from postodds.analytic.numerics.linear_posterior import ErrorVariance, Variance
from postodds.analytic.numerics.subsets.fits import fit_each
from postodds.analytic.numerics.subsets.likelihood import RIDGE, GPrior
from postodds.analytic.numerics.subsets.model_sample import ModelSample, flags_of, thinned
from postodds.analytic.numerics.subsets.tasks import split_tasks, walker_of
from postodds.analytic.numerics.subsets.tree import IN, WEIGHT, ModelSums, Task, Tree, unit_factor
from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.analytic.shrinkage.posterior import EXPLAINED_DRAWS, ShrinkagePosterior
from postodds.analytic.shrinkage.variance_ratio import LOG_NEGLIGIBLE
from postodds.problem.arrays import Flags, Floats, Ints, column_norms
from postodds.problem.errors import InputError
from postodds.problem.families.shrinkage import ShrinkageProblem
from postodds.problem.runtime.progress import progress_bar
from postodds.problem.runtime.threads import in_order

# Columns for a few seconds, and for a quarter of an hour.
QUICK_COLUMNS, MOST_COLUMNS = 20, 27
_NODE_BIT = 32
_USUAL_NODES = 60


@dataclass(frozen=True, eq=False)
class _Node:
    """Sums over models, on columns of length 1. `largest` is the size at which the walk stopped."""

    sides: Floats
    sizes: Floats
    first: Floats
    second: Floats
    scalars: Floats
    highest: float
    largest: int


class SpikeSlabPosterior(ShrinkagePosterior):
    def __init__(self, problem: ShrinkageProblem, progress: bool | None = None) -> None:
        m = len(problem.shrunk)
        if m > MOST_COLUMNS:
            raise InputError(
                f"{m:,} columns make too many models to enumerate; the limit is {MOST_COLUMNS}. "
                "Use the sampler: fit(), or --method gibbs."
            )
        super().__init__(problem)
        data = np.vstack([self.data.dense(), self.data.y]).T
        self._m, self._norms, self._grid = m, column_norms(data), self.ratio.candidates()
        self._triangle = np.linalg.qr(data / self._norms, mode="r")
        envelope = self._envelope()
        # The envelope is seldom far below the best model. Where it is, the walks run again.
        self._reference = float(envelope.max())
        nodes = self._explore(envelope, progress)
        if (highest := max(node.highest for node in nodes.values())) > 300:
            self._reference += highest
            nodes = self._explore(envelope, progress)
        self._places = np.array(sorted(nodes))
        self._nodes = [nodes[k] for k in self._places]
        totals = np.array([node.sizes.sum() for node in self._nodes])
        self.u, self.weights, self._total = (
            self._grid[self._places],
            totals / totals.sum(),
            totals.sum(),
        )
        models = -betaln(np.arange(m + 1) + 1, m - np.arange(m + 1) + 1) - np.log(m + 1)
        prior = logsumexp(self._log_size_weight + models)
        self.log_total = float(np.log(self._total) + self._reference - prior)

    @property
    def pip(self) -> Floats:
        sides = self._mean_of("sides")
        return np.asarray(sides[IN] / sides.sum(axis=0))

    @property
    def sizes(self) -> Floats:
        return self._mean_of("sizes")

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """Every coefficient's mean and sd."""
        return self.moments_of(np.eye(len(self.problem.terms)))

    def moments_of(self, given: Floats) -> tuple[Floats, Floats]:
        """Of `given @ beta`."""
        rows, shift, own = self.data.split(given)
        rows = rows * self._norms[-1] / self._norms[:-1]
        mean, second = self._mean_of("first")[:-1], self._mean_of("second")[:-1, :-1]
        covariance = second - np.outer(mean, mean)
        variance = ((rows @ covariance) * rows).sum(axis=1) + own * self.sigma2[0]
        sd = np.sqrt(np.maximum(variance, 0))
        lost = variance < 1e-10 * (rows @ mean) ** 2
        return shift + rows @ mean, np.where(lost, self.of(given).sd, sd) if lost.any() else sd

    @property
    def sigma2(self) -> tuple[float, float]:
        """Its mean and sd."""
        mean, square = self._sigma2_at_nodes @ self.weights
        return float(mean), float(np.sqrt(max(square - mean**2, 0)))

    @cached_property
    def variances(self) -> tuple[ErrorVariance, Variance]:
        mean, square = self._sigma2_at_nodes
        return self.ratio.variances(self.u, self.weights, mean, square, 0)

    @cached_property
    def coefficients(self) -> TMixtures:
        return self.of(np.eye(len(self.problem.terms)))

    @property
    def granularity(self) -> float:
        """The weight below which the mixtures hold only a sample of the models and nodes."""
        return self._components[3]

    @property
    def models(self) -> tuple[Flags, Floats]:
        """The mixtures' models, each once for every node, and their weights."""
        return self._components[1:3]

    @property
    def components(self) -> tuple[Floats, Floats]:
        """The weight and the scale of sigma^2 of each model and node that intervals come from."""
        return self._components[2], self._fitted(np.empty((0, self._m)))[0]

    def p_any(self, columns: Ints) -> float:
        """That at least one of these is in: one more walk, over the models with none of them."""
        out = int((1 << columns).sum())
        walks = (
            self._walk_at(k, n.largest, None, out)
            for k, n in zip(self._places, self._nodes, strict=True)
        )
        return float(max(0, 1 - sum(node.sizes.sum() for node in walks) / self._total))

    def _mean_of(self, name: str) -> Floats:
        return np.asarray(sum(getattr(node, name) for node in self._nodes) / self._total)

    @cached_property
    def _sigma2_at_nodes(self) -> Floats:
        dof, unit = self.ratio.dof, self._norms[-1] ** 2
        sums = np.array([node.scalars / max(node.sizes.sum(), 1e-300) for node in self._nodes]).T
        divisors = [dof - 2, (dof - 2) * max(dof - 4, 1e-3)] if self.ratio.is_learned else [1, 1]
        moments = sums * np.array([[unit], [unit**2]]) / np.array(divisors)[:, None]
        return np.asarray(np.where(moments > 0, moments, moments.max(axis=1, keepdims=True)))

    @cached_property
    def _log_size_weight(self) -> Floats:
        h, k = self.problem.hyper, np.arange(self._m + 1)
        logs = betaln(h.a + k, h.b + self._m - k) if h.a else k * np.log(h.pi / (1 - h.pi))
        return np.asarray(logs - logs.max())

    def _envelope(self) -> Floats:
        """At every candidate node, the best of a nested sequence of models, chosen greedily."""
        x, y, u = (
            self._triangle[:, :-1] * self._norms[:-1],
            self._triangle[:, -1] * self._norms[-1],
            self._grid,
        )
        chosen: list[int] = []
        best = self.ratio.log_weight(u, 0 * u, np.full(len(u), y @ y)) + self._log_size_weight[0]
        left = y
        for k in range(1, self._m + 1):
            gains = np.abs(left @ self._triangle[:, :-1])
            gains[chosen] = -1
            chosen.append(int(gains.argmax()))
            basis, d, _ = np.linalg.svd(x[:, chosen], full_matrices=False)
            left, signal = y - basis @ (basis.T @ y), np.exp(u)[:, None] * d**2
            q = left @ left + ((basis.T @ y) ** 2 / (1 + signal)).sum(axis=1)
            logs = self.ratio.log_weight(u, np.log1p(signal).sum(axis=1), q)
            best = np.maximum(best, logs + self._log_size_weight[k])
        return np.asarray(best)

    def _explore(self, envelope: Floats, progress: bool | None) -> dict[int, _Node]:
        """Walk where the envelope is high, and then outwards until the nodes are negligible.

        A wider slab only costs the larger models more, so going up, sizes that have faded stay out.
        """
        self._sample, tilt = ModelSample(), self.ratio.tilt(self._grid)
        seeds = np.flatnonzero(envelope > envelope.max() - 8)
        nodes: dict[int, _Node] = {}
        logs = np.full(len(envelope), -np.inf)
        expected = int((envelope > envelope.max() + LOG_NEGLIGIBLE).sum())
        with progress_bar("Enumerating", expected, progress) as advance, np.errstate(all="ignore"):

            def visit(k: int, largest: int) -> None:
                nodes[k] = self._walk_at(k, largest, self._sample)
                logs[k] = np.log(nodes[k].sizes.sum())
                advance(1)

            def matters(k: int) -> bool:
                return any(each[k] > each.max() + LOG_NEGLIGIBLE for each in (logs, logs + tilt))

            for k in range(seeds[0], seeds[-1] + 1):
                visit(k, self._m)
            while (k := min(nodes)) > 0 and matters(k):
                visit(k - 1, self._m)
            while (k := max(nodes)) + 1 < len(logs) and matters(k):
                floor = min(np.exp(logs).sum(), np.exp(logsumexp(logs + tilt) - tilt[k])) * 1e-12
                visit(k + 1, int(np.flatnonzero(np.append(1, nodes[k].sizes[1:] > floor))[-1]))
        self._sample.prune()
        return nodes

    def _data_at(self, k: int) -> Floats:
        """R of the columns with the prior's rows below them."""
        extra = np.eye(self._m, self._m + 1) * np.exp(-self._grid[k] / 2) / self._norms
        return np.asarray(np.linalg.qr(np.vstack([self._triangle, extra]), mode="r"))

    def _walk_at(self, k: int, largest: int, sample: ModelSample | None, out: int = 0) -> _Node:
        m, u, ratio, unit = self._m, self._grid[k], self.ratio, self._norms[-1] ** 2
        ones, size_weight = np.ones(m, np.int64), self._log_size_weight[: largest + 1]
        log_odds = -u / 2 - np.log(self._norms[:-1])
        factor = unit_factor(self._data_at(k))
        tree = Tree(*factor, 1 << np.arange(m), ones, 0 * ones, log_odds, size_weight, m)
        if ratio.is_learned:
            prior = GPrior(
                RIDGE,
                rows=ratio.dof,
                spread=1 / (ratio.dof - 2),
                extra=float(ratio.extra(u) / unit),
            )
            offset = float(ratio.constant(u) - ratio.dof / 2 * np.log(unit))
        else:
            prior, offset = (
                GPrior(RIDGE, variance=float(ratio.known_variance(u) / unit)),
                float(ratio.constant(u)),
            )
        walker = walker_of(tree, prior, 1 if len(self._grid) == 1 else _USUAL_NODES)
        least = np.inf if sample is None else sample.thresholds[1]
        rest = (float(self._reference - offset), np.inf, least, int(k) << _NODE_BIT)

        def work(skipped: int, held: int, count: int) -> ModelSums:
            return walker.walk(Task(skipped | out, held, count, *rest))

        tasks = [task for task in split_tasks(*walker.cut) if not task[1] & out]
        parts = list(in_order(work, tasks)) if len(tasks) > 1 else [work(*tasks[0])]
        if sample is not None:
            sample.add(
                np.concatenate([p.masks for p in parts]), np.concatenate([p.logs for p in parts])
            )
        sides, sizes, first, second, scalars = (
            np.sum([part[field] for part in parts], axis=0) for field in range(5)
        )
        highest = max(float(part.scalars[3]) for part in parts)
        sizes = np.pad(sizes[WEIGHT], (0, m - largest))
        return _Node(sides[WEIGHT], sizes, first, second, scalars[:2], highest, largest)

    @cached_property
    def _components(self) -> tuple[Ints, Flags, Floats, float]:
        """A priority sample of (node, model), in order of node, with its weights and threshold."""
        masks, weights = self._sample.sampled()
        order = np.argsort(masks)
        kept, shares, threshold = thinned(weights[order] / weights.sum())
        masks = masks[order][kept]
        models = flags_of(masks, self._m)
        return (
            masks >> _NODE_BIT,
            models,
            shares,
            threshold + self._sample.thresholds[1] / self._total,
        )

    @cached_property
    def _factors(self) -> dict[int, Floats]:
        return {
            k: np.ascontiguousarray(self._data_at(k).T)
            for k in np.unique(self._components[0]).tolist()
        }

    def _fitted(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """For each component: the scale of sigma^2, and each row's fitted value and leverage."""
        node, models, _, _ = self._components
        scaled = np.ascontiguousarray(rows / self._norms[:-1])
        parts = [fit_each(data, models[node == k], scaled) for k, data in self._factors.items()]
        q, fits, leverages = (np.concatenate(each) for each in zip(*parts, strict=True))
        scales = self.ratio.scale(self._grid[node], np.nan_to_num(q) * self._norms[-1] ** 2)
        return scales, fits.T * self._norms[-1], leverages.T

    def _of_effects(self, rows: Floats, shift: Floats, noise: Floats) -> TMixtures:
        scales, fits, leverages = self._fitted(rows)
        spread = np.sqrt(scales * (leverages + noise[:, None]))
        return TMixtures(self._components[2], shift[:, None] + fits, spread, self.ratio.dof)

    def _explained_draws(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """b is the ridge fit of a y, and of prior rows, to which noise was added."""
        node, models, weights, _ = self._components
        chosen = rng.choice(len(weights), EXPLAINED_DRAWS, p=weights)
        variance, squares = self._sigma2_draws(rng, self.components[1][chosen]), []
        x, y = self._triangle[:, :-1], self._triangle[:, -1] * self._norms[-1]
        for part in np.array_split(np.arange(EXPLAINED_DRAWS), 20):
            mask, sigma = models[chosen[part]], np.sqrt(variance[part])[:, None]
            penalty = (
                np.exp(-self._grid[node[chosen[part]]])[:, None] / self._norms[:-1] ** 2 + 1e-14
            )
            gram = (x.T @ x) * mask[:, :, None] * mask[:, None, :] + penalty[:, :, None] * np.eye(
                self._m
            )
            target = (y + sigma * rng.standard_normal((len(part), len(y)))) @ x
            target += sigma * np.sqrt(penalty) * rng.standard_normal(mask.shape)
            squares.append(
                ((np.linalg.solve(gram, (mask * target)[..., None])[..., 0] @ x.T) ** 2).sum(axis=1)
            )
        return np.concatenate(squares), variance
