"""The operation `Op.PAIRS`: all the products of two symbols in one sum, held as arrays.

A multiplied-out square has too many products to give each a symbol. The operation's two operands list the
first and the second factors, entry by entry, and the first holds the coefficients. Unlike other forms they
are not sorted and may repeat a symbol.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    PowExpression,
    ProductExpression,
)

from pyomo_diseconomy.reading.source.data import Data, Unreadable, is_data
from pyomo_diseconomy.reading.symbolic.forms import Form
from pyomo_diseconomy.reading.symbolic.operations import Node, Op


@dataclass
class Pairs:
    """The products met so far in a sum, and the named Expression around the first."""

    first: list[int] = field(default_factory=list)
    second: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)
    holder: Any = None

    def node(self, component: Any) -> Node:
        """The operation that sums them, found in this objective or row."""
        coefficients = np.array(self.coefficients)
        if not np.isfinite(coefficients).all():
            raise Unreadable("a product has a factor that is NaN or infinite. Give all data finite values.")
        first = Form(np.array(self.first), coefficients)
        second = Form(np.array(self.second), np.ones(len(coefficients)))
        return Node(Op.PAIRS, (first, second), None, component)


def pair_in(node: Any, data: Data) -> tuple[float, Any, Any] | None:
    """The coefficient and the two factors, if the node is a product or a square."""
    if node.__class__ is ProductExpression:
        left, right = node.args
        # By far the commonest spelling: `c*x*y`.
        if left.__class__ is MonomialTermExpression and right.__class__ is VarData:
            weight, left = left.args
            return data.number(weight), left, right
    coefficient, node = _bare(node, data)
    kind = node.__class__
    if kind is ProductExpression:
        left, right = node.args
    elif kind is PowExpression and is_data(node.args[1]) and data.number(node.args[1]) == 2:
        left = right = node.args[0]
    else:
        return None
    first, left = _bare(left, data)
    second, right = _bare(right, data)
    return coefficient * first * second, left, right


def _bare(node: Any, data: Data) -> tuple[float, Any]:
    """The data that multiply an expression, and the rest of it."""
    factor = 1.0
    while (kind := node.__class__) is not VarData:
        if kind is MonomialTermExpression:
            weight, variable = node.args
            return factor * data.number(weight), variable
        if (scaled := data.scaled(node)) is None:
            break
        node = scaled[0]
        factor *= scaled[1]
    return factor, node


def factor_key(node: Any) -> Hashable:
    """What a factor is known by. One such as `1 - x` is a new object in each of its products."""
    if node.__class__ is LinearExpression and node.nargs() == 2:
        offset, term = node.args if is_data(node.args[0]) else node.args[::-1]
        weight, variable = term.args if term.__class__ is MonomialTermExpression else (1, term)
        if offset.__class__ in native_numeric_types and weight.__class__ in native_numeric_types:
            return offset, weight, id(variable)
    return id(node)
