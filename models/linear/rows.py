"""The rows of a linear model, as its samplers weigh them and as its draws record them."""

import math
from collections.abc import Mapping

import numpy as np

from postodds.models.runtime.tree import DrawsLayout
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.design.design import Design
from postodds.problem.families.linear import LinearProblem


def error_scales(design: Design) -> Floats:
    """Each row's error sd, over sigma."""
    return design.row_weights**-0.5


def equalised(design: Design) -> tuple[Floats, Floats]:
    """x and y over each row's error scale."""
    both = np.column_stack([design.x, design.y]) * np.sqrt(design.row_weights)[:, None]
    return both[:, :-1], both[:, -1]


def linear_layout(problem: LinearProblem, attrs: Mapping[str, object]) -> DrawsLayout:
    """Return the layout of a linear model's draws, which records its response beside `attrs`."""
    design = problem.design
    about_data = {"response": design.response, "rows_dropped": len(design.dropped_rows)}
    return DrawsLayout(problem.parameters, design.y, {**about_data, **attrs})


def log_det(matrix: Floats) -> float:
    """Of its absolute value, whatever the units of its rows."""
    lengths = column_norms(matrix.T)
    return float(np.linalg.slogdet(matrix / lengths[:, None])[1] + np.log(lengths).sum())


def log_scale_constant(v: float, s: float, unit: float) -> float:
    """For an sd of `unit * exp(t)` whose square is v s / chi-squared(v).

    The log density of t is this, less `v * (t + s / (2 sd^2))`. At v = 0 it is flat.
    """
    return math.log(2) + v / 2 * math.log(v * s / 2 / unit**2) - math.lgamma(v / 2) if v else 0.0
