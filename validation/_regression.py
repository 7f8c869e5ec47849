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
    if len(beta) == len(design.columns) > 1:
        # Right marginals with wrong correlations would pass without a sum of coefficients.
        row = design.x[np.abs(design.x).sum(axis=1).argmax()]
        fitted = np.stack(list(beta.values()), axis=-1) @ row
        checklist.add_continuous(
            "one row's fit", fitted, partial(posterior.of(row[None]).marginal, 0)
        )
    checklist.add_continuous("sigma", draws.scalar("sigma"), posterior.variance.sd_marginal)
    return checklist
