"""Translating the arithmetic inside a formula, in R's spelling or Python's, into Python source.

The tokens of one variable, such as `I(x^2 > 1 & !z)`, become an `Expression`. Its code never holds
a column's name, only an alias made from the column's position in the table: `_v3_` is the column at
position 3, and `_c3_` is that column read as categories, whatever it holds.

A token is a piece of the formula's text, such as a name or an operator. A pair of brackets is one
token, of the kind "group", whose `inner` tokens are those between them.
"""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from postodds.problem.design.formula.functions import OF_CATEGORIES, OF_MISSING
from postodds.problem.design.formula.tokens import Token, Tokens, flattened, positions_of, written
from postodds.problem.errors import InputError, warn

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

# Python's `and` and `or` bind as loosely as R's & and |, so `x > 1 & z > 0` needs no brackets.
_SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or"}
# R's infix operators, as templates for their two operands.
_INFIXES = {"%%": "({} % {})", "%/%": "({} // {})", "%in%": "({} in {})"}
# R's ! negates everything up to the first of these.
_ENDS_OF_NOT = ("&", "&&", "|", "||", "and", "or", ",", "if", "else")


@dataclass(frozen=True)
class Expression:
    """One variable of a model: a column, or code that computes from columns.

    Two expressions are equal if their code is.

    Attributes
    ----------
    code
        The Python source, with an alias for each column.
    label
        Its name in results and messages.
    columns
        The name in the table of each alias in the code.
    fills
        The columns whose missing values the code itself deals with, as `is.na(x)` does. A row is
        not dropped for a gap in one of them.
    """

    code: str
    label: str = field(compare=False)
    columns: Mapping[str, str] = field(compare=False)
    fills: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def is_column(self) -> bool:
        """Return whether the expression is a bare column."""
        return self.code in self.columns

    @property
    def is_number(self) -> bool:
        """Return whether the expression is a bare number, like the 2 in `2:x`."""
        return self.code.replace(".", "", 1).isdigit()


def of_column(token: Token) -> Expression:
    """Return the expression that is just this column."""
    name = str(token.name)
    return Expression(token.code, name, {token.code: name})


def expression_of(tokens: Tokens) -> Expression:
    """Return the expression that the tokens spell, or raise an `InputError` if they spell none."""
    if len(tokens) == 1 and tokens[0].kind == "column":
        return of_column(tokens[0])
    try:
        tree = ast.parse(_translated(tokens), mode="eval")
    except SyntaxError:
        raise unreadable(tokens) from None
    names = {token.code: token.name for token in flattened(tokens) if token.name is not None}
    for node in _names_passed_to(OF_CATEGORIES, tree):
        if node.id in names:
            name = names[node.id]
            node.id = node.id.replace("v", "c")
            names[node.id] = name

    # The columns stay in the order in which they were typed, even those with two aliases.
    used_aliases = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    columns = {}
    for name in names.values():
        for alias in names:
            if alias in used_aliases and names[alias] == name:
                columns[alias] = name

    filled = _names_passed_to(OF_MISSING, tree)
    fills = frozenset(names[node.id] for node in filled if node.id in names)
    _warn_of_positions(tokens)
    return Expression(ast.unparse(tree), _label(tokens, names), columns, fills)


def unreadable(tokens: Tokens) -> InputError:
    """Return the error for tokens that make no sense together, with a guess at what was meant."""
    text = written(tokens)
    # Put a * between a number and the name or bracket that follows it, as in `2x`.
    product = re.sub(r"(?<![\w.])([\d.]+) ?(?![eE][-+]?\d)(?=[^\W\d]|[(`])", r"\1*", text)
    first_column = r"\[ *, *1 *\]"  # As in R's `scale(x)[, 1]`.
    if product != text:
        if not text.startswith("I("):
            product = f"I({product})"
        hint = f"For a product write {product}."
    elif re.search(first_column, text):
        hint = f"Write {re.sub(first_column, '', text)}."
    else:
        hint = "Look for an operator that is missing or doubled."
    return InputError(f"The formula can't be evaluated at {text!r}. {hint}")


def _translated(tokens: Tokens, has_ranges: bool = True) -> str:
    """Return the tokens as Python source.

    R's operators that Python lacks are rewritten with brackets, from the tightest to the loosest:
    the range `a:b`, the infixes such as `%in%`, and `!`. `has_ranges` is false inside square and
    curly brackets, where a colon is Python's.
    """
    pieces = []
    for token in tokens:
        if token.kind == "group":
            inner = _translated(token.inner, has_ranges=token.code == "(")
            pieces.append(_operand(token.around(inner)))
        else:
            pieces.append(token)
    if has_ranges and not any(piece.means("lambda") for piece in pieces):
        _rewrite_infixes(pieces, {":": "seq({}, {})"})
    _rewrite_infixes(pieces, _INFIXES)
    _rewrite_negations(pieces)
    return _source(pieces)


def _rewrite_infixes(pieces: list[Token], templates: Mapping[str, str]) -> None:
    """Replace each operator in `templates`, with its two operands, by one token of Python.

    `pieces` is changed in place. These operators bind tighter than a product, and looser than a
    power or a sign.
    """

    def is_in_operand(place: int) -> bool:
        piece = pieces[place]
        if piece.means("+", "-"):  # A sign is, and an addition is not.
            return place == 0 or pieces[place - 1].kind == "operator"
        if piece.means("^", "**"):
            return True
        return piece.kind != "operator" and not piece.means("not", "in", *_ENDS_OF_NOT)

    while places := positions_of(pieces, *templates):
        place = places[0]
        start = place
        while start > 0 and is_in_operand(start - 1):
            start -= 1
        end = place + 1
        while end < len(pieces) and is_in_operand(end):
            end += 1
        left = _source(pieces[start:place])
        right = _source(pieces[place + 1 : end])
        pieces[start:end] = [_operand(templates[pieces[place].code].format(left, right))]


def _rewrite_negations(pieces: list[Token]) -> None:
    """Replace each `!`, with what it negates, by one token of Python. `pieces` is changed."""
    for place in reversed(positions_of(pieces, "!")):
        end = place + 1
        while end < len(pieces) and not pieces[end].means(*_ENDS_OF_NOT):
            end += 1
        pieces[place:end] = [_operand(f"(not {_source(pieces[place + 1 : end])})")]


def _operand(code: str) -> Token:
    """Return a token of finished Python, which later steps take as a single operand."""
    return Token("text", code, code)


def _source(tokens: Tokens) -> str:
    return " ".join(_SPELLINGS.get(token.code, token.code) for token in tokens)


def _names_passed_to(functions: frozenset[str], tree: ast.AST) -> list[ast.Name]:
    """Return the bare names that one of the functions is called with, or is a method of."""
    passed: list[ast.expr] = []
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name), arguments) if name in functions:
                passed += arguments if name == "interaction" else arguments[:1]
            case ast.Call(ast.Attribute(owner, name), arguments) if name in functions:
                passed += arguments[:1] if ast.unparse(owner) == "np" else [owner]
    return [node for node in passed if isinstance(node, ast.Name)]


def _label(tokens: Tokens, names: Mapping[str, str]) -> str:
    """Return an expression's name: Python in its standard layout, and R as it was typed.

    `names` gives the column of each alias.
    """
    as_typed = written(tokens, plain=True)
    has_r_name = any(
        token.kind == "word" and token.code != token.typed for token in flattened(tokens)
    )
    if has_r_name or _has_power(tokens):
        return as_typed
    try:
        tree = ast.parse(_untranslated(tokens), mode="eval")
    except SyntaxError:
        return as_typed
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return ast.unparse(tree)


def _untranslated(tokens: Tokens) -> str:
    """Return the tokens' code with R's operators left as they are."""
    return " ".join(
        token.around(_untranslated(token.inner)) if token.kind == "group" else token.code
        for token in tokens
    )


def _has_power(tokens: Tokens) -> bool:
    """Return whether the tokens hold R's power, ^.

    Before a comparison in brackets, a ^ is taken for Python's exclusive or.
    """
    for token, following in pairwise(tokens):
        if token.means("^") and not positions_of(following.inner, *COMPARISONS):
            return True
    return any(_has_power(token.inner) for token in tokens)


def _warn_of_positions(tokens: Tokens) -> None:
    """Warn of subscripts like `x[1]`, which R counts from 1 and a formula from 0."""
    for place, token in enumerate(tokens):
        _warn_of_positions(token.inner)
        follows_value = place > 0 and tokens[place - 1].kind in ("column", "group")
        if not (follows_value and token.means("[")):
            continue
        text = written(token.inner).replace(" ", "")
        if meant := _counted_from_zero(text):
            warn(
                f"Positions in a formula count from 0, as in Python. For R's [{text}] write "
                f"[{meant}]."
            )


def _counted_from_zero(text: str) -> str | None:
    """Return Python's spelling of a subscript, or None if it can't be R's positions."""
    if span := re.fullmatch(r"([1-9]\d*):([1-9].*|length\(.*)", text):  # 2:5, or 2:length(x)
        return f"{int(span[1]) - 1}:{span[2]}"
    if re.fullmatch(r"[1-9]\d*|c\([1-9]\d*(,[1-9]\d*)*\)", text):  # 2, or c(2,5)
        return re.sub(r"\d+", lambda place: str(int(place[0]) - 1), text)
    return None
