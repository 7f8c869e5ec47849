"""A result's one description of itself, which the terminal, notebooks and the report all show."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from postodds.output.layout import Part, as_html, as_text, as_warnings

# By the suffix of their files, the main one under "": a caption, and what draws the figure.
type Figures = dict[str, tuple[str, Callable[[], Any]]]


class Banner(NamedTuple):
    """A verdict, for the top of a report."""

    engine: str
    verdict: str
    reason: str


@dataclass(frozen=True, repr=False, eq=False)
class Displayed(ABC):
    """`warnings` are all that were issued on the way to it, from the reading of its data on."""

    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    # A type checker that saw this method would accept any attribute's name.
    if not TYPE_CHECKING:

        def __getattribute__(self, name):
            """Give out copies of public dicts, lists and tables, to keep the result unchanged."""
            value = super().__getattribute__(name)
            return value if name.startswith("_") else _copied(value)

    @abstractmethod
    def _parts(self) -> list[Part]: ...

    def _parts_in_full(self) -> list[Part]:
        return self._parts()

    def _headline(self) -> str:
        """The answer in a sentence."""
        return str(self._parts()[0])

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        return {}

    def _provenance(self) -> dict[str, str]:
        """What it takes to repeat the result."""
        return {}

    def _section_title(self) -> str:
        """Its heading in the report of another result."""
        return type(self).__name__.replace("Result", " result")

    def _banner(self) -> Banner | None:
        return None

    def _sliders(self) -> dict[str, Any] | None:
        """The answer over a grid of priors, which a report's sliders look up."""
        return None

    def __repr__(self) -> str:
        return as_text([*as_warnings(self.warnings), *self._parts()])

    def __str__(self) -> str:
        return as_text([*as_warnings(self.warnings), *self._parts_in_full()])

    def _repr_html_(self) -> str:
        return as_html(self._parts(), self.warnings)


def _copied(value: Any) -> Any:
    """Return new dicts, lists and tables at every depth, which share all their other contents."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy(deep=False)  # pandas copies the values only if they are written to.
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_copied(item) for item in value]
    return value
