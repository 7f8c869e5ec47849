"""The conjugate priors' conditional laws: of beta given sigma, and of sigma given beta."""

import numpy as np

from postodds.analytic.conjugate.posterior import ConjugateSolution, diagonalised
from postodds.analytic.numerics.conditional import (
    Conditionals,
    Values,
    defined,
    rotated_normal,
    variance_pivot,
)
from postodds.analytic.numerics.least_squares import weighted_rows
from postodds.problem.arrays import Floats, column_norms


class ConjugateConditionals:
    def __init__(self, solution: ConjugateSolution) -> None:
        self._problem, self._posterior = problem, _ = solution
        if problem.root is not None:
            x, y = weighted_rows(problem.design)
            self._diagonal = diagonalised(x @ problem.root, y - x @ problem.mean)

    def __call__(self, values: Values, rng: np.random.Generator) -> Conditionals:
        problem, posterior, beta = self._problem, self._posterior, values["beta"]
        offset, basis = posterior.offset[:, None], posterior.basis
        lengths = column_norms(basis.T)[:, None]
        theta = np.linalg.solve(basis / lengths, (beta - offset) / lengths)
        sigma, of_sigma = variance_pivot(values.get("sigma"), *self._squares(theta), rng)
        mean, scales = offset, sigma[None]
        if problem.root is not None:
            d, effects = (each[:, None] for each in self._diagonal[:2])
            total = d**2 + sigma**2
            mean, scales = offset + basis @ (d * effects / total), sigma / np.sqrt(total)
        return Conditionals(
            defined(("sigma given the coefficients", of_sigma, ())),
            rotated_normal(problem.terms, beta, basis, mean, scales),
            {"sigma": sigma},
        )

    def _squares(self, theta: Floats) -> tuple[Floats, float]:
        """Given beta, sigma^2 is the first over a chi-squared with the second as its dof."""
        problem, posterior = self._problem, self._posterior
        if problem.root is None:
            own = posterior.noise[0] * posterior.dof
            return own + (theta**2).sum(axis=0), posterior.dof + len(theta)
        d, effects, rss, _ = self._diagonal
        misfit = ((effects[:, None] - d[:, None] * theta) ** 2).sum(axis=0)
        return problem.v * problem.s + rss + misfit, problem.v + problem.design.n
