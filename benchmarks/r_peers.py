"""Calling an R package that is already installed, and taking back numbers."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def is_installed(package: str) -> bool:
    if shutil.which("Rscript") is None:
        return False
    probe = f"quit(status = !requireNamespace('{package}', quietly = TRUE))"
    return subprocess.run(["Rscript", "-e", probe], capture_output=True).returncode == 0


def run_r(
    package: str, script: str, threads: int | None = None, **matrices: np.ndarray
) -> np.ndarray:
    """The script sees each matrix by its name, and leaves its numbers in `result`."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"suppressMessages(library({package}))"]
        for name, values in matrices.items():
            np.asarray(values, float).T.tofile(Path(folder) / name)
            lines.append(
                f"{name} <- matrix(readBin('{name}', 'double', {values.size}), {len(values)})"
            )
        lines += [script, "writeBin(as.double(result), 'result')"]
        (Path(folder) / "run.R").write_text("\n".join(lines))
        limit = {} if threads is None else {"OPENBLAS_NUM_THREADS": str(threads)}
        done = subprocess.run(
            ["Rscript", "run.R"], cwd=folder, env=os.environ | limit, capture_output=True
        )
        if done.returncode:
            raise RuntimeError(done.stderr.decode())
        return np.fromfile(Path(folder) / "result")
