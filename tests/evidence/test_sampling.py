"""How `evidence` samples: for longer when it must, with any step methods, and until Ctrl-C."""

import signal
import threading

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import postodds as po
from postodds.problem.runtime.interrupts import interruptible
from postodds.validation.evidence import fitting
from support.evidence import assert_matches, unreliable
from support.pymc_models import nuts

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
RNG = np.random.default_rng(0)
X = RNG.normal(1, 1, 12)
Y = 0.5 + X + RNG.normal(size=12)


def line(sd=1.0):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a", 0, sd) + pm.Normal("b") * X, observed=Y)
    return model, stats.multivariate_normal.logpdf(Y, None, np.eye(12) + sd**2 + np.outer(X, X))


@pytest.mark.slow
def test_a_short_run_is_made_longer_within_the_time_limit(monkeypatch):
    monkeypatch.setattr(fitting, "N_DRAWS", 50)
    model, exact = line()
    found = po.evidence(model, seed=1)
    assert_matches(found, exact)
    assert "The first run was too short" in found.notes[0]
    assert "limit of 0.001 seconds" in unreliable(model, seed=1, max_seconds=0.001).reason
    assert not unreliable(model, seed=1, n_draws=50).notes


@pytest.mark.slow
def test_an_ordered_mixture_of_three_components_is_accepted():
    rng = np.random.default_rng(0)
    y = rng.normal([-2, 0, 2.5], 1, (8, 3)).ravel()
    with pm.Model() as model:
        means = pm.Normal("m", 0, 3, shape=3, transform=pm.distributions.transforms.ordered)
        pm.NormalMixture("y", np.ones(3) / 3, means, 1, observed=y)
    # The likelihood is symmetric, so ordering the prior leaves the evidence as it is.
    grid = np.linspace(-12, 12, 81)
    prior, rows = special.softmax(stats.norm.logpdf(grid, 0, 3)), stats.norm.pdf(y, grid[:, None])
    likelihood = ((rows[:, None, None] + rows[:, None] + rows) / 3).prod(axis=-1)
    assert_matches(po.evidence(model, seed=1), np.log(likelihood @ prior @ prior @ prior), 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("second", [pm.Slice, pm.NUTS])
def test_draws_from_several_steps(second):
    def drawn(model):
        with model:
            return nuts(model, step=[pm.NUTS([model["a"]]), second([model["b"]])], tune=300)

    model, exact = line()
    draws = drawn(model)
    assert_matches(po.evidence(model, draws, seed=1), exact)
    assert po.diagnose(draws).divergences == 0
    assert "not this model's" in unreliable(line(sd=2)[0], draws).reason


def test_the_flags_of_several_nuts_steps_count_each_draw_once():
    flags = np.zeros((4, 200, 2), bool)
    flags[0, :3], flags[1, 0, 1] = True, True
    statistics = {"diverging": flags, "reached_max_treedepth": flags}
    found = po.diagnose({"posterior": {"a": RNG.normal(size=(4, 200))}, "sample_stats": statistics})
    assert (found.divergences, found.max_tree_depth_hits) == (4, 4)


@pytest.fixture
def ctrl_c():
    """Give Ctrl-C its usual meaning. A shell starts a background job with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def swallow(press):
    try:
        press()
    except BaseException:
        return


def disguise(press):
    try:
        press()
    except BaseException:
        raise SystemError("returned a result with an exception set") from None


@pytest.mark.parametrize("library", [swallow, disguise])
def test_ctrl_c_is_a_keyboard_interrupt_whatever_a_library_makes_of_it(library, ctrl_c):
    with pytest.raises(KeyboardInterrupt), interruptible():
        library(lambda: signal.raise_signal(signal.SIGINT))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with pytest.raises(ZeroDivisionError), interruptible():
        _ = 1 / 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_ctrl_c_during_sampling_ends_a_comparison(sampler, monkeypatch, ctrl_c):
    sample, timers = pm.sample, []

    def sample_until_ctrl_c(*arguments, **options):
        timers.append(threading.Timer(3, signal.raise_signal, [signal.SIGINT]))
        timers[-1].start()
        return sample(*arguments, **options | {"nuts_sampler": sampler})

    monkeypatch.setattr(pm, "sample", sample_until_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        po.compare({"a": line()[0], "b": line(2)[0]}, n_draws=300_000, seed=1)
    assert len(timers) == 1


def test_missing_counts_that_something_depends_on_get_the_advice_to_drop_them():
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        pm.Normal("y", pm.Poisson("x", 2, observed=[1, np.nan, 3]), observed=Y[:3])
    with pytest.raises(po.InputError, match="Drop the rows"):
        po.evidence(model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The prior of 'rate' is")
def test_draws_that_underflow_to_a_bound_are_not_called_another_model_s():
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 0.001, 0.001), observed=[0, 0, 0])
    draws = np.random.default_rng(0).gamma(0.001, 1 / 3.001, (4, 1000))
    reason = unreliable(model, {"rate": draws}, seed=1).reason
    assert "exactly on a bound, most often that of rate" in reason
