"""Reference values kept with the tests, and real files kept outside the project."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
_REFERENCE = ROOT / "tests" / "reference"
_DATA = ROOT.parent / "shared" / "data"


def reference_table(name):
    return pd.read_csv(_REFERENCE / name)


def reference_values(key, file="values.json"):
    return json.loads((_REFERENCE / file).read_text())[key]


def skip_outside_ci(reason):
    """Skip a test for want of a file or a program. CI has them all, so there it fails instead."""
    if os.environ.get("POSTODDS_NO_SKIPS"):
        pytest.fail(f"This test must run in CI, and it {reason}.")
    pytest.skip(reason)


def real_file(name):
    if not (_DATA / name).exists():
        skip_outside_ci(f"needs the real file ../shared/data/{name}, which its publisher owns")
    return _DATA / name
