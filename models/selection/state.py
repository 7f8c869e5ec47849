"""The state of a selection chain, the flip of one term, and the likelihood of a model.

A term is one or more columns that enter or leave a model together, and it is free unless it is in
every model. The columns with flat priors, such as the intercept, are projected out, which leaves
`rows` dimensions, and y is scaled to length 1. The other columns X have Zellner's g-prior,
beta ~ N(0, g sigma^2 (X'X)^-1). With beta and sigma integrated out, a model of k columns with the
residual sum of squares `rss` has

    log likelihood = -(k log(1 + g) + rows log(squares)) / 2,      squares = (1 + g rss) / (1 + g)

up to a constant. Hoff's prior on sigma^2 is worth one more observation, whose square is the model's
own s^2 = rss / (rows - k). That adds s^2 to `squares`, and log(s^2 / squares) / 2 to the total.
"""

import math
from typing import NamedTuple

from postodds.models.selection.subset_factor import (
    SubsetFactor,
    add_column,
    remove_column,
    rss_with,
    rss_without,
)
from postodds.problem.arrays import Array, Floats, Ints
from postodds.problem.families.selection import HOFF, LEAST_RSS, RANK_TOLERANCE
from postodds.problem.runtime.compiled import (
    compiled_inline,
    compiled_into_callers,
    compiled_no_alloc,
)

# A `kind` whose likelihood is flat, so that the chain draws from the model prior.
NO_DATA = -1

# The entries of a state's `counts`, those of its `g`, and the rows of its `chances`.
COLUMNS_IN, TERMS_IN, SWEEPS_MADE = range(3)
G, LOG1P_G = range(2)
OUT, IN = range(2)


class SelectionInputs(NamedTuple):
    """The data and the priors, in the plain arrays that kernels take. No chain changes them.

    `triangle` is R in the QR factors of [X y]. `n` is the number of observations, and `rows` is n
    less the number of columns with flat priors. `kind` is the prior on the coefficients.

    Of the triangle's columns, `kept_columns` are in every model, and the free term t has those from
    `starts[t]` up to `ends[t]`. Each row of `links` is a pair of terms (parent, child), where the
    child can't be in without the parent. A model's log prior is the sum of its terms' `log_odds`,
    plus `log_size_weight[its number of free terms]`. That array ends at the largest size allowed.
    """

    triangle: Floats
    kind: int
    n: float
    rows: int
    kept_columns: Ints
    starts: Ints
    ends: Ints
    links: Ints
    log_odds: Floats
    log_size_weight: Floats


class SelectionState(NamedTuple):
    """One chain's state. It is all in arrays, so that kernels can change it in place.

    `included` flags the free terms of the current model, and `factor` is that model's QR factor.
    `counts` are of its columns, its free terms, and the sweeps made. `g` is g and log(1 + g).
    `chances` sum, over the sweeps, each term's conditional probabilities of being out and of being
    in. `visit_order` is the order of the terms in a sweep. `scratch` is working space, with one
    entry for each term.
    """

    factor: SubsetFactor
    included: Array
    counts: Ints
    g: Floats
    visit_order: Ints
    scratch: Floats
    chances: Floats


@compiled_inline
def posterior_squares(kind: int, rows: int, k: int, rss: float, g: float) -> tuple[float, float]:
    """Return `squares`, and the part of it that is Hoff's prior on sigma^2."""
    rss = max(rss, LEAST_RSS)
    prior_square = rss / (rows - k) if kind == HOFF else 0.0
    return prior_square + (1 + g * rss) / (1 + g), prior_square


@compiled_inline
def log_likelihood_at_g(
    kind: int, rows: int, k: int, rss: float, g: float, log1p_g: float
) -> float:
    """Return the log likelihood of a model of k columns, by the formula at the top of this file."""
    if kind == NO_DATA:
        return 0.0
    squares, prior_square = posterior_squares(kind, rows, k, rss, g)
    twice = -k * log1p_g - rows * math.log(squares)
    if kind == HOFF:
        twice += math.log(prior_square / squares)
    return 0.5 * twice


@compiled_inline
def log_likelihood(inputs: SelectionInputs, state: SelectionState, k: int, rss: float) -> float:
    """Return the log likelihood of a model of k columns, at the chain's g."""
    return log_likelihood_at_g(inputs.kind, inputs.rows, k, rss, state.g[G], state.g[LOG1P_G])


@compiled_inline
def current_rss(state: SelectionState) -> float:
    """Return the current model's residual sum of squares.

    `factor.squares`, which is not the `squares` of the likelihood, holds that of each column of
    [X y] on the model's columns. So y's is the last.
    """
    return float(state.factor.squares[-1])


@compiled_inline
def heredity_allows(inputs: SelectionInputs, state: SelectionState, t: int) -> bool:
    """Return whether term t can change state and leave no interaction without its main effects."""
    is_allowed = True
    for i in range(len(inputs.links)):
        parent, child = inputs.links[i, 0], inputs.links[i, 1]
        if (child == t and not state.included[parent]) or (parent == t and state.included[child]):
            is_allowed = False
    return is_allowed


@compiled_no_alloc
def flip(inputs: SelectionInputs, state: SelectionState, t: int) -> bool:
    """Add term t if it is out, or remove it if it is in, and return whether that was done.

    A term stays out if it would leave deficient rank, or no degree of freedom for the residuals.

    A column j is collinear with the model's if its residual sum of squares on them,
    `factor.squares[j]`, is below `RANK_TOLERANCE`.
    """
    k = state.counts[COLUMNS_IN]
    is_leaving = state.included[t]
    change = -1 if is_leaving else 1
    for j in range(inputs.starts[t], inputs.ends[t]):
        if is_leaving:
            remove_column(state.factor, k, j)
        elif k + 1 < inputs.rows and state.factor.squares[j] >= RANK_TOLERANCE:
            add_column(state.factor, k, j)
        else:  # Take back the term's columns that are already in.
            for back in range(j - inputs.starts[t]):
                remove_column(state.factor, k - back, j - 1 - back)
            return False
        k += change
    state.counts[COLUMNS_IN] = k
    state.counts[TERMS_IN] += change
    state.included[t] = not is_leaving
    return True


@compiled_inline
def log_likelihood_if_flipped(inputs: SelectionInputs, state: SelectionState, t: int) -> float:
    """Return the log likelihood if term t changed state, or minus infinity if it can't."""
    k = state.counts[COLUMNS_IN]
    j = inputs.starts[t]
    is_full = state.counts[TERMS_IN] + 1 >= len(inputs.log_size_weight)
    flipped = -math.inf
    if heredity_allows(inputs, state, t) and (state.included[t] or not is_full):
        if inputs.ends[t] > j + 1:
            flipped = _try_flip(inputs, state, t)
        elif state.included[t]:
            flipped = log_likelihood(inputs, state, k - 1, rss_without(state.factor, k, j))
        elif k + 1 < inputs.rows and state.factor.squares[j] >= RANK_TOLERANCE:
            flipped = log_likelihood(inputs, state, k + 1, rss_with(state.factor, k, j))
    return flipped


@compiled_into_callers
def _try_flip(inputs: SelectionInputs, state: SelectionState, t: int) -> float:
    """Flip a term of several columns, which has no short cut, and flip it back.

    Return the log likelihood in between.
    """
    if not flip(inputs, state, t):
        return -math.inf
    flipped = log_likelihood(inputs, state, state.counts[COLUMNS_IN], current_rss(state))
    flip(inputs, state, t)
    return flipped
