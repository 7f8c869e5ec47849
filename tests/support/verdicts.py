"""Checks with a small false-alarm rate, so that a suite of them passes at any seed."""

from postodds.results.check import check_of
from postodds.validation.draws.containers import take_draws

# Shared by about a hundred checks, this gives the suite one false alarm in a hundred runs.
FALSE_ALARM = 1e-4


def assert_agrees(question, draws, tolerance=0.03):
    taken = take_draws(draws)
    _, verdict = question._judge(taken, tolerance, FALSE_ALARM)
    check = check_of(verdict, taken, tolerance)
    assert check.verdict == "agree", check
    assert not check.not_checked
    return check
