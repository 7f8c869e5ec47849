"""Every model of a selection problem: the walk cut into tasks, and their sums put together."""

import math
from dataclasses import dataclass

import numpy as np

from postodds.analytic.numerics.subsets.likelihood import GPrior, weigh
from postodds.analytic.numerics.subsets.model_sample import TOP_MODELS, ModelSample, flags_of
from postodds.analytic.numerics.subsets.tasks import Walker, count_subsets, split_tasks, walker_of
from postodds.analytic.numerics.subsets.tree import (
    DEEP,
    IN,
    OUT,
    PRIOR,
    WEIGHT,
    ModelSums,
    Task,
    Tree,
    unit_factor,
)
from postodds.analytic.selection.projection import (
    SelectionProjection,
    g_prior_of,
    rows_left,
    triangle_of,
)
from postodds.problem.arrays import Flags, Floats
from postodds.problem.errors import InputError
from postodds.problem.families.selection import FIXED_G, SelectionProblem
from postodds.problem.runtime.progress import progress_bar
from postodds.problem.runtime.threads import in_order

# In units of one model of a full walk, about 40 ns on a core: seconds, and half an hour.
QUICK_COST = 2**26
MOST_COST = 2**36
MOST_TERMS = 62


@dataclass(frozen=True, eq=False)
class Enumeration:
    """Posterior summaries on the scaled data. Models are rows of flags over the free terms.

    `sample` is a priority sample of them, which serves for intervals.
    """

    n_models: int
    n_excluded: int
    log_total: float
    log_prior_total: float
    log_odds: Floats
    log_prior_odds: Floats
    sizes: Floats
    prior_sizes: Floats
    mean: Floats
    second: Floats
    ss: tuple[float, float]
    top: Flags
    top_log_probability: Floats
    sample: Flags
    sample_weights: Floats
    sample_threshold: float


def cost_of(problem: SelectionProblem) -> float:
    """In models of a full walk. One cut off at some size spends longer on each model."""
    terms, largest = len(problem.space.free), _largest(problem)
    if terms > MOST_TERMS:
        return math.inf
    return float(min(2**terms, count_subsets(terms, largest) * (1 + terms**2 / 100)))


def require_within_reach(problem: SelectionProblem) -> None:
    if cost_of(problem) > MOST_COST:
        raise InputError(
            f"{len(problem.space.free):,} free terms make too many models to enumerate; the limit "
            f"is 2^{math.log2(MOST_COST):.0f} models of at most {MOST_TERMS} terms. Use the "
            "sampler: fit(), or --method gibbs."
        )


def enumerate_models(data: SelectionProjection, progress: bool | None = None) -> Enumeration:
    problem = data.problem
    require_within_reach(problem)
    tree, prior = _tree_of(data), g_prior_of(problem)
    walker = walker_of(tree, prior)
    # The full model is seldom far below the best. Where it is, the walk runs again.
    widest = np.array([min(len(tree.bit), tree.most_columns)])
    reference = float(weigh(prior, walker.table, widest, tree.d[-1:])[0][0])
    total = _sum_tasks(walker, reference, progress)
    if not -200 < total.highest < 400:
        reference += total.highest
        total = _sum_tasks(walker, reference, progress)
    return _summary(problem, total, reference, _allowed_models(problem, tree, total))


def _largest(problem: SelectionProblem) -> int:
    return min(problem.space.max_size, rows_left(problem) - 1 - int((problem.owners < 0).sum()))


def _tree_of(data: SelectionProjection) -> Tree:
    problem = data.problem
    space, owners = problem.space, problem.owners
    first = (owners >= 0) & (np.diff(owners, prepend=-1) != 0)
    parents = np.array([sum(1 << t for t in needed) for needed in space.parents])
    log_odds = space.log_odds[owners] * first
    log_size_weight = space.log_size_weight - space.log_size_weight.max()
    return Tree(
        *unit_factor(triangle_of(data, np.arange(len(owners)))),
        bit=np.where(owners >= 0, 1 << np.maximum(owners, 0), 0),
        first=first.astype(np.int64),
        parents=parents[owners],
        log_odds=log_odds,
        log_size_weight=log_size_weight,
        most_columns=rows_left(problem) - 1,
    )


class _Total:
    """The tasks' sums."""

    def __init__(self) -> None:
        self.sums: list[Floats] = []
        self.deep: Floats | float = -np.inf
        self.highest, self.sample = -np.inf, ModelSample()

    def add(self, part: ModelSums) -> None:
        new = [part.sides[:DEEP], part.sizes, part.first, part.second, part.scalars[:3]]
        with np.errstate(all="ignore"):  # A walk with a poor reference overflows, and is redone.
            self.sums = [a + b for a, b in zip(self.sums, new, strict=True)] if self.sums else new
            self.deep = np.logaddexp(self.deep, part.sides[DEEP])
        self.highest = max(self.highest, float(part.scalars[3]))
        self.sample.add(part.masks, part.logs)


def _sum_tasks(walker: Walker, reference: float, progress: bool | None) -> _Total:
    total = _Total()

    def work(out: int, held: int, count: int) -> tuple[ModelSums, int]:
        return walker.walk(Task(out, held, count, reference, *total.sample.thresholds)), count

    with progress_bar("Enumerating", walker.models, progress) as advance:
        for part, count in in_order(work, split_tasks(*walker.cut)):
            total.add(part)
            advance(count)
    total.sample.prune()
    return total


def _allowed_models(problem: SelectionProblem, tree: Tree, total: _Total) -> int:
    """How many the model prior allows, whatever their rank."""
    space, size = problem.space, len(tree.d)
    if not any(space.parents):
        return count_subsets(len(space.free), space.max_size)
    if tree.d[:-1].min() > 1e-12 and tree.most_columns >= size - 1:
        return int(total.sums[4][2])
    ideal = tree._replace(d=np.ones(size), u=np.eye(size), most_columns=size)
    walker = walker_of(ideal, GPrior(FIXED_G))
    return sum(int(walker.walk(Task(*cut)).scalars[2]) for cut in split_tasks(*walker.cut))


def _summary(
    problem: SelectionProblem, total: _Total, reference: float, allowed: int
) -> Enumeration:
    sides, sizes, first, second, (ss, ss2, count) = total.sums
    terms, weight = np.arange(len(problem.space.free)), sizes[WEIGHT].sum()
    own = [int(np.argmax(problem.owners == t)) for t in terms]
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.logaddexp(np.log(sides[WEIGHT]), total.deep)[:, own]
        log_prior_odds = np.log(sides[PRIOR, IN, own]) - np.log(sides[PRIOR, OUT, own])
    models, threshold = total.sample, total.sample.thresholds[1]
    top = np.flatnonzero(models.logs >= models.thresholds[0])
    top = top[np.lexsort((models.masks[top], -models.logs[top]))[:TOP_MODELS]]
    masks, weights = models.sampled()
    shift = problem.space.log_size_weight.max()
    return Enumeration(
        n_models=int(count),
        n_excluded=allowed - int(count),
        log_total=float(np.log(weight) + reference + shift),
        log_prior_total=float(np.log(sizes[PRIOR].sum()) + shift),
        log_odds=logs[IN] - logs[OUT],
        log_prior_odds=log_prior_odds,
        sizes=sizes[WEIGHT] / weight,
        prior_sizes=sizes[PRIOR] / sizes[PRIOR].sum(),
        mean=first[:-1] / weight,
        second=second[:-1, :-1] / weight,
        ss=(ss / weight, ss2 / weight),
        top=flags_of(models.masks[top], len(terms)),
        top_log_probability=models.logs[top] - np.log(weight),
        sample=flags_of(masks, len(terms)),
        sample_weights=weights / weights.sum(),
        sample_threshold=float(threshold / weight),
    )
