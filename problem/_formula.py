"""Formulas, through formulaic, with column names kept out of its evaluator.

formulaic runs parts of a formula as Python. Every column name is therefore swapped for a
harmless alias first, so that `Mkt-RF` is no subtraction and `print(1)` is no call.
"""

import keyword
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem._arrays import Floats
from postodds.problem._errors import InputError
from postodds.problem._names import find_name

_ALIAS = re.compile(r"_v(\d+)_")
_PYTHON_ERRORS = (AttributeError, SyntaxError, TypeError, ValueError)
_BUILT_IN = {"np", "contr", *keyword.kwlist}


@dataclass(frozen=True)
class Term:
    """Columns of a design that stand or fall together, and the factors that they multiply."""

    name: str
    columns: tuple[int, ...]
    factors: frozenset[str]


@dataclass(frozen=True)
class Formula:
    """The two sides of a formula, in which `_v3_` stands for the column `names[3]`."""

    left: str
    right: str
    names: tuple[str, ...]

    def variables(self, side: str) -> list[str]:
        """The columns that a piece of the formula uses, in order of appearance."""
        return list(dict.fromkeys(self.names[int(i)] for i in _ALIAS.findall(side)))

    def declared_categories(self) -> list[str]:
        """The columns wrapped in `C(...)`."""
        return self.variables(" ".join(re.findall(r"\bC\(\s*_v\d+_\s*[,)]", self.right)))

    def spelled(self, text: str) -> str:
        """`text` with the user's names back in place."""
        return _ALIAS.sub(lambda match: self.names[int(match[1])], text)

    def aliased(self, table: pd.DataFrame) -> pd.DataFrame:
        aliases = {name: f"_v{i}_" for i, name in enumerate(self.names)}
        return table.rename(columns=aliases).reset_index(drop=True)


@dataclass(frozen=True)
class Expansion:
    """The right side of a formula, fitted to a table: it knows levels, centres and knots."""

    formula: Formula
    spec: Any
    levels: Mapping[str, list[Any]]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.formula.spelled(name) for name in self.spec.column_names)

    @property
    def terms(self) -> tuple[Term, ...]:
        """Every term but the intercept."""
        found = []
        for term, columns in self.spec.term_indices.items():
            factors = [self.formula.spelled(factor.expr) for factor in term.factors]
            if term.degree > 0:
                found.append(Term(":".join(factors), tuple(columns), frozenset(factors)))
        return tuple(found)

    @property
    def has_intercept(self) -> bool:
        return any(term.degree == 0 for term in self.spec.terms)

    def matrix(self, table: pd.DataFrame) -> Floats:
        with _evaluating(self.formula):
            matrix = self.spec.get_model_matrix(self.formula.aliased(table), context={})
            return np.asarray(matrix, dtype=np.float64)


def parse(text: str, names: Sequence[str], not_predictors: Callable[[], list[str]]) -> Formula:
    """Find the columns in a formula. A `.` on the right stands for every other column."""
    sides = _with_aliases(text, names).split("~")
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise InputError(f"A formula reads 'y ~ x1 + x2', or 'y ~ 1'; got {text!r}.")
    left, right = (side.strip() for side in sides)

    def others(_: re.Match[str]) -> str:
        unwanted = not_predictors()
        aliases = [f"_v{i}_" for i, name in enumerate(names) if name not in unwanted]
        return f"({' + '.join(alias for alias in aliases if alias not in left) or 1})"

    right = re.sub(r"(?<![\w.)\]])\.(?![\w.])", others, right)
    return Formula(left, right, tuple(names))


def additive(response: str, predictors: Sequence[str], names: Sequence[str]) -> Formula:
    """The formula `response ~ predictors`, written without parsing any name."""
    left, *right = (f"_v{names.index(name)}_" for name in (response, *predictors))
    return Formula(left, " + ".join(right) or "1", tuple(names))


def evaluate_response(formula: Formula, table: pd.DataFrame) -> Floats:
    """The left side is arithmetic: `R - RF` is a difference, as users mean it."""
    values = expand(Formula("", f"0 + I({formula.left})", formula.names), table).matrix(table)
    if values.shape[1] != 1:
        raise InputError(
            f"The response {formula.spelled(formula.left)!r} must be one number a row."
        )
    return values[:, 0]


def expand(formula: Formula, table: pd.DataFrame) -> Expansion:
    import formulaic

    with _evaluating(formula):
        matrix = formulaic.model_matrix(
            formula.right, formula.aliased(table), context={}, na_action="ignore", output="numpy"
        )
    if not isinstance(matrix, formulaic.ModelMatrix):
        raise InputError("The formula must have one part on each side, with no '|'.")
    levels = {str(k): v.cat.categories.tolist() for k, v in table.select_dtypes("category").items()}
    return Expansion(formula, matrix.model_spec, levels)


def _with_aliases(text: str, names: Sequence[str]) -> str:
    awkward = [name for name in names if name in text and _needs_quoting(name)]
    literal = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True))) or "(?!)"
    token = re.compile(
        rf"""`(?P<quoted>[^`]+)`
        | (?<![\w.])(?P<literal>{literal})(?![\w.])
        | '[^']*' | "[^"]*"
        | (?<![\w.])(?P<word>[^\W\d][\w.]*+)(?!\s*(?:\(|=[^=]))""",
        re.VERBOSE,
    )

    def alias(match: re.Match[str]) -> str:
        name = match["quoted"] or match["literal"] or match["word"]
        if name is None or (name not in names and name.split(".")[0] in _BUILT_IN):
            return match[0]
        return f"_v{names.index(find_name(name, names))}_"

    return token.sub(alias, text)


def _needs_quoting(name: str) -> bool:
    """True of `Mkt-RF` and `=1+1`; false of `1` and `+`, which keep their formula meaning."""
    return not name.isidentifier() and not re.fullmatch(r"[-+]?[\d.\s]*|\W*", name)


@contextmanager
def _evaluating(formula: Formula) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            yield
        except (FormulaicError, DataMismatchWarning, *_PYTHON_ERRORS) as error:
            cause = formula.spelled(str(error).strip().splitlines()[0])
            raise InputError(f"The formula can't be evaluated: {cause}") from None
