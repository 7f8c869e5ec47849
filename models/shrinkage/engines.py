"""The Gibbs samplers and the PyMC model of ridge and spike-and-slab.

An update is a kind of Gibbs step. Ridge has "block", which draws all the effects at once, and
"single", which draws one at a time. Spike-and-slab has "collapsed" and "textbook".
"""

from dataclasses import replace

import numpy as np

from postodds.models.linear.rows import linear_layout
from postodds.models.runtime.driver import Sampler
from postodds.models.runtime.engines import Engines
from postodds.models.runtime.tree import DrawsLayout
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
    """Return the problem's samplers. `keep_draws` is whether to keep every draw of every effect."""
    is_narrow = len(problem.shrunk) <= NARROW
    is_ridge = problem.hyper.is_ridge
    if keep_draws is None:
        keep = is_narrow or update == "block"
    else:
        keep = true_or_false("keep_draws", keep_draws)

    if is_ridge:
        default_update = "block" if keep and is_narrow else "single"
        update = one_of("update", update or default_update, UPDATES["ridge"])
    else:
        update = one_of("update", update or "collapsed", UPDATES["spike-slab"])
    if update == "block" and not keep:
        raise InputError("The block update keeps every draw. Use the single update.")

    def gibbs() -> Sampler:
        if update == "block":
            return BlockGibbs(problem)
        return EffectGibbs(problem, update == "textbook", keep)

    def pymc_spec() -> object:
        from postodds.models.shrinkage.pymc import shrinkage_pymc_spec

        return shrinkage_pymc_spec(problem)

    return Engines(
        gibbs=gibbs,
        pymc_spec=pymc_spec,
        layout=_layout(problem, update, keep),
        gibbs_thin=_gibbs_thin(problem),
        pymc_thin=1 if is_ridge else 2,
        most_draws=10_000 if is_narrow else 2500,
    )


def _layout(problem: ShrinkageProblem, update: str, keep_draws: bool) -> DrawsLayout:
    """Return the layout of the draws. Without `keep_draws`, beta has only the flat coefficients."""
    coords = {"predictor": problem.effects.names, "group": tuple(problem.groups)}
    if not keep_draws:
        coords["term"] = tuple(problem.terms[j] for j in problem.flat)
    attrs = {"model": "regression", "prior": problem.about["name"], "update": update}
    return replace(linear_layout(problem, attrs), summaries=SUMMARIES, coords=coords)


def _gibbs_thin(problem: ShrinkageProblem) -> int:
    """Return the default thinning, as the number of sweeps that a budget of work pays for.

    Sweeps are cheap beside diagnostics, so small problems make many for each kept draw.
    """
    n_effects = len(problem.shrunk)
    n_rows = problem.design.n
    if problem.effects.markers is None:
        n_rows = min(n_effects, n_rows)
    work_per_sweep = n_effects * (n_rows + 200)
    if n_effects <= NARROW:
        return int(np.clip(2e5 / work_per_sweep, 1, 20))
    return int(np.clip(6e7 / work_per_sweep, 1, 40))
