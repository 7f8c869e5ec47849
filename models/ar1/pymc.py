"""The sign test's PyMC model with AR(1) errors, on the raw rows: each given the one before.

As rho nears 1 the intercept's spread grows without limit, which makes a funnel. So the units in
which the coefficients are measured follow rho. That changes no prior, and they need only be near.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from postodds.models.ar1.series import TimeSeries, time_series
from postodds.models.runtime.pymc_sampler import Point, PymcSpec
from postodds.models.sign.geometry import Geometry, geometry_of
from postodds.models.sign.pymc import Rows, sign_data, spec_of
from postodds.problem.families.ar1 import Ar1Problem
from postodds.problem.families.sign import SignProblem


def ar1_pymc_spec(problem: Ar1Problem, form: str) -> PymcSpec:
    series = time_series(problem)
    near = geometry_of(_nearly_whitened(series))
    data = sign_data(series.problem, near, form) | {"steps": series.steps}
    if form != "plain":
        data |= _directions(series.problem, near)
    pymc_spec = spec_of(series.problem, near, form, data, _ar1)

    def start(rng: np.random.Generator) -> Point:
        return pymc_spec.start(rng) | {"rho_interval__": np.array(rng.uniform(-2, 2))}

    return replace(pymc_spec, outputs=(*pymc_spec.outputs, "rho"), start=start, target_accept=0.95)


def _nearly_whitened(series: TimeSeries) -> SignProblem:
    """At the residuals' own autocorrelation."""
    design, rho = series.problem.design, np.tanh(series.z)
    carried, scale = np.append(0, rho**series.steps)[:, None], np.sqrt(1 - rho**2)
    rows = np.column_stack([design.x, design.y])
    rows = (rows - carried * np.roll(rows, 1, axis=0)) * scale / np.sqrt(1 - carried**2)
    return replace(series.problem, design=replace(design, x=rows[:, :-1], y=rows[:, -1]))


def _directions(problem: SignProblem, g: Geometry) -> dict[str, Any]:
    """The other columns in a basis that stays nearly orthogonal at every rho, and what they leave
    of the tested column and of y."""
    column, others = problem.design.x[:, problem.index], problem.design.x[:, problem.others]
    changes = np.diff(others @ g.root, axis=0)
    root = g.root @ np.linalg.eigh(changes.T @ changes)[1]
    left = column - others @ g.slopes_per_b
    y_left = problem.design.y - problem.threshold * column - others @ g.slopes_at_zero
    return {
        "root": root,
        "columns": np.column_stack([others @ root, left, y_left]),
        "left_square": g.reach**-2,
        "t_square": (g.estimate / g.se) ** 2,
        "se_over_tau": g.se / problem.prior.tau,
    }


def _ar1(data: dict[str, Any]) -> Rows:
    rho = pm.Uniform("rho", -1, 1)
    carried = pt.concatenate([pt.zeros(1), rho ** data["steps"]])
    spread = pt.sqrt((1 - carried**2) / (1 - rho**2))

    def previous(values: Any) -> Any:
        return pt.concatenate([pt.zeros_like(values[:1]), values[:-1]])

    if "columns" in data:
        columns = data["columns"]
        _follow(data, (columns - carried[:, None] * previous(columns)) / spread[:, None])
    return lambda mean, sigma: (mean + carried * previous(data["response"] - mean), sigma * spread)


def _follow(data: dict[str, Any], whitened: Any) -> None:
    """Move the coefficients' origins and units to those of the `whitened` columns."""
    others, tested = whitened[:, :-2], whitened[:, -2]
    squares = (others**2).sum(axis=0)
    of_tested, of_y = (tested @ others) / squares, (whitened[:, -1] @ others) / squares
    data["centre"] += data["root"] @ of_y
    data["shear"] += data["root"] @ of_tested
    data["root"] /= pt.sqrt(squares)
    pm.Potential("flat_given_rho", -pt.log(squares).sum() / 2)
    # The magnitude's usual size is that of the estimate or of its SE, but never above tau.
    growth, t_square = data["left_square"] / (tested**2).sum(), data["t_square"]
    sizes = [(data["se_over_tau"] ** 2 + 1 / (t_square + each)) ** -0.5 for each in (growth, 1)]
    data["magnitude_unit"] *= sizes[0] / sizes[1]
    data["magnitude_scales"] /= sizes[0] / sizes[1]
