"""A formula's text as a tree of tokens, with its columns found.

Parts of a formula run as Python. A column enters that code only by its number, as `_v3_`, so
that `Mkt-RF` is no subtraction and `print(1)` is no call.
"""

import keyword
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from postodds.problem.design.formula.functions import CONSTANTS, function_name
from postodds.problem.errors import InputError, warn
from postodds.problem.names import find_name

type Kind = Literal["column", "word", "attribute", "number", "text", "operator", "group"]
type Tokens = Sequence[Token]

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_MODULES = ("np", "contr")
_PYTHON_WORDS = {*_MODULES, *keyword.kwlist, "bool", "float", "int", "str"}
_CONTRASTS = {"Diff", "Helmert", "Poly", "Sum", "Treatment"}
_TOKEN = r"""(?P<gap>\s*)(?:
    (?<![\w.])(?P<literal>{literal})(?![\w.])
  | `(?P<quoted>[^`]+)`
  | Q\((?P<mark>['"])(?P<patsy>.+?)(?P=mark)\)
  | (?P<text>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")
  | (?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?
  | (?:(?:base|splines|stats)::)?(?P<word>[^\W\d][\w.]*)
  | (?P<attribute>\.[^\W\d][\w.]*)
  | (?P<operator>%(?:in|/|)%|\*\*|//|&&|\|\||[<>=!]=|\S))"""


@dataclass(frozen=True)
class Token:
    """`code` is its Python, or a group's opening bracket. `gap` is the space before it."""

    kind: Kind
    code: str
    typed: str
    gap: str = ""
    name: str | None = None
    inner: tuple["Token", ...] = ()

    def means(self, *symbols: str) -> bool:
        return self.kind in ("operator", "word", "group") and self.code in symbols

    def around(self, inner: str) -> str:
        return f"{self.code}{inner}{_CLOSING[self.code]}"


def column_token(names: Sequence[str], place: int, typed: str = "", gap: str = "") -> Token:
    return Token("column", f"_v{place}_", typed or names[place], gap, names[place])


def written(tokens: Tokens, plain: bool = False) -> str:
    """The text as it was typed or, if `plain`, with each column under its own name."""

    def one(token: Token) -> str:
        if token.kind == "group":
            return token.around(written(token.inner, plain))
        return token.name if plain and token.name is not None else token.typed

    return "".join(token.gap * bool(k) + one(token) for k, token in enumerate(tokens))


def flattened(tokens: Tokens) -> Iterator[Token]:
    for token in tokens:
        yield token
        yield from flattened(token.inner)


def tokenised(text: str, names: Sequence[str]) -> list[Token]:
    stack: list[tuple[Token | None, list[Token]]] = [(None, [])]
    for match in _pattern(text, names).finditer(text):
        (opening, tokens), symbol = stack[-1], match["operator"]
        if symbol in _CLOSING:
            stack.append((Token("group", symbol, symbol, match["gap"]), []))
        elif symbol in _CLOSING.values():
            if opening is None or _CLOSING[opening.code] != symbol:
                raise InputError(f"The formula has a {symbol!r} that closes nothing: {text!r}.")
            stack.pop()
            stack[-1][1].append(replace(opening, inner=tuple(tokens)))
        else:
            tokens += _tokens_of(match, names, is_nested=opening is not None)
    if (opening := stack[-1][0]) is not None:
        raise InputError(f"The formula has a {opening.code!r} that is never closed: {text!r}.")
    return stack[0][1]


def _pattern(text: str, names: Sequence[str]) -> re.Pattern[str]:
    awkward = [name for name in map(str.strip, names) if name in text and _needs_quoting(name)]
    literal = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True))) or "(?!)"
    return re.compile(_TOKEN.format(literal=literal), re.VERBOSE)


def _needs_quoting(name: str) -> bool:
    """True of `Mkt-RF` and `=1+1`; false of `1` and `+`, which keep their formula meaning."""
    return not name.isidentifier() and not re.fullmatch(r"[-+]?[\d.\s]*|\W*", name)


def _tokens_of(match: re.Match[str], names: Sequence[str], is_nested: bool) -> list[Token]:
    gap, typed = match["gap"], match[0].lstrip()
    if match["literal"]:
        _warn_of_two_readings(match, names)
    if name := match["literal"] or match["quoted"] or match["patsy"]:
        return [_column(name, names, typed, gap)]
    if match["word"]:
        return _word(match, names, is_nested)
    kinds: tuple[Kind, ...] = ("text", "number", "attribute", "operator")
    kind = next(kind for kind in kinds if match[kind])
    return [Token(kind, match[kind], typed, gap)]


def _warn_of_two_readings(match: re.Match[str], names: Sequence[str]) -> None:
    """Where the name is also arithmetic on other columns. `Mkt-RF` on its own is plain enough."""
    name = match["literal"]
    parts = [part.strip() for part in re.split(r"[-+*/^:]", name)]
    if len(parts) < 2 or not all(part in names or part.isdecimal() for part in parts):
        return
    before, after = match.string[: match.start()].rstrip(), match.string[match.end() :].lstrip()
    stands_alone = before[-1:] in "~+(,:" and after[:1] in "~+-),:"
    if not (stands_alone and re.fullmatch(r"[^\W\d][\w.]*\s*-\s*[^\W\d][\w.]*", name)):
        spaced = re.sub(r"\s*([-+*/^:])\s*", r"\1" if " " in name else r" \1 ", name)
        warn(
            f"In the formula, {name} is read as the column of that name. Write `{name}` for "
            f"that, or {spaced} for the columns in it."
        )


def _column(name: str, names: Sequence[str], typed: str, gap: str) -> Token:
    return column_token(names, names.index(find_name(name, names)), typed, gap)


def _word(match: re.Match[str], names: Sequence[str], is_nested: bool) -> list[Token]:
    """A column, a column's method, a function, an argument's name or a constant."""
    word, gap, rest = match["word"], match["gap"], match.string[match.end() :]
    as_word = Token("word", word, word, gap)
    if re.match(r"\s*=(?!=)", rest):
        return [replace(as_word, code=word.replace(".", "_"))]
    if taken := re.match(r"\$(`[^`]+`|[\w.]+)", rest):
        raise InputError(f"A formula takes its columns from the data. Write {taken[1]} alone.")
    is_call, head = rest.lstrip().startswith("("), word.split(".")[0]
    if not is_call and word in names:
        return [_column(word, names, word, gap)]
    if keyword.iskeyword(word) or head in _MODULES:
        return [as_word]
    if method := _method(word, names, gap):
        return method
    if is_call:
        return [replace(as_word, code=function_name(word))]
    if word in {*CONSTANTS, *_PYTHON_WORDS, *_CONTRASTS}:
        if not _is_column(word, names) or match.string[: match.start()].endswith("="):
            return [as_word]
        if is_nested and word in CONSTANTS:
            meant = find_name(word, names)
            warn(
                f"In the formula, {word} is read as the column {meant!r}. Write `{meant}` for "
                f"that, or {CONSTANTS[word]!r} for the constant."
            )
    return [_column(word, names, word, gap)]


def _method(word: str, names: Sequence[str], gap: str) -> list[Token]:
    """`x.max` as a column and its method. Names may hold dots too, so the longest one wins."""
    if "." not in word or _is_column(word, names):
        return []
    for dot in reversed([k for k, letter in enumerate(word) if letter == "."]):
        head, tail = word[:dot], word[dot:]
        if _is_column(head, names) and hasattr(pd.Series, tail.split(".")[1]):
            return [_column(head, names, head, gap), Token("attribute", tail, tail)]
    return []


def _is_column(word: str, names: Sequence[str]) -> bool:
    return any(name.strip().casefold() == word.casefold() for name in names)
