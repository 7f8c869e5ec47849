"""The samplers of the sign test."""

from dataclasses import asdict

from postodds.models._engines import Engines
from postodds.models._sign_gibbs import SignGibbs
from postodds.problem._arguments import one_of
from postodds.problem._sign import SignProblem

FORMS = ("sheared", "plain", "marginal")


def sign_engines(problem: SignProblem, form: str) -> Engines:
    def recipe() -> object:
        from postodds.models._sign_pymc import sign_recipe

        return sign_recipe(problem, form)

    about = {"model": "sign", "term": problem.term, "threshold": problem.threshold}
    return Engines(
        problem.design,
        gibbs=lambda: SignGibbs(problem),
        recipe=recipe,
        parameters={"beta": ["term"], "sigma": [], "null": []}
        | ({"zero": []} if problem.prior.pi_zero else {}),
        about=about | asdict(problem.prior) | {"form": one_of("form", form, FORMS)},
    )
