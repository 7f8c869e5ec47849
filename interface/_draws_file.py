"""Saving draws as netCDF, and opening them again."""

from pathlib import Path
from typing import TYPE_CHECKING

from postodds._files import writing
from postodds.models._tree import DRAWS_FORMAT
from postodds.problem._errors import InputError

if TYPE_CHECKING:
    from xarray import DataTree


def save_draws(draws: "DataTree", path: Path) -> None:
    with writing(path) as scratch:
        draws.to_netcdf(scratch, engine="h5netcdf")


def open_draws(path: Path) -> "DataTree":
    import xarray as xr

    if not path.is_file():
        raise InputError(f"Can't read {path}: there is no such file.")
    try:
        with xr.open_datatree(path.resolve(), engine="h5netcdf") as stored:
            draws = stored.load()
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(
            f"Can't read {path} as draws: it must be a whole netCDF-4 file, as --save and "
            "ArviZ write."
        ) from None
    if draws.attrs.get("postodds_format", 0) > DRAWS_FORMAT:
        raise InputError(
            f"{path} holds draws in format {draws.attrs['postodds_format']}, and this postodds "
            f"reads up to {DRAWS_FORMAT}. Upgrade postodds."
        )
    return draws
