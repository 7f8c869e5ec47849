"""Recording which data and prior some draws are of, and refusing those of another question.

Numbers are compared within a tolerance and not by a hash, because saved draws must still be
accepted on a processor that rounds differently, and with the rows or the columns in another order.
"""

import json
import zlib
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from postodds.output.json import plain
from postodds.problem.arrays import Floats
from postodds.problem.design.design import Design
from postodds.problem.errors import InputError
from postodds.validation.draws.formats.read import read_draws
from postodds.validation.families.posed import PosedProblem

_TOLERANCE = 1e-5


def origin_attributes(problem: Any) -> dict[str, Any]:
    """Return the attributes by which draws record their linear problem, beside its response."""
    return {
        "data_checksum": _data_checksum(problem.design),
        "prior_settings": json.dumps(_prior_settings(problem)),
    }


def own_draws(posed: PosedProblem[Any, Any], draws: Any) -> Any:
    """Return the draws, read if they are paths, unless they record that they are of another model.

    Draws that record nothing, as a plain table does, are taken on trust.
    """
    import xarray as xr

    paths = draws if isinstance(draws, list | tuple) else [draws]
    if all(isinstance(path, str | PathLike) for path in paths):
        draws = read_draws(paths)
    if not isinstance(draws, Mapping):
        return draws
    # A group such as `draws.posterior` still belongs to the tree that holds the record.
    tree: Any = draws
    if isinstance(draws, xr.DataTree) and draws.name == "posterior" and draws.parent is not None:
        tree = draws.parent
    difference = _other_response(posed.problem.design, tree)
    if not difference and "postodds_format" in getattr(tree, "attrs", {}):
        difference = _other_model(posed, tree.attrs)
    if difference:
        raise InputError(
            f"These draws are not of this question: {difference}. Use the question that made "
            "them, or sample this one. To test draws against this question, use check."
        )
    return draws


def _other_response(design: Design, tree: Any) -> str | None:
    """Say how the draws' observed data differ from the response, if they hold any."""
    group = tree.get("observed_data", {})
    names = [name for name in (design.response, "y") if name in list(group)]
    if not names:
        return None
    observed = np.sort(np.ravel(group[names[0]]))
    if len(observed) != design.n:
        return f"they were fitted to {len(observed):,} rows, and it has {design.n:,}"
    for response in (design.y, design.y + design.row_offsets):
        if np.allclose(observed, np.sort(response), rtol=0, atol=_TOLERANCE * np.ptp(response)):
            return None
    recorded = getattr(tree, "attrs", {}).get("response", design.response)
    if recorded != design.response:
        return f"their response is {recorded!r}, and its response is {design.response!r}"
    return f"they were fitted to other values of the response {design.response!r}"


def _other_model(posed: PosedProblem[Any, Any], recorded: Mapping[str, Any]) -> str | None:
    """Say how the recorded model differs. Draws of an earlier release record only its names."""
    expected = posed.engines().layout.attrs
    for key in ("model", "prior"):
        if recorded.get(key, expected[key]) != expected[key]:
            return f"their {key} is {recorded[key]!r}, and its {key} is {expected[key]!r}"
    checksum = _data_checksum(posed.problem.design)
    if not np.allclose(recorded.get("data_checksum", checksum), checksum, rtol=0, atol=_TOLERANCE):
        return "they were fitted to other predictors or weights, or to other values of them"
    if "prior_settings" not in recorded:
        return None
    theirs = json.loads(recorded["prior_settings"])
    ours = _prior_settings(posed.problem)
    for name in ours | theirs:
        if not _is_same_setting(theirs.get(name), ours.get(name)):
            return f"their prior has another {name}"
    return None


def _data_checksum(design: Design) -> Floats:
    """Return sums of each weighted column's log length, and of its cosines with ones and with y."""
    weights = design.row_weights
    lengths = np.sqrt(np.einsum("i,ij,ij->j", weights, design.x, design.x))
    lengths[lengths == 0] = 1
    features = [np.log(lengths)]
    for direction in (np.ones(design.n), design.y - design.y.mean()):
        length = np.sqrt(weights @ direction**2) or 1
        features.append((weights * direction) @ design.x / lengths / length)
    return np.asarray(np.array(features) @ _factors(design.columns))


def _factors(labels: tuple[str, ...]) -> Floats:
    """Return an arbitrary factor between 1 and 2 for each label, to keep the columns distinct."""
    return np.array([1 + zlib.crc32(label.encode(errors="replace")) / 2**32 for label in labels])


def _prior_settings(problem: Any) -> dict[str, Any]:
    """Return the prior's settings, in a form that doesn't depend on the order of the columns."""
    columns = problem.design.columns
    settings = dict(problem.about)
    if "keep" in settings:
        settings["keep"] = sorted(settings["keep"])
    if "cov" in settings:
        sds = np.sqrt(np.diag(settings["cov"]))
        settings["sd"] = sds
        settings["cov"] = settings["cov"] / np.outer(sds, sds) @ _factors(columns)
    for name, value in settings.items():
        if isinstance(value, np.ndarray):
            settings[name] = dict(zip(columns, value, strict=True))
    return dict(plain(settings))


def _is_same_setting(theirs: Any, ours: Any) -> bool:
    if isinstance(theirs, dict) and isinstance(ours, dict):
        return all(_is_same_setting(theirs.get(name), ours.get(name)) for name in ours | theirs)
    if isinstance(theirs, list) and isinstance(ours, list):
        return len(theirs) == len(ours) and all(map(_is_same_setting, theirs, ours))
    if isinstance(theirs, float) and isinstance(ours, float):
        return bool(np.isclose(theirs, ours, rtol=_TOLERANCE, atol=0))
    return bool(theirs == ours)
