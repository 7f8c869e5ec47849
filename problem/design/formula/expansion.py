"""A formula's right side fitted to rows. formulaic codes the categories and multiplies out.

It is handed finished values under neutral keys, and so never parses or runs any text.
"""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Floats
from postodds.problem.design.formula.factors import is_categorical
from postodds.problem.design.formula.formula import Formula, Term
from postodds.problem.design.formula.functions import is_logical
from postodds.problem.design.formula.syntax import Expression
from postodds.problem.design.formula.variable import Rows, Variable, fitted
from postodds.problem.errors import InputError, warn

_KEY = re.compile("\0(\\d+)\0")


@dataclass(frozen=True, eq=False)
class Expansion:
    """It knows levels, centres and knots. `column_levels` is keyed by the names in the code."""

    formula: Formula
    spec: Any
    factors: tuple[Variable, ...]
    offsets: tuple[Variable, ...]
    column_levels: Mapping[str, list[Any]]

    @property
    def levels(self) -> dict[str, list[Any]]:
        """Of each categorical factor."""
        return {v.expression.label: v.levels for v in self.factors if v.levels is not None}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(map(self._spelled, self.spec.column_names))

    @property
    def terms(self) -> tuple[Term, ...]:
        """Every term but the intercept."""
        found = []
        for term, columns in self.spec.term_indices.items():
            factors = [self._spelled(factor.expr) for factor in term.factors]
            if term.degree > 0:
                found.append(Term(":".join(factors), tuple(columns), frozenset(factors)))
        return tuple(found)

    def matrix(self, rows: Rows) -> Floats:
        values = _keyed([variable.values(rows) for variable in self.factors])
        with _coding():
            return np.asarray(self.spec.get_model_matrix(_blank(rows), context=values), np.float64)

    def offset(self, rows: Rows) -> Floats:
        return _total([(v.expression, v.values(rows)) for v in self.offsets], rows)

    def _spelled(self, text: str) -> str:
        return _KEY.sub(lambda match: self.factors[int(match[1])].expression.label, text)


def expand(formula: Formula, rows: Rows, logical: set[str]) -> tuple[Expansion, Floats, Floats]:
    """The expansion, and the rows' matrix and offset. `logical` names the columns of booleans."""
    import formulaic

    factors = {factor: fitted(factor, rows) for factor in formula.factors}
    offsets = [fitted(offset, rows) for offset in formula.offsets]
    with _coding():
        matrix = formulaic.model_matrix(
            _formulaic_terms(formula),
            _blank(rows),
            context=_keyed([values for _, values in factors.values()]),
            na_action="ignore",
            output="numpy",
        )
    categorical = {f for f, (variable, _) in factors.items() if variable.levels is not None}
    flags = {
        f for f, (_, v) in factors.items() if is_logical(v) or (f.is_column and f.label in logical)
    }
    _warn_of_ratios(formula, categorical | flags)
    _warn_of_flags(formula, flags - categorical, categorical)
    expansion = Expansion(
        formula,
        matrix.model_spec,
        tuple(variable for variable, _ in factors.values()),
        tuple(variable for variable, _ in offsets),
        {k: v.cat.categories.tolist() for k, v in rows.columns.items() if is_categorical(v)},
    )
    offset = _total([(variable.expression, values) for variable, values in offsets], rows)
    return expansion, np.asarray(matrix, np.float64), offset


def one_number_a_row(label: str, values: Any) -> Floats:
    cells = np.asarray(values)
    if is_categorical(values) or cells.dtype.kind not in "biuf" or cells.size != len(cells):
        raise InputError(f"{label} must be one number for each row.")
    return cells.astype(np.float64).ravel()


def _total(offsets: Sequence[tuple[Expression, Any]], rows: Rows) -> Floats:
    parts = (one_number_a_row(offset.label, values) for offset, values in offsets)
    return sum(parts, np.zeros(len(rows.index)))


def _keyed(values: Sequence[Any]) -> dict[str, Any]:
    return {f"\0{k}\0": value for k, value in enumerate(values)}


def _blank(rows: Rows) -> pd.DataFrame:
    return pd.DataFrame(index=range(len(rows.index)))


def _formulaic_terms(formula: Formula) -> Any:
    from formulaic import SimpleFormula
    from formulaic.parser import types

    keys = {factor: key for key, factor in _keyed(formula.factors).items()}

    def factor_of(factor: Expression) -> Any:
        if factor.is_number:
            return types.Factor(factor.code, eval_method="literal")
        return types.Factor(keys[factor], eval_method="lookup")

    terms = [types.Term(map(factor_of, term)) for term in formula.terms]
    intercept = types.Term([types.Factor("1", eval_method="literal")])
    return SimpleFormula([intercept] * formula.has_intercept + terms)


def _warn_of_ratios(formula: Formula, groupings: set[Expression]) -> None:
    for outer, text in formula.nestings:
        if not groupings & set(outer):
            warn(
                f"In a formula, a / b means a + a:b, so {text} divides nothing. For the ratio "
                f"write I({text})."
            )


def _warn_of_flags(formula: Formula, flags: set[Expression], categorical: set[Expression]) -> None:
    """R gives a logical value two columns wherever the term without it is not in the model."""
    present = {frozenset(term) for term in formula.terms}
    if formula.has_intercept or any(term <= categorical for term in present):
        present.add(frozenset())
    for term in formula.terms:
        for flag in flags.intersection(term):
            if frozenset(term) - {flag} not in present:
                warn(
                    f"{flag.label} counts as 0 or 1, so {':'.join(f.label for f in term)} is zero "
                    f"where it is false. For a coefficient there too, as in R, write "
                    f"factor({flag.label}); to keep it so, as.numeric({flag.label})."
                )


@contextmanager
def _coding() -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            yield
        except (FormulaicError, DataMismatchWarning, LookupError, TypeError, ValueError) as error:
            cause = _KEY.sub("...", str(error).strip().splitlines()[0])
            raise InputError(f"The formula can't be evaluated: {cause}") from None
