"""Run the notebooks and their exercises' answers. `--write` stores the new outputs.

python notebooks/run.py [--write] [NOTEBOOK...]
"""

import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat
from joblib import Parallel, delayed
from nbclient import NotebookClient


def run(path: Path, write: bool) -> str:
    """Gives what the answers print. A warning in the notebook itself is a failure."""
    notebook: Any = nbformat.read(path, as_version=4)
    cells = list(notebook.cells)
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    answers = map(nbformat.v4.new_code_cell, re.findall(r"```python\n(.*?)```", prose, re.DOTALL))
    notebook.cells += list(answers)
    client = NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True)
    client.execute(stderr=subprocess.DEVNULL)  # The kernel's own log; the cells' output is kept.
    if warnings := _printed(notebook.cells[: len(cells)], "stderr"):
        raise RuntimeError(f"{path.name} warns: {warnings}")
    printed, notebook.cells = (
        _printed(notebook.cells[len(cells) :], "stdout"),
        notebook.cells[: len(cells)],
    )
    if write:
        nbformat.write(notebook, path)
    return f"== {path.name} ran. Its answers print:\n{printed}"


def _printed(cells: list[Any], stream: str) -> str:
    outputs = (output for cell in cells for output in cell.get("outputs", []))
    return "".join(output.text for output in outputs if output.get("name") == stream)


if __name__ == "__main__":
    named = [Path(word) for word in sys.argv[1:] if word != "--write"]
    paths = named or sorted(Path(__file__).parent.glob("*.ipynb"))
    tasks = (delayed(run)(path, "--write" in sys.argv) for path in paths)
    for summary in Parallel(2, return_as="generator")(tasks):
        print(summary, flush=True)
