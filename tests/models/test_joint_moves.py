"""The moves of pi and sigma_b with the effects following, and runs that go on to converge."""

import mpmath
import numpy as np
import pandas as pd
import pytest

import postodds as po
from postodds.models.runtime.engines import DEFAULT_DRAWS
from postodds.models.shrinkage.joint_moves import inverse_log_tail, log_tail
from postodds.problem.errors import unwarned
from support.shared import real_file
from support.verdicts import assert_agrees


@pytest.mark.parametrize("z", [1e-12, 1e-3, 0.49, 0.51, 3, 34.9, 35.1, 900, 2000, 1e7])
def test_the_log_of_a_tail_and_its_inverse(z):
    with mpmath.workdps(40):
        expected = float(mpmath.log(mpmath.erfc(z / mpmath.sqrt(2))))
    assert log_tail(float(z)) == pytest.approx(expected, rel=1e-14)
    for guess in (0.0, z / 3, 1.2 * z + 1):
        assert inverse_log_tail(expected, guess) == pytest.approx(z, rel=1e-12)


@pytest.mark.parametrize(
    "prior",
    [
        po.SpikeSlab(),
        po.SpikeSlab(pi_prior=(0.5, 0.5), effect_prior=(1, 0.01)),
        po.SpikeSlab(pi_prior=(1, 8), effect_variance=0.001),
    ],
)
def test_twelve_columns_agree_with_the_exact_answer(prior):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 12)) + rng.normal(size=(150, 1))
    y = x[:, :4] @ [2, 0.2, -0.15, 0.1] + rng.normal(size=150)
    with unwarned():
        question = po.Regression(y, x, prior=prior)
        assert_agrees(question, question.sample(seed=0))


def wide():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 2000))
    return (
        pd.DataFrame(x).add_prefix("x").assign(y=x[:, :100].sum(axis=1) / 10 + rng.normal(size=100))
    )


@pytest.mark.slow
def test_the_mice_converge_by_default(run):
    files = (real_file("plink/mice/mice.bed"), "--pheno", real_file("plink/mice/pheno.csv"))
    outcome = run("fit -y bmi --prior spike-slab --seed 0 --max-seconds inf --json", *files)
    assert (outcome.status, outcome.json["converged"]) == (0, True)
    assert outcome.json["pi"] == pytest.approx(0.0134, abs=0.002)


@pytest.mark.slow
def test_with_no_length_given_a_run_converges_and_repeats_from_its_seed(monkeypatch):
    monkeypatch.setitem(DEFAULT_DRAWS, "gibbs", 300)
    question = po.Regression("y", wide().iloc[:, -150:], prior="spike-slab")
    with pytest.warns(po.InputWarning, match="not converged|hardly tell") as issued:
        question.fit(seed=0, n_draws=300, update="textbook")
    assert len(issued) == 2
    draws = question.sample(seed=0, update="textbook")
    check = question.summary(draws).convergence
    assert (check.converged, check.cut_short, check.n_draws) == (True, False, 300)
    assert draws.identical(question.sample(seed=0, update="textbook"))


@pytest.mark.slow
def test_the_command_marks_a_run_that_the_clock_stopped(run):
    wide().to_csv("wide.csv", index=False)
    line = "fit wide.csv -y y --prior spike-slab --json --max-seconds"
    outcome = run(line, 0.001)
    assert (outcome.status, outcome.json["cut_short"]) == (3, True)
    assert "cut short by its limit" in outcome.err
    run(line, 0).refused("max_seconds")


@pytest.mark.filterwarnings("ignore:The chains have not converged", "ignore:The data hardly")
def test_a_part_of_a_wide_run():
    question = po.Regression("y", wide().iloc[:, -300:], prior="spike-slab")
    draws = question.sample(seed=0, n_draws=100, thin=1)
    with pytest.warns(po.InputWarning, match="running means over all of it"):
        question.summary(draws.isel(draw=slice(50, None)))
    own = draws["summary"]["pip"].isel(chain=1).to_numpy()
    assert question.summary(draws.isel(chain=1)).pip.to_numpy() == pytest.approx(own)
