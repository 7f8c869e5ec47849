"""A file's text, or only its start, for telling the formats apart."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from postodds.problem.errors import InputError
from postodds.problem.io.tables.encoding import decode
from postodds.problem.io.tables.source import load

_START = 1 << 16
_PACKED = (b"\x1f\x8b", b"PK", b"BZh", b"\xfd7zXZ")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Can't read {path} as draws: {error}") from None


def lines_of(path: Path) -> list[str]:
    return decode(load(path), None, str(path)).splitlines()


def start_of(path: Path) -> bytes:
    """Nothing for a pipe, which can be read only once."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_START)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None
    return b""


def first_lines(path: Path, count: int = 5) -> list[str]:
    """The first that aren't blank; none where the file is no text."""
    start = start_of(path)
    try:
        start = load(path)[:_START] if start.startswith(_PACKED) else start
        with warnings.catch_warnings(action="ignore"):
            return [line for line in decode(start, None, "").splitlines() if line.strip()][:count]
    except InputError:
        return []
