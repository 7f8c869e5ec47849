"""Our terms as R, brms and Bambi spell them, and which of their names is which term."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product

from postodds.problem.design.design import INTERCEPT
from postodds.problem.errors import InputError, quoted
from postodds.validation.draws.formats.chains import split_name, storable

# A variable, and its level or its column of a basis.
type Factor = tuple[str, str | None]

_BRMS = str.maketrans(
    {"+": "P", "-": "M", "*": "MU", "/": "D", "^": "E", "=": "EQ", "$": "USD"}
    | dict.fromkeys("()[],\"'?", "")
)
_AS_FACTOR = re.compile(r"(?:C|factor|as[._]factor)\(([^,()]+)\)")
_BASIS = re.compile(r"(poly|bs|ns|cr|cs|cc)\(")
# Longer products have too many orders and spellings to list.
_MOST_FACTORS = 3


def matched(theirs: Mapping[str, Sequence[str]], terms: Sequence[str]) -> dict[str, str]:
    """The term of each entry that has one. `theirs` lists each variable's entries, as `c[u]`.

    An entry that bears a term's very name is that term. Any other doubt is an error.
    """
    meanings, exact = defaultdict(list), set(terms)
    for term in terms if theirs else ():
        for spelling in _spellings(term):
            meanings[spelling].append(term)
    sizes, found = Counter(map(_family, terms)), dict[str, str]()
    for variable, entries in theirs.items():
        own: dict[str, str] = {}
        for entry, name in zip(entries, _counted_from_one(variable, entries), strict=True):
            names = [name, *[variable] * (len(entries) == 1)]
            fits = [each for each in names if each in exact] or [
                term for each in names for term in meanings.get(_squeezed(each), ())
            ]
            if len(set(fits)) > 1:
                raise InputError(
                    f"{entry!r} in the draws could be any of the terms {quoted(fits)}. Say which "
                    f"with names, as in --names '{entry}={fits[0]}'."
                )
            own |= {entry: fits[0]} if fits else {}
        _require_same_levels(entries, own, sizes)
        found |= own
    _require_one_each(found)
    return found


def _require_same_levels(entries: Sequence[str], own: dict[str, str], sizes: Counter[str]) -> None:
    """As many entries as dummies, but not all alike: they are positions, or another baseline's."""
    if 0 < len(own) < len(entries) and sizes[_family(next(iter(own.values())))] == len(entries):
        raise InputError(
            f"The draws have {quoted(entries)}, of which only {quoted(own)} names a level here. "
            "Use the same baseline in both models; or, if those are positions, map each entry to "
            "its term with names."
        )


def _require_one_each(found: Mapping[str, str]) -> None:
    for term, count in Counter(found.values()).items():
        if count > 1:
            rivals = [entry for entry in found if found[entry] == term]
            raise InputError(
                f"Each of {quoted(rivals)} in the draws could be the term {term!r}. Say which "
                f"with names, as in --names '{rivals[0]}={term}'."
            )


def _counted_from_one(variable: str, entries: Sequence[str]) -> list[str]:
    """Bambi numbers the columns of a basis from 0."""
    if _BASIS.match(variable) and set(entries) == {f"{variable}[{k}]" for k in range(len(entries))}:
        return [f"{variable}[{int(entry[len(variable) + 1 : -1]) + 1}]" for entry in entries]
    return list(entries)


def _spellings(term: str) -> set[str]:
    if term == INTERCEPT:
        return {term, f"({term})", f"b_{term}", f"X.{term}."}
    factors = _factors(term)
    is_short = len(factors) <= _MOST_FACTORS
    choices = [_alternatives(factor)[: None if is_short else 1] for factor in factors]
    orders = permutations(choices) if is_short else [tuple(choices)]
    names = {name for order in orders for chosen in product(*order) for name in _written(chosen)}
    # A file's reader gathers `x.1` into an array.
    gathered = (split_name(name) for name in names if "." in name)
    names |= {f"{stem}[{','.join(map(str, place))}]" for stem, place in gathered if place}
    return {_squeezed(name) for name in (term, *names)}


def _written(factors: Sequence[Factor]) -> Iterator[str]:
    """`c[T.u]:x` is `cu:x` in R, `b_cu:x` in brms, `cu.x` after read.csv, `c:x[u]` in Bambi."""
    in_r = ":".join(_as_in_r(name) + (level or "") for name, level in factors)
    for name in (in_r, f"b_{_squeezed(in_r).translate(_BRMS)}"):
        yield name
        yield re.sub(r"[^\w.]", ".", name)
    yield f"b_{in_r}"
    for mark in ("", "T."):
        yield ":".join(n if level is None else f"{n}[{mark}{level}]" for n, level in factors)
    if levels := [level for _, level in factors if level is not None]:
        yield f"{':'.join(name for name, _ in factors)}[{','.join(levels)}]"


def _alternatives(factor: Factor) -> list[Factor]:
    """A column may be made a factor in the formula or beforehand, and a logical one has a level."""
    name, level = factor
    if level is None:
        names = [name, *[f"I({name})"] * bool(re.search(r"[-+*/^<>=]", name))]
        return list(product(names, (None, "TRUE", "True")))
    column = found[1] if (found := _AS_FACTOR.fullmatch(name)) else name
    names = [name, column, *(f"{call}({column})" for call in ("C", "factor", "as.factor"))]
    levels = [level, {"True": "TRUE", "False": "FALSE"}.get(level, level)]
    levels += {"TRUE": ["True"], "FALSE": ["False"]}.get(level, [])
    levels += [level.removesuffix(".0")] * bool(re.fullmatch(r"-?\d+\.0", level))
    return list(dict.fromkeys(product(names, levels)))


def _factors(term: str) -> list[Factor]:
    """A colon inside a call or a level, as in `hour[T.10:30]`, divides nothing."""
    parts: list[str] = []
    for piece in term.split(":"):
        last = parts[-1] if parts else "]"
        if not last.endswith("]") and ("[" in last or last.count("(") > last.count(")")):
            parts[-1] += f":{piece}"
        else:
            parts.append(piece)
    found = (re.fullmatch(r"(.+\)|[^\[]+)\[(?:T\.)?(.*)\]", part) for part in parts)
    return [(m[1], m[2]) if m else (part, None) for m, part in zip(found, parts, strict=True)]


def _family(term: str) -> str:
    return ":".join(name for name, _ in _factors(term))


def _as_in_r(code: str) -> str:
    return re.sub(r"\b(np|numpy)\.", "", re.sub(r"\s*\*\*\s*", "^", code))


def _squeezed(name: str) -> str:
    """Without what libraries write differently and that changes no meaning."""
    return re.sub(r"[\s`]", "", _as_in_r(name)).replace("'", '"').replace(storable("/"), "/")
