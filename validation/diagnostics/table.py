"""The table behind `diagnose`: every diagnostic of every variable, and each variable's state.

A *series* is the draws of one scalar, of shape (chain, draw), under a label such as "sigma" or
"beta[age]". The table has a row for each. Its last column sums the row up as one of `STATES`, from
which `advice.py` says what to do. ESS is the effective sample size, and MCSE the Monte Carlo
standard error of the mean.
"""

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

# The states that are reasons not to trust the draws, and then all the states, worst first.
# `state_of` defines them.
TROUBLES = ("stuck", "far start", "high R-hat", "low ESS")
STATES = (*TROUBLES, "ok", "settled", "constant")

# Among more variables than this, some R-hat passes 1.01 by chance alone.
_FEW_VARIABLES = 20
# Variables are diagnosed together, in batches that hold about this many numbers.
_NUMBERS_IN_A_BATCH = 500_000
_CLASSICAL_COLUMNS = (
    "autocorrelation",
    "ess_autocorrelation",
    "ess_spectral",
    "gelman_rubin",
    "gelman_rubin_corrected",
    "geweke_z",
)


def chosen_series(
    draws: Draws, variables: Sequence[str], skip: Sequence[str]
) -> tuple[dict[str, Floats], list[str]]:
    """Return the series to diagnose, by label, and a note on any that were left out.

    They are the entries of `variables`, or else of all the parameters, less those in `skip`. A
    series that is not always finite is left out with a warning. It is an error instead if the user
    named it, or if no other is left.
    """
    variables = [_full_name(draws, str(name)) for name in variables]
    skip = [_full_name(draws, str(name)) for name in skip]
    unknown = [name for name in (*variables, *skip) if not draws.entries(name)]
    if unknown:
        raise InputError(
            f"The draws have no {quoted(unknown)}; they have {quoted(draws.parameters, 12)}."
        )

    skipped: set[str] = set()
    for name in skip:
        skipped.update(storable(label) for label in draws.entries(name))
    series = {}
    for name in variables or draws.parameters:
        for label, values in draws.entries(name).items():
            if storable(label) not in skipped:
                series[label] = values
    if not series:
        raise InputError("No variable is left to diagnose.")

    not_finite = [label for label, values in series.items() if _has_nan_or_infinity(values)]
    left_out = [] if variables or len(not_finite) == len(series) else not_finite
    for label in left_out:
        del series[label]
    series = {label: _checked(label, values) for label, values in series.items()}
    if not left_out:
        return series, []
    note = f"Left out, as NaN or infinite in some draws: {quoted(left_out)}."
    warn(f"{note} That is harmless in a generated quantity, and a fault in a parameter.")
    return series, [note]


def _full_name(draws: Draws, name: str) -> str:
    """Return the name by which the draws know what the user asked for.

    A label alone, such as "age", stands for its entry of beta, or else of the first vector that has
    it. A bare number stands only for an entry of beta.
    """
    if draws.entries(name):
        return name
    vectors = ["beta"] if name.isdecimal() else ["beta", *draws.parameters]
    for vector in vectors:
        if draws.entries(f"{vector}[{name}]"):
            return f"{vector}[{name}]"
    return name


def _has_nan_or_infinity(values: Floats) -> bool:
    return values.dtype.kind == "f" and not np.isfinite(values).all()


def _checked(label: str, values: Floats) -> Floats:
    """Return the draws as floats, or raise an error if they are not all finite numbers."""
    if values.dtype.kind not in "fiub":
        raise InputError(f"The draws of {label!r} are not numbers. Leave them out with --skip.")
    return finite_draws(label, values, " Leave them out with --skip.")


def diagnostics_table(
    series: Mapping[str, Floats], progress: bool | None, weights: Floats | None = None
) -> tuple[pd.DataFrame, Floats]:
    """Return the table, and Geweke's z by (variable, chain).

    The table has only each variable's z that is farthest from 0. Only the mean, the sd and the
    MCSE use any `weights`.
    """
    arrays = list(series.values())
    batch_size = max(1, _NUMBERS_IN_A_BATCH // arrays[0].size)
    tables = []
    geweke_scores = []
    with progress_bar("Diagnosing", len(arrays), progress) as advance:
        for start in range(0, len(arrays), batch_size):
            rows, z = _diagnose_batch(np.array(arrays[start : start + batch_size]))
            tables.append(rows)
            geweke_scores.append(z)
            advance(len(rows))
    table = pd.concat(tables).set_axis(pd.Index(list(series), name="name"))
    if weights is not None:
        moments = [weighted_moments(values, weights) for values in arrays]
        table[["mean", "sd", "mcse"]] = np.array(moments)

    # A lower ESS gives a laxer limit on R-hat. But chains that disagree lower the bulk and tail
    # ESS, and would so excuse themselves. The spectral ESS is summed over single chains, so their
    # disagreement leaves it alone, and half of it serves as a floor.
    ess = least_ess(table)
    ess_for_limit = np.fmax(ess, table.ess_spectral / 2)
    n_chains = len(arrays[0])
    limits = [rhat_limit(n_chains, size, len(arrays)) for size in ess_for_limit]
    states = list(map(state_of, arrays, table.rhat >= limits, ess))
    return table.assign(state=states), np.concatenate(geweke_scores)


def _diagnose_batch(batch: Floats) -> tuple[pd.DataFrame, Floats]:
    """Return the table's rows for draws of shape (variable, chain, draw), and Geweke's z."""
    n_variables, n_chains, n_draws = batch.shape
    # The draws are scaled first, so that no unit makes a square overflow.
    unit = np.abs(batch).max(axis=(1, 2), keepdims=True)
    unit[unit == 0] = 1
    scaled = (batch - batch[:, :1, :1]) / unit
    ddof = 1 if n_chains * n_draws > 1 else 0
    sd = scaled.std(axis=(1, 2), ddof=ddof) * unit.ravel()

    table = pd.DataFrame({"mean": batch.mean(axis=(1, 2)), "sd": sd})
    standard = [standard_diagnostics(values) for values in batch]
    table[["rhat", "ess_bulk", "ess_tail", "mcse"]] = np.array(standard)

    z = np.full((n_variables, n_chains), np.nan)
    table[list(_CLASSICAL_COLUMNS)] = np.nan
    if n_draws >= 2 * MIN_DRAWS:
        rho = classical.autocorrelation(scaled)
        z = classical.geweke_z(scaled)
        farthest_chain = np.nan_to_num(np.abs(z)).argmax(axis=1)
        plain_factor, corrected_factor = classical.gelman_rubin(scaled)
        # pandas skips the NaN of a constant chain, and gives no warning if all are NaN.
        table["autocorrelation"] = pd.DataFrame(rho[..., 1]).mean(axis=1)
        table["ess_autocorrelation"] = classical.ess_from_autocorrelation(rho).sum(axis=1)
        table["ess_spectral"] = classical.spectral_ess(scaled).sum(axis=1)
        table["gelman_rubin"] = plain_factor
        table["gelman_rubin_corrected"] = corrected_factor
        table["geweke_z"] = z[np.arange(n_variables), farthest_chain]

    flips = [count_flips(values) if is_two_valued(values) else None for values in batch]
    return table.assign(flips=pd.array(flips, "Int64")), z


def least_ess(table: pd.DataFrame) -> "pd.Series[float]":
    """Return the smaller of each row's bulk and tail ESS."""
    return table[["ess_bulk", "ess_tail"]].min(axis=1)


def rhat_limit(n_chains: int, ess: float, n_variables: int) -> float:
    """Return the R-hat from which a variable counts as not converged.

    That is `MAX_RHAT`, unless the variables are so many that some would exceed it by chance. Where
    the ESS suffices, the split R-hat of h half-chains is distributed about as

        1 + h / (2 ESS) * chi-squared(h - 1) / (h - 1).

    The limit is then the value that this exceeds with probability FALSE_ALARM / (2 n_variables).
    """
    if n_variables <= _FEW_VARIABLES or not ess >= MIN_ESS:  # The ESS may be NaN.
        return MAX_RHAT
    n_halves = 2 * max(n_chains, 2)
    mean_chi_square = chdtri(n_halves - 1, FALSE_ALARM / (2 * n_variables)) / (n_halves - 1)
    return max(MAX_RHAT, float(1 + n_halves / (2 * ess) * mean_chi_square))


def state_of(values: Floats, has_high_rhat: bool, ess: float) -> str:
    """Return the one of `STATES` that describes a series.

    - "constant": it never changes.
    - "settled": it is nearly always at one value, in every chain, as is the indicator of a term
      that is clearly in the model or clearly out.
    - "stuck": some chain never moves, though the series is not constant.
    - "far start": some chain starts far from where the run ends up; see `far_start`.
    - "high R-hat", "low ESS" or "ok": by `has_high_rhat`, and then by `ess`.
    """
    n_chains, n_draws = values.shape
    if np.ptp(values) == 0:
        return "constant"
    if _seldom_changes(values):
        # It has no ESS worth the name, so the draws themselves must be that many.
        return "settled" if n_draws >= MIN_ESS / n_chains else "low ESS"
    if n_draws >= MIN_DRAWS and (np.ptp(values, axis=1) == 0).any():
        return "stuck"
    if far_start(values):
        return "far start"
    if has_high_rhat:
        return "high R-hat"
    return "ok" if ess >= MIN_ESS else "low ESS"


def _seldom_changes(values: Floats) -> bool:
    """Return whether this is a settled indicator, or a coefficient that is seldom other than 0.

    A variable that starts away from 0 in every chain, and then sinks to 0 for good, is neither.
    """
    if is_two_valued(values):
        return is_settled((values > values.min()).astype(float))
    second_half = values[:, values.shape[1] // 2 :]
    has_sunk = values[:, 0].all() and not second_half.any()
    return bool((values == 0).mean() > 0.5 and not has_sunk and is_settled(values != 0))


def far_start(values: Floats) -> bool:
    """Return whether some chain starts far from the draws in the second half of the run.

    Let R be the range of those later draws. A chain starts far off if its first three draws all lie
    more than R outside that range, or its first lies more than 20 R from the range's middle. Short
    chains are not judged, nor is a variable that is exactly 0 in some later draw.
    """
    late = values[:, values.shape[1] // 2 :]
    if late.shape[1] < 50 or (late == 0).any():
        return False
    middle = (late.min() + late.max()) / 2
    span = np.ptp(late)
    distance = np.abs(values[:, :3] - middle)
    three_are_far = distance.min(axis=1) > 1.5 * span
    first_is_very_far = distance[:, 0] > 20 * span
    return bool(three_are_far.any() or first_is_very_far.any())
