from support.shared import ROOT

FOLDER = ROOT / "tests" / "reference"
SCRIPTS = (".py", ".R")


def test_every_reference_file_has_its_script_or_names_its_source():
    readme = FOLDER / "README.md"
    files = {p for p in FOLDER.iterdir() if p.is_file() and p.suffix not in SCRIPTS} - {readme}
    unscripted = [p.name for p in files if not any(p.with_suffix(s).exists() for s in SCRIPTS)]
    assert files
    assert [name for name in unscripted if f"`{name}`" not in readme.read_text("utf-8")] == []
