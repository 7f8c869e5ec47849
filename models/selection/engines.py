"""The samplers of variable selection."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from postodds.models.linear.rows import linear_layout
from postodds.models.runtime.driver import Plan, run_chains
from postodds.models.runtime.engines import Engines
from postodds.models.selection.gibbs import SUMMARIES, SelectionGibbs
from postodds.problem.arrays import Floats
from postodds.problem.families.selection import SelectionProblem


def selection_engines(problem: SelectionProblem) -> Engines:
    def pymc_spec() -> object:
        from postodds.models.selection.pymc import selection_pymc_spec

        return selection_pymc_spec(problem)

    columns = len(problem.design.columns)
    parameters = {"included": ["predictor"], "beta": ["term"], "sigma": []}
    parameters |= {} if problem.g else {"g": []}
    about, coords = (
        {"model": "selection", "prior": problem.prior},
        {"predictor": problem.space.names},
    )
    layout = linear_layout(problem.design, parameters, about, coords)
    return Engines(
        gibbs=lambda: SelectionGibbs(problem),
        pymc_spec=pymc_spec,
        layout=replace(layout, summaries=SUMMARIES),
        gibbs_thin=5 if columns <= 100 else 1,
        most_draws=max(1000, 2_000_000 // columns),
    )


def prior_inclusion(problem: SelectionProblem) -> Floats:
    """In closed form where nothing restricts the models; else from a chain that ignores y."""
    space, terms = problem.space, len(problem.space.free)
    is_wide = len(problem.terms) >= problem.design.n
    if not (any(space.parents) or space.max_size < terms or is_wide):
        if "pi_prior" not in space.about:
            return np.asarray(expit(space.log_odds))
        a, b = space.about["pi_prior"]
        return np.full(terms, a / (a + b))
    plan = Plan(max(200, 200_000 // terms), 100, 2, 1, seed=0)
    run = run_chains(SelectionGibbs(problem, prior_only=True), plan, "Weighing the prior", None)
    shares = run.values["included"].mean(axis=(0, 1))
    alike = (
        not any(space.parents)
        and len({(len(t.columns), o) for t, o in zip(space.free, space.log_odds, strict=True)}) == 1
    )
    return np.full(terms, shares.mean()) if alike else np.asarray(shares)
