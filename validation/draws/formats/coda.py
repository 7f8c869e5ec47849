"""CODA, from JAGS and BUGS: an index of line ranges, and each chain's values stacked."""

import io
import re
from pathlib import Path

import pandas as pd

from postodds.problem.errors import InputError, quoted, warn
from postodds.validation.draws.formats.text import first_lines, lines_of, naming

_INDEX_LINE = re.compile(r'\s*"?([A-Za-z][^"]*?)"?\s+(\d+)\s+(\d+)\s*')
_CHAIN_LINE = re.compile(r"\s*\d+\s+([-+]?[\d.]+(e[-+]?\d+)?|na|nan|-?inf)\s*", re.IGNORECASE)


def run_among(files: list[Path]) -> list[tuple[Path, Path]]:
    """Each chain's index and file. Whichever was not given is looked for beside the other."""
    indexes, chains = _matching(files, _INDEX_LINE), _matching(files, _CHAIN_LINE)
    if not (given := indexes + chains):
        return []
    runs, folders = set(map(_run, given)), {path.parent for path in given}
    beside = sorted(path for each in folders for path in each.iterdir() if _run(path) in runs)
    only_pooled = all(map(is_pooled_monitor, given))
    indexes, chains, beside = (
        [path for path in paths if is_pooled_monitor(path) == only_pooled]
        for paths in (indexes, chains, beside)
    )
    nearby = _matching(beside, _INDEX_LINE)
    chains = chains or _matching(beside, _CHAIN_LINE)
    if not chains or not (indexes or nearby):
        kinds = ("index", "chain files") if indexes else ("chain file", "index")
        raise InputError(f"{given[0]} looks like a CODA {kinds[0]}. Give its {kinds[1]} too.")
    pairs = [(_index_of(chain, indexes or nearby, nearby), chain) for chain in chains]
    used = list(dict.fromkeys([*indexes, *(index for index, _ in pairs)]))
    if len(used) > 1 and sorted(used) != sorted(index for index, _ in pairs):
        raise _several(used)
    return pairs


def read_coda(pairs: list[tuple[Path, Path]]) -> list[tuple[str, pd.DataFrame]]:
    chains = []
    for index, path in pairs:
        with naming(index):
            ranges = _ranges(lines_of(index))
        chains.append((str(path), _chain(path, ranges)))
    return chains


def is_pooled_monitor(path: Path) -> bool:
    """JAGS writes what belongs to no one chain, such as pD, to index0, chain0 and table0."""
    found = re.fullmatch(r"(.*)(index|chain|table)0(\..*)", path.name)
    return bool(
        found
        and path.with_name(f"{found[1]}index0{found[3]}").exists()
        and not path.with_name(f"{found[1]}index1{found[3]}").exists()
    )


def _index_of(chain: Path, indexes: list[Path], nearby: list[Path]) -> Path:
    """The one with the chain's own number, or else its run's, or else the only one."""
    own = [p for p in (*indexes, *nearby) if (_run(p), _number(p)) == (_run(chain), _number(chain))]
    found = own[:1] or [path for path in indexes if _run(path) == _run(chain)] or indexes
    if len(found) > 1:
        raise _several(found)
    return found[0]


def _several(indexes: list[Path]) -> InputError:
    return InputError(
        f"A CODA run has one index, or one for each chain. Give one run's, of {quoted(indexes)}."
    )


def _matching(files: list[Path], pattern: re.Pattern[str]) -> list[Path]:
    return [f for f in files if (lines := first_lines(f)) and all(map(pattern.fullmatch, lines))]


def _run(path: Path) -> tuple[Path, str]:
    """What CODAindex.txt and CODAchain1.txt share, or codaIndex.txt and coda1.txt."""
    return path.parent, re.sub(r"(index|chain)?\d*$", "", _stem(path))


def _number(path: Path) -> str:
    return _stem(path).removeprefix(_stem(path).rstrip("0123456789"))


def _stem(path: Path) -> str:
    """Without its endings, but with the number of `run.1.out`."""
    return re.sub(r"\.[^\d.][^.]*", "", path.name.lower())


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
    if table.empty:
        raise InputError(
            f"The variables of {path} share no iteration. Monitor them together, with one thinning."
        )
    if len(table) < max(map(len, columns.values())):
        warn(f"Only the {len(table):,} iterations that every variable has were read from {path}.")
    return table
