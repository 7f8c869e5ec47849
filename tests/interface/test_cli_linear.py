from pathlib import Path

import pandas as pd
import pytest

import postodds as po
from support.shared import reference_values

SELECT = "select pima.csv -y glu -x npreg,bp,skin,bmi,ped,age"
FIT = "fit pima.csv -y glu -x bmi,age"


def test_select_gives_the_published_exercise_and_checks_it(run):
    outcome = run(f"{SELECT} --prior hoff --check gibbs --seed 0 --json")
    record, expected = outcome.json, reference_values("pima_hoff_selection")
    assert [term["term"] for term in record["terms"]] == expected["terms"]
    assert [term["pip"] for term in record["terms"]] == pytest.approx(
        expected["exact_pip"], abs=1e-6
    )
    assert (outcome.status, record["n"], record["checks"][0]["verdict"]) == (0, 532, "agree")
    assert record["models"][0]["terms"] == ["bmi", "ped", "age"]


def test_select_says_when_it_sampled_and_fails_when_unconverged(run):
    outcome = run(f"{SELECT} --method gibbs --seed 0 --n-draws 2000")
    assert (outcome.status, "not exact" in outcome.out) == (0, True)
    assert run(f"{SELECT} --method gibbs --n-draws 20").status == 3


def test_fit_passes_on_its_prior(run, pima):
    record = run(
        f"{FIT} --prior semi-conjugate --prior-sd 100,1,2 --residual-prior 4,900 --json"
    ).json
    prior = po.SemiConjugate(sd=[100, 1, 2], residual_prior=(4, 900))
    assert record == po.Regression("glu ~ bmi + age", pima, prior=prior).exact().to_dict()
    assert [term["term"] for term in record["terms"]] == ["bmi", "age"]


@pytest.mark.parametrize("command", [SELECT, FIT])
def test_predictions_tables_and_figures(run, pima, command):
    pima[:3].to_csv("new.csv", index=False)
    record = run(f"{command} --predict new.csv --json --out t.csv --plot f.svg").json
    assert pd.read_csv("t-predictions.csv")["mean"].tolist() == pytest.approx(
        [r["mean"] for r in record["predictions"]]
    )
    assert pd.read_csv("t.csv").term[0] == "Intercept"
    assert "<svg" in Path("f.svg").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{FIT} --g 3", "no use for --g"),
        (f"{FIT} --prior zellner --residual-prior 3", "two numbers"),
        (f"{FIT} --level 95", "level"),
        (f"{FIT} --predict french.csv", "no column 'bmi'"),
        (f"{SELECT} --keep gluu", "no column 'gluu'"),
        (
            "select french.csv --formula RF~(MktRF+SMB+HML+Mom+Hlth+Enrgy)**6 --method exact",
            "sampler",
        ),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, line, cause):
    run(line).refused(cause)


def test_the_check_of_a_subset_is_a_use_for_update(run):
    outcome = run(f"{FIT} --prior ridge --check-subset 1 --update single --seed 1")
    assert "On a subset of 1" in outcome.out
    assert "no use" not in outcome.err


def test_only_spike_and_slab_has_a_use_for_fdr(run):
    for prior in ("jeffreys", "ridge", "spike-slab"):
        outcome = run(f"{FIT} --prior {prior} --fdr 0.2")
        assert outcome.status == 0
        assert ("--fdr has no use" in outcome.err) == (prior != "spike-slab")


def test_options_that_would_do_nothing_are_not_passed_over(run):
    assert (
        "no use for --n-draws, --update"
        in run("fit pima.csv -y glu -x bmi --n-draws 9 --update single").err
    )
    run("fit pima.csv -y glu --draws 5000").refused("--n-draws 5000")
    run("fit pima.csv -y glu --burn-in 50").refused("--warmup")
    run("select pima.csv -y glu --predict-from best").refused("needs --predict")


def test_saving_a_sampled_answer_asks_for_no_verdict(run):
    outcome = run("select pima.csv -y glu -x bmi --method gibbs --seed 0 --save d.nc --json")
    assert (outcome.status, "checks" in outcome.json) == (0, False)
    assert run("diagnose d.nc --variables bmi --json").json["variables"][0]["name"] == "beta[bmi]"
