"""The value of a variable or an expression in a solution that is not in the model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from pyomo.core import value
from pyomo.core.expr.visitor import replace_expressions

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
        if hasattr(component, "is_indexed") and component.is_indexed():
            return {index: self(member) for index, member in component.items()}
        return value(replace_expressions(component, self._by_identity))
