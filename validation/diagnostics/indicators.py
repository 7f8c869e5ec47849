"""Whether chains agree on indicators that seldom change.

An indicator is 0 or 1 in each draw, as for whether a term is in the model. Its *share* in a chain
is the fraction of that chain's draws in which it is 1.
"""

from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.draws.draws import Draws

# Chains that put an indicator this near 0, or this near 1, all agree that it is settled.
SETTLED = 0.02


def is_settled(indicator: Floats) -> bool:
    """Return whether an indicator is nearly always 0 in every chain, or nearly always 1.

    A rare state gives R-hat and ESS too little to work on, so its rarity is what must agree.
    """
    shares = indicator.mean(axis=1)
    return bool(min(shares.max(), 1 - shares.min()) < SETTLED)


class LeastAgreed(NamedTuple):
    """An indicator's name, its share in each chain, and its R-hat."""

    name: str
    shares: Floats
    rhat: float


def least_agreed(draws: Draws) -> LeastAgreed | None:
    """Return the indicator with the largest R-hat, in a run that stores only their shares.

    A run with very many predictors stores no draws of its indicators, only each chain's shares, as
    "pip" (posterior inclusion probability). Those are enough for R-hat, since a share p implies a
    variance of p (1 - p) in its chain. Return None for any other run, or for a single chain.
    """
    if "pip" not in draws.summary or "included" in draws.variables or draws.shape[0] < 2:
        return None
    shares = draws.summary["pip"].to_numpy()  # (chain, predictor)
    names = draws.summary["pip"].predictor

    within = np.maximum((shares * (1 - shares)).mean(axis=0), 1e-9)
    is_unsettled = np.minimum(shares.max(axis=0), 1 - shares.min(axis=0)) >= SETTLED
    between = shares.var(axis=0, ddof=1) * is_unsettled
    rhat = np.sqrt(1 + between / within)
    worst = int(rhat.argmax())
    return LeastAgreed(str(names[worst].item()), shares[:, worst], float(rhat[worst]))
