"""Windows or named groups of columns, for the probability that any of one is in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postodds.problem.arguments import listed, whole
from postodds.problem.arrays import Ints
from postodds.problem.design.effects import Effects
from postodds.problem.design.genomic.markers import chromosomes
from postodds.problem.errors import InputError
from postodds.problem.names import find_name


def groups_of(effects: Effects, groups: Any, set_aside: tuple[str, ...]) -> dict[str, Ints]:
    """`groups` is None, a window's number of columns, or a dict of lists of names."""
    if groups is None:
        return {}
    if not isinstance(groups, Mapping):
        return _windows(effects, whole("groups", groups, 1))
    place, found = {name: j for j, name in enumerate(effects.names)}, {}
    shared = _shared_names(effects)
    for group, members in groups.items():
        names = [label for name in map(str, listed(members)) for label in shared.get(name, [name])]
        names = [
            n if n in place else find_name(n, [*place, *set_aside], "shrunken column")
            for n in names
        ]
        found[str(group)] = np.unique([place[name] for name in names if name in place]).astype(
            np.int64
        )
        if not len(found[str(group)]):
            raise InputError(f"The group {group!r} has no column that varies.")
    return found


def _shared_names(effects: Effects) -> dict[str, list[str]]:
    """A name that several markers have, as a site's alleles may, stands for them all."""
    shared: dict[str, list[str]] = {}
    if effects.markers is not None:
        for label, name in zip(effects.names, effects.markers["name"], strict=True):
            if label != name:
                shared.setdefault(name, []).append(label)
    return shared


def _windows(effects: Effects, size: int) -> dict[str, Ints]:
    """Consecutive columns, never across the end of a chromosome."""
    places = np.arange(len(effects.names))
    chromosome = (
        np.zeros(len(places))
        if effects.markers is None
        else chromosomes(effects.markers).factorize()[0]
    )
    runs = np.split(places, np.flatnonzero(np.diff(chromosome)) + 1)
    windows = [run[start : start + size] for run in runs for start in range(0, len(run), size)]
    return {f"{effects.names[w[0]]} .. {effects.names[w[-1]]}": w for w in windows}
