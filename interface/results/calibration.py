"""The result of the calibration studies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from postodds.output.displayed import Figures
from postodds.output.json import plain
from postodds.output.layout import Part, Table, rows_of
from postodds.output.numbers import number
from postodds.problem.errors import InputError, counted, quoted
from postodds.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGN = "sbc/sign"
_RATES = ("runs", "agree", "inconclusive", "disagree")
_SECTIONS = {
    "verdict": 'Correct samplers. Targets: "disagree" at most 2%, "agree" at least 90%.',
    "awkward": 'Correct draws that are awkward to judge. Target: "disagree" at most 2%.',
    "broken": 'Broken samplers. Target: "agree" at most 1%. A fault of size 1 moves a probability '
    "by 0.05, a mean or sd by 10% of the sd, or a correlation by 0.1; or it loses a state of "
    "probability 0.001.",
    "bent": "Correct draws, distorted at random until a margin's or a pair's CDF moves by 0.05, a "
    'size of 1. Target: "agree" at most 0.2%.',
    "control": "The broken samplers with no fault switched on.",
    "wide": 'Too wide for an exact answer. Targets: "disagree" for at most 2% of a real sampler\'s '
    "runs, and for all of a fault's that R-hat and ESS don't object to.",
    "asserted": 'The last verdict of assert_agrees, which passes on "agree". Targets: it fails at '
    "most 0.1% of the correct runs, and all the others.",
    "sbc": "Simulation-based calibration: the truth's rank among the draws must be uniform.",
    "joint": "Geweke's joint-distribution test: a sampler's step must leave the prior unchanged.",
    "discoveries": "The scan's default list at 5%, by the number of series and the percentage of "
    "alphas that are exactly zero. Target: a mean false share of at most 5%, within two standard "
    "errors. BH is Benjamini and Hochberg's list. The panels named blocks are autocorrelated.",
    "evidence": "Bridge sampling against exact evidences. Targets: 95% intervals cover in 92% to "
    "99% of the reliable runs, and at most 1 run in 300 is reliable though five errors off.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """The results of the simulation studies that `calibrate` ran.

    The object is true if both `passed` and `complete` are.

    Attributes
    ----------
    seed : int
        The seed from which the studies can be repeated.
    complete : bool
        Whether every planned run was made. It is false if the studies were interrupted.
    warnings : tuple of str
        The message of every `InputWarning` that was issued on the way to this result, from the
        reading of its data onwards, whatever Python's warning filters did with it. The messages
        also head the printed result and its report.
    """

    seed: int
    complete: bool
    _table: pd.DataFrame
    _runs: Mapping[str, Sequence[dict[str, Any]]]

    @property
    def passed(self) -> bool:
        """Whether no study missed its target. One with too few runs to tell is not a miss."""
        return not (self._table.outcome == "missed").any()

    @property
    def table(self) -> pd.DataFrame:
        """A table with a row for each study. A column that does not apply to a study is NaN.

        - ``runs`` is the number of runs, and ``outcome`` is "met", "missed" or "too few runs".
        - ``agree``, ``inconclusive`` and ``disagree`` are the shares of the verdicts. ``noticed``
          is the share of runs in which R-hat or the effective sample size alone showed a problem.
        - ``smallest_fault`` and ``median_fault`` are the sizes of the faults. A fault of size 1
          moves a probability by 0.05, or a mean by a tenth of a standard deviation, for example.
        - ``quantity`` is the quantity whose ranks were least uniform, and ``p_value`` is that of
          the test of uniformity, corrected for the number of tests in the study.
        - ``false_share``, with its standard error ``false_share_se``, is the mean share of a scan's
          discoveries that were false, and ``power`` is the mean share of the positive alphas that
          it found. ``false_share_bh`` and ``power_bh`` are the same for Benjamini and Hochberg's
          list.
        - ``reliable`` is the share of the estimates of evidence that were called reliable, and
          ``coverage`` is the share of those whose 95% interval held the exact value. ``gross`` is
          the share of all runs that were called reliable but lay over five standard errors off.
        """
        return self._table.copy()

    def plot(self) -> "Figure":
        """Return a matplotlib figure of how far the ranks in each study are from uniform.

        It shows their empirical distribution function minus the uniform one, and needs a study of
        the kind "sbc" or "joint".
        """
        from postodds.plots.calibration import plot_ranks
        from postodds.validation.calibration.outcomes import ranks_of

        if not self._of_ranks:
            raise InputError("Only the sbc and joint studies have ranks to plot.")
        return plot_ranks({name: ranks_of(self._runs[name]) for name in self._of_ranks})

    def plot_p_null(self) -> "Figure":
        """Return a matplotlib figure of how often the null was true, against its P(null).

        It needs the study ``"sbc/sign"``.
        """
        from postodds.plots.calibration import plot_reliability
        from postodds.validation.calibration.outcomes import reliability

        if _SIGN not in self._runs:
            raise InputError(f"This figure needs the study {_SIGN}.")
        return plot_reliability(reliability(self._runs[_SIGN]))

    def plot_verdicts(self) -> "Figure":
        """Return a matplotlib figure of the share of each verdict in each study that has them."""
        from postodds.plots.calibration import plot_verdicts

        if self._table.agree.isna().all():
            raise InputError("Only the studies of the verdict have verdicts to plot.")
        return plot_verdicts(self._table.dropna(subset="agree"))

    def to_dict(self) -> dict[str, Any]:
        """Return the result as a dict of plain values, which is what ``--json`` prints."""
        studies = self._table.reset_index().to_dict("records")
        return dict(
            plain(
                {
                    "passed": self.passed,
                    "complete": self.complete,
                    "seed": self.seed,
                    "studies": studies,
                    "warnings": self.warnings,
                }
            )
        )

    def __bool__(self) -> bool:
        return self.passed and self.complete

    @property
    def _of_ranks(self) -> list[str]:
        return self._table.index[self._table.p_value.notna()].tolist()

    def _headline(self) -> str:
        table, missed = self._table, self._table.index[self._table.outcome == "missed"]
        size = f"{counted(int(table.runs.sum()), 'run')} with seed {self.seed}"
        outcome = f"Targets missed: {quoted(missed)}" if len(missed) else "No target was missed"
        return f"{outcome}, in {size}{'' if self.complete else ', cut short'}."

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        figures = [
            (
                "verdicts",
                "The verdicts",
                self.plot_verdicts,
                bool(self._table.agree.notna().any()),
            ),
            ("ranks", "Ranks against the uniform", self.plot, bool(self._of_ranks)),
            ("p-null", "The calibration of P(null)", self.plot_p_null, _SIGN in self._runs),
        ]
        wanted = [figure for figure in figures if figure[3]]
        return {name * bool(k): (text, draw) for k, (name, text, draw, _) in enumerate(wanted)}

    def _provenance(self) -> dict[str, str]:
        return {"seed": str(self.seed)}

    def _parts(self) -> list[Part]:
        parts: list[Part] = [self._headline()]
        for kind, title in _SECTIONS.items():
            rows = self._table[self._table.index.str.startswith(f"{kind}/")]
            if len(rows):
                parts += [title, _section(kind, rows.rename(lambda name: name.partition("/")[2]))]
            if len(rows) > 1 and kind in ("verdict", "broken", "bent"):
                counts = (f"{rows.runs @ rows[word]:,.0f} {word}" for word in _RATES[1:])
                parts.append(f"In all, of {rows.runs.sum():,} runs: {', '.join(counts)}.")
        return parts


def _section(kind: str, rows: pd.DataFrame) -> Table:
    def rates(row: Any) -> list[str]:
        return [f"{row.runs:,}", *(f"{getattr(row, word):.1%}" for word in _RATES[1:])]

    def faults(row: Any) -> list[str]:
        size = "-" if pd.isna(row.median_fault) else f"{row.median_fault:.1f}"
        return [*rates(row), f"{row.noticed:.0%}", size, row.outcome]

    def ranks(row: Any) -> list[str]:
        return [f"{row.runs:,}", row.quantity, number(row.p_value, 2), row.outcome]

    def lists(row: Any) -> list[str]:
        shares = (row.false_share, row.false_share_se, row.false_share_bh, row.power, row.power_bh)
        return [f"{row.runs:,}", *("-" if pd.isna(s) else f"{s:.3f}" for s in shares), row.outcome]

    def errors(row: Any) -> list[str]:
        shares = (row.reliable, row.coverage, row.gross)
        return [f"{row.runs:,}", *("-" if pd.isna(s) else f"{s:.1%}" for s in shares), row.outcome]

    if kind == "evidence":
        return Table(("study", "runs", "reliable", "covered", "far off", ""), rows_of(rows, errors))
    if kind == "discoveries":
        header = ("panel", "runs", "false", "SE", "BH false", "power", "BH power", "")
        return Table(header, rows_of(rows, lists))
    if kind in ("broken", "bent", "wide"):
        return Table(("fault", *_RATES, "R-hat, ESS", "size", ""), rows_of(rows, faults))
    if kind in ("sbc", "joint"):
        return Table(("sampler", "runs", "least uniform", "p-value", ""), rows_of(rows, ranks))
    return Table(("study", *_RATES, ""), rows_of(rows, lambda row: [*rates(row), row.outcome]))
