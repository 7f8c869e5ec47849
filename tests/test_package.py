import re
import shutil
import subprocess
import sys
import zipfile

from support.shared import ROOT

FOLDERS = {
    "interface": "postodds",
    **{name: f"postodds/{name}" for name in ("problem", "analytic", "models", "validation")},
}


def python(code, cwd):
    done = subprocess.run([sys.executable, "-c", code], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_wheel_holds_every_source_file_and_no_other(tmp_path):
    expected = set()
    for folder, package in FOLDERS.items():
        copy = tmp_path / folder
        shutil.copytree(ROOT / folder, copy, ignore=shutil.ignore_patterns("__pycache__"))
        expected |= {f"{package}/{p.relative_to(copy)}" for p in copy.rglob("*") if p.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    python("from setuptools import build_meta; build_meta.build_wheel('dist')", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if "dist-info" not in name} == expected


def test_exact_answers_load_no_heavy_library(tmp_path):
    code = """
import sys, postodds as po, postodds._cli
str(po.SignTest("glu ~ bmi", po.load_example("pima"), tau=1).exact())
print(*sys.modules)
"""
    loaded = set(python(code, tmp_path).split())
    assert "postodds" in loaded
    assert not loaded & {"pymc", "pytensor", "arviz", "arviz_stats", "matplotlib"}


def test_the_readme_examples_print_what_they_show(tmp_path):
    pattern = r"```python\n(.*?)```\s+```text\n(.*?)```"
    examples = re.findall(pattern, (ROOT / "README.md").read_text(), re.DOTALL)
    assert examples
    code, shown = map("".join, zip(*examples, strict=True))
    assert python(code, tmp_path) == shown
