"""The samplers of the sign test."""

from dataclasses import asdict

from postodds.models.linear.rows import linear_layout
from postodds.models.runtime.engines import Engines
from postodds.models.sign.gibbs import SignGibbs
from postodds.problem.arguments import one_of
from postodds.problem.families.sign import SignProblem, refuse_hac

FORMS = ("sheared", "plain", "marginal")


def sign_engines(problem: SignProblem, form: str = "sheared") -> Engines:
    def recipe() -> object:
        from postodds.models.sign.pymc import sign_recipe

        return sign_recipe(problem, form)

    refuse_hac(problem.hac)
    about = {"model": "sign", "term": problem.term, "threshold": problem.threshold}
    about |= asdict(problem.prior) | {"form": one_of("form", form, FORMS)}
    parameters = {"beta": ["term"], "sigma": [], "null": []}
    parameters |= {"zero": []} if problem.prior.pi_zero else {}
    layout = linear_layout(problem.design, parameters, about)
    return Engines(lambda: SignGibbs(problem), recipe, layout)
