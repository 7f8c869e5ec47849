"""A fingerprint of all the source that a kernel can reach, for the name of its cached file.

numba checks only the kernel's own file. After an upgrade that changed a callee or a constant in
another, it would go on running the old code.
"""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

# Parsing the source in full would add a tenth of a second to every start.
_IMPORT = re.compile(r"^[ \t]*(?:from ([\w.]+) )?import (\([^)]*\)|.+)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Of a module, and of all in its package that it imports, directly or through others."""
    reached, waiting = dict[str, str](), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256("".join(sorted(reached.values())).encode()).hexdigest()[:8]


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A module's own hash, and what it imports. Files are read, since some are not yet loaded."""
    if (path := _file_of(module)) is None:
        return "", []
    source, root = path.read_text("utf-8"), module.partition(".")[0]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    found = []
    for origin, listed in _IMPORT.findall(source):
        names = re.findall(r"[\w.]+", re.sub(r"#.*", "", listed))
        if origin:  # Each name may be a submodule.
            origin = resolve_name(origin, package)
            names = [origin, *(f"{origin}.{name}" for name in names)]
        found += [name for name in names if name.startswith(f"{root}.") or name == root]
    return hashlib.sha256(source.encode()).hexdigest(), found


def _file_of(module: str) -> Path | None:
    if module in sys.modules:
        candidates = [Path(getattr(sys.modules[module], "__file__", None) or "")]
    else:
        parent, _, name = module.rpartition(".")
        above = _file_of(parent) if parent else None
        if above is None or above.stem != "__init__":
            return None
        candidates = [above.with_name(f"{name}.py"), above.with_name(name) / "__init__.py"]
    return next((path for path in candidates if path.suffix == ".py" and path.is_file()), None)
