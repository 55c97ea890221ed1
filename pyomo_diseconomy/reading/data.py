"""The values of the fixed parts of expressions."""

import math
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.expr.visitor import evaluate_expression

_DEEPEST_RECURSION = 20


class Unreadable(Exception):
    """Says what is wrong with an expression. Whoever knows its component turns it into our error."""


def is_data(node: Any) -> bool:
    return node.__class__ in native_types or not node.is_potentially_variable()


def number(node: Any, depth: int = 0) -> float:
    """The value of an expression without variables; it may be infinite but is never NaN."""
    try:
        if node.__class__ in native_numeric_types or not hasattr(node, "is_expression_type"):
            result = float(node)
        elif not node.is_expression_type():
            result = float(node(exception=False))
        elif depth < _DEEPEST_RECURSION and node.nargs() <= 2 and node.getname() in _ARITHMETIC:
            # Pyomo's own walker takes ten times as long to start.
            result = float(node._apply_operation([number(arg, depth + 1) for arg in node.args]))
        else:
            result = float(evaluate_expression(node))
    except (ArithmeticError, TypeError, ValueError):
        result = math.nan
    if math.isnan(result):
        raise Unreadable(f"{str(node)[:80]} is unset or not a number. Give all data finite values.")
    return result


_ARITHMETIC = frozenset(("neg", "prod", "div", "pow", "sum"))
