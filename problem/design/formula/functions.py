"""The functions and constants that a formula can name, with R's meanings.

R's dotted names are spelled with underscores here. A function with a `_state` argument learns
from the fitted rows, and is handed the same dict again for new ones.
"""

import builtins
import difflib
import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.design.formula import bases, factors
from postodds.problem.errors import InputError, quoted

CONSTANTS = {
    **{"TRUE": True, "T": True, "FALSE": False, "F": False, "NULL": None},
    **{"pi": math.pi, "Inf": math.inf, "NA": math.nan},
}

# A column that is handed straight to one of these is read as categories, or may have gaps.
OF_CATEGORIES = frozenset({"C", "factor", "as_factor", "ordered", "relevel", "interaction"})
OF_MISSING = frozenset({"is_na", "isna", "isnan", "isnull", "notna", "fillna", "nan_to_num"})

_FROM_NUMPY = (
    "abs sign sqrt exp exp2 expm1 log2 log10 log1p floor trunc sin cos tan sinh cosh tanh "
    "asin acos atan atan2 asinh acosh atanh cumsum cumprod diff"
)
_SMOOTH = "For a smooth curve write ns(x, 4)."
_INSTEAD = {
    **dict.fromkeys(("s", "te", "lo", "rcs", "pspline"), _SMOOTH),
    "cbind": "There is one response, and predictors are joined with +.",
    "polym": bases.SEVERAL_VARIABLES,
    "offset": "An offset is a term of its own, as in y ~ x + offset(z).",
    "weights": "Row weights are an argument of their own, outside the formula.",
}


def function_name(typed: str) -> str:
    """The name under which the code finds a function."""
    name = typed.replace(".", "_")
    if name in namespace() or name == "offset" or hasattr(builtins, name):
        return name
    nearest = difflib.get_close_matches(name.lower(), namespace(), cutoff=0.7)
    hint = f"Nearest: {quoted(n.replace('_', '.') for n in nearest)}. " if nearest else ""
    hint += "NumPy's are there as np.name, and a product needs its *."
    raise InputError(f"A formula has no function {typed!r}. {_INSTEAD.get(name, hint)}")


def count(values: Any) -> Any:
    """Logical values as 0 and 1, where NumPy would add them with `or`."""
    return values.astype(np.float64) if is_logical(values) else values


def is_logical(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", "") == "b"


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Text is kept as objects, or NumPy would spell a missing value out as the level "nan"."""
    sides = (np.asarray(side, object) if isinstance(side, str) else side for side in (yes, no))
    return np.where(np.asarray(test, bool), *sides)


@cache
def namespace() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS
    from scipy import special

    elementwise = {name: getattr(np, name) for name in _FROM_NUMPY.split()} | {
        **{"ceiling": np.ceil, "ln": np.log, "exp10": special.exp10},
        **{"plogis": special.expit, "qlogis": special.logit},
        **{"pnorm": special.ndtr, "qnorm": special.ndtri},
    }
    summaries = {
        **{"mean": np.nanmean, "median": np.nanmedian, "sum": np.nansum, "length": len},
        "var": lambda x: np.nanvar(x, ddof=1),
        "sd": lambda x: np.nanstd(x, ddof=1),
        "IQR": lambda x: np.ptp(np.nanquantile(x, [0.25, 0.75])),
    }
    return {
        **TRANSFORMS,
        **CONSTANTS,
        **{name: _elementwise(name, function) for name, function in elementwise.items()},
        **{name: _summary(name, function) for name, function in summaries.items()},
        **{"min": _extreme("min", np.nanmin), "max": _extreme("max", np.nanmax)},
        **{"pmin": _parallel(np.minimum), "pmax": _parallel(np.maximum)},
        **{"log": _log, "round": _round, "quantile": _quantile, "offset": _misplaced_offset},
        **{"c": _vector, "seq": _sequence, "ifelse": ifelse, "if_else": ifelse},
        **{"is_na": pd.isna, "xor": np.logical_xor, "rank": lambda x: pd.Series(x).rank()},
        **{"as_numeric": factors.as_numeric, "as_double": factors.as_numeric},
        "as_integer": lambda x: np.trunc(factors.as_numeric(x)),
        "as_logical": lambda x: factors.as_numeric(x) != 0,
        **dict.fromkeys(("factor", "as_factor", "ordered", "as_character"), factors.factor),
        **{"relevel": factors.relevel, "interaction": factors.interaction, "cut": factors.cut},
        **{"poly": bases.poly, "bs": bases.bs, "ns": bases.ns},
    }


def _elementwise(name: str, function: Any) -> Callable[..., Any]:
    """NumPy would take a second argument for the place of the output, and overwrite it."""

    def apply(*arguments: Any) -> Any:
        if len(arguments) != (wanted := getattr(function, "nin", 1)):
            raise TypeError(f"{name} takes {wanted} and got {len(arguments)} arguments")
        return function(*map(count, arguments))

    return apply


def _summary(name: str, function: Any) -> Callable[..., Any]:
    def apply(x: Any, *more: Any, na_rm: bool = True) -> Any:
        if more:
            raise TypeError(f"{name} summarises one column; for arithmetic by row write I(a + b)")
        return function(count(x))

    return apply


def _extreme(name: str, function: Any) -> Callable[..., Any]:
    def apply(*values: Any, na_rm: bool = True) -> Any:
        if len(values) > 1 and any(map(np.ndim, values)):
            raise TypeError(
                f"{name} gives one number for all rows; for one in each row write p{name}"
            )
        return function(values)

    return apply


def _parallel(function: Any) -> Callable[..., Any]:
    return lambda *values: reduce(function, map(count, values))


def _log(x: Any, base: Any = math.e) -> Any:
    exact = {2: np.log2, 10: np.log10}.get(base) if np.ndim(base) == 0 else None
    return np.log(count(x)) / np.log(base) if exact is None else exact(count(x))


def _round(x: Any, digits: int = 0) -> Any:
    return np.round(count(x), int(digits))


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True) -> Any:
    return np.nanquantile(count(x), probs)


def _vector(*values: Any) -> Any:
    joined = np.concatenate([np.atleast_1d(value) for value in values])
    return joined.astype(np.float64) if joined.dtype.kind == "i" else joined


def _sequence(start: float, to: float, by: Any = None, length_out: Any = None) -> Any:
    if length_out is not None:
        return np.linspace(start, to, int(length_out))
    step = math.copysign(1, to - start) if by is None else by
    return start + step * np.arange(math.floor((to - start) / step + 1e-10) + 1.0)


def _misplaced_offset(_: Any) -> None:
    raise TypeError(_INSTEAD["offset"])
