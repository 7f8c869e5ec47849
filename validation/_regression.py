"""What a check of a conjugate regression compares."""

from functools import partial

import numpy as np

from postodds.analytic._linear_posterior import LinearPosterior
from postodds.problem._design import Design
from postodds.validation._checklist import Checklist
from postodds.validation._draws import Draws


def regression_checklist(design: Design, posterior: LinearPosterior, draws: Draws) -> Checklist:
    checklist, beta = Checklist(draws), draws.vector("beta", design.columns)
    exact = posterior.of(np.eye(len(design.columns)))
    for j, name in enumerate(design.columns):
        checklist.add_continuous(name, beta.get(name), partial(exact.marginal, j))
    checklist.add_fit(beta, design.x, lambda row: posterior.of(row[None]).marginal(0))
    checklist.lacks = None if beta else "the coefficients"
    checklist.add_continuous("sigma", draws.scalar("sigma"), posterior.variance.sd_marginal)
    return checklist
