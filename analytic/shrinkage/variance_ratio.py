"""The one quadrature of ridge and spike-and-slab, over the ratio of their two variances.

The errors have the variance sigma^2, and the effects, or shrunken coefficients, that are in the
model have sigma_b^2. Their priors are

    sigma^2 ~ v s / chi-squared(v)        sigma_b^2 ~ v_b s_b / chi-squared(v_b)

where v = 0 fixes sigma^2 at s, and v_b = 0 fixes sigma_b^2 at s_b. Put rho = sigma_b^2 / sigma^2
and u = log(rho). Let X be a model's columns, with any columns that have flat priors projected out
of them and of y, and let Q = y'(I + rho X X')^-1 y. The weight of u and that model is
det(I + rho X'X)^(-1/2) times

    both variances learned    exp(constant) (Q + extra)^(-dof / 2), with sigma^2 integrated out
    either one fixed          exp(constant - Q / 2 sigma^2), since u then settles sigma^2

A variance is learned if it is not fixed. `constant` and `extra` depend on u alone. The nodes are
equally spaced in u, and if both variances are fixed there is only one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from postodds.analytic.numerics.linear_posterior import ErrorVariance, Variance, VarianceOnNodes
from postodds.analytic.numerics.marginal import Marginal, by_inversion, invert, node_cdf
from postodds.analytic.numerics.t_mixture import VarianceMixture, gamma_at_scores
from postodds.analytic.numerics.trapezoid import node_spacing
from postodds.analytic.shrinkage.projection import ShrinkageProjection
from postodds.problem.arrays import Floats

# The rule ends at nodes whose log weight is this far from the highest.
LOG_NEGLIGIBLE = -25.0
# How far the candidate nodes reach below and above the plausible values of u, if sigma_b^2 is
# learned and if it is fixed.
_REACH_IF_LEARNED = (-45.0, 130.0)
_REACH_IF_FIXED = (-15.0, 45.0)


class VarianceRatio:
    """The nodes of u, and the parts of their weights that come from the variances' priors.

    Attributes
    ----------
    is_learned, is_fixed
        Whether both variances have priors, and whether neither has.
    dof
        The degrees of freedom of sigma^2 given u. They are infinite if u settles it.
    step
        The spacing of the nodes.
    """

    def __init__(self, data: ShrinkageProjection) -> None:
        hyper = data.problem.hyper
        rows = data.rows
        self.hyper = hyper
        self._rows = rows
        self.is_learned = bool(hyper.v and hyper.v_b)
        self.is_fixed = not (hyper.v or hyper.v_b)
        self.dof = rows + hyper.v + hyper.v_b if self.is_learned else np.inf

        # The density of u is no sharper than that of a variance with these degrees of freedom.
        effect_dof = hyper.v_b + min(len(data.problem.shrunk), rows)
        sharpest_dof = effect_dof if hyper.v_b else rows + hyper.v
        # Intervals need nodes twice as dense as means do. Spike-and-slab sums over all models at
        # each node, so it makes do with 1.3 times as dense.
        fineness = 2 if hyper.is_ridge else 1.3
        self.step = node_spacing(sharpest_dof / 2) / fineness

        # Three guesses at rho: from the priors' scales, if the effects explain half of y's
        # variance, and if they explain none of it.
        from_priors = hyper.s_b / hyper.s
        if_half_explained = rows / data.total_squares
        if_none_explained = hyper.s_b * rows / float(data.y @ data.y)
        self._plausible_u = np.log([from_priors, if_half_explained, if_none_explained])

    def candidates(self) -> Floats:
        """Return every node that could matter."""
        if self.is_fixed:
            return self._plausible_u[:1]
        below, above = _REACH_IF_LEARNED if self.hyper.v_b else _REACH_IF_FIXED
        low = self._plausible_u.min() + below
        high = self._plausible_u.max() + above
        return np.arange(low, high, self.step)

    def log_weight(self, u: Floats, log_det: Floats, q: Floats) -> Floats:
        """Return a model's log weight at each node, from log det(I + rho X'X) and Q there."""
        if self.is_learned:
            misfit = self.dof * np.log(q + self.extra(u))
        else:
            misfit = q / self.known_variance(u)
        return np.asarray(self.constant(u) - (log_det + misfit) / 2)

    def constant(self, u: Floats) -> Floats:
        """Return the part of the log weight that no model changes."""
        hyper = self.hyper
        if hyper.v_b:
            # If sigma^2 is learned too, the exponent of sigma_b^2's prior is in `extra` instead.
            prior_misfit = 0 if hyper.v else hyper.s_b / hyper.s * np.exp(-u)
            return np.asarray(-hyper.v_b / 2 * (u + prior_misfit))
        variance = self.known_variance(u)
        log_power = -(self._rows + hyper.v) / 2 * np.log(variance)
        return np.asarray(log_power - hyper.v * hyper.s / (2 * variance))

    def extra(self, u: Floats) -> Floats:
        """Return what the two priors add to Q in sigma^2's sum of squares, if both are learned."""
        hyper = self.hyper
        return np.asarray(hyper.v * hyper.s + hyper.v_b * hyper.s_b * np.exp(-u))

    def known_variance(self, u: Floats) -> Floats:
        """Return sigma^2 at each node, if either variance is fixed."""
        if self.hyper.v:
            return np.asarray(self.hyper.s_b * np.exp(-u))
        return np.full(np.shape(u), self.hyper.s, float)

    def log_normaliser(self) -> float:
        """Return what `log_weight` leaves out: the priors' constants, and the rule's step."""
        hyper = self.hyper
        total = 0.0
        for v, s in [(hyper.v, hyper.s), (hyper.v_b, hyper.s_b)]:
            if v:
                total += v / 2 * np.log(v * s / 2) - gammaln(v / 2)
        if self.is_learned:  # This comes from the integral over sigma^2.
            total += gammaln(self.dof / 2) + self.dof / 2 * np.log(2)
        elif hyper.v_b:  # This is the power of the fixed sigma^2.
            total -= (hyper.v_b + self._rows) / 2 * np.log(hyper.s)
        if not self.is_fixed:
            total += np.log(self.step)
        return float(total)

    def scale(self, u: Floats, q: Floats) -> Floats:
        """Return the scale of sigma^2 given u and a model.

        sigma^2 is this times dof / chi-squared(dof), or just this where dof is infinite.
        """
        return (q + self.extra(u)) / self.dof if self.is_learned else self.known_variance(u)

    def tilt(self, u: Floats) -> Floats:
        """Return what to add to the log weights, to see which nodes matter to sigma_b^2's mean.

        That mean weighs each node by a further factor of rho, so this is u itself. It is 0 where
        the prior of sigma_b^2 has no mean.
        """
        return u if self.hyper.v_b > 2 else np.zeros_like(u)

    def variances(
        self, u: Floats, weights: Floats, mean: Floats, square: Floats, least_size: int
    ) -> tuple[ErrorVariance, Variance]:
        """Return the posteriors of sigma^2 and of sigma_b^2.

        `mean` and `square` are sigma^2's mean and mean square at each node. `least_size` is the
        least number of effects that inform sigma_b^2 in any model. The fewer they are, the heavier
        is its posterior's tail.
        """
        hyper = self.hyper
        tail_index = hyper.v_b + least_size
        if not self.is_learned:  # Each node has one value of sigma^2.
            error: ErrorVariance = FixedVariance(hyper.s)
            effect: Variance = FixedVariance(hyper.s_b)
            if hyper.v:  # sigma^2 falls as u rises, so the nodes are reversed.
                error = VarianceOnNodes(np.log(mean)[::-1], weights[::-1], self._rows + hyper.v)
            if hyper.v_b:
                effect = EffectVariance(u, weights, np.log(mean)[:, None], np.ones(1), tail_index)
            return error, effect

        # At a node, sigma^2 is inverse gamma under ridge, and nearly so over many models. Its shape
        # is matched to the two moments if they exist, and is at most that within one model.
        shape = np.full(len(mean), self.dof / 2)
        if self.dof > 4.01:
            shape = np.minimum(2 + 1 / np.maximum(square / mean**2 - 1, 1e-300), shape)
        shape = shape[:, None]
        # That law is represented by its quantiles at Phi(z), for Gauss-Hermite nodes z. The floors
        # keep the scales positive where sigma^2 has no mean.
        z, shares = np.polynomial.hermite_e.hermegauss(31)
        gamma_scales = mean[:, None] * np.maximum(shape - 1, 1e-3 * shape)
        log_sigma2 = np.log(gamma_scales / gamma_at_scores(shape, z))
        return (
            VarianceMixture(weights, mean * max(1 - 2 / self.dof, 1e-3), self.dof),
            EffectVariance(u, weights, log_sigma2, shares / shares.sum(), tail_index),
        )


@dataclass(frozen=True)
class FixedVariance:
    """The posterior of a variance that the prior fixes: a point at `mean`."""

    mean: float

    def quantile(self, level: float) -> float:
        return self.mean

    def marginal(self) -> Marginal:
        return Marginal(self.mean, sd=0.0, kurtosis=0.0, cdf_points=lambda levels: [])

    def sd_marginal(self) -> Marginal:
        return Marginal(self.mean**0.5, sd=0.0, kurtosis=0.0, cdf_points=lambda levels: [])


@dataclass(frozen=True, eq=False)
class EffectVariance:
    """The posterior of sigma_b^2, whose logarithm is u + log sigma^2.

    At node k, log sigma^2 takes the values `log_sigma2[k]` with the probabilities `shares`. sigma_b
    has the moments whose order is below `tail_index`.
    """

    u: Floats
    weights: Floats
    log_sigma2: Floats
    shares: Floats
    tail_index: float

    @property
    def mean(self) -> float:
        if self.tail_index <= 2:
            return np.inf
        terms = self.weights * (np.exp(self.u[:, None] + self.log_sigma2) @ self.shares)
        # Beyond the last node the terms fall geometrically, and that series is added.
        decay = np.exp((1 - self.tail_index / 2) * (self.u[1] - self.u[0]))
        return float(terms.sum() + terms[-1] * decay / (1 - decay))

    def quantile(self, level: float) -> float:
        def cdf_of_log(x: float) -> float:
            cdfs = [node_cdf(self.u, self.weights, x - logs) for logs in self.log_sigma2.T]
            return float(self.shares @ cdfs)

        mean_of_log = float(self.weights @ (self.u + self.log_sigma2 @ self.shares))
        return float(np.exp(invert(cdf_of_log, level, mean_of_log, scale=0.1)))


def nodes_that_matter(log_weights: Floats, tilt: Floats, log_negligible: float) -> slice:
    """Return the stretch of nodes that matter with or without the tilt, and one more each side."""
    tilted = log_weights + tilt
    matters = log_weights > log_weights.max() + log_negligible
    matters |= tilted > tilted.max() + log_negligible
    first, last = np.flatnonzero(matters)[[0, -1]]
    return slice(max(first - 1, 0), last + 2)


def log_ratio_marginal(u: Floats, weights: Floats) -> Marginal:
    """Return the marginal of u, from its nodes and their posterior weights."""
    mean = float(weights @ u)
    variance = float(weights @ (u - mean) ** 2)
    sd = variance**0.5
    kurtosis = float(weights @ (u - mean) ** 4) / variance**2
    return Marginal(mean, sd, kurtosis, by_inversion(lambda x: node_cdf(u, weights, x), mean, sd))
