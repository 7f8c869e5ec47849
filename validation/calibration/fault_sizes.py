"""How far a fault moves the draws, over the least move that matters.

This shares no code with the verdict, so it also sees what the verdict might overlook.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.draws.draws import Draws

# The least moves that matter: of a probability, of a mean or sd as a share of the sd, and of a
# correlation. So does the loss of a state of the last probability.
PROBABILITY_MOVE, MOMENT_MOVE, CORRELATION_MOVE, LOST_STATE = 0.05, 0.1, 0.1, 0.001
_BATCHES = 20
_MARGIN_LEVELS, _PAIR_LEVELS = np.arange(1, 50) / 50, np.arange(1, 8) / 8


def fault_size(
    broken: Draws, correct: Draws, continuous: Sequence[str], indicators: Sequence[str]
) -> float:
    """The largest move between two runs, less two standard errors.

    Draws that ran away give 0: anyone notices those.
    """
    smooth, flags = (
        [columns_of(draws, names) for draws in (broken, correct)]
        for names in (continuous, indicators)
    )
    if not np.abs(smooth[0]).max() < 1e50:
        return 0.0
    sd = smooth[1].std(axis=0)
    units = np.where(sd > 1e-12, sd, np.inf)
    scaled = [(each - smooth[1].mean(axis=0)) / units for each in smooth]
    whole = [np.hstack(parts) for parts in zip(scaled, flags, strict=True)]
    sizes = [_move(statistic, scaled) / MOMENT_MOVE for statistic in (_means, _sds)]
    sizes += [_move(cdfs, whole) / PROBABILITY_MOVE for cdfs in _cdfs(whole[1])]
    sizes.append(_move(_correlations, scaled) / CORRELATION_MOVE)
    return max(*sizes, _lost_state(*flags) / LOST_STATE)


def cdf_move(bent: Floats, straight: Floats) -> float:
    """The largest change in a margin's or a pair's CDF, between two versions of the same draws."""
    return max(float(np.abs(cdfs(bent) - cdfs(straight)).max()) for cdfs in _cdfs(straight))


def columns_of(draws: Draws, names: Sequence[str]) -> Floats:
    """(draw, entry), for those of the variables that are there."""
    count = int(np.prod(draws.shape))
    present = (draws.variables[name] for name in names if name in draws.variables)
    columns = (variable.to_numpy().reshape(count, -1) for variable in present)
    return np.concatenate([np.empty((count, 0)), *columns], axis=1, dtype=float)


def _cdfs(reference: Floats) -> Iterator[Callable[[Floats], Floats]]:
    """Functions for the CDFs of all margins, and of all pairs, at the reference's quantiles."""
    fine, coarse = (np.quantile(reference, q, axis=0).T for q in (_MARGIN_LEVELS, _PAIR_LEVELS))

    def margins(values: Floats) -> Floats:
        ordered = zip(np.sort(values.T), fine, strict=True)
        return np.array([np.searchsorted(*each, "right") / len(values) for each in ordered])

    def pairs(values: Floats) -> Floats:
        below = (values[:, :, None] <= coarse).reshape(len(values), -1).astype(np.float32)
        return np.asarray(below.T @ below / len(values), float)

    yield from (margins, pairs)


def _means(values: Floats) -> Floats:
    return np.asarray(values.mean(axis=0))


def _sds(values: Floats) -> Floats:
    return np.asarray(values.std(axis=0))


def _correlations(values: Floats) -> Floats:
    """Among the variables and their distances from their means, capped against heavy tails."""
    centred = values - values.mean(axis=0)
    both = np.clip(np.hstack([centred, np.abs(centred)]), -3, 3)
    both = (both - both.mean(axis=0)) / np.maximum(both.std(axis=0), 0.1)
    return np.asarray(both.T @ both / len(both))


def _move(statistic: Callable[[Floats], Floats], runs: Sequence[Floats]) -> float:
    first, second = (
        np.array([statistic(batch) for batch in np.array_split(run, _BATCHES)]) for run in runs
    )
    error = np.sqrt((first.var(axis=0, ddof=1) + second.var(axis=0, ddof=1)) / _BATCHES)
    return float((np.abs(first.mean(axis=0) - second.mean(axis=0)) - 2 * error).max())


def _lost_state(broken: Floats, correct: Floats) -> float:
    """The probability of the likeliest state of the indicators that the broken run never has."""
    seen, states = (flags @ 2.0 ** np.arange(flags.shape[1]) for flags in (broken, correct))
    count = np.unique(states[~np.isin(states, seen)], return_counts=True)[1].max(initial=0)
    return float((count - 2 * np.sqrt(count)) / len(correct))
