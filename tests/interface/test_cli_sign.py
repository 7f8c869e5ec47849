from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import postodds as po

ENERGY = "sign french.csv -y Enrgy -x MktRF,SMB,HML --tau 0.5"


def test_json_is_the_python_result(run, french):
    outcome = run(f"{ENERGY} --pi-null 0.7 --pi-zero 0.1 --json")
    with pytest.warns(po.InputWarning, match="risk-free"):
        test = po.SignTest("Enrgy ~ MktRF + SMB + HML", french, tau=0.5, pi_null=0.7, pi_zero=0.1)
    assert (outcome.status, outcome.json) == (0, test.exact().to_dict())
    assert {"n", "dof", "estimate", "se", "p_null", "p_zero", "log_bf_alt_null"} <= {*outcome.json}


def test_saved_draws_are_checked_again_and_each_verdict_has_its_status(run):
    first = run(f"{ENERGY} --check gibbs --seed 0 --save a.nc --json")
    assert (first.status, first.json["checks"][0]["verdict"]) == (0, "agree")
    assert run(f"{ENERGY} --draws a.nc a.nc --json").json["checks"] == first.json["checks"] * 2
    assert run(f"{ENERGY} --pi-null 0.99 --draws a.nc").status == 1
    assert run(f"{ENERGY} --check gibbs --n-draws 50").status == 3


def test_draws_in_a_later_format_are_refused(run):
    run(f"{ENERGY} --n-draws 20 --save a.nc")
    with xr.open_datatree("a.nc") as opened:
        draws = opened.load()
    draws.attrs["postodds_format"] += 1
    draws.to_netcdf("b.nc", engine="h5netcdf")
    run(f"{ENERGY} --draws b.nc").refused("Upgrade")


def test_out_and_plot_write_files(run):
    p_null = run(f"{ENERGY} --json --out t.csv --plot f.svg").json["p_null"]
    assert pd.read_csv("t.csv").p_null[0] == pytest.approx(p_null, rel=1e-14)
    assert "<svg" in Path("f.svg").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sign french.csv -y Enrgy --tau 0", "tau must be greater than 0"),
        ("sign french.csv -y Enrgy", "--tau"),
        ("sign french.csv --tau 1", "Name the response"),
        ("sign french.csv -y Energy --tau 1", "Nearest: 'Enrgy'"),
        ("sign absent.csv -y a --tau 1", "absent.csv"),
        ("sign pima.csv -y type --tau 1", "must hold numbers"),
        (f"{ENERGY} --pi-null 2", "pi_null"),
        (f"{ENERGY} --formula Enrgy~1", "not both"),
        (f"{ENERGY} --check gibbs --chains 0", "chains"),
        (f"{ENERGY} --draws pima.csv", "as draws"),
        (f"{ENERGY} --out french.csv", "already read"),
        (f"{ENERGY} --out no/such.csv", "doesn't exist"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, line, cause):
    run(line).refused(cause)


def test_a_crash_is_not_mistaken_for_a_disagreement(run, monkeypatch):
    monkeypatch.setattr(po.SignTest, "exact", lambda self: 1 / 0)
    assert run(ENERGY).status == 70


@pytest.mark.slow
def test_the_demo_saves_its_figure_and_reports_both_engines(run, monkeypatch):
    """Cut short here to save time; CI runs the demo at full length."""
    monkeypatch.setattr(
        "postodds.models.runtime.engines.DEFAULT_DRAWS", {"pymc": 50, "gibbs": 10_000}
    )
    outcome = run("demo --out here")
    assert (outcome.status, outcome.out.splitlines()[-1]) == (
        3,
        "PyMC: inconclusive. Gibbs: agree.",
    )
    assert "Report: here/report.html" in outcome.out
    assert "pymc draws: inconclusive" in Path("here/report.html").read_text("utf-8")
    assert Path("here/sign-test.png").read_bytes().startswith(b"\x89PNG")
