"""The base of all results, which adds the HTML report to the ways in which they are shown."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from postodds.output.displayed import Displayed
from postodds.results.diagnosis import diagnose
from postodds.validation.draws.draws import Draws
from postodds.validation.verdict.reported import Reported


@dataclass(frozen=True, repr=False, eq=False)
class Result(Displayed):
    """A result that prints well in a terminal, in a notebook and in a report."""

    def _reported(self, draws: Draws) -> Iterable[Reported]:
        """Return each posterior summary that the result shows, beside the draws that estimate it.

        A check of draws compares each pair, which catches a mistake made in turning the exact
        posterior into the numbers shown. By default there are none.
        """
        return ()

    def report(self, path: str | PathLike[str], *more: Any) -> Path:
        """Write the result as one self-contained HTML page.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        *more : results or draws
            Further things to show: checks, other results, or draws, which are shown with their
            convergence diagnostics.

        Returns
        -------
        pathlib.Path
            The path of the page.
        """
        from postodds.report.page import write_report

        return write_report(path, self, more, diagnose)
