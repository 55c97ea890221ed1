"""The values of the fixed parts of expressions."""

import math
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    NegationExpression,
    NPV_DivisionExpression,
    NPV_ProductExpression,
    ProductExpression,
    SumExpression,
)

from pyomo_diseconomy.reading.symbolic.deadline import in_time, popped

# An expression with more nodes than this is worth remembering, and too long to quote.
_SHORT = 16
# Products and quotients of parameters are worked out by recursion down to this depth.
_QUICK_DEPTH = 4
_MOST_CHARACTERS_QUOTED = 80


class Unreadable(Exception):
    """Says what is wrong with an expression. Whoever knows its component turns it into our error."""


def is_data(node: Any) -> bool:
    """Whether it is a number, or an expression that holds no variable."""
    return node.__class__ in native_types or not node.is_potentially_variable()


def reciprocal(divisor: float) -> float:
    """`1 / divisor`, which must exist."""
    if divisor == 0:
        raise Unreadable("it divides by zero. Leave out the terms whose divisor is 0.")
    return 1 / divisor


class Data:
    """Evaluates expressions without free variables. A long one that many terms share is worked out once."""

    def __init__(self) -> None:
        # It holds on to the expressions, so that no identity is used twice.
        self._known: dict[int, tuple[float, Any]] = {}

    def assume(self, variable: Any, value: float) -> None:
        """Take this value for a fixed variable, in place of its own."""
        self._known[id(variable)] = value, variable

    def number(self, node: Any) -> float:
        """The value. It may be infinite, and is NaN only where the node is that very float."""
        kind = node.__class__
        if kind is float:
            return node
        if kind is int:
            return float(node)
        value = _quick_value(node, _QUICK_DEPTH)
        return self._walked(node) if math.isnan(value) else value

    def checked(self, node: Any) -> float:
        """The value, which is never NaN."""
        if math.isnan(value := self.number(node)):
            raise _unset(node)
        return value

    def scaled(self, node: Any) -> tuple[Any, float] | None:
        """(inner, factor) if the node only multiplies an expression by data."""
        if isinstance(node, ProductExpression):
            left, right = node.args
            if is_data(left):
                return right, self.checked(left)
            return (left, self.checked(right)) if is_data(right) else None
        if isinstance(node, NegationExpression):
            return node.args[0], -1.0
        if isinstance(node, DivisionExpression) and is_data(node.args[1]):
            return node.args[0], reciprocal(self.checked(node.args[1]))
        return None

    def _walked(self, root: Any) -> float:
        """The value, without recursion. Raises at the innermost part that has none."""
        values: list[float] = []
        # An expression comes up twice: to queue its operands, and then with the step at which it did.
        stack: list[tuple[Any, int | None]] = [(root, None)]
        for step, (node, opened) in enumerate(in_time(popped(stack))):
            if id(node) in self._known:
                value = self._known[id(node)][0]
            elif opened is not None:
                start = len(values) - node.nargs()
                value = _applied(node, values[start:])
                del values[start:]
                if step - opened > _SHORT:
                    self._known[id(node)] = value, node
            elif not _is_expression(node):
                value = _leaf_value(node)
            else:
                stack.append((node, step))
                stack += [(arg, None) for arg in reversed(node.args)]
                continue
            if math.isnan(value):
                raise _unset(node)
            values.append(value)
        return values[0]


def _is_expression(node: Any) -> bool:
    return hasattr(node, "is_expression_type") and node.is_expression_type()


def _quick_value(node: Any, depth: int) -> float:
    """The value of a short product or quotient of parameters and numbers, and NaN for anything else."""
    kind = node.__class__
    if depth and (kind is NPV_ProductExpression or kind is NPV_DivisionExpression):
        left, right = node.args
        first = _quick_value(left, depth - 1)
        second = _quick_value(right, depth - 1)
        return first * second if kind is NPV_ProductExpression else first / (second or math.nan)
    value = node._value if kind is ParamData else node
    return float(value) if value.__class__ in native_numeric_types else math.nan


def _leaf_value(node: Any) -> float:
    try:
        return float(node(exception=False) if hasattr(node, "is_expression_type") else node)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _applied(node: Any, operands: list[float]) -> float:
    try:
        return float(sum(operands) if isinstance(node, SumExpression) else node._apply_operation(operands))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _unset(node: Any) -> Unreadable:
    return Unreadable(f"{_quoted(node)} is unset or not a number. Give all data finite values.")


def _quoted(node: Any) -> str:
    """Printing a long expression takes far longer than reading it."""
    parts = [node]
    for part in parts:
        if _is_expression(part):
            parts += part.args
        if len(parts) > _SHORT:
            return f"{node.getname()}(...)"
    return str(node)[:_MOST_CHARACTERS_QUOTED]
