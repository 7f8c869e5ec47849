"""What each release in tests/stored offered is still there."""

import json
import re

import pytest

from support.release_record import observe, observe_studies
from support.shared import ROOT

RECORDS = sorted((ROOT / "tests" / "stored").glob("release-*.json"))

# A default may change only to correct a wrong result: (subject, argument): (new default, reason).
_NO_SPIKE = "An estimated prior with no mass at zero let through too many false discoveries."
_RETEST = "Autocorrelated panels had too many false discoveries, unless a model was named."
CORRECTED = {
    ("arguments of scan", "pi_zero"): ("auto", _NO_SPIKE),
    ("arguments of scan_estimates", "pi_zero"): ("auto", _NO_SPIKE),
    ("options of scan", "--pi-zero"): ("auto", _NO_SPIKE),
    ("arguments of scan", "errors"): (None, _RETEST),
    ("options of scan", "--errors"): (None, _RETEST),
}


def breaks(released, present):
    """The facts that are lost, and the arguments that are newly required."""
    found = []
    for subject, facts in released.items():
        now = present.get(subject, [])
        found += [f"{subject}: lost {f}" for f in facts if not still_holds(subject, f, now)]
        found += [f"{subject}: {f}" for f in now if f.endswith(" is required") and f not in facts]
    return found


def still_holds(subject, fact, now):
    """Whether the fact is there as it was, or wider, or corrected."""
    name = fact.partition(" ")[0]
    if fact in now or fact.endswith(" is required"):
        return True
    if fact.endswith(": null"):
        return any(other.startswith(fact.removesuffix("null")) for other in now)
    if taken := re.fullmatch(r"(.+ takes) (?!no value)(.+)", fact):
        return f"{taken[1]} text" in now or (taken[2] == "integer" and f"{taken[1]} number" in now)
    if fact.startswith(f"{name} = ") and (subject, name) in CORRECTED:
        return f"{name} = {CORRECTED[subject, name][0]!r}" in now
    return False


def load(record):
    return json.loads(record.read_text("utf-8"))


@pytest.fixture(scope="module")
def working_tree():
    return observe()


@pytest.mark.slow
@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_all_that_was_released_is_still_there(record, working_tree):
    found = breaks(load(record), working_tree | observe_studies(record.with_suffix(".jsonl")))
    assert not found, "\n".join(found)


def edited(subject, old, new):
    """The first release's record, and a copy of it in which `old` facts give way to `new`."""
    record = load(ROOT / "tests" / "stored" / "release-f06019e.json")
    assert set(old) <= set(record[subject])
    return record, record | {subject: [f for f in record[subject] if f not in old] + new}


@pytest.mark.parametrize(
    ("subject", "old", "new"),
    [
        ("names of postodds", ["scan"], ["scan_returns"]),
        ("arguments of scan", ["factors at position 1"], ["factors at position 2"]),
        ("arguments of scan", ["returns by keyword"], []),
        ("arguments of scan", ["fdr = 0.05"], ["fdr = 0.1"]),
        ("arguments of scan", ["pi_zero = 0.0"], ["pi_zero = 0.5"]),
        ("arguments of scan", [], ["market by keyword", "market is required"]),
        ("arguments of SignTest", ["pi_zero = 0.0"], ["pi_zero = 'auto'"]),
        ("members of SignResult.posterior", ["cdf"], []),
        ("options of scan", ["--factor-date takes text"], ["--factor-date takes integer"]),
        ("options of select", ["--prior takes 'hoff'"], []),
        ("options of fit", ["--json takes no value"], ["--json takes text"]),
        ("JSON of select g", ["terms[].pip: number"], ["terms[].pip: null"]),
        ("JSON of fit jeffreys", ["log_marginal: null"], []),
        ("out.csv of scan", ["p_null"], ["p"]),
        ("Python's ridge draws", ["posterior/beta(chain, draw, term)"], []),
        ("exit statuses", ["sign that disagrees gives 1"], ["sign that disagrees gives 3"]),
        ("calibration studies", ["sbc/ridge-pymc"], []),
    ],
)
def test_a_break_is_reported(subject, old, new):
    (found,) = breaks(*edited(subject, old, new))
    assert found.startswith(subject)


@pytest.mark.parametrize(
    ("subject", "old", "new"),
    [
        ("names of postodds", [], ["Probit"]),
        ("arguments of SignTest", ["tau is required"], ["tau = None", "tau at position 2"]),
        ("arguments of scan", ["pi_zero = 0.0"], ["pi_zero = 'auto'"]),
        ("options of scan", ["--pi-zero = '0'"], ["--pi-zero = 'auto'"]),
        ("options of select", ["--prior takes 'hoff'"], ["--prior takes text"]),
        ("options of sign", ["--hac takes integer"], ["--hac takes number"]),
        ("JSON of fit jeffreys", ["log_marginal: null"], ["log_marginal: number"]),
    ],
)
def test_adding_widening_and_correcting_are_no_breaks(subject, old, new):
    assert breaks(*edited(subject, old, new)) == []
