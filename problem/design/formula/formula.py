"""A formula: its response, its terms and its offsets, not yet joined to any rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from postodds.problem.design.formula.syntax import Expression, expression_of, of_column
from postodds.problem.design.formula.terms import Product, RightSide
from postodds.problem.design.formula.tokens import (
    Token,
    column_token,
    flattened,
    tokenised,
    written,
)
from postodds.problem.errors import InputError, warn


@dataclass(frozen=True)
class Term:
    """Columns of a design that stand or fall together, and the factors that they multiply."""

    name: str
    columns: tuple[int, ...]
    factors: frozenset[str]


@dataclass(frozen=True)
class Formula:
    """`nestings` holds the factors to the left of each `/`, with its text."""

    response: Expression
    terms: tuple[Product, ...]
    has_intercept: bool
    offsets: tuple[Expression, ...] = ()
    nestings: tuple[tuple[Product, str], ...] = ()

    @property
    def factors(self) -> list[Expression]:
        """Those of the terms, in order of appearance, without the number in `2:x`."""
        return [f for f in dict.fromkeys(chain(*self.terms)) if not f.is_number]

    @property
    def right(self) -> list[Expression]:
        return [*self.factors, *self.offsets]


def parse(
    text: str,
    names: Sequence[str],
    others: Callable[[set[str], set[str]], list[str]],
    intercept: bool = True,
) -> Formula:
    """`others` gives the columns for a `.`, from those on the left and those named on the right."""
    tokens = tokenised(text, names)
    tildes = [k for k, token in enumerate(tokens) if token.means("~")]
    if len(tildes) != 1 or tildes[0] in (0, len(tokens) - 1):
        raise not_a_formula(text)
    left, right = tokens[: tildes[0]], tokens[tildes[0] + 1 :]
    if not _named(left):
        raise InputError("The left side of the formula must use a column.")
    response = replace(expression_of(left), label=written(left, plain=True))
    dotted: list[Token] = []
    if any(token.means(".") for token in flattened(right)):
        wanted = set(others(_named(left), _named(right)))
        dotted = [column_token(names, k) for k, name in enumerate(names) if name in wanted]
    side = RightSide(dotted)
    terms = side.read(right)
    if not intercept:
        side.set_intercept(False)
    formula = Formula(
        response, (*terms,), side.intercept is not False, (*side.offsets,), (*side.nestings,)
    )
    _check_response(formula)
    return formula


def not_a_formula(text: str) -> InputError:
    way = f" Write {text.replace('=', '~', 1)}." * ("=" in text and "~" not in text)
    return InputError(f"A formula reads 'y ~ x1 + x2', or 'y ~ 1'; got {text!r}.{way}")


def additive(
    response: str, predictors: Sequence[str], names: Sequence[str], intercept: bool
) -> Formula:
    """The formula `response ~ predictors`, written without parsing any name."""
    places = {name: k for k, name in enumerate(names)}
    left, *right = (of_column(column_token(names, places[n])) for n in (response, *predictors))
    return Formula(left, tuple((factor,) for factor in right), intercept)


def _named(tokens: Sequence[Token]) -> set[str]:
    return {token.name for token in flattened(tokens) if token.name is not None}


def _check_response(formula: Formula) -> None:
    """In `y - x ~ x` a column is on both sides by design; in `y ~ x + x:y` it hardly is."""
    response = formula.response
    if (response,) in formula.terms:
        raise InputError(
            f"{response.label!r} is the response, so it can't be a predictor too. Take it off the "
            "right side."
        )
    name, *more = set(response.columns.values())
    users = [factor.label for factor in formula.right if name in factor.columns.values()]
    if users and not more:
        warn(f"The response's column {name!r} is also on the right side, in {', '.join(users)}.")
