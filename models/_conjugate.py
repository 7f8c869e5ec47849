"""The samplers of a conjugate regression."""

from postodds.models._conjugate_gibbs import ConjugateGibbs
from postodds.models._engines import Engines
from postodds.problem._conjugate import ConjugateProblem


def conjugate_engines(problem: ConjugateProblem) -> Engines:
    def recipe() -> object:
        from postodds.models._conjugate_pymc import conjugate_recipe

        return conjugate_recipe(problem)

    # With nearly as many coefficients as rows, beta and sigma hold each other back.
    p = len(problem.mean)
    hold = p / max(problem.design.n - p + problem.v, 1)
    return Engines(
        problem.design,
        gibbs=lambda: ConjugateGibbs(problem),
        recipe=recipe,
        parameters={"beta": ["term"], "sigma": []},
        about={"model": "regression", "prior": problem.about["name"]},
        gibbs_thin=min(1 + int(2 * hold), 50),
    )
