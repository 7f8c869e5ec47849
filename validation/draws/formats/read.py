"""Reading the files that other samplers write."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from postodds.problem.errors import InputError, quoted, reader, warn
from postodds.problem.io.tables.read import read_table
from postodds.problem.unused import tracks_arguments, warn_unused
from postodds.validation.draws.formats import coda, netcdf, stan
from postodds.validation.draws.formats.chains import tree_of
from postodds.validation.draws.formats.table import chains_of
from postodds.validation.draws.formats.text import naming

if TYPE_CHECKING:
    from xarray import DataTree

type Paths = str | PathLike[str] | Iterable[str | PathLike[str]]


@reader
@tracks_arguments
def read_draws(paths: Paths, *, chain_column: str | None = None) -> "DataTree":
    """Read the draws of one run of any sampler from its files.

    The files may be one netCDF file, from ``--save`` or any version of ArviZ; the CSV files of
    CmdStan or RStan; CODA's index and chain files, from JAGS or BUGS; or tables that `read_table`
    reads. A table has a column for each variable, or the two columns ``parameter`` and ``value``.
    Stan's saved warm-up draws are dropped.

    Parameters
    ----------
    paths : str, path-like or list of them
        A file, a list of files, or the folder that holds them.
    chain_column : str, optional
        The column of a table that says which chain a row belongs to, if it does not have a usual
        name such as ``chain``. Without such a column, each file is one chain.

    Returns
    -------
    xarray.DataTree
        The draws, in the form that ArviZ takes. The parameters are in the group ``posterior``. The
        sampler's statistics and any weights, such as a column ``.log_weight``, are in the group
        ``sample_stats``.

    Examples
    --------
    >>> import postodds as po
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> table = pd.DataFrame({"chain": [1, 1, 1, 2, 2, 2], "mu": [0.3, 0.1, 0.4, 0.2, 0.6, 0.5]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "draws.csv")
    ...     table.to_csv(path, index=False)
    ...     draws = po.read_draws(path)
    >>> draws.posterior["mu"].shape
    (2, 3)
    """
    named = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if not all(isinstance(each, str | PathLike) for each in named):
        raise InputError(f"Give a path or a list of paths; got {type(paths).__name__}.")
    given = [Path(each) for each in named]
    files = list(dict.fromkeys(file for path in given for file in _files_in(path)))
    if not files:
        raise InputError(f"There are no files of draws in {quoted(given) or 'an empty list'}.")
    if pairs := coda.run_among(files):
        expected = [file for file in files if file in given or not coda.is_pooled_monitor(file)]
        _warn_of_others(given, expected, [path for pair in pairs for path in pair], "CODA")
        return tree_of(coda.read_coda(pairs))
    if outputs := [file for file in files if stan.is_stan(file)]:
        run, approximation = stan.run_among(outputs)
        _warn_of_others(given + outputs, files, run, "Stan")
        return tree_of([(str(file), stan.read_stan(file)) for file in run], approximation)
    if stored := [file for file in files if netcdf.is_netcdf(file)]:
        if len(stored) > 1:
            raise InputError(f"Each netCDF file is a run of its own. Give one of {quoted(stored)}.")
        _warn_of_others(given, files, stored, "netCDF")
        return netcdf.read_netcdf(stored[0])
    chains = []
    for file in files:
        table = _table_in(file)
        with naming(file):
            chains += [(f"{file}{name}", each) for name, each in chains_of(table, chain_column)]
    return tree_of(chains)


def runs_in(paths: Iterable[Path]) -> list[list[Path]]:
    """Each netCDF file or folder is a run, and all the other files are the chains of one more."""
    alone = [path for path in paths if path.is_dir() or netcdf.is_netcdf(path)]
    rest = [path for path in paths if path not in alone]
    return [[path] for path in alone] + [rest] * bool(rest)


def _table_in(file: Path) -> Any:
    try:
        return read_table(str(file))
    except InputError as error:
        cause, mentions_option, _ = str(error).rpartition(". ")
        if mentions_option and re.search(r"--(header|decimal|delimiter|encoding)", str(error)):
            raise InputError(
                f"{cause}. Save it as plain CSV, with a first line of names."
            ) from None
        raise


def _files_in(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(p for p in path.iterdir() if p.is_file() and not p.name.startswith("."))
    if str(path) != "-" and not path.exists():
        raise InputError(f"Can't read {path}: there is no such file.")
    return [path]


def _warn_of_others(given: list[Path], files: list[Path], used: list[Path], kind: str) -> None:
    """A folder may hold anything, so only its files that are named like a chain are mentioned."""
    warn_unused(["chain_column"], f"with {kind} files, which keep their chains apart")
    patterns = {re.sub(r"\d+", "", path.name) for path in used}
    suspects = (p for p in files if p in given or re.sub(r"\d+", "", p.name) in patterns)
    if others := [path for path in suspects if path not in used]:
        warn(f"Left out, as they are not part of the {kind} run: {quoted(others)}.")
