"""The exact answer to a sign test with AR(1) errors.

A sign test asks on which side of a threshold one coefficient of a regression lies. The errors
follow e_t = rho e_(t-1) + N(0, sigma^2), and rho is uniform on (-1, 1). All else is as in
`sign/solution.py`. Only the tested coefficient's likelihood changes: in place of one Student-t
density it is a mixture of them over rho, which `fit.py` computes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postodds.analytic.ar1.fit import Ar1Fit
from postodds.analytic.ar1.rho import RhoPosterior
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.analytic.sign.solution import ComponentFits, SignSolution, solve_sign
from postodds.problem.arrays import Floats
from postodds.problem.families.ar1 import Ar1Problem


@dataclass(frozen=True, eq=False)
class Ar1Solution(SignSolution):
    """The exact answer to one sign test with AR(1) errors.

    `estimate` and `se` are those of generalised least squares, while `fit` is the ordinary fit.
    `whitened` is the quadrature over rho, and `independent` is the answer if rho is 0.
    """

    whitened: Ar1Fit
    independent: SignSolution

    @cached_property
    def likelihood(self) -> Likelihoods:
        return self.whitened.likelihood

    @cached_property
    def rho(self) -> RhoPosterior:
        return RhoPosterior(self.whitened, self.problem.prior)

    @property
    def fits(self) -> ComponentFits:
        """The generalised least-squares fit at each node of rho."""
        return self.fits_at(self.whitened.z)

    @property
    def log_marginal(self) -> float:
        """log p(y).

        The inherited value includes the evidence under flat priors and independent errors. The
        Bayes factor turns that part into the evidence under flat priors and AR(1) errors.
        """
        return super().log_marginal + self.whitened.log_flat_bayes_factor

    @property
    def log_bf_ar1(self) -> float:
        """The log Bayes factor of AR(1) errors against independent ones."""
        return self.log_marginal - self.independent.log_marginal

    def fits_at(self, z: Floats) -> ComponentFits:
        """Return the generalised least-squares fit at each rho = tanh(z).

        In each fit, `root @ root.T` is (X'X)^-1 of the rows after they are transformed to have
        independent errors. The tested coefficient's row of `root` is zero, except in the last
        column.
        """
        whitener = self.whitened.whitener
        norms = whitener.norms
        triangles = whitener.triangles(z)
        root = np.linalg.inv(triangles[:, :-1, :-1]) / norms[:-1, None]
        change_from_ols = norms[-1] * (root @ triangles[:, :-1, -1:])[:, :, 0]
        estimate = whitener.ols + change_from_ols
        sigma = norms[-1] * np.abs(triangles[:, -1, -1]) / np.sqrt(self.dof)
        design_order = np.argsort(self.whitened.order)
        return ComponentFits(estimate[:, design_order], root[:, design_order], sigma)


def solve_ar1(problem: Ar1Problem, progress: bool | None = None) -> Ar1Solution:
    """Return the exact answer. It is too quick for a progress bar, so `progress` does nothing."""
    independent = solve_sign(problem)
    whitened = Ar1Fit(problem, fineness=2)
    excess, se = whitened.gls
    return Ar1Solution(
        problem=problem,
        fit=independent.fit,
        estimate=excess + problem.threshold,
        se=se,
        dof=independent.dof,
        whitened=whitened,
        independent=independent,
    )
