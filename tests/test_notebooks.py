"""What is stored in the notebooks. `make notebooks` runs them."""

import json
import re

import pytest

import postodds as po
from support.shared import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_it_reads_without_running_and_uses_only_the_public_interface(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert sum("image/png" in out.get("data", {}) for cell in code for out in cell["outputs"]) >= 2
    source = "\n".join("".join(cell["source"]) for cell in cells)
    assert source.count("<details>") >= 2
    assert set(re.findall(r"\bpo\.(\w+)", source)) <= set(po.__all__)
    assert not re.search(r"\w\._[a-z]|from postodds", source)
