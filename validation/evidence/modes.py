"""Searching for modes of a density that its draws have missed.

The density is climbed by L-BFGS from some of the draws, and from starts that lie far from them.
Each peak is weighed by Laplace's approximation. It is a search, and not a proof.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri, logsumexp

from postodds.problem.arrays import Floats
from postodds.validation.evidence.bridge import LogDensity
from postodds.validation.evidence.folds import folds_of

type Gradient = Callable[[Floats], Floats]

# Above this share of the mass, missed modes make an estimate unreliable.
MOST_MISSED = 0.01

_CLIMBS_FROM_DRAWS = 16
_MOST_ITERATIONS = 150
# Ends this close, in the draws' standard deviations, are one point.
_SAME_POINT = 0.1
_MOST_WEIGHED = 24
# The distances at which the fall from a peak is probed, in the units of the direction.
_LADDER = 2.0 ** np.arange(-18, 13, 2)


@dataclass(eq=False)
class Mode:
    """A peak with its normal approximation, N(point, root root').

    `chains` are those from whose draws a climb ended here.
    """

    point: Floats
    root: Floats
    log_mass: float
    chains: set[int] = field(default_factory=set)

    def squared_distances(self, points: Floats) -> Floats:
        steps = np.linalg.solve(self.root, np.atleast_2d(points - self.point).T)
        return np.asarray((steps**2).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes that the draws visited and those that they missed, each with the heaviest first.

    Both lists are empty if every climb ended at the same point.
    """

    visited: list[Mode] = field(default_factory=list)
    missed: list[Mode] = field(default_factory=list)
    missed_share: float = 0.0

    @property
    def chains_are_apart(self) -> bool:
        """Whether some two chains were seen in different modes, and in none that they share."""
        chains = {chain for mode in self.visited for chain in mode.chains}
        return any(
            not any({one, other} <= mode.chains for mode in self.visited)
            for one in chains
            for other in chains
        )

    @property
    def dominant(self) -> Mode | None:
        """The visited mode that holds practically all the mass, if there is one."""
        if not self.visited:
            return None
        total = logsumexp([mode.log_mass for mode in (*self.visited, *self.missed)])
        heaviest = self.visited[0]
        return heaviest if np.exp(heaviest.log_mass - total) > 1 - MOST_MISSED else None


def search_modes(
    log_density: LogDensity,
    theta: Floats,
    starts: Floats,
    log_marginal: float,
    gradient: Gradient | None = None,
) -> Modes:
    """Climb from the draws `theta`, which are (chain, draw, parameter), and from the `starts`.

    `log_marginal` is the estimate from those draws. Without a `gradient` it takes differences.
    """
    surface = _Surface(log_density, gradient, theta)
    ends: list[_End] = []
    for chain, draw in _spaced_draws(theta.shape[0], theta.shape[1]):
        _add_climb(ends, surface, theta[chain, draw], {chain})
    for start in starts:
        _add_climb(ends, surface, start, set())
    if len(ends) < 2:
        return Modes()
    return _sorted_out(_modes_among(ends, surface), theta, log_marginal)


def _spaced_draws(chains: int, draws: int) -> list[tuple[int, int]]:
    places = np.linspace(0, chains * draws, _CLIMBS_FROM_DRAWS, endpoint=False)
    middles = (places + chains * draws / _CLIMBS_FROM_DRAWS / 2).astype(int)
    return [divmod(int(place), draws) for place in middles]


class _Surface:
    """The log density in coordinates in which the draws of a chain have unit covariance."""

    def __init__(self, log_density: LogDensity, gradient: Gradient | None, theta: Floats) -> None:
        self._log_density = log_density
        self._gradient = gradient
        fit = folds_of(theta - theta.mean(axis=1, keepdims=True))[0]
        self.origin = theta[0, -1]
        self.root = fit.root
        self.inverse = fit.inverse
        self.level = float(log_density(self.origin[None])[0])
        self._axes = np.eye(len(self.origin))

    def heights(self, points: Floats) -> Floats:
        logs = self._log_density(self.origin + points @ self.root.T) - self.level
        return np.where(np.isfinite(logs), logs, -np.inf)

    def height_and_slope(self, point: Floats, scale: float = 1.0) -> tuple[float, Floats]:
        """Return both at one point. `scale` is the width of the peak there, if it is known."""
        if self._gradient:
            height = self.heights(point[None])[0]
            return height, self._gradient((self.origin + self.root @ point)[None])[0] @ self.root
        step = 1e-5 * scale * max(1.0, 1e-3 * np.abs(point).max())
        heights = self.heights(np.vstack([point, point + step * self._axes]))
        return heights[0], (heights[1:] - heights[0]) / step


@dataclass(eq=False)
class _End:
    point: Floats
    height: float
    chains: set[int]


def _add_climb(ends: list[_End], surface: _Surface, start: Floats, chains: set[int]) -> None:
    """Climb from a start, and record where it ends unless that is known already."""
    lowest = 0.0

    def depth(point: Floats) -> tuple[float, Floats]:
        nonlocal lowest
        height, slope = surface.height_and_slope(point)
        if not np.isfinite(height):  # The line search can back away only from a finite value.
            return 2 * abs(lowest) + 10, np.zeros_like(point)
        lowest = lowest or height
        return -height, -np.nan_to_num(slope, posinf=0, neginf=0)

    def known_end(point: Floats) -> _End | None:
        near = (end for end in ends if np.linalg.norm(end.point - point) < _SAME_POINT)
        return next(near, None)

    def stop_at_known_end(point: Floats) -> None:
        if known_end(point):
            raise StopIteration

    options = {"maxiter": _MOST_ITERATIONS, "maxfun": 2 * _MOST_ITERATIONS, "maxls": 40}
    options |= {"gtol": 1e-3, "ftol": 1e-8}  # type: ignore[dict-item]
    point = surface.inverse @ (start - surface.origin)
    with np.errstate(all="ignore"):
        found = minimize(
            depth, point, jac=True, method="L-BFGS-B", callback=stop_at_known_end, options=options
        )
    if end := known_end(found.x):
        end.chains |= chains
    elif np.isfinite(height := surface.heights(found.x[None])[0]):
        ends.append(_End(found.x, float(height), chains))


def _modes_among(ends: list[_End], surface: _Surface) -> list[Mode]:
    """Return the ends that are peaks. Two are one if they lie within one sd of each other."""
    ends = sorted(ends, key=lambda end: (not end.chains, -end.height))
    # No width makes up for a peak that is so far below the draws.
    floor = -50 - 5 * len(surface.origin)
    modes: list[Mode] = []
    for end in [end for end in ends if end.chains or end.height > floor][:_MOST_WEIGHED]:
        point = surface.origin + surface.root @ end.point
        same = [mode for mode in modes if mode.squared_distances(point)[0] < 1]
        if same:
            same[0].chains |= end.chains
        elif (axes := _axes_of_peak(surface, end)) is not None:
            root = surface.root @ axes
            log_volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * root).logabsdet
            modes.append(Mode(point, root, end.height + surface.level + log_volume, end.chains))
    return modes


def _axes_of_peak(surface: _Surface, end: _End) -> Floats | None:
    """Return the peak's principal axes as columns, each one sd long. It is None if it is no peak.

    The Hessian gives the directions. Their lengths are measured, as the distances at which the log
    density has fallen by a half, because a kink or a flat top has no usable curvature.
    """
    identity = np.eye(len(end.point))
    widths = _widths(surface, end, identity)
    if widths is None:
        return None
    steps = 0.1 * widths[:, None] * identity
    with np.errstate(all="ignore"):
        ahead = [surface.height_and_slope(end.point + step, widths.min())[1] for step in steps]
        behind = [surface.height_and_slope(end.point - step, widths.min())[1] for step in steps]
        hessian = np.nan_to_num(np.subtract(ahead, behind) * widths, posinf=0, neginf=0)
    directions = widths[:, None] * np.linalg.eigh(hessian + hessian.T).eigenvectors
    lengths = _widths(surface, end, directions.T)
    return None if lengths is None else directions * lengths


def _widths(surface: _Surface, end: _End, directions: Floats) -> Floats | None:
    """Return how far along each direction the log density falls by a half, averaging both ways.

    It is None if it first rises by more than that, or never falls.
    """
    both_ways = np.vstack([directions, -directions])
    falls = end.height - surface.heights(end.point + _LADDER[:, None, None] * both_ways)
    has_fallen = falls >= 0.5
    first = has_fallen.argmax(axis=0)
    before = np.arange(len(_LADDER))[:, None] < first
    if not has_fallen.any(axis=0).all() or (falls[before] < -0.5).any():
        return None
    near, far = _LADDER[first] / 4, _LADDER[first]
    for _ in range(5):
        middle = np.sqrt(near * far)
        is_beyond = end.height - surface.heights(end.point + middle[:, None] * both_ways) >= 0.5
        near, far = np.where(is_beyond, near, middle), np.where(is_beyond, middle, far)
    return np.asarray(np.sqrt(near * far).reshape(2, -1).mean(axis=0))


def _sorted_out(modes: list[Mode], theta: Floats, log_marginal: float) -> Modes:
    """Tell the visited modes from the missed, and give the share of the mass in the missed."""
    modes = sorted(modes, key=lambda mode: -mode.log_mass)
    climbed = [mode.log_mass for mode in modes if mode.chains]
    # Laplace's errors cancel between like modes. A funnel has no peak to compare with.
    log_seen = float(logsumexp(climbed)) if climbed else log_marginal
    draws = theta.reshape(-1, theta.shape[2])
    radius = chdtri(theta.shape[2], 0.1)
    visited: list[Mode] = []
    missed: list[Mode] = []
    for mode in modes:
        expected = np.exp(mode.log_mass - np.logaddexp(mode.log_mass, log_seen))
        share_of_draws = np.mean(mode.squared_distances(draws) < radius)
        (visited if mode.chains or share_of_draws > expected / 10 else missed).append(mode)
    if not missed or np.isnan(log_seen):
        return Modes(visited)
    log_missed = logsumexp([mode.log_mass for mode in missed])
    if climbed:
        log_seen = float(logsumexp([mode.log_mass for mode in visited]))
    return Modes(visited, missed, float(np.exp(log_missed - np.logaddexp(log_missed, log_seen))))
