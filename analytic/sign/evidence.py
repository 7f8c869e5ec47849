"""The evidence for each side of zero, and the probabilities that follow from it.

A coefficient b has a Student-t likelihood L(b). Its prior has three parts, and the evidence of a
part is the mean of L under it:

    part     prior probability    law of b                             log evidence
    below    pi_null - pi_zero    half-normal of scale tau, b < 0      log_l_null
    at       pi_zero              exactly 0                            log_l_zero
    above    1 - pi_null          half-normal of scale tau, b > 0      log_l_alt

The null is the first two parts together. A part's posterior probability is in proportion to its
prior probability times its evidence. `nodes.py` has the quadrature that gives the evidence.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from postodds.analytic.sign.nodes import build_nodes, count_nodes, log_sums
from postodds.problem.arrays import Floats, as_floats, require_all
from postodds.problem.errors import InputError
from postodds.problem.families.sign import SignPrior
from postodds.problem.runtime.threads import in_blocks

# A thread takes this many tests at a time.
_BLOCK = 2048
# Up to this many nodes, NumPy finishes in less time than the compiled code takes to load.
_FEW_NODES = 100_000
# The quadrature multiplies the squares of estimate / se and tau / se, which must not overflow.
_LARGEST_RATIO = 1e70


@dataclass(frozen=True, eq=False)
class SignEvidence:
    """The log marginal likelihoods of a coefficient's sign, from `sign_evidence`.

    Each attribute has the shape to which the arguments of `sign_evidence` broadcast.

    Attributes
    ----------
    log_l_null : float or numpy.ndarray
        The log marginal likelihood under the half-normal prior below 0.
    log_l_zero : float or numpy.ndarray
        The log likelihood of a coefficient of exactly 0.
    log_l_alt : float or numpy.ndarray
        The log marginal likelihood under the half-normal prior above 0.
    """

    log_l_null: Floats
    log_l_zero: Floats
    log_l_alt: Floats

    @property
    def log_bf_alt_null(self) -> Floats:
        """The log Bayes factor of the positive half-normal against the negative one."""
        return self.log_l_alt - self.log_l_null

    def p_null(self, pi_null: ArrayLike = 0.5, pi_zero: ArrayLike = 0.0) -> Floats:
        """Compute the posterior probability that the coefficient is at most 0.

        Parameters
        ----------
        pi_null : array_like, default 0.5
            The prior probability that the coefficient is at most 0.
        pi_zero : array_like, default 0.0
            The part of `pi_null` that lies exactly at 0.

        Returns
        -------
        float or numpy.ndarray
            The probability, with the arguments broadcast against the marginal likelihoods.
        """
        return np.exp(self.log_p_null(pi_null, pi_zero))

    def log_p_null(self, pi_null: ArrayLike = 0.5, pi_zero: ArrayLike = 0.0) -> Floats:
        """Compute the logarithm of `p_null`, which stays finite where that underflows to 0.

        Parameters
        ----------
        pi_null : array_like, default 0.5
            The prior probability that the coefficient is at most 0.
        pi_zero : array_like, default 0.0
            The part of `pi_null` that lies exactly at 0.

        Returns
        -------
        float or numpy.ndarray
            The natural logarithm, with the arguments broadcast against the marginal likelihoods.
        """
        below, at, above = _log_joint(self, pi_null, pi_zero)
        null = np.logaddexp(below, at)
        return np.asarray(null - np.logaddexp(null, above))[()]

    @property
    def _stacked(self) -> Floats:
        """The log evidence below, at and above zero, along a new first axis."""
        return np.array([self.log_l_null, self.log_l_zero, self.log_l_alt])

    def _log_marginal(self, prior: SignPrior) -> Floats:
        """Return the log evidence under the whole prior, with its three parts weighted."""
        return np.asarray(np.logaddexp.reduce(_log_joint(self, prior.pi_null, prior.pi_zero)))


def sign_evidence(
    estimate: ArrayLike, se: ArrayLike, dof: ArrayLike, tau: ArrayLike
) -> SignEvidence:
    """Integrate a Student-t likelihood over a half-normal prior on each side of 0.

    This is the calculation behind `SignTest` and `scan`. The arguments broadcast against each
    other, so one call can cover many estimates or many priors.

    Parameters
    ----------
    estimate : array_like
        The estimate of the coefficient, which is the centre of the likelihood.
    se : array_like
        The standard error of the estimate, which is the scale of the likelihood.
    dof : array_like
        The degrees of freedom, at least 1. Infinity gives a normal likelihood.
    tau : array_like
        The scale of the half-normal priors, in the units of the estimate.

    Returns
    -------
    SignEvidence
        The log marginal likelihoods below, at and above 0, from which the Bayes factor and the
        probability of the null follow.

    Notes
    -----
    With t the Student-t density and phi the standard normal density, the marginal likelihood above
    0 is the integral over b > 0 of ``t((b - estimate) / se) / se * 2 * phi(b / tau) / tau``. The
    one below 0 is the same integral over b <= 0. The error of each logarithm is at most 1e-9,
    absolute if the logarithm is below 1 in size and relative otherwise.

    Examples
    --------
    >>> import postodds as po
    >>> found = po.analytic.sign_evidence([0.1, 0.4], se=0.2, dof=100, tau=0.5)
    >>> found.log_bf_alt_null.round(2).tolist()
    [0.75, 3.36]
    >>> found.p_null(pi_null=0.7).round(3).tolist()
    [0.525, 0.075]
    """
    estimate, se, dof, tau = _checked_and_broadcast(estimate, se, dof, tau)
    with np.errstate(over="ignore"):
        t = estimate / se
        r = tau / se
    require_all("estimate / se", t, np.abs(t) <= _LARGEST_RATIO, "at most 1e70 in size")
    require_all("tau / se", r, (r <= _LARGEST_RATIO) & (r * _LARGEST_RATIO >= 1), "1e-70 to 1e70")
    in_se_units = _integrate(t.flatten(), r.flatten(), dof.flatten()).reshape(3, *t.shape)
    below, at, above = in_se_units - np.log(se)
    return SignEvidence(below, at, above)


def log_side_probabilities(
    evidence: SignEvidence, pi_null: ArrayLike, pi_zero: ArrayLike
) -> Floats:
    """Return the log posterior probabilities below, at and above zero, along a new first axis."""
    joint = _log_joint(evidence, pi_null, pi_zero)
    joint -= joint.max(axis=0)
    return np.asarray(joint - np.logaddexp.reduce(joint, axis=0))


def log_bayes_factor(evidence: SignEvidence, pi_null: float, pi_zero: float) -> Floats:
    """Return the log Bayes factor of the alternative against the whole null.

    The null's evidence is the weighted mean of its two parts'.
    """
    zero_given_null = pi_zero / pi_null if pi_zero else 0.0
    below, at, _ = _log_joint(evidence, pi_null=1.0, pi_zero=zero_given_null)
    return np.asarray(evidence.log_l_alt - np.logaddexp(below, at))


def _log_joint(evidence: SignEvidence, pi_null: ArrayLike, pi_zero: ArrayLike) -> Floats:
    """Return log(prior probability * evidence) below, at and above zero, along a new first axis."""
    null, zero = np.broadcast_arrays(as_floats("pi_null", pi_null), as_floats("pi_zero", pi_zero))
    require_all("pi_null", null, (null >= 0) & (null <= 1), "in [0, 1]")
    require_all("pi_zero", zero, (zero >= 0) & (zero <= null), "between 0 and pi_null")
    with np.errstate(divide="ignore"):  # A part may have a prior probability of 0.
        below = np.log(null - zero) + evidence.log_l_null
        at = np.log(zero) + evidence.log_l_zero
        above = np.log1p(-null) + evidence.log_l_alt
    return np.array([below, at, above])


def _checked_and_broadcast(
    estimate: ArrayLike, se: ArrayLike, dof: ArrayLike, tau: ArrayLike
) -> tuple[Floats, ...]:
    """Return the arguments as float arrays of one shape, or raise an `InputError`."""
    estimate = as_floats("estimate", estimate)
    se = as_floats("se", se)
    dof = as_floats("dof", dof)
    tau = as_floats("tau", tau)
    require_all("estimate", estimate, np.isfinite(estimate), "finite")
    require_all("se", se, np.isfinite(se) & (se > 0), "finite and greater than 0")
    require_all("dof", dof, dof >= 1, "at least 1")
    require_all("tau", tau, np.isfinite(tau) & (tau > 0), "finite and greater than 0")
    try:
        return tuple(np.broadcast_arrays(estimate, se, dof, tau))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in (estimate, se, dof, tau))
        raise InputError(f"estimate, se, dof and tau don't broadcast: {shapes}.") from None


def _integrate(t: Floats, r: Floats, dof: Floats) -> Floats:
    """Return log(se * evidence) as (side, test), where t = estimate / se and r = tau / se."""
    if 0 < len(t) < _FEW_NODES and count_nodes(t, r, dof) <= _FEW_NODES:
        nodes = build_nodes(t, r, dof, fineness=1)
        return log_sums(nodes.log_terms, nodes.owner)

    from postodds.analytic.sign.evidence_kernel import fill_log_evidence

    def integrate_block(block: slice) -> Floats:
        out = np.empty((3, len(t[block])))
        fill_log_evidence(t[block], r[block], dof[block], out)
        return out

    return np.concatenate(in_blocks(integrate_block, len(t), _BLOCK), axis=1)
