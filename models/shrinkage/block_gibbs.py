"""Ridge's block update: all effects at once given the variances, along X's own directions."""

import math
from dataclasses import dataclass

import numpy as np

from postodds.models.runtime.driver import Block
from postodds.models.shrinkage.adjusted import AdjustedData
from postodds.models.shrinkage.gibbs import dispersed_start, drawn_in_full
from postodds.models.shrinkage.kernel import draw_hyper
from postodds.models.shrinkage.residual import SIGMA2, SIGMA2_B, dot
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem
from postodds.problem.families.shrinkage_priors import Hyper
from postodds.problem.runtime.compiled import compiled
from postodds.problem.runtime.memory import require_memory


class BlockGibbs:
    threaded = True

    def __init__(self, problem: ShrinkageProblem) -> None:
        m = len(problem.shrunk)
        require_memory(
            24 * m * (m + problem.design.n), "The block update", "Use the single update."
        )
        self.data = AdjustedData(problem)
        triangle = np.zeros((m + 1, m + 1))
        triangle[: problem.design.n] = self.data.triangle()
        left, d, right = np.linalg.svd(triangle[:m, :m])
        self.rest = float(triangle[m, m] ** 2)
        self.svd = (d, left.T @ triangle[:m, m], np.ascontiguousarray(right.T))

    def start(self, rng: np.random.Generator) -> "_Chain":
        scalars = dispersed_start(self.data, rng)[0]
        own, for_gamma = rng.spawn(2)
        return _Chain(self, own, for_gamma, scalars)


@dataclass
class _Chain:
    sampler: BlockGibbs
    rng: np.random.Generator
    gamma_rng: np.random.Generator
    scalars: Floats

    def advance(self, steps: int, warming: bool) -> Block:
        sampler, data = self.sampler, self.sampler.data
        scalars, b = block_steps(
            self.rng, sampler.svd, sampler.rest, data.rows, data.problem.hyper, self.scalars, steps
        )
        return drawn_in_full(data, self.gamma_rng, scalars, b)


@compiled
def block_steps(
    rng: np.random.Generator,
    svd: tuple[Floats, Floats, Floats],
    rest: float,
    rows: int,
    h: Hyper,
    scalars: Floats,
    steps: int,
) -> tuple[Floats, Floats]:
    d, y, rotation = svd
    out, b, theta = np.empty((steps, len(scalars))), np.empty((steps, len(d))), np.empty(len(d))
    for i in range(steps):
        rss, fitted = rest, 0.0
        for j in range(len(d)):
            precision = d[j] ** 2 + scalars[SIGMA2] / scalars[SIGMA2_B]
            theta[j] = (
                d[j] * y[j] / precision
                + math.sqrt(scalars[SIGMA2] / precision) * rng.standard_normal()
            )
            rss, fitted = rss + (y[j] - d[j] * theta[j]) ** 2, fitted + (d[j] * theta[j]) ** 2
        for j in range(len(d)):
            b[i, j] = dot(rotation[j], theta)
        draw_hyper(rng, h, scalars, b[i], rss, fitted, rows)
        for k in range(len(scalars)):
            out[i, k] = scalars[k]
    return out, b
