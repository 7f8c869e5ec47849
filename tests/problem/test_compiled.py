import subprocess
import sys

CALLEE = """from postodds.problem._compiled import compiled
@compiled
def inner():
    return {}
"""
CALLER = """from postodds_inner import inner
from postodds.problem._compiled import compiled
@compiled
def outer():
    return inner()
"""


def test_a_cached_kernel_notices_a_change_in_another_file(tmp_path):
    (tmp_path / "postodds_outer.py").write_text(CALLER)
    for value in (1, 22):
        (tmp_path / "postodds_inner.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-c", "import postodds_outer as m; print(m.outer())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == value
