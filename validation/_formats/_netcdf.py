"""netCDF, as this package, xarray and ArviZ write it."""

from pathlib import Path
from typing import TYPE_CHECKING

from postodds.models._tree import DRAWS_FORMAT
from postodds.problem._errors import InputError
from postodds.validation._formats._text import start_of

if TYPE_CHECKING:
    from xarray import DataTree


def is_netcdf(path: Path) -> bool:
    magic = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    return path.suffix.lower() in (".nc", ".netcdf") or start_of(path).startswith(magic)


def read_netcdf(path: Path) -> "DataTree":
    import xarray as xr

    engine = "scipy" if start_of(path).startswith(b"CDF") else "h5netcdf"
    try:
        with xr.open_datatree(path.resolve(), engine=engine) as stored:
            draws = stored.load()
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
