"""Working out what the figure of tau and tau_group shows, for `plots.hierarchical` to draw.

Those are the hierarchical model's "scales": the sds of the estimates' own effects and of their
groups' effects.

This is apart from the result so that matplotlib is imported only when a figure is wanted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from postodds.analytic.hierarchical.posterior import HierarchicalSolution
from postodds.plots.hierarchical import ScaleDensities, plot_scales
from postodds.validation.draws.draws import Draws
from postodds.validation.families import hierarchical
from postodds.validation.families.posed import PosedProblem


def scales_figure(exact: HierarchicalSolution, sets_of_draws: Sequence[Any]) -> Figure:
    """Plot each scale's half-Cauchy prior and its posterior, with the draws that have it."""
    posed = PosedProblem(hierarchical.FAMILY, exact.problem)
    # This puts draws from any sampler, in any container, under this model's own names.
    translated = [posed.translated(draws) for draws in sets_of_draws]
    prior_scale = exact.problem.prior.tau_scale
    panels = []
    for name, posterior in exact.scales.items():
        # The axis starts at 0 unless the posterior is far from it, and cuts off a long right tail.
        low, median, high = posterior.quantile([0.001, 0.5, 0.995])
        start = 0 if low < median / 2 else low
        x = np.linspace(start, min(high, 8 * median), 200)
        prior = 2 / (np.pi * prior_scale * (1 + (x / prior_scale) ** 2))
        runs = []
        for draws in translated:
            values = draws.scalar(name)
            if values is not None:
                runs.append((_label(draws), values, draws.weights))
        panels.append(ScaleDensities(name, x, prior, posterior.pdf(x), runs))
    return plot_scales(panels)


def _label(draws: Draws) -> str:
    engine = str(draws.attrs.get("engine", "external"))
    if engine == "pymc":
        return f"PyMC, {draws.attrs.get('form')}"
    return engine.replace("gibbs", "Gibbs")
