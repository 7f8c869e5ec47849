"""Varied data sets and priors for each family, and the verdict on a run of any of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from postodds.analytic._conjugate import conjugate_posterior
from postodds.analytic._least_squares import least_squares
from postodds.analytic._projection import project
from postodds.analytic._ridge import RidgePosterior
from postodds.analytic._selection import SelectionPosterior
from postodds.analytic._spike_slab import SpikeSlabPosterior
from postodds.models._engines import Engines
from postodds.models._families import Problem
from postodds.problem import _conjugate, _selection
from postodds.problem._arrays import Floats
from postodds.problem._design import Design, numeric_design
from postodds.problem._shrinkage import pose_shrinkage
from postodds.problem._shrinkage_priors import Ridge, SpikeSlab
from postodds.problem._sign import SignPrior, SignProblem
from postodds.validation._draws import Draws, take_draws
from postodds.validation._regression import regression_checklist
from postodds.validation._selection import selection_checklist
from postodds.validation._shrinkage import shrinkage_checklist
from postodds.validation._sign import sign_checklist
from postodds.validation._verdict import FALSE_ALARM, TOLERANCE, Verdict

type Rng = np.random.Generator


def correlated_columns(rng: Rng, n: int, p: int, correlation: float) -> Floats:
    shared, own = rng.normal(size=(n, 1)), rng.normal(size=(n, p))
    return np.asarray(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)


def design_of(x: Floats, y: Floats) -> Design:
    return numeric_design("y", y, [f"x{j + 1}" for j in range(x.shape[1])], x)


def varied_problem(family: str, rng: Rng, plain: bool = False) -> Problem:
    """`plain` keeps to what the textbook samplers manage, and to sizes at which faults matter."""
    return _POSERS[family](rng, plain)


def draws_of(engines: Engines, rng: Rng, engine: str = "gibbs") -> Draws:
    """A run of the default length."""
    tree = engines.sample(engine, int(rng.integers(2**31)), None, 1000, 4, None, False)
    if tree.attrs["interrupted"]:
        raise KeyboardInterrupt
    return take_draws(tree)


def verdict_on(problem: Problem, draws: Draws) -> Verdict:
    if isinstance(problem, SignProblem):
        checklist = sign_checklist(problem, draws)
    elif isinstance(problem, _conjugate.ConjugateProblem):
        checklist = regression_checklist(problem.design, conjugate_posterior(problem), draws)
    elif isinstance(problem, _selection.SelectionProblem):
        exact = SelectionPosterior(project(problem), False)
        checklist = selection_checklist(exact, draws)
    elif problem.hyper.is_ridge:
        checklist = shrinkage_checklist(RidgePosterior(problem), draws)
    else:
        checklist = shrinkage_checklist(SpikeSlabPosterior(problem, False), draws)
    return checklist.verdict(TOLERANCE, FALSE_ALARM)


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _one_of(rng: Rng, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _design(rng: Rng, columns: tuple[int, int], plain: bool, one_scale: bool = False) -> Design:
    """Uncentred, correlated columns in any units; effects from nil to clear; errors normal or t.

    With `one_scale` the columns share their units, and may outnumber the rows.
    """
    p, decades = int(rng.integers(*columns, endpoint=True)), 0.3 if plain else 3
    n = round(_log_uniform(rng, 8 if one_scale and not plain else p + 6, 120 if plain else 1000))
    x = correlated_columns(rng, n, p, rng.uniform(0, 0.6 if plain else 0.9)) + rng.normal(size=p)
    t = rng.normal(0, 3, p + 1) * (rng.random(p + 1) < 0.6)
    noise = rng.standard_t(_one_of(rng, 4, 1000, 1000), n)
    y = (t[0] + x @ t[1:]) / np.sqrt(n) + noise
    units = 10 ** rng.uniform(-decades, decades, p + 2)
    return design_of(x * (units[1] if one_scale else units[2:]), y * units[0])


def _sign(rng: Rng, plain: bool) -> Problem:
    design = _design(rng, (int(plain), 5), plain)
    tau = least_squares(design.x, design.y).se[0] * _log_uniform(
        rng, *(0.5, 5) if plain else (0.1, 30)
    )
    pi_null = rng.uniform(0.05, 0.95)
    return SignProblem(design, SignPrior(tau, pi_null, pi_null * _one_of(rng, 0, 0, rng.random())))


def _regression(rng: Rng, plain: bool) -> Problem:
    design = _design(rng, (1, 5), plain)
    fit = least_squares(design.x, design.y)
    informed = _conjugate.SemiConjugate(sd=fit.se * _log_uniform(rng, 1, 30))
    zellner = _conjugate.Zellner(g=design.n * _log_uniform(rng, 0.1, 10))
    others = (_conjugate.Jeffreys(), _conjugate.UnitInformation(), _conjugate.SemiConjugate())
    return _conjugate.pose_conjugate(design, _one_of(rng, informed, zellner, zellner, *others))


def _selection_problem(rng: Rng, plain: bool) -> Problem:
    design = _design(rng, (2, 5 if plain else 8), plain)
    pi, pi_prior = _one_of(rng, (None, None), (rng.uniform(0.1, 0.9), None), (None, (1, 1)))
    space = _selection.model_space(design, None, pi, pi_prior, None, (), True)
    if plain:
        return _selection.pose_selection(design, "g", design.n * _log_uniform(rng, 0.1, 1), space)
    return _selection.pose_selection(design, _one_of(rng, *_selection.PRIORS), None, space)


def _ridge(rng: Rng, plain: bool) -> Problem:
    design = _design(rng, (2, 12), plain, one_scale=True)
    return pose_shrinkage(design, Ridge(r2=rng.uniform(0.1, 0.8)), (), None)


def _spike_slab(rng: Rng, plain: bool) -> Problem:
    design = _design(rng, (2, 5 if plain else 9), plain, one_scale=True)
    prior = SpikeSlab(r2=rng.uniform(0.1, 0.8), pi=_one_of(rng, None, rng.uniform(0.1, 0.7)))
    return pose_shrinkage(design, prior, (), None)


_POSERS: dict[str, Callable[[Rng, bool], Problem]] = {
    "sign": _sign,
    "conjugate": _regression,
    "selection": _selection_problem,
    "ridge": _ridge,
    "spike-slab": _spike_slab,
}
