"""A formula's right side fitted to rows, which gives the design matrix for those and for new rows.

A term is a product of "factors", which are variables such as `log(x)` or `group`, whether numeric
or categorical. The values of each factor are computed by `variable.py`. The library formulaic then
codes the categories and multiplies out the terms. It is handed finished values under neutral keys,
and so never parses or runs any text. The keys in its column names are turned back into labels
afterwards.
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
from postodds.problem.design.formula.terms import term_name
from postodds.problem.design.formula.variable import Rows, Variable, fitted
from postodds.problem.errors import InputError, warn

# A factor's key is its position between two NUL characters.
_KEY = re.compile("\0(\\d+)\0")


@dataclass(frozen=True, eq=False)
class Expansion:
    """A right side with all that it learned from the fitted rows: levels, centres and knots.

    Attributes
    ----------
    formula
        The parsed formula.
    spec
        formulaic's `ModelSpec`, which codes new rows as it coded the fitted ones.
    factors, offsets
        The fitted variables, in the formula's order.
    column_levels
        The levels of each categorical column, by its name in the formula's code, such as `_v3_`.
    """

    formula: Formula
    spec: Any
    factors: tuple[Variable, ...]
    offsets: tuple[Variable, ...]
    column_levels: Mapping[str, list[Any]]

    @property
    def levels(self) -> dict[str, list[Any]]:
        """Return the levels of each categorical factor, by its label."""
        return {
            factor.expression.label: factor.levels
            for factor in self.factors
            if factor.levels is not None
        }

    @property
    def columns(self) -> tuple[str, ...]:
        """Return the names of the design matrix's columns."""
        return tuple(map(self._with_labels, self.spec.column_names))

    @property
    def terms(self) -> tuple[Term, ...]:
        """Return every term but the intercept, each with its columns of the design matrix."""
        terms = []
        for term, columns in self.spec.term_indices.items():
            labels = [self._with_labels(factor.expr) for factor in term.factors]
            if term.degree > 0:
                terms.append(Term(":".join(labels), tuple(columns), frozenset(labels)))
        return tuple(terms)

    def matrix(self, rows: Rows) -> Floats:
        """Return the design matrix of new rows."""
        values = _keyed([variable.values(rows) for variable in self.factors])
        with _formulaic_errors():
            matrix = self.spec.get_model_matrix(_empty_frame(rows), context=values)
            return np.asarray(matrix, np.float64)

    def offset(self, rows: Rows) -> Floats:
        """Return the sum of the offsets in each new row, which is 0 if there are none."""
        return _total_offset([(offset, offset.values(rows)) for offset in self.offsets], rows)

    def _with_labels(self, text: str) -> str:
        """Return one of formulaic's names, with each factor's label in place of its key."""
        return _KEY.sub(lambda match: self.factors[int(match[1])].expression.label, text)


def expand(formula: Formula, rows: Rows, logical: set[str]) -> tuple[Expansion, Floats, Floats]:
    """Fit a right side to rows, and return the expansion, their design matrix and their offset.

    `logical` names the table's columns of booleans, which `rows` holds as 0 and 1.
    """
    import formulaic

    factors = [fitted(factor, rows) for factor in formula.factors]
    offsets = [fitted(offset, rows) for offset in formula.offsets]
    with _formulaic_errors():
        matrix = formulaic.model_matrix(
            _formulaic_terms(formula),
            _empty_frame(rows),
            context=_keyed([values for _, values in factors]),
            na_action="ignore",
            output="numpy",
        )

    categorical = set()
    flags = set()
    for variable, values in factors:
        factor = variable.expression
        if variable.levels is not None:
            categorical.add(factor)
        elif is_logical(values) or (factor.is_column and factor.label in logical):
            flags.add(factor)
    _warn_of_ratios(formula, categorical | flags)
    _warn_of_flags(formula, flags, categorical)

    column_levels = {
        alias: column.cat.categories.tolist()
        for alias, column in rows.columns.items()
        if is_categorical(column)
    }
    expansion = Expansion(
        formula=formula,
        spec=matrix.model_spec,
        factors=tuple(variable for variable, _ in factors),
        offsets=tuple(variable for variable, _ in offsets),
        column_levels=column_levels,
    )
    offset = _total_offset(offsets, rows)
    return expansion, np.asarray(matrix, np.float64), offset


def one_number_a_row(label: str, values: Any) -> Floats:
    """Return the values of a response or an offset as a vector, or raise an `InputError`."""
    cells = np.asarray(values)
    if is_categorical(values) or cells.dtype.kind not in "biuf" or cells.size != len(cells):
        raise InputError(f"{label} must be one number for each row.")
    return cells.astype(np.float64).ravel()


def _total_offset(offsets: Sequence[tuple[Variable, Any]], rows: Rows) -> Floats:
    """Return each row's sum of the offsets, which come as variables with their values."""
    total = np.zeros(len(rows.index))
    for variable, values in offsets:
        total += one_number_a_row(variable.expression.label, values)
    return total


def _keyed[T](by_factor: Sequence[T]) -> dict[str, T]:
    """Return something for each factor, under the factor's key."""
    return {f"\0{place}\0": value for place, value in enumerate(by_factor)}


def _empty_frame(rows: Rows) -> pd.DataFrame:
    """Return a frame with no columns, which only tells formulaic the number of rows."""
    return pd.DataFrame(index=range(len(rows.index)))


def _formulaic_terms(formula: Formula) -> Any:
    """Return the right side as formulaic's objects, whose factors look their values up by key."""
    from formulaic import SimpleFormula
    from formulaic.parser import types

    keys = {factor: key for key, factor in _keyed(formula.factors).items()}

    def factor_of(factor: Expression) -> Any:
        if factor.is_number:
            return types.Factor(factor.code, eval_method="literal")
        return types.Factor(keys[factor], eval_method="lookup")

    terms = [types.Term(map(factor_of, term)) for term in formula.terms]
    if formula.has_intercept:
        terms.insert(0, types.Term([types.Factor("1", eval_method="literal")]))
    return SimpleFormula(terms)


def _warn_of_ratios(formula: Formula, groupings: set[Expression]) -> None:
    """Warn of each `a / b` that was probably meant as a ratio.

    In a formula it nests b within the groups of a. That makes sense only if a has one of the
    `groupings`, which are the categorical and the logical factors.
    """
    for outer, text in formula.nestings:
        if not groupings & set(outer):
            warn(
                f"In a formula, a / b means a + a:b, so {text} divides nothing. For the ratio "
                f"write I({text})."
            )


def _warn_of_flags(formula: Formula, flags: set[Expression], categorical: set[Expression]) -> None:
    """Warn where a logical factor, one of the `flags`, gets one column and R would give it two.

    R does so wherever the term without that factor is not in the model.
    """
    present = {frozenset(term) for term in formula.terms}
    if formula.has_intercept or any(term <= categorical for term in present):
        present.add(frozenset())  # The columns span a constant, which is the term of no factors.
    for term in formula.terms:
        for flag in flags.intersection(term):
            if frozenset(term) - {flag} not in present:
                warn(
                    f"{flag.label} counts as 0 or 1, so {term_name(term)} is zero "
                    f"where it is false. For a coefficient there too, as in R, write "
                    f"factor({flag.label}); to keep it so, as.numeric({flag.label})."
                )


@contextmanager
def _formulaic_errors() -> Iterator[None]:
    """Turn formulaic's errors, and its warning of mismatched data, into an `InputError`."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            yield
        except (FormulaicError, DataMismatchWarning, LookupError, TypeError, ValueError) as error:
            cause = _KEY.sub("...", str(error).strip().splitlines()[0])
            raise InputError(f"The formula can't be evaluated: {cause}") from None
