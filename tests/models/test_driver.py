import signal

import numpy as np
import pytest

import postodds as po
from postodds.models.runtime.driver import Plan, run_chains


class Counter:
    """A chain whose state is the number of steps taken, and that can press Ctrl-C."""

    threaded = False

    def __init__(self, interrupt_at=np.inf):
        self.interrupt_at, self.taken = interrupt_at, 0

    def start(self, rng):
        chain, self.interrupt_at = Counter(self.interrupt_at), np.inf
        return chain

    def advance(self, steps, warming):
        self.taken += steps
        if self.taken >= self.interrupt_at:
            signal.raise_signal(signal.SIGINT)
        step = np.arange(self.taken - steps, self.taken) + 1
        return {"step": step, "warming": np.full(steps, warming)}


@pytest.fixture
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(("warmup", "thin"), [(0, 1), (13, 1), (5, 7)])
def test_warm_up_is_dropped_and_one_step_in_thin_is_kept(warmup, thin):
    run = run_chains(Counter(), Plan(100, warmup, 2, thin, seed=0), "", False)
    np.testing.assert_array_equal(run.values["step"], [warmup + thin * np.arange(1, 101)] * 2)
    assert not run.values["warming"].any()


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_returns_equal_chains_marked_as_cut_short():
    with pytest.warns(po.InputWarning, match="cut short"):
        run = run_chains(Counter(interrupt_at=50), Plan(10**6, 10, 3, 1, seed=0), "", False)
    kept = run.values["step"]
    assert run.interrupted
    np.testing.assert_array_equal(kept, [10 + np.arange(1, kept.shape[1] + 1)] * 3)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_in_warm_up_has_nothing_to_return():
    with pytest.raises(KeyboardInterrupt):
        run_chains(Counter(interrupt_at=1), Plan(10, 1000, 1, 1, seed=0), "", False)


def test_a_run_too_large_for_memory_is_refused_at_once():
    with pytest.raises(po.InputError, match="GB"):
        run_chains(Counter(), Plan(10**13, 10, 4, 1, seed=0), "", False)


def test_the_progress_bar_goes_to_standard_error(capsys):
    run_chains(Counter(), Plan(10, 0, 1, 1, seed=0), "Counting", True)
    out, err = capsys.readouterr()
    assert (out, "Counting" in err) == ("", True)
