"""Polynomials and splines, with R's arguments and R's columns."""

from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.errors import warn

SEVERAL_VARIABLES = "For two variables write the terms out: x * z + I(x^2) + I(z^2)."


def poly(x: Any, *arguments: Any, _state: dict[str, Any], **options: Any) -> Any:
    if any(map(np.ndim, arguments)):
        raise TypeError(f"poly takes one variable. {SEVERAL_VARIABLES}")
    return _poly(x, *arguments, _state=_state, **options)


def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: dict[str, Any]) -> Any:
    from formulaic import transforms

    if not raw and not _state and len(np.unique(x)) <= degree:
        raise ValueError(f"the degree must be less than the {len(np.unique(x))} different values")
    return transforms.poly(np.asarray(x, np.float64), degree, raw, _state=_state)


def bs(x: Any, *arguments: Any, _state: dict[str, Any], **options: Any) -> Any:
    """formulaic's B-splines, which go on beyond the fitted range as R's do."""
    from formulaic.transforms import basis_spline

    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = sorted(options.pop("Boundary_knots"))
    if options.get("knots") is not None:
        options["knots"] = np.sort(np.atleast_1d(options["knots"])).tolist()
    if _state and "extrapolation" not in options and len(arguments) < 7:
        options["extrapolation"] = "extend"
        if np.min(x) < _state["lower_bound"] or np.max(x) > _state["upper_bound"]:
            warn("Some new rows lie beyond the range of bs(...), where it can swing widely.")
    return basis_spline(x, *arguments, _state=_state, **options)


def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: dict[str, Any],
) -> dict[int, Floats]:
    """Cubic B-splines, combined to have no curvature at the boundary, and straight beyond it."""
    from scipy.interpolate import BSpline

    values = np.asarray(x, np.float64)
    if not _state:
        low, high = (
            (values.min(), values.max()) if Boundary_knots is None else sorted(Boundary_knots)
        )
        if knots is None:
            shares = np.linspace(0, 1, (df or 1 + intercept) + 1 - intercept)[1:-1]
            knots = np.quantile(values[(low <= values) & (values <= high)], shares)
        elif df is not None:
            raise ValueError("give df or knots, not both")
        inner = np.sort(np.atleast_1d(knots))
        if ((inner <= low) | (inner >= high)).any():
            raise ValueError("a knot is not inside the boundary; lower df, or give other knots")
        _state["knots"] = np.concatenate([[low] * 4, inner, [high] * 4])
    every = _state["knots"]
    splines = BSpline(every, np.eye(len(every) - 4)[:, int(not intercept) :], 3)
    nearest = values.clip(every[0], every[-1])
    basis = splines(nearest) + (values - nearest)[:, None] * splines(nearest, 1)
    straight = np.linalg.qr(splines(every[[0, -1]], 2).T, mode="complete")[0][:, 2:]
    return dict(enumerate((basis @ straight).T, start=1))
