"""The rows of a linear model, as its samplers weigh them.

A row of weight w has an error of sd sigma / sqrt(w). This file also has two constants that the PyMC
models need, so that their densities integrate to the marginal likelihood.
"""

import math
from collections.abc import Mapping

import numpy as np

from postodds.models.runtime.tree import DrawsLayout
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.design.design import Design
from postodds.problem.families.linear import LinearProblem


def error_scales(design: Design) -> Floats:
    """Return each row's error sd, over sigma."""
    return design.row_weights**-0.5


def equalised(design: Design) -> tuple[Floats, Floats]:
    """Return x and y with each row divided by its error scale, so that all errors have sd sigma."""
    rows = np.column_stack([design.x, design.y]) * np.sqrt(design.row_weights)[:, None]
    return rows[:, :-1], rows[:, -1]


def linear_layout(problem: LinearProblem, attrs: Mapping[str, object]) -> DrawsLayout:
    """Return the layout of a linear model's draws, which records its response beside `attrs`."""
    design = problem.design
    about_data = {"response": design.response, "rows_dropped": len(design.dropped_rows)}
    return DrawsLayout(problem.parameters, design.y, {**about_data, **attrs})


def log_det(matrix: Floats) -> float:
    """Return the log of the absolute determinant. The rows may be in very different units."""
    row_lengths = column_norms(matrix.T)
    _, log_det_of_unit_rows = np.linalg.slogdet(matrix / row_lengths[:, None])
    return float(log_det_of_unit_rows + np.log(row_lengths).sum())


def log_scale_constant(v: float, s: float, unit: float) -> float:
    """Return the log normalising constant of the prior sd^2 ~ v s / chi-squared(v).

    With sd = unit * exp(t), the log density of t is this constant less v (t + s / (2 sd^2)). At
    v = 0 the prior is flat in t, and the constant is 0.
    """
    if not v:
        return 0.0
    return math.log(2) + v / 2 * math.log(v * s / 2 / unit**2) - math.lgamma(v / 2)
