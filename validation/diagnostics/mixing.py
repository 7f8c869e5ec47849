"""ArviZ's R-hat, ESS and MCSE on (chain, draw) arrays, guarded where they mislead."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from postodds.problem.arrays import Floats

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_DRAWS = 8

# The share of correct, converged runs that a verdict or a diagnosis may object to.
FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Mixing:
    """`rhat` is None for draws that never change or are too few; `ess` is then 0."""

    rhat: float | None
    ess: float


@cache
def arviz() -> Any:
    """Its functions of arrays. They take a second to import, which most checks are spared."""
    from arviz_stats.base import array_stats

    return array_stats


def mixing_of(draws: Floats) -> Mixing:
    """Rank-normalised split R-hat, and the smaller of bulk and tail ESS."""
    if not _varies(draws):
        return Mixing(None, 0.0)
    scaled = _prepared(draws)
    half = scaled.shape[1] // 2
    split = np.hstack([scaled[:, :half], scaled[:, -half:]])
    scores, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    tails = [(scaled <= end) * 1.0 for end in np.quantile(scaled, (0.05, 0.95))]
    with np.errstate(all="ignore"):
        ess = min(split_ess(each) for each in (scores, *tails))
        rhat = max(split_rhat(each) for each in (scores, folded))
    return Mixing(_finite_rhat(rhat), float(min(ess, draws.size)))


def mixing_of_indicator(draws: Floats) -> Mixing:
    """Ranks of zeros and ones are those again, so the plain split statistics serve."""
    if not _varies(draws):
        return Mixing(None, 0.0)
    with np.errstate(all="ignore"):
        rhat = split_rhat(_prepared(draws))
    return Mixing(_finite_rhat(rhat), ess_of_mean(draws))


def ess_of_mean(draws: Floats) -> float:
    """The ESS behind ArviZ's MCSE of a mean, held to the number of draws."""
    if not _varies(draws):
        return 0.0
    with np.errstate(all="ignore"):
        return float(min(split_ess(_prepared(draws)), draws.size))


def count_flips(draws: Floats) -> int:
    return int(np.count_nonzero(np.diff(draws, axis=1)))


def is_indicator(draws: Floats) -> bool:
    return bool(((draws == 0) | (draws == 1)).all())


def is_two_valued(draws: Floats) -> bool:
    """An indicator in any coding, such as JAGS's 1 and 2."""
    low, high = draws.min(), draws.max()
    is_code = low % 1 == 0 and high - low in (1, 2)
    return is_indicator(draws) or bool(is_code and ((draws == low) | (draws == high)).all())


def has_ties(draws: Floats) -> bool:
    """Whether draws pile up on a value that they leave and return to, as on a spike."""
    values, counts = np.unique(draws, return_counts=True)
    on_it = draws == values[counts.argmax()]
    return bool(on_it.mean() > 0.05 and on_it.any(axis=1).all() and count_flips(on_it) > 2)


def standard_diagnostics(draws: Floats) -> tuple[float, float, float, float]:
    """ArviZ's own figures: R-hat, bulk ESS, tail ESS and the mean's MCSE. NaN where undefined."""
    if not _varies(draws):
        return (np.nan,) * 4
    span, indicator = float(np.ptp(draws)), is_two_valued(draws)
    scaled = (draws - draws.min()) / span
    with np.errstate(all="ignore"):
        rhat = arviz().rhat(_prepared(draws), method="split" if indicator else "rank")
        bulk, error = (
            arviz().ess(scaled, method="bulk"),
            arviz().mcse(scaled, method="mean"),
        )
        tail = np.nan if indicator else arviz().ess(scaled, method="tail", prob=(0.05, 0.95))
    return _finite_rhat(rhat), float(bulk), float(tail), float(error) * span


def rounded_up(count: float) -> int:
    """To two digits, as advice deserves."""
    unit: int = 10 ** max(len(str(math.ceil(count))) - 2, 0)
    return math.ceil(count / unit) * unit


def _normal_scores(draws: Floats) -> Floats:
    """Of the ranks, by Blom's rule. Ties share their mean rank."""
    order, scores = np.argsort(draws, axis=None), np.empty(draws.size)
    ends = np.flatnonzero(np.diff(draws.ravel()[order], prepend=np.nan, append=np.nan))
    ranks = (ends[:-1] + ends[1:] + 1) / 2
    scores[order] = np.repeat(ndtri((ranks - 0.375) / (draws.size + 0.25)), np.diff(ends))
    return scores.reshape(draws.shape)


def _varies(draws: Floats) -> bool:
    return draws.shape[1] >= MIN_DRAWS and bool(draws.min() < draws.max())


def _prepared(draws: Floats) -> Floats:
    """Spread over [0, 1], since ArviZ takes a range under 1e-15 for a perfect constant."""
    scaled = (draws - draws.min()) / (draws.max() - draws.min())
    if len(scaled) > 1:
        return np.asarray(scaled)
    half = scaled.shape[1] // 2
    return np.stack([scaled[0, :half], scaled[0, -half:]])


def _finite_rhat(rhat: float) -> float:
    """Chains that each stand still in different places give NaN or infinity."""
    return float(rhat) if rhat < 1e6 else 1e6


def split_rhat(draws: Floats) -> float:
    halves = _halves(draws)
    return float(np.sqrt(_pooled_variance(halves) / halves.var(axis=1, ddof=1).mean()))


def split_ess(draws: Floats) -> float:
    """Pairs of autocorrelations are summed while they stay positive, and may not rise (Geyer)."""
    from scipy.fft import irfft, next_fast_len, rfft

    halves = _halves(draws)
    if np.ptp(halves) < 1e-15:
        return float(halves.size)
    length = halves.shape[1]
    padded = next_fast_len(2 * length, real=True)
    spectrum = rfft(halves - halves.mean(axis=1, keepdims=True), padded)
    covariances = irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0), padded) / length
    within = covariances[0] * length / (length - 1)
    rho = 1 - (within - covariances[: 2 * max((length - 1) // 2, 1)]) / _pooled_variance(halves)
    rho[0] = 1
    pairs = rho[::2] + rho[1::2]
    end = int(np.argmax(np.append(pairs[:-1], 0) <= 0))
    last = rho[2 * end] if pairs[end] >= 0 else max(rho[2 * end], 0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() + last - 1
    return float(halves.size / max(time, 1 / np.log10(halves.size)))


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _pooled_variance(chains: Floats) -> np.float64:
    return np.float64(chains.var(axis=1).mean() + chains.mean(axis=1).var(ddof=1))
