"""Telling the draws' weights from their parameters, by name and by what the values look like."""

import re
from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy.special import logsumexp

from postodds.problem.arrays import Floats, as_floats
from postodds.problem.errors import InputError, quoted, warn

_SPELLING = re.compile(
    r"(?P<kind>(importance|imp|is|psis|smc|particle|sample|posterior|(un)?normali[sz]ed)*)"
    r"(?P<log>log|ln|l(?=w$))?"
    r"(?P<kind2>(importance|imp|sample|particle|posterior)*)"
    r"(?P<noun>weights?|wts?|w)"
)
# What nested samplers and Cobaya write beside their weights.
LIKELIHOODS = ("logl", "loglike", "loglikelihood")
_COMPANIONS = {"logl", "loglike", "loglbirth", "logvol", "nlive", "minuslogpost"}
_ROUNDING = 1e-3


class Role(Enum):
    """How sure it is that a variable holds weights. Only RESERVED can't be a parameter."""

    RESERVED = auto()
    NAMED = auto()
    INFERRED = auto()
    DOUBTFUL = auto()


def plain(name: str) -> str:
    """Brackets stay, so that the term `log(weight)` is no weight. R's `X.` prefix goes."""
    return re.sub(r"[._\s-]", "", re.sub(r"^X(?=[._])", "", name).lower())


def may_be_weights(name: str) -> bool:
    return bool(_SPELLING.fullmatch(plain(name)))


def role_by_name(name: str, is_statistic: bool = False) -> Role | None:
    """None where the name alone doesn't settle it, as with `weight`."""
    if not (found := _SPELLING.fullmatch(plain(name))):
        return None
    if name.startswith(".") or name.endswith("__"):
        return Role.RESERVED
    is_explicit = found["noun"] != "w" and (found["log"] or found["kind"] or found["kind2"])
    return Role.NAMED if is_explicit else Role.RESERVED if is_statistic else None


def roles_of(variables: Mapping[str, Any], statistics: Iterable[str] = ()) -> dict[str, Role]:
    """`variables` have chains and draws first. One with several entries is a parameter."""
    has_companion, apart = bool(_COMPANIONS & set(map(plain, variables))), set(statistics)
    roles: dict[str, Role] = {}
    for name in filter(may_be_weights, variables):
        values = np.asarray(variables[name])
        if np.prod(values.shape[2:]) == 1 and values.dtype.kind in "fiubO":
            role = role_by_name(name, name in apart) or _role_by_values(name, values, has_companion)
            roles |= {name: role} if role else {}
    return roles


def chosen_weights(
    variables: Mapping[str, Any], roles: Mapping[str, Role]
) -> tuple[list[str], Floats | None]:
    """The variables that hold weights, and those weights with a sum of 1; None if all are equal."""
    names = [name for name, role in roles.items() if role is not Role.DOUBTFUL]
    if not names:
        if roles:
            warn(
                f"{quoted(roles)} was taken for a parameter, so every draw counts alike. If it "
                "holds the draws' weights, name it '.weight', or '.log_weight' for their logs."
            )
        return [], None
    if all(roles[name] is Role.INFERRED for name in names):
        warn(
            f"{quoted(names)} looks like the draws' weights, and was taken for them. If it is a "
            "parameter, give it another name."
        )
    weights, *others = (_normalised(name, variables[name]) for name in names)
    if any(np.abs(other - weights).sum() > _ROUNDING for other in others):
        raise InputError(f"The draws have different weights in {quoted(names)}. Keep one of them.")
    return names, None if np.ptp(weights) <= 1e-9 * weights.max() else weights


def _role_by_values(name: str, values: Any, has_companion: bool) -> Role | None:
    """A parameter's draws seldom sum to 1. `w` and `wt` are too common to deserve a warning."""
    logs = _logs(name, values)
    if not (logs < np.inf).all():
        return None
    totals = logsumexp(logs, axis=1)
    if has_companion or min(abs(logsumexp(totals)), np.abs(totals).max()) < _ROUNDING:
        return Role.INFERRED
    return None if plain(name) in ("w", "wt") else Role.DOUBTFUL


def _logs(name: str, values: Any) -> Floats:
    array = as_floats(f"The weights in {name!r}", values)
    array, found = array.reshape(array.shape[:2]), _SPELLING.fullmatch(plain(name))
    with np.errstate(divide="ignore", invalid="ignore"):
        return array if found and found["log"] else np.log(array)


def _normalised(name: str, values: Any) -> Floats:
    logs = _logs(name, values)
    if len(bad := np.argwhere(~(logs < np.inf))):
        chain, draw = bad[0]
        raise InputError(
            f"{name!r} holds {np.asarray(values)[chain, draw].item()} at chain {chain}, draw "
            f"{draw}, which gives no weight. Correct it; or rename it, if it is a parameter."
        )
    if logs.max() == -np.inf:
        raise InputError(f"Every draw has a weight of 0 in {name!r}.")
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
