"""`read_table`."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from postodds.problem.arguments import one_of, whole
from postodds.problem.errors import InputError, counted, quoted, reader, warn
from postodds.problem.io.tables import missing_codes, statistical
from postodds.problem.io.tables.arrow import read_feather, read_parquet
from postodds.problem.io.tables.delimited import SPACE, checked_delimiter, split_again, split_rows
from postodds.problem.io.tables.encoding import checked_encoding, decode
from postodds.problem.io.tables.frame import named_columns, with_row_names
from postodds.problem.io.tables.identifiers import as_texts, identifiers, text_names
from postodds.problem.io.tables.layout import Block, find_tables, from_line
from postodds.problem.io.tables.numbers import COMMA, POINT, type_columns
from postodds.problem.io.tables.r import read_r
from postodds.problem.io.tables.rows import Row
from postodds.problem.io.tables.source import Source, is_workbook, load, name_of
from postodds.problem.names import matching_names
from postodds.problem.unused import tracks_arguments, warn_unused

_MARKS = {"point": POINT, "comma": COMMA, POINT: POINT, COMMA: COMMA}


class _Format(NamedTuple):
    """A kind of file whose columns have types, and which a package of an extra reads."""

    name: str
    start: bytes  # A pattern.
    read: Callable[[bytes], pd.DataFrame | dict[str, pd.DataFrame]]
    package: str


_FORMATS = (
    _Format("Parquet", rb"PAR1", read_parquet, "pyarrow"),
    _Format("Feather", rb"ARROW1\0|FEA1.*FEA1\Z", read_feather, "pyarrow"),
    _Format("Stata", rb"<stata_dta>|[f-s][\x01\x02]\x01", statistical.read_stata, "pyreadstat"),
    _Format("SPSS", rb"\$FL[23]|.{40}ASCII SPSS PORT FILE", statistical.read_spss, "pyreadstat"),
    _Format(
        "SAS", rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", statistical.read_sas, "pyreadstat"
    ),
    _Format(
        "R",
        rb"RD[XAB][23]\r?\n[XAB]|X\n\0|B\n[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
        read_r,
        "rdata",
    ),
)


@dataclass(frozen=True)
class _Request:
    name: str
    table: int | str | None
    header: int | None
    na: Sequence[str]
    decimal: str | None
    delimiter: str | None
    encoding: str | None
    text: Sequence[str]

    def warn_unused(self, options: Sequence[str], kind_of_file: str) -> None:
        """Warn of those among the options that were set for this file."""
        given = [option for option in options if getattr(self, option) is not None]
        warn_unused(given, f"with {self.name}, which is {kind_of_file}")


def check_text_options(header: int | None, delimiter: str | None, encoding: str | None) -> None:
    """Refuse values that could suit no file, whatever kind of file is to be read."""
    if header is not None:
        whole("header", header)
    if delimiter is not None:
        checked_delimiter(delimiter)
    if encoding is not None:
        checked_encoding(encoding)


@reader
@tracks_arguments
def read_table(
    source: Source,
    *,
    table: int | str | None = None,
    header: int | None = None,
    na: Iterable[str | float] | str | float = (),
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    text: Iterable[str] | str = (),
) -> pd.DataFrame:
    """Read a table from a file, just as it was downloaded or saved.

    The file may be delimited text, a workbook, Parquet, Feather, or a data file of Stata, SPSS, SAS
    or R, and it may be compressed. Titles, comments and footers are left out, ``2.5%`` is read as
    2.5, and dates in text stay as they are written.

    The options are needed only where a file is ambiguous. Error messages call them by their
    command-line flags, such as ``--decimal``.

    Parameters
    ----------
    source : str, path-like or file object
        A path, an open file, or ``"-"`` for standard input.
    table : int or str, optional
        Which of several tables, sheets or R objects to read: its number, counted from 1, or part of
        its title. By default the first is read, and a warning lists the others.
    header : int, optional
        The number of the line that holds the column names, counted from 1, or 0 if there is none.
        By default it is found automatically.
    na : str, float or list of them, default ()
        Codes for a missing value, such as -99.99, beside the usual ones such as ``NA``.
    decimal : {"point", "comma"}, optional
        The decimal mark. By default it is inferred from the numbers.
    delimiter : str, optional
        The separator of the columns: one character, "tab", or "space" for any white space. By
        default it is inferred.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1252"``. By default it is inferred.
    text : str or list of str, default ()
        Columns to keep as the text that the file has, such as identifiers with leading zeros.

    Returns
    -------
    pandas.DataFrame
        The table. Any warnings from reading it are kept in its ``attrs``, and are passed on to the
        results that are made from it. pandas drops them when tables are merged.

    Examples
    --------
    >>> import postodds as po
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "funds.csv")
    ...     with path.open("w") as file:
    ...         print("fund;alpha", file=file)
    ...         print("007;0,25", file=file)
    ...         print("012;-1,5", file=file)
    ...     table = po.read_table(path, text="fund")
    >>> table.to_dict("list")
    {'fund': ['007', '012'], 'alpha': [0.25, -1.5]}
    """
    request = _Request(
        name_of(source),
        table,
        header,
        [
            str(code)
            for code in (na if isinstance(na, Iterable) and not isinstance(na, str) else [na])
        ],
        None if decimal is None else _MARKS[one_of("decimal", decimal, _MARKS)],
        delimiter,
        encoding,
        [text] if isinstance(text, str) else [str(name) for name in text],
    )
    try:
        check_text_options(header, delimiter, encoding)
        frame = _read(load(source), request)
    except InputError as error:
        raise InputError(f"Can't read {request.name}: {error}") from None
    names = [str(name) for name in [*frame.columns, *frame.index.names]]
    if absent := [name for name in request.text if not matching_names(name, names)]:
        warn_unused(["text"], f"for {quoted(absent)}, since {request.name} has no such column")
    frame.attrs["source"] = request.name
    return frame


def _read(content: bytes, request: _Request) -> pd.DataFrame:
    for kind in _FORMATS:
        if re.match(kind.start, content, re.DOTALL):
            for_text = ["header", "decimal", "delimiter", "encoding"]
            request.warn_unused(for_text, f"in the {kind.name} format")
            return _finished(
                _as_asked(_read_typed(content, kind, request), request), set(), request
            )
    sheets, delimiter = _sheets(content, request)
    spaced = delimiter == SPACE
    block, notes = _pick_table(sheets, spaced, request)
    for row in block.skipped:
        warn(f"Line {row.line} of {request.name} is not data, and was left out: {row.text[:50]!r}.")
    names, cells = named_columns(block, spaced, request.name)
    texts = identifiers(names, cells, request.text, request.na)
    rest = [k for k in range(len(names)) if k not in texts]
    typed = type_columns(
        [names[k] for k in rest],
        [cells[k] for k in rest],
        request.decimal,
        request.na,
        semicolons=delimiter == ";",
    )
    columns = texts | dict(zip(rest, typed.values, strict=True))
    frame = pd.DataFrame(dict(sorted(columns.items()))).set_axis(names, axis=1)
    frame = _finished(frame, missing_codes.declared_codes(notes), request)
    frame.attrs["percent"] = typed.has_percent_signs
    frame.attrs["without_percent"] = typed.without_percent_signs
    return frame


def _read_typed(content: bytes, kind: _Format, request: _Request) -> pd.DataFrame:
    try:
        found = kind.read(content)
    except ImportError:
        raise InputError(
            f'{kind.name} files need {kind.package}: pip install ".[{kind.name.lower()}]" in a '
            f"clone (or pip install {kind.package})."
        ) from None
    except (InputError, Warning):
        raise
    except Exception as error:  # These libraries fail on a damaged file in any way at all.
        raise InputError(
            f"the {kind.name} file is damaged, or holds what {kind.package} can't read ({error})."
        ) from None
    tables = found if isinstance(found, dict) else {"": found}
    titles = [Block(None, [], [Row(0, [name])]) for name in tables]
    return list(tables.values())[_position(titles, request)]


def _as_asked(frame: pd.DataFrame, request: _Request) -> pd.DataFrame:
    """Typed columns with the user's text, missing values and the file's value labels."""
    names, labels = frame.columns.tolist(), frame.attrs.pop("labels", {})
    texts, codes = text_names(names, request.text), _given_codes(request)

    def values(name: str, column: "pd.Series[Any]") -> Any:
        if name in texts:
            return as_texts(column, {""})
        if column.dtype.kind in "fi":
            numbers = missing_codes.without_codes(column.to_numpy(), codes)
            return (
                missing_codes.with_labels(name, numbers, labels[name])
                if name in labels
                else numbers
            )
        return column.array

    columns = [pd.Series(values(str(name), column)) for name, column in frame.items()]
    kept = [
        c.mask(c.isin(request.na)) if request.na and c.dtype.kind == "O" else c for c in columns
    ]
    return pd.DataFrame(dict(enumerate(kept))).set_axis(names, axis=1)


def _sheets(content: bytes, request: _Request) -> tuple[dict[str, list[Row]], str | None]:
    if is_workbook(content):
        from postodds.problem.io.tables.workbook import sheets_of

        request.warn_unused(["delimiter", "encoding"], "a workbook")
        return {name: split_again(rows) for name, rows in sheets_of(content)}, None
    rows, delimiter = split_rows(decode(content, request.encoding, request.name), request.delimiter)
    return {"": rows if request.delimiter else split_again(rows)}, delimiter


def _pick_table(
    sheets: dict[str, list[Row]], spaced: bool, request: _Request
) -> tuple[Block, list[str]]:
    """The wanted table, and the lines of its sheet that belong to no table."""
    blocks = []
    for name, rows in sheets.items():
        for block in find_tables(rows, spaced):
            block.sheet = name if len(sheets) > 1 else ""
            blocks.append((block, rows))
    if not blocks:  # Nothing but words, or nothing.
        rows = next(([r for r in rows if r.reach] for rows in sheets.values()), [])
        if not rows:
            raise InputError("it is empty.")
        blocks = [(Block(rows[0], rows[1:]), rows)]
    block, rows = blocks[_position([block for block, _ in blocks], request)]
    if request.header is not None and len(sheets) == 1:
        request.warn_unused(["table"], "read from the line that --header gives")
    in_tables = {row.line for each, own in blocks if own is rows for row in each.body}
    notes = [row.text for row in rows if row.line not in in_tables]
    return block if request.header is None else from_line(rows, request.header, spaced), notes


def _position(blocks: list[Block], request: _Request) -> int:
    titles = [block.title for block in blocks]
    wanted = str(request.table).strip().casefold()
    if request.table is None:
        first = next((k for k, block in enumerate(blocks) if not _is_cover(block)), 0)
        if len(blocks) > 1 and request.header is None:
            warn(
                f"{request.name} holds {len(blocks)} tables, and number {first + 1} was read. "
                f"--table picks another: {_listed(blocks, skip=first)}."
            )
        return first
    named = [
        k
        for k, block in enumerate(blocks)
        if wanted in (block.sheet.casefold(), titles[k].casefold())
    ]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(blocks):
        return int(wanted) - 1
    matches = named[:1] or [k for k, title in enumerate(titles) if wanted in title.casefold()]
    if len(matches) != 1 or (isinstance(request.table, int) and not named):
        raise InputError(
            f"--table {request.table!r} must pick one of its {counted(len(blocks), 'table')}, "
            f"by number or by part of the title: {_listed(blocks)}."
        )
    return matches[0]


def _is_cover(block: Block) -> bool:
    """A first sheet of notes, with a date or a version number among them."""
    return bool(block.sheet) and len(block.body) < 3 and all(row.reach <= 2 for row in block.body)


def _listed(blocks: list[Block], skip: int = -1) -> str:
    def label(block: Block) -> str:
        title = block.title if len(block.title) <= 60 else f"{block.title[:57]}..."
        return repr(title) if title else f"from line {block.body[0].line if block.body else 1}"

    return ", ".join(f"{k + 1} {label(b)}" for k, b in enumerate(blocks[:40]) if k != skip) + (
        f" and {len(blocks) - 40} more" if len(blocks) > 40 else ""
    )


def _given_codes(request: _Request) -> set[float]:
    given = pd.to_numeric(pd.Series(request.na, dtype=str).str.replace(",", "."), errors="coerce")
    return set(given.dropna())


def _finished(frame: pd.DataFrame, codes: set[float], request: _Request) -> pd.DataFrame:
    codes |= _given_codes(request)
    numeric = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind in "fi"]
    columns = [column.array for _, column in frame.items()]
    cleaned = {k: missing_codes.without_codes(columns[k].to_numpy(), codes) for k in numeric}
    missing_codes.warn_of_codes(frame.columns[numeric], cleaned.values(), request.name)
    whole_frame = pd.DataFrame(dict(enumerate(columns)) | cleaned)
    return with_row_names(whole_frame.set_axis(frame.columns, axis=1))
