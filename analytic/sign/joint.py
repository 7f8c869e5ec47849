"""The sign test's exact marginals of every parameter, for checking a sampler.

Given the tested coefficient b and sigma, another coefficient is normal: its least-squares
estimate, plus `lean * (b - estimate)`, plus noise of sd `spread * sigma / s`.
"""

import numpy as np
from scipy.special import ndtr, owens_t

from postodds.analytic.numerics.marginal import Marginal, by_inversion, sigma_marginal
from postodds.analytic.sign import mixture as mix
from postodds.analytic.sign.half_normal import scaled_mass
from postodds.analytic.sign.solution import SignSolution
from postodds.problem.arrays import Floats, column_norms

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(48)
_REACH, _FAR = 8.0, -4.5


class SignJoint:
    def __init__(self, solution: SignSolution) -> None:
        self._problem, self._fit = problem, fit = solution.problem, solution.fit
        self._se, self._t, self._posterior = solution.se, solution.t, solution.posterior
        weights = np.array(problem.prior.weights)
        r = problem.prior.tau / self._se
        self._mixture = mix.build_mixture(self._t, r, float(fit.dof), weights, 2)
        self._mean, self._sd = mix.mean_and_sd(self._mixture)
        mean, second, third, fourth = mix.component_moments(self._mixture)
        shift = mean - self._mean
        # Each component's second and fourth moments about the overall mean.
        self._second = second + shift**2
        self._fourth = fourth + 4 * third * shift + 6 * second * shift**2 + shift**4

    def coefficient(self, j: int) -> Marginal:
        is_tested = j == self._problem.index
        return self._tested() if is_tested else self.combination(np.eye(len(self._fit.se))[j])

    def sigma(self) -> Marginal:
        log_sigma = np.log(self._fit.sigma) - 0.5 * self._mixture.log_lam
        return sigma_marginal(log_sigma, self._mixture.weight.sum(axis=0), self._fit.dof + 1)

    def conditional_sd(self, null: bool) -> float:
        """The posterior sd of P(null | sigma, data), or of its complement, relative to its mean."""
        weight = self._mixture.weight
        total = weight.sum(axis=0)
        part = (weight[: mix.ABOVE].sum(axis=0) if null else weight[mix.ABOVE])[total > 0]
        share, total = part / part.sum(), total[total > 0]
        return float(np.sqrt(max(np.sum(share * (share / total)) - 1, 0.0)))

    def _expect(self, values: Floats) -> float:
        return float((self._mixture.weight * values).sum())

    def _tested(self) -> Marginal:
        """Its mean and sd are those that the result reports."""
        threshold, mixture = self._problem.threshold, self._mixture
        below, at, above = mixture.weight.sum(axis=1)

        def cdf_points(levels: tuple[float, ...]) -> list[tuple[float, float]]:
            shares = [level * (below + above) for level in levels]
            targets = np.clip([s if s < below else s + at for s in shares], 1e-12, 1 - 1e-12)
            points = [mix.quantile(mixture, target, self._mean) for target in targets]
            return [(threshold + self._se * b, mix.cdf(mixture, b)) for b in dict.fromkeys(points)]

        kurtosis = self._expect(self._fourth) / self._sd**4 if self._sd**4 else np.inf
        return Marginal(self._posterior.mean, self._posterior.sd, kurtosis, cdf_points)

    def combination(self, row: Floats) -> Marginal:
        """Of `row @ beta`, worked in units of its standard error."""
        rows = np.array([self._fit.root[self._problem.index], row @ self._fit.root])
        norms = column_norms(rows.T)
        tested, own = rows / norms[:, None]
        lean = float(own @ tested)
        spread = max(float(np.linalg.norm(own - lean * tested)), 1e-100)
        noise = spread**2 * np.exp(-self._mixture.log_lam)
        mean = lean * (self._mean - self._t)
        variance = self._expect(lean**2 * self._second + noise) if self._fit.dof > 1 else np.inf
        kurtosis = np.inf
        if self._fit.dof > 4:
            fourth = lean**4 * self._fourth + 6 * lean**2 * self._second * noise + 3 * noise**2
            kurtosis = self._expect(fourth) / variance**2
        estimate, se = float(row @ self._fit.estimate), float(self._se * norms[1] / norms[0])

        def cdf(x: float) -> float:
            return self._other_cdf((x - estimate) / se + lean * self._t, lean, np.sqrt(noise))

        centre = estimate + se * mean
        return Marginal(centre, se * variance**0.5, kurtosis, by_inversion(cdf, centre, se))

    def _other_cdf(self, x: float, lean: float, noise: Floats) -> float:
        """P(lean * b + noise * N(0, 1) <= x)."""
        weight, scale, z = self._mixture.weight, self._mixture.scale, self._mixture.z
        total = float(weight[mix.AT] @ ndtr(x / noise))
        for side, sign in ((mix.BELOW, -1), (mix.ABOVE, 1)):
            k = weight[side] > 1e-14
            slope = sign * lean * scale[k] / noise[k]
            if k.any():
                rule = _by_owens_t if (sign * z[k]).min() > _FAR else _expected_ndtr
                total += float(weight[side, k] @ rule(x / noise[k], slope, sign * z[k]))
        return total


def _by_owens_t(level: Floats, slope: Floats, z: Floats) -> Floats:
    """`_expected_ndtr` as a bivariate normal probability. It cancels where z is far below 0."""
    length = np.hypot(1, slope)
    h, k = (np.where(each == 0, 1e-100, each) for each in ((level - slope * z) / length, z))
    owen = owens_t(h, (k * length + slope * h) / h) + owens_t(k, (h * length + slope * k) / k)
    return np.asarray(((ndtr(h) + ndtr(k) - ((h < 0) != (k < 0))) / 2 - owen) / ndtr(k))


def _expected_ndtr(level: Floats, slope: Floats, z: Floats) -> Floats:
    """E[Phi(level - slope * V)] for V ~ N(z, 1) cut to V > 0.

    Strongly correlated coefficients make Phi nearly a step, so the range of V is split
    at both ends of the step, and each piece gets its own Gauss-Legendre rule.
    """
    low = np.maximum(z - _REACH, 0)
    high = np.where(z > 0, z + _REACH, _REACH**2 / (np.hypot(z, _REACH) + np.abs(z)))
    safe = np.where(np.abs(slope) > 1e-200, slope, 1e-200)
    ends = [np.clip((level + reach) / safe, low, high) for reach in (-_REACH, _REACH)]
    cuts = np.sort([low, *ends, high], axis=0)
    half = np.diff(cuts, axis=0)[..., None] / 2
    v = cuts[:-1, :, None] + half * (1 + _GAUSS_NODES)
    centre = z[:, None]
    log_density = np.where(centre < 0, v * (centre - v / 2), -((v - centre) ** 2) / 2)
    integrand = np.exp(log_density) * ndtr(level[:, None] - slope[:, None] * v)
    mass = np.array([scaled_mass(value) for value in z]) * np.sqrt(np.pi / 2)
    return np.asarray((half * integrand @ _GAUSS_WEIGHTS).sum(axis=0) / mass)
