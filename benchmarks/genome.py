"""Spike-and-slab: the exact answer's cost, the sampler against R's BGLR, and a large panel."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import arviz as az
import numba
import numpy as np
import pandas as pd

import postodds as po
from benchmarks.measure import DATA, Figure, peak_megabytes, timed
from benchmarks.r_peers import is_installed, run_r
from benchmarks.selection import simulate
from postodds.models.shrinkage.gibbs import EffectGibbs
from postodds.models.shrinkage.residual import dot
from postodds.problem.runtime.threads import thread_count
from tests.support.plink import write_bed

MICE = DATA / "plink" / "mice"
_WARMUP, _KEPT = 1000, 5000

# BGLR's S0 is v times S. With no counts its prior on pi is uniform, and probIn only the start.
_BGLR = """
set.seed({seed})
prior <- list(X = x, model = "BayesC", df0 = {v_b}, S0 = {v_b} * {s_b},
              probIn = {start}, counts = 1e-9)
seconds <- system.time(
  fit <- BGLR(y[, 1], ETA = list(prior), df0 = {v}, S0 = {v} * {s},
              nIter = {sweeps}, burnIn = {warmup}, thin = 1, verbose = FALSE)
)[["elapsed"]]
hyper <- read.table("ETA_1_parBayesC.dat", header = TRUE)
result <- c(seconds, tail(scan("varE.dat", quiet = TRUE), {kept}), tail(hyper[, 1], {kept}),
            tail(hyper[, 2], {kept}), fit$mu, fit$ETA[[1]]$b)
"""


def figures() -> Iterator[Figure]:
    warnings.simplefilter("ignore", po.InputWarning)
    yield _exact_cost()
    yield _vector_instructions()
    yield from _a_large_panel()
    if not (MICE.exists() and is_installed("BGLR")):
        yield Figure("Sampler against BGLR", None, "it needs BGLR in R, and the mice data")
        return
    genotypes, pheno = po.read_genotypes(MICE / "mice.bed"), po.read_table(MICE / "pheno.csv")
    pheno = pheno.set_index("IID").loc[genotypes.individuals.IID].reset_index()
    yield from _default_runs(genotypes, pheno)
    yield from _speed(genotypes, pheno)
    yield _cross_validation(genotypes, pheno)


def _exact_cost() -> Figure:
    y, x = simulate(20)
    peer = timed(lambda: po.Selection(y, x).exact().mean, 7)[0]
    ours = timed(lambda: po.Regression(y, x, prior="spike-slab").exact().pip, 2)[0]
    detail = f"{ours:.1f} s against {peer:.3f} s"
    return Figure(
        "Exact spike-and-slab over selection, 20 columns", ours / peer, detail, at_most=200
    )


def _vector_instructions() -> Figure:
    """A cached kernel keeps no assembly, so the inner loop is compiled again."""
    loop = numba.njit(**dot.targetoptions)(dot.py_func)
    loop(np.zeros(8, np.uint8), np.zeros(32, np.float32))
    found = re.findall(
        r"vfn?m(?:add|sub)\d+p[sd].*%([yz])mm|fml[as]\s+(v)\d", loop.inspect_asm(loop.signatures[0])
    )
    return Figure(
        "Packed multiply-adds in the inner loop",
        len(found),
        f"on registers {sorted({*map(''.join, found)})}",
        at_least=2,
    )


def _write_panel(folder: str, n: int, m: int) -> None:
    rng, ids, trait = np.random.default_rng(0), [f"i{k}" for k in range(n)], np.zeros(n)

    def blocks() -> Iterator[np.ndarray]:
        for _ in range(m // 500):
            calls = rng.integers(0, 3, (500, n), np.int8)
            trait[:] += rng.normal() * calls[0]
            yield calls

    write_bed(Path(folder) / "g", blocks(), ids)
    pd.DataFrame({"IID": ids, "y": trait / trait.std() + rng.normal(size=n)}).to_csv(
        f"{folder}/p.csv", index=False
    )


def _panel_question(folder: str) -> po.Regression:
    genotypes, prior = po.read_genotypes(f"{folder}/g.bed"), po.SpikeSlab(pi_prior=(1, 100))
    return po.Regression("y", po.read_table(f"{folder}/p.csv"), genotypes=genotypes, prior=prior)


def _peak_gigabytes(folder: str) -> float:
    warnings.simplefilter("ignore", po.InputWarning)
    str(_panel_question(folder).fit(seed=0, warmup=2, n_draws=63, thin=1))
    return peak_megabytes() / 1e3


def _sweep_seconds(folders: list[str], rounds: int = 5, sweeps: int = 10) -> np.ndarray:
    """The best round of each panel. They take turns, since a shared machine's speed drifts."""
    samplers = [EffectGibbs(_panel_question(f)._posed.problem, False, False) for f in folders]
    chains = [sampler.start(np.random.default_rng(0)) for sampler in samplers]
    seconds = [
        [timed(partial(chain.advance, sweeps, warming=True), 1)[0] for chain in chains]
        for _ in range(rounds)
    ]
    return np.min(seconds, axis=0) / sweeps


def _a_large_panel() -> Iterator[Figure]:
    sizes = [(2_500, 100_000), (10_000, 25_000), (10_000, 100_000)]
    with ExitStack() as stack:
        folders = [stack.enter_context(tempfile.TemporaryDirectory()) for _ in sizes]
        for folder, size in zip(folders, sizes, strict=True):
            _write_panel(folder, *size)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            gigabytes = pool.submit(_peak_gigabytes, folders[-1]).result()
        seconds = _sweep_seconds(folders)
    yield Figure(
        "10,000 x 100,000, peak GB",
        gigabytes,
        f"with four chains; {seconds[-1] * 1e3:.0f} ms a sweep",
        at_most=1,
    )
    costs = seconds / np.prod(sizes, axis=1) * 1e9
    each = (f"{cost:.3f} at {n:,} x {m:,}" for cost, (n, m) in zip(costs, sizes, strict=True))
    yield Figure(
        "Its cost a genotype over that of a quarter the size",
        costs[-1] / costs.min(),
        "ns a genotype: " + ", ".join(each),
        at_most=1.5,
    )


def _question(genotypes: po.Genotypes, pheno: pd.DataFrame) -> po.Regression:
    return po.Regression("bmi", pheno, genotypes=genotypes, prior="spike-slab")


def _bglr(
    question: po.Regression, x: np.ndarray, y: np.ndarray, warmup: int, kept: int, start: float
) -> list[np.ndarray]:
    """Seconds, the chains of sigma^2, pi and sigma_b^2, and the mean coefficients."""
    prior = question._posed.problem.hyper._asdict() | {"start": start, "seed": round(100 * start)}
    script = _BGLR.format(**prior, warmup=warmup, kept=kept, sweeps=warmup + kept)
    return np.split(run_r("BGLR", script, threads=1, x=x, y=y), 1 + kept * np.arange(4))


def _centred(genotypes: po.Genotypes) -> np.ndarray:
    """BGLR mixes far better on centred markers."""
    calls = genotypes._calls(*map(np.arange, genotypes.shape)).T
    return calls - calls.mean(axis=0)


def _speed(genotypes: po.Genotypes, pheno: pd.DataFrame) -> Iterator[Figure]:
    """Four chains each, of one length, on all cores. pi starts from all over its uniform prior."""
    question, data = _question(genotypes, pheno), (_centred(genotypes), pheno.bmi.to_numpy())
    question.sample(chains=1, warmup=1, n_draws=1)
    ours, draws = timed(lambda: question.sample(warmup=_WARMUP, n_draws=_KEPT, thin=1, seed=0), 1)
    with ThreadPoolExecutor(cores := min(thread_count(), 4)) as pool:
        starts = (0.02, 0.2, 0.5, 0.9)
        runs = list(pool.map(lambda start: _bglr(question, *data, _WARMUP, _KEPT, start), starts))
    seconds, *chains = (np.array(part) for part in list(zip(*runs, strict=True))[:4])
    peer = float(seconds.sum()) / cores
    for name, power, chain in zip(("sigma", "pi", "sigma_b"), (2, 1, 2), chains, strict=True):
        own = draws.posterior[name].to_numpy() ** power
        sizes = float(az.ess(own)), float(az.ess(chain))
        detail = f"{sizes[0]:,.0f} in {ours:.0f} s against {sizes[1]:,.0f} in {peer:.0f} s; "
        detail += f"posterior means {own.mean():.3g} and {chain.mean():.3g}"
        ratio, target = sizes[0] / ours / (sizes[1] / peer), 1 if name == "sigma" else 100
        yield Figure(f"Effective draws a second of {name}, over BGLR's", ratio, detail, target)


def _default_runs(genotypes: po.Genotypes, pheno: pd.DataFrame) -> Iterator[Figure]:
    question = _question(genotypes, pheno)
    runs = [timed(lambda seed=seed: question.fit(seed=seed), 1) for seed in range(1, 6)]
    longest = max(seconds if fit.convergence.converged else np.inf for seconds, fit in runs)
    yield Figure("The mice's default run, seconds to converge", longest, "five seeds", at_most=300)
    means = np.array([fit.parameters["mean"]["pi"] for _, fit in runs])
    gap, detail = np.abs(means - 0.0134).max(), f"they are {means.round(4)}"
    yield Figure("Its mean of pi, farthest from 0.0134", gap, detail, at_most=0.002)


def _cross_validation(genotypes: po.Genotypes, pheno: pd.DataFrame) -> Figure:
    x, y = _centred(genotypes), pheno.bmi.to_numpy()
    folds, correlations = np.random.default_rng(0).permutation(len(y)) % 5, []
    for held in folds == np.arange(5)[:, None]:
        question = _question(genotypes, pheno[~held])
        result = question.fit(seed=0, chains=1, n_draws=1500, thin=1)
        ours = result.predict(genotypes=genotypes)["mean"].to_numpy()[held]
        theirs = x[held] @ _bglr(question, x[~held], y[~held], 500, 1500, 0.02)[-1][1:]
        correlations.append([np.corrcoef(each, y[held])[0, 1] for each in (ours, theirs)])
    ours, peer = np.mean(correlations, axis=0)
    return Figure(
        "Five-fold predictive correlation, less BGLR's",
        ours - peer,
        f"{ours:.4f} against {peer:.4f}",
        at_least=-0.01,
    )
