from pathlib import Path

import pandas as pd
import pytest

from support.shared import real_file

SCAN = "scan french.csv -y Enrgy,Hlth -x MktRF,SMB,HML --subtract RF --tau 0.5 --pi-null 0.7"


def test_two_downloads_as_typed(run):
    returns = real_file("anomalies/PredictorLSretWide.csv")
    factors = [
        real_file(f"french/F-F_{name}.CSV") for name in ("Research_Data_Factors", "Momentum_Factor")
    ]
    outcome = run("scan", returns, "--factors", factors[0])
    assert (outcome.status, outcome.out.count(" Bayes")) == (0, 190)
    assert "189 of 212 series are discoveries" in outcome.out
    assert outcome.out.count("(fell)") == 2
    assert "--factor-table" in outcome.err
    both = run("scan", returns, "--json", "--factors", *factors).json
    assert both["factors"] == ["Mkt-RF", "SMB", "HML", "Mom"]


def test_json_files_and_checks(run):
    record = run(
        f"{SCAN} --json --check gibbs --seed 0 --sensitivity --out t.csv --plot f.svg"
    ).json
    assert (record["tau"], record["pi_null"], record["checks"][0]["verdict"]) == (0.5, 0.7, "agree")
    assert {"name", "n", "estimate", "se", "p_null"} <= {*record["tests"][0]}
    assert pd.read_csv("t.csv").name.tolist() == [test["name"] for test in record["tests"]]
    written = {path.name for path in Path().glob("[tf][.-]*")}
    assert written == {"t.csv", "t-sensitivity.csv", "f.svg", "f-p-values.svg", "f-sensitivity.svg"}


def test_a_published_table_is_recognised(run):
    Path("p.csv").write_text("Anomaly;Alpha;t-stat\n=cmd;0,5;2,5\nb;0,2;0,8\n")
    record = run("scan p.csv --tau 1 --pi-null 0.5 --json --out t.csv").json
    assert record["tests"][0]["se"] == pytest.approx(0.2)
    assert pd.read_csv("t.csv").name[0] == "'=cmd"


@pytest.mark.parametrize("option", ["--errors ar1", "--hac 2"])
def test_a_model_of_time_is_refused_for_published_estimates(run, option):
    Path("p.csv").write_text("alpha,se\n0.9,0.2\n0.1,0.3\n0.4,0.1\n-0.2,0.25\n0.3,0.2\n")
    run(f"scan p.csv --tau 1 --pi-null 0.5 {option}").refused(f"leave out {option.split()[0]}.")
    named = run(f"scan p.csv --tau 1 --pi-null 0.5 -y alpha --json {option}").json
    assert [test["name"] for test in named["tests"]] == ["alpha"]


def test_independent_errors_are_not_passed_over_for_published_estimates(run):
    Path("p.csv").write_text("alpha,se\n0.9,0.2\n0.1,0.3\n")
    outcome = run("scan p.csv --tau 1 --pi-null 0.5 --errors independent")
    assert outcome.status == 0
    assert "--errors has no use" in outcome.err


def test_several_columns_name_a_published_estimate_together(run):
    Path("p.csv").write_text("signal,region,alpha,se\nsize,US,0.9,0.2\nsize,EU,0.1,0.2\n")
    record = run("scan p.csv --name signal,region --tau 1 --pi-null 0.5 --json").json
    assert [test["name"] for test in record["tests"]] == ["size US", "size EU"]


def test_a_tipping_level_without_a_grid_is_not_passed_over(run):
    line = "sign french.csv -y Enrgy --tau 0.5 --tip-at 0.1"
    assert "--tip-at has no use" in run(line).err
    assert "--tip-at" not in run(f"{line} --sensitivity").err


def test_sensitivity_of_one_test(run):
    line = "sign french.csv -y Enrgy --tau 0.5 --json --tau-grid 0.5,1 --pi-null-grid 0.5"
    record = run(line).json
    assert record["sensitivity"]["tests"][0]["p_null"][0] == pytest.approx(
        [record["p_null"]], rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{SCAN} --hac 3 --check gibbs", "Newey-West"),
        (f"{SCAN} --pi-zero some", "'estimate'"),
        (f"{SCAN} --tau-grid 1,x", "--tau-grid"),
        (f"{SCAN} --t SMB", "no raw returns"),
        (f"{SCAN} --factors pima.csv --factor-table 2", "--factor-table '2'"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, line, cause):
    run(line).refused(cause)
