"""Turning another sampler's variables into this package's."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from postodds.problem._arrays import Floats
from postodds.problem._design import INTERCEPT
from postodds.problem._errors import InputError, quoted, warn
from postodds.problem._names import find_name
from postodds.validation._draws import Draws, finite_draws
from postodds.validation._formats._chains import split_name
from postodds.validation._spellings import matched

# Our variable, and the power of theirs that gives it.
_SCALES = {
    **{"sigma": ("sigma", 1.0), "sigma2": ("sigma", 0.5), "precision": ("sigma", -0.5)},
    **{"sigma_b": ("sigma_b", 1.0), "sigma2_b": ("sigma_b", 0.5), "precision_b": ("sigma_b", -0.5)},
}
_PLAIN = ("pi", "null", "zero")
_VECTORS = ("beta", "slopes", "included")


def renamed(
    draws: Draws, names: Mapping[str, str] | None, terms: Sequence[str], predictors: Sequence[str]
) -> tuple[Draws, list[str]]:
    """The draws under our names, and those of their variables that found no place.

    `names` maps theirs to ours. Variables named after terms, as Bambi's and brms's are, need none.
    """
    if names is not None and not isinstance(names, Mapping):
        raise InputError(f"names must be a dict, such as {{'a': 'Intercept'}}; got {names!r}.")
    if "postodds_format" in draws.attrs and not names:
        return draws.unweighted(), []
    given = {str(theirs): str(ours) for theirs, ours in (names or {}).items()}
    weighted, draws = draws, draws.unweighted({*given, *terms})
    work = _Renaming(draws, {"beta": terms, "included": predictors})
    scalars = [pair for pair in given.items() if pair[1] not in _VECTORS]
    vectors = [pair for pair in given.items() if pair[1] in _VECTORS]
    whole = [pair for pair in vectors if work.is_whole(*pair)]
    for pair in scalars + whole:
        work.move(*pair)
    work.take_at_their_word(only_whole=True)
    work.match_terms(skip=given)
    # A shorter vector takes the terms that are left, so it goes last.
    for pair in vectors:
        if pair not in whole:
            work.move(*pair)
    work.take_at_their_word(only_whole=False)
    # What bears a term's name, and was not needed for that term, may hold weights after all.
    idle = set(terms).intersection(weighted.weight_roles).difference(work.used)
    replace(weighted, weight_roles={k: weighted.weight_roles[k] for k in idle}).unweighted()
    return work.result(), [name for name in draws.parameters if name not in work.used]


def _has_distinct_labels(variable: xr.DataArray) -> bool:
    """Fitted values may be labelled by a frame's index, which can repeat."""
    return all(variable.get_index(dim).is_unique for dim in variable.dims[2:])


@dataclass
class _Renaming:
    draws: Draws
    labels: Mapping[str, Sequence[str]]
    found: dict[tuple[str, str | None], Floats] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def is_whole(self, theirs: str, ours: str) -> bool:
        return len(self.draws.entries(theirs)) == len(self._labels_of(ours))

    def take_at_their_word(self, only_whole: bool) -> None:
        """Variables that bear one of our names, where nothing else has taken its place."""
        for name in ("beta", "included", *_SCALES, *_PLAIN):
            ours = _SCALES.get(name, (name,))[0]
            wanted = {(ours, label) for label in self.labels.get(ours, [None])}
            if name not in self.draws.parameters or name in self.used or wanted <= set(self.found):
                continue
            if not only_whole or (
                name in _VECTORS and self.is_whole(name, name) and not wanted & set(self.found)
            ):
                self.move(name, name)

    def move(self, theirs: str, ours: str) -> None:
        entries = self.draws.finite_entries(theirs)
        if not entries:
            backwards = " Their names come first, then ours." if self.draws.entries(ours) else ""
            held = quoted(self.draws.parameters, 12)
            raise InputError(f"The draws have no {theirs!r}; they have {held}.{backwards}")
        self.used.add(
            theirs if theirs in self.draws.variables else next(iter(entries)).split("[")[0]
        )
        if ours in _VECTORS:
            self._move_vector(theirs, ours, list(entries.values()))
            return
        if len(entries) > 1:
            raise InputError(
                f"{theirs!r} has {len(entries):,} entries, and {ours!r} is one number. Name an "
                f"entry, such as {next(iter(entries))!r}."
            )
        (values,) = entries.values()
        if ours in _SCALES:
            if values.min() <= 0:
                raise InputError(f"{theirs!r} can't be {ours}: it holds {values.min():g}.")
            self._put((_SCALES[ours][0], None), values ** _SCALES[ours][1])
        else:
            self._put((ours, None) if ours in _PLAIN else self._entry(ours), values)

    def match_terms(self, skip: Mapping[str, str]) -> None:
        left = [term for term in self.labels["beta"] if ("beta", term) not in self.found]
        reserved = {*skip, *_SCALES, *_PLAIN, *_VECTORS, *self._centred_intercept(left)}
        mapped = {label for name in skip for label in self.draws.entries(name)}
        # Once one of its numbered entries is mapped, the numbers of the others are positions.
        reserved |= {stem for stem, at in map(split_name, mapped) if at and isinstance(at[0], int)}
        theirs = {
            name: {k: v for k, v in self.draws.entries(name).items() if k not in mapped}
            for name in self.draws.parameters
            if left and name not in reserved and _has_distinct_labels(self.draws.variables[name])
        }
        # A variable that bears the name of a term which is already filled is no other term.
        for term in set(self.labels["beta"]).difference(left):
            theirs.pop(term, None)
        terms = matched({name: list(entries) for name, entries in theirs.items()}, left)
        for name, entries in theirs.items():
            for label in filter(terms.__contains__, entries):
                self._put(("beta", terms[label]), finite_draws(label, entries[label]))
                self.used.add(name)
        if INTERCEPT in terms and any(k.startswith("b_") and k != v for k, v in terms.items()):
            warn(
                "'Intercept' was taken for the intercept. If the draws are from brms, it belongs "
                "to centred predictors: give 'b_Intercept' instead."
            )

    def _centred_intercept(self, left: Sequence[str]) -> list[str]:
        """brms, known by these variables, has a plain `Intercept` of centred predictors."""
        is_brms = {f"b_{INTERCEPT}", "lprior"}.intersection(self.draws.variables).difference(left)
        return [INTERCEPT] if is_brms else []

    def result(self) -> Draws:
        draws, dims = self.draws, ("chain", "draw")
        variables = {name: draws.variables[name] for name in draws.statistics}
        variables |= {
            k: xr.DataArray(v, dims=dims) for (k, at), v in self.found.items() if at is None
        }
        for name in self.labels:
            if own := {label: v for (k, label), v in self.found.items() if k == name}:
                values = np.stack(list(own.values()), axis=-1)
                variables[name] = xr.DataArray(values, {"term": list(own)}, (*dims, "term"))
        if not self.found:
            raise InputError(
                f"The draws hold nothing to check: they have {quoted(draws.parameters)}. Map those "
                f"to 'beta', 'sigma' or terms such as {self.labels['beta'][0]!r}, with names."
            )
        return replace(draws, variables=variables)

    def _entry(self, ours: str) -> tuple[str, str]:
        found = re.fullmatch(r"(beta|included)\[(.+)\]", ours)
        vector, label = found.groups() if found else ("beta", ours)
        try:
            return vector, find_name(label, self.labels[vector], "term")
        except InputError as error:
            others = quoted([*_VECTORS, *_SCALES, *_PLAIN], most=20)
            raise InputError(f"{error} Beside terms, the names are {others}.") from None

    def _labels_of(self, ours: str) -> list[str]:
        labels = self.labels["included" if ours == "included" else "beta"]
        return [name for name in labels if ours != "slopes" or name != INTERCEPT]

    def _move_vector(self, theirs: str, ours: str, entries: list[Floats]) -> None:
        vector, labels = "included" if ours == "included" else "beta", self._labels_of(ours)
        left = [label for label in labels if (vector, label) not in self.found]
        if not labels:
            raise InputError(f"This model has no {ours} for {theirs!r} to be.")
        if theirs not in self.draws.variables:
            raise InputError(f"{theirs!r} is one entry, so map it to one term, not to {ours!r}.")
        chosen = left if len(entries) == len(left) else labels
        for label, values in self._respelled(theirs, chosen).vector(theirs, chosen).items():
            self._put((vector, label), values)

    def _respelled(self, theirs: str, terms: Sequence[str]) -> Draws:
        """With our terms for a vector's labels, such as `(Intercept)` and `cu`."""
        variable = self.draws.variables[theirs]
        given = variable[variable.dims[-1]].to_numpy().tolist() if variable.ndim == 3 else []
        if set(given) <= set(terms) or not all(isinstance(label, str) for label in given):
            return self.draws
        ours = matched({label: [label] for label in given}, terms)
        variable = variable.assign_coords({variable.dims[-1]: [ours.get(k, k) for k in given]})
        return replace(self.draws, variables={**self.draws.variables, theirs: variable})

    def _put(self, key: tuple[str, str | None], values: Floats) -> None:
        if key in self.found:
            raise InputError(f"Two of the variables are both mapped to {key[1] or key[0]!r}.")
        self.found[key] = values
