"""Reading a table from a file."""

from os import PathLike

import pandas as pd

from postodds.problem._errors import InputError


def read_table(source: str | PathLike[str]) -> pd.DataFrame:
    """Read a plain CSV file with a header."""
    try:
        with open(source, "rb") as file:  # noqa: PTH123
            return pd.read_csv(file)
    except (OSError, ValueError) as error:
        raise InputError(f"Can't read {source}: {error}") from None
