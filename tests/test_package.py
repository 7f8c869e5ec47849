import re
import shutil
import subprocess
import sys
import zipfile
from collections import Counter

import postodds as po
from support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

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


def test_no_folder_is_a_heap():
    folders = Counter(path.parent for name in FOLDERS for path in (ROOT / name).rglob("*.py"))
    assert {folder: count for folder, count in folders.items() if count > 18} == {}


def test_exact_answers_load_no_heavy_library(tmp_path):
    code = """
import sys, postodds as po, postodds.cli.main
str(po.SignTest("glu ~ bmi", po.load_example("pima"), tau=1).exact())
print(*sys.modules)
"""
    loaded = set(python(code, tmp_path).split())
    assert "postodds" in loaded
    assert not loaded & {"pymc", "pytensor", "arviz", "arviz_stats", "matplotlib", "xarray"}


def test_the_examples_of_the_readme_and_the_manual_print_what_they_show(tmp_path):
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    examples = re.findall(r"```python\n([^`]*)```\s+```text\n([^`]*)```", pages)
    assert len(examples) == pages.count("```python") > 0
    code, shown = map("".join, zip(*examples, strict=True))
    assert python(code, tmp_path) == shown


def test_the_reference_names_all_that_is_public():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "python.md").read_text("utf-8")))
    classes = [
        o
        for o in map(vars(po).get, po.__all__)
        if isinstance(o, type) and not issubclass(o, Exception)
    ]
    members = {name for c in classes for name in (*dir(c), *getattr(c, "__dataclass_fields__", ()))}
    assert {name for name in members | set(po.__all__) if name[0] != "_"} <= words


def test_the_style_is_where_matplotlib_looks_for_it():
    import matplotlib.style

    with matplotlib.style.context("postodds.style"):
        assert not matplotlib.rcParams["axes.spines.top"]


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
