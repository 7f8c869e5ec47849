"""The arithmetic inside a formula, in R's spelling or Python's, as Python source."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from postodds.problem.design.formula.functions import OF_CATEGORIES, OF_MISSING
from postodds.problem.design.formula.tokens import Token, Tokens, flattened, written
from postodds.problem.errors import InputError, warn

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

# Python's `and` and `or` bind as loosely as R's & and |, so `x > 1 & z > 0` needs no brackets.
_SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or"}
_INFIXES = {"%%": "({} % {})", "%/%": "({} // {})", "%in%": "({} in {})"}
_ENDS_OF_NOT = ("&", "&&", "|", "||", "and", "or", ",", "if", "else")


@dataclass(frozen=True)
class Expression:
    """One variable of a model: a column, or code that computes from columns.

    `columns` maps the code's names to the table's. `_c3_` is a column read as categories, whatever
    it holds. The code itself deals with missing values in the columns of `fills`.
    """

    code: str
    label: str = field(compare=False)
    columns: Mapping[str, str] = field(compare=False)
    fills: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def is_column(self) -> bool:
        return self.code in self.columns

    @property
    def is_number(self) -> bool:
        return self.code.replace(".", "", 1).isdigit()


def of_column(token: Token) -> Expression:
    name = str(token.name)
    return Expression(token.code, name, {token.code: name})


def expression_of(tokens: Tokens) -> Expression:
    if len(tokens) == 1 and tokens[0].kind == "column":
        return of_column(tokens[0])
    try:
        tree = ast.parse(_translated(tokens), mode="eval")
    except SyntaxError:
        raise unreadable(tokens) from None
    names = {t.code: t.name for t in flattened(tokens) if t.name is not None}
    for node in _given_to(tree, OF_CATEGORIES):
        if node.id in names:
            name, node.id = names[node.id], node.id.replace("v", "c")
            names[node.id] = name
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    columns = {a: name for name in names.values() for a in names if a in used and names[a] == name}
    fills = frozenset(names[node.id] for node in _given_to(tree, OF_MISSING) if node.id in names)
    _warn_of_positions(tokens)
    return Expression(ast.unparse(tree), _label(tokens, names), columns, fills)


def unreadable(tokens: Tokens) -> InputError:
    text = written(tokens)
    product = re.sub(r"(?<![\w.])([\d.]+) ?(?![eE][-+]?\d)(?=[^\W\d]|[(`])", r"\1*", text)
    hint = "Look for an operator that is missing or doubled."
    if product != text:
        hint = f"For a product write {product if text.startswith('I(') else f'I({product})'}."
    elif re.search(r"\[ *, *1 *\]", text):
        hint = f"Write {re.sub(r'\[ *, *1 *\]', '', text)}."
    return InputError(f"The formula can't be evaluated at {text!r}. {hint}")


def _translated(tokens: Tokens, has_ranges: bool = True) -> str:
    """R's operators that Python lacks, from the tightest to the loosest, each get brackets."""
    parts = [
        _done(t.around(_translated(t.inner, t.code == "("))) if t.kind == "group" else t
        for t in tokens
    ]
    if has_ranges and not any(t.means("lambda") for t in parts):
        parts = _joined(parts, {":": "seq({}, {})"})
    parts = _joined(parts, _INFIXES)
    for k in reversed([k for k, t in enumerate(parts) if t.means("!")]):
        end = _run_end(parts, k + 1, 1, lambda j: not parts[j].means(*_ENDS_OF_NOT))
        parts[k:end] = [_done(f"(not {_source(parts[k + 1 : end])})")]
    return _source(parts)


def _joined(parts: list[Token], templates: Mapping[str, str]) -> list[Token]:
    """Operators that bind tighter than a product, and looser than a power or a sign."""

    def is_operand(j: int) -> bool:
        if parts[j].means("+", "-"):
            return j == 0 or parts[j - 1].kind == "operator"
        is_keyword = parts[j].means("not", "in", *_ENDS_OF_NOT)
        return parts[j].means("^", "**") or (parts[j].kind != "operator" and not is_keyword)

    while (k := next((k for k, t in enumerate(parts) if t.means(*templates)), None)) is not None:
        start, end = (
            _run_end(parts, k - 1, -1, is_operand) + 1,
            _run_end(parts, k + 1, 1, is_operand),
        )
        sides = _source(parts[start:k]), _source(parts[k + 1 : end])
        parts[start:end] = [_done(templates[parts[k].code].format(*sides))]
    return parts


def _run_end(parts: Tokens, place: int, step: int, belongs: Callable[[int], bool]) -> int:
    while 0 <= place < len(parts) and belongs(place):
        place += step
    return place


def _done(code: str) -> Token:
    return Token("text", code, code)


def _source(parts: Tokens) -> str:
    return " ".join(_SPELLINGS.get(t.code, t.code) for t in parts)


def _given_to(tree: ast.AST, functions: frozenset[str]) -> list[ast.Name]:
    """The bare names that one of the functions is called with, or is a method of."""
    found: list[ast.expr] = []
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name), arguments) if name in functions:
                found += arguments if name == "interaction" else arguments[:1]
            case ast.Call(ast.Attribute(owner, name), arguments) if name in functions:
                found += arguments[:1] if ast.unparse(owner) == "np" else [owner]
    return [node for node in found if isinstance(node, ast.Name)]


def _label(tokens: Tokens, names: Mapping[str, str]) -> str:
    """Python is named in its standard layout, and what only R can read as it was typed."""

    def verbatim(parts: Tokens) -> str:
        return " ".join(t.around(verbatim(t.inner)) if t.kind == "group" else t.code for t in parts)

    as_typed = written(tokens, plain=True)
    if _has_power(tokens) or any(t.kind == "word" and t.code != t.typed for t in flattened(tokens)):
        return as_typed
    try:
        tree = ast.parse(verbatim(tokens), mode="eval")
    except SyntaxError:
        return as_typed
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return ast.unparse(tree)


def _has_power(tokens: Tokens) -> bool:
    """True of R's ^, and false of Python's exclusive or before a comparison in brackets."""
    return any(
        a.means("^") and not any(t.means(*COMPARISONS) for t in b.inner)
        for a, b in pairwise(tokens)
    ) or any(_has_power(token.inner) for token in tokens)


def _warn_of_positions(tokens: Tokens) -> None:
    for k, token in enumerate(tokens):
        _warn_of_positions(token.inner)
        follows_value = k > 0 and tokens[k - 1].kind in ("column", "group")
        text = written(token.inner).replace(" ", "")
        if follows_value and token.means("[") and (meant := _from_zero(text)):
            warn(
                f"Positions in a formula count from 0, as in Python. For R's [{text}] write "
                f"[{meant}]."
            )


def _from_zero(text: str) -> str | None:
    """Python's spelling of R's positions, if the text could be those."""
    if span := re.fullmatch(r"([1-9]\d*):([1-9].*|length\(.*)", text):
        return f"{int(span[1]) - 1}:{span[2]}"
    if re.fullmatch(r"[1-9]\d*|c\([1-9]\d*(,[1-9]\d*)*\)", text):
        return re.sub(r"\d+", lambda place: str(int(place[0]) - 1), text)
    return None
