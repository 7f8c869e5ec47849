"""A formula's polynomials and splines, `poly`, `bs` and `ns`, with R's arguments and R's columns.

Each gets a dict `_state`. It is empty for the fitted rows, and the function keeps there what it
learns from them, such as the knots. New rows get the same dict, and so the same basis. `poly` and
`bs` are computed by formulaic, a library that builds design matrices.
"""

from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.errors import warn

SEVERAL_VARIABLES = "For two variables write the terms out: x * z + I(x^2) + I(z^2)."

# A spline's order is its degree plus one.
_SPLINE_ORDER = 4


def poly(x: Any, *arguments: Any, _state: dict[str, Any], **options: Any) -> Any:
    """Return orthogonal polynomials of one variable, or its powers with `raw=TRUE`.

    R reads a further column as a second variable, so that is refused before it is taken for the
    degree.
    """
    if any(map(np.ndim, arguments)):
        raise TypeError(f"poly takes one variable. {SEVERAL_VARIABLES}")
    return _poly(x, *arguments, _state=_state, **options)


def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: dict[str, Any]) -> Any:
    from formulaic import transforms

    if not raw and not _state and len(np.unique(x)) <= degree:
        raise ValueError(f"the degree must be less than the {len(np.unique(x))} different values")
    return transforms.poly(np.asarray(x, np.float64), degree, raw, _state=_state)


def bs(x: Any, *arguments: Any, _state: dict[str, Any], **options: Any) -> Any:
    """Return formulaic's B-splines, under R's names for the arguments.

    They go on beyond the fitted range, as R's do.
    """
    from formulaic.transforms import basis_spline

    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = sorted(options.pop("Boundary_knots"))
    if options.get("knots") is not None:
        options["knots"] = np.sort(np.atleast_1d(options["knots"])).tolist()
    # By position, `extrapolation` is the seventh argument after x.
    has_extrapolation = "extrapolation" in options or len(arguments) >= 7
    if _state and not has_extrapolation:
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
    """Return the columns of a natural cubic spline, numbered from 1.

    They are cubic B-splines, combined to have no curvature at the two boundary knots, and they go
    on as straight lines beyond those.
    """
    from scipy.interpolate import BSpline

    values = np.asarray(x, np.float64)
    if not _state:
        _state["knots"] = _natural_knots(values, df, knots, intercept, Boundary_knots)
    all_knots = _state["knots"]
    coefficients = np.eye(len(all_knots) - _SPLINE_ORDER)
    if not intercept:
        coefficients = coefficients[:, 1:]
    splines = BSpline(all_knots, coefficients, _SPLINE_ORDER - 1)

    # Beyond the boundary, each spline follows its tangent there.
    nearest = values.clip(all_knots[0], all_knots[-1])
    basis = splines(nearest) + (values - nearest)[:, None] * splines(nearest, nu=1)

    # All but the first two columns of Q are orthogonal to the two ends' second derivatives.
    curvature = splines(all_knots[[0, -1]], nu=2)
    without_curvature = np.linalg.qr(curvature.T, mode="complete").Q[:, 2:]
    return dict(enumerate((basis @ without_curvature).T, start=1))


def _natural_knots(
    values: Floats, df: int | None, knots: Any, intercept: bool, boundary: Any
) -> Floats:
    """Return all the knots of a natural spline, with each boundary knot repeated four times.

    By default the boundary is the values' range, and the inner knots are at equally spaced
    quantiles, as many as give `df` columns.
    """
    if boundary is None:
        low, high = values.min(), values.max()
    else:
        low, high = sorted(boundary)
    if knots is None:
        n_intervals = df - intercept if df else 1
        shares = np.linspace(0, 1, n_intervals + 1)[1:-1]
        knots = np.quantile(values[(low <= values) & (values <= high)], shares)
    elif df is not None:
        raise ValueError("give df or knots, not both")
    inner = np.sort(np.atleast_1d(knots))
    if ((inner <= low) | (inner >= high)).any():
        raise ValueError("a knot is not inside the boundary; lower df, or give other knots")
    return np.concatenate([[low] * _SPLINE_ORDER, inner, [high] * _SPLINE_ORDER])
