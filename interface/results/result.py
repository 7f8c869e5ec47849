"""The base of results."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from postodds.output.displayed import Displayed
from postodds.results.diagnosis import diagnose


@dataclass(frozen=True, repr=False, eq=False)
class Result(Displayed):
    """A result that prints well in a terminal, in a notebook and in a report."""

    def report(self, path: str | PathLike[str], *more: Any) -> Path:
        """Write one self-contained HTML page, and return its path.

        `more` adds other results, such as checks, and draws, which get their diagnostics.
        """
        from postodds.report.page import write_report

        return write_report(path, self, more, diagnose)
