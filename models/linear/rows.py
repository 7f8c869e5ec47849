"""The rows of a linear model, as its samplers weigh them and as its draws record them."""

from collections.abc import Mapping, Sequence

import numpy as np

from postodds.models.runtime.tree import Layout
from postodds.problem.arrays import Floats
from postodds.problem.design.design import Design


def error_scales(design: Design) -> Floats:
    """Each row's error sd, over sigma."""
    return design.row_weights**-0.5


def equalised(design: Design) -> tuple[Floats, Floats]:
    """x and y over each row's error scale."""
    both = np.column_stack([design.x, design.y]) * np.sqrt(design.row_weights)[:, None]
    return both[:, :-1], both[:, -1]


def linear_layout(
    design: Design,
    parameters: Mapping[str, Sequence[str]],
    attrs: Mapping[str, object],
    coords: Mapping[str, Sequence[str]] | None = None,
) -> Layout:
    """The dimension `term` has the design's columns, unless `coords` gives it others."""
    data = {"response": design.response, "rows_dropped": len(design.dropped_rows)}
    return Layout(
        parameters, {"term": design.columns, **(coords or {})}, design.y, data | {**attrs}
    )
