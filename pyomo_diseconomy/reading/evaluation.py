"""The value of a variable or an expression in a solution that is not in the model."""

from collections.abc import Callable, Iterator
from functools import cached_property
from numbers import Real
from typing import Any

from pyomo.core import value
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.visitor import replace_expressions

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.reading.recovery import Values


class Evaluator:
    """It works out the solution's values when it is first called. Any other variable keeps its own."""

    def __init__(self, values: Callable[[], Values]) -> None:
        self._values = values

    @cached_property
    def _by_identity(self) -> dict[int, float]:
        variables, values = self._values()
        return dict(zip(map(id, variables), values, strict=True))

    def __call__(self, component: Any) -> Any:
        if id(component) in self._by_identity:
            return self._by_identity[id(component)]
        if isinstance(component, IndexedComponent_slice | list | tuple | Iterator):
            return list(map(self, component))
        if not (isinstance(component, Real) or hasattr(component, "is_expression_type")):
            raise DataError(f"value() takes a variable or an expression of the model, not {component!r:.60}.")
        if hasattr(component, "is_indexed") and component.is_indexed():
            return {index: self(member) for index, member in component.items()}
        return value(replace_expressions(component, self._by_identity))
