"""Our terms as R, brms and Bambi spell them, and which of their names is which term.

brms, in R, and Bambi, in Python, fit Bayesian regressions from a formula. A *term* here is one
column of the regression, and *their* names are those in another package's draws.

A term is a product of *factors*, each a variable with perhaps a level. Our `c[T.u]:x`, the dummy
for level u of c times x, has the factors ("c", "u") and ("x", None). It is `cu:x` in R, `b_cu:x` in
brms, `cu.x` after R's read.csv, and `c:x[u]` in Bambi. Those names can't be parsed back into
factors, so we list every spelling of each of our terms, and look their names up among them.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product

from postodds.problem.design.design import INTERCEPT
from postodds.problem.errors import InputError, quoted
from postodds.validation.draws.formats.chains import entry_label, split_name, storable

# A variable, and its level or its column of a basis.
type Factor = tuple[str, str | None]

# brms spells out the operators in a name, and drops the punctuation.
_BRMS_CHARACTERS = str.maketrans(
    {"+": "P", "-": "M", "*": "MU", "/": "D", "^": "E", "=": "EQ", "$": "USD"}
    | dict.fromkeys("()[],\"'?", "")
)
# `C(k)`, `factor(k)` or `as.factor(k)`, which captures `k`.
_AS_FACTOR = re.compile(r"(?:C|factor|as[._]factor)\(([^,()]+)\)")
# `c[T.u]`, `c[u]` or `poly(z, 2)[1]`, which captures the variable and the level.
_WITH_LEVEL = re.compile(r"(.+\)|[^\[]+)\[(?:T\.)?(.*)\]")
# The start of a polynomial or a spline basis.
_BASIS = re.compile(r"(poly|bs|ns|cr|cs|cc)\(")
_OTHER_SPELLING_OF_LOGICAL = {"True": "TRUE", "False": "FALSE", "TRUE": "True", "FALSE": "False"}
# Longer products have too many orders and spellings to list.
_MOST_FACTORS = 3


def matched(theirs: Mapping[str, Sequence[str]], terms: Sequence[str]) -> dict[str, str]:
    """Return a dict from each of their entries that spells one of our terms to that term.

    `theirs` lists each variable's entries, as in {"c": ["c[u]", "c[v]"]}. An entry that bears a
    term's very name is that term. Otherwise, raise an error if an entry could be several terms, or
    if several entries could be one term.
    """
    if not theirs:
        return {}
    terms_by_spelling = defaultdict(list)
    for term in terms:
        for spelling in _spellings(term):
            terms_by_spelling[spelling].append(term)
    term_set = set(terms)
    n_dummies = Counter(map(_without_levels, terms))

    term_of_entry: dict[str, str] = {}
    for variable, entries in theirs.items():
        matches = {}
        for entry, name in zip(entries, _counted_from_one(variable, entries), strict=True):
            # A variable with a single entry may also go by its own name.
            names = [name, variable] if len(entries) == 1 else [name]
            fits = _terms_that_fit(names, term_set, terms_by_spelling)
            if len(set(fits)) > 1:
                raise InputError(
                    f"{entry!r} in the draws could be any of the terms {quoted(fits)}. Say which "
                    f"with names, as in --names '{entry}={fits[0]}'."
                )
            if fits:
                matches[entry] = fits[0]
        _require_same_levels(entries, matches, n_dummies)
        term_of_entry.update(matches)
    _require_one_entry_a_term(term_of_entry)
    return term_of_entry


def _terms_that_fit(
    names: list[str], terms: set[str], terms_by_spelling: Mapping[str, list[str]]
) -> list[str]:
    """Return the terms that bear one of these very names, or else those that are spelled so."""
    fits = [name for name in names if name in terms]
    if not fits:
        for name in names:
            fits += terms_by_spelling.get(_normalised(name), [])
    return fits


def _require_same_levels(
    entries: Sequence[str], matches: dict[str, str], n_dummies: Counter[str]
) -> None:
    """Refuse a categorical variable whose levels are only partly ours.

    That is one with as many entries as ours has dummies, of which some match and some don't. Its
    labels are then positions, or the levels that are left by another baseline.
    """
    if not 0 < len(matches) < len(entries):
        return
    first_term = next(iter(matches.values()))
    if n_dummies[_without_levels(first_term)] == len(entries):
        raise InputError(
            f"The draws have {quoted(entries)}, of which only {quoted(matches)} names a level "
            "here. Use the same baseline in both models; or, if those are positions, map each "
            "entry to its term with names."
        )


def _require_one_entry_a_term(term_of_entry: Mapping[str, str]) -> None:
    for term, count in Counter(term_of_entry.values()).items():
        if count > 1:
            rivals = [entry for entry in term_of_entry if term_of_entry[entry] == term]
            raise InputError(
                f"Each of {quoted(rivals)} in the draws could be the term {term!r}. Say which "
                f"with names, as in --names '{rivals[0]}={term}'."
            )


def _counted_from_one(variable: str, entries: Sequence[str]) -> list[str]:
    """Return the entries' names, with the columns of a basis renumbered if they count from 0.

    Bambi's do, and ours count from 1.
    """
    if _BASIS.match(variable):
        shifted = {f"{variable}[{k}]": f"{variable}[{k + 1}]" for k in range(len(entries))}
        if set(entries) == set(shifted):
            return [shifted[entry] for entry in entries]
    return list(entries)


def _spellings(term: str) -> set[str]:
    """Return every name that another package might give to one of our terms, normalised."""
    if term == INTERCEPT:
        return {term, f"({term})", f"b_{term}", f"X.{term}."}

    names = {term}
    for factors in _equivalent_products(_factors(term)):
        for name in _as_packages_write(factors):
            names.add(name)
            if "." in name:
                # A file's reader gathers `x.1` into an array, whose entry is then `x[1]`.
                stem, subscripts = split_name(name)
                if subscripts:
                    names.add(entry_label(stem, subscripts))
    return {_normalised(name) for name in names}


def _equivalent_products(factors: list[Factor]) -> Iterator[Sequence[Factor]]:
    """Yield the product in every order, with each factor in every form. A long one stays as is."""
    if len(factors) > _MOST_FACTORS:
        yield factors
        return
    forms = [_forms_of(factor) for factor in factors]
    for order in permutations(forms):
        yield from product(*order)


def _forms_of(factor: Factor) -> list[Factor]:
    """Return the ways in which another formula could have stated the same factor.

    A column may be made categorical beforehand, or in the formula as `C(k)` or `factor(k)`. A
    column with no level may be logical, which R writes with the level TRUE, as in `xTRUE`.
    """
    name, level = factor
    if level is None:
        names = [name]
        if re.search(r"[-+*/^<>=]", name):  # A formula wraps arithmetic, as in `I(x^2)`.
            names.append(f"I({name})")
        return list(product(names, (None, "TRUE", "True")))

    as_factor = _AS_FACTOR.fullmatch(name)
    column = as_factor[1] if as_factor else name
    names = [name, column, f"C({column})", f"factor({column})", f"as.factor({column})"]
    levels = [level]
    if level in _OTHER_SPELLING_OF_LOGICAL:
        levels.append(_OTHER_SPELLING_OF_LOGICAL[level])
    if re.fullmatch(r"-?\d+\.0", level):  # The level "2.0" may be written "2".
        levels.append(level.removesuffix(".0"))
    return list(dict.fromkeys(product(names, levels)))


def _as_packages_write(factors: Sequence[Factor]) -> Iterator[str]:
    """Yield the names that the packages give to one product of factors."""
    in_r = ":".join(_code_in_r(name) + (level or "") for name, level in factors)
    in_brms = f"b_{_normalised(in_r).translate(_BRMS_CHARACTERS)}"
    for spelling in (in_r, in_brms):
        yield spelling
        yield re.sub(r"[^\w.]", ".", spelling)  # read.csv turns punctuation into dots.
    yield f"b_{in_r}"

    # Python's formula libraries put each level in brackets, with or without "T.".
    for mark in ("", "T."):
        parts = [name if level is None else f"{name}[{mark}{level}]" for name, level in factors]
        yield ":".join(parts)

    # Bambi puts all the levels at the end.
    levels = [level for _, level in factors if level is not None]
    if levels:
        yield entry_label(":".join(name for name, _ in factors), levels)


def _factors(term: str) -> list[Factor]:
    """Split a term at its colons, but not at one in a call or a level, as in `hour[T.10:30]`."""
    parts: list[str] = []
    for piece in term.split(":"):
        if parts and _is_unfinished(parts[-1]):
            parts[-1] += f":{piece}"
        else:
            parts.append(piece)

    factors: list[Factor] = []
    for part in parts:
        match = _WITH_LEVEL.fullmatch(part)
        factors.append((match[1], match[2]) if match else (part, None))
    return factors


def _is_unfinished(part: str) -> bool:
    """Return whether a piece of a term stops inside a level's brackets, or inside a call."""
    if part.endswith("]"):
        return False
    return "[" in part or part.count("(") > part.count(")")


def _without_levels(term: str) -> str:
    """Return what all the dummies of a term share, such as `c:x` for `c[T.u]:x`."""
    return ":".join(name for name, _ in _factors(term))


def _code_in_r(code: str) -> str:
    """Turn `np.log(x ** 2)` into `log(x^2)`."""
    with_carets = re.sub(r"\s*\*\*\s*", "^", code)
    return re.sub(r"\b(np|numpy)\.", "", with_carets)


def _normalised(name: str) -> str:
    """Remove what libraries write differently and that changes no meaning, such as spaces."""
    squeezed = re.sub(r"[\s`]", "", _code_in_r(name))
    return squeezed.replace("'", '"').replace(storable("/"), "/")
