"""Chains of the one-effect-at-a-time sampler, which a wide run sums up as it goes."""

from functools import partial

import numpy as np

from postodds.models.runtime.driver import Block
from postodds.models.shrinkage import kernel
from postodds.models.shrinkage.adjusted import AdjustedData
from postodds.models.shrinkage.joint_moves import first_tuning
from postodds.models.shrinkage.residual import (
    EXPLAINED,
    PI,
    SIGMA2,
    SIGMA2_B,
    SIZE,
    SweepData,
    new_state,
)
from postodds.models.shrinkage.snapshots import DIMENSIONS, Snapshots
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem

_SUMS = ("pip", "pip_rao_blackwell", "mean", "mean_square", "p_positive")
SUMMARIES = {name: ["predictor"] for name in _SUMS}
SUMMARIES |= {"group_pip": ["group"], "sweeps": []} | DIMENSIONS


class EffectGibbs:
    threaded = True

    def __init__(self, problem: ShrinkageProblem, textbook: bool, keep_draws: bool) -> None:
        self.problem, self.textbook, self.keep_draws = problem, textbook, keep_draws
        self.adjusted = AdjustedData(problem)
        self.data = _data_of(self.adjusted)
        self.per_effect = np.ascontiguousarray(self.adjusted.per_effect.T)

    def start(self, rng: np.random.Generator) -> "_Chain":
        return _Chain(self, rng)


def dispersed_start(data: AdjustedData, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Scalars around the prior's scales, and effects from it but no larger than y allows."""
    h, squares = data.problem.hyper, data.squares
    scalars = np.zeros(5)
    scalars[SIGMA2] = h.s * np.exp(rng.normal() * bool(h.v))
    scalars[SIGMA2_B] = h.s_b * np.exp(rng.normal() * bool(h.v_b))
    scalars[PI] = np.clip(rng.beta(h.a, h.b), 1e-6, 0.99) if h.a else h.pi
    held = rng.random(len(squares)) < scalars[PI]
    spread = squares[held].sum()
    variance = min(scalars[SIGMA2_B], data.y @ data.y / spread if spread else np.inf)
    return scalars, held * rng.normal(0, np.sqrt(variance), len(squares))


def labelled(
    data: AdjustedData, rng: np.random.Generator, scalars: Floats, leaning: Floats
) -> tuple[Block, Floats]:
    """The scalar chains by name, and gamma drawn given b and sigma."""
    h, sigma = data.problem.hyper, np.sqrt(scalars[:, SIGMA2])
    noise = (rng.standard_normal(leaning.shape)[:, None, :] * data.root).sum(axis=2)
    block = {
        "sigma": sigma,
        "sigma_b": np.sqrt(scalars[:, SIGMA2_B]),
        "explained": scalars[:, EXPLAINED],
    }
    if not h.is_ridge:
        block |= {"pi": scalars[:, PI], "size": scalars[:, SIZE]}
    return block, data.at_zero - leaning + sigma[:, None] * noise


def drawn_in_full(
    data: AdjustedData, rng: np.random.Generator, scalars: Floats, b: Floats
) -> Block:
    """The block of a sampler that hands over every draw of b."""
    leaning = np.array([(b * column).sum(axis=1) for column in data.per_effect.T])
    block, gamma = labelled(data, rng, scalars, leaning.reshape(-1, len(b)).T)
    return block | {"beta": _joined(data.problem, gamma, b)}


def _joined(problem: ShrinkageProblem, gamma: Floats, b: Floats) -> Floats:
    beta = np.empty((len(b), len(problem.terms)))
    beta[:, problem.flat], beta[:, problem.shrunk] = gamma, b
    return beta


def _data_of(data: AdjustedData) -> SweepData:
    problem, loadings = data.problem, data.loadings
    effects, m = problem.effects, len(problem.shrunk)
    by_strength = np.argsort(data.strength, kind="stable")
    basis, x, y = np.ascontiguousarray(data.basis.T), effects.x, data.y
    if effects.markers is None:
        # Plain numbers lose their covariates once, and all rows beyond the m + 1 that matter.
        both = data.triangle().T
        x, y = np.ascontiguousarray(both[:m]), both[m].copy()
        basis, loadings = np.empty((0, len(y))), np.empty((m, 0))
    else:
        loadings = loadings + np.outer(effects.centre * effects.scale, basis.sum(axis=1))
        spare = 4 * x.shape[1] - len(y)
        basis, y = np.pad(basis, [(0, 0), (0, spare)]), np.pad(y, (0, spare))
    members = list(problem.groups.values())
    return SweepData(
        *(x, effects.scale, effects.fill, effects.starts, effects.gaps),
        basis=basis,
        loadings=np.ascontiguousarray(loadings),
        squares=data.squares,
        y=y,
        rows=data.rows,
        group_starts=np.cumsum([0, *map(len, members)]),
        members=np.concatenate([np.zeros(0, np.int64), *members]),
        by_strength=by_strength,
        rank=np.argsort(by_strength),
    )


class _Chain:
    def __init__(self, sampler: EffectGibbs, rng: np.random.Generator) -> None:
        self._sampler, data = sampler, sampler.data
        scalars, b = dispersed_start(sampler.adjusted, rng)
        self._rng, self._gamma_rng = rng.spawn(2)
        self._state = new_state(data, b, scalars, first_tuning())
        self._forget()

    def _forget(self) -> None:
        m, groups = len(self._state.b), len(self._sampler.problem.groups)
        self._sums, self._count = (np.zeros((5, m)), np.zeros(groups)), 0
        self._snapshots = Snapshots(m)

    def advance(self, steps: int, warming: bool) -> Block:
        if warming or self._sampler.keep_draws:
            return self._run(warming, steps)
        return self._snapshots.advance(steps, partial(self._run, warming), self._whole)

    def summary(self) -> Block:
        """Means over every sweep after the warm-up."""
        means = dict(zip(_SUMS, self._sums[0] / self._count, strict=True))
        means |= {"group_pip": self._sums[1] / self._count} if len(self._sums[1]) else {}
        return means | self._snapshots.summary()

    def _run(self, warming: bool, steps: int) -> Block:
        sampler, problem = self._sampler, self._sampler.problem
        scalars, leaning = np.empty((steps, 5)), np.empty((steps, len(problem.flat)))
        b = np.empty((steps, len(problem.shrunk) * sampler.keep_draws))
        tunes = None if sampler.textbook or problem.hyper.is_ridge else warming
        model = (sampler.data, problem.hyper, self._state, sampler.textbook, tunes)
        kernel.sweeps(self._rng, *model, sampler.per_effect, self._sums, (scalars, leaning, b))
        self._count += steps
        if warming:
            self._forget()
        block, gamma = labelled(sampler.adjusted, self._gamma_rng, scalars, leaning)
        if not sampler.keep_draws:
            return block | {"beta": gamma}
        indicators = {} if problem.hyper.is_ridge else {"included": (b != 0).astype(np.int8)}
        return block | indicators | {"beta": _joined(problem, gamma, b)}

    def _whole(self, block: Block) -> Floats:
        return np.asarray(
            _joined(self._sampler.problem, block["beta"][-1:], self._state.b[None])[0]
        )
