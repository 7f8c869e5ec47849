"""Every diagnostic of every variable, in one table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri

from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.runtime.progress import progress_bar
from postodds.validation.diagnostics import classical
from postodds.validation.diagnostics.indicators import is_settled
from postodds.validation.diagnostics.mixing import (
    FALSE_ALARM,
    MAX_RHAT,
    MIN_DRAWS,
    MIN_ESS,
    count_flips,
    is_two_valued,
    standard_diagnostics,
)
from postodds.validation.diagnostics.weighted import weighted_moments
from postodds.validation.draws.draws import Draws, finite_draws
from postodds.validation.draws.formats.chains import storable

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


def chosen_series(
    draws: Draws, variables: Sequence[str], skip: Sequence[str]
) -> tuple[dict[str, Floats], list[str]]:
    """Also gives a note on those that are not always finite, which are left out unless named."""
    variables, skip = ([_own_name(draws, str(n)) for n in names] for names in (variables, skip))
    if unknown := [name for name in (*variables, *skip) if not draws.entries(name)]:
        raise InputError(
            f"The draws have no {quoted(unknown)}; they have {quoted(draws.parameters, 12)}."
        )
    skipped = {storable(label) for name in skip for label in draws.entries(name)}
    series = {
        label: values
        for name in variables or draws.parameters
        for label, values in draws.entries(name).items()
        if storable(label) not in skipped
    }
    if not series:
        raise InputError("No variable is left to diagnose.")
    broken = dict.fromkeys(
        k
        for k, values in series.items()
        if values.dtype.kind == "f" and not np.isfinite(values).all()
    )
    if variables or len(broken) == len(series):
        broken = {}
    kept = {
        label: _checked(label, values) for label, values in series.items() if label not in broken
    }
    if not broken:
        return kept, []
    note = f"Left out, as NaN or infinite in some draws: {quoted(broken)}."
    warn(f"{note} That is harmless in a generated quantity, and a fault in a parameter.")
    return kept, [note]


def _own_name(draws: Draws, name: str) -> str:
    """A label alone stands for its entry: of beta, or else of the first vector that has it."""
    vectors = [] if name.isdecimal() else draws.parameters
    entries = (f"{vector}[{name}]" for vector in ("beta", *vectors))
    return name if draws.entries(name) else next(filter(draws.entries, entries), name)


def diagnostics_table(
    series: Mapping[str, Floats], progress: bool | None, weights: Floats | None = None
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
    if weights is not None:
        table[["mean", "sd", "mcse"]] = np.array([weighted_moments(x, weights) for x in arrays])
    # Chains that disagree lower the joint ESS, and must not raise their own limit by it.
    ess = least_ess(table)
    limits = [
        rhat_limit(len(arrays[0]), each, len(arrays))
        for each in np.fmax(ess, table.ess_spectral / 2)
    ]
    states = list(map(state_of, arrays, table.rhat >= limits, ess))
    return table.assign(state=states), np.concatenate(scores)


def least_ess(table: pd.DataFrame) -> "pd.Series[float]":
    return table[["ess_bulk", "ess_tail"]].min(axis=1)


def state_of(values: Floats, has_high_rhat: bool, ess: float) -> str:
    if np.ptp(values) == 0:
        return "constant"
    if _is_rare(values):
        return "settled" if values.shape[1] >= MIN_ESS / len(values) else "low ESS"
    if values.shape[1] >= MIN_DRAWS and (np.ptp(values, axis=1) == 0).any():
        return "stuck"
    if far_start(values):
        return "far start"
    if has_high_rhat:
        return "high R-hat"
    return "ok" if ess >= MIN_ESS else "low ESS"


def _is_rare(values: Floats) -> bool:
    """A settled indicator, or a coefficient that is seldom off its spike, early or late."""
    if is_two_valued(values):
        return is_settled((values > values.min()).astype(float))
    has_sunk = values[:, 0].all() and not values[:, values.shape[1] // 2 :].any()
    return bool((values == 0).mean() > 0.5 and not has_sunk and is_settled(values != 0))


def far_start(values: Floats) -> bool:
    """Whether a chain's first three draws lie a whole range from the later ones, or one 20."""
    late = values[:, values.shape[1] // 2 :]
    if late.shape[1] < 50 or (late == 0).any():
        return False
    distance, span = np.abs(values[:, :3] - (late.min() + late.max()) / 2), np.ptp(late)
    return bool((distance.min(axis=1) > 1.5 * span).any() or (distance[:, 0] > 20 * span).any())


def rhat_limit(chains: int, ess: float, among: int) -> float:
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
        rho, z = classical.autocorrelation(scaled), classical.geweke_z(scaled)
        table[list(_CLASSICAL)] = np.column_stack(
            [
                pd.DataFrame(rho[..., 1]).mean(axis=1),
                classical.ess_from_autocorrelation(rho).sum(axis=1),
                classical.spectral_ess(scaled).sum(axis=1),
                *classical.gelman_rubin(scaled),
                z[np.arange(len(z)), np.nan_to_num(np.abs(z)).argmax(axis=1)],
            ]
        )
    flips = [count_flips(each) if is_two_valued(each) else None for each in x]
    return table.assign(flips=pd.array(flips, "Int64")), z


def _checked(label: str, values: Floats) -> Floats:
    if values.dtype.kind not in "fiub":
        raise InputError(f"The draws of {label!r} are not numbers. Leave them out with --skip.")
    return finite_draws(label, values, " Leave them out with --skip.")
