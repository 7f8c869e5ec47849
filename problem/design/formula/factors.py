"""R's functions that make and read categorical variables."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.errors import quoted, warn
from postodds.problem.io.columns import Column


def is_categorical(values: Any) -> bool:
    return isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)


def with_levels(values: Any, levels: Any) -> Column:
    """Missing where a value is none of the levels."""
    codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(np.asarray(values), dtype=object))
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels)))


def factor(
    x: Any, levels: Any = None, labels: Any = None, ordered: bool = False, *, _state: dict[str, Any]
) -> Column:
    """`ordered` changes nothing: every factor is coded against its first level."""
    values = pd.Series(x)
    if levels is None:
        levels = _state.setdefault("levels", values.astype("category").cat.categories.tolist())
    levels = [_plain(level) for level in levels]
    made = with_levels(values, levels)
    if len(strange := values[made.isna() & values.notna()]):
        raise ValueError(f"it has the level {str(strange.iloc[0])!r}, besides {quoted(levels)}")
    return made if labels is None else _labelled(made, labels)


def relevel(x: Any, ref: Any, *, _state: dict[str, Any]) -> Column:
    """As in R, text names a level, and a number gives its place from 1."""
    made = factor(x, _state=_state)
    levels = made.cat.categories.tolist()
    texts = list(map(str, levels))
    if not isinstance(ref, str) and ref in levels and levels.index(ref) != ref - 1:
        raise ValueError(
            f"a number is read as a level's position; for the level itself write ref='{ref:g}'"
        )
    if ref not in (texts if isinstance(ref, str) else range(1, len(levels) + 1)):
        raise ValueError(f"{ref!r} is none of the levels {quoted(levels)}")
    first = levels.pop(texts.index(ref) if isinstance(ref, str) else int(ref) - 1)
    return with_levels(made, [first, *levels])


def interaction(*xs: Any, sep: str = ".", drop: bool = True, _state: dict[str, Any]) -> Column:
    """The combinations that occur, with the first variable changing fastest."""
    parts = [factor(x, _state=_state.setdefault(str(k), {})) for k, x in enumerate(xs)]
    texts = pd.Series([sep.join(map(str, row)) for row in zip(*parts, strict=True)])
    if "levels" not in _state:
        codes = np.array([part.cat.codes for part in parts])
        _state["levels"] = texts.iloc[np.lexsort(codes)].unique().tolist()
        if len(_state["levels"]) < np.unique(codes, axis=1).shape[1]:
            raise ValueError("two combinations get the same name; give another sep")
    return factor(texts, _state=_state)


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    *,
    _state: dict[str, Any],
) -> Any:
    values = np.asarray(x, np.float64)
    if "breaks" not in _state:
        _state["breaks"] = np.sort(breaks) if np.ndim(breaks) else _even(values, int(breaks))
    edges = _state["breaks"]
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if len(outside := values[(codes < 0) | (codes > len(edges) - 2)]):
        way = "add include.lowest=TRUE" if outside[0] in edges else "give breaks from -Inf to Inf"
        raise ValueError(f"{outside[0]:g} is in none of the intervals; {way}")
    if labels is False:
        return codes + 1.0
    made = pd.Series(pd.Categorical.from_codes(codes, _intervals(edges, right, include_lowest)))
    return made if labels is None else _labelled(made, labels)


def as_numeric(x: Any) -> Any:
    """Of categories, each level's place from 1, as in R."""
    if not is_categorical(x):
        return pd.Series(x).astype(np.float64) if np.ndim(x) else float(x)
    levels = pd.to_numeric(x.cat.categories.astype(object), errors="coerce")
    if levels.notna().all() and not np.array_equal(levels, np.arange(len(levels)) + 1):
        warn(
            f"as.numeric counts the levels {quoted(x.cat.categories, 4)} as 1, 2 and so on. For "
            "their own values write x.astype(float)."
        )
    return (x.cat.codes + 1.0).where(x.notna())


def _even(values: Any, count: int) -> Any:
    """R moves the outer breaks out by a thousandth of the range."""
    edges = np.linspace(values.min(), values.max(), count + 1)
    edges[[0, -1]] += np.array([-1, 1]) * np.ptp(values) / 1000
    return edges


def _intervals(edges: Any, right: bool, include_lowest: bool) -> "pd.Index[str]":
    for digits in range(3, 18):
        if len(set(ends := [f"{edge:.{digits}g}" for edge in edges])) == len(edges):
            break
    else:
        raise ValueError("the breaks are not all different")
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if include_lowest:
        names[0 if right else -1] = f"[{names[0 if right else -1][1:-1]}]"
    return pd.Index(names)


def _labelled(made: Column, labels: Any) -> Column:
    """Levels with the same label are merged."""
    names = [_plain(label) for label in labels]
    if len(names) != len(made.cat.categories):
        raise ValueError(f"there are {len(names)} labels for {len(made.cat.categories)} levels")
    return with_levels(np.array([*names, None], object)[made.cat.codes], [*dict.fromkeys(names)])


def _plain(level: Any) -> Any:
    """2.0 is named 2, so that a gap in a column of whole numbers renames no level."""
    level = level.item() if isinstance(level, np.generic) else level
    return int(level) if isinstance(level, float) and level.is_integer() else level
