"""What every kind of question shares: how a run is planned, and how draws are checked."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from postodds._check import Check, conclude
from postodds.models._engines import ENGINES
from postodds.problem._arguments import finite, one_of
from postodds.problem._errors import InputError

if TYPE_CHECKING:
    from xarray import DataTree

    from postodds.validation._checklist import Checklist
    from postodds.validation._draws import Draws


class Question(ABC):
    @abstractmethod
    def sample(
        self,
        engine: str = "gibbs",
        *,
        seed: int | None = None,
        draws: int | None = None,
        warmup: int = 1000,
        chains: int = 4,
        thin: int | None = None,
        progress: bool | None = None,
    ) -> "DataTree": ...

    @abstractmethod
    def _checklist(self, draws: "Draws") -> "Checklist": ...

    def check(
        self, draws: Any = "gibbs", *, tolerance: float = 0.02, seed: int | None = None
    ) -> Check:
        """Say whether draws agree with the exact answer.

        `draws` is a DataTree, a Dataset or a dict of (chain, draw, ...) arrays from any
        sampler, with the variables that `sample` returns. An engine's name samples first,
        with `seed`. "agree" needs each probability pinned to within `tolerance`, and each
        mean and sd to within 2.5 times that, as a share of the sd.
        """
        from postodds.validation._draws import take_draws
        from postodds.validation._verdict import FALSE_ALARM

        tolerance = checked_tolerance(tolerance)
        if isinstance(draws, str):
            draws = self.sample(one_of("engine", draws, ENGINES), seed=seed)
        return conclude(self._checklist(take_draws(draws)), tolerance, FALSE_ALARM)


def checked_tolerance(tolerance: float) -> float:
    if not 0 < finite("tolerance", tolerance) <= 0.25:
        raise InputError(f"tolerance must be above 0 and at most 0.25; got {tolerance:g}.")
    return float(tolerance)
