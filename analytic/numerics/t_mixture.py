"""Finite mixtures of Student-t and of scaled inverse chi-squared distributions."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import special

from postodds.analytic.numerics.marginal import Marginal, by_inversion, invert
from postodds.analytic.numerics.t_table import t_cdf_and_pdf, t_pdf
from postodds.problem.arrays import Floats

# From this many components on, a table of the t CDF pays.
_MANY = 500


@dataclass(frozen=True, eq=False)
class TMixtures:
    """One mixture for each row of `loc` and `scale`, with shared weights that sum to 1.

    A component of scale 0 is a spike, which may stand only at 0. `dof` may be infinite.
    """

    weights: Floats
    loc: Floats
    scale: Floats
    dof: float

    @property
    def mean(self) -> Floats:
        """The centre of symmetry stands in where one degree of freedom leaves no mean."""
        return self.loc @ self.weights

    @property
    def sd(self) -> Floats:
        spread = np.where(self.scale > 0, self._moment(2), 0) * self.scale**2
        return np.sqrt(((self.loc - self.mean[:, None]) ** 2 + spread) @ self.weights)

    @property
    def spike(self) -> Floats:
        return np.asarray((self.scale == 0) @ self.weights)

    def row(self, k: int) -> "TMixtures":
        return TMixtures(self.weights, self.loc[k : k + 1], self.scale[k : k + 1], self.dof)

    def cdf(self, x: Floats | float) -> Floats:
        """The weights' sum can round to above 1, which no draws could match."""
        return np.minimum(self._slab_cdf(x) + self.spike * (np.asarray(x) >= 0), 1.0)

    def p_positive(self) -> Floats:
        mirrored = TMixtures(self.weights, -self.loc, self.scale, self.dof)
        return np.minimum(mirrored._slab_cdf(0.0), 1.0)

    def pdf(self, x: Floats | float) -> Floats:
        """Of the continuous part."""
        z, slab = self._standardised(x), self.scale > 0
        return np.asarray(t_pdf(self.dof, z) * slab / np.where(slab, self.scale, 1)) @ self.weights

    def quantile(self, level: float) -> Floats:
        """Newton's method, inside the bracket that the components' own quantiles give."""
        own = self.loc + self.scale * special.stdtrit(self.dof, level)
        low, high, x = own.min(axis=1), own.max(axis=1), own @ self.weights
        if (spike := self.spike).any():
            below = self._cdf_and_pdf(0.0)[0] - spike
            low = np.where((spike > 0) & (level >= below), np.maximum(low, 0), low)
            high = np.where((spike > 0) & (level <= below + spike), np.minimum(high, 0), high)
            x = np.where((low < x) & (x < high), x, (low + high) / 2)
        active = np.flatnonzero(low < high)
        for _ in range(200):
            if not len(active):
                break
            part, now = (
                TMixtures(self.weights, self.loc[active], self.scale[active], self.dof),
                x[active],
            )
            cdf, pdf = part._cdf_and_pdf(now)
            miss = cdf - level
            low[active], high[active] = np.where(miss < 0, [now, high[active]], [low[active], now])
            with np.errstate(all="ignore"):
                step = now - miss / pdf
            inside = (low[active] <= step) & (step <= high[active])
            x[active] = np.where(inside, step, (low[active] + high[active]) / 2)
            active = active[(x[active] != now) & ~(inside & (np.abs(miss) < 1e-7))]
        return np.asarray(x)

    def marginal(self, k: int) -> Marginal:
        own = self.row(k)
        mean, sd, spike = float(own.mean[0]), float(own.sd[0]), float(own.spike[0])
        kurtosis = np.inf
        if self.dof > 4 and sd > 0:
            shift, square = (own.loc[0] - mean) / sd, (own.scale[0] / sd) ** 2
            fourth = (
                shift**4 + 6 * shift**2 * square * self._moment(2) + square**2 * self._moment(4)
            )
            kurtosis = float(fourth @ self.weights)

        def cdf_points(levels: tuple[float, ...]) -> list[tuple[float, float]]:
            slab = (own.scale[0] > 0) & (self.weights > 0)
            if not slab.any():
                return []
            weights, loc, scale = _merged(self.weights[slab], own.loc[0, slab], own.scale[0, slab])
            t_cdf = partial(_t_cdf, self.dof)
            points = by_inversion(
                lambda x: float(weights @ t_cdf((x - loc) / scale)),
                float(weights @ loc),
                float(weights @ scale),
            )
            return [(x, (1 - spike) * p + spike * (x >= 0)) for x, p in points(levels)]

        return Marginal(mean, sd, kurtosis, cdf_points)

    def _cdf_and_pdf(self, x: Floats | float) -> tuple[Floats, Floats]:
        """For quantiles. Only the components off the spike cost anything."""
        if len(self.weights) < _MANY or self.dof < 2:
            return self.cdf(x), self.pdf(x)
        found = np.empty((2, len(self.loc)))
        for k, point in enumerate(np.broadcast_to(x, len(self.loc))):
            slab = np.flatnonzero(self.scale[k] > 0)
            weights, scale = self.weights[slab], self.scale[k, slab]
            cdf, pdf = t_cdf_and_pdf(self.dof, (point - self.loc[k, slab]) / scale)
            found[:, k] = cdf @ weights, pdf @ (weights / scale)
        return found[0] + self.spike * (np.asarray(x) >= 0), found[1]

    def _moment(self, order: int) -> float:
        if self.dof <= order:
            return np.inf
        second = 1 / (1 - 2 / self.dof)
        return second if order == 2 else 3 * second / (1 - 4 / self.dof)

    def _standardised(self, x: Floats | float) -> Floats:
        shift: Floats = np.reshape(x, (-1, 1)) - self.loc
        return shift / np.where(self.scale > 0, self.scale, 1)

    def _slab_cdf(self, x: Floats | float) -> Floats:
        z = self._standardised(x)
        slab = np.broadcast_to(self.scale > 0, z.shape)
        each = np.zeros(z.shape)
        each[slab] = (
            special.ndtr(z[slab]) if np.isinf(self.dof) else special.stdtr(self.dof, z[slab])
        )
        return each @ self.weights


@dataclass(frozen=True, eq=False)
class VarianceMixture:
    """Each component is `dof * scale / chi-squared(dof)`."""

    weights: Floats
    scale: Floats
    dof: float

    @property
    def mean(self) -> float:
        return float(self.weights @ self.scale) / (1 - 2 / self.dof) if self.dof > 2 else np.inf

    @property
    def kurtosis(self) -> float:
        if self.dof <= 8:
            return np.inf
        shape = self.dof / 2
        means = self.scale / (self.weights @ self.scale)
        shift, second = means - 1, means**2 / (shape - 2)
        third = 4 * means * second / (shape - 3)
        fourth = 3 * second**2 * (shape + 5) * (shape - 2) / ((shape - 3) * (shape - 4))
        total = fourth + 4 * third * shift + 6 * second * shift**2 + shift**4
        return float(self.weights @ total / (self.weights @ (second + shift**2)) ** 2)

    def cdf(self, x: float) -> float:
        return float(self.weights @ special.chdtrc(self.dof, self.dof * self.scale / x))

    def quantile(self, level: float) -> float:
        centre, width = self._log_place()
        if len(self.weights) >= _MANY:
            centre, width = np.log(self._cdf_points(1.0, (level,))[0][0]), width / 1000
        return float(np.exp(invert(cache(lambda u: self.cdf(np.exp(u))), level, centre, width)))

    def marginal(self) -> Marginal:
        sd = np.inf
        if self.dof > 4:
            shares = self.scale / (self.weights @ self.scale)
            sd = (
                self.mean
                * float(self.weights @ ((shares - 1) ** 2 + shares**2 / (self.dof / 2 - 2))) ** 0.5
            )
        return Marginal(self.mean, sd, self.kurtosis, partial(self._cdf_points, 1.0))

    def sd_marginal(self) -> Marginal:
        """Of the square root."""
        cdf_points = partial(self._cdf_points, 0.5)
        if self.dof <= 8:
            return Marginal(np.inf, np.inf, np.inf, cdf_points)
        # Gauss-Hermite nodes of the normal score give central moments without cancellation.
        z, share = np.polynomial.hermite_e.hermegauss(41)
        half, tail = self.dof / 2, special.ndtr(-np.abs(z))
        gamma = np.where(z < 0, special.gammaincinv(half, tail), special.gammainccinv(half, tail))
        values = np.sqrt(np.outer(self.scale, half / gamma))
        weights = np.outer(self.weights, share / share.sum())
        mean = float((weights * values).sum())
        sd = mean * float(np.sqrt((weights * (values / mean - 1) ** 2).sum()))
        return Marginal(mean, sd, float((weights * ((values - mean) / sd) ** 4).sum()), cdf_points)

    def _cdf_points(self, power: float, levels: tuple[float, ...]) -> list[tuple[float, float]]:
        centre, width = self._log_place()
        kept = self.weights > 0
        logs = np.log(self.scale[kept])
        cell = np.unique(np.round(logs / width * 100), return_inverse=True)[1]
        weights = np.bincount(cell, self.weights[kept])
        scale = np.exp(np.bincount(cell, self.weights[kept] * logs) / weights)
        merged = VarianceMixture(weights, scale, self.dof)
        on_logs = by_inversion(lambda u: merged.cdf(np.exp(u)), centre, width)
        return [(float(np.exp(power * u)), p) for u, p in on_logs(levels)]

    def _log_place(self) -> tuple[float, float]:
        return float(self.weights @ np.log(self.scale)), float(np.sqrt(2 / self.dof))


def _t_cdf(dof: float, z: Floats) -> Floats:
    if np.isinf(dof):
        return np.asarray(special.ndtr(z))
    return special.stdtr(dof, z) if len(z) < _MANY / 2 or dof < 2 else t_cdf_and_pdf(dof, z)[0]


def _merged(weights: Floats, loc: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """Fewer components, whose weights sum to 1. Pooling near copies moves the CDF by about 1e-5."""
    weights = weights / weights.sum()
    kept = weights > 1e-7 / len(weights)
    weights, loc, scale = weights[kept], loc[kept], scale[kept]
    if len(weights) > 64:
        rung = np.round(np.log(scale) * 20)
        place = np.round((loc - weights @ loc) / np.exp(rung / 20) * 10)
        keys = rung * (np.ptp(place) + 1) + place if np.ptp(place) < 1e10 else rung + 1j * place
        cell = np.unique(keys, return_inverse=True)[1]
        totals = np.bincount(cell, weights)
        shares, weights = weights / totals[cell], totals
        centres = np.bincount(cell, shares * loc)
        squares = np.bincount(cell, shares * scale) ** 2
        loc, scale = (
            centres,
            np.sqrt(squares + np.bincount(cell, shares * (loc - centres[cell]) ** 2)),
        )
    return weights, loc, scale
