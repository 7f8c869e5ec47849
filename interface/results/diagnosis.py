"""Convergence diagnostics of anyone's chains."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from postodds.output.displayed import Displayed, Figures
from postodds.output.fingerprint import fingerprint
from postodds.output.json import plain
from postodds.output.layout import Part, Table, rows_of
from postodds.output.numbers import number
from postodds.output.warnings import keeps_warnings
from postodds.problem.arguments import listed, one_of, whole
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, counted
from postodds.problem.names import find_name
from postodds.validation.draws.containers import take_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("trace", "rank", "autocorrelation", "running-mean")
_MOST, _SHOWN, _PLOTTED, _MOST_PLOTTED = 25, 12, 4, 30


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Displayed):
    """Whether chains have converged. That is needed for a right answer, and is not enough.

    `problems` say what is wrong and what to do; there are none if `converged`. `notes` say what
    else deserves a look. `n_draws` counts a chain's after `burn_in` and `thin`. `divergences`,
    `max_tree_depth_hits` and the lowest chain's `bfmi` are None where they were not recorded.

    `weights_ess` is the effective size of the draws' weights, and None without any. `applies` is
    False where no chain made the draws, as with a variational fit; `converged` is then False too.
    """

    converged: bool
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    chains: int
    n_draws: int
    burn_in: int
    thin: int
    divergences: int | None
    max_tree_depth_hits: int | None
    bfmi: float | None
    _table: pd.DataFrame
    _geweke: Floats
    _series: Mapping[str, Floats]
    applies: bool = field(default=True, kw_only=True)
    weights_ess: float | None = field(default=None, kw_only=True)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each scalar: its mean, sd, diagnostics and `state`.

        From ArviZ: `rhat`, `ess_bulk`, `ess_tail` and the mean's `mcse`. Classical: the lag-1
        `autocorrelation`, `ess_autocorrelation`, `ess_spectral`, `gelman_rubin`,
        `gelman_rubin_corrected`, and the chains' farthest `geweke_z`. Indicators have `flips`.
        Weights enter `mean`, `sd` and `mcse` alone.
        """
        return self._table.copy()

    @property
    def geweke(self) -> pd.DataFrame:
        """Geweke's z for each variable and chain."""
        return pd.DataFrame(self._geweke, self._table.index).rename_axis(columns="chain")

    def autocorrelation(self, lags: int = 50) -> pd.DataFrame:
        """A row for each lag from 0 and a column for each variable, averaged over the chains."""
        from postodds.validation.diagnostics.classical import autocorrelation

        count = whole("lags", lags) + 1
        means = {
            k: pd.DataFrame(autocorrelation(v)[:, :count]).mean() for k, v in self._series.items()
        }
        return pd.DataFrame(means).rename_axis("lag")

    def plot(
        self, variables: str | Sequence[str] = (), kind: str | Sequence[str] = KINDS
    ) -> "Figure":
        """A row for each of `variables`, by default the four worst, and a column for each `kind`.

        The kinds are "trace", "rank", "autocorrelation" and "running-mean".
        """
        from postodds.plots.chains import plot_chains

        names = [each for name in listed(variables) for each in self._entries(name)]
        if len(names) > _MOST_PLOTTED:
            raise InputError(f"A figure holds {_MOST_PLOTTED} variables; got {len(names):,}.")
        chosen = {name: self._series[name] for name in names or self._worst().index[:_PLOTTED]}
        kinds = [one_of("kind", each, KINDS) for each in listed(kind) or KINDS]
        return plot_chains(chosen, kinds, self.burn_in, self.thin)

    def report(self, path: str | PathLike[str], *more: Any) -> Path:
        """Write one self-contained HTML page, as other results do, and return its path."""
        from postodds.report.page import write_report

        return write_report(path, self, more, diagnose)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return dict(plain(public | {"variables": self._table.reset_index().to_dict("records")}))

    def __bool__(self) -> bool:
        return self.converged

    def _entries(self, name: str) -> list[str]:
        inside = [label for label in self._series if label.startswith(f"{name}[")]
        inside = inside or [label for label in self._series if label == f"beta[{name}]"]
        inside = inside or [label for label in self._series if label.endswith(f"[{name}]")][:1]
        return inside or [find_name(name, list(self._series), "variable")]

    def _worst(self) -> pd.DataFrame:
        from postodds.validation.diagnostics.table import STATES, least_ess

        table = self._table
        return table.iloc[np.lexsort((least_ess(table), table.state.map(STATES.index)))]

    def _headline(self) -> str:
        size = f"{counted(self.chains, 'chain')} of {counted(self.n_draws, 'draw')}"
        trims = [f"a burn-in of {self.burn_in:,}"] * bool(self.burn_in)
        trims += [f"thinning by {self.thin}"] * (self.thin > 1)
        after = f" after {' and '.join(trims)}" if trims else ""
        state = "Converged" if self.converged else "Not converged"
        if not self.applies:
            state, size = "Convergence doesn't apply", counted(self.chains * self.n_draws, "draw")
        return f"{state}: {size}{after}, {counted(len(self._table), 'variable')}."

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        return {"": ("The chains of the worst variables", self.plot)}

    def _section_title(self) -> str:
        return "Diagnostics"

    def _provenance(self) -> dict[str, str]:
        return {"draws' fingerprint": fingerprint(*self._series.values())}

    def _parts(self) -> list[Part]:
        table = self._table if len(self._table) <= _MOST else self._worst().head(_SHOWN)
        some = [f"These are the {len(table)} worst of {len(self._table):,}."] * (
            len(self._table) > _MOST
        )
        modern = ("variable", "mean", "sd", "MCSE", "R-hat", "bulk ESS", "tail ESS", "")
        classical = ["classical", "lag-1 corr.", "ESS", "Gelman-Rubin", "Geweke z"]
        flips = bool(table.flips.notna().any())
        caveat = (
            "Converged chains can still be wrong. Only a check against an exact answer shows that."
        )
        findings = [self._headline(), *self.problems, *self.notes]
        if not self.applies:
            moments = rows_of(self._table.head(_MOST), lambda row: _modern_cells(row)[:2])
            first = [f"These are the first {_MOST} of {len(self._table):,}."] * len(some)
            return [*findings, Table(modern[:3], moments), *first]
        return [
            *findings,
            Table(modern, rows_of(table, _modern_cells)),
            Table(
                classical + ["flips"] * flips,
                rows_of(table, lambda row: _classical_cells(row)[: 4 + flips]),
            ),
            *some,
            *[caveat] * self.converged,
        ]


@keeps_warnings
def diagnose(
    draws: Any,
    *,
    variables: str | Sequence[str] = (),
    skip: str | Sequence[str] = (),
    burn_in: int = 0,
    thin: int = 1,
    progress: bool | None = None,
) -> Diagnosis:
    """Say whether any sampler's chains have converged, and if not, what to do.

    `draws` are as in `SignTest.check`. `variables` picks some, whole or by an entry such as
    "b[1]", and `skip` leaves some out. `burn_in` drops each chain's first draws, and `thin` keeps
    one in so many of the rest. A variable that is sometimes NaN or infinite is left out with a
    warning, unless `variables` names it. Weights, such as `.log_weight`, are used.
    """
    from postodds.validation.diagnostics import advice, weighted
    from postodds.validation.diagnostics.table import chosen_series, diagnostics_table

    taken, held_in, weights = take_draws(draws).trimmed(burn_in, thin).weighed(listed(variables))
    series, notes = chosen_series(taken, listed(variables), listed(skip))
    (table, z), health = diagnostics_table(series, progress, weights), advice.health_of(taken)
    problems = advice.why_no_chain(taken, weights is not None)
    if applies := not problems:
        problems += advice.problems_of(table, series, health, (burn_in, thin))
        problems += [] if variables else advice.problems_in_summaries(taken)
        notes += advice.notes_of(table, z, health, taken.shape)
    if weights is not None:
        problems += weighted.problems_in_weights(weights, table)
        notes.insert(0, weighted.note_on_weights(weights, held_in))
    return Diagnosis(
        *(not problems, tuple(problems), tuple(notes), *taken.shape, int(burn_in), int(thin)),
        **asdict(health),
        applies=applies,
        weights_ess=None if weights is None else weighted.effective_size(weights),
        _table=table,
        _geweke=z,
        _series=series,
    )


def _fixed(value: float, decimals: int) -> str:
    return "-" if pd.isna(value) else f"{value:z,.{decimals}f}"


def _modern_cells(row: Any) -> list[str]:
    sizes = [_fixed(row.rhat, 3), _fixed(row.ess_bulk, 0), _fixed(row.ess_tail, 0)]
    return [
        number(row.mean),
        number(row.sd, 3),
        number(row.mcse, 2),
        *sizes,
        row.state * (row.state != "ok"),
    ]


def _classical_cells(row: Any) -> list[str]:
    figures = (
        row.autocorrelation,
        row.ess_autocorrelation,
        row.gelman_rubin,
        row.geweke_z,
        row.flips,
    )
    return list(map(_fixed, figures, (2, 0, 3, 2, 0)))
