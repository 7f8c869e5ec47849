"""Reading the files that other samplers write.

`read_draws` looks among the files for a run in CODA, the format of JAGS and BUGS, then for one of
Stan, then for a netCDF file. Otherwise it reads each file as a plain table. Each format has its own
module beside this one.
"""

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
    given = _as_paths(paths)
    files = _files_in(given)
    if not files:
        raise InputError(f"There are no files of draws in {quoted(given) or 'an empty list'}.")

    coda_chains = coda.run_among(files)
    if coda_chains:
        run = [chain.index_file for chain in coda_chains]
        run += [chain.chain_file for chain in coda_chains]
        # JAGS's files of what belongs to no one chain are passed over without a warning.
        files = [file for file in files if file in given or not coda.is_pooled_monitor(file)]
        _warn_of_what_is_ignored(given, files, run, "CODA")
        return tree_of(coda.read_coda(coda_chains))

    stan_files = [file for file in files if stan.is_stan(file)]
    if stan_files:
        run, approximation = stan.run_among(stan_files)
        _warn_of_what_is_ignored(given + stan_files, files, run, "Stan")
        return tree_of([(str(file), stan.read_stan(file)) for file in run], approximation)

    netcdf_files = [file for file in files if netcdf.is_netcdf(file)]
    if len(netcdf_files) > 1:
        raise InputError(
            f"Each netCDF file is a run of its own. Give one of {quoted(netcdf_files)}."
        )
    if netcdf_files:
        _warn_of_what_is_ignored(given, files, netcdf_files, "netCDF")
        return netcdf.read_netcdf(netcdf_files[0])

    chains = []
    for file in files:
        table = _table_in(file)
        with naming(file):
            for suffix, draws in chains_of(table, chain_column):
                chains.append((f"{file}{suffix}", draws))
    return tree_of(chains)


def runs_in(paths: Iterable[Path]) -> list[list[Path]]:
    """Group paths into runs. A folder or a netCDF file is one, and all other files make one."""
    runs = []
    chain_files = []
    for path in paths:
        if path.is_dir() or netcdf.is_netcdf(path):
            runs.append([path])
        else:
            chain_files.append(path)
    if chain_files:
        runs.append(chain_files)
    return runs


def _as_paths(paths: Paths) -> list[Path]:
    items = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if not all(isinstance(item, str | PathLike) for item in items):
        raise InputError(f"Give a path or a list of paths; got {type(paths).__name__}.")
    return [Path(item) for item in items]


def _files_in(paths: list[Path]) -> list[Path]:
    """Return each file once, with a folder replaced by its files that are not hidden."""
    files = []
    for path in paths:
        if path.is_dir():
            contents = sorted(path.iterdir())
            files += [file for file in contents if file.is_file() and not file.name.startswith(".")]
        elif str(path) == "-" or path.exists():  # A dash is the standard input.
            files.append(path)
        else:
            raise InputError(f"Can't read {path}: there is no such file.")
    return list(dict.fromkeys(files))


def _table_in(file: Path) -> Any:
    """Return the table in a file.

    An error from `read_table` may advise options such as --delimiter, which apply only to files of
    data. That advice is replaced.
    """
    try:
        return read_table(str(file))
    except InputError as error:
        cause, separator, _advice = str(error).rpartition(". ")
        if separator and re.search(r"--(header|decimal|delimiter|encoding)", str(error)):
            raise InputError(
                f"{cause}. Save it as plain CSV, with a first line of names."
            ) from None
        raise


def _warn_of_what_is_ignored(
    named: list[Path], files: list[Path], run: list[Path], kind: str
) -> None:
    """Warn that `chain_column` has no use in this `kind` of run, and of the files left out of it.

    A folder may hold anything. So a file is mentioned only if it is among the `named`, or if its
    name is like that of a chain in the `run` but for its digits.
    """
    warn_unused(["chain_column"], f"with {kind} files, which keep their chains apart")
    chain_patterns = {_without_digits(path) for path in run}
    left_out = [
        path
        for path in files
        if path not in run and (path in named or _without_digits(path) in chain_patterns)
    ]
    if left_out:
        warn(f"Left out, as they are not part of the {kind} run: {quoted(left_out)}.")


def _without_digits(path: Path) -> str:
    return re.sub(r"\d+", "", path.name)
