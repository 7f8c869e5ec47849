"""Turning another sampler's variables into this package's."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from postodds.problem._arrays import Floats
from postodds.problem._design import INTERCEPT
from postodds.problem._errors import InputError, quoted
from postodds.problem._names import find_name
from postodds.validation._draws import Draws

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
        return draws, []
    given = {str(theirs): str(ours) for theirs, ours in (names or {}).items()}
    work = _Renaming(draws, {"beta": terms, "included": predictors})
    # A vector with no labels takes the terms that are left, so it goes last.
    for theirs, ours in sorted(given.items(), key=lambda pair: pair[1] in _VECTORS):
        if ours in _VECTORS:
            work.match_terms(skip=given)
        work.move(theirs, ours)
    work.match_terms(skip=given)
    for name in ("beta", "included", *_SCALES, *_PLAIN):
        if name in draws.parameters and work.is_free(name):
            work.move(name, name)
    return work.result(), [name for name in draws.parameters if name not in work.used]


@dataclass
class _Renaming:
    draws: Draws
    labels: Mapping[str, Sequence[str]]
    found: dict[tuple[str, str | None], Floats] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def is_free(self, name: str) -> bool:
        """Whether a variable with one of our names should be taken at its word."""
        ours = _SCALES.get(name, (name,))[0]
        wanted = [(ours, label) for label in self.labels.get(ours, [None])]
        return name not in self.used and any(key not in self.found for key in wanted)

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
        """Bambi writes the dummy `c[T.u]` as `c[u]`, brms `x` as `b_x`, and R `(Intercept)`.

        brms also has a plain `Intercept`, of centred predictors, so its own spelling comes first.
        """
        spellings: list[Callable[[str], str]] = ["b_{}".format, str, "({})".format]
        for term in self.labels["beta"]:
            for name in (spell(term.replace("[T.", "[")) for spell in spellings):
                is_taken = (
                    name in (*skip, *_SCALES, *_PLAIN, *_VECTORS) or ("beta", term) in self.found
                )
                if not is_taken and len(self.draws.entries(name)) == 1:
                    self.move(name, f"beta[{term}]")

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

    def _move_vector(self, theirs: str, ours: str, entries: list[Floats]) -> None:
        vector = "included" if ours == "included" else "beta"
        labels = [name for name in self.labels[vector] if ours != "slopes" or name != INTERCEPT]
        left = [label for label in labels if (vector, label) not in self.found]
        if not labels:
            raise InputError(f"This model has no {ours} for {theirs!r} to be.")
        if theirs not in self.draws.variables:
            raise InputError(f"{theirs!r} is one entry, so map it to one term, not to {ours!r}.")
        chosen = left if len(entries) == len(left) else labels
        for label, values in self.draws.vector(theirs, chosen).items():
            if label in left:
                self._put((vector, label), values)

    def _put(self, key: tuple[str, str | None], values: Floats) -> None:
        if key in self.found:
            raise InputError(f"Two of the variables are both mapped to {key[1] or key[0]!r}.")
        self.found[key] = values
