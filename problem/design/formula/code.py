"""Running an expression's code, with logic by row and with summaries that are remembered."""

import ast
import inspect
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import count as counter
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.design.formula.factors import is_categorical
from postodds.problem.design.formula.functions import count, ifelse, is_logical, namespace
from postodds.problem.errors import quoted, warn

_SEQUENCES = (np.ndarray, pd.Series, pd.Index, pd.Categorical, list, tuple)


@dataclass
class Memory:
    """What an expression learned from the fitted rows, by the place of each call in it.

    A summary is any part whose value was not one for each row, whatever function gave it.
    """

    summaries: dict[int, Any] = field(default_factory=dict)
    states: dict[int, dict[str, Any]] = field(default_factory=dict)


def run(code: str, columns: Mapping[str, Any], memory: Memory, fitted_rows: int | None) -> Any:
    """`fitted_rows` is the number of rows while `memory` is being filled, and None afterwards."""

    def remembered(place: int, compute: Callable[[], Any]) -> Any:
        if place in memory.summaries:
            return memory.summaries[place]
        value = compute()
        if fitted_rows is not None and _is_summary(value, fitted_rows):
            memory.summaries[place] = value
        return value

    own = {"_remembered": remembered, "_state": lambda place: memory.states.setdefault(place, {})}
    return eval(_compiled(code), {**namespace(), **_OPERATORS, **own, **columns})


def _is_summary(value: Any, rows: int) -> bool:
    if isinstance(value, _SEQUENCES):
        return getattr(value, "ndim", 1) == 0 or len(value) != rows
    return bool(np.isscalar(value))


@lru_cache(256)
def _compiled(code: str) -> CodeType:
    tree = _ByRow().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


class _ByRow(ast.NodeTransformer):
    def __init__(self) -> None:
        self._places = counter()

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = namespace().get(getattr(node.func, "id", ""))
        self.generic_visit(node)
        if inspect.isfunction(function) and _learns(function):
            state = _call("_state", ast.Constant(next(self._places)))
            node.keywords.append(ast.keyword("_state", state))
        return self._remembered(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        index = ast.Subscript(ast.Name("_index", ast.Load()), node.slice, ast.Load())
        return self._remembered(_call("_subscript", node.value, index))

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        self.generic_visit(node)
        return self._remembered(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.Pow):
            return _call("_power", left, right)
        return ast.BinOp(_call("_count", left), node.op, _call("_count", right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_not", operand)
        return ast.UnaryOp(node.op, _call("_count", operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return _call(
            "_and" if isinstance(node.op, ast.And) else "_or", *map(self.visit, node.values)
        )

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        return _call("_ifelse", *map(self.visit, (node.test, node.body, node.orelse)))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        pairs = zip(node.ops, sides, sides[1:], strict=False)
        return _call(
            "_and",
            *(_call("_compare", ast.Constant(type(op).__name__), a, b) for op, a, b in pairs),
        )

    def _remembered(self, node: ast.expr) -> ast.expr:
        later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), node)
        return _call("_remembered", ast.Constant(next(self._places)), later)


def _learns(function: Any) -> bool:
    is_stateful = getattr(function, "__is_stateful_transform__", False)
    return is_stateful or "_state" in inspect.signature(function).parameters


def _subscript(values: Any, index: Any) -> Any:
    """Logical columns are held as 0 and 1, which pandas would take for the first two rows."""
    owner = getattr(values, "obj", values)  # What `.loc` and `.iloc` belong to.
    is_floats = getattr(getattr(index, "dtype", None), "kind", "") == "f" and np.ndim(index) == 1
    if is_floats and np.shape(owner)[:1] == np.shape(index):
        if not np.isin(index, (0, 1)).all():
            raise TypeError("a column in square brackets must be logical, as in x[z > 0]")
        index = np.asarray(index, bool)
    return values[index]


def _power(base: Any, exponent: Any) -> Any:
    """Between two logical values, ^ can only be Python's exclusive or."""
    if is_logical(base) and is_logical(exponent):
        return base ^ exponent
    return count(base) ** count(exponent)


def _logic(logical: Any, bitwise: Any, values: tuple[Any, ...]) -> Any:
    """Columns are floats, so integers come from Python's `astype`, and get Python's meaning."""
    are_integers = all(np.asarray(value).dtype.kind == "i" for value in values)
    return reduce(bitwise if are_integers else logical, values)


def _is_in(values: Any, choices: Any) -> Any:
    return pd.Series(values).isin(np.atleast_1d(np.asarray(choices, object)))


def _compare(kind: str, left: Any, right: Any) -> Any:
    """A mistyped level, or a number in quotes, would be false in every row."""
    for column, other in [(left, right), (right, left)]:
        if (
            isinstance(column, pd.Series)
            and not isinstance(other, pd.Series)
            and np.size(other) < 99
        ):
            _warn_of_strangers(column, np.atleast_1d(np.asarray(other, object)).tolist())
    return _COMPARISONS[kind](left, right)


def _warn_of_strangers(column: "pd.Series[Any]", values: list[Any]) -> None:
    if is_categorical(column):
        levels = column.cat.categories.tolist()
        if strange := [value for value in values if value not in levels]:
            warn(f"The formula looks for {strange[0]!r}, which is none of the levels {levels[:8]}.")
    elif column.dtype.kind == "f" and (texts := [v for v in values if isinstance(v, str)]):
        raise TypeError(f"it compares numbers with text; write {quoted(texts)} without quotes")


_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    **{"Eq": operator.eq, "NotEq": operator.ne, "Is": operator.eq, "IsNot": operator.ne},
    **{"Lt": operator.lt, "LtE": operator.le, "Gt": operator.gt, "GtE": operator.ge},
    **{"In": _is_in, "NotIn": lambda values, choices: ~_is_in(values, choices)},
}
_OPERATORS = {
    **{"_count": count, "_power": _power, "_compare": _compare, "_ifelse": ifelse},
    **{"_subscript": _subscript, "_index": np.s_, "_not": np.logical_not},
    "_and": lambda *values: _logic(np.logical_and, np.bitwise_and, values),
    "_or": lambda *values: _logic(np.logical_or, np.bitwise_or, values),
}
