"""Whether chains agree on indicators that seldom change."""

from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.draws.draws import Draws

# Chains that put an indicator this near 0, or this near 1, all agree that it is settled.
SETTLED = 0.02


def is_settled(indicator: Floats) -> bool:
    """A rare state gives R-hat and ESS too little to work on, so its rarity is what must agree."""
    shares = indicator.mean(axis=1)
    return bool(min(shares.max(), 1 - shares.min()) < SETTLED)


class LeastAgreed(NamedTuple):
    """An indicator's name, its share of ones in each chain, and its R-hat."""

    name: str
    shares: Floats
    rhat: float


def least_agreed(draws: Draws) -> LeastAgreed | None:
    """The worst indicator of a wide run, which stores only each chain's running means of them."""
    if "pip" not in draws.summary or "included" in draws.variables or draws.shape[0] < 2:
        return None
    shares, names = draws.summary["pip"].to_numpy(), draws.summary["pip"].predictor
    unsettled = np.minimum(shares.max(axis=0), 1 - shares.min(axis=0)) >= SETTLED
    within = np.maximum((shares * (1 - shares)).mean(axis=0), 1e-9)
    rhat = np.sqrt(1 + unsettled * shares.var(axis=0, ddof=1) / within)
    j = int(rhat.argmax())
    return LeastAgreed(str(names[j].item()), shares[:, j], float(rhat[j]))
