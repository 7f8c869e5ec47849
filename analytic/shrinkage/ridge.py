"""Ridge, exactly: one singular value decomposition, at any width."""

from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from postodds.analytic.numerics.linear_posterior import ErrorVariance, Variance
from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.analytic.shrinkage.posterior import EXPLAINED_DRAWS, ShrinkagePosterior
from postodds.analytic.shrinkage.projection import ShrinkageProjection
from postodds.analytic.shrinkage.variance_ratio import alive
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem
from postodds.problem.runtime.memory import require_memory
from postodds.problem.runtime.threads import in_blocks

# In multiplications: about ten seconds.
QUICK_COST = 3e11


def ridge_cost(problem: ShrinkageProblem) -> float:
    short, long = sorted((problem.design.n, len(problem.shrunk)))
    return float(short**2 * (2 * long + 10 * short))


class RidgePosterior(ShrinkagePosterior):
    """X = U diag(d) V'. A wide X gets U from XX', and V is then formed only block by block."""

    def __init__(self, problem: ShrinkageProblem, progress: bool | None = None) -> None:
        n, m = problem.design.n, len(problem.shrunk)
        require_memory(32 * n * min(n, m), "The exact answer", "Use the sampler: --method gibbs.")
        super().__init__(problem)
        data = self.data
        self._left, self._d, self._right = _narrow(data) if m <= n else _wide(data)
        self._effects = self._left.T @ data.y
        self._rss = float(np.sum((data.y - self._left @ self._effects) ** 2))
        u = self.ratio.candidates()
        logs = np.concatenate(in_blocks(lambda part: self._log_weights(u[part]), len(u), 512))
        kept = alive(logs, self.ratio.tilt(u), -36)
        self.u, self.weights = u[kept], softmax(logs[kept])
        self.log_total = float(logsumexp(logs))
        self._rho = np.exp(self.u)[:, None]
        self._shrink = 1 / (1 + self._rho * self._d**2)
        self._scales = self.ratio.scale(self.u, self._rss + self._shrink @ self._effects**2)

    @cached_property
    def variances(self) -> tuple[ErrorVariance, Variance]:
        dof = self.ratio.dof
        mean = self._scales / max(1 - 2 / dof, 1e-3)
        return self.ratio.variances(
            self.u, self.weights, mean, mean**2 * (1 + 2 / max(dof - 4, 1e-3)), len(self._d)
        )

    @cached_property
    def coefficients(self) -> TMixtures:
        problem, zeros = self.problem, np.zeros(1)
        units = np.zeros((len(problem.flat), len(problem.terms)))
        units[np.arange(len(units)), problem.flat] = 1
        parts = [self.of(units)]
        for part, block in self.data.blocks():
            loadings = block @ self._left / self._d if self._right is None else self._right[part]
            parts.append(self._mixture(loadings, 1 + zeros, zeros, zeros))
        order = np.argsort(np.concatenate([problem.flat, problem.shrunk]))
        loc, scale = (
            np.concatenate([getattr(p, k) for p in parts])[order] for k in ("loc", "scale")
        )
        return TMixtures(self.weights, loc, scale, self.ratio.dof)

    def _log_weights(self, u: Floats) -> Floats:
        signal = np.exp(u)[:, None] * self._d**2
        q = self._rss + (self._effects**2 / (1 + signal)).sum(axis=1)
        return self.ratio.log_weight(u, np.log1p(signal).sum(axis=1), q)

    def _of_effects(self, rows: Floats, shift: Floats, noise: Floats) -> TMixtures:
        if self._right is None:
            blocks = self.data.blocks()
            loadings = sum(rows[:, part] @ block for part, block in blocks) @ self._left / self._d
        else:
            loadings = rows @ self._right
        return self._mixture(loadings, (rows**2).sum(axis=1), shift, noise)

    def _mixture(self, loadings: Floats, length: Floats, shift: Floats, noise: Floats) -> TMixtures:
        """What a row has beyond V's directions keeps its prior variance."""
        unseen = np.maximum(length - (loadings**2).sum(axis=1), 0) * (
            len(self._d) < len(self.problem.shrunk)
        )
        loc = shift[:, None] + loadings @ (self._rho * self._shrink * self._d * self._effects).T
        squares = (loadings**2 @ self._shrink.T + unseen[:, None]) * self._rho.T + noise[:, None]
        return TMixtures(self.weights, loc, np.sqrt(squares * self._scales), self.ratio.dof)

    def _explained_draws(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        squares, variances = [], []
        for k, count in enumerate(rng.multinomial(EXPLAINED_DRAWS, self.weights)):
            kept = self._rho[k] * self._d**2 * self._shrink[k]
            variances.append(self._sigma2_draws(rng, np.full(count, self._scales[k])))
            noise = rng.standard_normal((count, len(kept))) * np.sqrt(np.outer(variances[-1], kept))
            squares.append(((kept * self._effects + noise) ** 2).sum(axis=1))
        return np.concatenate(squares), np.concatenate(variances)


def _narrow(data: ShrinkageProjection) -> tuple[Floats, Floats, Floats | None]:
    right, d, left = np.linalg.svd(data.dense(), full_matrices=False)
    return left.T, np.where(d > 1e-15 * d[0], d, 0.0), right


def _wide(data: ShrinkageProjection) -> tuple[Floats, Floats, Floats | None]:
    gram = np.zeros((len(data.y),) * 2)
    for _, block in data.blocks():
        left = data.residuals(block)
        gram += left.T @ left
    squares, vectors = np.linalg.eigh(gram)
    kept = squares > 1e-13 * squares[-1]
    return data.residuals(vectors[:, kept].T).T, np.sqrt(squares[kept]), None
