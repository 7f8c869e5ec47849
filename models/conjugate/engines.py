"""The Gibbs sampler and the PyMC model of a conjugate regression."""

from postodds.models.conjugate.gibbs import ConjugateGibbs
from postodds.models.linear.rows import linear_layout
from postodds.models.runtime.engines import Engines
from postodds.problem.families.conjugate import ConjugateProblem

_MOST_THIN = 50


def conjugate_engines(problem: ConjugateProblem) -> Engines:
    """Return the problem's samplers."""

    def pymc_spec() -> object:
        from postodds.models.conjugate.pymc import conjugate_pymc_spec

        return conjugate_pymc_spec(problem)

    return Engines(
        gibbs=lambda: ConjugateGibbs(problem),
        pymc_spec=pymc_spec,
        layout=linear_layout(problem, {"model": "regression", "prior": problem.about["name"]}),
        gibbs_thin=_gibbs_thin(problem),
    )


def _gibbs_thin(problem: ConjugateProblem) -> int:
    """Return the default thinning, which grows with the coefficients per degree of freedom.

    With nearly as many coefficients as rows, beta and sigma depend strongly on each other, so the
    chain mixes slowly. `problem.v` is the degrees of freedom of the prior on sigma^2.
    """
    n_coefficients = len(problem.mean)
    dof = max(problem.design.n - n_coefficients + problem.v, 1)
    return min(1 + int(2 * (n_coefficients / dof)), _MOST_THIN)
