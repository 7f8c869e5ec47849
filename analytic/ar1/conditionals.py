"""The conditional laws of the sign test with AR(1) errors, which test a sampler's draws jointly.

Given rho, the whitened rows are an ordinary sign test, so these are the laws of
`sign/conditionals.py`: of sigma, of the tested coefficient's side and value, and of the other
coefficients. The difference is that each draw has its own rho, and so its own least-squares fit.
Together with the marginal of rho, they fix the joint law.

Each draw of a variable is put through its exact conditional CDF. The result, a pivot, is uniform if
the draws are right. The tested coefficient's side says whether it is below, at or above the test's
threshold. To whiten the rows is to transform them so that their errors are independent.
"""

from collections.abc import Iterator

import numpy as np

from postodds.analytic.ar1.solution import Ar1Solution
from postodds.analytic.numerics.conditional import (
    Conditionals,
    Normal,
    Values,
    defined,
    variance_pivot,
)
from postodds.analytic.sign.conditionals import tested_pivots
from postodds.problem.arrays import Floats, Ints, column_norms

# A draw of rho is kept this far inside (-1, 1), so that its arctanh is finite.
_LARGEST_RHO = 1 - 1e-15


def ar1_conditionals(exact: Ar1Solution, values: Values, rng: np.random.Generator) -> Conditionals:
    """Return the pivots of these draws, and the normal law of the untested coefficients.

    `values` has `rho`, and what `sign_conditionals` takes, with the draws along the last axis.
    """
    problem = exact.problem
    beta = values["beta"]
    rho = values["rho"]
    tested = problem.index
    others = problem.others
    term = problem.term

    # These have the draws along their first axis. Under flat priors, beta is
    # estimate + root @ deviations, where root @ root.T is (X'X)^-1 of the whitened rows, and the
    # deviations are independent N(0, sigma^2).
    z = np.arctanh(np.clip(rho, -_LARGEST_RHO, _LARGEST_RHO))
    estimate, root, residual_sd = exact.fits_at(z)

    # The tested coefficient depends on the last deviation alone, which then shifts the others.
    tested_root = root[:, tested, -1]
    tested_deviation = (beta[tested] - estimate[:, tested]) / tested_root
    others_mean = (estimate[:, others] + root[:, others, -1] * tested_deviation[:, None]).T

    # The rest of the root, with its rows scaled to length 1, gives the other deviations.
    others_root = root[:, others, :-1]
    lengths = column_norms(others_root.T.reshape(len(others), others_mean.size))
    lengths = lengths.reshape(others_mean.shape)  # (term, draw)
    unit_root = others_root / lengths.T[:, :, None]
    gaps = np.nan_to_num((beta[others] - others_mean) / lengths)
    other_deviations = np.linalg.solve(unit_root, gaps.T[:, :, None])[:, :, 0].T

    # If the draws lack any coefficient, sigma is conditioned on the tested one alone.
    has_all_coefficients = bool(np.isfinite(beta).all())
    squares = exact.dof * residual_sd**2 + tested_deviation**2
    dof = exact.dof + 1
    if has_all_coefficients:
        squares += (other_deviations**2).sum(axis=0)
        dof += len(others)
    sigma, sigma_pivot = variance_pivot(values.get("sigma"), squares, dof, rng)

    se = sigma * np.abs(tested_root)
    side_pivot, within_pivot = tested_pivots(problem, values, estimate[:, tested], se, rng)
    pivots = defined(
        (f"the side of {term} given sigma and rho", side_pivot, ("sigma", "rho")),
        (f"{term} given its side, sigma and rho", within_pivot, ("sigma", "rho")),
        ("sigma given the coefficients and rho", sigma_pivot, ("rho",)),
    )
    given = {"sigma": sigma, "rho": rho, term: beta[tested]}
    if not others:
        return Conditionals(pivots, normal=None, given=given)

    def correlations(pairs: Ints, draws: slice) -> Iterator[Floats]:
        return ((unit_root[draws, i] * unit_root[draws, j]).sum(axis=1) for i, j in pairs)

    names = [problem.terms[j] for j in others]
    scores = other_deviations / sigma
    normal = Normal(
        terms=names,
        beta=beta[others],
        mean=others_mean,
        sd=lengths * sigma,
        scores=scores if has_all_coefficients else np.full_like(scores, np.nan),
        whitened=names,
        correlations=correlations,
    )
    return Conditionals(pivots, normal, given)
