"""Where no exact answer is in reach: how well the chains mix, and nothing more."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from postodds.problem._arrays import Floats
from postodds.validation import _mixing
from postodds.validation._checklist import Checklist
from postodds.validation._comparisons import Comparison, Series
from postodds.validation._draws import Draws

# Chains that put an indicator this near 0, or this near 1, all agree that it is settled.
SETTLED = 0.02


@dataclass(frozen=True, eq=False)
class Unreferenced:
    """A quantity with no exact value. Its interval is two Monte Carlo standard errors each way."""

    name: str
    series: Series

    def compare(self, alpha: float, tolerance: float) -> Comparison:
        values, mixing = self.series.values, self.series.mixing
        mean = float(values.mean())
        error = 2 * float(values.std()) / np.sqrt(max(_mixing.ess_of_mean(values), 1))
        return Comparison(
            self.name, np.nan, mean, mean - error, mean + error, mixing.rhat, mixing.ess, 0.0
        )


def convergence_checklist(
    draws: Draws, continuous: Mapping[str, Floats | None], indicators: Mapping[str, Floats]
) -> Checklist:
    checklist = Checklist(draws, has_exact=False)
    for name, values in continuous.items():
        if values is None:
            checklist.not_checked.append(name)
        else:
            checklist.quantities.append(Unreferenced(f"mean of {name}", Series(values)))
    for name, values in indicators.items():
        if not is_settled(values):
            checklist.quantities.append(
                Unreferenced(f"P({name} in)", Series(values, has_spike=True))
            )
    return checklist


def is_settled(indicator: Floats) -> bool:
    """A rare state gives R-hat and ESS too little to work on, so its rarity is what must agree."""
    shares = indicator.mean(axis=1)
    return bool(min(shares.max(), 1 - shares.min()) < SETTLED)


def least_agreed(shares: Floats) -> tuple[int, float]:
    """The worst indicator and its R-hat, from shares of ones by chain and indicator."""
    unsettled = np.minimum(shares.max(axis=0), 1 - shares.min(axis=0)) >= SETTLED
    within = np.maximum((shares * (1 - shares)).mean(axis=0), 1e-9)
    rhat = np.sqrt(1 + unsettled * shares.var(axis=0, ddof=1) / within)
    return int(rhat.argmax()), float(rhat.max())
