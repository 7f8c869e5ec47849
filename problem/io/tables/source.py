"""Getting a file's bytes, unpacked, within the size limits."""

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

_STREAMS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip,
    b"\xfd7zXZ": lzma,
    **{b"BZh%d1AY" % level: bz2 for level in range(1, 10)},
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet"}
_TABLE_SUFFIXES |= {".feather", ".dta", ".sav", ".sas7bdat", ".xpt", ".rds", ".rdata", ".rda"}


def name_of(source: Source) -> str:
    if isinstance(source, str | PathLike):
        return "standard input" if source == "-" else str(source)
    return str(getattr(source, "name", "the table"))


def load(source: Source) -> bytes:
    """A workbook is a zip too, and stays packed."""
    content = _raw(source)
    for _ in range(3):
        stream = next((kind for magic, kind in _STREAMS.items() if content.startswith(magic)), None)
        with unpacking():
            if stream:
                # A stream doesn't state its size, so a first pass measures it and keeps nothing.
                deque(_pieces(stream.open(io.BytesIO(content))), maxlen=0)
                content = _capped(stream.open(io.BytesIO(content)))
            elif content.startswith(_ZIP) and not is_workbook(content):
                content = _only_member(zipfile.ZipFile(io.BytesIO(content)))
            else:
                return content
    raise InputError("it is an archive of archives. Unpack it first.")


def is_workbook(content: bytes) -> bool:
    if content.startswith(_ZIP):
        return bool(_WORKBOOK_PARTS & set(zipfile.ZipFile(io.BytesIO(content)).namelist()))
    return content.startswith(b"\xd0\xcf\x11\xe0")


def require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"unpacked, it is over the limit of {MAX_BYTES / 1e6:,.0f} MB.")


def require_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"it spans about {cells:,} cells, over the limit of {MAX_CELLS:,}.")


@contextmanager
def unpacking() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError) as error:
        raise InputError(f"the archive is damaged or cut short ({error}).") from None
    except RuntimeError as error:  # Encrypted, or packed by a method that Python lacks.
        raise InputError(f"the archive can't be opened ({error}).") from None


def _raw(source: Source) -> bytes:
    if source == "-":
        return _capped(getattr(sys.stdin, "buffer", sys.stdin))
    if not isinstance(source, str | PathLike):
        if not hasattr(source, "read"):
            raise InputError(f"give a path or an open file; got {type(source).__name__}.")
        return _capped(source)
    if "://" in str(source):
        raise InputError("only local files are read. Download it first.")
    try:
        path = Path(source).expanduser()
        require_size(path.stat().st_size)
        with path.open("rb") as file:
            return _capped(file)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{str(getattr(error, 'strerror', error)).lower()}.") from None


def _capped(file: IO[Any]) -> bytes:
    return b"".join(_pieces(file))


def _pieces(file: IO[Any]) -> Iterator[bytes]:
    size = 0
    while piece := file.read(1 << 24):
        size += len(piece)
        require_size(size)
        yield piece.encode() if isinstance(piece, str) else piece


def _only_member(archive: zipfile.ZipFile) -> bytes:
    files = {
        PurePosixPath(member.filename): member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    }
    tables = [
        path
        for path in files
        if path.suffix.lower() in _TABLE_SUFFIXES and path.stem.lower() not in ("readme", "license")
    ] or list(files)
    if len(tables) != 1:
        held = f"{quoted(tables)}. Unpack it, and name one" if tables else "no file"
        raise InputError(f"a zip must hold one table, and this holds {held}.")
    require_size(files[tables[0]].file_size)
    return _capped(archive.open(files[tables[0]]))
