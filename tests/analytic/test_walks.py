"""The kernels on subsets against their NumPy twins, and what the compiled walk rests on."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import postodds as po
from postodds.analytic.numerics.subsets import tasks, walk
from postodds.analytic.numerics.subsets.compiled_walk import CompiledWalk
from postodds.analytic.numerics.subsets.draw_fits import fit_penalised, fit_plain
from postodds.analytic.numerics.subsets.likelihood import (
    RIDGE,
    GPrior,
    empty_table,
    fill_table,
    g_nodes,
    weigh,
)
from postodds.analytic.numerics.subsets.tree import DEEP, Task, Tree, unit_factor
from postodds.analytic.numerics.subsets.vector_math import exp_each, log_each
from postodds.problem.families.selection import FIXED_G, HOFF, HYPER_G, LEAST_RSS, ZELLNER_SIOW


def random_case(rng, kind):
    """Kept columns, wide terms, heredity, a largest size, a copy, few rows, and deep weights."""
    terms, rows = rng.integers(1, 13), float(rng.choice([8, 50, 5000]))
    widths = rng.choice([1, 1, 1, 3], terms)
    owners = np.append([-1] * rng.integers(3), np.repeat(np.arange(terms), widths)).astype(int)
    x = rng.normal(size=(60, len(owners))) + rng.normal(size=(60, 1))
    x[:, -1] = x[:, 0] if rng.random() < 0.2 else x[:, -1]
    data = np.column_stack([x, x[:, :3].sum(axis=1) + rng.normal(size=60)])
    first = (owners >= 0) & (np.diff(owners, prepend=-1) != 0)
    bit = np.where(owners >= 0, 1 << np.maximum(owners, 0), 0)
    parents = rng.integers(np.maximum(bit, 1)) * (rng.random(len(bit)) < 0.1)
    factor = unit_factor(np.linalg.qr(data / np.linalg.norm(data, axis=0), "r"))
    sizes = -rng.random(1 + rng.choice([terms, terms, rng.integers(terms + 1)]))
    odds = rng.normal(size=len(bit)) * first
    tree = Tree(*factor, bit, first.astype(int), parents, odds, sizes, int(rows) - 1)
    g = rows * (kind in (FIXED_G, HOFF))
    prior = GPrior(kind, rows, 1 / (rows - 2), rows + 1, g, float(np.log1p(g)), 0.2)
    if kind == RIDGE:
        prior = GPrior(RIDGE, rows, 0.1, extra=0.01, variance=float(rng.choice([0, 0.3])))
    out, held = (int(k) for k in rng.integers(1 << terms, size=(2, 4)).prod(axis=1) % 4)
    return tree, prior, Task(out & ~held, held, 1 << int(terms), tag=1 << 40)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from([FIXED_G, HYPER_G, ZELLNER_SIOW, HOFF, RIDGE]))
def test_the_two_walks_are_equal(seed, kind):
    tree, prior, task = random_case(np.random.default_rng(seed), kind)
    lazy, whole = (empty_table(prior, len(tree.bit)) for _ in range(2))
    fill_table(prior, whole, tree.d[-1])
    highest = walk.walk(tree, prior, lazy, task).scalars[3]
    task = task._replace(reference=max(highest, -1e9), least_log=-3.0, least_priority=0.001)
    slow, fast = walk.walk(tree, prior, lazy, task), CompiledWalk(tree, prior, whole)(task)

    kinds = slice(DEEP if kind == RIDGE else None)
    np.testing.assert_allclose(fast.sides[kinds], slow.sides[kinds], rtol=1e-10)
    np.testing.assert_allclose(fast.sizes, slow.sizes, rtol=1e-10)
    np.testing.assert_allclose(fast.scalars, slow.scalars, rtol=1e-10, atol=1e-10)
    spread = np.sqrt(slow.second.diagonal())
    assert (np.abs(fast.second - slow.second) <= 1e-10 * np.outer(spread, spread)).all()
    assert (np.abs(fast.first - slow.first) <= 1e-10 * spread * slow.sizes[0].sum() ** 0.5).all()
    recorded = [dict(zip(each.masks, each.logs, strict=True)) for each in (fast, slow)]
    assert recorded[0] == pytest.approx(recorded[1], abs=1e-10)


@pytest.mark.parametrize("prior", ["hyper-g", "spike-slab"])
def test_an_answer_is_the_same_from_either_walk(monkeypatch, prior):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(900, 17 if prior == "hyper-g" else 11))
    y = 3 * x[:, 0] + 0.1 * x[:, -1] + rng.normal(size=900)
    question = po.Selection if prior == "hyper-g" else po.Regression
    tables = []
    for limit in (0, np.inf):
        monkeypatch.setattr(tasks, "COMPILED_MODELS", limit)
        table = question(y, x, prior=prior).exact().table
        tables.append(table.filter(["pip", "log_bf", "mean", "sd"]))
    np.testing.assert_allclose(*tables, rtol=1e-9)


def last_places(found, function, points):
    with mpmath.workdps(40):
        errors = [float(value - function(x)) for value, x in zip(found, points, strict=True)]
    return np.abs(errors / np.spacing(np.abs(found)))


def test_exp_and_log_lose_no_digits():
    rng = np.random.default_rng(0)
    powers = np.append(
        rng.uniform(-700, 709, 2000), rng.normal(size=2000) * np.logspace(-18, 1, 2000)
    )
    found = powers.copy()
    exp_each(found, -700.0)
    assert last_places(found, mpmath.exp, powers).max() < 2
    logs = found.copy()
    log_each(logs)
    assert last_places(logs, mpmath.log, found).max() < 2
    edges = np.array([-np.inf, -451, 0, 1e6])
    exp_each(edges, -450.0)
    assert edges == pytest.approx([0, 0, 1, np.exp(709)], rel=1e-15, abs=0)


@pytest.mark.parametrize("kind", [HYPER_G, ZELLNER_SIOW])
@pytest.mark.parametrize(("rows", "widest"), [(3, 2), (40, 39), (400, 399), (500, 20), (10**7, 60)])
def test_the_table_holds_each_model_s_own_integral(kind, rows, widest):
    prior = GPrior(kind, rows, n=rows + 1, g=0.0, cell_width=(widest + 10) ** -0.5)
    rss = np.append(1 - np.logspace(-12, -0.1, 15), np.logspace(-1, np.log10(LEAST_RSS), 10))
    table = empty_table(prior, widest)
    for k in (0, 1, widest // 2, widest):
        left, weights, logs = g_nodes(prior, k, rss)
        found, shrink, *_ = weigh(prior, table, np.full(len(rss), k), rss)
        assert found == pytest.approx(logs - rows / 2 * np.log(rss), rel=1e-12, abs=1e-9)
        assert shrink == pytest.approx(1 - weights @ left, rel=1e-9)


@given(st.integers(0, 10**6))
def test_the_two_fits_of_draws_are_equal(seed):
    rng = np.random.default_rng(seed)
    m, flat, rows = rng.integers(1, 20), rng.integers(3), rng.integers(2, 30)
    data, loadings = rng.normal(size=(m + 1, rows)), rng.normal(size=(flat, m))
    held = rng.random((40, m)) < rng.random()
    held &= held.cumsum(axis=1) < rows
    b, shrink = held * rng.normal(size=held.shape), rng.random(40)
    pairs = rng.integers(flat + m, size=(rng.integers(9), 2))
    slow = fit_penalised(data, np.ones(m), loadings, held, b, np.zeros(40), shrink, pairs)
    for found, expected in zip(
        fit_plain(data, loadings, held, b, shrink, pairs), slow, strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
