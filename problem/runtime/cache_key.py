"""A fingerprint of all the source that a kernel can reach, for the name of its cached file.

A kernel is a function that the library numba compiles to machine code, and caches on disk. To see
whether that is out of date, numba checks only the kernel's own file. After an upgrade that changed
a function or a constant in another file, it would go on running the old code.
"""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

# An import statement, as the module after `from`, if any, and what follows `import`. A pattern is
# used because parsing the source in full would add a tenth of a second to every start.
_IMPORT = re.compile(r"^[ \t]*(?:from ([\w.]+) )?import (\([^)]*\)|.+)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Return a short hash of a module and of all that it imports from its own package.

    Imports count whether they are direct or come through other modules.
    """
    hashes: dict[str, str] = {}
    to_visit = [module]
    while to_visit:
        name = to_visit.pop()
        if name not in hashes:
            hashes[name], imported = _hash_and_imports(name)
            to_visit += imported
    all_hashes = "".join(sorted(hashes.values()))
    return hashlib.sha256(all_hashes.encode()).hexdigest()[:8]


@cache
def _hash_and_imports(module: str) -> tuple[str, list[str]]:
    """Return the hash of a module's own source, and the names that it imports from its package.

    The file is read, since the module may not be loaded yet. A name that is no module, such as an
    imported function's, has an empty hash and no imports.
    """
    path = _file_of(module)
    if path is None:
        return "", []
    source = path.read_text("utf-8")
    root = module.partition(".")[0]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    imported = []
    for origin, import_list in _IMPORT.findall(source):
        without_comments = re.sub(r"#.*", "", import_list)
        names = re.findall(r"[\w.]+", without_comments)
        if origin:  # In `from origin import name`, each name may be a submodule.
            origin = resolve_name(origin, package)
            names = [origin, *(f"{origin}.{name}" for name in names)]
        imported += [name for name in names if name.startswith(f"{root}.") or name == root]
    return hashlib.sha256(source.encode()).hexdigest(), imported


def _file_of(module: str) -> Path | None:
    """Return a module's source file without importing it, or None if it has none."""
    if module in sys.modules:
        candidates = [Path(getattr(sys.modules[module], "__file__", None) or "")]
    else:
        parent, _, name = module.rpartition(".")
        parent_file = _file_of(parent) if parent else None
        if parent_file is None or parent_file.stem != "__init__":
            return None
        folder = parent_file.parent
        candidates = [folder / f"{name}.py", folder / name / "__init__.py"]
    for path in candidates:
        if path.suffix == ".py" and path.is_file():
            return path
    return None
