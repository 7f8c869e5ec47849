"""Groups of shrunken columns, for the probability that any column of a group is in the model.

A group is either a window of consecutive columns, or a list of columns that the user names.
`Effects` holds the columns whose coefficients are shrunk. They may be genetic markers, each of
which has a name in its file, and a distinct label: that name, with a number if others share it.
"""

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
    """Return the positions of each group's columns among the effects, by the group's name.

    `groups` is None, a window's number of columns, or a dict of lists of names. `set_aside` names
    columns that were left out of the effects. A group may list those, and they are skipped.
    """
    if groups is None:
        return {}
    if not isinstance(groups, Mapping):
        return _windows(effects, whole("groups", groups, 1))
    place_of = {name: j for j, name in enumerate(effects.names)}
    shared = _shared_names(effects)
    places_by_group = {}
    for group, members in groups.items():
        labels = []
        for name in map(str, listed(members)):
            labels += shared.get(name, [name])
        places = []
        for label in labels:
            if label not in place_of:
                label = find_name(label, [*place_of, *set_aside], "shrunken column")
            if label in place_of:
                places.append(place_of[label])
        if not places:
            raise InputError(f"The group {group!r} has no column that varies.")
        places_by_group[str(group)] = np.unique(places).astype(np.int64)
    return places_by_group


def _shared_names(effects: Effects) -> dict[str, list[str]]:
    """Return the markers' labels for each name that several have, as a site's alleles may.

    In a group, such a name stands for them all.
    """
    shared: dict[str, list[str]] = {}
    if effects.markers is not None:
        for label, name in zip(effects.names, effects.markers["name"], strict=True):
            if label != name:
                shared.setdefault(name, []).append(label)
    return shared


def _windows(effects: Effects, size: int) -> dict[str, Ints]:
    """Return windows of `size` consecutive columns, each cut short at the end of a chromosome."""
    places = np.arange(len(effects.names))
    stretches = [places]
    if effects.markers is not None:
        chromosome_codes, _ = chromosomes(effects.markers).factorize()
        stretches = np.split(places, np.flatnonzero(np.diff(chromosome_codes)) + 1)
    windows = {}
    for stretch in stretches:
        for start in range(0, len(stretch), size):
            window = stretch[start : start + size]
            windows[f"{effects.names[window[0]]} .. {effects.names[window[-1]]}"] = window
    return windows
