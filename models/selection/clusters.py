"""Clusters of correlated terms: their Rao-Blackwellised inclusion, and a move of two at once.

The selection sampler estimates a term's inclusion probability by averaging its conditional
probability over the sweeps. That fails in a cluster. Given all the other indicators, the one term
that stands for the cluster is nearly certain and its rivals nearly impossible, so their conditional
probabilities are as noisy as the draws.

So the models are split in two. Let z be a term's indicator, and let A be the event that at most one
term of its cluster is in. Averaging over the posterior,

    P(z = 1) = E[ 1(A) P(z = 1 | A, the terms outside the cluster) ]
             + E[ 1(1 or more others of the cluster are in) P(z = 1 | all other terms) ]

    P(z = 0) = E[ 1(A) P(z = 0 | A, the terms outside the cluster) ]
             + E[ 1(2 or more others of the cluster are in) P(z = 0 | all other terms) ]

In each formula the first line covers the models in A, and there the rivals compete directly.
`add_lone_chances` adds it to `state.chances`. The second covers the other models, and the sweep in
gibbs.py adds it. The two sums add up to 1 per sweep only on average, so the estimate is the ratio
in / (in + out).

RSS is a model's residual sum of squares, and `k` is its number of columns. state.py describes the
`inputs` and the `state`.
"""

import math
from typing import NamedTuple

import numpy as np

from postodds.models.selection.state import (
    COLUMNS_IN,
    IN,
    OUT,
    TERMS_IN,
    SelectionInputs,
    SelectionState,
    current_rss,
    flip,
    log_likelihood,
)
from postodds.models.selection.subset_factor import (
    rss_in_place_of,
    rss_with,
    rss_with_both,
    rss_without,
)
from postodds.problem.arrays import Array, Ints
from postodds.problem.families.selection import RANK_TOLERANCE
from postodds.problem.runtime.compiled import compiled_inline, compiled_no_alloc

# A cluster is one term and those whose absolute correlation with it is above this, up to so many in
# all. Any clusters give a valid estimate, so these two affect only its noise and its cost. A larger
# cluster is less often in the event A, and `companions_in` walks it once for each member.
_LEAST_CORRELATION = 0.55
_MOST_MEMBERS = 20
# With fewer terms the exact answer is quick, so clusters aren't worth the time to compile them.
_FEWEST_TERMS = 21


class Clusters(NamedTuple):
    """Disjoint sets of terms. Cluster c is `members[starts[c]:starts[c + 1]]`.

    `of_term` gives each term's cluster, and is -1 for a term in none.
    """

    members: Ints
    starts: Ints
    of_term: Ints


def find_clusters(inputs: SelectionInputs) -> Clusters | None:
    """Return clusters of correlated terms, or None if there are none.

    Each term that is in no cluster yet gathers those most correlated with it. Only terms that have
    one column, and no part in an interaction, take part.
    """
    n_terms = len(inputs.starts)
    if n_terms < _FEWEST_TERMS:
        return None
    # `triangle` has the cross-products of the design's columns, once the intercept and any others
    # with flat priors are projected out. Its columns have length 1, so products are correlations.
    columns = inputs.triangle[:, inputs.starts]
    is_available = inputs.ends == inputs.starts + 1
    # Each row of `links` is a pair of terms: a main effect, and an interaction that needs it.
    is_available[inputs.links] = False

    clusters: list[Ints] = []
    of_term = np.full(n_terms, -1)
    for t in range(n_terms):
        if not is_available[t]:
            continue
        correlations = np.abs(columns[:, t] @ columns) * is_available
        nearest = np.argsort(-correlations, kind="stable")[:_MOST_MEMBERS]
        members = nearest[correlations[nearest] > _LEAST_CORRELATION]
        if len(members) > 1:
            of_term[members] = len(clusters)
            is_available[members] = False
            clusters.append(members)
    if not clusters:
        return None
    sizes = [len(members) for members in clusters]
    return Clusters(np.concatenate(clusters), np.cumsum([0, *sizes]), of_term)


@compiled_inline
def companions_in(clusters: Clusters | None, included: Array, t: int) -> int:
    """Return how many other terms of term t's cluster are in the model.

    The sweep adds a term's chance of being in only if this is at least 1, and its chance of being
    out only if it is at least 2, as in the formulas at the top of this file. For a term in no
    cluster the sweep must always add both, so the answer is then 2.
    """
    if clusters is None:
        return 2
    c = clusters.of_term[t]
    if c < 0:
        return 2
    companions = -int(included[t])
    for i in range(clusters.starts[c], clusters.starts[c + 1]):
        companions += included[clusters.members[i]]
    return companions


@compiled_no_alloc
def add_lone_chances(inputs: SelectionInputs, state: SelectionState, clusters: Clusters) -> None:
    """Add to `state.chances` for each cluster that has at most one term in. No term moves.

    The candidates are the model with none of the cluster, and those with one member each.
    """
    factor, weights = state.factor, state.scratch
    for c in range(len(clusters.starts) - 1):
        members = clusters.members[clusters.starts[c] : clusters.starts[c + 1]]
        n_in = 0
        column_in = -1
        for t in members:
            if state.included[t]:
                n_in += 1
                column_in = inputs.starts[t]
        if n_in > 1:
            continue

        # These count the columns and the terms of the model with none of the cluster.
        k = state.counts[COLUMNS_IN] - n_in
        size = state.counts[TERMS_IN] - n_in
        # `log_size_weight` ends at the largest size that the prior allows.
        if size + 1 >= len(inputs.log_size_weight) or k + 1 >= inputs.rows:  # No member fits in.
            for t in members:
                state.chances[OUT, t] += 1.0
            continue

        rss = rss_without(factor, k + 1, column_in) if n_in else current_rss(state)
        log_none = log_likelihood(inputs, state, k, rss) + inputs.log_size_weight[size]
        largest = log_none
        for t in members:
            j = inputs.starts[t]
            rss = math.inf
            if n_in:
                rss = rss_in_place_of(factor, k + 1, column_in, j)
            elif factor.squares[j] >= RANK_TOLERANCE:  # Column j is not collinear with the model's.
                rss = rss_with(factor, k, j)
            log_prior = inputs.log_odds[t] + inputs.log_size_weight[size + 1]
            if rss < math.inf:
                weights[t] = log_likelihood(inputs, state, k + 1, rss) + log_prior
            else:
                weights[t] = -math.inf
            largest = max(largest, weights[t])

        # The weights were logarithms until here.
        weight_of_none = math.exp(log_none - largest)
        total = weight_of_none
        for t in members:
            weights[t] = math.exp(weights[t] - largest)
            total += weights[t]
        for t in members:
            # The difference can round to less than a weight that it must include.
            state.chances[OUT, t] += max(total - weights[t], weight_of_none) / total
            state.chances[IN, t] += weights[t] / total


@compiled_no_alloc
def flip_pairs(
    rng: np.random.Generator, inputs: SelectionInputs, state: SelectionState, clusters: Clusters
) -> None:
    """Make a Metropolis proposal in each cluster, of two random terms in or out together.

    The difference of two columns may predict y though neither does alone, and single flips would
    never find that.
    """
    for c in range(len(clusters.starts) - 1):
        members = clusters.members[clusters.starts[c] : clusters.starts[c + 1]]
        a = members[int(rng.random() * len(members))]
        b = members[int(rng.random() * len(members))]
        k = state.counts[COLUMNS_IN]
        size = state.counts[TERMS_IN]
        change = -2 if state.included[a] else 2
        has_room = size + change < len(inputs.log_size_weight) and k + change < inputs.rows
        if a == b or state.included[a] != state.included[b] or not has_room:
            continue

        # The proposal is accepted if its log likelihood reaches this.
        needed = log_likelihood(inputs, state, k, current_rss(state)) - rng.standard_exponential()
        needed += inputs.log_size_weight[size] - inputs.log_size_weight[size + change]
        needed -= change / 2 * (inputs.log_odds[a] + inputs.log_odds[b])
        if change > 0:  # Most fail, which this shows without touching the factor.
            rss = rss_with_both(state.factor, k, inputs.starts[a], inputs.starts[b])
            if rss == math.inf or log_likelihood(inputs, state, k + 2, rss) < needed:
                continue

        if not flip(inputs, state, a):
            continue
        if not flip(inputs, state, b):
            flip(inputs, state, a)
        elif log_likelihood(inputs, state, k + change, current_rss(state)) < needed:
            flip(inputs, state, b)
            flip(inputs, state, a)
