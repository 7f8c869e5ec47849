"""Reports, as a headless browser shows them."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import postodds as po
from support.shared import skip_outside_ci

HOSTILE = "<img src=x onerror=document.title=1></script>{{7*7}}"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chrome")
    if not path:
        skip_outside_ci("needs Chromium on the PATH, or its path in CHROMIUM")
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=path) as started,
    ):
        yield started


@pytest.fixture
def visit(browser):
    """Open a report at a phone's and a desktop's width. It may ask for nothing else, nor fail."""
    page, trouble = browser.new_page(offline=True), []
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url),
    )
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))

    def opened(path):
        page.goto(path.resolve().as_uri())
        for width in (360, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")
        assert not trouble
        return page

    yield opened
    page.close()


def test_the_sliders_show_exact_values(visit, french, tmp_path):
    def exact(tau, pi_null):
        return po.SignTest("Enrgy - RF ~ MktRF", french, tau=tau, pi_null=pi_null).exact()

    page = visit(exact(0.5, 0.705).report(tmp_path / "r.html"))
    start = page.inner_text("#p-null")
    assert page.inner_text("h1").endswith(f"is {start}.")
    page.fill("#tau", "20")
    page.fill("#pi-null", "19")
    assert (page.inner_text("#tau-value"), page.inner_text("#pi-null-value")) == ("0.05", "0.2")
    assert float(page.inner_text("#p-null")) == pytest.approx(exact(0.05, 0.2).p_null, rel=5e-4)
    page.click("#reset")
    assert page.inner_text("#p-null") == start


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "words"),
    [
        (
            "sign d.csv -y glu --tau 9 --check gibbs --seed 7 --sensitivity -x",
            ["gibbs draws: agree", "seed 7", "Diagnostics", "tau 9"],
        ),
        ("scan d.csv --tau 9 --pi-null 0.5 -y", ["1 of 1 series", "fingerprint"]),
        ("select d.csv -y glu --predict d.csv -x", ["model_prior uniform", "Predictions"]),
        (
            "fit d.csv -y glu --prior spike-slab --method gibbs --n-draws 500 --seed 7 -x",
            ["seed 7", "Diagnostics"],
        ),
        ("diagnose d.csv --variables", ["Not converged", "fingerprint"]),
    ],
    ids=lambda value: str(value).split()[0],
)
def test_every_command_reports_and_names_stay_text(run, visit, pima, tmp_path, command, words):
    pima[["glu", "bmi"]][:200].rename(columns={"bmi": HOSTILE}).to_csv("d.csv", index=False)
    assert run(command, HOSTILE, "--report", "r.html").status in (0, 3)
    page = visit(tmp_path / "r.html")
    assert page.locator("img:not([src^='data:'])").count() == 0 < page.locator("img").count()
    for expected in (HOSTILE, "--report r.html", f"postodds {po.__version__}", *words):
        assert expected in page.inner_text("body")


def test_a_calibration_s_report(run, visit, tmp_path):
    run("calibrate joint/ridge-block --runs 20 --seed 3 --jobs 1 --report r.html")
    assert visit(tmp_path / "r.html").inner_text("h1").endswith("in 20 runs with seed 3.")


@pytest.mark.filterwarnings("ignore::postodds.InputWarning")
def test_the_fingerprint_of_published_estimates_ignores_the_prior():
    table = pd.DataFrame({"estimate": [0.3, 6.0], "se": [0.1, 1.8]}, ["precise", "large"])
    results = [po.scan_estimates(table, tau=tau, pi_null=0.5) for tau in (0.5, 10)]
    assert results[0].table.index[0] != results[1].table.index[0]
    assert len({result._provenance()["data fingerprint"] for result in results}) == 1


def test_the_fingerprint_follows_the_numbers_alone(pima):
    def fingerprint(table):
        return po.Selection("glu ~ bmi + age", table).exact()._provenance()["data fingerprint"]

    changed = pima.assign(bmi=np.where(pima.index == 5, 30.01, pima.bmi))
    assert (
        fingerprint(pima) == fingerprint(pima[["age", "glu", "bmi"]] * 1.0) != fingerprint(changed)
    )


def test_a_report_never_replaces_the_data(run):
    run("sign pima.csv -y glu --tau 1 --report pima.csv").refused(".html")
    run("sign pima.csv -y glu --tau 1 --report none/r.html").refused("doesn't exist")


def test_an_unconverged_answer_says_so_at_the_top(visit, pima, tmp_path):
    with pytest.warns(po.InputWarning):
        result = po.Selection("glu ~ bmi", pima).fit("gibbs", n_draws=20, seed=0)
    assert "not converged" in visit(result.report(tmp_path / "r.html")).inner_text("header")
