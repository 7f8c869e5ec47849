"""What the figure of the scales shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from postodds.analytic.hierarchical.posterior import HierarchicalSolution
from postodds.plots.hierarchical import Scale, plot_scales
from postodds.validation.draws.draws import Draws
from postodds.validation.families import hierarchical
from postodds.validation.families.posed import PosedProblem


def scales_figure(exact: HierarchicalSolution, draws: Sequence[Any]) -> Figure:
    posed, scale = PosedProblem(hierarchical.FAMILY, exact.problem), exact.problem.prior.tau_scale
    taken, panels = [posed.translated(each) for each in draws], []
    for name, posterior in exact.scales.items():
        low, median, high = posterior.quantile([0.001, 0.5, 0.995])
        x = np.linspace(0 if low < median / 2 else low, min(high, 8 * median), 200)
        prior = 2 / (np.pi * scale * (1 + (x / scale) ** 2))
        runs = [
            (_label(d), values, d.weights) for d in taken if (values := d.scalar(name)) is not None
        ]
        panels.append(Scale(name, x, prior, posterior.pdf(x), runs))
    return plot_scales(panels)


def _label(draws: Draws) -> str:
    engine = str(draws.attrs.get("engine", "external"))
    return (
        f"PyMC, {draws.attrs.get('form')}" if engine == "pymc" else engine.replace("gibbs", "Gibbs")
    )
