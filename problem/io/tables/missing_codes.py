"""Numbers that stand for a missing value: declared by the file, named by the user, or suspected."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array
from postodds.problem.errors import quoted, warn
from postodds.problem.io.tables.cells import Cell, as_text, is_value

_MENTION = re.compile(r"missing|not available|no data|fehlend|\bNA\b", re.IGNORECASE)
_CODE = re.compile(r"(?<![\w.,-])(-(?:9+|([678])\2+)(?:[.,]\d+)?|9{3,}(?:[.,]\d+)?)(?![\d%])")
_NAMED = re.compile(
    r"(?:(?:indicated|denoted|coded|marked) (?:by|as)|[=:]) *(-\d+(?:\.\d+)?)(?![\d%])"
)
_SUSPECTS = (
    -99.99,
    -999.0,
    -99.0,
    -88.0,
    -77.0,
    -66.0,
    -99.9,
    -999.9,
    -999.99,
    -9999.0,
    -99999.0,
    999.0,
    9999.0,
    99999.0,
)
_CRSP_RETURNS = re.compile(r"(dl|m)?retx?", re.IGNORECASE)
_CRSP_LETTERS = frozenset("ABCDEPRST")


def letter_codes(name: str, cells: Collection[Cell]) -> frozenset[str]:
    """CRSP gives the reason for a missing return as a letter."""
    if not _CRSP_RETURNS.fullmatch(name) or not any(map(is_value, cells)):
        return frozenset()
    if letters := _CRSP_LETTERS.intersection(cells):
        warn(f"In column {name!r}, CRSP's codes were read as missing: {quoted(sorted(letters))}.")
    return letters


def declared_codes(lines: Iterable[str]) -> set[float]:
    """From a sentence such as "Missing data are indicated by -99.99 or -999"."""
    sentences = re.split(r"\.\s+(?=[A-Z])|\n\n", "\n".join(lines).replace("\u2212", "-"))
    return {
        float(match[1].replace(",", "."))
        for sentence in filter(_MENTION.search, sentences)
        for pattern in (_CODE, _NAMED)
        for match in pattern.finditer(sentence)
    }


def without_codes(values: Array, codes: Collection[float]) -> Array:
    if values.dtype.kind not in "fi" or not (coded := np.isin(values, list(codes))).any():
        return values
    return np.where(coded, np.nan, values)


def with_labels(name: str, values: Any, labels: Mapping[Any, str]) -> Any:
    """Categories in the order of their codes if every value has a label, and else numbers."""
    if values.dtype.kind not in "fi":
        return values
    present = np.unique(values[~np.isnan(values)]).tolist()
    named = {code: labels[code] for code in present if code in labels}
    if not named:
        return values
    spelled = [f"{as_text(code)} = {label}" for code, label in named.items()]
    if len(named) < len(present):
        warn(
            f"Column {name!r} was read as numbers, though some have labels: "
            f"{quoted(spelled, most=4)}. If one is a code for a missing value, give it to --na."
        )
        return values
    levels = list(named.values()) if len(set(named.values())) == len(named) else spelled
    return pd.Categorical(values, present).rename_categories(dict(zip(named, levels, strict=True)))


def warn_of_codes(names: Iterable[str], columns: Iterable[Array], source: str) -> None:
    found: dict[float, list[str]] = {}
    for name, values in zip(names, columns, strict=True):
        for code in _suspects(values) if values.dtype.kind in "fi" else ():
            found.setdefault(code, []).append(name)
    for code, where in found.items():
        warn(
            f"{source} has {code:g} in {quoted(where, most=4)}, which looks like a code for a "
            f"missing value, and was read as a number. If it is a code, give --na={code:g}."
        )


def _suspects(values: Array) -> list[float]:
    """A usual code that lies beyond the other values: just beyond for -99.99, else well beyond."""
    coded = np.isin(values, _SUSPECTS)
    rest = values[~coded & np.isfinite(values)]
    present: list[float] = np.unique(values[coded]).tolist()
    if not present or not len(rest):
        return present
    low, high = rest.min(), rest.max()
    gap = {code: max(low - code, code - high) for code in present}
    return [code for code in present if gap[code] > (0 if code % 1 else 0.2 * (high - low))]
