"""Reading the CODA format of JAGS and BUGS.

A *chain file*, such as CODAchain1.txt, has an iteration and a value on each line, with one
variable's draws after another's. An *index*, such as CODAindex.txt, has a line for each variable:
its name, and its first and last line in the chain file. A run has one index for all its chains, or
one for each. The files are known by their content, and their names say which belong together.
"""

import io
import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from postodds.problem.errors import InputError, quoted, warn
from postodds.validation.draws.formats.text import first_lines, lines_of, naming

# A line such as `beta[1] 1 1000`, which captures the name, without any quotes, and both numbers.
_INDEX_LINE = re.compile(r'\s*"?([A-Za-z][^"]*?)"?\s+(\d+)\s+(\d+)\s*')
# A line such as `1001 -2.5e-3`. The value may also be NA, NaN or infinite.
_CHAIN_LINE = re.compile(r"\s*\d+\s+([-+]?[\d.]+(e[-+]?\d+)?|na|nan|-?inf)\s*", re.IGNORECASE)


class CodaChain(NamedTuple):
    """The two files from which one chain is read."""

    index_file: Path
    chain_file: Path


def run_among(files: list[Path]) -> list[CodaChain]:
    """Return the chains of the CODA run among these files, or none if no file is CODA's.

    If only indexes or only chain files were given, the others are looked for beside them.
    """
    indexes = _matching(files, _INDEX_LINE)
    chain_files = _matching(files, _CHAIN_LINE)
    given = indexes + chain_files
    if not given:
        return []

    # JAGS's files of what belongs to no one chain are read only if nothing else was given.
    wants_pooled = all(map(is_pooled_monitor, given))

    def wanted(paths: list[Path]) -> list[Path]:
        return [path for path in paths if is_pooled_monitor(path) == wants_pooled]

    indexes = wanted(indexes)
    neighbours = wanted(_files_of_same_runs(given))
    nearby_indexes = _matching(neighbours, _INDEX_LINE)
    chain_files = wanted(chain_files) or _matching(neighbours, _CHAIN_LINE)
    if not chain_files or not (indexes or nearby_indexes):
        if indexes:
            raise InputError(f"{given[0]} looks like a CODA index. Give its chain files too.")
        raise InputError(f"{given[0]} looks like a CODA chain file. Give its index too.")

    chains = [
        CodaChain(_index_of(path, indexes or nearby_indexes, nearby_indexes), path)
        for path in chain_files
    ]
    paired_indexes = [chain.index_file for chain in chains]
    distinct_indexes = list(dict.fromkeys(indexes + paired_indexes))
    has_one_a_chain = sorted(distinct_indexes) == sorted(paired_indexes)
    if len(distinct_indexes) > 1 and not has_one_a_chain:
        raise _too_many_indexes(distinct_indexes)
    return chains


def is_pooled_monitor(path: Path) -> bool:
    """Return whether JAGS wrote this file for what belongs to no one chain.

    An example is pD, the effective number of parameters. The names of those files end in index0,
    chain0 and table0. With an index1 beside them, 0 is just a chain's number.
    """
    match = re.fullmatch(r"(.*)(index|chain|table)0(\..*)", path.name)
    if not match:
        return False
    prefix, _, suffix = match.groups()
    has_index0 = path.with_name(f"{prefix}index0{suffix}").exists()
    return has_index0 and not path.with_name(f"{prefix}index1{suffix}").exists()


def _matching(files: list[Path], pattern: re.Pattern[str]) -> list[Path]:
    """Return the files whose first lines all match the pattern."""
    matching = []
    for path in files:
        lines = first_lines(path)
        if lines and all(pattern.fullmatch(line) for line in lines):
            matching.append(path)
    return matching


def _files_of_same_runs(files: list[Path]) -> list[Path]:
    """Return every file in the same folders whose name puts it in the run of one of these."""
    runs = {_run_of(path) for path in files}
    neighbours: list[Path] = []
    for folder in {path.parent for path in files}:
        neighbours += [path for path in folder.iterdir() if _run_of(path) in runs]
    return sorted(neighbours)


def _index_of(chain_file: Path, indexes: list[Path], nearby_indexes: list[Path]) -> Path:
    """Return the index with the chain's own number, or else its run's, or else the only one."""
    run = _run_of(chain_file)
    for index in (*indexes, *nearby_indexes):
        if _run_of(index) == run and _number_of(index) == _number_of(chain_file):
            return index
    candidates = [index for index in indexes if _run_of(index) == run] or indexes
    if len(candidates) > 1:
        raise _too_many_indexes(candidates)
    return candidates[0]


def _too_many_indexes(indexes: list[Path]) -> InputError:
    return InputError(
        f"A CODA run has one index, or one for each chain. Give one run's, of {quoted(indexes)}."
    )


def _run_of(path: Path) -> tuple[Path, str]:
    """Return the folder and the prefix that the files of one run share.

    The prefix is "coda" for CODAindex.txt and CODAchain1.txt, and for codaIndex.txt and coda1.txt.
    """
    return path.parent, re.sub(r"(index|chain)?\d*$", "", _stem(path))


def _number_of(path: Path) -> str:
    """Return the digits at the end of the file's stem, if there are any."""
    stem = _stem(path)
    return stem.removeprefix(stem.rstrip("0123456789"))


def _stem(path: Path) -> str:
    """Return the file's name in lower case, without endings that don't begin with a digit.

    So `CODAchain1.txt.gz` gives "codachain1", and `run.1.out` gives "run.1".
    """
    return re.sub(r"\.[^\d.][^.]*", "", path.name.lower())


def read_coda(chains: list[CodaChain]) -> list[tuple[str, pd.DataFrame]]:
    """Return each chain's file name, and a table of its draws with a column for each variable."""
    tables = []
    for index_file, chain_file in chains:
        with naming(index_file):
            ranges = _line_ranges(lines_of(index_file))
        tables.append((str(chain_file), _read_chain(chain_file, ranges)))
    return tables


def _line_ranges(index_lines: list[str]) -> dict[str, slice]:
    """Return the lines of a chain file that hold each variable. The index counts them from 1."""
    ranges = {}
    for line in index_lines:
        if not line.strip():
            continue
        match = _INDEX_LINE.fullmatch(line)
        if not match or not 1 <= int(match[2]) <= int(match[3]) or match[1] in ranges:
            raise InputError(f"each line needs a new name, a first and a last line; got {line!r}.")
        name, first, last = match.groups()
        ranges[name] = slice(int(first) - 1, int(last))
    return ranges


def _read_chain(path: Path, ranges: dict[str, slice]) -> pd.DataFrame:
    """Return one chain's table. It has the iterations at which every variable was monitored."""
    with naming(path):
        text = io.StringIO("\n".join(lines_of(path)))
        try:
            values = pd.read_csv(text, sep=r"\s+", header=None, index_col=0, dtype=float)[1]
        except ValueError as error:
            raise InputError(f"each line needs an iteration and a value: {error}.") from None

        n_indexed = max(lines.stop for lines in ranges.values())
        if len(values) < n_indexed:
            raise InputError(f"it has {len(values):,} lines, and the index needs {n_indexed:,}.")
        if len(values) > n_indexed:
            warn(
                f"The index covers only the first {n_indexed:,} of the {len(values):,} lines of "
                f"{path}."
            )
        columns = {name: values.iloc[lines] for name, lines in ranges.items()}
        for column in columns.values():
            iterations = column.index
            if (iterations[1:] <= iterations[:-1]).any():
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
