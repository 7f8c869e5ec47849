"""Reading draws from a netCDF file, as this package, xarray and ArviZ write it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from postodds.models.runtime.tree import DRAWS_FORMAT
from postodds.problem.errors import InputError
from postodds.problem.runtime.memory import require_memory
from postodds.validation.draws.formats.text import start_of

if TYPE_CHECKING:
    from xarray import DataTree

# The first bytes of netCDF-4, which is HDF5, and of the two forms of netCDF-3.
_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def is_netcdf(path: Path) -> bool:
    """Return whether the file is netCDF, by its ending or by its first bytes."""
    return path.suffix.lower() in (".nc", ".netcdf") or start_of(path).startswith(_SIGNATURES)


def read_netcdf(path: Path) -> "DataTree":
    """Return the whole file, loaded into memory.

    Raise an error if it is damaged, would not fit, or was written in a later format of ours.
    """
    import xarray as xr

    engine = "scipy" if start_of(path).startswith(b"CDF") else "h5netcdf"
    try:
        advice = "Thin the draws, or save only the groups posterior and sample_stats."
        require_memory(_unpacked_size(path, engine), f"The draws in {path}", advice)
        with xr.open_datatree(path.resolve(), engine=engine) as stored:
            draws = stored.load()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        raise InputError(
            f"Can't read {path} as draws: it must be a whole netCDF file, as --save and "
            "ArviZ write."
        ) from None
    if draws.attrs.get("postodds_format", 0) > DRAWS_FORMAT:
        raise InputError(
            f"{path} holds draws in format {draws.attrs['postodds_format']}, and this postodds "
            f"reads up to {DRAWS_FORMAT}. Upgrade postodds."
        )
    return draws


def _unpacked_size(path: Path, engine: str) -> int:
    """Return the bytes that the file's arrays would take in memory.

    This reads only their stated shapes, and avoids xarray, which loads every coordinate on opening.
    """
    import h5netcdf  # type: ignore[import-untyped]

    if engine == "scipy":  # netCDF-3 has no compression.
        return path.stat().st_size
    with h5netcdf.File(path, "r", phony_dims="sort") as file:
        # Another sampler's small integers will be turned into floats, of 8 bytes each.
        least_item_bytes = 1 if "postodds_format" in file.attrs else 8
        return _group_size(file, least_item_bytes)


def _group_size(group: Any, least_item_bytes: int) -> int:
    """Return the bytes of the variables in a group, and in all the groups inside it."""
    total = 0
    for variable in group.variables.values():
        item_bytes = max(least_item_bytes, getattr(variable.dtype, "itemsize", 8))
        total += math.prod(map(int, variable.shape)) * item_bytes
    for inner in group.groups.values():
        total += _group_size(inner, least_item_bytes)
    return total
