"""CODA, from JAGS and BUGS: an index of line ranges, and each chain's values stacked."""

import io
import re
from pathlib import Path

import pandas as pd

from postodds.problem._errors import InputError, quoted, warn
from postodds.validation._formats._text import first_lines, lines_of, naming

_INDEX_LINE = re.compile(r'\s*"?([A-Za-z][^"]*?)"?\s+(\d+)\s+(\d+)\s*')
_CHAIN_LINE = re.compile(r"\s*\d+\s+([-+]?[\d.]+(e[-+]?\d+)?|na|nan|-?inf)\s*", re.IGNORECASE)


def run_among(files: list[Path]) -> tuple[Path, list[Path]] | None:
    """The index and the chains. Whichever was not given is looked for beside the other."""
    indexes, chains = _matching(files, _INDEX_LINE), _matching(files, _CHAIN_LINE)
    if not indexes and not chains:
        return None
    first = (indexes or chains)[0]
    beside = sorted(path for path in first.parent.iterdir() if _run_name(path) == _run_name(first))
    indexes, chains = (
        indexes or _matching(beside, _INDEX_LINE),
        chains or _matching(beside, _CHAIN_LINE),
    )
    if len(indexes) > 1:
        raise InputError(f"A CODA run has one index. Give one of {quoted(indexes)}.")
    if not indexes or not chains:
        kinds = ("index", "chain files") if indexes else ("chain file", "index")
        raise InputError(f"{first} looks like a CODA {kinds[0]}. Give its {kinds[1]} too.")
    return indexes[0], chains


def read_coda(index: Path, chains: list[Path]) -> list[tuple[str, pd.DataFrame]]:
    with naming(index):
        ranges = _ranges(lines_of(index))
    return [(str(path), _chain(path, ranges)) for path in chains]


def _matching(files: list[Path], pattern: re.Pattern[str]) -> list[Path]:
    return [f for f in files if (lines := first_lines(f)) and all(map(pattern.fullmatch, lines))]


def _run_name(path: Path) -> str:
    """What CODAindex.txt and CODAchain1.txt share, or codaIndex.txt and coda1.txt."""
    return re.sub(r"(index|chain)?\d*$", "", path.name.lower().partition(".")[0])


def _ranges(lines: list[str]) -> dict[str, slice]:
    ranges = {}
    for line in filter(str.strip, lines):
        found = _INDEX_LINE.fullmatch(line)
        if not found or not 1 <= int(found[2]) <= int(found[3]) or found[1] in ranges:
            raise InputError(f"each line needs a new name, a first and a last line; got {line!r}.")
        ranges[found[1]] = slice(int(found[2]) - 1, int(found[3]))
    return ranges


def _chain(path: Path, ranges: dict[str, slice]) -> pd.DataFrame:
    with naming(path):
        text = io.StringIO("\n".join(lines_of(path)))
        try:
            values = pd.read_csv(text, sep=r"\s+", header=None, index_col=0, dtype=float)[1]
        except ValueError as error:
            raise InputError(f"each line needs an iteration and a value: {error}.") from None
        if len(values) < (last := max(part.stop for part in ranges.values())):
            raise InputError(f"it has {len(values):,} lines, and the index needs {last:,}.")
        if len(values) > last:
            warn(
                f"The index covers only the first {last:,} of the {len(values):,} lines of {path}."
            )
        columns = {name: values.iloc[part] for name, part in ranges.items()}
        if any((each.index[1:] <= each.index[:-1]).any() for each in columns.values()):
            raise InputError(
                "its iterations don't rise within each variable, so it has another index."
            )
    table = pd.concat(columns, axis=1, join="inner")
    if len(table) < max(map(len, columns.values())):
        warn(f"Only the {len(table):,} iterations that every variable has were read from {path}.")
    return table
