"""The result of checking draws against the exact answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import pandas as pd

from postodds.output.displayed import Banner, Figures
from postodds.output.json import plain
from postodds.output.layout import Part, Table
from postodds.output.numbers import digits_to_resolve, interval, number
from postodds.problem.errors import InputError, counted, quoted, warn
from postodds.results.result import Result
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import Comparison
from postodds.validation.verdict.verdict import TOLERANCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST, _SHOWN = 60, 20
_COLUMNS = ("quantity", "exact", "sampled", "low", "high", "rhat", "ess", "differs")


@dataclass(frozen=True, repr=False)
class Check(Result):
    """Whether draws agree with the exact answer.

    `verdict` is "agree", "disagree" or "inconclusive", and `reason` says why in a sentence.
    `draws_needed` is how many draws a chain should settle an inconclusive check, if any can.
    `subset` names the columns of a check that covered only those.
    """

    verdict: str
    reason: str
    converged: bool
    engine: str
    chains: int
    n_draws: int
    seed: int | None
    divergences: int
    tolerance: float
    draws_needed: int | None
    not_checked: tuple[str, ...]
    notes: tuple[str, ...]
    _rows: tuple[Comparison, ...]
    subset: tuple[str, ...] = field(default=(), kw_only=True)
    _plan: str = field(default="", kw_only=True)

    @property
    def table(self) -> pd.DataFrame:
        """One row a quantity: exact, sampled, the interval's low and high, rhat, ess, differs."""
        frame = pd.DataFrame(self._records(), columns=_COLUMNS)
        return frame.astype({"rhat": float}).set_index("quantity")

    def plot(self) -> "Figure":
        """How far each quantity lies from its exact value, against Monte Carlo error."""
        from postodds.plots.check import plot_check

        if not self._figures():
            raise InputError("Only convergence was checked, so there is no exact value to plot.")
        return plot_check(self.table, self.verdict)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        public = {f.name: getattr(self, f.name) for f in fields(Check) if f.name[0] != "_"}
        return dict(plain(public | self._details()))

    def __bool__(self) -> bool:
        """True for "agree" alone, so that `assert test.check(draws)` can fail."""
        return self.verdict == "agree"

    def _headline(self) -> str:
        return f"Verdict: {self.verdict}. {self.reason}"

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        has_exact = any(row.has_exact for row in self._rows)
        return (
            {"": (f"The {self.engine} draws against the exact answer", self.plot)}
            if has_exact
            else {}
        )

    def _section_title(self) -> str:
        return f"Check of the {self.engine} draws"

    def _banner(self) -> Banner:
        return Banner(self.engine, self.verdict, self.reason)

    def _provenance(self) -> dict[str, str]:
        return {f"{self.engine} draws": f"{self._run()}{self._plan}"}

    def _details(self) -> dict[str, Any]:
        return {"quantities": self._records()}

    def _records(self) -> list[dict[str, Any]]:
        return [{name: getattr(row, name) for name in _COLUMNS} for row in self._rows]

    def _run(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"{counted(self.chains, 'chain')} of {self.n_draws:,}{seed}"

    def _title(self) -> str:
        return f"Check of {self.engine} draws: {self._run()}"

    def _parts(self) -> list[Part]:
        header = ("quantity", "exact", "sampled", "interval", "R-hat", "ESS", "")
        absent = [f"Not in the draws, so not checked: {quoted(self.not_checked)}."]
        remarks = [*(absent if self.not_checked else []), *self.notes]
        rows = sorted(self._rows, key=_concern)[:_SHOWN] if len(self._rows) > _MOST else self._rows
        if len(rows) < len(self._rows):
            remarks.insert(
                0, f"These are the {len(rows)} most doubtful of {len(self._rows):,} quantities."
            )
        table = Table(header, [_cells(row) for row in rows])
        return [self._title(), table, *remarks, self._headline()]


def conclude(checklist: Checklist, tolerance: float, false_alarm: float) -> Check:
    verdict, draws = checklist.verdict(tolerance, false_alarm), checklist.draws
    cut_short = ["The run was cut short."] if draws.attrs.get("interrupted") else []
    own = draws.attrs if "postodds_format" in draws.attrs else {}
    seed = own.get("seed")
    settings = ("warmup", "thin", "form" if own.get("engine") == "pymc" else "update")
    return Check(
        verdict=verdict.word,
        reason=verdict.reason,
        converged=verdict.converged,
        engine=str(draws.attrs.get("engine", "external")),
        chains=draws.shape[0],
        n_draws=draws.shape[1],
        seed=None if seed is None else int(seed),
        divergences=draws.divergences,
        tolerance=tolerance,
        draws_needed=verdict.draws_needed,
        not_checked=tuple(checklist.not_checked),
        notes=(*cut_short, *checklist.notes),
        _rows=verdict.rows,
        _plan="".join(f", {k} {own[k]}" for k in settings if k in own),
    )


def convergence_of(checklist: Checklist) -> Check:
    """For a result that rests on draws alone. It warns if they have not converged."""
    check = conclude(checklist, TOLERANCE, FALSE_ALARM)
    if not check.converged:
        warn(check.reason.partition("checked. ")[2])
    return check


def _concern(row: Comparison) -> tuple[bool, bool, float]:
    return not row.stuck, not row.differs, row.ess


def _cells(row: Comparison) -> list[str]:
    digits = digits_to_resolve(abs(row.exact), row.high - row.low)
    return [
        row.quantity,
        number(row.exact, digits),
        number(row.sampled, digits),
        interval(row.low, row.high),
        "-" if row.rhat is None else f"{row.rhat:.3f}" if row.rhat < 100 else ">100",
        f"{row.ess:,.0f}",
        "stuck" if row.stuck else "differs" if row.differs else "",
    ]
