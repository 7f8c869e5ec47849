"""netCDF, as this package, xarray and ArviZ write it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from postodds.models.runtime.tree import DRAWS_FORMAT
from postodds.problem.errors import InputError
from postodds.problem.runtime.memory import require_memory
from postodds.validation.draws.formats.text import start_of

if TYPE_CHECKING:
    from xarray import DataTree


def is_netcdf(path: Path) -> bool:
    magic = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    return path.suffix.lower() in (".nc", ".netcdf") or start_of(path).startswith(magic)


def read_netcdf(path: Path) -> "DataTree":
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
    """From the stated shapes, since xarray loads every coordinate on opening a file."""
    import h5netcdf  # type: ignore[import-untyped]

    if engine == "scipy":  # netCDF-3 has no compression.
        return path.stat().st_size
    with h5netcdf.File(path, "r", phony_dims="sort") as file:
        # Another sampler's small integers are all turned into floats.
        return _group_size(file, 1 if "postodds_format" in file.attrs else 8)


def _group_size(group: Any, least_bytes: int) -> int:
    own = (
        math.prod(map(int, each.shape)) * max(least_bytes, getattr(each.dtype, "itemsize", 8))
        for each in group.variables.values()
    )
    return sum(own) + sum(_group_size(each, least_bytes) for each in group.groups.values())
