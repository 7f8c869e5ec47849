"""Comparing what two calls gave, to tell whether an argument made a difference."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import postodds as po

_ABOUT_ARGUMENTS = re.compile("no use|only the last was used")
# To label the output is the whole use of these.
_LABELS = ("name", "units")
_PRIORS = (po.Zellner, po.SemiConjugate, po.Ridge, po.SpikeSlab)


def is_named_as_unused(spelling, messages):
    name = rf"(?<![\w-]){re.escape(spelling)}(?![\w-])"
    pattern = rf"{name} has no use|There is no use for (\S+, )*{name}"
    return any(re.search(pattern, message) for message in messages)


def plain_outcome(value):
    """Return what a call gave as nested dicts, lists and text, less warnings about arguments."""
    if isinstance(value, Mapping) and not isinstance(value, xr.DataTree):
        return {key: plain_outcome(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        kept = [v for v in value if not (isinstance(v, str) and _ABOUT_ARGUMENTS.search(v))]
        return [plain_outcome(item) for item in kept]
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    return plain_outcome(_contents(value))


def without_echo(outcome, argument):
    """Return a plain outcome without the single values that are named after the argument."""
    if isinstance(outcome, list):
        return [without_echo(item, argument) for item in outcome]
    if not isinstance(outcome, dict) or argument in _LABELS:
        return outcome
    return {
        key: without_echo(item, argument)
        for key, item in outcome.items()
        if not (key == argument and isinstance(item, str))
    }


def _contents(value):
    if isinstance(value, _PRIORS):
        return po.Regression("y ~ a", po.read_table("rows.csv"), prior=value)
    if isinstance(value, po.Genotypes):
        return value.source
    if isinstance(value, po.analytic.SignEvidence):
        return vars(value)
    if isinstance(value, pd.DataFrame):
        return [value.to_csv(), str(value.dtypes)]
    if isinstance(value, xr.DataTree):
        return {node.path: [*node.data_vars.values()] for node in value.subtree}
    if isinstance(value, xr.DataArray | np.ndarray | np.generic):
        return np.asarray(value).tobytes().hex()
    if isinstance(value, Path):
        return [value.name, value.read_text().count("<section")]
    if hasattr(value, "exact"):
        return value.exact()
    if hasattr(value, "findobj"):  # A figure.
        return [str(artist) for artist in value.findobj() if " at 0x" not in str(artist)]
    if hasattr(value, "str_repr"):  # A PyMC model.
        return value.str_repr()
    return value.to_dict()
