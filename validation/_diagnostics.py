"""Every diagnostic of every variable, in one table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri

from postodds.problem._arrays import Floats
from postodds.problem._errors import InputError, quoted
from postodds.problem._progress import progress_bar
from postodds.validation import _classical
from postodds.validation._convergence import is_settled
from postodds.validation._draws import Draws
from postodds.validation._formats._chains import storable
from postodds.validation._mixing import (
    MAX_RHAT,
    MIN_DRAWS,
    MIN_ESS,
    count_flips,
    is_indicator,
    standard_diagnostics,
)
from postodds.validation._verdict import FALSE_ALARM

# Among more variables than this, some R-hat passes 1.01 by chance alone.
_FEW_VARIABLES = 20
_CELLS_AT_ONCE = 500_000
_CLASSICAL = (
    "autocorrelation",
    "ess_autocorrelation",
    "ess_spectral",
    "gelman_rubin",
    "gelman_rubin_corrected",
    "geweke_z",
)
# From the worst. The last three are no fault.
STATES = ("stuck", "far start", "high R-hat", "low ESS", "ok", "settled", "constant")
TROUBLES = STATES[:4]


def chosen_series(draws: Draws, variables: Sequence[str], skip: Sequence[str]) -> dict[str, Floats]:
    if unknown := [name for name in (*variables, *skip) if not draws.entries(name)]:
        raise InputError(
            f"The draws have no {quoted(unknown)}; they have {quoted(draws.parameters, 12)}."
        )
    skipped = {storable(label) for name in skip for label in draws.entries(name)}
    series = {}
    for name in variables or draws.parameters:
        for label, values in draws.entries(name).items():
            if storable(label) not in skipped:
                series[label] = _checked(label, values)
    if not series:
        raise InputError("No variable is left to diagnose.")
    return series


def diagnostics_table(
    series: Mapping[str, Floats], progress: bool | None
) -> tuple[pd.DataFrame, Floats]:
    """Also gives Geweke's z by variable and chain, of which the table has the farthest from 0."""
    arrays, blocks, scores = list(series.values()), [], []
    size = max(1, _CELLS_AT_ONCE // arrays[0].size)
    with progress_bar("Diagnosing", len(arrays), progress) as advance:
        for start in range(0, len(arrays), size):
            block, z = _block(np.array(arrays[start : start + size]))
            blocks.append(block)
            scores.append(z)
            advance(len(block))
    table = pd.concat(blocks).set_axis(pd.Index(list(series), name="name"))
    rows = zip(arrays, table.rhat, least_ess(table), strict=True)
    return table.assign(state=[state_of(*row, len(arrays)) for row in rows]), np.concatenate(scores)


def least_ess(table: pd.DataFrame) -> "pd.Series[float]":
    return table[["ess_bulk", "ess_tail"]].min(axis=1)


def state_of(values: Floats, rhat: float, ess: float, among: int) -> str:
    if np.ptp(values) == 0:
        return "constant"
    # Indicators, and coefficients that are nearly always on their spike.
    if (is_indicator(values) or (values == 0).mean() > 0.5) and is_settled(values != 0):
        return "settled" if values.shape[1] >= MIN_ESS / len(values) else "low ESS"
    if values.shape[1] >= MIN_DRAWS and (np.ptp(values, axis=1) == 0).any():
        return "stuck"
    if far_start(values):
        return "far start"
    if rhat >= _rhat_limit(len(values), ess, among):
        return "high R-hat"
    return "ok" if ess >= MIN_ESS else "low ESS"


def far_start(values: Floats) -> int:
    """How many draws a chain spends, if three or more, a whole range away from the later ones."""
    late = values[:, values.shape[1] // 2 :]
    if late.shape[1] < 50 or (late == 0).any():
        return 0
    far = np.abs(values - (late.min() + late.max()) / 2) > 1.5 * np.ptp(late)
    longest = int(np.logical_and.accumulate(far, axis=1).sum(axis=1).max())
    return longest if longest >= 3 else 0


def _rhat_limit(chains: int, ess: float, among: int) -> float:
    """Where the ESS suffices, split R-hat is near 1 + halves / (2 ESS) times a mean chi-square."""
    if among <= _FEW_VARIABLES or not ess >= MIN_ESS:
        return MAX_RHAT
    halves = 2 * max(chains, 2)
    by_chance = chdtri(halves - 1, FALSE_ALARM / (2 * among)) / (halves - 1)
    return max(MAX_RHAT, float(1 + halves / (2 * ess) * by_chance))


def _block(x: Floats) -> tuple[pd.DataFrame, Floats]:
    """Scaled first, so that no unit makes a square overflow."""
    unit = np.abs(x).max(axis=(1, 2), keepdims=True)
    unit[unit == 0] = 1
    scaled = (x - x[:, :1, :1]) / unit
    sd = scaled.std(axis=(1, 2), ddof=int(x[0].size > 1)) * unit.ravel()
    modern = np.array([standard_diagnostics(each) for each in x]).T
    table = pd.DataFrame({"mean": x.mean(axis=(1, 2)), "sd": sd})
    table[["rhat", "ess_bulk", "ess_tail", "mcse"]] = modern.T
    z = np.full(x.shape[:2], np.nan)
    table[list(_CLASSICAL)] = np.nan
    if x.shape[2] >= 2 * MIN_DRAWS:
        rho, z = _classical.autocorrelation(scaled), _classical.geweke_z(scaled)
        table[list(_CLASSICAL)] = np.column_stack(
            [
                pd.DataFrame(rho[..., 1]).mean(axis=1),
                _classical.ess_from_autocorrelation(rho).sum(axis=1),
                _classical.spectral_ess(scaled).sum(axis=1),
                *_classical.gelman_rubin(scaled),
                z[np.arange(len(z)), np.nan_to_num(np.abs(z)).argmax(axis=1)],
            ]
        )
    flips = [count_flips(each) if is_indicator(each) else None for each in x]
    return table.assign(flips=pd.array(flips, "Int64")), z


def _checked(label: str, values: Floats) -> Floats:
    if values.dtype.kind not in "fiub":
        raise InputError(f"The draws of {label!r} are no numbers. Leave them out with --skip.")
    if not np.isfinite(values).all():
        chain, draw = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"The draws of {label!r} hold {values[chain, draw]} at chain {chain}, draw {draw}. "
            "Leave them out with --skip."
        )
    return values.astype(np.float64, copy=False)
