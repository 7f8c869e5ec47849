"""What the diagnostics mean, and what to do about it, in plain words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from postodds.problem.arrays import Floats
from postodds.problem.errors import counted, quoted
from postodds.validation.diagnostics.classical import autocorrelation
from postodds.validation.diagnostics.indicators import least_agreed
from postodds.validation.diagnostics.mixing import (
    FALSE_ALARM,
    MAX_RHAT,
    MIN_DRAWS,
    MIN_ESS,
    rounded_up,
    standard_diagnostics,
)
from postodds.validation.diagnostics.table import (
    TROUBLES,
    far_start,
    least_ess,
    rhat_limit,
    state_of,
)
from postodds.validation.draws.draws import APPROXIMATIONS, Draws
from postodds.validation.draws.formats.weights import LIKELIHOODS, plain

_USUAL_MAX_DEPTH = 10
_LEAST_BFMI = 0.3
# Far from converged, and not merely short.
_HIGH_RHAT = 1.1


@dataclass(frozen=True)
class SamplerHealth:
    """Each is None where the sampler doesn't record it. `bfmi` is the lowest chain's."""

    divergences: int | None
    max_tree_depth_hits: int | None
    bfmi: float | None


def health_of(draws: Draws) -> SamplerHealth:
    def statistic(*names: str) -> Floats | None:
        known = [name for name in names if name in draws.statistics]
        return np.asarray(draws.variables[known[0]], float) if known else None

    hits = statistic("reached_max_treedepth", "maxdepth_reached")
    depth, energy = statistic("tree_depth", "depth"), statistic("energy")
    if hits is None and depth is not None and depth.max() <= _USUAL_MAX_DEPTH:
        hits = (depth == _USUAL_MAX_DEPTH) * 1.0
    bfmi = None
    if energy is not None and energy.shape[1] >= MIN_DRAWS and (energy.var(axis=1) > 0).all():
        bfmi = float(
            (np.mean(np.diff(energy, axis=1) ** 2, axis=1) / energy.var(axis=1, ddof=1)).min()
        )
    return SamplerHealth(
        divergences=draws.divergences if "diverging" in draws.variables else None,
        max_tree_depth_hits=None if hits is None else _count_draws(hits),
        bfmi=bfmi,
    )


def _count_draws(flags: Floats) -> int:
    """Return the number of draws with a flag, in any of the sweep's NUTS steps."""
    return int(np.count_nonzero(flags.reshape(*flags.shape[:2], -1).any(axis=2)))


def why_no_chain(draws: Draws, is_weighted: bool) -> list[str]:
    """For draws that no Markov chain made. A nested sampler's come in order of likelihood."""
    if method := draws.approximation:
        return [
            f"The draws come from {APPROXIMATIONS[method]}. They would look well mixed however far "
            "it is from the posterior. Check them against an exact answer, or run MCMC."
        ]
    likelihoods = (v.to_numpy() for k, v in draws.variables.items() if plain(k) in LIKELIHOODS)
    if is_weighted and any((v[:, 1:] >= v[:, :-1]).all() for v in likelihoods):
        return [
            "The draws rise in likelihood, as a nested sampler's do, so they are not a Markov "
            "chain. Compare several independent runs."
        ]
    return []


def problems_of(
    table: pd.DataFrame, series: Mapping[str, Floats], health: SamplerHealth, trim: tuple[int, int]
) -> list[str]:
    """Each is a reason not to trust the draws. `trim` is the burn-in and thinning already made."""
    draws = next(iter(series.values())).shape[1]
    if draws < MIN_DRAWS:
        return [
            f"A chain of {counted(draws, 'draw')} is too short to judge. Run hundreds at least."
        ]
    if table.state.isin(["constant", "settled"]).all() and not table.ess_bulk.max() >= MIN_ESS:
        return ["No variable changes often enough to judge. Check that the sampler accepts moves."]
    found = []
    if health.divergences:
        found.append(
            f"The sampler had {counted(health.divergences, 'divergence')}, so it may have missed "
            "part of the posterior. Raise its target acceptance rate, or reparametrise."
        )
    if period := _period(table, series):
        found.append(
            f"The draws resemble those {period} steps before, and not their neighbours, as when "
            "several chains are interleaved. Give each chain separately."
        )
    troubled = table[table.state.isin(TROUBLES)].sort_values("rhat", ascending=False)
    if burn_in := _burn_in([series[name] for name in troubled.index[:10]], len(table)):
        return [
            *found,
            f"The chains start away from where they settle, in {quoted(troubled.index, 4)}. Drop "
            f"their first draws: a burn-in of {trim[0] + burn_in * trim[1]:,} is enough.",
        ]
    for state, advise in zip(TROUBLES, (_stuck, _far_start, _apart, _slow), strict=True):
        if len(rows := troubled[troubled.state == state]):
            found.append(advise(rows, draws * trim[1]))
    return found


def problems_in_summaries(draws: Draws) -> list[str]:
    worst = least_agreed(draws)
    if worst is None or worst.rhat < MAX_RHAT:
        return []
    fact = f"The chains disagree on whether {worst.name!r} is in"
    return [f"{fact}: R-hat is {worst.rhat:.3f}, and must be below {MAX_RHAT}. Run longer."]


def notes_of(
    table: pd.DataFrame, z: Floats, health: SamplerHealth, shape: tuple[int, int]
) -> list[str]:
    """What deserves a look, but doesn't by itself make the draws wrong."""
    notes, total = [], shape[0] * shape[1]
    if health.max_tree_depth_hits:
        notes.append(
            f"{health.max_tree_depth_hits:,} of {total:,} draws hit the maximum tree depth, so "
            "NUTS stopped early and moved slowly. Scale and decorrelate the parameters, and give "
            "each a proper prior; or raise the maximum."
        )
    if health.bfmi is not None and health.bfmi < _LEAST_BFMI:
        notes.append(
            f"A chain's E-BFMI is {health.bfmi:.2f}, below {_LEAST_BFMI}: it explores the tails "
            "poorly. Reparametrise."
        )
    if len(constant := table.index[table.state == "constant"]):
        notes.append(
            f"These never change, so they were not judged: {quoted(constant, 4)}. Draws alone "
            "can't tell a fixed or certain value from a stuck one; a check against the exact "
            "answer can."
        )
    if len(lucky := table.index[(table.state == "ok") & (table.rhat >= MAX_RHAT)]):
        notes.append(
            f"R-hat exceeds {MAX_RHAT} for {len(lucky):,} of the variables, but by no more than "
            f"chance gives among {len(table):,}."
        )
    if shape[0] == 1:
        notes.append(
            "One chain can't show a mode that it never found. Run four, from distant starts."
        )
    return notes + ([] if table.state.isin(TROUBLES).any() else _geweke(table, z, shape[0]))


def _burn_in(troubled: list[Floats], among: int) -> int:
    """The least of a few that cures the worst variables. Chance cures a marginal case too."""
    if not any(far_start(x) or standard_diagnostics(x)[0] > 1.02 for x in troubled):
        return 0
    for share in (0.02, 0.05, 0.1, 0.25, 0.5):
        count = rounded_up(share * troubled[0].shape[1])
        if all(_is_sound(values[:, count:], among) for values in troubled):
            return count
    return 0


def _is_sound(values: Floats, among: int) -> bool:
    rhat, bulk, tail, _ = standard_diagnostics(values)
    ess = np.fmin(bulk, tail)
    return state_of(values, rhat >= rhat_limit(len(values), ess, among), ess) not in TROUBLES


def _period(table: pd.DataFrame, series: Mapping[str, Floats]) -> int:
    """Chains written a step at a time into one look like a single chain that mixes perfectly."""
    for name in table.index[(table.state == "ok") & table.flips.isna()][:20]:
        if len(series[name]) == 1 and series[name].all():
            rho = autocorrelation(series[name][0])[:500]
            if rho[3:].max() > np.abs(rho[1:3]).max() + 0.3:
                return int(3 + rho[3:].argmax())
    return 0


def _stuck(rows: pd.DataFrame, draws: int) -> str:
    return (
        f"A chain never moves in {quoted(rows.index, 4)}, while the others differ. Look at its "
        "step size and start; for an indicator, integrate out what holds it in place."
    )


def _far_start(rows: pd.DataFrame, draws: int) -> str:
    return (
        f"A chain starts far from where it settles, in {quoted(rows.index, 4)}. Give it a longer "
        "warm-up, and run longer."
    )


def _apart(rows: pd.DataFrame, draws: int) -> str:
    worst = rows.iloc[0]
    fact = (
        f"The chains disagree on {quoted(rows.index, 4)}: R-hat is up to {worst.rhat:.3f}, and "
        f"must be below {MAX_RHAT}."
    )
    if worst.rhat < _HIGH_RHAT and least_ess(rows).min() < MIN_ESS:
        return _slow(rows, draws)
    if worst.rhat < _HIGH_RHAT or pd.notna(worst.flips):
        return f"{fact} {_run_longer(rows, draws)}"
    if worst.ess_spectral >= MIN_ESS:
        return (
            f"{fact} Each mixes well, but around its own mean or with its own spread, so more "
            "draws are unlikely to help. Look for several modes, or labels that can swap."
        )
    return (
        f"{fact} They wander slowly. Check that the data or a proper prior pin {worst.name!r} "
        "down; if they do, reparametrise, or run far longer."
    )


def _slow(rows: pd.DataFrame, draws: int) -> str:
    ess = least_ess(rows).sort_values()
    return (
        f"There are too few effective draws of {quoted(ess.index, 4)}: as few as "
        f"{int(ess.iloc[0])}, and {MIN_ESS} are needed. {_run_longer(rows, draws)}"
    )


def _run_longer(rows: pd.DataFrame, draws: int) -> str:
    growth = max(1, MIN_ESS / least_ess(rows).min(), (rows.rhat.max() - 1) / (MAX_RHAT - 1))
    advice = f"Run about {rounded_up(1.5 * growth * draws):,} draws a chain; thinning won't help."
    if rows.flips.isna().all():
        return advice
    return (
        f"{advice} The indicator {rows.flips.idxmin()!r} flips only "
        f"{counted(int(rows.flips.min()), 'time')}: integrate out what holds it in place."
    )


def _geweke(table: pd.DataFrame, z: Floats, chains: int) -> list[str]:
    """A first tenth has few effective draws, so z has a t's tails rather than a normal's."""
    judged = np.isfinite(z) & (table.state == "ok").to_numpy()[:, None]
    if not (beyond := np.count_nonzero(np.abs(z[judged]) > 2)):
        return []
    dof = np.maximum(table.ess_spectral.to_numpy() / chains / 30, 2)
    limit = -stdtrit(dof, FALSE_ALARM / 2 / judged.sum())
    drifting = table.index[(judged & (np.abs(z) > limit[:, None])).any(axis=1)]
    count = (
        f"Geweke's |z| is above 2 in {beyond:,} of {judged.sum():,} chains and variables, where "
        f"chance gives about {math.ceil(2 * ndtr(-2) * judged.sum()):,}."
    )
    if len(drifting):
        return [f"{count} It is beyond chance for {quoted(drifting, 4)}: try a longer burn-in."]
    return [f"{count} None is larger than chance explains."]
