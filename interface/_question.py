"""What every kind of question shares: how a run is planned, and how draws are checked."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from postodds._check import Check, conclude
from postodds._warnings import keeps_warnings
from postodds.models._engines import ENGINES
from postodds.models._families import Problem, terms_of
from postodds.problem._arguments import finite, one_of
from postodds.problem._errors import InputError, quoted

if TYPE_CHECKING:
    from xarray import DataTree

    from postodds.validation._checklist import Checklist
    from postodds.validation._draws import Draws


class Question(ABC):
    _warnings: tuple[str, ...] = ()

    @abstractmethod
    def sample(
        self,
        engine: str = "gibbs",
        *,
        seed: int | None = None,
        n_draws: int | None = None,
        warmup: int = 1000,
        chains: int = 4,
        thin: int | None = None,
        progress: bool | None = None,
    ) -> "DataTree": ...

    @abstractmethod
    def _checklist(self, draws: "Draws") -> "Checklist": ...

    @property
    @abstractmethod
    def _posed(self) -> Problem: ...

    @property
    def _terms(self) -> tuple[str, ...]:
        return terms_of(self._posed)[0]

    @keeps_warnings
    def check(
        self,
        draws: Any = "gibbs",
        *,
        names: Mapping[str, str] | None = None,
        burn_in: int = 0,
        tolerance: float = 0.02,
        **plan: Any,
    ) -> Check:
        """Say whether draws agree with the exact answer.

        `draws` come from any sampler: a DataTree, a Dataset, a dict of (chain, draw, ...) arrays,
        a table, or paths as in `read_draws`. An engine's name samples first, and `plan` is then as
        in `sample`: `seed`, `n_draws` and so on. `burn_in` drops each chain's first draws.

        `names` maps their variables to ours, as in {"a": "Intercept", "b": "slopes", "tau":
        "precision"}. Ours are the terms; `beta` for all of them, or `slopes` for all but the
        intercept; `sigma`, `sigma2` or `precision`; and where the model has them `included`,
        `null`, `zero`, `pi`, and `sigma_b`, `sigma2_b` or `precision_b`.

        "agree" needs each probability pinned to within `tolerance`, and each mean and sd to within
        2.5 times that, as a share of the sd.
        """
        from postodds.validation._verdict import FALSE_ALARM

        tolerance = checked_tolerance(tolerance)
        if isinstance(draws, str) and (draws in ENGINES or not _may_be_a_path(draws)):
            draws = self.sample(one_of("engine", draws, ENGINES), **plan)
        elif plan:
            raise InputError(f"These draws are already made, so {quoted(plan)} can't apply.")
        taken, unused = self._translated(draws, names, burn_in)
        checklist = self._checklist(taken)
        if unused and set(checklist.not_checked) & set(self._terms):
            checklist.lacks = checklist.lacks or "some coefficients, which may bear other names"
        if unused and checklist.not_checked:
            checklist.notes.append(
                f"Not used: {quoted(unused)}. If they belong, map them with names."
            )
        return conclude(checklist, tolerance, FALSE_ALARM)

    def _translated(
        self, draws: Any, names: Mapping[str, str] | None = None, burn_in: int = 0
    ) -> tuple["Draws", list[str]]:
        from postodds.validation._draws import take_draws
        from postodds.validation._renaming import renamed

        return renamed(take_draws(draws).trimmed(burn_in), names, *terms_of(self._posed))


@keeps_warnings
def check_draws(
    draws: Any, exact: Mapping[str, Any], *, burn_in: int = 0, tolerance: float = 0.02
) -> Check:
    """The verdict on any model's draws, against exact values that you supply.

    `exact` maps a variable, or an entry such as "b[1]", to one of:

    - a frozen `scipy.stats` distribution;
    - a dict with any of `mean`, `sd`, `quantiles` ({level: x}) and `cdf` ({x: probability});
    - a number: the mean, or for draws of 0 and 1 the probability.

    For a variable with several entries, give lists in place of single values. The other
    arguments are as in `SignTest.check`.
    """
    from postodds.validation._draws import take_draws
    from postodds.validation._supplied import supplied_checklist
    from postodds.validation._verdict import FALSE_ALARM

    checklist = supplied_checklist(exact, take_draws(draws).trimmed(burn_in))
    return conclude(checklist, checked_tolerance(tolerance), FALSE_ALARM)


def _may_be_a_path(text: str) -> bool:
    return not text.isalnum() or Path(text).exists()


def checked_tolerance(tolerance: float) -> float:
    if not 0 < finite("tolerance", tolerance) <= 0.25:
        raise InputError(f"tolerance must be above 0 and at most 0.25; got {tolerance:g}.")
    return float(tolerance)
