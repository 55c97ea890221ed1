"""The variables that a row holds in other ways than linearly, whether they are fixed or not."""

from typing import Any

from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression, SumExpression
from pyomo.core.expr.visitor import identify_variables

from pyomo_diseconomy.reading.source.data import Data, is_data
from pyomo_diseconomy.reading.symbolic.deadline import in_time, popped


class Operands:
    """Looks into rows that the walker has read. A named Expression that many share is opened once."""

    def __init__(self) -> None:
        self._data = Data()
        self._linear: set[int] = set()

    def of(self, row: Any) -> list[Any]:
        """The variables under the row's products, powers and functions. They may repeat."""
        found: list[Any] = []
        opened = set()
        stack = list(row.expr.args)
        for node in in_time(popped(stack)):
            kind = node.__class__
            if kind is LinearExpression or kind is MonomialTermExpression:
                continue
            if is_data(node) or not node.is_expression_type() or id(node) in self._linear:
                continue
            if node.is_named_expression_type():
                stack += [] if id(node) in opened else [node.expr]
                opened.add(id(node))
            elif isinstance(node, SumExpression):
                stack += node.args
            elif (scaled := self._data.scaled(node)) is not None:
                stack.append(scaled[0])
            else:
                found += identify_variables(node)
        if not found:
            self._linear |= opened
        return found
