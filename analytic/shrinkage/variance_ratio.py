"""The one quadrature of ridge and spike-and-slab, over u = log(sigma_b^2 / sigma^2).

Given u and a model, with Q = y'(I + rho X X')^-1 y, the weight is det(I + rho X'X)^(-1/2) times

    both variances learned    exp(constant) (Q + extra)^(-dof / 2), with sigma^2 integrated out
    either one fixed          exp(constant - Q / 2 sigma^2), since u then settles sigma^2
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln, ndtr

from postodds.analytic.numerics.linear_posterior import ErrorVariance, Variance, VarianceOnNodes
from postodds.analytic.numerics.marginal import Marginal, by_inversion, invert, node_cdf
from postodds.analytic.numerics.t_mixture import VarianceMixture
from postodds.analytic.numerics.trapezoid import node_spacing
from postodds.analytic.shrinkage.projection import ShrinkageProjection
from postodds.problem.arrays import Floats

# Nodes that hold less than this share end the rule.
LOG_NEGLIGIBLE = -25.0
_REACH = (-45.0, 130.0)


class VarianceRatio:
    def __init__(self, data: ShrinkageProjection) -> None:
        self.hyper, self._rows = h, rows = data.problem.hyper, data.rows
        self.is_learned, self.is_fixed = bool(h.v and h.v_b), not (h.v or h.v_b)
        self.dof = rows + h.v + h.v_b if self.is_learned else np.inf
        # The sharpest that the density can be, as a gamma's shape. Intervals need nodes twice
        # as dense as means do; an enumeration, whose nodes are dear, makes do with 1.3 times.
        effects = h.v_b + min(len(data.problem.shrunk), rows)
        self.step = node_spacing((effects if h.v_b else rows + h.v) / 2) / (
            2 if h.is_ridge else 1.3
        )
        self._centres = np.log(
            [h.s_b / h.s, rows / data.total_squares, h.s_b * rows / float(data.y @ data.y)]
        )

    def candidates(self) -> Floats:
        """Every node that could matter."""
        if self.is_fixed:
            return self._centres[:1]
        below, above = _REACH if self.hyper.v_b else (-15.0, 45.0)
        return np.arange(self._centres.min() + below, self._centres.max() + above, self.step)

    def constant(self, u: Floats) -> Floats:
        h = self.hyper
        if h.v_b:
            return np.asarray(-h.v_b / 2 * (u + (0 if h.v else h.s_b / h.s * np.exp(-u))))
        variance = self.known_variance(u)
        return np.asarray(-(self._rows + h.v) / 2 * np.log(variance) - h.v * h.s / (2 * variance))

    def extra(self, u: Floats) -> Floats:
        return np.asarray(
            self.hyper.v * self.hyper.s + self.hyper.v_b * self.hyper.s_b * np.exp(-u)
        )

    def known_variance(self, u: Floats) -> Floats:
        return np.asarray(self.hyper.s_b * np.exp(-u) if self.hyper.v else self.hyper.s + 0 * u)

    def log_weight(self, u: Floats, log_det: Floats, q: Floats) -> Floats:
        misfit = (
            self.dof * np.log(q + self.extra(u)) if self.is_learned else q / self.known_variance(u)
        )
        return np.asarray(self.constant(u) - (log_det + misfit) / 2)

    def log_normaliser(self) -> float:
        """What `log_weight` leaves out of the priors on the variances, and of the rule's sum."""
        h = self.hyper
        priors = sum(v / 2 * np.log(v * s / 2) - gammaln(v / 2) for v, s in [h[:2], h[2:4]] if v)
        if self.is_learned:
            priors += gammaln(self.dof / 2) + self.dof / 2 * np.log(2)
        elif h.v_b:
            priors -= (h.v_b + self._rows) / 2 * np.log(h.s)
        return float(priors + (0 if self.is_fixed else np.log(self.step)))

    def scale(self, u: Floats, q: Floats) -> Floats:
        """sigma^2 is this times dof / chi-squared(dof), or just this where dof is infinite."""
        return (q + self.extra(u)) / self.dof if self.is_learned else self.known_variance(u)

    def tilt(self, u: Floats) -> Floats:
        """The log of a factor by which a mean of sigma_b^2 stresses the far nodes."""
        return u * (self.hyper.v_b > 2)

    def variances(
        self, u: Floats, weights: Floats, mean: Floats, square: Floats, least_size: int
    ) -> tuple[ErrorVariance, Variance]:
        """Of sigma^2 and sigma_b^2, from sigma^2's mean and mean square at each node."""
        h = self.hyper
        tail = h.v_b + least_size
        if not self.is_learned:
            residual = (
                VarianceOnNodes(np.log(mean)[::-1], weights[::-1], self._rows + h.v)
                if h.v
                else None
            )
            effect = (
                EffectVariance(u, weights, np.log(mean)[:, None], np.ones(1), tail)
                if h.v_b
                else None
            )
            return residual or FixedVariance(h.s), effect or FixedVariance(h.s_b)
        # At a node, sigma^2 is inverse gamma under ridge, and nearly so over many models.
        z, shares = np.polynomial.hermite_e.hermegauss(31)
        matched = 2 + 1 / np.maximum(square / mean**2 - 1, 1e-300)
        shape = np.minimum(matched if self.dof > 4.01 else np.inf + matched, self.dof / 2)[:, None]
        beyond = ndtr(-np.abs(z))
        gamma = np.where(z < 0, gammaincinv(shape, beyond), gammainccinv(shape, beyond))
        logs = np.log(mean[:, None] * np.maximum(shape - 1, 1e-3 * shape) / gamma)
        scales = mean * max(1 - 2 / self.dof, 1e-3)
        return VarianceMixture(weights, scales, self.dof), EffectVariance(
            u, weights, logs, shares / shares.sum(), tail
        )


@dataclass(frozen=True)
class FixedVariance:
    mean: float

    def quantile(self, level: float) -> float:
        return self.mean

    def marginal(self) -> Marginal:
        return Marginal(self.mean, 0.0, 0.0, lambda levels: [])

    def sd_marginal(self) -> Marginal:
        return Marginal(self.mean**0.5, 0.0, 0.0, lambda levels: [])


@dataclass(frozen=True, eq=False)
class EffectVariance:
    """log sigma_b^2 is u plus log sigma^2, which at node k takes `logs[k]` in those `shares`."""

    u: Floats
    weights: Floats
    logs: Floats
    shares: Floats
    tail_index: float

    @property
    def mean(self) -> float:
        """Beyond the last node the terms fall geometrically."""
        if self.tail_index <= 2:
            return np.inf
        terms = self.weights * (np.exp(self.u[:, None] + self.logs) @ self.shares)
        ratio = np.exp((1 - self.tail_index / 2) * (self.u[1] - self.u[0]))
        return float(terms.sum() + terms[-1] * ratio / (1 - ratio))

    def quantile(self, level: float) -> float:
        def cdf(x: float) -> float:
            each = [node_cdf(self.u, self.weights, x - logs) for logs in self.logs.T]
            return float(self.shares @ each)

        return float(
            np.exp(
                invert(cdf, level, float(self.weights @ (self.u + self.logs @ self.shares)), 0.1)
            )
        )


def alive(logs: Floats, tilt: Floats, depth: float = LOG_NEGLIGIBLE) -> slice:
    """The stretch of nodes that matter, with or without the tilt."""
    tilted = logs + tilt
    kept = np.flatnonzero((logs > logs.max() + depth) | (tilted > tilted.max() + depth))
    return slice(max(kept[0] - 1, 0), kept[-1] + 2)


def log_ratio_marginal(u: Floats, weights: Floats) -> Marginal:
    mean = float(weights @ u)
    variance = float(weights @ (u - mean) ** 2)
    kurtosis = float(weights @ (u - mean) ** 4) / variance**2
    return Marginal(
        mean,
        variance**0.5,
        kurtosis,
        by_inversion(lambda x: node_cdf(u, weights, x), mean, variance**0.5),
    )
