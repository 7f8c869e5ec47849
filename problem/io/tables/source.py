"""Getting a file's bytes, unpacked, within the size limits.

A file's kind is told by its first bytes, never by its name. The messages here are ends of
sentences, which `read_table` begins with "Can't read FILE: ".
"""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any

from postodds.problem.errors import InputError, quoted

type Source = str | PathLike[str] | IO[bytes] | IO[str]

# A daily panel of 500 series over a century has 13 million cells, in about 100 MB.
MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000

_MOST_LAYERS = 2  # Of packing, such as a gzipped file in a zip.
_PIECE_BYTES = 2**24

# The module that unpacks a compressed stream, by the stream's first bytes.
_STREAMS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip,
    b"\xfd7zXZ": lzma,
    **{b"BZh%d1AY" % level: bz2 for level in range(1, 10)},
}
# The first bytes of a zip, with members or empty, and those of an .xls.
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_XLS = b"\xd0\xcf\x11\xe0"
# A zip with one of these members is a workbook: .xlsx, .xlsb or .ods.
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet"}
_TABLE_SUFFIXES |= {".feather", ".dta", ".sav", ".sas7bdat", ".xpt", ".rds", ".rdata", ".rda"}


def name_of(source: Source) -> str:
    """Return what messages call the source."""
    if isinstance(source, str | PathLike):
        return "standard input" if source == "-" else str(source)
    return str(getattr(source, "name", "the table"))


def load(source: Source) -> bytes:
    """Return a source's bytes, unpacked. A workbook is a zip too, but stays packed."""
    content = _raw_bytes(source)
    for _ in range(_MOST_LAYERS + 1):
        module = next((kind for start, kind in _STREAMS.items() if content.startswith(start)), None)
        with unpacking():
            if module:
                # A stream doesn't state its size, so a first pass measures it and keeps nothing.
                deque(_pieces(module.open(io.BytesIO(content))), maxlen=0)
                content = _read_within_limit(module.open(io.BytesIO(content)))
            elif content.startswith(_ZIP) and not is_workbook(content):
                content = _only_member(zipfile.ZipFile(io.BytesIO(content)))
            else:
                return content
    raise InputError("it is an archive of archives. Unpack it first.")


def is_workbook(content: bytes) -> bool:
    """Return whether the bytes are those of an .xlsx, .xlsb, .ods or .xls file."""
    if content.startswith(_ZIP):
        members = zipfile.ZipFile(io.BytesIO(content)).namelist()
        return not _WORKBOOK_PARTS.isdisjoint(members)
    return content.startswith(_XLS)


def require_size(size: int) -> None:
    """Refuse a file that has more than `MAX_BYTES` bytes once it is unpacked."""
    if size > MAX_BYTES:
        raise InputError(f"unpacked, it is over the limit of {MAX_BYTES / 1e6:,.0f} MB.")


def require_cells(cells: int) -> None:
    """Refuse a table of more than `MAX_CELLS` cells."""
    if cells > MAX_CELLS:
        raise InputError(f"it spans about {cells:,} cells, over the limit of {MAX_CELLS:,}.")


@contextmanager
def unpacking() -> Iterator[None]:
    """Turn the errors of unpacking an archive, within the block, into an `InputError`."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError) as error:
        raise InputError(f"the archive is damaged or cut short ({error}).") from None
    except RuntimeError as error:  # Encrypted, or packed by a method that Python lacks.
        raise InputError(f"the archive can't be opened ({error}).") from None


def _raw_bytes(source: Source) -> bytes:
    """Return the bytes of a local file, of an open file, or of standard input for "-"."""
    if source == "-":
        return _read_within_limit(getattr(sys.stdin, "buffer", sys.stdin))
    if not isinstance(source, str | PathLike):
        if not hasattr(source, "read"):
            raise InputError(f"give a path or an open file; got {type(source).__name__}.")
        return _read_within_limit(source)
    if "://" in str(source):
        raise InputError("only local files are read. Download it first.")
    try:
        path = Path(source).expanduser()
        require_size(path.stat().st_size)
        with path.open("rb") as file:
            return _read_within_limit(file)
    except (OSError, RuntimeError) as error:
        reason = str(getattr(error, "strerror", error))
        raise InputError(f"{reason.lower()}.") from None


def _read_within_limit(file: IO[Any]) -> bytes:
    return b"".join(_pieces(file))


def _pieces(file: IO[Any]) -> Iterator[bytes]:
    """Yield a file's bytes piece by piece, and raise an error as soon as they pass the limit."""
    size = 0
    while piece := file.read(_PIECE_BYTES):
        size += len(piece)
        require_size(size)
        yield piece.encode() if isinstance(piece, str) else piece


def _only_member(archive: zipfile.ZipFile) -> bytes:
    """Return the bytes of a zip's one table, passing over hidden files, a readme and a licence."""
    files = {}
    for member in archive.infolist():
        path = PurePosixPath(member.filename)
        if not member.is_dir() and not path.name.startswith("."):
            files[path] = member
    tables = [
        path
        for path in files
        if path.suffix.lower() in _TABLE_SUFFIXES and path.stem.lower() not in ("readme", "license")
    ]
    if not tables:  # The table may have an unusual suffix.
        tables = list(files)
    if len(tables) != 1:
        held = f"{quoted(tables)}. Unpack it, and name one" if tables else "no file"
        raise InputError(f"a zip must hold one table, and this holds {held}.")
    member = files[tables[0]]
    require_size(member.file_size)
    return _read_within_limit(archive.open(member))
