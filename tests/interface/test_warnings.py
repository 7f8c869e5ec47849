"""Every result carries the warnings that were issued on the way to it, and no others."""

import html
import pickle
import warnings

import numpy as np
import pytest

import postodds as po
from support.shared import real_file

TOTAL = "Enrgy ~ MktRF + SMB + HML"


def quietly(make):
    """Python's filters must not decide what a result holds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make()


def results(french):
    test, copied = po.SignTest(TOTAL, french, tau=0.5), french.assign(copy=french.SMB, one=1.0)
    scan = po.scan(
        french[["date", "Enrgy", "Hlth"]], french[["date", "MktRF", "RF"]], tau=1, pi_null=0.5
    )
    return {
        "risk-free": [
            *(test.exact(), test.exact().sensitivity(), test.check(seed=0, n_draws=200)),
            *(scan, scan.sensitivity(), scan.test("Hlth").exact(), scan.check(seed=0, n_draws=200)),
        ],
        "same information": [po.Selection("Enrgy ~ SMB + copy + HML", copied).exact()],
        "Set aside": [po.Regression("Enrgy ~ SMB + one", copied, prior="ridge").exact()],
        "not converged": [po.Regression(TOTAL, french).fit("gibbs", seed=0, n_draws=20)],
    }


def test_every_form_of_a_result_holds_its_warnings(french, tmp_path):
    for words, found in quietly(lambda: results(french)).items():
        for result in found:
            (message,) = result.warnings
            assert words in message
            assert result.to_dict()["warnings"] == [message]
            assert html.escape(message) in result._repr_html_()
            assert all(message in " ".join(show(result).split()) for show in (str, repr))
            assert pickle.loads(pickle.dumps(result)).warnings == (message,)
        page = html.unescape(found[0].report(tmp_path / "r.html", *found[1:2]).read_text())
        assert page.count(found[0].warnings[0]) >= 1
        assert page.index(found[0].warnings[0]) < page.index("</header>")


def test_a_warning_stays_with_its_own_question(french):
    quietly(lambda: po.SignTest(TOTAL, french, tau=0.5).exact())
    result = po.SignTest("Enrgy - RF ~ MktRF", french, tau=0.5).exact()
    assert result.warnings == ()
    assert result.to_dict()["warnings"] == []


def test_a_column_named_warnings_is_data(french):
    table = french.assign(warnings=np.arange(819.0) % 7)
    assert po.Regression("Enrgy ~ warnings", table).exact().warnings == ()


@pytest.mark.parametrize(
    ("formula", "options", "warns"),
    [
        ("Enrgy ~ MktRF", {}, True),
        ("Enrgy - RF ~ MktRF", {}, False),
        ("Enrgy ~ MktRF + RF", {}, False),
        ("Enrgy ~ MktRF", {"term": "MktRF"}, False),
        ("Mom ~ MktRF", {}, False),
        ("Enrgy_excess ~ MktRF", {}, False),
    ],
)
def test_sign_warns_of_total_returns(french, formula, options, warns):
    table = french.assign(Enrgy_excess=french.Enrgy - french.RF)
    result = quietly(lambda: po.SignTest(formula, table, tau=0.5, **options).exact())
    assert ["'Enrgy - RF ~ ...'" in message for message in result.warnings] == [True] * warns


def test_the_industries_without_the_rate_taken_off(run, tmp_path):
    files = [
        real_file(f"french/{name}.CSV")
        for name in ("49_Industry_Portfolios", "F-F_Research_Data_Factors")
    ]
    outcome = run("scan", files[0], "--factors", files[1], "--json", "--report", "r.html")
    said = [line.removeprefix("Warning: ") for line in outcome.err.splitlines()]
    assert outcome.json["warnings"] == said
    assert "risk-free rate" in said[-1]
    assert "risk-free rate" in (tmp_path / "r.html").read_text().partition("</header>")[0]


def test_redirected_text_holds_each_warning_once(run):
    outcome = run(
        "sign french.csv -y Enrgy -x MktRF --tau 0.5 --sensitivity --check gibbs --seed 0"
    )
    assert outcome.out.count("Warning:") == outcome.err.count("Warning:") == 1


def test_the_warnings_of_reading_reach_the_results(tmp_path):
    table = tmp_path / "d.csv"
    rows = [f"{k},{k * k % 7}" for k in range(20)]
    table.write_text("\n".join(["x,y", *rows, "Total,99"]))
    for chain in range(2):
        draws = np.random.default_rng(chain).normal(size=(500, 2))
        lines = ["a,b", *(f"{a},{b}" for a, b in draws), "Total,99"]
        (tmp_path / f"chain{chain}.csv").write_text("\n".join(lines))
    fit = quietly(lambda: po.Regression("y ~ x", po.read_table(table)).exact())
    diagnosis = quietly(lambda: po.diagnose(po.read_draws(tmp_path.glob("chain*"))))
    assert ["Total" in each for each in fit.warnings] == [True]
    assert ["Total" in each for each in diagnosis.warnings] == [True, True]
