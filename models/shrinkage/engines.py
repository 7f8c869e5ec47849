"""The samplers of ridge and spike-and-slab."""

from dataclasses import replace

import numpy as np

from postodds.models.linear.rows import linear_layout
from postodds.models.runtime.driver import Sampler
from postodds.models.runtime.engines import Engines
from postodds.models.shrinkage.block_gibbs import BlockGibbs
from postodds.models.shrinkage.gibbs import SUMMARIES, EffectGibbs
from postodds.problem.arguments import one_of, true_or_false
from postodds.problem.errors import InputError
from postodds.problem.families.shrinkage import ShrinkageProblem

# Beyond this many columns a run keeps running summaries, and not every draw of every effect.
NARROW = 200
UPDATES = {"ridge": ("block", "single"), "spike-slab": ("collapsed", "textbook")}


def shrinkage_engines(
    problem: ShrinkageProblem, update: str | None = None, keep_draws: bool | None = None
) -> Engines:
    m, is_ridge = len(problem.shrunk), problem.hyper.is_ridge
    if keep_draws is None:
        keep = m <= NARROW or update == "block"
    else:
        keep = true_or_false("keep_draws", keep_draws)
    default = "collapsed" if not is_ridge else "block" if keep and m <= NARROW else "single"
    update = one_of("update", update or default, UPDATES["ridge" if is_ridge else "spike-slab"])
    if update == "block" and not keep:
        raise InputError("The block update keeps every draw. Use the single update.")

    def gibbs() -> Sampler:
        return (
            BlockGibbs(problem)
            if update == "block"
            else EffectGibbs(problem, update == "textbook", keep)
        )

    def pymc_spec() -> object:
        from postodds.models.shrinkage.pymc import shrinkage_pymc_spec

        return shrinkage_pymc_spec(problem)

    parameters: dict[str, list[str]] = {
        "beta": ["term"],
        "sigma": [],
        "sigma_b": [],
        "explained": [],
    }
    if not is_ridge:
        parameters |= {"pi": [], "size": []} | ({"included": ["predictor"]} if keep else {})
    terms = problem.terms if keep else [problem.terms[j] for j in problem.flat]
    # Sweeps are cheap beside diagnostics, so small problems make many for each kept draw.
    rows = problem.design.n if problem.effects.markers is not None else min(m, problem.design.n)
    work = m * (rows + 200)
    about = {"model": "regression", "prior": problem.about["name"], "update": update}
    coords = {"term": terms, "predictor": problem.effects.names, "group": list(problem.groups)}
    layout = linear_layout(problem.design, parameters, about, coords)
    return Engines(
        gibbs=gibbs,
        pymc_spec=pymc_spec,
        layout=replace(layout, summaries=SUMMARIES),
        gibbs_thin=int(np.clip((2e5 if m <= NARROW else 6e7) / work, 1, 20 if m <= NARROW else 40)),
        pymc_thin=1 if is_ridge else 2,
        most_draws=10_000 if m <= NARROW else 2500,
    )
