"""The samplers of a conjugate regression."""

from postodds.models.conjugate.gibbs import ConjugateGibbs
from postodds.models.linear.rows import linear_layout
from postodds.models.runtime.engines import Engines
from postodds.problem.families.conjugate import ConjugateProblem


def conjugate_engines(problem: ConjugateProblem) -> Engines:
    def pymc_spec() -> object:
        from postodds.models.conjugate.pymc import conjugate_pymc_spec

        return conjugate_pymc_spec(problem)

    # With nearly as many coefficients as rows, beta and sigma hold each other back.
    p = len(problem.mean)
    hold = p / max(problem.design.n - p + problem.v, 1)
    about = {"model": "regression", "prior": problem.about["name"]}
    return Engines(
        gibbs=lambda: ConjugateGibbs(problem),
        pymc_spec=pymc_spec,
        layout=linear_layout(problem.design, {"beta": ["term"], "sigma": []}, about),
        gibbs_thin=min(1 + int(2 * hold), 50),
    )
